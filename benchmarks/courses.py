"""What the seeded scenes are made of: routes, shapes laid beside them, and vehicles that differ from the defaults."""

import math
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sidestep.core.arrays import Floats
from sidestep.core.shapes import Shape
from sidestep.planning import Circle, Polygon, Route
from sidestep.sim.world.scene import PlantTruth

STRAIGHT_M, CORRIDOR_M, STEP_M = 15.0, 2.5, 0.2
Points = NDArray[Any]
"""Of the plane, as complex numbers."""


def line(metres: float) -> Route:
    x = np.arange(0, metres + 0.1, 0.2)
    return Route(np.column_stack([x, 0 * x, 0 * x]), CORRIDOR_M)


def clutter(rng: np.random.Generator) -> list[Shape]:
    """Like the paper's straight problems: 22 small obstacles along 15 m, at least one of them on the route."""
    shapes: list[Shape] = [Circle(rng.uniform(4, 11), rng.uniform(-0.1, 0.1), 0.3)]
    for x, y, size, angle in rng.uniform((1.5, -2, 0.15, 0), (13.5, 2, 0.45, math.pi), (21, 4)).tolist():
        corners = angle + np.array([0, 1.1, math.pi, math.pi + 1.1])
        box = Polygon(np.column_stack([x + size * np.cos(corners), y + size * np.sin(corners)]))
        shapes.append(box if len(shapes) % 2 else Circle(x, y, size))
    return shapes


def random_plant(rng: np.random.Generator) -> PlantTruth:
    """From half to twice the delay and lag that the robot assumes, and up to a quarter of each turn lost to slip."""
    return PlantTruth(
        delay=rng.uniform(0.05, 0.2),
        lag=rng.uniform(0.1, 0.4),
        speed_gain=rng.uniform(0.9, 1.05),
        yaw_gain=rng.uniform(0.75, 1.05),
    )


def rectangle(along: float, right: float, left: float) -> Points:
    return np.array([-along / 2 + 1j * right, along / 2 + 1j * right, along / 2 + 1j * left, -along / 2 + 1j * left])


class Course:
    """A curve, in even steps."""

    def __init__(self, points: Points) -> None:
        metres = np.r_[0, np.cumsum(np.abs(np.diff(points)))]
        self.points: Points = np.interp(np.arange(0, metres[-1], STEP_M), metres, points)
        self.headings: Floats = np.angle(np.gradient(self.points))

    @classmethod
    def winding(cls, metres: float, rng: np.random.Generator) -> Self:
        """No bend is tighter than 12 m in radius."""
        along = np.arange(0, metres, STEP_M) + rng.uniform(0, 100)
        heading = rng.uniform(0, 0.5) * np.sin(along / rng.uniform(6, 12))
        return cls(np.r_[0, np.cumsum(STEP_M * np.exp(1j * heading))])

    def poses(self) -> Floats:
        return np.column_stack([self.points.real, self.points.imag, self.headings]).round(4)

    def beside(self, metres: float, local: ArrayLike) -> list[tuple[float, float]]:
        """Points given as ahead + 1j * left of a place along the course."""
        at = round(metres / STEP_M)
        points = self.points[at] + np.exp(1j * self.headings[at]) * np.atleast_1d(local)
        return [(round(point.real, 3), round(point.imag, 3)) for point in points.tolist()]

    def offsets(self, points: Points) -> Floats:
        """How far each lies to the left."""
        at = np.abs(points[:, None] - self.points).argmin(axis=1)
        return np.asarray(((points - self.points[at]) * np.exp(-1j * self.headings[at])).imag)
