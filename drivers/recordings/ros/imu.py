"""A bag's IMU readings, turned onto the LiDAR's axes."""

import contextlib
from collections.abc import Iterator

import numpy as np

from ....core.arrays import Floats
from ....core.errors import InputError
from ...lidar.imu import ImuReading
from ..reading import Reading
from .bag import Bag
from .frames import Frames
from .messages import decoded, frame_of, stamp_of


def imu_readings(
    bag: Bag, topic: str, frames: Frames, lidar_frame: str, named: bool, reading: Reading
) -> Iterator[ImuReading]:
    """An IMU that leans a little would pass the later check, so one that cannot be placed must be `named`."""
    rotation: Floats | None = None
    for message in bag.messages(topic):
        with contextlib.suppress(InputError):
            content = decoded(message)
            if rotation is None:
                transform = frames.between(frame_of(content), lidar_frame)
                if transform is None and not named:
                    reading.warn(
                        f"{topic} is not used, as /tf_static does not join {frame_of(content)!r} to {lidar_frame!r}:"
                        f" give --imu-topic {topic} if their axes are parallel"
                    )
                    return
                rotation = np.eye(3) if transform is None else transform[:3, :3]
            values = np.array(
                [(each.x, each.y, each.z) for each in (content.angular_velocity, content.linear_acceleration)]
            )
            if content.angular_velocity_covariance[0] != -1 and np.isfinite(values).all():
                yield ImuReading(stamp_of(content), message.time, (values @ rotation.T).ravel().tolist())
