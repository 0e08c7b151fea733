"""Where a search ends: at the far end of the window, or as near to the end of the route as the margin allows."""

import math

import numpy as np

from ..core.geometry import norm
from ..core.jit import leaf
from ..core.route import place
from .bitstar import sampling
from .space import Point, Space, room, within_limits

STEP_M = 0.01
SPARE_M = 0.005
"""Beyond the margin, so that the last edge of a path has room to arrive."""


def window_end(space: Space, window: float, end: float) -> float:
    """The far end of the window, pushed on until there is room before it to rejoin the route."""
    goal, run_in = math.ceil(space.start.p + window), 2 + 4 * space.body.half_length
    for candidate in np.arange(goal, goal + window):
        if candidate >= end - 1:
            return end
        if sampling.route_is_free(space, np.array([max(candidate - run_in, space.start.p), candidate]))[0]:
            return float(candidate)
    return float(goal)


def nearest_stop(space: Space, end: float) -> Point:
    """The end of the route if the body fits there, or else the nearest place before it or just beside it that does.

    That is where the robot is, if there is none further on.
    """
    if room(space, place(space.knots, end, 0.0), end, 0.0) >= 0:
        return Point(end, 0.0)
    # An eased margin would let each plan creep closer than the last.
    return _nearest_fit(space._replace(start_gap=space.margin), end)


@leaf
def _nearest_fit(space: Space, end: float) -> Point:
    best, least, p = space.start, math.inf, end
    while p > space.start.p and end - p < least:
        for side in (1.0, -1.0):
            at = Point(p, side * _least_offset(space, p, side))
            if norm(end - p, at.q) < least and within_limits(space, at, at):
                best, least = at, norm(end - p, at.q)
        p -= max(STEP_M, -room(space, place(space.knots, p, 0.0), p, 0.0) - space.margin)
    return best


@leaf
def _least_offset(space: Space, p: float, side: float) -> float:
    """At which the body fits; infinite if that is more than the margin, since then the goal itself is covered."""
    offset = 0.0
    while offset <= space.margin:
        spare = room(space, place(space.knots, p, side * offset), p, SPARE_M)
        if spare >= SPARE_M / 2:
            return offset
        offset += max(SPARE_M - spare, STEP_M)
    return math.inf
