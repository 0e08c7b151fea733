"""Planning on the move: a window that slides along the route, searched again only when a trigger fires."""

import math

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import wrap
from ..core.messages import PATH_ROW, ObstacleMap, Plan, Progress
from ..core.obstacles import clearances
from ..core.robot import Robot
from ..core.route import Route, project, segment
from ..core.settings import DriveSettings, PlannerSettings
from .bitstar import sampling
from .bitstar.search import NO_POINTS, Budget, Search
from .forecast import sweeps
from .planner import cut_to, leaving_from, straight
from .singularities import find_wormholes, unfolded
from .smoothing import path_cost, smoothed
from .space import Point, Space, within_limits
from .tracing import trace

SLIDE_M = 4.0
NEARBY_M = 0.6
"""Beyond the margin, how near to the plan a change in the map must be to matter."""
CHANGE_M = 0.15
RETRY_S = 0.5
SMOOTHING_PASSES = 12
ON_ROUTE_M, ON_ROUTE_RAD = 0.08, 0.08


class Replanner:
    """Keeps a plan ahead of the robot. The work does not depend on the length of the route."""

    def __init__(
        self, route: Route, robot: Robot, drive: DriveSettings, settings: PlannerSettings, seed: int = 0
    ) -> None:
        self._route, self._robot, self._margin, self._settings = route, robot, drive.margin, settings
        self._drive = drive
        self._knots = unfolded(route)
        self._wormholes = find_wormholes(route, self._knots)
        self._rng = np.random.default_rng(seed)
        self._search = Search(self._rng)
        self._plan: Plan | None = None
        self._gaps: Floats = np.empty(0)
        self._hints = NO_POINTS

    def update(self, progress: Progress, obstacles: ObstacleMap) -> Plan | None:
        """A new plan if one is called for."""
        foreseen = self._with_forecast(progress, obstacles)
        trigger = self._trigger(progress, foreseen)
        if trigger is None:
            return None
        space = self._space(progress, foreseen)
        rows, blocked_at = self._extended(space) if trigger == "window" else None, None
        if rows is None:
            # With someone about to pass, a change of side costs time that the path's cost does not count.
            rows, blocked_at = self._searched(space, keep_side=foreseen is not obstacles)
        if blocked_at is not None and foreseen is not obstacles:
            # No room to pass them. Hold the present course, on which the controller gives way.
            if self._trigger(progress, obstacles) in (None, "changed"):
                return None
            space = self._space(progress, obstacles)
            rows, blocked_at = self._searched(space)
        reaches_end = blocked_at is None and space.goal_p >= self._route.end
        self._plan = Plan(obstacles.stamp, rows, reaches_end, blocked_at, trigger)
        self._gaps = self._measure(rows, foreseen)
        return self._plan

    def _with_forecast(self, progress: Progress, obstacles: ObstacleMap) -> ObstacleMap:
        if not obstacles.tracks:
            return obstacles
        path = self._plan.path if self._plan else np.empty(0, PATH_ROW)
        discs = sweeps(self._knots, self._robot, self._drive, progress, obstacles.tracks, path)
        return ObstacleMap(obstacles.stamp, np.vstack([obstacles.discs, discs])) if len(discs) else obstacles

    def forget_tree(self) -> None:
        """Make the next search start afresh instead of repairing the last."""
        self._search = Search(self._rng)

    def _measure(self, rows: Records, obstacles: ObstacleMap) -> Floats:
        poses = np.column_stack([rows["x"], rows["y"], rows["yaw"]])
        return clearances(obstacles.nodes, self._robot.body, poses, self._margin + NEARBY_M)

    def _trigger(self, progress: Progress, obstacles: ObstacleMap) -> str | None:
        plan = self._plan
        if plan is None:
            return "start"
        if progress.astray:
            return "astray"
        ahead = plan.path["p"] >= progress.p
        rows, then = plan.path[ahead], self._gaps[ahead]
        now = self._measure(rows, obstacles)
        if (now < np.minimum(then, self._margin) - self._margin / 8 - 0.002).any():
            return "obstructed"
        if plan.blocked_at is not None:
            return "retry" if obstacles.stamp - plan.stamp >= RETRY_S else None
        if ((now > then + CHANGE_M) & (np.abs(rows["q"]) > ON_ROUTE_M)).any():
            return "changed"
        if not plan.reaches_end and plan.path["p"][-1] < progress.p + self._settings.window - SLIDE_M:
            return "window"
        return None

    def _space(self, progress: Progress, obstacles: ObstacleMap) -> Space:
        p, q = project(self._knots, progress.pose, progress.p, 0.3 if self._plan else 1.5)
        yaw, route_yaw = progress.pose.yaw, self._route.pose(p).yaw
        if abs(q) < ON_ROUTE_M and abs(wrap(yaw - route_yaw)) < ON_ROUTE_RAD:
            q, yaw = 0.0, route_yaw  # tracking error is the controller's business
        knot = self._knots[segment(self._knots, p)]
        start = Point(min(p, self._route.end - 1e-3), float(min(max(q, -knot["right"]), knot["left"])))
        settings, body, margin = self._settings, self._robot.body, self._margin
        space = Space(
            self._knots, obstacles.nodes, body, margin, settings.alpha, settings.turn_cost, start, yaw, 0.0, 0.0
        )
        space = leaving_from(space)
        goal_p = self._goal(space)
        return space._replace(knots=cut_to(space, p - 1, goal_p), goal_p=goal_p)

    def _goal(self, space: Space) -> float:
        """The far end of the window, pushed on until there is room before it to rejoin the route."""
        goal, end, run_in = (
            math.ceil(space.start.p + self._settings.window),
            self._route.end,
            2 + 2 * self._robot.length,
        )
        for candidate in np.arange(goal, goal + self._settings.window):
            if candidate >= end - 1:
                return end
            if sampling.route_is_free(space, np.array([max(candidate - run_in, space.start.p), candidate]))[0]:
                return float(candidate)
        return float(goal)

    def _extended(self, space: Space) -> Records | None:
        """The present plan, carried on along the route if that is free."""
        assert self._plan is not None
        rows = self._plan.path
        joint = Point(float(rows["p"][-1]), 0.0)
        if joint.p <= space.start.p or not sampling.route_is_free(space, np.array([joint.p, space.goal_p]))[0]:
            return None
        more = trace(space._replace(start_yaw=float(rows["yaw"][-1])), straight(joint.p, space.goal_p))
        return np.concatenate([rows[np.argmax(rows["p"] >= space.start.p - 1) :], more[1:]], dtype=rows.dtype)

    def _searched(self, space: Space, keep_side: bool = False) -> tuple[Records, float | None]:
        path = self._path(space, self._search, keep_side)
        if path is not None:
            return trace(space, path), None
        stations = np.r_[space.start.p, sampling.stations(space), space.goal_p]
        shut = ~sampling.route_is_free(space, stations)
        starts = stations[:-1][shut & ~np.r_[False, shut[:-1]]]
        starts = starts[starts <= self._search.furthest_p + self._robot.length]
        blocked_at = float(starts[-1]) if len(starts) else space.start.p
        # Wait a body length short, which leaves room to steer if a way opens to one side.
        for wait_p in starts[::-1][:2] - max(self._robot.length, 0.5):
            nearer = space._replace(goal_p=float(wait_p))
            if wait_p > space.start.p + 0.5 and (path := self._path(nearer, Search(self._rng))) is not None:
                return trace(nearer, path), blocked_at
        return trace(space, straight(space.start.p))[:1], blocked_at

    def _path(self, space: Space, search: Search, keep_side: bool = False) -> Records | None:
        direct = np.array([space.start.p, space.goal_p])
        on_route = space.start.q == 0 and space.start_yaw == self._route.pose(space.start.p).yaw
        if on_route and sampling.route_is_free(space, direct)[0]:
            return straight(*direct)
        path = self._best(space, search)
        if path is not None and not _obeys(same_side := self._same_side(space), path):
            kept = self._best(same_side, Search(self._rng))
            if kept is not None and (keep_side or not _clearly_better(space, path, kept)):
                path = kept
        if path is not None:
            self._hints = np.column_stack([path["p"], path["q"]])[1:-1]
        return path

    def _best(self, space: Space, search: Search) -> Records | None:
        hints = self._hints[(self._hints[:, 0] > space.start.p) & (self._hints[:, 0] < space.goal_p)]
        search.pose_problem(space, self._wormholes, np.vstack([hints, sampling.straight_ahead(space)]))
        # A repaired tree already holds the samples of earlier batches.
        if not search.run(Budget(self._settings.batches // 3 if search.repaired else self._settings.batches)):
            return None
        return smoothed(space, search.waypoints(), self._rng, SMOOTHING_PASSES)

    def _same_side(self, space: Space) -> Space:
        """The space without the far side of whatever the present plan goes round."""
        if self._plan is None:
            return space
        rows, knots = self._plan.path, space.knots.copy()
        q = np.interp(knots["p"], np.maximum.accumulate(rows["p"]), rows["q"], left=0, right=0)
        band = max(self._robot.width / 2 + self._margin, 0.2)
        knots["right"] = np.where(q > ON_ROUTE_M, np.minimum(knots["right"], band - q), knots["right"])
        knots["left"] = np.where(q < -ON_ROUTE_M, np.minimum(knots["left"], band + q), knots["left"])
        return space._replace(knots=knots)


def _obeys(space: Space, path: Records) -> bool:
    points = [Point(float(p), float(q)) for p, q, _ in path]
    return all(jump or within_limits(space, a, b) for a, b, jump in zip(points, points[1:], path["jump"], strict=False))


def _clearly_better(space: Space, new: Records, kept: Records) -> bool:
    """Changing sides must save a good part of the detour, or noise in the map would make the robot dither."""
    new_cost, kept_cost = (path_cost(space, path, 0, len(path) - 1) for path in (new, kept))
    return new_cost < kept_cost - max(0.5, 0.3 * (kept_cost - (space.goal_p - space.start.p)))
