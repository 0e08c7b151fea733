"""Thinning a scan to the few thousand points that are registered."""

import math

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.jit import kernel
from .voxels import EMPTY, claim, key_of, new_table

RAISED_VOXEL_M, GROUND_VOXEL_M = 0.35, 0.9
MOST_RAISED = 2500
MOST_VOXELS = 32_000
COLUMN_M, RAISED_M = 1.0, 0.45


def sampled(points: Floats) -> tuple[Floats, int]:
    """The sample, with the raised points first; and how many those are."""
    thinned = voxel_means(points, RAISED_VOXEL_M)
    is_raised = raised_mask(thinned)
    raised = thinned[is_raised]
    raised = raised[np.linspace(0, len(raised) - 1, min(len(raised), MOST_RAISED)).astype(int)]
    return np.concatenate([raised, voxel_means(thinned[~is_raised], GROUND_VOXEL_M)]), len(raised)


@kernel
def voxel_means(points: Floats, size: float) -> Floats:
    """Means, as the map has. A voxel's first point is its highest, and odometry on those sinks a little every metre.

    The voxels are centred on z = 0, so that level ground is not split into an upper and a lower half.
    """
    most = min(len(points), MOST_VOXELS)
    table, sums, count, last, at = new_table(most), np.empty((most, 5), np.float32), 0, EMPTY, 0
    for n in range(len(points)):
        key = key_of(points[n, 0], points[n, 1], points[n, 2] + size / 2, size)
        if key != last:
            if count == most:
                break
            last, at = key, claim(table, key, count)
            if at == count:
                sums[at], count = 0.0, count + 1
        for column in range(4):
            sums[at, column] += points[n, column]
        sums[at, 4] += 1
    means = np.empty((count, 4), np.float32)
    for n in range(count):
        for column in range(4):
            means[n, column] = sums[n, column] / sums[n, 4]
    return means


@kernel
def raised_mask(points: Floats) -> Flags:
    """Which points stand well above the lowest in their column."""
    table, lowest, columns = new_table(len(points)), np.full(len(points), math.inf), np.empty(len(points), np.int64)
    for i in range(len(points)):
        columns[i] = claim(table, key_of(points[i, 0], points[i, 1], 0.0, COLUMN_M), i)
        lowest[columns[i]] = min(lowest[columns[i]], points[i, 2])
    raised = np.empty(len(points), np.bool_)
    for i in range(len(points)):
        raised[i] = points[i, 2] > lowest[columns[i]] + RAISED_M
    return raised
