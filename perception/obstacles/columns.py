"""From voxels to the upright columns that the body must keep clear of, each with the low parts that belong to it."""

import math

import numpy as np

from ...core.arrays import Flags, Ints, Records, fields
from ...core.jit import kernel, leaf
from ..ground.ground_map import DENSE, GroundMap, cell_of
from ..voxels import EMPTY, X_STEP, Y_STEP, Z_STEP, claim, lookup, new_table
from .kinds import SOLID_ODDS, SOME_ODDS, Columns, columns_of, odds_of_solid, odds_of_top, thing_in
from .table import UNDERGROWTH_M, Clearance, Kind, PresentBody, clearance_from, taught_body_at

PART_STEPS = 12
"""The most cells for which a low part is followed from what it belongs to."""
APART = 1 << 20
COLUMN = fields(
    x="f8",
    y="f8",
    low="f8",  # of what this scan hit; infinite if nothing
    high="f8",
    height="f8",  # of the mean of its points, above the ground
    weight="f4",
    key="i8",
    new="?",  # it gets the whole margin
    solid="?",
    steps="i4",  # from the nearest voxel that is in the way by itself
)


@kernel
def obstacle_columns(voxels: Records, ground: GroundMap, taught_roof: float, body: PresentBody) -> Records:
    """Rows of `COLUMN`."""
    columns = columns_of(voxels, body.least_height, body.grass_height)
    steps, new, solid = np.full(len(voxels), APART), np.zeros(len(voxels), np.bool_), np.zeros(len(voxels), np.bool_)
    heights = np.empty(len(voxels))
    for n in range(len(voxels)):
        thing = thing_in(voxels, n, columns, ground, body.grass_height)
        taught = taught_body_at(ground, taught_roof, voxels[n]["x"], voxels[n]["y"], voxels[n]["z"])
        clearance = clearance_from(thing, taught, body)
        solid[n], heights[n] = thing.kind == Kind.SOLID, thing.bottom
        if clearance != Clearance.NONE:
            steps[n], new[n] = 0, clearance == Clearance.MARGIN
    _follow_parts(voxels, columns, ground, body.least_height, steps, new)
    found = np.zeros(len(columns.keys), COLUMN)
    for at in range(len(found)):
        found[at]["key"], found[at]["steps"], found[at]["low"], found[at]["high"] = (
            columns.keys[at],
            APART,
            math.inf,
            -math.inf,
        )
    for n in range(len(voxels)):
        found[columns.of_voxel[n]]["steps"] = min(found[columns.of_voxel[n]]["steps"], steps[n])
    for n in range(len(voxels)):
        if steps[n] == found[columns.of_voxel[n]]["steps"] != APART:
            _add_to_column(voxels, n, found, columns.of_voxel[n], heights[n])
            column = found[columns.of_voxel[n]]
            column["new"], column["solid"] = column["new"] or new[n], column["solid"] or solid[n]
    return found[np.array([column["steps"] != APART for column in found], np.bool_)]


@leaf
def _add_to_column(voxels: Records, n: int, found: Records, at: int, height: float) -> None:
    voxel, column = voxels[n], found[at]
    column["weight"] += voxel["weight"]
    share = float(voxel["weight"]) / float(column["weight"])
    column["x"] += share * (voxel["x"] - column["x"])
    column["y"] += share * (voxel["y"] - column["y"])
    column["height"] += share * (height - column["height"])
    if voxel["points"]:
        column["low"], column["high"] = min(column["low"], voxel["z"]), max(column["high"], voxel["z"])


@kernel
def _follow_parts(
    voxels: Records, columns: Columns, ground: GroundMap, least_height: float, steps: Ints, new: Flags
) -> None:
    """Spread from what is new and in the way to the low voxels that touch it, and count their steps.

    A solid goes on through what is solid, such as the legs of someone lying down; its flat top counts no steps.
    """
    table, queue, done = new_table(len(voxels)), [0][:0], 0
    for n in range(len(voxels)):
        if voxels[n]["height"] < UNDERGROWTH_M and steps[n] == APART:
            claim(table, voxels[n]["key"], n)
        elif voxels[n]["height"] < UNDERGROWTH_M and new[n]:
            queue.append(n)
    while done < len(queue):
        at, done = queue[done], done + 1
        for around in range(75 if steps[at] < PART_STEPS else 0):
            di, dj, dk = around // 15 - 2, around // 3 % 5 - 2, around % 3 - 1
            n = lookup(table, voxels[at]["key"] + di * X_STEP + dj * Y_STEP + dk * Z_STEP)
            if n == EMPTY or steps[n] != APART:
                continue
            flat = odds_of_top(voxels, n) > 0 and columns.around[columns.of_voxel[n]]["top_odds"] >= SOLID_ODDS
            firm = flat or odds_of_solid(voxels, n) >= SOME_ODDS
            if firm and ground.cells[cell_of(ground, voxels[n]["x"], voxels[n]["y"])]["cover"] != DENSE:
                top = flat and voxels[n]["height"] >= least_height
                steps[n], new[n] = 0 if top else steps[at] + max(abs(di), abs(dj)), True
                queue.append(n)
