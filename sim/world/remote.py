"""The teach: the vehicle driven along the scene's route, as if by a person with its remote."""

import numpy as np

from ...core.robot import Pose
from .scene import Scene

STEP = 0.02
ACCEL, YAW_RATE, CREEP = 0.6, 0.5, 0.08
PAUSE_S = 0.5
FOLLOWING_M = 3.0


class Remote:
    def __init__(self, scene: Scene) -> None:
        self._scene, self._route = scene, scene.built_route()
        knots, self._p = self._route.knots, np.linspace(0, self._route.end, int(self._route.end / STEP) + 2)
        at = np.searchsorted(knots["p"], self._p, "right").clip(1) - 1
        forward, turn = (knots["pace"] * knots["direction"])[at], knots["turn"][at]
        speed = min(scene.speed, scene.robot.max_speed)
        rate = np.minimum(speed / np.maximum(np.abs(forward), 1e-3), YAW_RATE / np.maximum(np.abs(turn), 1e-3))
        rate[np.r_[True, np.abs(np.diff(forward))[:-1] > 0.5, True]] = CREEP  # the ends, cusps and turns on the spot
        reach = 2 * ACCEL * self._p
        squared = np.minimum(
            np.minimum.accumulate(rate**2 - reach) + reach, np.minimum.accumulate((rate**2 + reach)[::-1])[::-1] - reach
        )
        rate = np.sqrt(squared)
        self._times = PAUSE_S + np.r_[0, np.cumsum(2 * np.diff(self._p) / (rate[1:] + rate[:-1]))]
        self.duration = float(self._times[-1]) + PAUSE_S

    def pose(self, time: float) -> Pose:
        return self._route.pose(self._p_at(time))

    def follower(self, time: float) -> Pose | None:
        """Where the person walking behind is, once there is room for one."""
        p = self._p_at(time) - self._scene.robot.length / 2 - FOLLOWING_M
        if not self._scene.terrain.follower or p < 0:
            return None
        person, robot = self._route.pose(p, 0.4 * np.sin(p / 3)), self.pose(time)
        return person if np.hypot(person.x - robot.x, person.y - robot.y) > self._scene.robot.length else None

    def _p_at(self, time: float) -> float:
        return float(np.interp(time, self._times, self._p))
