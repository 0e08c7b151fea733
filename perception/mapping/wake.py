"""The ground that the robot has just driven over. Whoever stands there during a teach is following it.

Undergrowth there was seen on the way up to it, so nothing lasting is lost by leaving the wake out of the map.
"""

import math

import numpy as np

from ...core.arrays import Floats, Records, fields
from ...core.jit import kernel, leaf
from ...core.robot import Body, Robot

CELL_M = 0.1
SPAN = 512
LENGTH_M = 12.0
"""With the sensor's range, this must be less than the grid's span, round which it wraps."""
GROUND_M = 0.12
CELL = fields(ground="f4", left_at="f4")


class Wake:
    def __init__(self, robot: Robot) -> None:
        self._body, self._roof = robot.body, robot.height
        self._cells = np.zeros((SPAN, SPAN), CELL)
        self._cells["left_at"] = -math.inf

    def outside(self, points: Floats, transform: Floats, travelled: float) -> Floats:
        """A scan's points without those standing in the wake. Call with each scan's pose."""
        _cover(self._cells, self._body, transform, travelled)
        return _outside(self._cells, points, self._roof, travelled - LENGTH_M)


@leaf
def _cover(cells: Records, body: Body, t: Floats, travelled: float) -> None:
    """A cell short of the body's edge, so that a wall beside it is never trimmed."""
    along, across = int(2 * body.half_length / CELL_M) - 3, int(2 * body.half_width / CELL_M) - 3
    for a in range(-along, along + 1):
        for b in range(-across, across + 1):
            ahead, left = a * CELL_M / 2, b * CELL_M / 2
            x, y = t[0, 3] + t[0, 0] * ahead + t[0, 1] * left, t[1, 3] + t[1, 0] * ahead + t[1, 1] * left
            cell = cells[math.floor(x / CELL_M) % SPAN, math.floor(y / CELL_M) % SPAN]
            cell["ground"], cell["left_at"] = t[2, 3] + t[2, 0] * ahead + t[2, 1] * left, travelled


@kernel
def _outside(cells: Records, points: Floats, roof: float, since: float) -> Floats:
    kept, count = np.empty_like(points), 0
    for n in range(len(points)):
        cell = cells[math.floor(points[n, 0] / CELL_M) % SPAN, math.floor(points[n, 1] / CELL_M) % SPAN]
        if not (cell["left_at"] > since and GROUND_M < points[n, 2] - cell["ground"] < roof):
            for column in range(4):
                kept[count, column] = points[n, column]
            count += 1
    return kept[:count]
