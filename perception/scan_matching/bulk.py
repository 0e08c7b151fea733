"""Weights that keep one big thing from outvoting many small ones.

Whatever is bulky and no taller than a lorry may have been parked anew, and all its points are then wrong together.
Posts, trunks and what is high up have stayed where they were.
"""

import numpy as np
from scipy import ndimage

from ...core.arrays import Floats
from ...core.jit import kernel
from ..voxels import claim, key_of, new_table

SQUARE_M = 0.5
FOOTPRINT_BELOW_M, TALLEST_VEHICLE_M = 2.5, 4.2
SMALL_SQUARES, LEAST_WEIGHT = 3, 0.08
"""A thing counts in full up to this many squares of footprint. Beyond that, its weight is shared out over it."""
LEVEL_OVER_M = 6.0
DENSE_WITHIN_M = 8.0
"""Further off, a scan's returns from one wall lie ever further apart."""


def bulk_weights(points: Floats, heights: Floats) -> Floats:
    """For points that stand on the ground, at these heights above it."""
    if not len(points):
        return np.ones(0)
    i, j = ((points[:, :2] - points[:, :2].min(axis=0)) / SQUARE_M).astype(int).T
    footprints, low = np.zeros((i.max() + 1, j.max() + 1), bool), heights < FOOTPRINT_BELOW_M
    footprints[i[low], j[low]] = True
    things = ndimage.label(footprints, np.ones((3, 3)))[0]
    squares = np.bincount(things[footprints], minlength=1)[things[i, j]].clip(1)
    return np.where(heights < TALLEST_VEHICLE_M, (SMALL_SQUARES / squares).clip(LEAST_WEIGHT, 1), 1.0)


def bulk_weights_in_scan(points: Floats) -> Floats:
    """In the body's frame. What is far is drawn in, so that a lorry seen at a slant still hangs together."""
    ranges = np.maximum(np.hypot(points[:, 0], points[:, 1]) / DENSE_WITHIN_M, 1.0)
    return bulk_weights(points[:, :2] * ((1 + np.log(ranges)) / ranges)[:, None], points[:, 2])


@kernel
def heights_in(points: Floats) -> Floats:
    """Of each point of a map, above the lowest nearby."""
    table, lowest, squares = new_table(len(points)), np.full(len(points), np.inf), np.empty(len(points), np.int64)
    for n in range(len(points)):
        squares[n] = claim(table, key_of(points[n, 0], points[n, 1], 0.0, LEVEL_OVER_M), n)
        lowest[squares[n]] = min(lowest[squares[n]], points[n, 2])
    return np.asarray(points[:, 2] - lowest[squares])
