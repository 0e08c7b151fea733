"""What this drive's rays say of the ground: where they stop at it, and where they go down through it.

A ray that ends underground has gone into a hole only if the ground is missing all along its way. Otherwise water
mirrored it.
"""

import math

import numpy as np

from ...core.arrays import Flags, Floats, Records, fields
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from .ground_map import DENSE_POINTS, GROUND_CELL_M, PITCH_ERROR, POROUS, SPAN, GroundMap, cell_index, cell_of

# `seen` is set by a return from near enough, and low enough, to have shown the smallest hole.
CELL = fields(i="i4", j="i4", stopped="f4", through="f4", seen="?")
RAYS_KEPT = 24.0
LEAST_THROUGH = 8.0
"""Rays through a cell and its open neighbours, before it is believed."""
STOP_IN_GRASS = 0.05
"""The weight of a stop in taught grass. Grass that hangs over a hole stops most of the rays that would go in."""
COVER_M = 0.6
"""A return from lower than this shows that the place is in view, whatever grows there."""
LONGEST_OPENING_M = 4.0
"""How far behind its entry a ray is taken to show that the ground is missing."""


class Openings:
    def __init__(self, max_step: float) -> None:
        self.cells, self._max_step = np.zeros((SPAN, SPAN), CELL), max_step

    def add(self, ground: GroundMap, points: Floats, heights: Floats, origin: Floats, hole_range: float) -> Flags:
        """Returns which of the points are reflections."""
        return _add(self.cells, ground, points, heights, origin, self._max_step, hole_range)

    def within(self, i: int, j: int, size: int) -> Flags:
        """Which cells of a square are open, from cell (i, j) of the route's frame."""
        return _within(self.cells, i, j, size)

    def resurveyed(self, before: GroundMap, ground: GroundMap) -> None:
        """Where the ground is lower than was thought, the rays that went through it showed no hole."""
        _forget_where_lower(self.cells, before, ground, self._max_step / 4)


@leaf
def least_depth(max_step: float, distance: float) -> float:
    """At which a return counts as a hole. It is half a step, because a slanting view hides the rest."""
    return max_step / 2 + PITCH_ERROR * distance


@leaf
def _count(cells: Records, i: int, j: int, stopped: float, through: float, seen: bool) -> None:
    cell = cells[i % SPAN, j % SPAN]
    if cell["i"] != i or cell["j"] != j:
        cell["i"], cell["j"], cell["stopped"], cell["through"], cell["seen"] = i, j, 0.0, 0.0, False
    kept = 1.0 if cell["stopped"] + cell["through"] < RAYS_KEPT else 1 - (stopped + through) / RAYS_KEPT
    cell["stopped"], cell["through"] = kept * cell["stopped"] + stopped, kept * cell["through"] + through
    cell["seen"] = cell["seen"] or seen


@leaf
def rays_at(cells: Records, i: int, j: int) -> tuple[float, float, bool]:
    """For cell (i, j) of the route's frame: rays that stopped at the ground, rays that went through, and `seen`."""
    cell = cells[i % SPAN, j % SPAN]
    return (cell["stopped"], cell["through"], cell["seen"]) if cell["i"] == i and cell["j"] == j else (0.0, 0.0, False)


@leaf
def is_open(cells: Records, i: int, j: int) -> bool:
    """More rays go through than stop, in it and in at least two of its neighbours."""
    stopped, through, _ = rays_at(cells, i, j)
    rays, entered = 0.0, 0
    for around in range(9 if through > stopped else 0):
        stopped, through, _ = rays_at(cells, i + around // 3 - 1, j + around % 3 - 1)
        rays, entered = rays + max(through - stopped, 0.0), entered + (through > stopped)
    return entered >= 3 and rays >= LEAST_THROUGH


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


@leaf
def _follow(cells: Records, points: Floats, n: int, origin: Floats, entry: float) -> bool:
    """Count a ray through the cells that it passes under, unless they have returned rays. Returns whether it was."""
    dx, dy = points[n, 0] - origin[0], points[n, 1] - origin[1]
    length, x, y = norm(dx, dy), origin[0] + entry * dx, origin[1] + entry * dy
    steps, stride, balance = math.ceil((1 - entry) * length / GROUND_CELL_M), GROUND_CELL_M / length, 0.0
    for step in range(max(steps - 1, 1)):  # the last is the far wall
        stopped, through, _ = rays_at(cells, cell_index(x + step * stride * dx), cell_index(y + step * stride * dy))
        balance += through - stopped
    for step in range(1, min(steps, round(LONGEST_OPENING_M / GROUND_CELL_M)) if balance > 0 else 0):
        _count(cells, cell_index(x + step * stride * dx), cell_index(y + step * stride * dy), 0.0, 1.0, False)
    return balance > 0


@kernel
def _add(
    cells: Records, ground: GroundMap, points: Floats, heights: Floats, origin: Floats, step: float, hole_range: float
) -> Flags:
    entries, reflected = np.zeros(len(points), np.float32), np.zeros(len(points), np.bool_)
    stride = 1 + len(points) // DENSE_POINTS
    for n in range(len(points)):
        if not heights[n] < COVER_M or (n % stride and heights[n] > -step / 4):
            continue
        dx, dy = points[n, 0] - origin[0], points[n, 1] - origin[1]
        (i, j), distance = cell_of(ground, points[n, 0], points[n, 1]), norm(dx, dy)
        cell, depth = ground.cells[i, j], least_depth(step, distance)
        if points[n, 2] >= cell["floor"] - depth / 2:
            weight = 0.0 if heights[n] > depth else STOP_IN_GRASS if cell["cover"] == POROUS else 1.0
            _count(
                cells,
                ground.i + i,
                ground.j + j,
                weight * (stride if heights[n] > -step / 4 else 1),
                0.0,
                distance < hole_range,
            )
        elif points[n, 2] < cell["floor"] - depth:
            entries[n] = share = _entry(ground, points, n, origin)
            _count(cells, cell_index(origin[0] + share * dx), cell_index(origin[1] + share * dy), 0.0, 1.0, False)
    for n in range(len(points)):
        if entries[n]:
            reflected[n] = not _follow(cells, points, n, origin, entries[n])
    return reflected


@kernel
def _within(cells: Records, i: int, j: int, size: int) -> Flags:
    found = np.empty((size, size), np.bool_)
    for row in range(size):
        for column in range(size):
            found[row, column] = is_open(cells, i + row, j + column)
    return found


@leaf
def _forget_where_lower(cells: Records, before: GroundMap, ground: GroundMap, by: float) -> None:
    for i in range(max(before.i, ground.i), min(before.i + len(before.cells), ground.i + len(ground.cells))):
        for j in range(max(before.j, ground.j), min(before.j + len(before.cells), ground.j + len(ground.cells))):
            if cells[i % SPAN, j % SPAN]["through"]:
                lowered = (
                    before.cells[i - before.i, j - before.j]["height"]
                    - ground.cells[i - ground.i, j - ground.j]["height"]
                )
                cells[i % SPAN, j % SPAN]["through"] *= lowered < by
