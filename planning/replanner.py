"""Planning on the move: a window that slides along the route, searched again only when a trigger fires."""

import math

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import wrap
from ..core.messages import BACKING, PATH_ROW, ObstacleMap, Plan, Progress
from ..core.obstacles import clearance, clearances
from ..core.robot import Robot
from ..core.route import Route, project, segment
from ..core.settings import DriveSettings
from .backing import Backing, with_lead_in
from .bitstar import sampling
from .forecast import sweeps
from .goal import window_end
from .planner import cut_to, leaving_from, straight
from .settings import PlannerSettings
from .singularities import find_wormholes, unfolded
from .space import Point, Space
from .tracing import trace
from .window import ON_ROUTE_M, THERE_M, WindowPath, WindowSearch

SLIDE_M = 4.0
NEARBY_M = 0.6
"""Beyond the margin, how near to the plan a change in the map must be to matter."""
CHANGE_M = 0.15
RETRY_S = 0.5
HOLD_S = 1.0
"""Between searches for a way past someone that found none. A search that fails is the dearest kind."""
ON_ROUTE_RAD = 0.08
SETTLE_S, STALLED_S = 1.0, 6.0
"""How long the robot stands before it backs up: with no plan, and with plans that it cannot follow."""


class Replanner:
    """Keeps a plan ahead of the robot. The work does not depend on the length of the route."""

    def __init__(
        self, route: Route, robot: Robot, drive: DriveSettings, settings: PlannerSettings, seed: int = 0
    ) -> None:
        self._route, self._robot, self._margin, self._settings = route, robot, drive.margin, settings
        self._drive = drive
        self._knots = unfolded(route)
        self._window = WindowSearch(route, find_wormholes(route, self._knots), robot, drive, settings.batches, seed)
        self._from_behind = with_lead_in(self._knots, drive.corridor)
        self._backing = Backing(self._from_behind, robot, drive)
        self._plan: Plan | None = None
        self._gaps: Floats = np.empty(0)
        self._start_gap, self._held_at = drive.margin, -math.inf

    def update(self, progress: Progress, obstacles: ObstacleMap) -> Plan | None:
        """A new plan if one is called for."""
        backing = self._plan if self._plan and self._plan.trigger == BACKING else None
        self._backing.note(obstacles.stamp, progress, backing is not None)
        if backing and self._backs_on(backing, progress, obstacles):
            return None
        holding = obstacles.stamp < self._held_at + HOLD_S
        if holding and not backing and self._trigger(progress, obstacles) in (None, "changed"):
            return None
        foreseen = self._with_forecast(progress, obstacles)
        trigger = "backed" if backing else self._trigger(progress, foreseen)
        if trigger is None:
            return None
        space = self._space(progress, foreseen)
        self._window.present = self._plan.path if self._plan and not backing else None
        found = self._extended(space) if trigger == "window" else None
        # With someone about to pass, a change of side costs time that the path's cost does not count.
        found = found or self._window.search(space, keep_side=foreseen is not obstacles)
        if not found.whole_way and foreseen is not obstacles:
            # No room to pass them. Hold the present course, on which the controller gives way.
            if not backing and self._trigger(progress, obstacles) in (None, "changed"):
                self._held_at = obstacles.stamp
                return None
            space = self._space(progress, obstacles)
            found = self._window.search(space)
        patience = SETTLE_S if found.trapped else STALLED_S if progress.astray else math.inf
        stuck = progress.may_back and self._backing.stood_for(obstacles.stamp) >= patience
        if stuck and self._back_up(progress, obstacles, space):
            return self._plan
        reaches_end = found.blocked_at is None and space.goal_p >= self._route.end
        self._plan = Plan(obstacles.stamp, found.rows, reaches_end, found.blocked_at, trigger)
        self._gaps, self._start_gap = self._measure(found.rows, foreseen), space.start_gap
        return self._plan

    def _back_up(self, progress: Progress, obstacles: ObstacleMap, space: Space) -> bool:
        """Make the plan one that backs up, if a way leads on from somewhere behind."""
        rows = self._backing.path(
            obstacles.stamp,
            progress,
            obstacles,
            lambda at: self._window.leads_on(self._space(at, obstacles, space.goal_p)),
        )
        if rows is not None:
            self._plan = Plan(obstacles.stamp, rows, False, None, BACKING)
        return rows is not None

    def _backs_on(self, plan: Plan, progress: Progress, obstacles: ObstacleMap) -> bool:
        """False once the robot has come to rest, at the end of the plan or not, or may go no further."""
        stood = min(self._backing.stood_for(obstacles.stamp), obstacles.stamp - plan.stamp)
        there = math.dist(progress.pose[:2], (plan.path["x"][-1], plan.path["y"][-1])) < 2 * THERE_M
        over = progress.astray or not progress.may_back or stood >= (SETTLE_S if there else STALLED_S)
        if not over and self._backing.may_go_on(plan.path, progress, obstacles):
            return True
        self._backing.end(plan.path, progress)
        return False

    def _with_forecast(self, progress: Progress, obstacles: ObstacleMap) -> ObstacleMap:
        if not obstacles.tracks:
            return obstacles
        path = self._plan.path if self._plan else np.empty(0, PATH_ROW)
        discs = sweeps(self._knots, self._robot, self._drive, progress, obstacles.tracks, path)
        return ObstacleMap(obstacles.stamp, np.vstack([obstacles.discs, discs])) if len(discs) else obstacles

    def forget_tree(self) -> None:
        """Make the next search start afresh instead of repairing the last."""
        self._window.forget_tree()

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
        if self._start_gap < self._margin and self._has_regained_room(progress, obstacles):
            return "changed"
        if ((now > then + CHANGE_M) & (np.abs(rows["q"]) > ON_ROUTE_M)).any():
            return "changed"
        if not plan.reaches_end and plan.path["p"][-1] < progress.p + self._settings.window - SLIDE_M:
            return "window"
        return None

    def _has_regained_room(self, progress: Progress, obstacles: ObstacleMap) -> bool:
        """A plan made inside the margin may pass other things as closely, which is no longer needed."""
        gap = clearance(obstacles.nodes, self._robot.body, progress.pose, math.inf)
        return gap > self._start_gap + THERE_M and bool(self._gaps[self._gaps.argmax() :].min() < 0.85 * self._margin)

    def _space(self, progress: Progress, obstacles: ObstacleMap, goal_p: float | None = None) -> Space:
        knots = self._from_behind if progress.p < 0 else self._knots
        p, q = project(knots, progress.pose, progress.p, 0.3 if self._plan else 1.5)
        yaw, route_yaw = progress.pose.yaw, self._route.pose(p).yaw
        if abs(q) < ON_ROUTE_M and abs(wrap(yaw - route_yaw)) < ON_ROUTE_RAD:
            q, yaw = 0.0, route_yaw  # tracking error is the controller's business
        knot = knots[segment(knots, p)]
        start = Point(min(p, self._route.end - 1e-3), float(min(max(q, -knot["right"]), knot["left"])))
        settings, body, margin = self._settings, self._robot.body, self._margin
        space = Space(knots, obstacles.nodes, body, margin, settings.alpha, settings.turn_cost, start, yaw, 0.0, 0.0)
        space = leaving_from(space)
        goal_p = window_end(space, settings.window, self._route.end) if goal_p is None else goal_p
        return space._replace(knots=cut_to(space, p - 1, goal_p), goal_p=goal_p)

    def _extended(self, space: Space) -> WindowPath | None:
        """The present plan, carried on along the route if that is free."""
        assert self._plan is not None
        rows = self._plan.path
        joint = Point(float(rows["p"][-1]), 0.0)
        if joint.p <= space.start.p or not sampling.route_is_free(space, np.array([joint.p, space.goal_p]))[0]:
            return None
        more = trace(space._replace(start_yaw=float(rows["yaw"][-1])), straight(joint.p, space.goal_p))
        return WindowPath(
            np.concatenate([rows[np.argmax(rows["p"] >= space.start.p - 1) :], more[1:]], dtype=rows.dtype),
            whole_way=True,
        )
