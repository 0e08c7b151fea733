"""Change detection: which points of a scan stand in the robot's way, and which of those the teach never saw."""

import numpy as np

from ..core.arrays import Floats, Records, fields
from ..core.jit import kernel
from .surfels import Surface, explains
from .terrain import Terrain, cell_of, ground_height
from .voxels import key_of

# `undergrowth` marks a taught point among things low enough to have been driven through.
HIT = fields(x="f8", y="f8", z="f8", changed="?", undergrowth="?")
UNDERGROWTH_M = 0.6
HEADROOM_M = 0.15
SAME_ANSWER_M = 0.05


@kernel
def standing_points(
    points: Floats, surface: Surface, terrain: Terrain, origin: Floats, reach: float, lowest: float, roof: float
) -> Records:
    """The points within `reach` that are above the taught ground, allowing for its roughness, and below the roof."""
    hits, count, last, taught = np.empty(len(points), HIT), 0, -1, False
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        i, j = cell_of(terrain.x, terrain.y, x, y)
        if i < 0 or (x - origin[0]) ** 2 + (y - origin[1]) ** 2 > reach**2:
            continue
        if lowest + terrain.doubt[i, j] < z - ground_height(terrain, x, y) < roof + HEADROOM_M:
            key = key_of(x, y, z, SAME_ANSWER_M)
            if key != last:
                last, taught = key, explains(surface, x, y, z)
            hit = hits[count]
            hit["x"], hit["y"], hit["z"], hit["changed"] = x, y, z, not taught
            hit["undergrowth"] = taught and terrain.top[i, j] < UNDERGROWTH_M
            count += 1
    return hits[:count]
