"""A robust height for the lowest returns in each cell, on a grid that follows the robot."""

import math

import numpy as np

from ...core.arrays import Flags, Floats, Records, fields
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from .ground_map import SPAN, GroundLayer, blank_layer, cell_index

REACH_M = 20.0
SAMPLES = 8
FURTHER_M = 2.0
"""A view from this much further than the nearest is left out: it grazes the grass, and magnifies errors in pitch."""
CELL = fields(i="i8", j="i8", scan="i4", count="i4", nearest="f4")


class LowestReturns:
    def __init__(self) -> None:
        self._cells, self._samples = np.zeros((SPAN, SPAN), CELL), np.zeros((SPAN, SPAN, SAMPLES), np.float32)
        self._scans = 0

    def add(self, points: Floats, ignored: Flags, origin: Floats) -> None:
        self._scans += 1
        _add(self._cells, self._samples, points, ignored, origin, self._scans)

    def layer(self, centre: Floats, size: int = SPAN) -> GroundLayer:
        layer = blank_layer(centre, size)
        _estimate(self._cells, self._samples, layer)
        return layer


@leaf
def _add(cells: Records, samples: Floats, points: Floats, ignored: Flags, origin: Floats, scan: int) -> None:
    """Each scan gives a cell one sample, its lowest return there."""
    for n in range(len(points)):
        distance = norm(points[n, 0] - origin[0], points[n, 1] - origin[1])
        if ignored[n] or distance > REACH_M:
            continue
        i, j = cell_index(points[n, 0]), cell_index(points[n, 1])
        cell = cells[i % SPAN, j % SPAN]
        if cell["i"] != i or cell["j"] != j or cell["count"] == 0:
            cell["i"], cell["j"], cell["count"], cell["nearest"] = i, j, 0, distance
        if distance > cell["nearest"] + FURTHER_M:
            continue
        cell["nearest"] = min(cell["nearest"], distance)
        if cell["scan"] != scan or cell["count"] == 0:
            samples[i % SPAN, j % SPAN, cell["count"] % SAMPLES] = math.inf
            cell["scan"], cell["count"] = scan, cell["count"] + 1
        slot = (cell["count"] - 1) % SAMPLES
        samples[i % SPAN, j % SPAN, slot] = min(samples[i % SPAN, j % SPAN, slot], points[n, 2])


@kernel
def _estimate(cells: Records, samples: Floats, layer: GroundLayer) -> None:
    """The second lowest sample, about the lower quartile: under grass and passers-by, but above a stray reflection."""
    for row in range(len(layer.cells)):
        for column in range(len(layer.cells)):
            i, j = layer.i + row, layer.j + column
            cell = cells[i % SPAN, j % SPAN]
            if cell["i"] != i or cell["j"] != j or cell["count"] == 0:
                continue
            lowest = second = math.inf
            for slot in range(min(cell["count"], SAMPLES)):
                sample = samples[i % SPAN, j % SPAN, slot]
                lowest, second = min(lowest, sample), min(second, max(lowest, sample))
            layer.cells[row, column]["low"] = second if cell["count"] > 3 else lowest
