"""One route as the network sees it. A position on it is a vertex number, which may have a fraction."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.robot import Pose
from ..stored_route import GAP_ROUNDING_M, StoredRoute

Access = Literal["open", "forward", "backward", "closed"]
SAME_FRAME: Floats = np.eye(4)
TURN_WEIGHT = 0.05
"""The cost, in square metres, of a right angle of heading, so that a turn on the spot has a nearest vertex."""
STAY_WEIGHT = 1e-4
"""The cost of each metre along the route, so that of two passes over one spot the nearer is kept."""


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


class Anchor(NamedTuple):
    """A point of a route, and where that route lies in the frame of the mission."""

    position: Position
    frame: Floats
    """From the route's frame to the mission's."""
    tip: Floats = SAME_FRAME
    """How the mission's frame was tipped back toward level on entering this route."""


class Abreast(NamedTuple):
    """Where a pose stands to the nearest point of a route."""

    position: Position
    offset: Pose
    """The pose as seen from that point, facing as taught. `x` is near zero except past an end or in a gap."""
    transform: Floats = SAME_FRAME
    """From that route's frame to the frame of the pose."""

    @property
    def apart(self) -> float:
        return math.hypot(self.offset.x, self.offset.y)

    @property
    def flipped(self) -> bool:
        """The pose faces against the teach."""
        return math.cos(self.offset.yaw) < 0


@dataclass
class Track:
    stored: StoredRoute
    marks: list[Mark] = field(default_factory=list)
    """They do not overlap."""
    room: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """Rows of `[vertex, metres]`: the radius round it in which the teach found nothing in the way."""
    stamp: tuple[int, ...] = ()
    """Of its index file, to tell whether that must be read again."""

    @cached_property
    def distances(self) -> Floats:
        return self.stored.distances

    @cached_property
    def identity(self) -> int:
        return self.stored.identity

    @cached_property
    def taught(self) -> Flags:
        """Which vertices are in no gap."""
        metres, taught = self.distances, np.ones(len(self.distances), bool)
        for gap in self.stored.gaps:
            taught &= (metres <= gap.start + GAP_ROUNDING_M) | (gap.stop - GAP_ROUNDING_M <= metres)
        return taught

    @property
    def last(self) -> int:
        return len(self.distances) - 1

    def metres(self, vertex: float) -> float:
        before = min(max(int(vertex), 0), self.last - 1)
        return float(np.interp(vertex, (before, before + 1), self.distances[before : before + 2]))

    def vertex_at(self, metres: float) -> float:
        before = min(max(int(np.searchsorted(self.distances, metres, "right")) - 1, 0), self.last - 1)
        return float(np.interp(metres, self.distances[before : before + 2], (before, before + 1)))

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

    def abreast(self, poses: Floats, span: Span, near: float | None = None) -> tuple[Floats, Floats]:
        """For rows of `[x, y, yaw]`: the nearest vertex within a span, and each pose as seen from there."""
        vertices = between(span.start, span.stop)[[0, -1] if span.start == span.stop else slice(None)]
        rows = self.poses(vertices)
        points, spots = rows[:, :2] @ (1, 1j), (poses[:, :2] @ (1, 1j))[:, None]
        steps = np.diff(points)
        shares = (((spots - points[:-1]) * steps.conj()).real / np.maximum(np.abs(steps) ** 2, 1e-12)).clip(0, 1)
        yaws = rows[:-1, 5] + shares * wrapped(np.diff(rows[:, 5]))
        seen = (spots - points[:-1] - shares * steps) * np.exp(-1j * yaws)
        cost = np.abs(seen) ** 2
        if near is not None:
            along = self.distances[vertices[:-1].astype(int)] - self.metres(near)
            cost += TURN_WEIGHT * np.sin(poses[:, 2:] - yaws) ** 2 + STAY_WEIGHT * np.abs(along)
        best = np.arange(len(poses)), cost.argmin(axis=1)
        offsets = np.column_stack([seen[best].real, seen[best].imag, wrapped(poses[:, 2] - yaws[best])])
        return vertices[best[1]] + shares[best] * np.diff(vertices)[best[1]], offsets

    def nearest(self, pose: Pose, near: Position, reach: float) -> Abreast:
        """Within `reach` metres along the route of a position, and on the same side of any gap."""
        vertices, offsets = self.abreast(np.array([pose]), self.around(near, reach), near.vertex)
        return Abreast(Position(near.route, float(vertices[0])), Pose(*offsets[0].tolist()))


def wrapped(angles: Floats) -> Floats:
    return (angles + math.pi) % (2 * math.pi) - math.pi


def moved(poses: Floats, transform: Floats, flipped: bool = False) -> Floats:
    """Rows of `[x, y, z, roll, pitch, yaw]` in another frame, and if `flipped` facing the other way."""
    (cr, cp, cy), (sr, sp, sy), sense = np.cos(poses[:, 3:6].T), np.sin(poses[:, 3:6].T), -1.0 if flipped else 1.0
    rotation = transform[:3, :3]
    ahead = sense * rotation @ np.array([cy * cp, sy * cp, -sp])
    left_z = sense * rotation[2] @ np.array([cy * sp * sr - sy * cr, sy * sp * sr + cy * cr, cp * sr])
    up_z = rotation[2] @ np.array([cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr])
    angles = np.arctan2(left_z, up_z), np.arctan2(-ahead[2], np.hypot(left_z, up_z)), np.arctan2(ahead[1], ahead[0])
    return np.column_stack([poses[:, :3] @ rotation.T + transform[:3, 3], *angles])


def between(start: float, stop: float) -> Floats:
    """`start`, the whole vertices on the way, and `stop`."""
    inner = np.arange(math.floor(min(start, stop)) + 1, math.ceil(max(start, stop)))
    return np.asarray(np.r_[start, inner if start < stop else inner[::-1], stop][: 1 if start == stop else None], float)
