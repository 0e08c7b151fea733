"""The frames in which Ouster's ROS driver publishes. Its clouds are in `os_lidar`, which faces backwards."""

import re

import numpy as np

LIDAR_TO_SENSOR = np.array([[-1.0, 0, 0, 0], [0, -1, 0, 0], [0, 0, 1, 0.036], [0, 0, 0, 1]])
"""As on an OS0 or OS1. An OS2's optical centre is 4 cm higher."""


def faces_backwards(frame: str) -> bool:
    return re.search(r"(^|[/_])os[0-9]?_lidar$", frame) is not None


def turned_round(frame: str) -> str:
    """The warning."""
    return (
        f"clouds in {frame!r} face backwards, so they are turned round:"
        " give [mount] a yaw of zero with the Ouster's connector to the rear"
    )
