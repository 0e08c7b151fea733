"""One route as the network sees it. A position on it is a vertex number, which may have a fraction."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from ...core.arrays import Floats
from ..stored_route import GAP_ROUNDING_M, StoredRoute

Access = Literal["open", "forward", "backward", "closed"]


class Position(NamedTuple):
    route: str
    vertex: float


class Span(NamedTuple):
    """From one vertex of a route to a later one."""

    route: str
    start: float
    stop: float


class Mark(NamedTuple):
    """Which way a stretch may be driven, from `start` to `stop` metres. `forward` is the way that it was taught."""

    start: float
    stop: float
    access: Access


class Junction(NamedTuple):
    a: Position
    b: Position
    transform: Floats
    """From the frame of b's route to that of a's. It holds only here, since both have drifted."""


@dataclass
class Track:
    stored: StoredRoute
    marks: list[Mark] = field(default_factory=list)
    """They do not overlap."""
    room: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """Rows of `[vertex, metres]`: the radius round it in which the teach found nothing in the way."""

    @cached_property
    def distances(self) -> Floats:
        return self.stored.distances

    @property
    def last(self) -> int:
        return len(self.distances) - 1

    def metres(self, vertex: float) -> float:
        return float(np.interp(vertex, np.arange(self.last + 1), self.distances))

    def vertex_at(self, metres: float) -> float:
        return float(np.interp(metres, self.distances, np.arange(self.last + 1)))

    def around(self, position: Position, metres: float) -> Span:
        """As far to either side of a position as that, or as a gap."""
        here = self.metres(position.vertex)
        start, stop = self.stored.piece(here)
        start, stop = max(start + GAP_ROUNDING_M, here - metres), min(stop - GAP_ROUNDING_M, here + metres)
        return Span(
            position.route, min(self.vertex_at(start), position.vertex), max(self.vertex_at(stop), position.vertex)
        )

    def poses(self, vertices: Floats | list[float]) -> Floats:
        """Rows of `[x, y, z, roll, pitch, yaw]`."""
        before = np.floor(vertices).astype(int).clip(0, self.last - 1)
        first, change = self.stored.vertices[before, :6], self.stored.vertices[before + 1, :6].copy()
        change -= first
        change[:, 5] = wrapped(change[:, 5])
        return np.asarray(first + (np.asarray(vertices) - before)[:, None] * change)

    def nearest(self, x: float, y: float, vertex: float, reach: float) -> float:
        """The vertex abreast of a point, within `reach` metres along the route of `vertex`."""
        _, start, stop = self.around(Position("", vertex), reach)
        candidates = np.linspace(start, stop, math.ceil(100 * reach))
        return float(candidates[np.argmin(np.hypot(*(self.poses(candidates)[:, :2] - (x, y)).T))])


def wrapped(angles: Floats) -> Floats:
    return (angles + math.pi) % (2 * math.pi) - math.pi


def moved(poses: Floats, transform: Floats, flipped: bool = False) -> Floats:
    """Rows of `[x, y, z, roll, pitch, yaw]` in another frame, and if `flipped` facing the other way."""
    turned = Rotation.from_matrix(transform[:3, :3]) * Rotation.from_euler("xyz", poses[:, 3:6])
    turned = turned * Rotation.from_rotvec([0.0, 0.0, math.pi * flipped])
    return np.hstack([poses[:, :3] @ transform[:3, :3].T + transform[:3, 3], turned.as_euler("xyz")])


def between(start: float, stop: float) -> Floats:
    """`start`, the whole vertices on the way, and `stop`."""
    inner = np.arange(math.floor(min(start, stop)) + 1, math.ceil(max(start, stop)))
    return np.asarray(np.r_[start, inner if start < stop else inner[::-1], stop][: 1 if start == stop else None], float)
