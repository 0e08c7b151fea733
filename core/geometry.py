"""Poses in the plane, and the distance from the robot's rectangle to a point."""

import math

from .arrays import Floats
from .jit import leaf
from .robot import Body, Pose


@leaf
def wrap(angle: float) -> float:
    """The same direction, within half a turn of zero."""
    return angle - 2 * math.pi * math.floor(angle / (2 * math.pi) + 0.5)


@leaf
def norm(x: float, y: float) -> float:
    """Several times faster than hypot, whose care for overflow metres do not need."""
    return math.sqrt(x * x + y * y)


@leaf
def clamp(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@leaf
def interval(rising: Floats, value: float) -> int:
    """Index of the step that holds `value`; the first or last step beyond the ends."""
    low, span = 0, len(rising) - 1
    while span > 1:  # without a branch, which would be mispredicted half the time
        half = span // 2
        low += half * (rising[low + half] <= value)
        span -= half
    return low


@leaf
def seen_from(pose: Pose, x: float, y: float) -> tuple[float, float]:
    """How far ahead of and to the left of `pose` a point lies."""
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    return (x - pose.x) * cos + (y - pose.y) * sin, (y - pose.y) * cos - (x - pose.x) * sin


@leaf
def advance(pose: Pose, distance: float, turn: float) -> Pose:
    """The pose after driving an arc: the exponential map of SE(2) for a unicycle."""
    half = turn / 2
    chord = distance * (math.sin(half) / half if abs(half) > 1e-6 else 1.0)
    heading = pose.yaw + half
    return Pose(pose.x + chord * math.cos(heading), pose.y + chord * math.sin(heading), pose.yaw + turn)


@leaf
def between(a: Pose, b: Pose, share: float) -> Pose:
    return Pose(a.x + share * (b.x - a.x), a.y + share * (b.y - a.y), a.yaw + share * wrap(b.yaw - a.yaw))


@leaf
def body_distance(body: Body, ahead: float, left: float) -> float:
    """Signed distance from the rectangle to a point in its own frame; negative inside."""
    past_end, past_side = abs(ahead) - body.half_length, abs(left) - body.half_width
    if past_end > 0 and past_side > 0:
        return norm(past_end, past_side)
    return max(past_end, past_side)


@leaf
def body_travel(body: Body, a: Pose, b: Pose) -> float:
    """A bound on how far any part of the body moves between two poses."""
    return norm(b.x - a.x, b.y - a.y) + norm(body.half_length, body.half_width) * abs(wrap(b.yaw - a.yaw))
