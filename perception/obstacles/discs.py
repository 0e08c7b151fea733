"""From obstacle columns and the edges of hazards to the discs that the planner keeps its margin from."""

import math

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.jit import kernel
from ..ground.footprints import gap_to_track
from ..ground.ground_map import GROUND_CELL_M, GroundMap, cell_of
from ..ground.hazards import RegionOfInterest, extra_margin, matters
from ..ground.survey import Footprint

TRACK_TOLERANCE_M = 0.06
PARTS_WITHIN_CELLS = 6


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
            done[i, j], reach = True, PARTS_WITHIN_CELLS
            beside[max(i - reach, 0) : i + reach + 1, max(j - reach, 0) : j + reach + 1] = True
    return beside
