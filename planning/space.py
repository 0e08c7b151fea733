"""The curvilinear space that BIT* searches. Edges are straight in (p, q) and checked in the plane.

The body points along the edge that it drives, and turns on the spot between edges, so any path found is drivable.
"""

import math
from typing import NamedTuple

from ..core.arrays import Records
from ..core.geometry import body_travel, clamp, norm, wrap
from ..core.jit import leaf
from ..core.obstacles import clearance, regained_margin
from ..core.robot import Body, Pose
from ..core.route import place, place_on, segment

LONGEST_STEP_M = 0.6
LEAST_STRETCH = 0.1


class Point(NamedTuple):
    p: float
    q: float


class Space(NamedTuple):
    knots: Records
    obstacles: Records
    body: Body
    margin: float
    alpha: float
    turn_cost: float
    start: Point
    start_yaw: float
    start_gap: float
    """The margin asked at the start, which is less than `margin` if the robot is already inside it."""
    goal_p: float
    goal_q: float = 0.0
    alongside: float = 0.0
    """For how far whatever is inside the margin at the start runs on beside the robot."""


@leaf
def tolerance(space: Space) -> float:
    """How far the body can dip into the margin between two checks. At least this much is always asked."""
    return clamp(min(space.margin / 8, space.start_gap / 2), 0.002, 0.04)


@leaf
def required_gap(space: Space, p: float) -> float:
    travelled = abs(p - space.start.p) - max(space.alongside - 2 * space.body.half_length, 0.0)
    return max(regained_margin(space.margin, space.start_gap, travelled, space.body), tolerance(space))


@leaf
def room(space: Space, pose: Pose, p: float, enough: float) -> float:
    """Clearance beyond the margin, up to `enough`; negative where the body does not fit."""
    required = required_gap(space, p)
    return clearance(space.obstacles, space.body, pose, required + enough) - required


@leaf
def start_room(space: Space) -> float:
    """Zero, or negative if the body does not fit where it starts."""
    at = place(space.knots, space.start.p, space.start.q)
    return room(space, Pose(at.x, at.y, space.start_yaw), space.start.p, 0.0)


@leaf
def centre_room(space: Space, at: Point, enough: float) -> float:
    """Room for the disc inside the body: where this is negative, the body fits at no heading."""
    required = required_gap(space, at.p) + min(space.body.half_width, space.body.half_length)
    return clearance(space.obstacles, Body(0.0, 0.0), place(space.knots, at.p, at.q), required + enough) - required


@leaf
def within_limits(space: Space, a: Point, b: Point) -> bool:
    """Whether the edge stays inside the corridor and out of the folds of the space."""
    if b.p < a.p:
        a, b = b, a
    if a.p < space.knots[0]["p"] or b.p > space.knots[-1]["p"]:
        return False
    entering = a.q
    for i in range(segment(space.knots, a.p), len(space.knots) - 1):
        knot, stop = space.knots[i], space.knots[i + 1]["p"]
        leaving = b.q if stop >= b.p else a.q + (b.q - a.q) * (stop - a.p) / (b.p - a.p)
        if max(entering, leaving) > knot["left"] or min(entering, leaving) < -knot["right"]:
            return False
        if stop >= b.p:
            break
        entering = leaving
    return True


@leaf
def pose_along(knots: Records, a: Point, b: Point, share: float) -> Pose:
    """The body's pose part of the way along an edge."""
    dp, dq = b.p - a.p, b.q - a.q
    p, q = a.p + share * dp, a.q + share * dq
    # At a knot, an edge belongs to the segment that it lies on.
    index = segment(knots, p + (0.5 - share) * dp * 1e-9)
    knot, at = knots[index], place_on(knots, index, p, q)
    stretch = max(knot["pace"] - q * knot["turn"] * knot["direction"], LEAST_STRETCH)
    return Pose(at.x, at.y, at.yaw + math.atan2(knot["direction"] * dq, stretch * dp))


@leaf
def spin_is_free(space: Space, pose: Pose, turn: float, p: float) -> bool:
    """Whether the body can turn on the spot through a signed angle."""
    radius = norm(space.body.half_length, space.body.half_width)
    sweep, done = radius * abs(turn), 0.0
    while done < sweep:
        spare = room(space, Pose(pose.x, pose.y, pose.yaw + turn * done / sweep), p, sweep - done)
        if spare < 0:
            return False
        done += spare + tolerance(space)
    return True


@leaf
def corner_is_free(space: Space, at: Point, arriving: float, leaving: float) -> bool:
    """Whether the body can turn from one edge's heading to the next's."""
    where = place(space.knots, at.p, at.q)
    return spin_is_free(space, Pose(where.x, where.y, arriving), wrap(leaving - arriving), at.p)


@leaf
def edge_is_free(space: Space, a: Point, b: Point) -> bool:
    """Drive from a to b in steps no longer than the room at hand, so nothing can be stepped over."""
    if not within_limits(space, a, b):
        return False
    length = max(norm(b.p - a.p, b.q - a.q), 1e-9)
    if room(space, pose_along(space.knots, a, b, 0.5), (a.p + b.p) / 2, 0.0) < 0:
        return False
    share, pose = 0.0, pose_along(space.knots, a, b, 0.0)
    while True:
        p = a.p + share * (b.p - a.p)
        spare = room(space, pose, p, min(LONGEST_STEP_M, (1 - share) * length))
        if spare < 0 or share >= 1:
            return spare >= 0
        allowed = spare + tolerance(space)
        step = 0.95 * allowed
        while True:
            ahead = min(1.0, share + step / length)
            following = pose_along(space.knots, a, b, ahead)
            travel = body_travel(space.body, pose, following)
            if travel <= allowed:
                break
            if step < 0.05 * tolerance(space):  # the heading jumps at a knot
                if not spin_is_free(space, pose, wrap(following.yaw - pose.yaw), p):
                    return False
                break
            step *= max(0.9 * allowed / travel, 0.3)
        share, pose = ahead, following


@leaf
def wormhole_turn(space: Space, a: Point, b: Point) -> float:
    return place(space.knots, b.p, b.q).yaw - place(space.knots, a.p, a.q).yaw


@leaf
def wormhole_is_free(space: Space, a: Point, b: Point) -> bool:
    pose = place(space.knots, a.p, a.q)
    return room(space, pose, a.p, 0.0) >= 0 and spin_is_free(space, pose, wormhole_turn(space, a, b), a.p)
