"""The ground as a grid: what was measured of it, and what the robot concludes from that."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Records, fields
from ...core.jit import kernel, leaf

GROUND_CELL_M = 0.2
SPAN = 256
"""Cells across a map. The grids that follow the robot wrap round at this size."""
DENSE_POINTS = 16_000
"""Of a scan with several times as many points, only a share is needed to follow the ground."""
PITCH_ERROR = 0.004
"""Radians. It moves a return up or down by this share of its range."""
UNKNOWN, POROUS, DENSE, OBJECT = range(4)

# `low` is the height of the lowest returns, or NaN. `open` is where rays went down through the ground.
# `cover` is how the rays fared in whatever grows there: UNKNOWN, POROUS, DENSE, or OBJECT if it is also tall.
MEASURED = fields(low="f4", open="?", cover="u1")
GROUND = fields(
    low="f4",  # as measured
    height="f4",
    risen="f4",  # since the teach
    doubt="f4",  # how far above `height` the ground itself may return
    floor="f4",  # the lowest ground within half a metre, since grass seen from afar lifts `height`
    terrain="u1",
    taught_terrain="u1",
    driven="?",  # the body passed over it
    open="?",
    cover="u1",
    brushed_from="f4",  # the z between which the teach pushed through something nearby
    brushed_to="f4",
    lane_gap="f4",  # to where the body passes when it is on the route, to within a cell
    lane_height="f4",  # there
    side_slope="f4",  # the gradient across the route
    uphill="f4",  # the bearing across the route in which it rises
)


class GroundLayer(NamedTuple):
    """What a teach stores. Cell (0, 0) is cell (i, j) of the route's frame."""

    i: int
    j: int
    cells: Records
    """Of `MEASURED`."""
    tilt: tuple[float, float] = (0.0, 0.0)
    """The gradient of the frame's own x-y plane, which odometry lets drift from level."""


class GroundMap(NamedTuple):
    i: int
    j: int
    cells: Records
    """Of `GROUND`."""
    tilt: tuple[float, float]


NO_GROUND = GroundMap(0, 0, np.zeros((1, 1), GROUND), (0.0, 0.0))


def blank_layer(centre: Floats, size: int = SPAN) -> GroundLayer:
    cells = np.zeros((size, size), MEASURED)
    cells["low"] = math.nan
    return GroundLayer(
        math.floor(centre[0] / GROUND_CELL_M) - size // 2, math.floor(centre[1] / GROUND_CELL_M) - size // 2, cells
    )


def overlaid(under: GroundLayer, over: GroundLayer) -> GroundLayer:
    """`under`, with whatever `over` has measured in its place."""
    cells, di, dj = under.cells.copy(), over.i - under.i, over.j - under.j
    rows = slice(max(di, 0), max(min(len(cells), di + len(over.cells)), 0))
    columns = slice(max(dj, 0), max(min(len(cells), dj + len(over.cells)), 0))
    mine = cells[rows, columns]
    theirs = over.cells[max(-di, 0) :, max(-dj, 0) :][: mine.shape[0], : mine.shape[1]]
    measured = np.isfinite(theirs["low"]) | theirs["open"]
    mine["low"][measured], mine["open"][measured] = theirs["low"][measured], theirs["open"][measured]
    mine["cover"] = np.where(theirs["cover"] == UNKNOWN, mine["cover"], theirs["cover"])
    return under._replace(cells=cells)


@leaf
def cell_index(metres: float) -> int:
    return math.floor(metres * (1 / GROUND_CELL_M))


@leaf
def cell_of(ground: GroundMap, x: float, y: float) -> tuple[int, int]:
    """Row -1 means outside. A cell inside has neighbours all round."""
    i, j, last = cell_index(x) - ground.i, cell_index(y) - ground.j, len(ground.cells) - 1
    return (i, j) if 0 < i < last and 0 < j < last else (-1, -1)


@kernel
def heights_above(ground: GroundMap, points: Floats, origin: Floats, reach: float) -> Floats:
    """NaN for a point that is off the map, or beyond `reach` of the origin."""
    heights = np.full(len(points), math.nan, np.float32)
    for n in range(len(points)):
        x, y = points[n, 0], points[n, 1]
        if (x - origin[0]) ** 2 + (y - origin[1]) ** 2 < reach**2:
            i, j = cell_of(ground, x, y)
            if i >= 0:
                heights[n] = points[n, 2] - ground.cells[i, j]["height"]
    return heights
