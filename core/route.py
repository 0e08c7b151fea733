"""A route and its curvilinear coordinates: p along it, q to its left."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Flags, Floats, Records, fields
from .errors import InputError
from .geometry import clamp, interval, norm, seen_from, wrap
from .jit import kernel, leaf
from .robot import Pose

# `pace` is ds/dp, `turn` is dyaw/dp and `direction` is -1 in reverse. They and the limits hold up to the next knot.
KNOT = fields(p="f8", x="f8", y="f8", yaw="f8", pace="f8", turn="f8", direction="f8", left="f8", right="f8", speed="f8")

LEAST_STEP_M = 0.1
LEAST_TURN_RAD = 0.04
MAX_COORDINATE_M = 1e8
MAX_LENGTH_M = 1e6


class Route:
    """Poses `[x, y, yaw]`, with how far the robot may leave them on each side and how fast it may go.

    `left`, `right` and `speed` are one number, or one for each pose. Yaw is where the robot faces.
    """

    def __init__(
        self, poses: ArrayLike, left: ArrayLike = 2.5, right: ArrayLike | None = None, speed: ArrayLike = math.inf
    ) -> None:
        given = _checked(poses)
        kept = _moving(given)
        if kept.sum() < 2:
            raise InputError("the route does not move: it needs two different poses")
        self.knots = _knots(given[kept])
        self._distances = np.r_[0, np.cumsum(np.diff(self.knots["p"]) * self.knots["pace"][:-1])]
        if self.length > MAX_LENGTH_M:
            raise InputError(f"the route is {self.length / 1000:.0f} km long; the limit is {MAX_LENGTH_M / 1000:.0f}")
        for name, limit in ("left", left), ("right", left if right is None else right), ("speed", speed):
            self.knots[name] = np.minimum.reduceat(_per_pose(name, limit, len(given)), np.flatnonzero(kept))
        latest = np.cumsum(kept) - 1
        beyond = np.linalg.norm(given - given[kept][latest], axis=1)
        self._own_p = np.maximum.accumulate(np.minimum(self.knots["p"][latest] + beyond, self.end))
        self._given_p = np.r_[0, np.cumsum(np.linalg.norm(np.diff(given, axis=0), axis=1))]

    @property
    def end(self) -> float:
        """p at the last pose."""
        return float(self.knots["p"][-1])

    @property
    def length(self) -> float:
        return float(self._distances[-1])

    @property
    def poses(self) -> Floats:
        return np.column_stack([self.knots["x"], self.knots["y"], self.knots["yaw"]])

    def pose(self, p: float, q: float = 0.0) -> Pose:
        return place(self.knots, float(p), float(q))

    def distance_to(self, p: float) -> float:
        """Metres along the route, which unlike p do not count turning."""
        index = segment(self.knots, float(p))
        return float(self._distances[index] + (p - self.knots["p"][index]) * self.knots["pace"][index])

    @property
    def p_of_poses(self) -> Floats:
        """p at each of the poses that were given."""
        return np.asarray(self._own_p)

    def given_p(self, p: Floats) -> Floats:
        """p as measured along the poses that were given, standstills and their jitter included."""
        return np.asarray(np.interp(p, self._own_p, self._given_p))

    def reversed(self) -> "Route":
        """The same poses from the end: the robot faces as it did, and backs where it drove forward."""
        back = self.knots[::-1]
        shifted = np.r_[back[1:], back[-1:]]
        return Route(self.poses[::-1], shifted["left"], shifted["right"], shifted["speed"])


def _checked(poses: ArrayLike) -> Floats:
    try:
        given = np.array(poses, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError("a route is a list of [x, y, yaw] poses") from error
    if given.ndim != 2 or given.shape[1] != 3 or len(given) < 2:
        raise InputError("a route is a list of at least two [x, y, yaw] poses")
    if (bad := np.flatnonzero(~(np.abs(given) < MAX_COORDINATE_M).all(axis=1))).size:
        raise InputError(f"route pose {bad[0]} is not a usable position: {given[bad[0]].tolist()}")
    given[:, 2] = np.unwrap(given[:, 2])
    return given


def _per_pose(name: str, limit: ArrayLike, count: int) -> Floats:
    values = np.asarray(limit, dtype=float)
    if values.shape not in ((), (count,)) or not (values >= 0).all():
        raise InputError(f"the route's {name} limit must be one number, or one for each pose, and not negative")
    return np.broadcast_to(values, count)


@kernel
def _moving(poses: Floats) -> Flags:
    """Which poses to keep. The jitter of a standstill would otherwise read as a run of cusps."""
    kept = np.zeros(len(poses), np.bool_)
    kept[0], last = True, 0
    for i in range(1, len(poses)):
        step = norm(poses[i, 0] - poses[last, 0], poses[i, 1] - poses[last, 1])
        turn = abs(poses[i, 2] - poses[last, 2])
        if step >= LEAST_STEP_M or turn >= LEAST_TURN_RAD:
            kept[i], last = True, i
        elif i == len(poses) - 1 and step + turn > 0:
            kept[last], kept[i] = last == 0, True
    return kept


def _knots(poses: Floats) -> Records:
    knots = np.zeros(len(poses), KNOT)
    knots["x"], knots["y"], knots["yaw"] = poses.T
    dx, dy, turn = np.diff(poses, axis=0).T
    step = np.hypot(dx, dy)
    dp = np.maximum(np.hypot(step, turn), 1e-9)
    heading = poses[:-1, 2] + turn / 2
    forward = dx * np.cos(heading) + dy * np.sin(heading)
    # A turn on the spot has no direction of its own, so it keeps the last one.
    decided = np.abs(forward) > 0.5 * dp
    latest = np.maximum.accumulate(np.where(decided, np.arange(len(dp)), np.argmax(decided)))
    direction = np.where((forward[latest] < 0) & decided[latest], -1.0, 1.0)
    knots["p"][1:] = np.cumsum(dp)
    for name, values in ("pace", step / dp), ("turn", turn / dp), ("direction", direction):
        knots[name] = np.r_[values, values[-1]]
    return knots


@leaf
def segment(knots: Records, p: float) -> int:
    """Index of the knot that starts the segment holding p; the first or last segment beyond the ends."""
    return interval(knots["p"], p)


@leaf
def place_on(knots: Records, index: int, p: float, q: float) -> Pose:
    a, b = knots[index], knots[index + 1]
    share = clamp((p - a["p"]) / (b["p"] - a["p"]), 0.0, 1.0)
    yaw = a["yaw"] + share * (b["yaw"] - a["yaw"])
    x, y = a["x"] + share * (b["x"] - a["x"]), a["y"] + share * (b["y"] - a["y"])
    return Pose(x - q * math.sin(yaw), y + q * math.cos(yaw), yaw)


@leaf
def place(knots: Records, p: float, q: float) -> Pose:
    """The position of (p, q), with the route's yaw at p."""
    return place_on(knots, segment(knots, p), p, q)


@leaf
def project(knots: Records, pose: Pose, near: float, reach: float) -> tuple[float, float]:
    """(p, q) of a pose, with p within `reach` of `near` so that crossings and laps cannot capture it."""
    low, high = max(near - reach, knots[0]["p"]), min(near + reach, knots[-1]["p"])
    best, least = near, math.inf
    for _ in range(3):
        spacing = (high - low) / 40
        for i in range(41):
            p = low + i * spacing
            at = place(knots, p, 0.0)
            moved = (pose.x - at.x) ** 2 + (pose.y - at.y) ** 2
            mismatch = moved + 0.02 * wrap(pose.yaw - at.yaw) ** 2 * (knots[segment(knots, p)]["pace"] < 0.5)
            if mismatch + 1e-3 * (p - near) ** 2 < least:
                best, least = p, mismatch + 1e-3 * (p - near) ** 2
        low, high = max(best - spacing, low), min(best + spacing, high)
    return best, seen_from(place(knots, best, 0.0), pose.x, pose.y)[1]
