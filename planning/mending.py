"""The last plan, widened or narrowed to fit a changed map. That costs a fraction of smoothing a new one."""

from itertools import pairwise

import numpy as np

from ..core.arrays import Floats, Records
from .links import WAYPOINT
from .smoothing import eased, is_free, subdivided, waypoint_spacing, widest_nearby
from .space import Space

MOST_SHIFT_M, FINEST_SHIFT_M = 0.32, 0.005
"""A detour that must change by more needs bends of another shape."""
LEAST_DETOUR_M = 0.03
FLANK = 0.7
"""The share of each side of a detour that takes up a shift. The rest moves as one, so the heading there holds."""


def mended(space: Space, last: Records, found: Records, rng: np.random.Generator, passes: int) -> Records | None:
    """None unless the result is free, goes the same way as `found`, the search's new path, and swings no wider."""
    if not (_runs_forward(last) and _runs_forward(found)):
        return None
    path = _between_ends(space, last)
    for first, stop in _detours(path["q"]):
        _fit(space, path, max(first - 1, 0), min(stop, len(path) - 1))
    p, q, beside = path["p"], path["q"], np.interp(path["p"], found["p"], found["q"])
    bounds = widest_nearby(space, found, p)
    wider = np.maximum(bounds[:, 0] - q, q - bounds[:, 1]) > np.where(np.abs(q) < LEAST_DETOUR_M, LEAST_DETOUR_M, 1e-9)
    # Two ways that part round an obstacle are twice this far apart.
    elsewhere = np.abs(q - beside) > space.body.half_width + space.margin
    if wider.any() or elsewhere.any() or not is_free(space, path, 0, len(path) - 1):
        return None
    return eased(space, path, rng, passes)


def _runs_forward(path: Records) -> bool:
    return len(path) > 1 and not path["jump"].any() and bool((np.diff(path["p"]) > 0).all())


def _fade(share: Floats) -> Floats:
    """Smoothly from 0 to 1."""
    share = np.clip(share, 0, 1)
    return np.asarray(share * share * (3 - 2 * share))


def _between_ends(space: Space, last: Records) -> Records:
    """From where the robot now is, its offset from the last plan fading over two body lengths, to the new goal."""
    spacing, start = waypoint_spacing(space), space.start
    path = last[(last["p"] > start.p + spacing / 2) & (last["p"] < space.goal_p - spacing / 2)]
    offset = start.q - np.interp(start.p, last["p"], last["q"])
    path["q"] += offset * _fade(1 - (path["p"] - start.p) / (8 * spacing))
    ends = np.array([(*start, False), (space.goal_p, space.goal_q, False)], WAYPOINT)
    return subdivided(np.concatenate([ends[:1], path, ends[1:]], dtype=WAYPOINT), 2 * spacing)


def _detours(q: Floats) -> list[tuple[int, int]]:
    """Each run of waypoints that are off the route to one side."""
    side = np.sign(q) * (np.abs(q) >= LEAST_DETOUR_M)
    cuts = [0, *(np.flatnonzero(np.diff(side)) + 1).tolist(), len(q)]
    return [(first, stop) for first, stop in pairwise(cuts) if side[first]]


def _fit(space: Space, path: Records, first: int, last: int) -> None:
    """Shift the top of one detour, by bisection, to the least offset at which it is free."""
    p, q = path["p"][first : last + 1], path["q"][first : last + 1].copy()
    top = int(np.abs(q).argmax())
    if min(p[top] - p[0], p[-1] - p[top]) <= 2 * space.body.half_length:
        return  # too late, or too short, for a gentle change
    shape = np.sign(q[top]) * _fade(np.interp(p, p[[0, top, -1]], [0, 1 / FLANK, 0]))
    blocked, free = -min(MOST_SHIFT_M, abs(q[top]) / 2), MOST_SHIFT_M
    while free - blocked > FINEST_SHIFT_M:
        shift = (blocked + free) / 2
        path["q"][first : last + 1] = q + shift * shape
        blocked, free = (blocked, shift) if is_free(space, path, first, last) else (shift, free)
    path["q"][first : last + 1] = q + free * shape
