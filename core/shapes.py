"""Obstacle outlines, as users and scenes describe them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Floats
from .errors import InputError
from .obstacles import NO_DISCS, outline_discs

MAX_PERIMETER_M = 20_000.0


@dataclass(frozen=True)
class Circle:
    x: float
    y: float
    radius: float

    def __post_init__(self) -> None:
        if not (math.isfinite(self.x) and math.isfinite(self.y) and 0 < self.radius < math.inf):
            raise InputError(f"a circle needs a finite centre and a positive radius, not {self}")


class Polygon:
    """A solid polygon, from its corners `[x, y]` in either order."""

    def __init__(self, corners: ArrayLike) -> None:
        try:
            self.corners: Floats = np.array(corners, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError("a polygon is a list of [x, y] corners") from error
        if self.corners.shape[1:] != (2,) or len(self.corners) < 3 or not np.isfinite(self.corners).all():
            raise InputError("a polygon needs at least three finite [x, y] corners")
        if np.linalg.norm(self.corners - np.roll(self.corners, 1, axis=0), axis=1).sum() > MAX_PERIMETER_M:
            raise InputError(f"a polygon may be at most {MAX_PERIMETER_M / 1000:.0f} km round")

    def contains(self, x: float, y: float) -> bool:
        a, b = self.corners, np.roll(self.corners, -1, axis=0)
        straddles = (a[:, 1] > y) != (b[:, 1] > y)
        a, b = a[straddles], b[straddles]
        return bool(np.count_nonzero(a[:, 0] + (y - a[:, 1]) * (b[:, 0] - a[:, 0]) / (b[:, 1] - a[:, 1]) > x) % 2)


Shape = Circle | Polygon


def discs_of(shapes: Iterable[Shape], margin: float) -> Floats:
    """Rows of `[x, y, radius]` that nothing can keep `margin` from without keeping it from the shapes."""
    rows = [NO_DISCS]
    for shape in shapes:
        if isinstance(shape, Circle):
            rows.append(np.array([[shape.x, shape.y, shape.radius]], dtype=float))
        elif isinstance(shape, Polygon):
            rows.append(outline_discs(shape.corners, margin))
        else:
            raise InputError(f"an obstacle is a Circle or a Polygon, not {type(shape).__name__}")
    return np.vstack(rows)
