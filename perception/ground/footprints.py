"""Where the body has been, or will be. A track is rows of `[x, y, z, roll, pitch, yaw]`."""

import math

import numpy as np

from ...core.arrays import Floats
from ...core.geometry import body_distance, norm, seen_from
from ...core.jit import kernel, leaf
from ...core.robot import Body, Pose
from .ground_map import GROUND_CELL_M, GroundLayer, cell_index

SPACING_M = 0.25


def densified(track: Floats) -> Floats:
    """With poses added where a fast teach, or a sparse import, left them far apart."""
    pieces = np.ceil(np.hypot(*np.diff(track[:, :2], axis=0).T) / SPACING_M).clip(1, 400).astype(int)
    at = np.interp(np.arange(pieces.sum() + 1), np.r_[0, np.cumsum(pieces)], np.arange(len(track)))
    columns = *track[:, :5].T, np.unwrap(track[:, 5])
    return np.column_stack([np.interp(at, np.arange(len(track)), column) for column in columns])


@kernel
def swept(layer: GroundLayer, track: Floats, body: Body) -> tuple[Floats, Floats]:
    """For each cell that the body covers, the height of the wheels' plane and the heading; NaN elsewhere."""
    size, reach = len(layer.cells), norm(body.half_length, body.half_width) + GROUND_CELL_M
    wheels, headings = np.full((size, size), math.nan), np.full((size, size), math.nan)
    nearest = np.full((size, size), math.inf)
    for n in range(len(track)):
        x, y, z, roll, pitch, yaw = track[n, 0], track[n, 1], track[n, 2], track[n, 3], track[n, 4], track[n, 5]
        cos, sin, climb, lean = math.cos(yaw), math.sin(yaw), -math.tan(pitch), math.tan(roll)
        for i in range(max(cell_index(x - reach) - layer.i, 0), min(cell_index(x + reach) - layer.i + 1, size)):
            for j in range(max(cell_index(y - reach) - layer.j, 0), min(cell_index(y + reach) - layer.j + 1, size)):
                dx, dy = (layer.i + i + 0.5) * GROUND_CELL_M - x, (layer.j + j + 0.5) * GROUND_CELL_M - y
                ahead, left = dx * cos + dy * sin, dy * cos - dx * sin
                covered = abs(ahead) <= max(body.half_length, GROUND_CELL_M) and abs(left) <= max(
                    body.half_width, GROUND_CELL_M
                )
                if covered and dx * dx + dy * dy < nearest[i, j]:
                    nearest[i, j], wheels[i, j], headings[i, j] = (
                        dx * dx + dy * dy,
                        z + ahead * climb + left * lean,
                        yaw,
                    )
    return wheels, headings


@leaf
def gap_to_track(track: Floats, body: Body, x: float, y: float, within: float) -> float:
    """The least gap between a point and the body along a track; infinite if it is well beyond `within`."""
    gap, near = math.inf, (norm(body.half_length, body.half_width) + within) ** 2
    for n in range(len(track)):
        if (track[n, 0] - x) ** 2 + (track[n, 1] - y) ** 2 < near:
            gap = min(gap, body_distance(body, *seen_from(Pose(track[n, 0], track[n, 1], track[n, 5]), x, y)))
    return gap
