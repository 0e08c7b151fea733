"""Which points the body would run into if it kept its motion for the time that it takes to react, and then braked."""

import math

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.robot import BRAKING, CONTROL_PERIOD, STILL, Robot, Twist

SKIN_M = 0.03
"""All round the body: two deviations of range noise. More would shut gateways that the teach drove through."""
SWING_M = 0.05
"""How much further than it needs to stop a corner is swung, so that a turn cannot inch up to something."""
NEARER_M = 0.01
POSES = 6


def standoff_for(margin: float) -> float:
    """How far short of a point the robot must be able to stop. The gate acts only when the controller's margin has
    failed, but stays outside the 6 cm round the body in which returns are taken for the robot's own."""
    return max(2 / 3 * margin, 0.1)


def in_path(robot: Robot, motion: Twist, points: Floats, pitch: float, standoff: float) -> Flags:
    """The path runs on `standoff` metres past the stop. A point that the motion brings no nearer is not in it."""
    if motion == STILL or not len(points):
        return np.zeros(len(points), bool)
    x, y, yaw = _path(robot, motion, pitch, standoff)[:, :, None]
    dx, dy, cos, sin = points[:, 0] - x, points[:, 1] - y, np.cos(yaw), np.sin(yaw)
    gaps = np.maximum(np.abs(dx * cos + dy * sin) - robot.length / 2, np.abs(dy * cos - dx * sin) - robot.width / 2)
    return np.asarray(gaps.min(axis=0) < np.minimum(SKIN_M, gaps[0] - NEARER_M))


def _path(robot: Robot, motion: Twist, pitch: float, standoff: float) -> Floats:
    """Rows of x, y and yaw, from the present pose."""
    speed, yaw_rate = motion
    braking = robot.braking(math.copysign(1.0, speed) * pitch)
    braking_s = max(abs(speed) / braking, abs(yaw_rate) / (BRAKING * robot.max_yaw_accel))
    times = np.linspace(0, CONTROL_PERIOD + robot.delay + robot.lag + braking_s / 2, POSES + 1)
    yaw = yaw_rate * times
    chord = speed * times * np.sinc(yaw / (2 * math.pi))
    x, y = chord * np.cos(yaw / 2), chord * np.sin(yaw / 2)

    radius = max(math.hypot(*robot.body), SWING_M)
    corner_speed = abs(speed) + abs(yaw_rate) * radius
    onward = standoff * max(min(4 * speed / corner_speed, 1.0), -1.0)  # in full, unless it all but turns on the spot
    pushed = x[-1] + onward * math.cos(yaw[-1]), y[-1] + onward * math.sin(yaw[-1]), yaw[-1]
    swung = x[-1], y[-1], yaw[-1] + SWING_M * yaw_rate / corner_speed
    return np.column_stack([np.array([x, y, yaw]), pushed, swung])
