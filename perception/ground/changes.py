"""Ground that has changed since the teach is judged as it is now: fresh gravel, packed snow, a heap that has gone.

A change counts as ground only if it is firm and broad. Grass is not firm, and a pallet or a log is not broad, so both
are left standing on the taught ground.
"""

import math

import numpy as np
from scipy import ndimage

from ...core.arrays import Flags, Floats, Ints, Records, fields
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from ..rays import View, count_rays
from ..settings import PerceptionSettings
from .footprints import swept
from .ground_map import (
    DENSE_POINTS,
    GROUND_CELL_M,
    MEASURED,
    PITCH_ERROR,
    SPAN,
    GroundLayer,
    GroundMap,
    cell_index,
    cell_of,
)
from .hazards import DRIVABLE, DROP, UNSEEN
from .lowest_returns import FURTHER_M
from .survey import WINDOW, Footprint, lay_ground

FIRM = fields(i="i4", j="i4", low="f4", distance="f4", known="?")
GRAZING = 0.03
"""The share of its range by which a ring may waver on firm ground, for bumps and short grass."""


class ChangedGround:
    def __init__(self, settings: PerceptionSettings) -> None:
        self._settings, self._cells = settings, np.zeros((SPAN, SPAN), FIRM)
        self._tolerance = settings.least_height / 2

    def add(self, taught: GroundMap, points: Floats, heights: Floats, ignored: Flags, view: View) -> None:
        _add(self._cells, taught, points, heights, ignored, view, self._tolerance)

    def applied(self, taught: GroundMap, here: Footprint, lane_reach: float) -> GroundMap:
        """The taught ground itself, unless something has changed within `lane_reach` of the route."""
        now = _lowest_firm(self._cells, taught, lane_reach)
        changed = _changed(taught, now, self._tolerance)
        if np.count_nonzero(changed) < WINDOW**2 / 2:
            return taught
        # Ground beyond what has been seen goes on changing for as far as the robot comes before the next survey.
        part = tuple(slice(max(at.min() - 4 * WINDOW, 0), at.max() + 4 * WINDOW) for at in np.nonzero(changed))
        ground = taught._replace(cells=taught.cells.copy())
        under_body = np.isfinite(swept(GroundLayer(taught.i, taught.j, np.empty(now.shape, MEASURED)), *here)[0])
        ground.cells[part] = self._resurveyed(
            taught.cells[part], now[part], changed[part], under_body[part], taught.tilt
        )
        return ground

    def _resurveyed(
        self, then: Records, now: Floats, changed: Flags, under_body: Flags, tilt: tuple[float, float]
    ) -> Records:
        """The teach vouches for no ground that has moved, but the wheels that stand on it do."""
        cells, rise, near = then.copy(), now - then["height"], ndimage.maximum_filter(changed, WINDOW)
        known = changed | (np.abs(rise) <= self._tolerance)
        # What has not been seen in this drive is taken to have changed like the nearest that has.
        least = ndimage.minimum_filter(np.where(known, np.abs(rise) * near, np.inf), WINDOW)
        nearest = tuple(ndimage.distance_transform_edt(~known, return_distances=False, return_indices=True))
        risen = np.where(known, rise * near, np.copysign(least, rise)[nearest])
        cells["low"], cells["open"] = np.where(known & near, now, then["low"] + risen), then["open"] & ~changed
        cells["risen"] = risen * (np.abs(risen) > self._tolerance)
        as_taught = (cells["risen"] == 0) & (then["terrain"] == DRIVABLE)
        seeds = np.where(as_taught | under_body, then["height"] + risen, math.nan).astype(float)
        lay_ground(cells, seeds, under_body | (as_taught & then["driven"]), tilt, self._settings)
        # A hazard is never made of a guess.
        guessed = ~ndimage.minimum_filter(ndimage.maximum_filter(np.isfinite(now), 3), WINDOW)
        cells["terrain"] = np.where(guessed & (cells["terrain"] != DRIVABLE), then["terrain"], cells["terrain"])
        return np.asarray(np.where(ndimage.maximum_filter(risen != 0, WINDOW), cells, then))


@leaf
def _is_firm(view: View, x: float, y: float, z: float) -> bool:
    """Its ring is smooth, as it is not in grass, and no ray stops above it, as they do on a wall."""
    distance = norm(x - view.origin[0], y - view.origin[1])
    ring = count_rays(
        view, x, y, z, 1.5 * GROUND_CELL_M, PITCH_ERROR * distance, GROUND_CELL_M / 2 + GRAZING * distance
    )
    if ring.passed or ring.hidden or not ring.stopped:
        return False
    above = count_rays(view, x, y, z + GROUND_CELL_M, GROUND_CELL_M, 0.6 * GROUND_CELL_M, GROUND_CELL_M)
    return above.hidden + above.stopped == 0


@leaf
def _add(
    cells: Records, taught: GroundMap, points: Floats, heights: Floats, ignored: Flags, view: View, tolerance: float
) -> None:
    for n in range(0, len(points), 1 + len(points) // DENSE_POINTS):
        if not heights[n] < 1.0 or ignored[n]:
            continue
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        i, j = cell_index(x), cell_index(y)
        cell = cells[i % SPAN, j % SPAN]
        distance = norm(x - view.origin[0], y - view.origin[1])
        known = cell["known"] and cell["i"] == i and cell["j"] == j
        # An error in pitch sinks distant ground, so a much nearer view prevails. Among like views, the lowest does.
        further = distance - cell["distance"]
        if known and (further > FURTHER_M or (further > -FURTHER_M and cell["low"] <= z)):
            continue
        if abs(z - taught.cells[cell_of(taught, x, y)]["height"]) <= tolerance or _is_firm(view, x, y, z):
            cell["i"], cell["j"], cell["low"], cell["distance"], cell["known"] = i, j, z, distance, True


@kernel
def _lowest_firm(cells: Records, taught: GroundMap, lane_reach: float) -> Floats:
    """For each cell of the taught grid near the route; NaN if this drive has had no firm return from it."""
    lows = np.full(taught.cells.shape, math.nan, np.float32)
    for row in range(len(lows)):
        for column in range(len(lows)):
            i, j = taught.i + row, taught.j + column
            if taught.cells[row, column]["lane_gap"] < lane_reach:
                cell = cells[i % SPAN, j % SPAN]
                lows[row, column] = cell["low"] if cell["known"] and cell["i"] == i and cell["j"] == j else math.nan
    return lows


@leaf
def _way_moved(taught: GroundMap, now: Floats, i: int, j: int, tolerance: float) -> int:
    """1 for up and -1 for down. Where the teach saw a drop, its height is that of the rim, so reaching that is up."""
    cell = taught.cells[i, j]
    rise = now[i, j] - cell["height"]
    if cell["terrain"] == DROP:
        return int(now[i, j] - cell["low"] > 2 * tolerance if math.isfinite(cell["low"]) else rise > -tolerance)
    tolerance += cell["doubt"] * (cell["terrain"] == DRIVABLE)
    return 0 if cell["terrain"] == UNSEEN else int(rise > tolerance) - int(rise < -tolerance)


@leaf
def _is_broad(ways: Ints, i: int, j: int) -> bool:
    """Most of the squares of four cells within a metre have moved the same way. Rings leave gaps of a cell."""
    squares = 0
    for a in range(i - WINDOW, i + WINDOW, 2):
        for b in range(j - WINDOW, j + WINDOW, 2):
            squares += ways[i, j] in (ways[a, b], ways[a + 1, b], ways[a, b + 1], ways[a + 1, b + 1])
    return 2 * squares > WINDOW**2


@leaf
def _is_levelled(taught: GroundMap, now: Floats, i: int, j: int, tolerance: float) -> bool:
    """The teach saw a heap or a pit close by, and now all round is level."""
    level = hazards = 0
    for a in range(i - WINDOW // 2, i + WINDOW // 2 + 1):
        for b in range(j - WINDOW // 2, j + WINDOW // 2 + 1):
            level += abs(now[a, b] - now[i, j]) < tolerance
            hazards += taught.cells[a, b]["terrain"] not in (DRIVABLE, UNSEEN)
    return hazards > 0 and level > 0.8 * WINDOW**2


@kernel
def _changed(taught: GroundMap, now: Floats, tolerance: float) -> Flags:
    size = len(now)
    ways, changed = np.zeros((size, size), np.int8), np.zeros((size, size), np.bool_)
    inner = range(WINDOW, size - WINDOW)
    moved = [(i, j) for i in inner for j in inner if math.isfinite(now[i, j])]
    for i, j in moved:
        ways[i, j] = _way_moved(taught, now, i, j, tolerance)
    for i, j in moved:
        if ways[i, j] and _is_broad(ways, i, j):  # and so is its fringe
            for a in range(i - WINDOW, i + WINDOW + 1):
                for b in range(j - WINDOW, j + WINDOW + 1):
                    changed[a, b] |= ways[a, b] == ways[i, j]
        elif ways[i, j]:
            changed[i, j] |= _is_levelled(taught, now, i, j, tolerance)
    return changed
