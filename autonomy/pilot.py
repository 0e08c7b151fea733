"""The control side of a drive: the newest messages in, a proposal for the supervisor out. It has a worker to itself."""

import math
from collections import deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..control.controller import Controller, Decision
from ..control.sight import LEAST_RUN_M
from ..core.arrays import Floats
from ..core.geometry import clamp, wrap
from ..core.messages import Fix, ObstacleMap, Plan, Progress
from ..core.robot import CONTROL_PERIOD, STILL, Pose, Twist
from ..core.route import Route, segment
from ..core.settings import DriveSettings
from ..safety.gate import Demand
from ..safety.supervisor import Proposal
from .settings import Settings

NO_POINTS = np.empty((0, 2))
STUCK_S = 4.0
LEAST_COMMANDED = 0.3
"""Metres or radians commanded over `STUCK_S`, below which nothing can be concluded."""
LEAST_ACHIEVED = 0.2
LIMIT_SLACK_M = 0.3
"""How far from where the route has it the controller's schedule may place a change of speed limit."""


class Assignment(NamedTuple):
    """A route for the pilot to drive."""

    route: Route
    start_p: float
    displaced: bool = False
    """The robot was moved since the last one, so what the pilot had learnt of the vehicle is wrong."""
    exact: bool = False
    """Its end is a dock, or has a heading."""
    drive: DriveSettings | None = None
    """In place of the configured ones."""


class Briefing(NamedTuple):
    """The newest of everything, for one tick."""

    fix: Fix
    obstacles: ObstacleMap
    assignment: Assignment | None
    plan: Plan | None
    sent: tuple[tuple[float, Twist], ...]
    """The commands that went to the motors since the last tick, with their times."""
    drive: bool


class Steering(NamedTuple):
    """What the pilot makes of one tick."""

    proposal: Proposal
    fix: Fix
    assignment: Assignment | None = None
    progress: Progress | None = None
    waiting_for: str = ""
    at_end: bool = False
    """The robot is at rest at the end of the route."""
    plan: Plan | None = None
    prediction: Floats | None = None


class Pilot:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._controller = Controller(settings.robot, settings.drive, settings.control)
        self._assignment: Assignment | None = None
        self._obstacles: ObstacleMap | None = None
        self._commanded = np.zeros(2)
        self._trail: deque[tuple[Fix, Floats]] = deque()
        self._blocked_by = ""

    def steer(self, now: float, briefing: Briefing) -> Steering:
        self._receive(briefing)
        (fix, obstacles, assignment, *_), controller = briefing, self._controller
        decision = controller.step(now) if briefing.drive and assignment else controller.brake("")
        demand = Demand(decision.command, min(fix.stamp, obstacles.stamp), self._points_now(fix, now))
        demand = demand._replace(blind=fix.blind, someone_hidden=len(obstacles.hidden) > 0)
        if assignment is None:
            return Steering(Proposal(demand, self._is_stuck(), ""), fix)
        knots, p, plan = assignment.route.knots, clamp(controller.p, 0.0, assignment.route.end), controller.plan
        limits = knots["speed"][segment(knots, p - LIMIT_SLACK_M) : segment(knots, p + LIMIT_SLACK_M) + 1]
        demand = demand._replace(speed_limit=min(self._settings.drive.speed, float(limits.max())))
        # Backing up is only a means, so a blind rear bars that and is no fault.
        may_back = self._sees_behind(fix, float(knots["direction"][segment(knots, p)]))
        return Steering(
            Proposal(demand, self._is_stuck(), "" if controller.backing else controller.blind_toward(now)),
            fix,
            assignment,
            replace(controller.progress(now), may_back=may_back),
            self._waiting_for(decision),
            decision.at_end and plan is not None and plan.reaches_end,
            plan,
            controller.solution.states if controller.solution else None,
        )

    def _receive(self, briefing: Briefing) -> None:
        fix, obstacles, assignment, plan, sent, _ = briefing
        for when, command in sent:
            self._controller.sent(when, command)
            self._commanded = self._commanded + CONTROL_PERIOD * np.array(command)
        if assignment and assignment is not self._assignment:
            self._take(assignment)
        if fix.stamp != self._controller.estimator.stamp:
            self._controller.observe(fix)
        if not self._trail or fix is not self._trail[-1][0]:
            self._trail.append((fix, self._commanded))
        if obstacles is not self._obstacles:
            self._obstacles = obstacles
            self._controller.avoid(obstacles)
        if assignment and plan and plan is not self._controller.plan:
            self._controller.follow(plan)
            self._blocked_by = (
                "" if plan.blocked_at is None else self._causes(assignment.route, obstacles, plan.blocked_at)
            )

    def _take(self, assignment: Assignment) -> None:
        settings, estimator = self._settings, self._controller.estimator
        self._controller = Controller(
            settings.robot, assignment.drive or settings.drive, settings.control, assignment.start_p, assignment.exact
        )
        self._assignment, self._obstacles = assignment, None
        if not assignment.displaced:
            self._controller.estimator = estimator

    def _waiting_for(self, decision: Decision) -> str:
        plan = self._controller.plan
        if plan is not None and plan.blocked_at is not None:
            where = f"no way through, {max(plan.blocked_at - self._controller.p, 0):.1f} m ahead"
            return f"{where}: {self._blocked_by}" if self._blocked_by else where
        return decision.braking_for if decision.command == STILL and plan is not None else ""

    def _causes(self, route: Route, obstacles: ObstacleMap, blocked_at: float) -> str:
        """What shuts the route, and then whatever else shuts the ways round it."""
        robot = self._settings.robot
        if not len(obstacles.discs):
            return ""

        def gap(p: float) -> float:
            x, y, _ = route.pose(p)
            return float(np.hypot(obstacles.discs[:, 0] - x, obstacles.discs[:, 1] - y).min())

        p = min(np.linspace(blocked_at, blocked_at + robot.length + self._settings.drive.margin, 5).tolist(), key=gap)
        knot = route.knots[segment(route.knots, p)]
        places = (route.pose(p, q) for q in (0.0, knot["left"], -knot["right"]))
        return ", ".join(dict.fromkeys(obstacles.cause_near(x, y).label for x, y, _ in places))

    def _points_now(self, fix: Fix, now: float) -> Floats:
        """The scan's nearby points, moved by how far the robot has gone since the scan."""
        if fix.nearby is None or not len(fix.nearby):
            return NO_POINTS
        then, at = self._controller.estimator.at(fix.stamp), self._controller.estimator.at(now)
        points = (fix.nearby[:, 0] + 1j * fix.nearby[:, 1]) * np.exp(1j * then.yaw) + complex(
            then.x - at.x, then.y - at.y
        )
        points *= np.exp(-1j * at.yaw)
        return np.column_stack([points.real, points.imag])

    def _sees_behind(self, fix: Fix, direction: float) -> bool:
        (ends, sides), (x, y) = self._settings.robot.body, fix.blind.T
        return not np.any((x * direction < 0) & (np.abs(x) < ends + LEAST_RUN_M) & (np.abs(y) < sides))

    def _is_stuck(self) -> bool:
        """Told to move, and not moving. A robot that waits is not told to move."""
        trail = self._trail
        while len(trail) > 1 and trail[-1][0].stamp - trail[1][0].stamp >= STUCK_S:
            trail.popleft()
        (first, before), (last, after) = trail[0], trail[-1]
        commanded = math.hypot(*(after - before))
        if last.stamp - first.stamp < STUCK_S or commanded < LEAST_COMMANDED:
            return False
        if any(_apart(first.pose, fix.pose) > LEAST_ACHIEVED * commanded for fix, _ in reversed(trail)):
            return False
        self._trail = deque([trail[-1]])
        return True


def _apart(a: Pose, b: Pose) -> float:
    return math.hypot(b.x - a.x, b.y - a.y, wrap(b.yaw - a.yaw))
