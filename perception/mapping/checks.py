"""What a teach checks its odometry against: the wheels for distance, and gravity for level."""

import math

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.spatial import GRAVITY
from ..cloud import Cloud

COMPARED_OVER_M = 3.0
DISAGREEMENT = 0.4
"""Of the distance. Slip on a climb and a guessed wheel radius stay well under it."""
LEVEL_OVER_S = 15.0


class WheelCheck:
    def __init__(self, distance: float = 0.0) -> None:
        self.since = distance
        """Metres along the route at which the present comparison began."""
        self._wheels = self._lidar = self._travel = 0.0

    def add(self, wheels: float, lidar: float) -> None:
        """The signed metres forward that each has measured since the last scan."""
        self._wheels, self._lidar = self._wheels + wheels, self._lidar + lidar
        self._travel += max(abs(wheels), abs(lidar)) if max(abs(wheels), abs(lidar)) > 0.01 else 0.0

    @property
    def due(self) -> bool:
        return self._travel >= COMPARED_OVER_M

    def objection(self) -> str | None:
        if abs(self._wheels - self._lidar) <= DISAGREEMENT * max(self._travel, COMPARED_OVER_M):
            return None
        return f"the wheels measured {self._wheels:.1f} m where the LiDAR measured {self._lidar:.1f} m"


def levelled(cloud: Cloud) -> Floats:
    """The first pose, with z up if the accelerometer feels gravity alone."""
    if cloud.accel is None or abs(np.linalg.norm(cloud.accel) - GRAVITY) > 0.25 or cloud.accel[2] < 0.85 * GRAVITY:
        return np.eye(4)
    x, y, z = cloud.accel.tolist()
    return spatial.compose(0.0, 0.0, 0.0, math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0)


class Level:
    """Which way is up in the route's frame, whose pitch and roll drift by degrees over a kilometre."""

    def __init__(self) -> None:
        self._impulse: Floats = np.zeros(3)
        self._velocity: Floats | None = None

    def add(self, accel: Floats | None, transform: Floats, twist: Floats, dt: float) -> None:
        before, self._velocity = self._velocity, transform[:3, :3] @ twist[:3]
        if accel is not None and before is not None and np.linalg.norm(accel) > GRAVITY / 2:
            felt = transform[:3, :3] @ accel * dt - (self._velocity - before)
            self._impulse = self._impulse * math.exp(-dt / LEVEL_OVER_S) + felt

    @property
    def tilt(self) -> tuple[float, float]:
        """The gradient of the frame's x-y plane; zero until there is a second's worth of readings."""
        x, y, z = self._impulse.tolist()
        return (x / z, y / z) if z > GRAVITY else (0.0, 0.0)
