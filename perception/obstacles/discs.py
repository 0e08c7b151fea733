"""From obstacle columns and the edges of hazards to the discs that the planner keeps its margin from."""

import math

import numpy as np

from ...core.arrays import Flags, Floats, Ints, Records
from ...core.jit import kernel
from ...core.messages import Terrain
from ..ground.footprints import gap_to_track
from ..ground.ground_map import GROUND_CELL_M, GroundMap, cell_of
from ..ground.hazards import RegionOfInterest, extra_margin, matters
from ..ground.survey import Footprint
from ..tracking.clusters import gaps_to
from ..tracking.tracker import Tracked
from .columns import PART_STEPS
from .located import Located
from .occupancy import Scenery

COLUMN_RADIUS_M = 0.01
"""A column lies at the mean of its points, which is about this far inside a curved surface."""
OUTLYING_STEPS, TAPER_M = 3, 0.14
"""A low part this many cells from the rest gets this radius: it tapers off below what can be told from the ground."""
LIP_M = 0.3
"""The radius for a cell on the edge of a drop: the lip can lie a cell nearer, and gives way under a tyre."""
TRACK_TOLERANCE_M = 0.06


def discs_of(columns: Records) -> Floats:
    radii = np.where(columns["steps"] < OUTLYING_STEPS, COLUMN_RADIUS_M, TAPER_M)
    return np.column_stack([columns["x"], columns["y"], radii])


def keep_clear_of(
    columns: Records,
    edges: Records,
    located: Located,
    movers: Tracked,
    scenery: Scenery,
    lane: Footprint,
    margin: float,
) -> tuple[Floats, Ints, int]:
    """Discs, the new ones first; the cause of each; and how many are new."""
    solids = discs_of(columns)
    stopped_for = _not_yet_mapped(located.stopped_for, solids, movers)
    objected = np.column_stack([stopped_for[:, :2], np.full(len(stopped_for), COLUMN_RADIUS_M)])
    radii = np.where(edges["terrain"] == Terrain.DROP, LIP_M, GROUND_CELL_M / 2)
    discs = np.concatenate([solids, objected, np.column_stack([edges["x"], edges["y"], radii])])
    new = np.concatenate([columns["new"], stopped_for[:, 2] > 0, edges["new"]])
    causes = np.concatenate([np.full(len(solids) + len(objected), Terrain.SOLID, np.uint8), edges["terrain"]])
    standing = new & (causes == Terrain.SOLID)  # the teach passed the rest with the same overhang
    discs[standing] = overhung(discs[standing], located)
    near = size_discs(discs, new, scenery.ground, lane, scenery.region, margin)
    order = np.concatenate([np.flatnonzero(near & new), np.flatnonzero(near & ~new)])
    return discs[order], causes[order], int(np.count_nonzero(near & new))


def overhung(discs: Floats, located: Located) -> Floats:
    """Grown toward the robot's other side by as much as something fixed to it sticks out."""
    if not any(over := located.overhang):
        return discs
    shift = located.transform[:2, :2] @ [over.behind - over.ahead, over.right - over.left] / 2
    return np.asarray(discs + np.r_[shift, math.hypot(over.ahead + over.behind, over.left + over.right) / 2])


def _not_yet_mapped(places: Floats, discs: Floats, movers: Tracked) -> Floats:
    if not len(places):
        return places
    return places[gaps_to(places, np.vstack([discs, movers.trails, movers.halted])) > TRACK_TOLERANCE_M]


@kernel
def size_discs(
    discs: Floats, new: Flags, ground: GroundMap, lane: Footprint, region: RegionOfInterest, margin: float
) -> Flags:
    """Adjust rows of `[x, y, radius]`, and which of them count as new. Returns which of them matter.

    The teach drove past what it saw, so that is shrunk until the route itself is open, even to a negative radius.
    """
    near = np.zeros(len(discs), np.bool_)
    for n in range(len(discs)):
        x, y = discs[n, 0], discs[n, 1]
        i, j = cell_of(ground, x, y)
        near[n] = i >= 0 and matters(ground, region, i, j)
        extra = extra_margin(ground, x, y)
        if new[n] and extra > 0:  # the robot slips and leans downhill, so only a pass above the disc needs more room
            uphill, extra = ground.cells[i, j]["uphill"], extra / 2
            discs[n, 0], discs[n, 1] = x + extra * math.cos(uphill), y + extra * math.sin(uphill)
        discs[n, 2] += extra
        reach = margin + discs[n, 2] + TRACK_TOLERANCE_M
        if near[n] and not new[n] and ground.cells[i, j]["lane_gap"] < reach + 2 * GROUND_CELL_M:
            gap = gap_to_track(lane.track, lane.body, x, y, reach)
            new[n] = gap <= 0  # this body does not fit past it, whatever the teach's did
            if gap > 0:
                discs[n, 2] = min(discs[n, 2], gap - margin - min(TRACK_TOLERANCE_M, gap / 2))
    return near


@kernel
def cells_beside(ground: GroundMap, discs: Floats) -> Flags:
    """The ground cells near enough to these discs to hold a low part of the same obstacle."""
    size = len(ground.cells)
    beside, done = np.zeros((size, size), np.bool_), np.zeros((size, size), np.bool_)
    for n in range(len(discs)):
        i, j = cell_of(ground, discs[n, 0], discs[n, 1])
        if i >= 0 and not done[i, j]:
            done[i, j], reach = True, PART_STEPS // 2
            beside[max(i - reach, 0) : i + reach + 1, max(j - reach, 0) : j + reach + 1] = True
    return beside
