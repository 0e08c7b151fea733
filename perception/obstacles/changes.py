"""Change detection: which points of a scan stand in the robot's way, and which of those the teach never saw."""

import math

import numpy as np

from ...core.arrays import Flags, Floats, Records, fields
from ...core.geometry import body_distance, seen_from
from ...core.jit import kernel, leaf
from ...core.robot import Body, Pose
from ..ground.terrain import Terrain, cell_of, ground_height
from ..surfels import VOXEL_M, Surface, explains
from ..voxels import key_of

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
        height = z - ground_height(terrain, x, y)
        if lowest + terrain.doubt[i, j] < height < roof + HEADROOM_M:
            key = key_of(x, y, z, SAME_ANSWER_M)
            if key != last:
                last, taught = key, explains(surface, x, y, z)
            hit = hits[count]
            hit["x"], hit["y"], hit["z"], hit["changed"] = x, y, z, not taught
            hit["undergrowth"] = taught and is_undergrowth(terrain, i, j, height)
            count += 1
    return hits[:count]


@leaf
def is_undergrowth(terrain: Terrain, i: int, j: int, height: float) -> bool:
    """Whether the teach saw something of this height in or around a cell, and nothing too tall to drive through."""
    top = 0.0
    for around in range(9):
        top = max(top, terrain.top[i + around // 3 - 1, j + around % 3 - 1])
    return height - VOXEL_M / 2 < top < UNDERGROWTH_M


@leaf
def gap_to_track(track: Floats, body: Body, x: float, y: float, within: float) -> float:
    """The least gap that the body had to a point during the teach; infinite if it is well beyond `within`."""
    gap, near = math.inf, (math.hypot(body.half_length, body.half_width) + within) ** 2
    for v in range(len(track)):
        if (track[v, 0] - x) ** 2 + (track[v, 1] - y) ** 2 < near:
            gap = min(gap, body_distance(body, *seen_from(Pose(track[v, 0], track[v, 1], track[v, 2]), x, y)))
    return gap


@kernel
def ghosts(surfels: Records, terrain: Terrain, track: Floats, body: Body, roof: float) -> Flags:
    """Which surfels stand where the robot drove, too tall to have been driven through.

    They were left by someone who walked along during the teach, and would make a new obstacle there look old.
    """
    found = np.zeros(len(surfels), np.bool_)
    for n in range(len(surfels)):
        x, y = surfels[n]["x"], surfels[n]["y"]
        i, j = cell_of(terrain.x, terrain.y, x, y)
        if i >= 0 and terrain.top[i, j] >= UNDERGROWTH_M and 0.1 < surfels[n]["z"] - terrain.height[i, j] < roof:
            found[n] = gap_to_track(track, body, x, y, 0.0) < 0
    return found
