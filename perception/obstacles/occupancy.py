"""Small volumes that have returned a ray, each with a count of the rays that stopped in it and that passed through.

A voxel goes only when it is seen through, so what has slipped into the blind zone or behind a crest is remembered.
Each keeps the mean of its points, which is finer than the grid.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Flags, Floats, Ints, Records, fields
from ...core.geometry import clamp, norm
from ...core.jit import kernel, leaf
from ..ground.ground_map import PITCH_ERROR, GroundMap, cell_of
from ..ground.hazards import RegionOfInterest, matters
from ..rays import View, count_rays
from ..surfels import VOXEL_M, Surface, explains
from ..voxels import EMPTY, Y_STEP, claim, key_of, lookup, new_table
from .table import UNDERGROWTH_M

OCCUPANCY_CELL_M = 0.1
CAPACITY = 150_000
MEMORY_M = 22.0
VOXEL = fields(
    key="i8",
    x="f8",
    y="f8",
    z="f8",
    weight="f4",  # of the mean
    top="f8",  # z of its highest point in this scan
    height="f4",  # of its top above the ground, less the doubt in that
    taught="f4",  # the share of its sightings that lay on the teach's surfaces
    stopped="f4",  # rays
    passed="f4",
    skimmed="f4",  # of those that passed: level with it or just above
    stopped_under="f4",  # rays aimed at the air beneath it
    passed_under="f4",
    looks="f4",  # scans that had rays for it, up to its last hit
    hit_looks="f4",
    clear_looks="f4",  # since its last hit
    points="i4",  # in this scan
    scans_hit="i4",  # with a point in it
    scans_stopped="i4",  # with a ray that stopped in it or beside it
    unseen="i4",  # scans since its last point
    age="i4",
    since_mover="i4",  # scans since a mover was in it, or else its age
    bulky="?",  # part of something that no scan could miss
    confirmed="?",
)
MEAN_OF, REMEMBERED_RAYS, REMEMBERED_LOOKS = 30, 40.0, 20.0
ACROSS_M, ABOVE_M, BELOW_M, DEEP_M = 0.04, 0.025, 0.075, 0.12
"""The rays counted for a voxel. More are below it than above, so that the top of a rock reads as solid too."""
LEAST_DEEP_M = 0.04
"""The noise in range."""
SKIM_M = 0.01
"""A ray may seem to go this far below a surface that it only skims, since the pose is not exact."""
UNDER_SHARE, UNDER_ACROSS_M, UNDER_UPRIGHT_M, UNDER_DEEP_M = 0.62, 0.3, 0.05, 0.3
LEAST_SUSPENDED_M = 0.28
GONE_ODDS, STEADY_SCANS = 1e-3, 4
NEW_VIEW_M, SAME_VIEW = 0.05, 0.15
"""A robot that has not moved sends the same rays again, and learns only this share as much from them."""
LOW_PART_M, LOW_PART_RANGE_M = 0.07, 9.0
NEAR_DOUBT_M, NEAR_M = 0.15, 8.0
"""Close by, ground that was not seen is not allowed to hide more than this."""
SETTLING_M = 0.01
"""By this much for each scan, a height comes down to what is now seen. One ring may not strike the top."""
TRAIL_SCANS = 30


class Band(NamedTuple):
    """The heights that matter."""

    lowest: float
    roof: float


class PlacedScan(NamedTuple):
    """One scan, in the route's frame."""

    rays: View
    points: Floats
    heights: Floats


class Scenery(NamedTuple):
    """What a scan is judged against."""

    ground: GroundMap
    surface: Surface
    region: RegionOfInterest
    band: Band


class Occupancy:
    def __init__(self) -> None:
        self._voxels, self._count = np.zeros(CAPACITY, VOXEL), 0
        self._origin: Floats = np.full(3, math.inf)
        self.overflowed = False

    @property
    def voxels(self) -> Records:
        return self._voxels[: self._count]

    def update(self, sweep: PlacedScan, scenery: Scenery, beside_obstacles: Flags) -> Records:
        """Points lower than the band are kept only in the ground cells that `beside_obstacles` flags."""
        origin = sweep.rays.origin
        novelty = min(max(math.dist(origin, self._origin) / NEW_VIEW_M, SAME_VIEW), 1.0)
        self._origin = origin if novelty == 1 else self._origin
        count = _insert(self._voxels, self._count, sweep, scenery, beside_obstacles)
        self.overflowed = count == len(self._voxels)
        self._count = _weigh(self._voxels[:count], sweep.rays, scenery, novelty)
        return self.voxels

    def recall(self, voxels: Records) -> None:
        """Begin with what is known to be there."""
        voxels = voxels[np.unique(voxels["key"], return_index=True)[1]][: CAPACITY // 2]
        self._voxels[: len(voxels)], self._count = voxels, len(voxels)

    def erase(self, trails: Floats, moving: Ints) -> None:
        """Empty what a mover has left, within rows of `[x, y, radius]`: the mover itself may hide it from the rays.

        `moving` has the keys of the columns that movers are in now.
        """
        voxels = self.voxels
        held = (voxels["points"] > 0) & np.isin(voxels["key"] // Y_STEP, moving // Y_STEP)
        voxels["since_mover"][held] = 0
        self._count = _erase(voxels, trails)


@leaf
def opacity(voxels: Records, n: int) -> float:
    """The share of the rays that stop in a voxel. With none yet, a half."""
    return float((voxels[n]["stopped"] + 0.5) / (voxels[n]["stopped"] + voxels[n]["passed"] + 1))


@leaf
def _ground_doubt(ground: GroundMap, i: int, j: int, distance: float) -> float:
    doubt = float(ground.cells[i, j]["doubt"])
    return (min(doubt, NEAR_DOUBT_M) if distance < NEAR_M else doubt) + PITCH_ERROR * distance


@leaf
def _is_candidate(sweep: PlacedScan, n: int, scenery: Scenery, beside_obstacles: Flags) -> bool:
    x, y, z, origin = sweep.points[n, 0], sweep.points[n, 1], sweep.points[n, 2], sweep.rays.origin
    distance, (i, j) = norm(x - origin[0], y - origin[1]), cell_of(scenery.ground, x, y)
    height = sweep.heights[n] - _ground_doubt(scenery.ground, i, j, distance)
    low_part = beside_obstacles[i, j] and distance < LOW_PART_RANGE_M
    if distance > scenery.region.reach or height < (LOW_PART_M / 2 if low_part else scenery.band.lowest - 0.06):
        return False
    if matters(scenery.ground, scenery.region, i, j):
        return True
    # Away from the route only newcomers matter, since they may be on their way to it.
    return lookup(scenery.surface.table, key_of(x, y, z, VOXEL_M)) == EMPTY and not explains(scenery.surface, x, y, z)


@kernel
def _insert(voxels: Records, count: int, sweep: PlacedScan, scenery: Scenery, beside_obstacles: Flags) -> int:
    standing = np.flatnonzero((sweep.heights > LOW_PART_M) & (sweep.heights < scenery.band.roof))
    table, blank = new_table(min(count + len(standing) // 2 + 64, len(voxels))), np.zeros(1, VOXEL)
    for at in range(count):
        claim(table, voxels[at]["key"], at)
        voxels[at]["points"] = 0
    for k in range(len(standing)):  # numba never frees an array that goes through `map`
        n = int(standing[k])
        if not _is_candidate(sweep, n, scenery, beside_obstacles):
            continue
        x, y, z = sweep.points[n, 0], sweep.points[n, 1], sweep.points[n, 2]
        key = key_of(x, y, z, OCCUPANCY_CELL_M)
        at = claim(table, key, count) if count < len(voxels) else lookup(table, key)
        if at == EMPTY:
            continue
        if at == count:
            voxels[at], count = blank[0], count + 1
        voxel = voxels[at]
        voxel["top"] = max(voxel["top"], z) if voxel["points"] else z
        voxel["key"], voxel["points"], voxel["weight"] = key, voxel["points"] + 1, min(voxel["weight"] + 1, MEAN_OF)
        share = 1 / float(voxel["weight"])
        voxel["x"] += share * (x - voxel["x"])
        voxel["y"] += share * (y - voxel["y"])
        voxel["z"] += share * (z - voxel["z"])
    return count


@leaf
def _never_missed(voxels: Records, n: int) -> bool:
    voxel = voxels[n]
    return bool(
        voxel["bulky"] or (voxel["scans_stopped"] >= STEADY_SCANS and voxel["hit_looks"] > 0.9 * voxel["looks"])
    )


@leaf
def _depth_short_of_the_ground(view: View, x: float, y: float, z: float, lowest: float) -> float:
    """A steep ray that passes a low voxel ends on the ground just behind it, and must not count as stopped."""
    run = lowest * norm(x - view.origin[0], y - view.origin[1]) / max(view.origin[2] - z, 1e-3)
    return clamp(run / 2, LEAST_DEEP_M, DEEP_M)


@leaf
def _look(voxels: Records, n: int, view: View, above_ground: float, novelty: float) -> None:
    voxel = voxels[n]
    below = clamp(above_ground - 0.04, 0.0, BELOW_M)
    middle, upright = voxel["z"] + (ABOVE_M - below) / 2, (ABOVE_M + below) / 2
    deep = _depth_short_of_the_ground(view, voxel["x"], voxel["y"], voxel["z"], above_ground - below)
    hidden, stopped, passed = count_rays(view, voxel["x"], voxel["y"], middle, ACROSS_M, upright, deep)
    weight = 1.0 if voxel["age"] < 3 else novelty
    # The ray that made the voxel was bound to stop in it, so it says nothing of how solid it is.
    stops = max(stopped - (voxel["age"] == 0), 0)
    rays = voxel["stopped"] + voxel["passed"]
    kept = clamp((REMEMBERED_RAYS - weight * (stops + passed)) / max(rays, 1.0), 0.5, 1.0)
    voxel["stopped"], voxel["passed"] = (
        kept * voxel["stopped"] + weight * stops,
        kept * voxel["passed"] + weight * passed,
    )
    voxel["skimmed"] *= kept
    if passed and voxel["height"] < UNDERGROWTH_M:
        middle, upright = voxel["z"] + (ABOVE_M - SKIM_M) / 2, (ABOVE_M + SKIM_M) / 2
        voxel["skimmed"] += weight * count_rays(view, voxel["x"], voxel["y"], middle, ACROSS_M, upright, DEEP_M).passed
    if stopped or voxel["points"]:
        looks = voxel["looks"] + voxel["clear_looks"] + weight
        kept = min(REMEMBERED_LOOKS / looks, 1.0)
        voxel["looks"], voxel["hit_looks"] = kept * looks, kept * (voxel["hit_looks"] + weight)
        voxel["clear_looks"], voxel["scans_stopped"] = 0.0, voxel["scans_stopped"] + 1
    elif passed > 2 * hidden:  # rays that graze a wall pass on one side of it and stop short on the other
        voxel["clear_looks"] += 1.0 if _never_missed(voxels, n) else weight


@leaf
def _look_under(voxels: Records, n: int, view: View, above_ground: float) -> None:
    """Grass is thicker further down. Under a wire or a chain there is only air."""
    voxel = voxels[n]
    if LEAST_SUSPENDED_M < voxel["height"] < UNDERGROWTH_M and voxel["stopped_under"] < 8:
        z = voxel["z"] - (1 - UNDER_SHARE) * above_ground
        rays = count_rays(view, voxel["x"], voxel["y"], z, UNDER_ACROSS_M, UNDER_UPRIGHT_M, UNDER_DEEP_M)
        if voxel["passed_under"] < 200:
            voxel["stopped_under"] += rays.stopped
            voxel["passed_under"] += rays.passed


@leaf
def _is_gone(voxels: Records, n: int) -> bool:
    """Seen through for longer than chance explains. Most scans miss a wire, so it is given longer than a wall."""
    voxel = voxels[n]
    if voxel["clear_looks"] < 2 or _never_missed(voxels, n):
        return bool(voxel["clear_looks"] >= (2 if voxel["bulky"] else 3))
    hit_share = voxel["hit_looks"] / (voxel["looks"] + 1)
    return bool(voxel["clear_looks"] * math.log(1 - min(hit_share, 0.9)) < math.log(GONE_ODDS))


@leaf
def _weigh(voxels: Records, view: View, scenery: Scenery, novelty: float) -> int:
    """Count this scan's rays for every voxel, and drop those that have gone or are far behind."""
    ground, count = scenery.ground, 0
    for n in range(len(voxels)):
        voxel = voxels[n]
        distance = norm(voxel["x"] - view.origin[0], voxel["y"] - view.origin[1])
        i, j = cell_of(ground, voxel["x"], voxel["y"])
        if i < 0 or distance > MEMORY_M:
            continue
        above_ground = voxel["z"] - ground.cells[i, j]["height"]
        if distance < scenery.region.reach:
            _look(voxels, n, view, above_ground, novelty)
        if voxel["points"]:
            voxel["scans_hit"] += 1
            taught = explains(scenery.surface, voxel["x"], voxel["y"], voxel["z"])
            voxel["taught"] += (taught - voxel["taught"]) / min(voxel["scans_hit"], 8)
            height = voxel["top"] - ground.cells[i, j]["height"] - _ground_doubt(ground, i, j, distance)
            voxel["height"] = max(height, voxel["height"] - SETTLING_M)
        if distance < scenery.region.reach and voxel["scans_hit"] > 1:
            _look_under(voxels, n, view, above_ground)
        voxel["age"], voxel["unseen"] = voxel["age"] + 1, 0 if voxel["points"] else voxel["unseen"] + 1
        voxel["since_mover"] += 1
        if above_ground > LOW_PART_M and not _is_gone(voxels, n):
            voxels[count], count = voxel, count + 1
    return count


@leaf
def _erase(voxels: Records, trails: Floats) -> int:
    count = 0
    for n in range(len(voxels)):
        voxel, left_behind = voxels[n], False
        for k in range(len(trails) if voxel["unseen"] and voxel["since_mover"] < TRAIL_SCANS else 0):
            left_behind = left_behind or norm(voxel["x"] - trails[k, 0], voxel["y"] - trails[k, 1]) < trails[k, 2]
        if not left_behind:
            voxels[count], count = voxel, count + 1
    return count
