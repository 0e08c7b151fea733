"""Giving way: the fastest speed along the plan that keeps clear of where everyone on the move will be."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import body_distance, norm, seen_from
from ..core.jit import leaf
from ..core.messages import MovingDisc
from ..core.obstacles import clearances, index_discs
from ..core.robot import BRAKING, Body, Pose, Robot
from .reference_path import index_at

HORIZON_S, STEP_S = 7.0, 0.2
SPEEDS = 12
HEAD_START_S = 2.0
"""Someone crossing is treated as already this much further on too, so the robot passes behind and not in front."""
DOUBT_S = 1.5
"""For how long the uncertainty in a velocity is allowed to grow the margin."""
SPARE_M = 0.1
PASSING_SHARE = 0.55
"""Of the margin, for someone who is being passed: steering holds the rest, and slowing would not help."""
IMMINENT_S = 3.0
ESCAPE_M = 0.3
BYSTANDER_M, STEP_OUT_S = 2.0, 0.5
NOTICE_S = 0.35
"""From someone turning until the tracker shows it."""
WARY_S, WARY_SPEED = 1.5, 0.4


class Approach(NamedTuple):
    ref_path: Records
    sigma: float
    speed: float
    accel: float
    body: Body
    movers: Floats
    margin: float


class Encounter(NamedTuple):
    conflict_at: float
    """When the margin would first be lost; infinite if never."""
    least_gap: float


def movers_at(tracks: tuple[MovingDisc, ...], age: float) -> Floats:
    """Rows of `[x, y, vx, vy, radius, spread]`, `age` seconds on."""
    rows = [(t.x + t.vx * age, t.y + t.vy * age, t.vx, t.vy, t.radius, t.spread) for t in tracks]
    return np.array(rows, dtype=float).reshape(-1, 6)


def speeds_past(bystanders: Floats, poses: Floats, robot: Robot) -> Floats:
    """Near what could be a person standing still: slow enough to stop if they step out."""
    near = clearances(index_discs(bystanders), robot.body, poses, BYSTANDER_M) < BYSTANDER_M
    return np.where(near, max(BRAKING * robot.max_accel * (STEP_OUT_S - robot.delay - robot.lag), 0.3), math.inf)


def within_reach(movers: Floats, body: Body, pose: Pose) -> bool:
    """Whether anyone is so close that a robot at rest should not stir, not even to turn."""
    return any(body_distance(body, *seen_from(pose, x, y)) - radius < ESCAPE_M for x, y, _, _, radius, _ in movers)


def speed_limit(approach: Approach, top: float, robot: Robot) -> float:
    """Zero means stop now."""
    reaction = NOTICE_S + robot.delay + 2 * robot.lag
    wary = max(BRAKING * robot.max_accel * (_time_to_reach(approach) - reaction), WARY_SPEED)
    # Slow enough to be at rest before anyone who turns could arrive, unless that would linger in their way.
    if wary < top and _encounter(approach, wary).conflict_at == math.inf:
        return wary
    encounters = []
    for limit in np.linspace(top, 0, SPEEDS + 1).tolist():
        encounters.append(_encounter(approach, limit))
        if encounters[-1].conflict_at == math.inf:
            return float(limit)
    going, stopping = encounters[0], encounters[-1]
    if going.conflict_at > IMMINENT_S:  # there is time for a plan that moves aside
        return top
    # Already in their way: drive on only if that clearly gets out of it.
    return top if going.least_gap > max(stopping.least_gap + 0.05, ESCAPE_M) else 0.0


@leaf
def _pose_at(ref_path: Records, sigma: float) -> tuple[Pose, float]:
    """Also the route's heading there."""
    i, share = index_at(ref_path, sigma)
    a, b = ref_path[i], ref_path[i + 1]
    return Pose(a["x"] + share * (b["x"] - a["x"]), a["y"] + share * (b["y"] - a["y"]), a["yaw"]), a["heading"]


@leaf
def _time_to_reach(approach: Approach) -> float:
    """The least time in which anyone could walk straight to the braking robot, from now or shortly after."""
    m, least = approach.movers, math.inf
    for step in range(4):
        time = WARY_S * step / 3
        pose, _ = _pose_at(approach.ref_path, approach.sigma + approach.speed * time)
        for n in range(len(m)):
            ahead, left = seen_from(pose, m[n, 0] + m[n, 2] * time, m[n, 1] + m[n, 3] * time)
            gap = body_distance(approach.body, ahead, left) - m[n, 4]
            least = min(least, gap / (norm(m[n, 2], m[n, 3]) + approach.speed / 4 + 0.01))
    return least


@leaf
def _encounter(approach: Approach, limit: float) -> Encounter:
    ref_path, sigma, rate, conflict_at, least = approach.ref_path, approach.sigma, approach.speed, math.inf, math.inf
    for step in range(1, int(HORIZON_S / STEP_S)):
        i, _ = index_at(ref_path, sigma)
        wanted = min(limit, max(ref_path[i]["rate"], ref_path[i + 1]["rate"]))
        rate = (
            min(wanted, rate + approach.accel * STEP_S)
            if wanted > rate
            else max(wanted, rate - approach.accel * STEP_S)
        )
        sigma += rate * STEP_S
        pose, heading = _pose_at(ref_path, sigma)
        for n in range(len(approach.movers)):
            gap, spare = _gap(approach, n, pose, heading, step * STEP_S)
            least, conflict_at = min(least, gap), min(conflict_at, step * STEP_S if spare < 0 else math.inf)
    return Encounter(conflict_at, least)


@leaf
def _gap(approach: Approach, n: int, pose: Pose, route_yaw: float, time: float) -> tuple[float, float]:
    """The gap to mover n at a time, and how much of it is left after the margin."""
    m, body = approach.movers, approach.body
    ahead, left = seen_from(pose, m[n, 0] + m[n, 2] * time, m[n, 1] + m[n, 3] * time)
    gap = body_distance(body, ahead, left) - m[n, 4]
    across = abs(m[n, 3] * math.cos(route_yaw) - m[n, 2] * math.sin(route_yaw))
    if across < 0.45 * norm(m[n, 2], m[n, 3]) and abs(left) > body.half_width + m[n, 4]:
        return gap, gap - PASSING_SHARE * approach.margin
    nearest = gap
    for part in range(1, 5 if across >= 0.45 * norm(m[n, 2], m[n, 3]) else 1):
        later = time + HEAD_START_S * part / 4
        ahead, left = seen_from(pose, m[n, 0] + m[n, 2] * later, m[n, 1] + m[n, 3] * later)
        nearest = min(nearest, body_distance(body, ahead, left) - m[n, 4])
    return gap, nearest - approach.margin - SPARE_M * min(time, 1.0) - m[n, 5] * min(time, DOUBT_S)
