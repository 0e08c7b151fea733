"""The trajectory that a sequence of commands gives, and its derivatives.

Commands ramp linearly between knots, from the last one sent. They are laid out as all speeds, then all yaw rates.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.geometry import wrap
from ..core.jit import kernel, leaf
from ..core.robot import Pose, Twist
from .model import Response, VehicleState, lag_shares, step

SUBSTEPS = 2
"""Poses for each knot, so that a corner of the body cannot cut past an obstacle between knots."""


class Start(NamedTuple):
    """What a prediction starts from."""

    state: VehicleState
    command: Twist
    response: Response
    dt: float


@leaf
def _ramp(j: int) -> tuple[int, float]:
    """The knot that substep j leads to, and that knot's weight in the substep's mean command."""
    return j // SUBSTEPS, (j % SUBSTEPS + 0.5) / SUBSTEPS


@kernel
def shifted(commands: Floats, share: float) -> Floats:
    """The same ramps, begun `share` of a knot later. The last commands are held."""
    knots, later = len(commands) // 2, commands.copy()
    for i in range(len(commands)):
        if (i + 1) % knots:
            later[i] += share * (commands[i + 1] - commands[i])
    return later


@kernel
def rollout(start: Start, commands: Floats) -> Floats:
    """Rows of `[x, y, yaw, speed, yaw rate]`: the start, then one for each substep."""
    knots, state = len(commands) // 2, start.state
    states = np.empty((knots * SUBSTEPS + 1, 5))
    for j in range(len(states)):
        states[j, 0], states[j, 1], states[j, 2], states[j, 3], states[j, 4] = state
        k, weight = _ramp(min(j, len(states) - 2))
        before = Twist(commands[k - 1], commands[knots + k - 1]) if k else start.command
        speed = before.speed + weight * (commands[k] - before.speed)
        yaw_rate = before.yaw_rate + weight * (commands[knots + k] - before.yaw_rate)
        state = step(state, start.response, speed, yaw_rate, start.dt / SUBSTEPS)
    return states


@leaf
def pose_at(states: Floats, j: int) -> Pose:
    return Pose(states[j, 0], states[j, 1], states[j, 2])


@kernel
def sensitivities(start: Start, states: Floats) -> Floats:
    """The derivative of each row of `rollout` with respect to each command."""
    knots, dt, response = (len(states) - 1) // SUBSTEPS, start.dt / SUBSTEPS, start.response
    left, acted = lag_shares(response.lag, dt)
    result = np.zeros((len(states), 5, 2 * knots))
    for j in range(len(states) - 1):
        k, weight = _ramp(j)
        dx, dy, half = (
            states[j + 1, 0] - states[j, 0],
            states[j + 1, 1] - states[j, 1],
            (states[j + 1, 2] - states[j, 2]) / 2,
        )
        cos, sin = math.cos(states[j, 2] + half), math.sin(states[j, 2] + half)
        shrink = math.sin(half) / half if abs(half) > 1e-6 else 1.0
        bend = 1 / math.tan(half) - 1 / half if abs(half) > 1e-4 else -half / 3  # d(log shrink)/d(half)
        now, then = result[j], result[j + 1]
        for i in range(k + 1):
            share, turning = weight if i == k else 1 - weight if i == k - 1 else 0.0, knots + i
            speed, yaw_rate = share * response.speed_gain, share * response.yaw_gain
            distance, turn = (
                speed * dt + (now[3, i] - speed) * acted,
                yaw_rate * dt + (now[4, turning] - yaw_rate) * acted,
            )
            then[0, i], then[1, i] = now[0, i] + distance * shrink * cos, now[1, i] + distance * shrink * sin
            then[3, i] = speed + (now[3, i] - speed) * left
            swing = now[2, turning] + turn / 2
            then[0, turning] = now[0, turning] - dy * swing + dx * bend * turn / 2
            then[1, turning] = now[1, turning] + dx * swing + dy * bend * turn / 2
            then[2, turning] = now[2, turning] + turn
            then[4, turning] = yaw_rate + (now[4, turning] - yaw_rate) * left
    return result


Gradient = tuple[float, float, float]


@leaf
def pose_error(reference: Pose, pose: Pose) -> tuple[float, float, float, Gradient, Gradient]:
    """Log(reference⁻¹ pose) in SE(2), and the gradients of its two translations with respect to (x, y, yaw)."""
    cos, sin = math.cos(reference.yaw), math.sin(reference.yaw)
    dx, dy, turn = pose.x - reference.x, pose.y - reference.y, wrap(pose.yaw - reference.yaw)
    ahead, left, half = dx * cos + dy * sin, dy * cos - dx * sin, turn / 2
    scale, slope = 1 - half * half / 3, -half / 3
    if abs(half) > 1e-4:
        scale, slope = half / math.tan(half), (1 / math.tan(half) - half / math.sin(half) ** 2) / 2
    along = (scale * cos - half * sin, scale * sin + half * cos, slope * ahead + left / 2)
    across = (-half * cos - scale * sin, scale * cos - half * sin, slope * left - ahead / 2)
    return scale * ahead + half * left, scale * left - half * ahead, turn, along, across
