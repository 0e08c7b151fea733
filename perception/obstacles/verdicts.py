"""From the rays counted in each voxel to the columns that are in the robot's way. docs/perception.md has the table."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Flags, Ints, Records, fields
from ...core.jit import kernel, leaf
from ..ground.ground_map import DENSE, OBJECT, POROUS, UNKNOWN, GroundLayer, GroundMap, cell_index, cell_of
from ..voxels import EMPTY, X_STEP, Y_STEP, claim, key_of, lookup, new_table
from .occupancy import OCCUPANCY_CELL_M, TALLEST_UNDERGROWTH_M, opacity

# Log odds for each ray, of a solid that stops 92% of them against thick grass that stops half.
FOR_A_STOP, FOR_A_PASS = math.log(0.92 / 0.5), math.log(0.08 / 0.5)
SOLID_ODDS, BULKY_ODDS = 7.0, 20.0
LEAST_ODDS = -3.0
"""For one voxel, so that the blades of grass round a rock cannot outvote it."""
LEAST_OPACITY, LEAST_SCANS = 0.03, 3
"""A 5 mm wire stops a twentieth of a voxel's rays. Heavy snow stops a five-hundredth, and seldom in one place twice."""
FLAKE_POINTS, FLAKE_SCAN_SHARE = 2, 0.25
"""Given time, flakes do strike one voxel again. But they come in ones and twos, and in fewer of the scans than this."""
AT_ONCE_POINTS, AT_ONCE_OPACITY = 5, 0.25
CLEAR_AIR_RAYS, CLEAR_AIR_SHARE = 30.0, 0.02
PART_ODDS, PART_REACH = 3.0, 12
"""What is this solid is part of the obstacle that it touches, however low, for up to so many cells."""
LOWEST_TOP = 2 / 3
"""Of the least height. From there up, a voxel counts for or against a flat top."""
JOINED, NO_PART, LOW_PART, TOP = range(-1, 3)
BRUSHED_CELLS, BRUSHED_M = 3, 0.7
TAUGHT_GRASS_M = 0.15
"""Off the track, grass that the teach saw too may be this much taller. Beyond that it is a bush."""
DENSE_OPACITY, DENSE_RAYS = 0.65, 20.0
LASTING_SCANS = 8
"""What was hit over fewer was walking by, and must not pass for undergrowth."""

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
COLUMN = fields(
    x="f8",
    y="f8",
    low="f8",  # of what this scan hit; infinite if nothing
    high="f8",
    weight="f4",
    key="i8",
    new="?",  # the teach did not see it
    steps="i4",  # from the nearest column that is an obstacle by itself; -1 if there is none
)


class Rules(NamedTuple):
    least_height: float
    grass_height: float
    taught_roof: float
    """The height of the body that drove the route."""


class Columns(NamedTuple):
    table: Records
    of_voxel: Ints
    columns: Records
    own: Records
    around: Records
    """Sums over each column and its eight neighbours."""


@leaf
def _odds(voxels: Records, n: int) -> float:
    return float(FOR_A_STOP * voxels[n]["stopped"] + FOR_A_PASS * voxels[n]["passed"])


@leaf
def _top_odds(voxels: Records, n: int) -> float:
    """Seen from a low angle, the flat top of a log lets as many rays by as grass does, but none beneath itself."""
    return float(_odds(voxels, n) - FOR_A_PASS * voxels[n]["skimmed"])


@kernel
def _columns(voxels: Records, least_height: float, grass_height: float) -> Columns:
    table, of_voxel, count = new_table(len(voxels)), np.empty(len(voxels), np.int64), 0
    columns, own = np.zeros(len(voxels), COLUMN), np.zeros(len(voxels), SUMS)
    for n in range(len(voxels)):
        voxel = voxels[n]
        key = key_of(voxel["x"], voxel["y"], 0.0, OCCUPANCY_CELL_M)
        of_voxel[n] = at = claim(table, key, count)
        count += at == count
        columns[at]["key"], columns[at]["steps"] = key, -1
        columns[at]["low"], columns[at]["high"] = math.inf, -math.inf
        if LOWEST_TOP * least_height <= voxel["height"] < TALLEST_UNDERGROWTH_M:
            own[at]["top_odds"] += max(_top_odds(voxels, n), LEAST_ODDS)
        if voxel["height"] < least_height:
            continue
        sums, odds = own[at], max(_odds(voxels, n), LEAST_ODDS)
        sums["taught"] += voxel["taught"] * voxel["weight"]
        sums["weight"] += voxel["weight"]
        sums["hit"] += voxel["points"] > 0
        if voxel["height"] < TALLEST_UNDERGROWTH_M:
            sums["low_odds"] += odds
            sums["stopped"] += voxel["stopped"]
            sums["passed"] += voxel["passed"]
        else:
            sums["high_odds"] += odds
        sums["points"] += voxel["points"]
        sums["points_over_grass"] += voxel["points"] * (voxel["height"] >= grass_height)
    return Columns(table, of_voxel, columns[:count], own[:count], _pooled(table, columns[:count], own[:count]))


@kernel
def _pooled(table: Records, columns: Records, own: Records) -> Records:
    around = np.zeros(len(own), SUMS)
    for at in range(len(own)):
        total = around[at]
        for step in range(9 if own[at]["weight"] or own[at]["top_odds"] > 0 else 0):
            other = lookup(table, columns[at]["key"] + (step // 3 - 1) * X_STEP + (step % 3 - 1) * Y_STEP)
            if other != EMPTY:
                total["low_odds"] += own[other]["low_odds"]
                total["high_odds"] += own[other]["high_odds"]
                total["top_odds"] += own[other]["top_odds"]
                total["stopped"] += own[other]["stopped"]
                total["passed"] += own[other]["passed"]
                total["points"] += own[other]["points"]
                total["points_over_grass"] += own[other]["points_over_grass"]
                total["taught"] += own[other]["taught"]
                total["weight"] += own[other]["weight"]
    return around


@leaf
def _is_there(voxels: Records, n: int, points_around: float) -> bool:
    """More than snow or dust: hit in several scans, or by several rays at once."""
    voxel, share = voxels[n], opacity(voxels, n)
    at_once = voxel["points"] > 0 and points_around >= AT_ONCE_POINTS and share >= AT_ONCE_OPACITY
    no_flake = points_around > FLAKE_POINTS or voxel["scans_hit"] > FLAKE_SCAN_SHARE * voxel["age"]
    again = voxel["scans_hit"] >= LEAST_SCANS and share >= LEAST_OPACITY and no_flake
    voxel["confirmed"] = voxel["confirmed"] or at_once or again
    return bool(voxel["confirmed"])


@leaf
def _is_suspended(voxels: Records, n: int) -> bool:
    voxel = voxels[n]
    clear = voxel["stopped_under"] <= CLEAR_AIR_SHARE * voxel["passed_under"]
    return bool(clear and voxel["passed_under"] >= CLEAR_AIR_RAYS)


@kernel
def _brushed(voxels: Records, ground: GroundMap, rules: Rules) -> Flags:
    """The cells round foliage that the teach pushed through. Or the way would be no wider than the body."""
    brushed = np.zeros(ground.cells.shape, np.bool_)
    for n in range(len(voxels)):
        voxel, (i, j) = voxels[n], cell_of(ground, voxels[n]["x"], voxels[n]["y"])
        in_reach = rules.grass_height + TAUGHT_GRASS_M < voxel["height"] < rules.taught_roof
        if in_reach and voxel["confirmed"] and voxel["taught"] > 0.5 and ground.cells[i, j]["driven"]:
            reach = BRUSHED_CELLS
            brushed[max(i - reach, 0) : i + reach + 1, max(j - reach, 0) : j + reach + 1] = True
    return brushed


@leaf
def _verdict(
    voxels: Records, n: int, found: Columns, ground: GroundMap, brushed: Flags, rules: Rules
) -> tuple[bool, bool]:
    """Whether a voxel is in the way, and whether it is new since the teach."""
    voxel, around = voxels[n], found.around[found.of_voxel[n]]
    i, j = cell_of(ground, voxel["x"], voxel["y"])
    cell, height, taught = ground.cells[i, j], voxel["height"], around["taught"] > 0.5 * around["weight"]
    # The grass beneath a snowflake must not vouch for it.
    company = around["points_over_grass"] if height >= rules.grass_height else around["points"]
    low, there = height < TALLEST_UNDERGROWTH_M, _is_there(voxels, n, company)
    odds = around["low_odds"] if low else around["high_odds"]
    solid = odds >= (SOLID_ODDS if low else BULKY_ODDS) and opacity(voxels, n) >= 0.5
    if solid and low and cell["cover"] == POROUS:  # where the teach's rays went through, as when a rock lies in grass
        return True, True
    passed_under = voxel["z"] - cell["height"] > rules.taught_roof - OCCUPANCY_CELL_M / 2
    overhangs = passed_under and cell["lane_gap"] < BRUSHED_M
    if taught and (cell["driven"] or ((brushed[i, j] or overhangs) and not solid)):
        pushed_through = not solid or (low and cell["cover"] == DENSE)
        return not (passed_under or pushed_through), True
    grass = height < rules.grass_height + TAUGHT_GRASS_M * taught and not _is_suspended(voxels, n)
    return solid or (there and not grass), not taught


@leaf
def _add_to_column(voxels: Records, n: int, columns: Records, at: int) -> None:
    voxel, column = voxels[n], columns[at]
    column["weight"] += voxel["weight"]
    share = float(voxel["weight"]) / float(column["weight"])
    column["x"] += share * (voxel["x"] - column["x"])
    column["y"] += share * (voxel["y"] - column["y"])
    if voxel["points"]:
        column["low"], column["high"] = min(column["low"], voxel["z"]), max(column["high"], voxel["z"])


@leaf
def _part(voxels: Records, n: int, found: Columns, ground: GroundMap, rules: Rules, new: bool) -> int:
    """What a voxel that is no obstacle by itself would be to a new one that it touched."""
    voxel = voxels[n]
    flat = _top_odds(voxels, n) > 0 and found.around[found.of_voxel[n]]["top_odds"] >= SOLID_ODDS
    if not (flat or _odds(voxels, n) >= PART_ODDS):
        return NO_PART
    i, j = cell_of(ground, voxel["x"], voxel["y"])
    if ground.cells[i, j]["cover"] == DENSE or not (voxel["height"] < rules.grass_height or new):
        return NO_PART
    return TOP if flat and voxel["height"] >= rules.least_height else LOW_PART


@kernel
def _join_parts(found: Columns, parts: Ints) -> None:
    """Spread from each new obstacle to the parts that touch it, and mark them as joined.

    A top counts as the obstacle itself, however long. Low parts, such as the legs of someone lying down, count steps.
    """
    columns = found.columns
    queue, done = [at for at in range(len(columns)) if columns[at]["steps"] == 0 and columns[at]["new"]], 0
    while done < len(queue):
        at, done = queue[done], done + 1
        for step in range(25 if columns[at]["steps"] < PART_REACH else 0):
            di, dj = step // 5 - 2, step % 5 - 2
            other = lookup(found.table, columns[at]["key"] + di * X_STEP + dj * Y_STEP)
            if other != EMPTY and parts[other] > NO_PART and columns[other]["steps"] < 0:
                steps = 0 if parts[other] == TOP else columns[at]["steps"] + max(abs(di), abs(dj))
                columns[other]["steps"], columns[other]["new"], parts[other] = steps, True, JOINED
                queue.append(other)


@kernel
def obstacle_columns(voxels: Records, ground: GroundMap, rules: Rules) -> Records:
    """Rows of `COLUMN`."""
    found = _columns(voxels, rules.least_height, rules.grass_height)
    columns, is_part = found.columns, np.zeros(len(voxels), np.bool_)
    brushed = _brushed(voxels, ground, rules)
    parts = np.zeros(len(columns), np.int64)
    for n in range(len(voxels)):
        voxel, at = voxels[n], found.of_voxel[n]
        thick = found.own[at]["hit"] >= 3 or found.around[at]["low_odds"] + found.around[at]["high_odds"] > BULKY_ODDS
        voxel["bulky"] = voxel["bulky"] or (voxel["points"] > 0 and thick)
        in_the_way, new = (
            _verdict(voxels, n, found, ground, brushed, rules)
            if voxel["height"] >= rules.least_height
            else (False, False)
        )
        if in_the_way:
            columns[at]["steps"], columns[at]["new"] = 0, columns[at]["new"] or new
            _add_to_column(voxels, n, columns, at)
        else:
            part = _part(voxels, n, found, ground, rules, new)
            is_part[n], parts[at] = part != NO_PART, max(parts[at], part)
    _join_parts(found, parts)
    for n in range(len(voxels)):
        if is_part[n] and parts[found.of_voxel[n]] == JOINED:
            _add_to_column(voxels, n, columns, found.of_voxel[n])
    return columns[np.array([column["steps"] >= 0 for column in columns], np.bool_)]


@kernel
def note_cover(voxels: Records, least_height: float, layer: GroundLayer) -> None:
    """For a teach: fill in how the rays fared in what grows on each cell."""
    found, cells = _columns(voxels, least_height, math.inf), layer.cells
    fleeting = np.zeros(cells.shape, np.bool_)  # solid, but perhaps only passing by: neither porous nor undergrowth
    for n in range(len(voxels)):
        i, j = cell_index(voxels[n]["x"]) - layer.i, cell_index(voxels[n]["y"]) - layer.j
        around = found.around[found.of_voxel[n]]
        rays = around["stopped"] + around["passed"]
        if not (0 < i < len(cells) - 1 and 0 < j < len(cells) - 1) or rays < DENSE_RAYS:
            continue
        if around["stopped"] < DENSE_OPACITY * rays and around["low_odds"] < SOLID_ODDS:
            cells[i, j]["cover"] = max(cells[i, j]["cover"], POROUS)
        elif around["high_odds"] > 0:
            cells[i, j]["cover"] = OBJECT
        elif voxels[n]["age"] - voxels[n]["unseen"] >= LASTING_SCANS:
            cells[i, j]["cover"] = max(cells[i, j]["cover"], DENSE)
        else:
            fleeting[i - 1 : i + 2, j - 1 : j + 2] = True
    for i in range(len(cells)):
        for j in range(len(cells)):
            if fleeting[i, j] and cells[i, j]["cover"] == POROUS:
                cells[i, j]["cover"] = UNKNOWN
