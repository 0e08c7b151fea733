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
        for step in range(2 * int(space.margin / STEP_M) + 1):
            at = Point(p, STEP_M * ((step + 1) // 2) * (1 if step % 2 else -1))
            if norm(end - p, at.q) >= least:
                break
            if room(space, place(space.knots, p, at.q), p, SPARE_M) >= SPARE_M / 2 and within_limits(space, at, at):
                best, least = at, norm(end - p, at.q)
        p -= STEP_M
    return best
