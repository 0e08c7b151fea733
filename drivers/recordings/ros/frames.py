"""How a bag's sensors are mounted to one another, from /tf_static."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ....core.arrays import Floats
from ...lidar.ouster_frames import LIDAR_TO_SENSOR, faces_backwards, turned_round
from ..reading import Reading
from .bag import Bag
from .messages import TRANSFORMS, decoded, frame_of, transform_matrix

WITHIN_SCANS = 30
"""Static transforms are latched, so a recorder gets them as it starts."""


class Frames:
    def __init__(self, bag: Bag, cloud_topic: str) -> None:
        self._parents: dict[str, tuple[str, Floats]] = {}
        names = [name for name, topic in bag.topics.items() if topic.kind == TRANSFORMS and name.endswith("tf_static")]
        scans = 0
        for message in bag.messages(cloud_topic, *names) if names else ():
            if message.topic.name == cloud_topic:
                if (scans := scans + 1) > WITHIN_SCANS:
                    break
                continue
            with contextlib.suppress(ValueError):
                for each in decoded(message).transforms:
                    self._parents[each.child_frame_id.lstrip("/")] = frame_of(each), transform_matrix(each.transform)

    def between(self, source: str, target: str) -> Floats | None:
        """The transform that takes points from one frame into another, if the bag joins them."""
        above_target = dict(self._ancestors(target))
        for frame, transform in self._ancestors(source):
            if frame in above_target:
                return np.asarray(np.linalg.inv(above_target[frame]) @ transform)
        return None

    def sensor_frame(self, frame: str, reading: Reading) -> str:
        """The frame that `[mount]` describes. Ouster's driver may publish in `os_lidar`, which faces the other way."""
        prefix = frame.removesuffix("lidar")
        sensor = prefix + "sensor"
        if frame.endswith("_lidar") and frame in self._parents and self._parents[frame][0] == sensor:
            return sensor
        if not faces_backwards(frame):
            return frame
        if self.between(frame, sensor) is None:
            reading.warn(f"/tf_static does not join {frame!r} to {sensor!r}; {turned_round(frame)}")
            if frame in self._parents:
                self._parents[sensor] = frame, np.linalg.inv(LIDAR_TO_SENSOR)
            else:
                self._parents[frame] = sensor, LIDAR_TO_SENSOR
        self._parents.setdefault(prefix + "imu", (sensor, np.eye(4)))
        return sensor

    def _ancestors(self, frame: str) -> Iterator[tuple[str, Floats]]:
        transform = np.eye(4)
        yield frame, transform
        for _ in self._parents:  # bounded, since a bag's frames may form a loop
            if frame not in self._parents:
                return
            frame, step = self._parents[frame]
            transform = step @ transform
            yield frame, transform
