"""Whether a repeat drives all of its route, in order, and no more laps than were asked for."""

import numpy as np

from .sites import TrueRoute

SPACING_M, REACH_M = 1.0, 3.2
"""Between the points that it must come by; and how near, which allows for a corridor and a start beside the route."""
NEAR_M = 2.0
"""A start this near the route's beginning is there. A move by remote of this much leaves the repeat as it was."""
OVERRUN_M = 12.0
"""How far it may drive once it has come by the last point."""


class RouteCoverage:
    def __init__(self, route: TrueRoute, start: complex, reverse: bool, laps: int) -> None:
        metres = np.linspace(0, route.metres[-1], round(route.metres[-1] / SPACING_M) + 1)[:: -1 if reverse else 1]
        lap = np.interp(metres, route.metres, route.points)
        near = np.flatnonzero(np.abs(lap - start) < REACH_M)[: 1 if abs(lap[0] - start) < NEAR_M else None]
        self._known = len(near) > 0 and len(near) == np.ptp(near) + 1
        """False where it could go on along either of two passes."""
        self._due = [*lap[near[0] :], *np.tile(lap, laps - 1)] if self._known else []
        self._driven_to, self._beyond_m = start, 0.0

    @property
    def left_m(self) -> float:
        return len(self._due) * SPACING_M * self._known

    @property
    def has_overrun(self) -> bool:
        return self._known and self._beyond_m > OVERRUN_M

    def visit(self, point: complex, by_remote: bool) -> None:
        step = abs(point - self._driven_to)
        if by_remote:
            self._known &= step <= NEAR_M
            return
        self._driven_to, self._beyond_m = point, 0.0 if self._due else self._beyond_m + step
        while self._due and abs(self._due[0] - point) < REACH_M:
            del self._due[0]
