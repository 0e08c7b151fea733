"""The search of one window: a way to its goal on the side already chosen, or else a place to wait."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import norm
from ..core.robot import Robot
from ..core.route import Route
from ..core.settings import DriveSettings
from .bitstar import sampling
from .bitstar.search import Budget, Search
from .goal import nearest_stop
from .mending import mended
from .planner import straight
from .smoothing import path_cost, smoothed
from .space import Point, Space, within_limits
from .tracing import trace

SMOOTHING_PASSES, MENDING_PASSES = 12, 3
ON_ROUTE_M = 0.08
THERE_M = 0.05
"""The controller stops up to this far short of the end of a plan."""


class WindowPath(NamedTuple):
    rows: Records
    blocked_at: float | None = None
    trapped: bool = False
    """The goal has room for the robot, but no way leads there."""
    whole_way: bool = False
    """The rows lead to the goal itself, and not to a place near it."""


class WindowSearch:
    def __init__(
        self, route: Route, wormholes: Floats, robot: Robot, drive: DriveSettings, batches: int, seed: int
    ) -> None:
        self._route, self._wormholes, self._robot, self._drive = route, wormholes, robot, drive
        self._batches, self._rng = batches, np.random.default_rng(seed)
        self._search, self._last = Search(self._rng), straight()
        self.present: Records | None = None
        """The rows of the plan being driven, whose side of each obstacle is preferred."""

    def leads_on(self, whole: Space) -> bool:
        """Whether there is any way to the goal. The tree and the last path are left as they were."""
        space, search = self._to_stop(whole), Search(self._rng)
        search.pose_problem(space, self._wormholes, sampling.straight_ahead(space))
        return search.run(Budget(0))

    def forget_tree(self) -> None:
        self._search, self._last = Search(self._rng), straight()

    def _to_stop(self, space: Space) -> Space:
        """With a goal at the end of the route moved to the nearest place that has room for the robot."""
        if space.goal_p < self._route.end:
            return space
        stop = nearest_stop(space, self._route.end)
        return space._replace(goal_p=stop.p, goal_q=stop.q)

    def search(self, whole: Space, keep_side: bool = False) -> WindowPath:
        space = self._to_stop(whole)
        miss = norm(whole.goal_p - space.goal_p, space.goal_q)
        if miss and space.goal_p < space.start.p + THERE_M:
            near = norm(whole.goal_p - space.start.p, space.start.q) <= self._drive.goal_tolerance + THERE_M
            return WindowPath(_standing(space), None if near else space.start.p)
        path = self._path(space, self._search, keep_side)
        if path is not None:
            blocked_at = None if miss <= self._drive.goal_tolerance else space.goal_p
            return WindowPath(trace(space, path), blocked_at, whole_way=not miss)
        return self._waiting_place(space._replace(goal_q=0.0))

    def _waiting_place(self, space: Space) -> WindowPath:
        stations = np.r_[space.start.p, sampling.stations(space), space.goal_p]
        shut = ~sampling.route_is_free(space, stations)
        starts = stations[:-1][shut & ~np.r_[False, shut[:-1]]]
        starts = starts[starts <= self._search.furthest_p + self._robot.length]
        blocked_at = float(starts[-1]) if len(starts) else space.start.p
        # Wait a body length short, which leaves room to steer if a way opens to one side.
        for wait_p in starts[::-1][:2] - max(self._robot.length, 0.5):
            nearer = space._replace(goal_p=float(wait_p))
            if wait_p > space.start.p + 0.5 and (path := self._path(nearer, Search(self._rng))) is not None:
                return WindowPath(trace(nearer, path), blocked_at, trapped=True)
        return WindowPath(_standing(space), blocked_at, trapped=True)

    def _path(self, space: Space, search: Search, keep_side: bool = False) -> Records | None:
        direct = np.array([space.start.p, space.goal_p])
        on_route = space.start.q == space.goal_q == 0 and space.start_yaw == self._route.pose(space.start.p).yaw
        if on_route and sampling.route_is_free(space, direct)[0]:
            return straight(*direct)
        path = self._best(space, search)
        if path is not None and not _obeys(same_side := self._same_side(space), path):
            kept = self._best(same_side, Search(self._rng))
            if kept is not None and (keep_side or not _clearly_better(space, path, kept)):
                path = kept
        if path is not None:
            self._last = path
        return path

    def _best(self, space: Space, search: Search) -> Records | None:
        inner = self._last[1:-1]
        hints = np.column_stack([inner["p"], inner["q"]])[(inner["p"] > space.start.p) & (inner["p"] < space.goal_p)]
        search.pose_problem(space, self._wormholes, np.vstack([hints, sampling.straight_ahead(space)]))
        # A repaired tree already holds the samples of earlier batches.
        if not search.run(Budget(self._batches // 3 if search.repaired else self._batches)):
            return None
        found = search.waypoints()
        path = mended(space, self._last, found, self._rng, MENDING_PASSES) if found["q"].any() else None
        return smoothed(space, found, self._rng, SMOOTHING_PASSES) if path is None else path

    def _same_side(self, space: Space) -> Space:
        """The space without the far side of whatever the present plan goes round."""
        if self.present is None:
            return space
        rows, knots = self.present, space.knots.copy()
        q = np.interp(knots["p"], np.maximum.accumulate(rows["p"]), rows["q"], left=0, right=0)
        # The route itself stays open, or the robot would still swerve for something that has gone.
        band = np.maximum(max(self._robot.width / 2 + space.margin, 0.2) - np.abs(q), 0.0)
        knots["right"] = np.where(q > ON_ROUTE_M, np.minimum(knots["right"], band), knots["right"])
        knots["left"] = np.where(q < -ON_ROUTE_M, np.minimum(knots["left"], band), knots["left"])
        return space._replace(knots=knots)


def _standing(space: Space) -> Records:
    return trace(space, straight(space.start.p))[:1]


def _obeys(space: Space, path: Records) -> bool:
    points = [Point(p, q) for p, q, _ in path.tolist()]
    return all(jump or within_limits(space, a, b) for a, b, jump in zip(points, points[1:], path["jump"], strict=False))


def _clearly_better(space: Space, new: Records, kept: Records) -> bool:
    """Changing sides must save a good part of the detour, or noise in the map would make the robot dither."""
    new_cost, kept_cost = (path_cost(space, path, 0, len(path) - 1) for path in (new, kept))
    return new_cost < kept_cost - max(0.5, 0.3 * (kept_cost - (space.goal_p - space.start.p)))
