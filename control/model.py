"""The vehicle as the controller sees it: a unicycle whose commands are delayed, scaled by slip, and lagged."""

import math
from typing import NamedTuple

from ..core.arrays import Floats
from ..core.geometry import advance
from ..core.jit import leaf
from ..core.robot import Pose


class VehicleState(NamedTuple):
    x: float
    y: float
    yaw: float
    speed: float
    yaw_rate: float


class Response(NamedTuple):
    speed_gain: float
    yaw_gain: float
    lag: float


@leaf
def pose_of(state: VehicleState) -> Pose:
    return Pose(state.x, state.y, state.yaw)


@leaf
def lag_shares(lag: float, dt: float) -> tuple[float, float]:
    """How much of a velocity error is left after dt, and for how many seconds' worth it acted."""
    left = math.exp(-dt / max(lag, 1e-6))
    return left, lag * (1 - left)


@leaf
def step(state: VehicleState, response: Response, speed: float, yaw_rate: float, dt: float) -> VehicleState:
    """The state after a command has acted for dt."""
    left, acted = lag_shares(response.lag, dt)
    speed, yaw_rate = speed * response.speed_gain, yaw_rate * response.yaw_gain
    speed_error, yaw_error = state.speed - speed, state.yaw_rate - yaw_rate
    pose = advance(pose_of(state), speed * dt + speed_error * acted, yaw_rate * dt + yaw_error * acted)
    return VehicleState(pose.x, pose.y, pose.yaw, speed + speed_error * left, yaw_rate + yaw_error * left)


@leaf
def replay(state: VehicleState, response: Response, history: Floats, start: float, stop: float) -> VehicleState:
    """The state at `stop`, under rows of `[time of effect, speed, yaw rate]` in order of time."""
    for i in range(len(history)):
        until = min(history[i + 1, 0], stop) if i + 1 < len(history) else stop
        if until > start:
            state, start = step(state, response, history[i, 1], history[i, 2], until - start), until
    return state
