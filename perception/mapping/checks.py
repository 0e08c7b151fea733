"""What a teach checks its odometry against: its own covariance, the wheels for distance, and gravity for level."""

import math

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Records
from ...core.spatial import GRAVITY
from ..cloud import Cloud
from ..odometry.odometer import Step

MOST_ERROR_M, MOST_ERROR_SHARE = 0.3, 0.05
"""The standard deviation that a teach may gather while the LiDAR does not fix it: this, and this of the distance."""
SLIPPING, CREEP_M_S = 0.4, 0.1
"""Wheels slip when they are out by this share of the speed, and by this much. A guessed radius stays well under it."""
GRIP_M = 1.0
"""A slip has ended after this much travel without."""
SHORT_SLIP_M, FIRM_SUPPORT = 8.0, 0.1
"""A longer slip is believed only if this share of the surroundings says so. Fewer may be people walking along."""
BACKWARD_M = 2.0
LEVEL_OVER_S, LEVEL_OVER_M = 15.0, 150.0
PLUMB_RAD = 0.05
"""How far from upright a wall or a trunk is taken to stand."""
SMOOTH_M, UPRIGHT_SHARE = 0.04, 0.001
"""Surfels this smooth may be walls and trunks. The lie of the land counts as much as this share of all surfels."""


class DriftCheck:
    """Whether the stretch since odometry was last fixed by the LiDAR is still known well enough to drive."""

    def __init__(self, distance: float = 0.0) -> None:
        self.since = distance
        """Metres along the route at which it began."""
        self._covariance: Floats = np.zeros((6, 6))
        self._objection = ""

    def objection(self, step: Step, moved: Floats, distance: float) -> str:
        """`moved` is the transform since the step before, and `distance` the metres along the route until then."""
        if step.measured[[0, 1, 5]].all() and np.trace(step.drift[:2, :2]) < MOST_ERROR_M**2:
            self.since, self._covariance, self._objection = distance, np.zeros((6, 6)), ""
            return ""
        back = spatial.adjoint(spatial.inverse(moved))
        self._covariance = back @ self._covariance @ back.T + step.drift
        if math.sqrt(np.trace(self._covariance[:2, :2])) > MOST_ERROR_M + MOST_ERROR_SHARE * (distance - self.since):
            self._objection = "neither the surroundings nor the wheels fixed the position"
        return self._objection


class WheelCheck:
    """Wheels that spin where the LiDAR has a hold are only noted. Otherwise there is no telling which is right."""

    def __init__(self) -> None:
        self.since = 0.0
        """Metres along the route at which the present slip began."""
        self.slipped = 0.0
        """Metres in all by which the wheels were out."""
        self._wheels = self._lidar = self._unexplained = self._backward = self._gripped = 0.0

    def objection(self, step: Step, wheel_speed: float | None, distance: float) -> str:
        if wheel_speed is None or step.twist is None:
            return ""
        speed = float(step.twist[0])
        slip, fastest = abs(wheel_speed - speed), max(abs(wheel_speed), abs(speed))
        if slip < max(SLIPPING * fastest, CREEP_M_S):
            self._gripped += fastest * step.seconds
            if self._gripped > GRIP_M:
                self.since, self._wheels, self._lidar, self._unexplained, self._backward = distance, 0.0, 0.0, 0.0, 0.0
        else:
            self._gripped, self.slipped = 0.0, self.slipped + slip * step.seconds
            self._wheels, self._lidar = self._wheels + wheel_speed * step.seconds, self._lidar + speed * step.seconds
            self._unexplained += slip * step.seconds * (step.support < FIRM_SUPPORT)
            self._backward += min(abs(wheel_speed), abs(speed)) * step.seconds * (wheel_speed * speed < 0)
        if self._unexplained < SHORT_SLIP_M and self._backward < BACKWARD_M:
            return ""
        return f"the wheels measured {self._wheels:.1f} m where the LiDAR measured {self._lidar:.1f} m"


def levelled(cloud: Cloud) -> Floats:
    """The first pose, with z up if the accelerometer feels gravity alone."""
    if cloud.accel is None or abs(np.linalg.norm(cloud.accel) - GRAVITY) > 0.25 or cloud.accel[2] < 0.85 * GRAVITY:
        return np.eye(4)
    x, y, z = cloud.accel.tolist()
    return spatial.compose(0.0, 0.0, 0.0, math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0)


class Level:
    """Which way is up in the route's frame, which may start askew, and drifts by degrees over a kilometre."""

    def __init__(self) -> None:
        self._impulse: Floats = np.zeros(3)
        self._velocity: Floats | None = None
        self._land: Floats = np.array([0.0, 0.0, 1e-3])

    def add(self, accel: Floats | None, transform: Floats, twist: Floats, dt: float) -> None:
        before, self._velocity = self._velocity, transform[:3, :3] @ twist[:3]
        metres = float(np.linalg.norm(twist[:3])) * dt
        self._land = self._land * math.exp(-metres / LEVEL_OVER_M) + transform[:3, 2] * metres
        self._impulse = self._impulse * math.exp(-dt / LEVEL_OVER_S)
        if accel is not None and before is not None and np.linalg.norm(accel) > GRAVITY / 2:
            self._impulse += transform[:3, :3] @ accel * dt - (self._velocity - before)

    def tilt(self, surfels: Records) -> tuple[float, float]:
        """The gradient of the frame's x-y plane. It takes a second's worth of an IMU's readings, or else the map."""
        x, y, z = (self._impulse if self._impulse[2] > GRAVITY else self._plumb(surfels)).tolist()
        return x / z, y / z

    def _plumb(self, surfels: Records) -> Floats:
        """Walls and trunks stand upright. Where they leave it open, the land is taken to be level on the whole."""
        smooth = surfels[(surfels["roughness"] > 0) & (surfels["roughness"] < SMOOTH_M)]
        normals = np.column_stack([smooth[axis] for axis in ("nx", "ny", "nz")]).astype(float)
        up = land = self._land / np.linalg.norm(self._land)
        for tolerance in PLUMB_RAD * np.array([6, 4, 3, 2, 1, 1]):
            upright = np.exp(-0.5 * (normals @ up / tolerance) ** 2)
            leaning = (normals.T * upright) @ normals - (UPRIGHT_SHARE * len(normals) + 1) * np.outer(land, land)
            up = np.linalg.eigh(leaning)[1][:, 0]
        return np.asarray(up)
