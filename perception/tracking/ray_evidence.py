"""Evidence that something really moved: it stands where rays went through before, or rays go through where it stood.

The visible part of a still object can slide along it as the robot drives, but it never does either of those.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Records
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from .tracked_object import MEMORY, Detection

BESIDE_M, RAY_BEYOND_M, LARGEST_M = 0.1, 0.3, 6.0
LEAST_SHARE = 0.35
MOST_CELLS = 60
BELOW_TOP_M = 0.25
"""With less than this of its height in view, something is too flat to be followed."""


class View(NamedTuple):
    stamp: float
    cells: Records
    """Those hit in this scan."""
    rays: Floats
    origin: Floats


class RayEvidence:
    def __init__(self) -> None:
        self._views: deque[View] = deque(maxlen=MEMORY)

    def remember(self, view: View) -> None:
        self._views.append(view)

    def saw_it_move(self, then: Detection, now: Detection) -> bool:
        before = next((view for view in self._views if view.stamp == then.stamp), None)
        if before is None:
            return False
        return _seen_through(self._views[-1], now, before) or _seen_through(before, then, self._views[-1])

    def hides(self, at: complex, top: float) -> bool:
        """True in the blind zone round the robot, and in the shadow of something else."""
        return not is_in_view(at.real, at.imag, top - BELOW_TOP_M, self._views[-1].rays, self._views[-1].origin)


def _seen_through(view: View, detection: Detection, by: View) -> bool:
    x, y, low, high = view.cells["x"], view.cells["y"], detection.low, detection.high
    cells = view.cells[(low.real <= x) & (x <= high.real) & (low.imag <= y) & (y <= high.imag)]
    cells = cells[:: len(cells) // MOST_CELLS + 1].copy()
    return count_pierced(cells, by.rays, by.origin) >= max(LEAST_SHARE * len(cells), 2)


@kernel
def count_pierced(cells: Records, rays: Floats, origin: Floats) -> int:
    """How many cells have rays passing close on both sides. Rays that graze a surface pass on one side only."""
    sides = np.zeros(len(cells), np.int64)
    for n in range(len(rays) if len(cells) else 0):
        dx, dy = rays[n, 0] - origin[0], rays[n, 1] - origin[1]
        length = norm(dx, dy)
        if abs((cells[0]["y"] - origin[1]) * dx - (cells[0]["x"] - origin[0]) * dy) > 1.5 * LARGEST_M * length:
            continue
        for i in range(len(cells)):
            x, y = cells[i]["x"] - origin[0], cells[i]["y"] - origin[1]
            along, aside = (x * dx + y * dy) / length, (y * dx - x * dy) / length
            height = origin[2] + (rays[n, 2] - origin[2]) * along / length
            if (
                0 < along < length - RAY_BEYOND_M / 2
                and 0.02 < abs(aside) < BESIDE_M
                and cells[i]["low"] < height < cells[i]["high"] - 0.1
            ):
                sides[i] |= 1 if aside > 0 else 2
    return int((sides == 3).sum())


@leaf
def is_in_view(x: float, y: float, z: float, rays: Floats, origin: Floats) -> bool:
    """Whether any ray reaches a place, at or below a height."""
    x, y = x - origin[0], y - origin[1]
    for n in range(len(rays)):
        dx, dy = rays[n, 0] - origin[0], rays[n, 1] - origin[1]
        length = norm(dx, dy)
        along, aside = (x * dx + y * dy) / length, (y * dx - x * dy) / length
        if abs(aside) < BESIDE_M and 0 < along < length and origin[2] + (rays[n, 2] - origin[2]) * along / length <= z:
            return True
    return False
