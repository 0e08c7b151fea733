"""Where rays go down through the ground. If nearly all do, it is a hole; if a few do, they are reflections."""

import math

import numpy as np

from ...core.arrays import Flags, Floats, Records, fields
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from .ground_map import GROUND_CELL_M, POROUS, SPAN, GroundMap, cell_index, cell_of

CELL = fields(i="i8", j="i8", stopped="f4", through="f4")
REMEMBERED_RAYS = 24.0
LEAST_THROUGH, THROUGH_PER_STOP = 8.0, 3.0
"""In a cell and those around it. Where a third of the rays are mirrored, chance gives this once in 6,000 places."""
LEAST_CELLS = 3
STOP_IN_GRASS = 0.05
"""Grass that hangs over a hole stops three rays for each that goes in, so a stop there says little of the ground."""
SHOWN_SHARE = 0.75
"""Of a step. From a slant, a hole shows less than its depth."""
PITCH_ERROR = 0.008
LONGEST_OPENING_M = 4.0
"""How far behind its entry a ray is taken to show that the ground is missing."""


class Openings:
    def __init__(self, max_step: float) -> None:
        self.cells, self._depth = np.zeros((SPAN, SPAN), CELL), SHOWN_SHARE * max_step

    def add(self, ground: GroundMap, points: Floats, heights: Floats, origin: Floats) -> Flags:
        """Returns which of the points are reflections."""
        return _add(self.cells, ground, points, heights, origin, self._depth)

    def within(self, i: int, j: int, size: int) -> Flags:
        """Which cells of a square are open, from cell (i, j) of the route's frame."""
        return _within(self.cells, i, j, size)


@leaf
def _count(cells: Records, i: int, j: int, stopped: float, through: float) -> None:
    cell = cells[i % SPAN, j % SPAN]
    if cell["i"] != i or cell["j"] != j:
        cell["i"], cell["j"], cell["stopped"], cell["through"] = i, j, 0.0, 0.0
    kept = 1.0 if cell["stopped"] + cell["through"] < REMEMBERED_RAYS else 1 - 1 / REMEMBERED_RAYS
    cell["stopped"], cell["through"] = kept * cell["stopped"] + stopped, kept * cell["through"] + through


@leaf
def rays_at(cells: Records, i: int, j: int) -> tuple[float, float]:
    """How many stopped at the ground in cell (i, j) of the route's frame, and how many went through."""
    cell = cells[i % SPAN, j % SPAN]
    return (cell["stopped"], cell["through"]) if cell["i"] == i and cell["j"] == j else (0.0, 0.0)


@leaf
def _is_surely_open(cells: Records, i: int, j: int) -> bool:
    stopped = through = entered = 0.0
    for around in range(9):
        rays = rays_at(cells, i + around // 3 - 1, j + around % 3 - 1)
        stopped, through = stopped + rays[0], through + rays[1]
        entered += rays[1] > rays[0]
    return entered >= LEAST_CELLS and through >= max(LEAST_THROUGH, THROUGH_PER_STOP * stopped)


@leaf
def is_open(cells: Records, i: int, j: int) -> bool:
    """A cell on the rim has sound ground beside it, so it need only touch one that is surely open."""
    stopped, through = rays_at(cells, i, j)
    if through > stopped:
        for around in range(9):
            if _is_surely_open(cells, i + around // 3 - 1, j + around % 3 - 1):
                return True
    return False


@leaf
def _entry(ground: GroundMap, points: Floats, n: int, origin: Floats) -> float:
    """The share of its length at which ray n goes below the ground."""
    dx, dy, dz = points[n, 0] - origin[0], points[n, 1] - origin[1], points[n, 2] - origin[2]
    share, step = 1.0, GROUND_CELL_M / 2 / max(norm(dx, dy), GROUND_CELL_M)
    while share > step:
        i, j = cell_of(ground, origin[0] + (share - step) * dx, origin[1] + (share - step) * dy)
        if i < 0 or origin[2] + (share - step) * dz > ground.cells[i, j]["height"]:
            break
        share -= step
    return share


@kernel
def _add(cells: Records, ground: GroundMap, points: Floats, heights: Floats, origin: Floats, depth: float) -> Flags:
    entries, reflected = np.zeros(len(points), np.float32), np.zeros(len(points), np.bool_)
    for n in range(len(points)):
        dx, dy = points[n, 0] - origin[0], points[n, 1] - origin[1]
        if not heights[n] <= depth:
            continue
        i, j = cell_of(ground, points[n, 0], points[n, 1])
        if heights[n] >= -depth:
            weight = STOP_IN_GRASS if ground.cells[i, j]["cover"] == POROUS else 1.0
            _count(cells, ground.i + i, ground.j + j, weight, 0.0)
        elif points[n, 2] < ground.cells[i, j]["floor"] - depth - PITCH_ERROR * norm(dx, dy):
            entries[n] = share = _entry(ground, points, n, origin)
            _count(cells, cell_index(origin[0] + share * dx), cell_index(origin[1] + share * dy), 0.0, 1.0)
    for n in range(len(points)):
        if not entries[n]:
            continue
        dx, dy = points[n, 0] - origin[0], points[n, 1] - origin[1]
        length, x, y = norm(dx, dy), origin[0] + entries[n] * dx, origin[1] + entries[n] * dy
        reflected[n] = not is_open(cells, cell_index(x), cell_index(y))
        underground = 0.0 if reflected[n] else min((1 - entries[n]) * length, LONGEST_OPENING_M)
        for step in range(1, math.ceil(underground / GROUND_CELL_M)):
            along = step * GROUND_CELL_M / length
            _count(cells, cell_index(x + along * dx), cell_index(y + along * dy), 0.0, 1.0)
    return reflected


@kernel
def _within(cells: Records, i: int, j: int, size: int) -> Flags:
    found = np.empty((size, size), np.bool_)
    for row in range(size):
        for column in range(size):
            found[row, column] = is_open(cells, i + row, j + column)
    return found
