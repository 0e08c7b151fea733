"""How far ahead the ground has been seen, which a crest or a dip can cut short."""

import math

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.jit import leaf

SPAN = 128
CELL_M = 1.0
NEVER = -1
FURTHEST_M = 12.0
UNDER_THE_SENSOR_M = 6.0
"""The blind zone at the start. Whoever starts a repeat has to see that it is clear."""


class Sight:
    def __init__(self) -> None:
        self._seen = np.full((SPAN, SPAN), NEVER)
        self._start: Floats | None = None

    def update(self, points: Floats, transform: Floats, direction: float) -> float:
        """Metres from the robot's centre, straight ahead or with a negative `direction` behind, to unseen ground."""
        if self._start is None:
            self._start = transform[:2, 3].copy()
        _note(self._seen, points)
        return _reach(self._seen, self._start, transform, direction)


@leaf
def _tag(x: float, y: float) -> tuple[int, int, int]:
    i, j = math.floor(x / CELL_M), math.floor(y / CELL_M)
    return i % SPAN, j % SPAN, (i // SPAN % 4096) * 4096 + j // SPAN % 4096


@leaf
def _note(seen: Ints, points: Floats) -> None:
    for n in range(0, len(points), 3):
        i, j, tag = _tag(points[n, 0], points[n, 1])
        seen[i, j] = tag


@leaf
def _reach(seen: Ints, start: Floats, t: Floats, direction: float) -> float:
    for step in range(int(2 * FURTHEST_M)):
        ahead, known = math.copysign(step / 2, direction), False
        for left in (-CELL_M, 0.0, CELL_M):
            x, y = t[0, 3] + t[0, 0] * ahead + t[0, 1] * left, t[1, 3] + t[1, 0] * ahead + t[1, 1] * left
            i, j, tag = _tag(x, y)
            known = known or seen[i, j] == tag or math.hypot(x - start[0], y - start[1]) < UNDER_THE_SENSOR_M
        if not known:
            return step / 2
    return math.inf
