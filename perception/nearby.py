"""The safety gate's view of a scan: whatever stands close by, thinned but never interpreted."""

import numpy as np

from ..core.arrays import Floats
from ..core.jit import kernel
from .voxels import claim, key_of, new_table

GATE_REACH_M, GATE_VOXEL_M, GATE_HITS = 4.0, 0.12, 3
GATE_LOWEST_M, GATE_SLOPE = 0.3, 0.15
"""The gate knows no map, so it allows for ground that rises away from the wheels."""


@kernel
def standing_nearby(points: Floats, box: tuple[float, float, float]) -> Floats:
    """One point for each small voxel that several beams hit. This close, only dust is hit by fewer."""
    most = 8000
    table, hits, voxels, rows, count = new_table(most), np.zeros(most, np.int64), 0, np.empty((most, 2)), 0
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        beyond = max(abs(x) - box[0], abs(y) - box[1])
        if beyond < GATE_REACH_M and GATE_LOWEST_M + GATE_SLOPE * beyond < z < box[2] and voxels < most:
            voxel = claim(table, key_of(x, y, z, GATE_VOXEL_M), voxels)
            voxels += voxel == voxels
            hits[voxel] += 1
            if hits[voxel] == GATE_HITS:
                rows[count, 0], rows[count, 1] = x, y
                count += 1
    return rows[:count]
