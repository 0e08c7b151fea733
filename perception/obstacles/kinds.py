"""What is there? Each voxel's kind, from the rays that stop and pass in it and round it, now and in the teach."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Ints, Records, fields
from ...core.jit import kernel, leaf
from ..ground.ground_map import DENSE, OBJECT, POROUS, GroundLayer, GroundMap, cell_index, cell_of
from ..rays import View, count_rays, lies_on_a_line
from ..voxels import EMPTY, X_STEP, Y_STEP, claim, key_of, lookup, new_table
from .occupancy import DEEP_M, OCCUPANCY_CELL_M, REMEMBERED_RAYS, opacity
from .table import UNDERGROWTH_M, Kind, Thing

# Log odds for each ray, of a solid that stops 92% of them against thick grass that stops half.
FOR_A_STOP, FOR_A_PASS = math.log(0.92 / 0.5), math.log(0.08 / 0.5)
SOLID_ODDS, BULKY_ODDS = 7.0, 20.0
"""What makes a solid among undergrowth, and above it, where leaves are broader than blades."""
SOME_ODDS = 3.0
"""The most that one voxel counts against a solid, so that the blades round a rock cannot outvote it."""
LEAST_SCANS = 3
FLAKE_POINTS, FLAKE_SHARE = 2, 0.25
"""Flakes come in ones and twos, stop less than this share of the rays, and strike one voxel in less of the scans."""
CLEAR_AIR_RAYS = 33.0
"""Beneath what hangs, so many rays pass for each that stops."""
DENSE_OPACITY = 0.65
LASTING_SCANS = 8
"""What was hit over fewer was walking by, and says nothing of what grows there."""

# Sums over the voxels of a column. `low` ones could be undergrowth, and `high` ones could not.
SUMS = fields(
    low_odds="f4",
    high_odds="f4",
    top_odds="f4",
    stopped="f4",
    passed="f4",
    points="f4",
    points_over_grass="f4",
    taught="f4",
    weight="f4",
    hit="f4",
)


SUM_COUNT = len(SUMS.names or ())


class Columns(NamedTuple):
    of_voxel: Ints
    keys: Ints
    own: Records
    around: Records
    """Sums over each column and its eight neighbours."""


@leaf
def odds_of_solid(voxels: Records, n: int) -> float:
    return float(FOR_A_STOP * voxels[n]["stopped"] + FOR_A_PASS * voxels[n]["passed"])


@leaf
def odds_of_top(voxels: Records, n: int) -> float:
    """Seen from a low angle, the flat top of a log lets as many rays by as grass does, but none beneath itself."""
    return float(odds_of_solid(voxels, n) - FOR_A_PASS * voxels[n]["skimmed"])


@kernel
def columns_of(voxels: Records, least_height: float, grass_height: float) -> Columns:
    table, of_voxel, count = new_table(len(voxels)), np.empty(len(voxels), np.int64), 0
    keys, own = np.empty(len(voxels), np.int64), np.zeros(len(voxels), SUMS)
    for n in range(len(voxels)):
        voxel, key = voxels[n], key_of(voxels[n]["x"], voxels[n]["y"], 0.0, OCCUPANCY_CELL_M)
        of_voxel[n] = at = claim(table, key, count)
        keys[at], sums, count = key, own[at], count + (at == count)
        if 2 / 3 * least_height <= voxel["height"] < UNDERGROWTH_M:
            sums["top_odds"] += max(odds_of_top(voxels, n), -SOME_ODDS)
        if voxel["height"] < least_height:
            continue
        odds = max(odds_of_solid(voxels, n), -SOME_ODDS)
        sums["taught"] += voxel["taught"] * voxel["weight"]
        sums["weight"] += voxel["weight"]
        sums["hit"] += voxel["points"] > 0
        if voxel["height"] < UNDERGROWTH_M:
            sums["low_odds"] += odds
            sums["stopped"] += voxel["stopped"]
            sums["passed"] += voxel["passed"]
        else:
            sums["high_odds"] += odds
        sums["points"] += voxel["points"]
        sums["points_over_grass"] += voxel["points"] * (voxel["height"] >= grass_height)
    return Columns(of_voxel, keys[:count], own[:count], _pooled(table, keys[:count], own[:count]))


@kernel
def _pooled(table: Records, keys: Ints, own: Records) -> Records:
    around = np.zeros(len(own), SUMS)
    parts, totals = own.view(np.float32).reshape(-1, SUM_COUNT), around.view(np.float32).reshape(-1, SUM_COUNT)
    for at in range(len(own)):
        for step in range(9):
            other = lookup(table, keys[at] + (step // 3 - 1) * X_STEP + (step % 3 - 1) * Y_STEP)
            for field in range(SUM_COUNT if other != EMPTY else 0):
                totals[at, field] += parts[other, field]
    return around


@leaf
def _is_there(voxels: Records, n: int, points_around: float) -> bool:
    """More than snow or dust: hit in several scans, or by several rays at once. Once so, always so."""
    voxel, crowd = voxels[n], points_around > FLAKE_POINTS
    at_once = voxel["points"] > 0 and points_around > 2 * FLAKE_POINTS and opacity(voxels, n) >= FLAKE_SHARE
    again = voxel["scans_hit"] >= LEAST_SCANS and (crowd or voxel["scans_hit"] > FLAKE_SHARE * voxel["age"])
    voxel["confirmed"] = voxel["confirmed"] or at_once or (again and opacity(voxels, n) * CLEAR_AIR_RAYS >= 1)
    return bool(voxel["confirmed"])


@leaf
def thing_in(voxels: Records, n: int, columns: Columns, ground: GroundMap, grass_height: float) -> Thing:
    """Also notes in the voxel whether it is confirmed, and whether it is bulky."""
    voxel, at = voxels[n], columns.of_voxel[n]
    around, top = columns.around[at], float(voxel["height"])
    cell, low = ground.cells[cell_of(ground, voxel["x"], voxel["y"])], top < UNDERGROWTH_M
    thick = columns.own[at]["hit"] >= 3 or around["low_odds"] + around["high_odds"] > BULKY_ODDS
    voxel["bulky"] = voxel["bulky"] or (voxel["points"] > 0 and thick)
    # The grass beneath a snowflake must not vouch for it.
    there = _is_there(voxels, n, around["points_over_grass"] if top >= grass_height else around["points"])
    solid = (around["low_odds"] >= SOLID_ODDS if low else around["high_odds"] >= BULKY_ODDS) and opacity(
        voxels, n
    ) >= 0.5
    kind = Kind.GROUND if top <= 0 else Kind.SOLID if solid else Kind.VEGETATION if there else Kind.AIR
    # A solid where the teach's rays went through is new, though it lies on the taught grass.
    taught = around["taught"] > 0.5 * around["weight"] and not (solid and low and cell["cover"] == POROUS)
    hangs = voxel["passed_under"] >= CLEAR_AIR_RAYS * max(voxel["stopped_under"], 1.0)
    return Thing(kind, voxel["z"] - cell["height"], top, hangs, taught)


@leaf
def kind_in_one_scan(view: View, x: float, y: float, z: float) -> Kind:
    """Of a return: solid if it stops most of the rays round it, or is part of something long and straight."""
    rays = count_rays(view, x, y, z, OCCUPANCY_CELL_M, OCCUPANCY_CELL_M, DEEP_M)
    dense = rays.stopped >= DENSE_OPACITY * (rays.stopped + rays.passed)
    return Kind.SOLID if dense or lies_on_a_line(view, x, y, z) else Kind.VEGETATION


def note_cover(voxels: Records, least_height: float, layer: GroundLayer) -> None:
    """For a teach: fill in how the rays fared in what grows on each cell."""
    lasting = (voxels["age"] - voxels["unseen"] >= LASTING_SCANS) & (voxels["height"] >= least_height)
    _note_cover(voxels[lasting], least_height, layer)


@kernel
def _note_cover(voxels: Records, least_height: float, layer: GroundLayer) -> None:
    columns, cells = columns_of(voxels, least_height, math.inf), layer.cells
    for n in range(len(voxels)):
        i, j = cell_index(voxels[n]["x"]) - layer.i, cell_index(voxels[n]["y"]) - layer.j
        around = columns.around[columns.of_voxel[n]]
        rays = around["stopped"] + around["passed"]
        if 0 <= i < len(cells) and 0 <= j < len(cells) and 2 * rays >= REMEMBERED_RAYS:
            porous = around["stopped"] < DENSE_OPACITY * rays and around["low_odds"] < SOLID_ODDS
            cover = POROUS if porous else OBJECT if around["high_odds"] > 0 else DENSE
            cells[i, j]["cover"] = max(cells[i, j]["cover"], cover)
