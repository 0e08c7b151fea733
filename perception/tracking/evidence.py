"""Which cells show motion: they stand where rays went through before, or rays now go through where they stood.

The visible part of a still object can slide along it as the robot drives, but it never does either of those. Each
cell is judged alone, so size does not matter and a walker stays apart from the wall that they brush.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...core.arrays import Flags, Floats, Ints, Records
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from ..rays import RayCount, View, count_rays
from ..voxels import EMPTY, X_STEP, Y_STEP, claim, key_of, lookup, new_table

X, Y, RADIUS, LOW, HIGH = range(5)
"""The columns of a table of cells."""

LAGS_S = (0.3, 1.0, 2.5)
"""A scan is compared with the last and with those this old. In the longest, 0.1 m/s clears `DEEP_M` with ease."""
KEPT_EVERY_S = 0.25
FAMILIAR_S = 1.2
"""A place that something still held this long ago is no news: it is a wall out of shadow, or a branch swaying back."""
LEAP_M, STEP_M = 2.0, 0.5
"""How far from where it was something is looked for: since the last scan, and since an older one."""
ACROSS_M, DEEP_M = 0.12, 0.15
"""Rays must pass a place by this much on each side and end this far beyond: a cell, plus the error of localization."""
UPPER_M = 0.3
LEAST_UPRIGHT_M = 0.1
"""One ring of the LiDAR slides along a rail or a flat top as the robot drives, but it has no height."""
STRAY_SHARE = 0.1
"""Of the rays through empty space, at most so many stop in dust or grass."""


class Frame(NamedTuple):
    stamp: float
    cells: Floats
    places: Records
    """A hash table from place to cell."""
    spacing: float
    """Cells nearer than this are in the same place."""
    view: View | None
    """None if the cells are whole outlines, in which case a place is free if it has none."""
    moving: Flags
    """Filled in by the tracker."""
    entered: Flags
    """Those of the moving cells whose place was seen free, and has been taken ever since."""


class Signs(NamedTuple):
    """A flag for each cell."""

    moved: Flags
    entered: Flags
    novel: Flags
    """In a place that no earlier scan had anything still in."""
    familiar: Flags


def frame_of(stamp: float, cells: Floats, spacing: float, view: View | None) -> Frame:
    return Frame(stamp, cells, _places(cells, spacing), spacing, view, *np.zeros((2, len(cells)), bool))


def cells_at(frame: Frame, cells: Floats) -> Ints:
    """For each of `cells`, the frame's cell in the same place, or `EMPTY`."""
    return _same_place(frame.cells, frame.places, frame.spacing, cells)


@kernel
def in_view(view: View, cells: Floats, slack: float) -> Flags:
    """Whether any ray came to within `slack` of each cell: false in the blind zone, and in the shadow of something."""
    seen = np.empty(len(cells), np.bool_)
    for i in range(len(cells)):
        rays = count_rays(view, cells[i, X], cells[i, Y], cells[i, HIGH] - UPPER_M, ACROSS_M / 2, UPPER_M * 0.7, slack)
        seen[i] = rays.passed + rays.stopped > 0
    return seen


class Evidence:
    def __init__(self) -> None:
        self._frames: deque[Frame] = deque()

    def weigh(self, now: Frame) -> Signs:
        """Compare a scan with earlier ones, and keep it."""
        frames = self._frames
        while frames and now.stamp - frames[0].stamp > LAGS_S[-1] + 2 * KEPT_EVERY_S:
            frames.popleft()
        moved, entered, known, familiar = np.zeros((4, len(now.cells)), bool)
        for then in self._to_compare(now.stamp):
            before = cells_at(then, now.cells)
            fresh = before == EMPTY
            known[~fresh] |= ~then.moving[before[~fresh]]
            entered[~fresh] |= then.entered[before[~fresh]] & (then is frames[-1])
            if fresh.any():
                arrived, followed = _motion(then, now, now.cells[fresh], LEAP_M if then is frames[-1] else STEP_M)
                entered[fresh] |= arrived
                moved[fresh] |= arrived | followed
        for then in (frame for frame in frames if now.stamp - frame.stamp >= FAMILIAR_S and len(frame.cells)):
            before = cells_at(then, now.cells)
            familiar |= (before != EMPTY) & ~then.moving[before]
        if len(frames) > 1 and frames[-1].stamp - frames[-2].stamp < KEPT_EVERY_S:
            frames.pop()
        frames.append(now)
        return Signs(moved & ~familiar, entered & ~familiar, ~known & ~familiar, familiar)

    def _to_compare(self, stamp: float) -> list[Frame]:
        ages = stamp - np.array([frame.stamp for frame in self._frames])
        chosen = {int(np.abs(ages - lag).argmin()) for lag in (0.0, *LAGS_S) if len(ages)}
        return [self._frames[i] for i in sorted(chosen)]


def _motion(then: Frame, now: Frame, fresh: Floats, reach: float) -> tuple[Flags, Flags]:
    """Which fresh cells are in space that was free, and which are near space that has been left.

    Something that draws away shows only the second, since it moves into its own shadow.
    """
    left = then.cells[cells_at(now, then.cells) == EMPTY]
    if then.view is None or now.view is None:
        followed = _near(fresh, left, reach, 1)  # an outline with no forerunner has only come into view
        return followed, followed
    left = left[_seen_through(now.view, left)]
    vacated = left[is_solid(then.view, left)]
    return _seen_through(then.view, fresh) & is_solid(now.view, fresh), _near(fresh, vacated, reach, 3)


@kernel
def _places(cells: Floats, spacing: float) -> Records:
    table = new_table(len(cells))
    for i in range(len(cells)):
        claim(table, key_of(cells[i, X], cells[i, Y], 0.0, spacing), i)
    return table


@kernel
def _same_place(theirs: Floats, places: Records, spacing: float, cells: Floats) -> Ints:
    found = np.empty(len(cells), np.int64)
    for i in range(len(cells)):
        key = key_of(cells[i, X], cells[i, Y], 0.0, spacing)
        found[i] = lookup(places, key)
        for around in range(9 if found[i] == EMPTY else 0):
            j = lookup(places, key + (around // 3 - 1) * X_STEP + (around % 3 - 1) * Y_STEP)
            if j != EMPTY and norm(theirs[j, X] - cells[i, X], theirs[j, Y] - cells[i, Y]) < spacing:
                found[i] = j
    return found


@kernel
def _seen_through(view: View, cells: Floats) -> Flags:
    free = np.empty(len(cells), np.bool_)
    for i in range(len(cells)):
        rays = _at_upper_part(view, cells[i], ACROSS_M, DEEP_M)
        free[i] = rays.passed >= 2 and rays.hidden + rays.stopped <= STRAY_SHARE * rays.passed
    return free


@kernel
def is_solid(view: View, cells: Floats) -> Flags:
    """Whether cells stopped most rays in their own scan. Rails, wires and leaves let rays pass and yet stay put."""
    solid = np.empty(len(cells), np.bool_)
    for i in range(len(cells)):
        rays = _at_upper_part(view, cells[i], ACROSS_M / 3, 2 * DEEP_M)
        solid[i] = cells[i, HIGH] - cells[i, LOW] >= LEAST_UPRIGHT_M and rays.stopped > 2 * rays.passed
    return solid


@leaf
def _at_upper_part(view: View, cell: Floats, across: float, deep: float) -> RayCount:
    """Lower down, grass may stop the rays."""
    half = max(UPPER_M, (cell[HIGH] - cell[LOW]) / 2) / 2
    return count_rays(view, cell[X], cell[Y], cell[HIGH] - half, across, half + 0.03, deep)


@kernel
def _near(cells: Floats, others: Floats, reach: float, least: int) -> Flags:
    """Which cells have at least so many of the others within reach."""
    near = np.zeros(len(cells), np.bool_)
    for i in range(len(cells)):
        count = 0
        for j in range(len(others)):
            count += norm(cells[i, X] - others[j, X], cells[i, Y] - others[j, Y]) < reach
            if count == least:
                near[i] = True
                break
    return near
