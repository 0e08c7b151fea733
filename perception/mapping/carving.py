"""Keeping what moved during the teach out of the map, where it would make a new obstacle look old."""

import numpy as np

from ...core.arrays import Flags, Records
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from ..ground.ground_map import GroundMap, cell_of
from ..rays import View, count_rays

REACH_M = 16.0
LOWEST_M, HIGHEST_M = 0.12, 3.0
ACROSS_M, UPRIGHT_M, DEEP_M = 0.06, 0.07, 0.3
LEAST_CLEAR, CLEAR_PER_HIT = 3, 0.25
LASTING_S = 0.9
"""A walker has passed through a voxel in less than this."""


@leaf
def _stands(voxels: Records, n: int, ground: GroundMap) -> bool:
    i, j = cell_of(ground, voxels[n]["x"], voxels[n]["y"])
    return bool(i >= 0 and LOWEST_M < voxels[n]["z"] - ground.cells[i, j]["height"] < HIGHEST_M)


@leaf
def look_through(voxels: Records, surfels: Records, ground: GroundMap, view: View, stamp: float) -> None:
    """After a scan has been added: note which standing voxels it saw through, and which it saw for the first time."""
    for n in range(len(voxels)):
        voxel, surfel = voxels[n], surfels[n]
        near = norm(voxel["x"] - view.origin[0], voxel["y"] - view.origin[1]) < REACH_M
        if voxel["first_hit"] == stamp:
            voxel["appeared"] = near and _stands(voxels, n, ground)
        elif near and voxel["last_hit"] != stamp and _stands(voxels, n, ground):
            rays = count_rays(view, surfel["x"], surfel["y"], surfel["z"], ACROSS_M, UPRIGHT_M, DEEP_M)
            voxel["seen_through"] += rays.stopped == 0 and rays.passed > 2 * rays.hidden


@kernel
def lasting(voxels: Records, mapped_for: float) -> Flags:
    """Which voxels hold scenery, after so many seconds of mapping."""
    kept = np.empty(len(voxels), np.bool_)
    for n in range(len(voxels)):
        voxel = voxels[n]
        fleeting = voxel["appeared"] and voxel["last_hit"] - voxel["first_hit"] < min(LASTING_S, mapped_for / 2)
        kept[n] = not fleeting and voxel["seen_through"] < LEAST_CLEAR + CLEAR_PER_HIT * voxel["scans_hit"]
    return kept
