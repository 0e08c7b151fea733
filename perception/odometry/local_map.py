"""The map that is built around the robot as it goes: each voxel's points summed up, and a plane fitted to them."""

import math

import numpy as np

from ...core.arrays import Floats, Ints, Records, fields
from ...core.geometry import clamp, norm
from ...core.jit import kernel, leaf
from ..surfels import SURFEL, VOXEL_M, Surface, fill, nothing_filled, surfel_at
from ..voxels import EMPTY, X_STEP, Y_STEP, Z_STEP, claim, key_of, lookup, new_table

CAPACITY = 250_000
VOXEL = fields(
    key="i8",
    x="f8",  # its first point
    y="f8",
    z="f8",
    fitted="f4",  # its count of points when it was last fitted
    first_hit="f8",
    last_hit="f8",
    scans_hit="i4",
    seen_through="i4",  # scans since its last hit
    appeared="?",  # it was first hit from close by, where it could have been seen before
    passage="u1",  # see `carving.BodyPassage`
)
MOMENTS = 10  # count, 3 sums and 6 sums of products, about the voxel's first point
LEAST_WIDTH_M = 0.04
"""Points spread less than this in their second direction are one ring of the LiDAR, not a plane."""

Plane = tuple[float, float, float, float, float]
"""Normal, roughness, and the ratio of thickness to width (infinite if there is no plane)."""


class LocalMap:
    def __init__(self) -> None:
        self._table, self._filled = new_table(CAPACITY), nothing_filled()
        self._voxels, self._surfels = np.zeros(CAPACITY, VOXEL), np.zeros(CAPACITY, SURFEL)
        self._moments = np.zeros((CAPACITY, MOMENTS), np.float32)
        self._count = 0

    @property
    def surface(self) -> Surface:
        return Surface(self._table, self._surfels, self._filled)

    @property
    def voxels(self) -> Records:
        """In the order of the surfels."""
        return self._voxels[: self._count]

    def add(self, points: Floats, stamp: float = 0.0) -> None:
        self._count = _accumulate(self.surface, self._voxels, self._moments, self._count, points, stamp)
        # Refitting only what has grown by half keeps the work for each scan small.
        self._fit(self._moments[: self._count, 0] > 1.5 * self._voxels["fitted"][: self._count])

    def forget(self, centre: Floats, radius: float, hit_before: float = -math.inf) -> None:
        """Drop what is beyond `radius`, and what has returned nothing since a time."""
        self._count = _compact(self.surface, self.voxels, self._moments, centre[0], centre[1], radius, hit_before)

    def crop(self, centre: Floats, radius: float) -> tuple[Records, Floats]:
        """Forget what is beyond `radius`. Returns the surfels that remain, freshly fitted, and their point counts."""
        self.forget(centre, radius)
        counts = self._moments[: self._count, 0]
        self._fit(counts > 1.15 * self._voxels["fitted"][: self._count])
        return self._surfels[: self._count].copy(), counts.copy()

    def _fit(self, stale: Records) -> None:
        _fit(self.surface, self._voxels, self._moments, np.flatnonzero(stale))


@leaf
def _compact(
    surface: Surface, voxels: Records, moments: Floats, x: float, y: float, radius: float, hit_before: float
) -> int:
    table, count = surface.table, 0
    surface.filled[:] = 0
    for i in range(len(table)):
        table[i]["key"], table[i]["value"] = EMPTY, EMPTY
    for i in range(len(voxels)):
        if norm(voxels[i]["x"] - x, voxels[i]["y"] - y) < radius and voxels[i]["last_hit"] >= hit_before:
            voxels[count], surface.surfels[count] = voxels[i], surface.surfels[i]
            for m in range(MOMENTS):
                moments[count, m] = moments[i, m]
            claim(table, voxels[count]["key"], count)
            fill(surface.filled, voxels[count]["key"])
            count += 1
    return count


@leaf
def _accumulate(surface: Surface, voxels: Records, moments: Floats, count: int, points: Floats, stamp: float) -> int:
    table, last, at = surface.table, EMPTY, EMPTY
    for i in range(len(points)):
        key = key_of(points[i, 0], points[i, 1], points[i, 2], VOXEL_M)
        if key != last:
            last, at = key, claim(table, key, count) if count < len(voxels) else lookup(table, key)
        if at == EMPTY:
            continue
        voxel = voxels[at]
        if at == count:
            voxel["x"], voxel["y"], voxel["z"] = points[i, 0], points[i, 1], points[i, 2]
            voxel["key"], voxel["fitted"], voxel["first_hit"], voxel["scans_hit"] = key, 0, stamp, 0
            for m in range(MOMENTS):
                moments[at, m] = 0
            fill(surface.filled, key)
            count += 1
        voxel["scans_hit"] += voxel["scans_hit"] == 0 or voxel["last_hit"] != stamp
        voxel["last_hit"], voxel["seen_through"] = stamp, 0
        x, y, z = points[i, 0] - voxel["x"], points[i, 1] - voxel["y"], points[i, 2] - voxel["z"]
        if moments[at, 0] < 20_000:  # beyond this, single precision would lose more than a point adds
            for m, value in enumerate((1.0, x, y, z, x * x, x * y, x * z, y * y, y * z, z * z)):
                moments[at, m] += value
    return count


@leaf
def _merge(total: Floats, moments: Floats, at: int, dx: float, dy: float, dz: float, most: float) -> None:
    """Add a voxel's moments, shifted to another origin and weighing no more than `most` points."""
    share = min(1.0, most / moments[at, 0])
    n, x, y, z = share * moments[at, 0], share * moments[at, 1], share * moments[at, 2], share * moments[at, 3]
    total[0] += n
    total[1] += x + n * dx
    total[2] += y + n * dy
    total[3] += z + n * dz
    total[4] += share * moments[at, 4] + 2 * x * dx + n * dx * dx
    total[5] += share * moments[at, 5] + x * dy + y * dx + n * dx * dy
    total[6] += share * moments[at, 6] + x * dz + z * dx + n * dx * dz
    total[7] += share * moments[at, 7] + 2 * y * dy + n * dy * dy
    total[8] += share * moments[at, 8] + y * dz + z * dy + n * dy * dz
    total[9] += share * moments[at, 9] + 2 * z * dz + n * dz * dz


@leaf
def _plane(m: Floats, least_points: float) -> Plane:
    """The least-squares plane, from the closed form for the eigenvalues of a symmetric 3 x 3 matrix."""
    n, x, y, z = m[0], m[1] / m[0], m[2] / m[0], m[3] / m[0]
    xx, xy, xz, yy, yz, zz = (
        m[4] / n - x * x,
        m[5] / n - x * y,
        m[6] / n - x * z,
        m[7] / n - y * y,
        m[8] / n - y * z,
        m[9] / n - z * z,
    )
    mean = (xx + yy + zz) / 3
    a, b, c = xx - mean, yy - mean, zz - mean
    spread = math.sqrt((a * a + b * b + c * c + 2 * (xy * xy + xz * xz + yz * yz)) / 6)
    if n < least_points or spread < 1e-9:
        return 0.0, 0.0, 0.0, 0.0, math.inf
    determinant = a * (b * c - yz * yz) - xy * (xy * c - yz * xz) + xz * (xy * yz - b * xz)
    angle = math.acos(clamp(determinant / (2 * spread**3), -1.0, 1.0)) / 3
    least = max(mean + 2 * spread * math.cos(angle + 2 * math.pi / 3), 0.0)
    middle = 3 * mean - least - (mean + 2 * spread * math.cos(angle))
    a, b, c = xx - least, yy - least, zz - least
    nx, ny, nz, length = 0.0, 0.0, 0.0, 0.0
    for row in (
        (b * c - yz * yz, yz * xz - xy * c, xy * yz - b * xz),
        (yz * xz - xy * c, a * c - xz * xz, xy * xz - a * yz),
        (xy * yz - b * xz, xy * xz - a * yz, a * b - xy * xy),
    ):
        size = math.sqrt(row[0] ** 2 + row[1] ** 2 + row[2] ** 2)
        if size > length:
            nx, ny, nz, length = row[0], row[1], row[2], size
    if middle < LEAST_WIDTH_M**2 or length == 0:
        return 0.0, 0.0, 0.0, 0.0, math.inf
    length = math.copysign(length, nz)
    return nx / length, ny / length, nz / length, math.sqrt(least), math.sqrt(least / middle)


@kernel
def _fit(surface: Surface, voxels: Records, moments: Floats, stale: Ints) -> None:
    """Each voxel takes the flatter of two planes: its own points', for detail, and its neighbourhood's, for noise."""
    own, around = np.empty(MOMENTS), np.empty(MOMENTS)
    for at in stale:
        voxel, surfel = voxels[at], surface.surfels[at]
        own[:], around[:] = 0.0, 0.0
        _merge(own, moments, at, 0.0, 0.0, 0.0, math.inf)
        for n in range(27):
            other = surfel_at(
                surface, voxel["key"] + (n // 9 - 1) * X_STEP + (n // 3 % 3 - 1) * Y_STEP + (n % 3 - 1) * Z_STEP
            )
            if other != EMPTY:
                near = voxels[other]
                dx, dy, dz = near["x"] - voxel["x"], near["y"] - voxel["y"], near["z"] - voxel["z"]
                _merge(around, moments, other, dx, dy, dz, 4 * own[0] + 20)
        fine, coarse = _plane(own, 15.0), _plane(around, 8.0)
        (nx, ny, nz, roughness, _), basis = (fine, own) if fine[4] < 0.7 * coarse[4] else (coarse, around)
        x, y, z = own[1] / own[0], own[2] / own[0], own[3] / own[0]
        off = nx * (x - basis[1] / basis[0]) + ny * (y - basis[2] / basis[0]) + nz * (z - basis[3] / basis[0])
        off = off if abs(off) < 0.05 else 0.0  # snap to the plane only what belongs to it
        surfel["x"], surfel["y"], surfel["z"] = (
            voxel["x"] + x - off * nx,
            voxel["y"] + y - off * ny,
            voxel["z"] + z - off * nz,
        )
        surfel["nx"], surfel["ny"], surfel["nz"], surfel["roughness"], voxel["fitted"] = nx, ny, nz, roughness, own[0]
