"""Surfaces as small planar patches, one for each voxel, found by position."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Records, fields
from ..core.jit import kernel, leaf
from .voxels import EMPTY, SLOT, X_STEP, Y_STEP, Z_STEP, claim, key_of, lookup, new_table

VOXEL_M = 0.3
# The normal is zero where the points so far do not define a plane. `roughness` is their deviation from it.
SURFEL = fields(x="f4", y="f4", z="f4", nx="f4", ny="f4", nz="f4", roughness="f4")


class Surface(NamedTuple):
    table: Records
    surfels: Records


NO_SURFACE = Surface(np.full(16, EMPTY, SLOT), np.empty(0, SURFEL))


@kernel
def indexed(surfels: Records) -> Surface:
    table = new_table(2 * len(surfels))
    for i in range(len(surfels)):
        claim(table, key_of(surfels[i]["x"], surfels[i]["y"], surfels[i]["z"], VOXEL_M), i)
    return Surface(table, surfels)


@leaf
def has_plane(surface: Surface, i: int) -> bool:
    surfel = surface.surfels[i]
    return bool(surfel["nx"] != 0 or surfel["ny"] != 0 or surfel["nz"] != 0)


@leaf
def distances(surface: Surface, i: int, x: float, y: float, z: float) -> tuple[float, float]:
    """From surfel i to a point: the squared distance to its centre, and the signed distance from its plane."""
    surfel = surface.surfels[i]
    dx, dy, dz = x - surfel["x"], y - surfel["y"], z - surfel["z"]
    return dx * dx + dy * dy + dz * dz, dx * surfel["nx"] + dy * surfel["ny"] + dz * surfel["nz"]


@leaf
def nearest(surface: Surface, x: float, y: float, z: float, across: int, up: int) -> int:
    """The surfel in a point's voxel, or else the nearest within so many voxels, or else `EMPTY`."""
    key = key_of(x, y, z, VOXEL_M)
    best, least = lookup(surface.table, key), math.inf
    if best != EMPTY:
        return best
    for i in range(-across, across + 1):
        for j in range(-across, across + 1):
            for k in range(-up, up + 1):
                found = lookup(surface.table, key + i * X_STEP + j * Y_STEP + k * Z_STEP)
                squared = distances(surface, found, x, y, z)[0] if found != EMPTY else math.inf
                if squared < least:
                    best, least = found, squared
    return best


@leaf
def lies_on(surface: Surface, i: int, x: float, y: float, z: float) -> bool:
    """The paper's test for no change: the distance to the surface, judged against its roughness."""
    squared, off_plane = distances(surface, i, x, y, z)
    return bool(squared < (1.5 * VOXEL_M) ** 2 and abs(off_plane) < 0.07 + 3 * surface.surfels[i]["roughness"])


@leaf
def explains(surface: Surface, x: float, y: float, z: float) -> bool:
    """Whether a point lies on any surfel around it."""
    key = key_of(x, y, z, VOXEL_M)
    for n in range(27):
        i, j, k = (n // 9 + 1) % 3 - 1, (n // 3 + 1) % 3 - 1, (n + 1) % 3 - 1  # its own voxel first
        found = lookup(surface.table, key + i * X_STEP + j * Y_STEP + k * Z_STEP)
        if found != EMPTY and lies_on(surface, found, x, y, z):
            return True
    return False
