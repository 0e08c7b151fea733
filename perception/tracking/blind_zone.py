"""The space round the robot that no beam reaches, as the tracker needs to know it."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.geometry import body_distance
from ...core.jit import leaf
from ...core.robot import Body
from ..rays import View, is_under_the_view
from ..sight.coverage import PERSON_HEIGHT_M, PERSON_WIDTH_M
from .evidence import HIGH, LEAST_UPRIGHT_M, X, Y, in_view


class BlindZone(NamedTuple):
    view: View | None = None
    """None if whole outlines are seen."""
    body: Body | None = None
    """None if nothing is blind."""
    transform: Floats = np.eye(4)
    is_still: bool = True
    """The robot is at rest, so the zone has not moved."""

    def has_swallowed(self, cells: Floats) -> bool:
        """Whether something that was there, and is no longer seen, could be in the zone. It may have crouched."""
        if self._is_at_the_body(cells):
            return True
        if self.view is None or not self._is_under(cells, PERSON_HEIGHT_M):
            return False
        in_shadow = in_view(self.view, cells, PERSON_WIDTH_M).mean() < 0.5 and not self._is_under(cells, np.inf)
        return not in_shadow

    def borders(self, cells: Floats) -> bool:
        """Whether something that is first seen there could have come out of the zone."""
        return self._is_at_the_body(cells) or self._is_under(cells, 0.0)

    def _is_at_the_body(self, cells: Floats) -> bool:
        return self.body is not None and _gap(cells, self.body, self.transform) < PERSON_WIDTH_M

    def _is_under(self, cells: Floats, tallest: float) -> bool:
        return self.view is not None and self.body is not None and _is_under(self.view, self.transform, cells, tallest)


NOWHERE = BlindZone()


@leaf
def _gap(cells: Floats, body: Body, t: Floats) -> float:
    least = np.inf
    for i in range(len(cells)):
        dx, dy = cells[i, X] - t[0, 3], cells[i, Y] - t[1, 3]
        least = min(least, body_distance(body, t[0, 0] * dx + t[1, 0] * dy, t[0, 1] * dx + t[1, 1] * dy))
    return least


@leaf
def _is_under(view: View, t: Floats, cells: Floats, tallest: float) -> bool:
    """Whether too little of a shape would show to follow it, if it were no taller than this."""
    x, y, top = 0.0, 0.0, -np.inf
    for i in range(len(cells)):
        x, y, top = x + cells[i, X] / len(cells), y + cells[i, Y] / len(cells), max(top, cells[i, HIGH])
    wheels = t[2, 3] - (t[0, 2] * (x - t[0, 3]) + t[1, 2] * (y - t[1, 3])) / t[2, 2]
    z = min(top, wheels + tallest) - 2 * LEAST_UPRIGHT_M
    return bool(z < view.origin[2] and is_under_the_view(view, x, y, z))
