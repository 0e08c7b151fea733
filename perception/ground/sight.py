"""How far ahead the ground has been seen well enough to show a hole. A crest or a dip cuts that short."""

import math

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.jit import leaf
from .hazards import START_BLIND_M

SPAN = 128
SIGHT_CELL_M = 1.0
NEVER = -1
FURTHEST_M = 12.0
LEAST_DEPRESSION = 1 / 6
"""From a flatter angle, the far wall of a hole shows too little of itself to be told from the ground."""
COVER_M = 0.6


class Sight:
    def __init__(self) -> None:
        self._seen = np.full((SPAN, SPAN), NEVER)
        self._start: Floats | None = None

    def update(self, points: Floats, heights: Floats, origin: Floats, transform: Floats, direction: float) -> float:
        """Metres from the robot's centre, straight ahead or with a negative `direction` behind, to unseen ground."""
        if self._start is None:
            self._start = transform[:2, 3].copy()
        _mark_seen(self._seen, points, heights, origin, max((origin[2] - transform[2, 3]) / LEAST_DEPRESSION, 4.0))
        return _reach(self._seen, self._start, transform, direction)


@leaf
def _tag(x: float, y: float) -> tuple[int, int, int]:
    i, j = math.floor(x / SIGHT_CELL_M), math.floor(y / SIGHT_CELL_M)
    return i % SPAN, j % SPAN, (i // SPAN % 4096) * 4096 + j // SPAN % 4096


@leaf
def _mark_seen(seen: Ints, points: Floats, heights: Floats, origin: Floats, reach: float) -> None:
    for n in range(0, len(points), 3):
        if abs(heights[n]) < COVER_M and (points[n, 0] - origin[0]) ** 2 + (points[n, 1] - origin[1]) ** 2 < reach**2:
            i, j, tag = _tag(points[n, 0], points[n, 1])
            seen[i, j] = tag


@leaf
def _reach(seen: Ints, start: Floats, t: Floats, direction: float) -> float:
    for step in range(int(2 * FURTHEST_M)):
        ahead, known = math.copysign(step / 2, direction), False
        for left in (-SIGHT_CELL_M, 0.0, SIGHT_CELL_M):
            x, y = t[0, 3] + t[0, 0] * ahead + t[0, 1] * left, t[1, 3] + t[1, 0] * ahead + t[1, 1] * left
            i, j, tag = _tag(x, y)
            known = known or seen[i, j] == tag or math.hypot(x - start[0], y - start[1]) < START_BLIND_M
        if not known:
            return step / 2
    return math.inf
