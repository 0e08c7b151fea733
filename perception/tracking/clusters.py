"""Groups of cells: finding them, and standing in for one with a few discs."""

import math

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.geometry import norm
from ...core.jit import kernel
from ..voxels import EMPTY, X_STEP, Y_STEP, claim, key_of, lookup, new_table
from .evidence import HIGH, LOW, RADIUS, X, Y

LARGEST_DISC_M = 0.6
"""One disc holds a walker in mid-stride. A vehicle takes several, which then follow its shape."""


@kernel
def clusters(cells: Floats, join: float) -> tuple[Ints, Floats]:
    """A label for each cell, and for each label a row of `[least x, least y, most x, most y, lowest, highest]`."""
    table, firsts, labels = new_table(len(cells)), np.empty(len(cells), np.int64), np.full(len(cells), EMPTY)
    for i in range(len(cells)):
        firsts[i] = claim(table, key_of(cells[i, X], cells[i, Y], 0.0, join), i)
    boxes, stack, count = np.empty((len(cells), 6)), np.empty(len(cells), np.int64), 0
    for i in range(len(cells)):
        if labels[firsts[i]] == EMPTY:
            labels[i], stack[0], depth = count, i, 1
            while depth:
                depth -= 1
                key = key_of(cells[stack[depth], X], cells[stack[depth], Y], 0.0, join)
                for around in range(9):
                    other = lookup(table, key + (around // 3 - 1) * X_STEP + (around % 3 - 1) * Y_STEP)
                    if other != EMPTY and labels[other] == EMPTY:
                        labels[other], stack[depth] = count, other
                        depth += 1
            for k in range(6):
                boxes[count, k] = math.inf if k in (0, 1, 4) else -math.inf
            count += 1
        labels[i] = labels[firsts[i]]
        box = boxes[labels[i]]
        for axis in range(2):
            box[axis] = min(box[axis], cells[i, axis] - cells[i, RADIUS])
            box[axis + 2] = max(box[axis + 2], cells[i, axis] + cells[i, RADIUS])
        box[4], box[5] = min(box[4], cells[i, LOW]), max(box[5], cells[i, HIGH])
    return labels, boxes[:count]


def cover(cells: Floats) -> Floats:
    """Rows of `[x, y, radius]` that hold all the cells, found by halving the group until each part is small."""
    low, high = cells[:, :2].min(axis=0), cells[:, :2].max(axis=0)
    centre = (low + high) / 2
    apart = np.hypot(cells[:, X] - centre[0], cells[:, Y] - centre[1])
    if apart.max() <= LARGEST_DISC_M:
        return np.array([[*centre, (apart + cells[:, RADIUS]).max()]])
    axis = int(np.argmax(high - low))
    first = cells[:, axis] < centre[axis]
    return np.vstack([cover(cells[first]), cover(cells[~first])])


@kernel
def gaps_to(cells: Floats, discs: Floats) -> Floats:
    """From the centre of each cell to the nearest of some discs; negative inside."""
    gaps = np.full(len(cells), math.inf)
    for i in range(len(cells)):
        for j in range(len(discs)):
            gaps[i] = min(gaps[i], norm(cells[i, X] - discs[j, X], cells[i, Y] - discs[j, Y]) - discs[j, RADIUS])
    return gaps
