"""The ground in a recording. Most of a view repeats the last, so only the squares that are new or changed are kept."""

import math

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.messages import GROUND_VIEW_CELL_M

EVERY_S = 0.5


def square_numbers(rows: Floats, side: float = GROUND_VIEW_CELL_M) -> Ints:
    """A number for the square that each row of `[x, y, ...]` lies in, be it given by its centre or its corner."""
    x, y = np.floor(rows[:, :2] / side + 0.25).astype(np.int64).T
    return np.asarray((x << 29) + y)


class GroundChanges:
    def __init__(self) -> None:
        self._written: Ints = np.empty(0, np.int64)
        self._written_at = -math.inf

    def since_last(self, time: float, ground: Floats) -> Floats:
        if time - self._written_at < EVERY_S:
            return ground[:0]
        view = 8 * square_numbers(ground) + ground[:, 2].astype(np.int64)
        changed = ground[~np.isin(view, self._written)]
        self._written, self._written_at = view, time
        return changed
