"""Surfaces as small planar patches, one for each voxel, found by position."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints, Records, fields
from ..core.jit import kernel, leaf
from .voxels import EMPTY, SLOT, X_SHIFT, X_STEP, Y_SHIFT, Y_STEP, Z_STEP, claim, key_of, lookup, new_table

VOXEL_M = 0.3
# The normal is zero where the points so far do not define a plane. `roughness` is their deviation from it.
SURFEL = fields(x="f4", y="f4", z="f4", nx="f4", ny="f4", nz="f4", roughness="f4")


COLUMNS, LEVELS = 256, 64


class Surface(NamedTuple):
    table: Records
    surfels: Records
    filled: Ints
    """A bit for each voxel, and a word for each column of them, wrapped round. A clear bit saves a look-up."""


@kernel
def nothing_filled() -> Ints:
    return np.zeros((COLUMNS, COLUMNS), np.int64)


NO_SURFACE = Surface(np.full(16, EMPTY, SLOT), np.empty(0, SURFEL), np.zeros((COLUMNS, COLUMNS), np.int64))


def positions_of(surfels: Records) -> Floats:
    return np.column_stack([surfels[axis] for axis in "xyz"]).astype(np.float32)


def moved_surfels(surfels: Records, transform: Floats) -> Records:
    result = surfels.copy()
    for names, shift in (("x", "y", "z"), transform[:3, 3]), (("nx", "ny", "nz"), np.zeros(3)):
        values = transform[:3, :3] @ np.array([surfels[name] for name in names]) + shift[:, None]
        for name, row in zip(names, values, strict=True):
            result[name] = row
    return result


@leaf
def fill(filled: Ints, key: int) -> None:
    filled[key >> X_SHIFT & (COLUMNS - 1), key >> Y_SHIFT & (COLUMNS - 1)] |= 1 << (key & (LEVELS - 1))


@kernel
def indexed(surfels: Records) -> Surface:
    table, filled = new_table(2 * len(surfels)), nothing_filled()
    for i in range(len(surfels)):
        key = key_of(surfels[i]["x"], surfels[i]["y"], surfels[i]["z"], VOXEL_M)
        claim(table, key, i)
        fill(filled, key)
    return Surface(table, surfels, filled)


@leaf
def _column(surface: Surface, key: int) -> int:
    word: int = surface.filled[key >> X_SHIFT & (COLUMNS - 1), key >> Y_SHIFT & (COLUMNS - 1)]
    return word


@leaf
def surfel_at(surface: Surface, key: int) -> int:
    return lookup(surface.table, key) if _column(surface, key) >> (key & (LEVELS - 1)) & 1 else EMPTY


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
    best, least, levels = surfel_at(surface, key), math.inf, 1 << (key & (LEVELS - 1))
    for shell in range(1, max(across, up) + 1):
        if best != EMPTY:
            break
        wide, tall = min(shell, across), min(shell, up)
        levels |= 1 << ((key + tall) & (LEVELS - 1)) | 1 << ((key - tall) & (LEVELS - 1))
        for i in range(-wide, wide + 1):
            for j in range(-wide, wide + 1):
                column = key + i * X_STEP + j * Y_STEP
                for k in range(-tall, tall + 1 if _column(surface, column) & levels else -tall):
                    found = surfel_at(surface, column + k * Z_STEP)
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
        found = surfel_at(surface, key + i * X_STEP + j * Y_STEP + k * Z_STEP)
        if found != EMPTY and lies_on(surface, found, x, y, z):
            return True
    return False
