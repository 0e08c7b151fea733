"""Following the robot from scan to scan: predict, remove the motion during the sweep, align."""

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ..cloud import Cloud
from ..registration import FAR, NEAR, Alignment, align
from ..surfels import Surface

LONGEST_COAST_S = 0.25
"""After longer between scans, the last velocity may be out by more than the near search reaches."""


class Motion:
    """The body's pose in the map's frame, and its velocity."""

    def __init__(self, transform: Floats, cloud: Cloud) -> None:
        self.transform, self.stamp = transform, cloud.stamp
        self.twist: Floats = np.zeros(6)
        self.velocity_known = False
        self._gyro = cloud.gyro

    def aligned(self, surface: Surface, cloud: Cloud, wheel_speed: float | None) -> Alignment:
        """Where a scan fits. The gyro and the wheels, where present, improve the guess."""
        dt, twist = cloud.stamp - self.stamp, self.twist.copy()
        if cloud.gyro is not None and self._gyro is not None:
            twist[3:] = (cloud.gyro + self._gyro) / 2
        if wheel_speed is not None:
            twist[0] = wheel_speed
        guess = self.transform @ spatial.exp(twist * dt)
        if not self.velocity_known:  # the last scan was placed as it came, so this one must be too
            return align(surface, cloud, guess, np.zeros(6), FAR)
        rough = align(surface, cloud, guess, self._sweep(twist, cloud), FAR if dt > LONGEST_COAST_S else NEAR[:1])
        return align(surface, cloud, rough.transform, self._sweep(self._since(rough.transform, dt), cloud), NEAR[1:])

    def accept(self, transform: Floats, cloud: Cloud) -> Floats:
        """Move on to a scan's pose. Returns the twist during its sweep."""
        self.twist = self._since(transform, cloud.stamp - self.stamp)
        self.transform, self.stamp, self._gyro, self.velocity_known = transform, cloud.stamp, cloud.gyro, True
        return self._sweep(self.twist, cloud)

    def _since(self, transform: Floats, dt: float) -> Floats:
        return spatial.log(spatial.inverse(self.transform) @ transform) / max(dt, 0.02)

    @staticmethod
    def _sweep(twist: Floats, cloud: Cloud) -> Floats:
        return twist if cloud.gyro is None else np.concatenate([twist[:3], cloud.gyro])
