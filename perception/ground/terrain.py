"""What a submap says about the ground: its height, how well that is known, and what stands on it."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core.arrays import Floats, Records
from ...core.jit import kernel, leaf

CELL_M = 0.5
CELLS = 104
BUMP_M = 0.12
"""Anything narrower than the opening window and higher than this is an object, not ground."""
OPENING_CELLS = 5
STEEPEST = 0.7
UNSEEN_SLOPE = 0.25
"""Ground that the teach never saw may rise this fast from the nearest that it did."""


class Terrain(NamedTuple):
    x: float
    y: float
    """The centre of cell (0, 0)."""
    height: Floats
    doubt: Floats
    """How far above `height` the ground itself may return: roughness, or distance from anything seen."""
    top: Floats
    """Height above the ground of the tallest thing below the robot's roof."""


def survey(surfels: Records, centre: Floats, roof: float) -> Terrain:
    x, y = (float(at) - CELL_M * (CELLS - 1) / 2 for at in centre[:2])
    lowest, roughness = _lowest(surfels, x, y)
    seen = np.isfinite(lowest)
    eroded = ndimage.minimum_filter(lowest, OPENING_CELLS)
    opened = ndimage.maximum_filter(np.where(np.isfinite(eroded), eroded, -math.inf), OPENING_CELLS)
    ground = seen & (lowest <= opened + BUMP_M) & (lowest <= _under_slopes(np.where(seen, opened, math.inf)) + BUMP_M)
    if not ground.any():
        ground[0, 0], lowest[0, 0] = True, centre[2]
    distance, (rows, columns) = ndimage.distance_transform_edt(~ground, CELL_M, return_indices=True)
    height = lowest[rows, columns]
    doubt = 2 * ndimage.uniform_filter(roughness[rows, columns], 5) + UNSEEN_SLOPE * np.maximum(
        distance - CELL_M / 2, 0
    )
    terrain = Terrain(x, y, height, doubt, np.zeros_like(height))
    _fill_top(terrain, surfels, roof)
    return terrain


@leaf
def cell_of(terrain_x: float, terrain_y: float, x: float, y: float) -> tuple[int, int]:
    """Row -1 means outside."""
    i, j = math.floor((x - terrain_x) / CELL_M + 0.5), math.floor((y - terrain_y) / CELL_M + 0.5)
    return (i, j) if 0 < i < CELLS - 1 and 0 < j < CELLS - 1 else (-1, -1)


@leaf
def ground_height(terrain: Terrain, x: float, y: float) -> float:
    """Bilinear, for a point inside the grid."""
    u, v = (x - terrain.x) / CELL_M, (y - terrain.y) / CELL_M
    i, j, grid = int(u), int(v), terrain.height
    u, v = u - i, v - j
    height: float = (1 - u) * ((1 - v) * grid[i, j] + v * grid[i, j + 1]) + u * (
        (1 - v) * grid[i + 1, j] + v * grid[i + 1, j + 1]
    )
    return height


@kernel
def _lowest(surfels: Records, x: float, y: float) -> tuple[Floats, Floats]:
    lowest, roughness = np.full((CELLS, CELLS), math.inf), np.zeros((CELLS, CELLS))
    for n in range(len(surfels)):
        surfel = surfels[n]
        i, j = cell_of(x, y, surfel["x"], surfel["y"])
        z = float(surfel["z"])
        if surfel["nz"] > 0.8:  # along its plane to the centre of the cell
            z -= (
                surfel["nx"] * (x + i * CELL_M - surfel["x"]) + surfel["ny"] * (y + j * CELL_M - surfel["y"])
            ) / surfel["nz"]
        if i >= 0 and z < lowest[i, j]:
            lowest[i, j], roughness[i, j] = z, min(surfel["roughness"], 0.08)
    return lowest, roughness


@kernel
def _under_slopes(heights: Floats) -> Floats:
    """The highest surface under `heights` that is nowhere too steep. It passes below treetops over hidden ground."""
    result, rise = heights.copy(), STEEPEST * CELL_M
    for way in (1, -1):
        for a in range(1, CELLS):
            for b in range(1, CELLS):
                i, j = (a, b) if way > 0 else (CELLS - 1 - a, CELLS - 1 - b)
                result[i, j] = min(result[i, j], result[i - way, j] + rise, result[i, j - way] + rise)
    return result


@leaf
def _fill_top(terrain: Terrain, surfels: Records, roof: float) -> None:
    for n in range(len(surfels)):
        surfel = surfels[n]
        i, j = cell_of(terrain.x, terrain.y, surfel["x"], surfel["y"])
        above = surfel["z"] - terrain.height[i, j]
        if i >= 0 and above < roof:
            terrain.top[i, j] = max(terrain.top[i, j], above)
