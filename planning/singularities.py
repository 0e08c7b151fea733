"""Where the curvilinear space folds over itself, and the wormholes that cross those places.

Beyond the radius of curvature a line of constant q runs backwards, and so makes a loop in the plane. The singularity
region at that q is the loop. Its two ends are one position with two headings: a wormhole, driven as a turn on the spot.
"""

import math

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import norm
from ..core.jit import kernel, leaf
from ..core.route import Route, place, segment

LEVEL_SPACING_M = 0.1
TRACE_STEP = 0.04
LEAST_LIMIT_M = 0.02


def unfolded(route: Route) -> Records:
    """The route's knots, with the corridor cut back to the radius of curvature on the inside of each turn."""
    knots = route.knots.copy()
    leftward = knots["turn"] * knots["direction"]
    radius = np.maximum(knots["pace"] / np.maximum(np.abs(leftward), 1e-9), LEAST_LIMIT_M)
    knots["left"] = np.where(leftward > 0, np.minimum(knots["left"], radius), knots["left"])
    knots["right"] = np.where(leftward < 0, np.minimum(knots["right"], radius), knots["right"])
    return knots


def find_wormholes(route: Route, limited: Records) -> Floats:
    """Rows of `[entry p, exit p, q]`, in order of entry."""
    rows = []
    for side, sign in ("left", 1.0), ("right", -1.0):
        cut = np.flatnonzero(limited[side][:-1] < route.knots[side][:-1])
        widest = route.knots[side][cut].max(initial=0.0)
        for level in np.arange(LEVEL_SPACING_M, widest + 1e-9, LEVEL_SPACING_M):
            folded = cut[(limited[side][cut] < level) & (route.knots[side][cut] >= level - 1e-9)]
            for run in np.split(folded, np.flatnonzero(np.diff(folded) > 1) + 1) if len(folded) else []:
                first, last = route.knots["p"][run[0]], route.knots["p"][run[-1] + 1]
                entry, leave = _loop_ends(route.knots, first, last, sign * level)
                if not math.isnan(entry) and _cuts_little(route, entry, leave, sign * level, side):
                    rows.append((entry, leave, sign * level))
    table = np.array(rows).reshape(-1, 3)
    return table[np.unique(table.round(3), axis=0, return_index=True)[1]]


def _cuts_little(route: Route, entry: float, leave: float, q: float, side: str) -> bool:
    """A wormhole may cut a corner, but not skip a hairpin: what it leaves out must be within the corridor of it."""
    pivot, skipped = route.pose(entry, q), route.knots[segment(route.knots, entry) : segment(route.knots, leave) + 1]
    return bool((np.hypot(skipped["x"] - pivot.x, skipped["y"] - pivot.y) <= skipped[side]).all())


@kernel
def _trace(knots: Records, start: float, step: float, q: float) -> Floats:
    """Rows of `[p, x, y]` along constant q, away from a fold. Only nearby p counts, or every lap would be singular."""
    rows = np.empty((int((3 * abs(q) + math.pi) / TRACE_STEP), 3))
    direction = knots[segment(knots, start - step / 2)]["direction"]
    for i in range(len(rows)):
        p = start + i * step
        if not knots[0]["p"] <= p <= knots[-1]["p"] or (i and knots[segment(knots, p)]["direction"] != direction):
            return rows[:i]
        at = place(knots, p, q)
        rows[i, 0], rows[i, 1], rows[i, 2] = p, at.x, at.y
    return rows


@leaf
def _crossing(a: Floats, i: int, b: Floats, j: int) -> tuple[float, float]:
    """How far along segment i of a and segment j of b their lines meet."""
    ax, ay = a[i + 1, 1] - a[i, 1], a[i + 1, 2] - a[i, 2]
    bx, by = b[j + 1, 1] - b[j, 1], b[j + 1, 2] - b[j, 2]
    dx, dy = b[j, 1] - a[i, 1], b[j, 2] - a[i, 2]
    cross = ax * by - ay * bx
    return (dx * by - dy * bx) / cross, (dx * ay - dy * ax) / cross


@kernel
def _loop_ends(knots: Records, first: float, last: float, q: float) -> tuple[float, float]:
    """The p before and after a fold at which constant q crosses itself; NaN if it does not nearby."""
    before, after = _trace(knots, first, -TRACE_STEP, q), _trace(knots, last, TRACE_STEP, q)
    for i in range(len(before) - 1):
        for j in range(len(after) - 1):
            back, on = _crossing(before, i, after, j)
            if -1e-6 <= back <= 1 + 1e-6 and -1e-6 <= on <= 1 + 1e-6:
                entry, leave = before[i, 0] - back * TRACE_STEP, after[j, 0] + on * TRACE_STEP
                a, b = place(knots, entry, q), place(knots, leave, q)
                if norm(a.x - b.x, a.y - b.y) < 0.002:
                    return entry, leave
    return math.nan, math.nan
