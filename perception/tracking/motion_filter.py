"""A constant-velocity Kalman filter that ignores one outlier, and takes two in a row for a turn, a stop or a start."""

import math

import numpy as np

from ...core.arrays import Floats

FIRST_SPREAD = 5.0
"""m/s, of something never measured. Three times this is the fastest that can be picked up."""
WANDER = 0.15
"""m/s per root second, by which a steady walker's velocity drifts."""
MANOEUVRE = 1.2
"""m/s: a walker's whole speed may change between two strides."""
GATE = 11.8
"""Squared standard deviations in the plane that noise exceeds 3 times in 1,000."""


class MotionFilter:
    """The state is `[x, y, vx, vy]`, with the position measured from where the thing was first seen."""

    def __init__(self, stamp: float) -> None:
        self._stamp = self._accepted_at = stamp
        self._mean = np.zeros(4)
        self._covariance = np.diag([0.0, 0.0, FIRST_SPREAD**2, FIRST_SPREAD**2])
        self._doubted = False

    @property
    def position(self) -> Floats:
        return self._mean[:2]

    @property
    def velocity(self) -> Floats:
        return self._mean[2:]

    @property
    def position_spread(self) -> float:
        return math.sqrt(max(self._covariance[0, 0], self._covariance[1, 1]))

    @property
    def velocity_spread(self) -> float:
        return math.sqrt(max(self._covariance[2, 2], self._covariance[3, 3]))

    def predict(self, stamp: float) -> None:
        dt, self._stamp = stamp - self._stamp, stamp
        motion = _in_the_plane(1.0, dt, 0.0, 1.0)
        self._mean = motion @ self._mean
        drift = WANDER**2 * _in_the_plane(dt**3 / 3, dt**2 / 2, dt**2 / 2, dt)
        self._covariance = motion @ self._covariance @ motion.T + drift

    def correct(self, position: Floats, noise: Floats) -> bool:
        """False if the measurement was set aside."""
        innovation = position - self.position
        if innovation @ np.linalg.solve(self._covariance[:2, :2] + noise, innovation) > GATE:
            if not self._doubted:
                self._doubted = True
                return False
            self.expect_manoeuvre()
        gain = np.linalg.solve(self._covariance[:2, :2] + noise, self._covariance[:2]).T
        self._mean = self._mean + gain @ innovation
        self._covariance = self._covariance - gain @ self._covariance[:2]
        self._doubted, self._accepted_at = False, self._stamp
        return True

    def expect_manoeuvre(self) -> None:
        """Allow that the velocity changed just after the last measurement that was believed."""
        since = self._stamp - self._accepted_at
        self._covariance = self._covariance + MANOEUVRE**2 * _in_the_plane(since**2, since, since, 1.0)


def _in_the_plane(a: float, b: float, c: float, d: float) -> Floats:
    """The matrix `[[a, b], [c, d]]` over position and velocity, for both axes."""
    return np.array([[a, 0, b, 0], [0, a, 0, b], [c, 0, d, 0], [0, c, 0, d]], float)
