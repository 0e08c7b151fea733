"""Samples for BIT*: seeds on the route, beside what blocks it and in a grid, then uniform ones in the informed set."""

import math

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.jit import kernel, leaf
from ...core.route import place, segment
from ..metric import heuristic
from ..space import Point, Space, centre_room, edge_is_free, room, tolerance, within_limits

ROOMY_M = 0.15
"""A second seed this far beyond the first, from which edges clear an obstacle's corners."""
GRID_STATIONS, GRID_OFFSETS = 4, (-6, -3, 3, 6)
"""A coarse grid of seeds, in seed spacings, leads round neighbouring obstacles. Without it half of first tries fail."""
NARROW_M, FINEST_GAP_M = 0.12, 0.006


@leaf
def seed_spacing(space: Space) -> float:
    return max(0.25, space.body.half_length / 3)


@kernel
def stations(space: Space) -> Floats:
    """Evenly spaced p between the ends. They do not shift as the window slides, so a repaired tree reuses them."""
    spacing = seed_spacing(space)
    first = math.floor(space.start.p / spacing + 1.1)
    p = np.empty(max(math.ceil(space.goal_p / spacing - 0.1) - first, 0))
    for i in range(len(p)):
        p[i] = (first + i) * spacing
    return p


@leaf
def corridor(space: Space) -> tuple[float, float]:
    """The least and the greatest q anywhere."""
    low = high = 0.0
    for i in range(len(space.knots)):
        low, high = min(low, -space.knots[i]["right"]), max(high, space.knots[i]["left"])
    return low, high


@kernel
def route_is_free(space: Space, p: Floats) -> Flags:
    """Whether the route itself can be driven from each p to the next."""
    free = np.empty(max(len(p) - 1, 0), np.bool_)
    for i in range(len(free)):
        free[i] = edge_is_free(space, Point(p[i], 0.0), Point(p[i + 1], 0.0))
    return free


@leaf
def _nearest_fit(space: Space, p: float, side: float) -> float:
    """The smallest offset to one side at which the body fits parallel to the route; NaN if there is none."""
    knot = space.knots[segment(space.knots, p)]
    limit, offset = knot["left"] if side > 0 else knot["right"], 0.0
    while offset <= limit:
        spare = room(space, place(space.knots, p, side * offset), p, 0.0)
        if spare >= 0:
            return side * min(offset + tolerance(space) / 2 + 0.01, limit)
        offset += max(-spare, 0.02)
    return math.nan


@kernel
def seeds(space: Space) -> Floats:
    """Rows of `[p, q]`. Those beside obstacles line up through gaps too narrow for random samples to thread."""
    p = stations(space)
    rows, count = np.empty(((5 + len(GRID_OFFSETS)) * len(p), 2)), 0
    for at in p:
        if round(at / seed_spacing(space)) % GRID_STATIONS == 0:
            for steps in GRID_OFFSETS:
                seed = Point(at, steps * seed_spacing(space))
                rows[count, 0], rows[count, 1] = seed
                count += within_limits(space, seed, seed) and centre_room(space, seed, 0.0) >= 0
        if centre_room(space, Point(at, 0.0), 0.0) >= 0:
            rows[count, 0], rows[count, 1] = at, 0.0
            count += 1
        if room(space, place(space.knots, at, 0.0), at, 0.0) < 0:
            for side in (1.0, -1.0):
                fit = _nearest_fit(space, at, side)
                for q in (fit, fit + side * ROOMY_M):
                    rows[count, 0], rows[count, 1] = at, q
                    count += not math.isnan(q) and centre_room(space, Point(at, q), 0.0) >= 0
    return rows[:count]


@kernel
def gap_middles(space: Space, p: Floats, low: float, high: float) -> Floats:
    """The middle of each narrow gap met on crossing the route at each p. Uniform samples seldom land in one."""
    rows, count, narrow = np.empty((4 * len(p), 2)), 0, NARROW_M + space.body.half_width / 2
    for at in p:
        q, opened = low, -math.inf
        while q < high and count < len(rows):
            spare = centre_room(space, Point(at, q), 0.3)
            if spare < 0 and q - opened < narrow:
                rows[count, 0], rows[count, 1] = at, (opened + q - FINEST_GAP_M) / 2
                count += 1
            opened = math.nan if spare < 0 else q if math.isnan(opened) else opened
            q += max(abs(spare), FINEST_GAP_M)
    return rows[:count]


@kernel
def informed(space: Space, draws: Floats, best: float, wanted: int) -> tuple[Floats, float]:
    """Up to `wanted` free draws that could improve on `best`, and the share of draws inside the informed set."""
    rows, count, inside, tried = np.empty((wanted, 2)), 0, 0, 0
    while tried < len(draws) and count < wanted:
        at = Point(draws[tried, 0], draws[tried, 1])
        tried += 1
        to_come = heuristic(space.alpha, at.p - space.start.p, space.start.q, at.q)
        to_go = heuristic(space.alpha, space.goal_p - at.p, at.q, space.goal_q)
        if to_come + to_go < best and within_limits(space, at, at):
            inside += 1
            if centre_room(space, at, 0.0) >= 0:
                rows[count, 0], rows[count, 1] = at.p, at.q
                count += 1
    return rows[:count], inside / max(tried, 1)


def straight_ahead(space: Space) -> Floats:
    """Points that the robot reaches without turning, for when it has no room to."""
    slant = space.knots[segment(space.knots, space.start.p)]["direction"] * (
        space.start_yaw - place(space.knots, space.start.p, 0.0).yaw
    )
    reach = np.array([0.25, 0.5, 1.0, 1.5])[:, None] * max(space.body.half_length, 0.3)
    points = np.array(space.start) + reach * (math.cos(slant), math.sin(slant))
    return np.asarray(points[points[:, 0] < space.goal_p])
