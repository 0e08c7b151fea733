"""Keeping what moved during the teach out of the map, where it would make a new obstacle look old."""

from enum import IntEnum

import numpy as np
from scipy.spatial import KDTree

from ...core.arrays import Flags, Floats, Records
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from ..ground.ground_map import GroundMap, cell_of
from ..ground.submap import is_well_within_the_track
from ..obstacles.table import UNDERGROWTH_M
from ..rays import View, count_rays

REACH_M = 16.0
LOWEST_M, HIGHEST_M = 0.12, 3.0
ACROSS_M, UPRIGHT_M, DEEP_M = 0.06, 0.07, 0.3
LEAST_CLEAR, CLEAR_PER_HIT = 3, 0.25
LASTING_S = 0.9
"""A walker has passed through a voxel in less than this."""
AWAY_SCANS = 10
"""What is seen through for so many scans in a row has been moved. Leaves are not missed for as long."""
SAME_GROWTH_M = 0.9, 0.9, 0.45
"""How far in x, y and z the side of a growth that shows from behind may be from what showed from ahead."""
UNSEEN_AT_THE_START_M = 6.0
"""Undergrowth this near the start of a teach may be in the blind zone until the body has passed."""


class BodyPassage(IntEnum):
    """How a voxel fared when the body drove through its place."""

    NONE = 0
    PUSHED_THROUGH = 1
    MADE_WAY = 2
    """As a gate does that is opened for the robot."""
    CAME_AFTER = 3
    """As a gate does that is shut behind it, or someone who follows it."""


@leaf
def _height(voxels: Records, n: int, ground: GroundMap) -> float:
    """Zero if it is off the grid."""
    i, j = cell_of(ground, voxels[n]["x"], voxels[n]["y"])
    return float(voxels[n]["z"] - ground.cells[i, j]["height"]) if i >= 0 else 0.0


@leaf
def _stands(voxels: Records, n: int, ground: GroundMap) -> bool:
    return LOWEST_M < _height(voxels, n, ground) < HIGHEST_M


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


@leaf
def note_passage(voxels: Records, ground: GroundMap, roof: float, start: Floats, stamp: float) -> None:
    """After `look_through`. A repeat may push through whatever the map holds on the track, so the teach must have."""
    for n in range(len(voxels)):
        voxel, height = voxels[n], _height(voxels, n, ground)
        if voxel["first_hit"] == stamp:
            voxel["passage"] = BodyPassage.NONE.value
        if not (LOWEST_M < height < roof and is_well_within_the_track(ground, voxel["x"], voxel["y"])):
            continue
        if voxel["seen_through"] >= AWAY_SCANS:
            voxel["passage"] = BodyPassage.MADE_WAY.value
        elif voxel["passage"] == BodyPassage.NONE.value:
            hidden = (
                height < UNDERGROWTH_M and norm(voxel["x"] - start[0], voxel["y"] - start[1]) < UNSEEN_AT_THE_START_M
            )
            is_late = voxel["first_hit"] == stamp and not hidden
            voxel["passage"] = BodyPassage.CAME_AFTER.value if is_late else BodyPassage.PUSHED_THROUGH.value


def lasting(voxels: Records, mapped_for: float) -> Flags:
    """Which voxels hold scenery, after so many seconds of mapping."""
    kept, passage = _stayed(voxels, mapped_for), voxels["passage"]
    late = np.flatnonzero(passage == BodyPassage.CAME_AFTER)
    growth, others = (
        np.column_stack([each["x"], each["y"], each["z"]]) / SAME_GROWTH_M
        for each in (voxels[kept & (passage == BodyPassage.PUSHED_THROUGH)], voxels[late])
    )
    kept[late] &= KDTree(growth).query(others)[0] < 1
    return np.asarray(kept & (passage != BodyPassage.MADE_WAY))


@kernel
def _stayed(voxels: Records, mapped_for: float) -> Flags:
    kept = np.empty(len(voxels), np.bool_)
    for n in range(len(voxels)):
        voxel = voxels[n]
        fleeting = voxel["appeared"] and voxel["last_hit"] - voxel["first_hit"] < min(LASTING_S, mapped_for / 2)
        kept[n] = not fleeting and voxel["seen_through"] < LEAST_CLEAR + CLEAR_PER_HIT * voxel["scans_hit"]
    return kept
