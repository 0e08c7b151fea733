"""A bag's IMU, averaged over each sweep."""

import contextlib
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....core.arrays import Floats
from ....core.errors import InputError
from ..reading import USUAL_RATE_HZ, Reading
from .bag import Bag
from .frames import Frames
from .messages import decoded, frame_of, stamp_of

SAME_CLOCK_S = 1.0
"""Stamps that lag the recorder's clock by amounts this close are on one clock. An Ouster's IMU counts from boot."""
MOST_RATE, MOST_ACCEL = 35.0, 160.0
"""rad/s and m/s^2: the full scale of a MEMS IMU."""


class Sample(NamedTuple):
    stamp: float
    recorded: float
    values: Floats
    """Rates of turn, then accelerations, in the LiDAR's frame."""


class Imu:
    def __init__(self, samples: Iterator[Sample]) -> None:
        self._samples = samples
        self._recent: deque[Sample] = deque(maxlen=2000)

    def during(self, stamp: float, half: float, recorded: float) -> tuple[Floats | None, Floats | None]:
        """The mean gyro and accelerometer readings of the sweep whose middle is `stamp`."""
        half = max(half, 0.5 / USUAL_RATE_HZ)

        def from_middle(sample: Sample) -> float:
            if abs((sample.recorded - sample.stamp) - (recorded - stamp)) < SAME_CLOCK_S:
                return sample.stamp - stamp
            return sample.recorded - (recorded - half)

        while (not self._recent or from_middle(self._recent[-1]) <= half) and (sample := next(self._samples, None)):
            self._recent.append(sample)
        while self._recent and from_middle(self._recent[0]) < -half:
            self._recent.popleft()
        values = [sample.values for sample in self._recent if abs(from_middle(sample)) <= half]
        if not values:
            return None, None
        mean = np.mean(values, axis=0)
        return mean[:3], mean[3:]


def imu_samples(
    bag: Bag, topic: str, frames: Frames, lidar_frame: str, named: bool, reading: Reading
) -> Iterator[Sample]:
    """An IMU turned the wrong way is worse than none, so one that cannot be placed is used only if it was `named`."""
    rotation: Floats | None = None
    for message in bag.messages(topic):
        with contextlib.suppress(InputError):
            content = decoded(message)
            if rotation is None:
                transform = frames.between(frame_of(content), lidar_frame)
                if transform is None and not named:
                    reading.warn(
                        f"{topic} is not used, as /tf_static does not join {frame_of(content)!r} to {lidar_frame!r}:"
                        f" give --imu-topic {topic} if their axes are the same"
                    )
                    return
                rotation = np.eye(3) if transform is None else transform[:3, :3]
            values = np.array(
                [(each.x, each.y, each.z) for each in (content.angular_velocity, content.linear_acceleration)]
            )
            has_gyro = content.angular_velocity_covariance[0] != -1
            if has_gyro and (np.abs(values) < ((MOST_RATE,), (MOST_ACCEL,))).all():
                yield Sample(stamp_of(content), message.time, (values @ rotation.T).ravel())
