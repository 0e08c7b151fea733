"""A flood over a fine (p, q) lattice, for when sampling finds nothing.

Sampling cannot tell a narrow way from none. The flood settles it for the disc inside the body: either nothing
gets through, or there is a way along which to seed BIT*.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.geometry import clamp, norm
from ...core.jit import kernel, leaf
from ...core.route import place
from ..metric import edge_cost
from ..space import Point, Space, centre_room, within_limits

UNKNOWN, NOWHERE = -1.0, -1


class Lattice(NamedTuple):
    """Cell `row * columns + column` is at p = first_p + row * step and q = (column - middle) * step."""

    first_p: float
    step: float
    middle: int
    columns: int
    rows: int


class Flood(NamedTuple):
    way: Floats
    """Rows of `[p, q]` from the robot to the goal; empty if there is no way."""
    furthest_p: float


def flood(space: Space, wormholes: Floats, first_p: float) -> Flood:
    step = clamp(space.body.half_width / 8, 0.05, 0.1)
    middle = math.ceil(max(space.knots["left"].max(), space.knots["right"].max()) / step)
    grid = Lattice(first_p, step, middle, 2 * middle + 1, int((space.goal_p - first_p) / step) + 1)
    exits = np.full(grid.rows * grid.columns, NOWHERE)
    for entry, leave, q in wormholes:
        exits[_cell(grid, Point(entry - step / 2, q))] = _cell(grid, Point(leave + step / 2, q))
    came_from, goal = _search(space, grid, exits), _cell(grid, Point(space.goal_p, space.goal_q))
    furthest = first_p + step * (np.flatnonzero(came_from != NOWHERE).max() // grid.columns)
    cells = [goal] if came_from[goal] != NOWHERE else []
    while cells and came_from[cells[-1]] != cells[-1]:
        cells.append(came_from[cells[-1]])
    row, column = np.divmod(np.array(cells[::-1], int), grid.columns)
    return Flood(np.column_stack([first_p + row * step, (column - middle) * step]), float(furthest))


@leaf
def _cell(grid: Lattice, at: Point) -> int:
    row = min(max(round((at.p - grid.first_p) / grid.step), 0), grid.rows - 1)
    return row * grid.columns + min(max(round(at.q / grid.step) + grid.middle, 0), grid.columns - 1)


@leaf
def _point(grid: Lattice, cell: int) -> Point:
    return Point(grid.first_p + cell // grid.columns * grid.step, (cell % grid.columns - grid.middle) * grid.step)


@leaf
def _step_cost(space: Space, grid: Lattice, rooms: Floats, cell: int, other: int, jump: bool) -> float:
    """Infinite if blocked, and dearer near obstacles, so that the way found leaves room to turn."""
    a, b, comfort = _point(grid, cell), _point(grid, other), 0.3 + space.body.half_length / 2
    if rooms[other] == UNKNOWN:
        rooms[other] = max(centre_room(space, b, comfort), -0.5)
    if rooms[other] < 0 or not (jump or within_limits(space, a, b)):
        return math.inf
    sealed = space.margin + space.body.half_width
    if not jump and sealed < 4 * grid.step:  # small enough to slip between two cells
        here, there = place(space.knots, a.p, a.q), place(space.knots, b.p, b.q)
        if rooms[cell] + rooms[other] + 2 * sealed < norm(there.x - here.x, there.y - here.y):
            return math.inf
    crowding: float = 1 - rooms[other] / comfort
    return edge_cost(space.alpha, b.p - a.p, a.q, b.q) * (1 + 8 * crowding**2)


@kernel
def _search(space: Space, grid: Lattice, exits: Ints) -> Ints:
    """Best-first search from the robot. Returns the cell that each was reached from."""
    size = grid.rows * grid.columns
    rooms, costs, came_from = np.full(size, UNKNOWN), np.full(size, math.inf), np.full(size, NOWHERE)
    done = np.zeros(size, np.bool_)
    start, goal = _cell(grid, space.start), _cell(grid, Point(space.goal_p, space.goal_q))
    costs[start], came_from[start], rooms[start] = 0.0, start, max(centre_room(space, space.start, 1.0), 0.0)
    queue = [(0.0, start)]
    while len(queue) and came_from[goal] == NOWHERE:
        cell = heapq.heappop(queue)[1]
        if done[cell]:
            continue
        done[cell] = True
        for move in range(9):
            row, column = cell // grid.columns + move // 3 - 1, cell % grid.columns + move % 3 - 1
            other = exits[cell] if move == 4 else row * grid.columns + column
            if 0 <= row < grid.rows and 0 <= column < grid.columns and other != NOWHERE and not done[other]:
                cost = costs[cell] + _step_cost(space, grid, rooms, cell, other, move == 4)
                if cost < costs[other]:
                    costs[other], came_from[other] = cost, cell
                    heapq.heappush(queue, (cost + 2 * (space.goal_p - _point(grid, other).p), other))
    return came_from
