"""The control side of one repeat: the newest messages in, a request to the safety gate out."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...control.controller import Controller, Decision
from ...core.arrays import Floats
from ...core.geometry import wrap
from ...core.messages import Fix, ObstacleMap, Plan, Progress
from ...core.robot import CONTROL_PERIOD, STILL, Pose, Twist
from ...core.route import Route, segment
from ..config import Config
from ..safety.gate import Request

NO_POINTS = np.empty((0, 2))
STUCK_S = 4.0
LEAST_COMMANDED = 0.3
"""Metres or radians commanded over `STUCK_S`, below which nothing can be concluded."""
LEAST_ACHIEVED = 0.2


class Updates(NamedTuple):
    """What has arrived since the last tick."""

    fix: Fix | None = None
    obstacles: ObstacleMap | None = None
    plan: Plan | None = None


class Proposal(NamedTuple):
    request: Request
    waiting_for: str = ""
    arrived: bool = False
    stuck: bool = False
    progress: Progress | None = None
    direction: float = 0.0


class Pilot:
    def __init__(self, config: Config, route: Route, start_p: float) -> None:
        self.route = route
        self.controller = Controller(config.robot, config.drive, config.control, start_p)
        self.fix: Fix | None = None
        self.obstacles: ObstacleMap | None = None
        self._commanded = np.zeros(2)
        self._trail: deque[tuple[Fix, Floats]] = deque()

    @property
    def direction(self) -> float:
        """The way that the robot means to go, also while it is held: 1 forward, -1 backward."""
        return float(self.route.knots["direction"][segment(self.route.knots, self.controller.p)])

    def sent(self, now: float, command: Twist) -> None:
        self.controller.sent(now, command)
        self._commanded = self._commanded + CONTROL_PERIOD * np.array(command)

    def propose(self, now: float, updates: Updates, drive: bool) -> Proposal:
        controller = self.controller
        if updates.fix:
            self.fix = updates.fix
            controller.observe(updates.fix)
            self._trail.append((updates.fix, self._commanded))
        if updates.obstacles:
            self.obstacles = updates.obstacles
            controller.avoid(updates.obstacles)
        if updates.plan:
            controller.follow(updates.plan)
        if self.fix is None or self.obstacles is None:
            return Proposal(Request(STILL, now, NO_POINTS))
        decision = controller.step(now) if drive else controller.brake("")
        request = Request(decision.command, min(self.fix.stamp, self.obstacles.stamp), self._points_now(self.fix, now))
        arrived = decision.at_end and controller.plan is not None and controller.plan.reaches_end
        return Proposal(
            request, self._waiting_for(decision), arrived, self._is_stuck(), controller.progress(now), self.direction
        )

    def _waiting_for(self, decision: Decision) -> str:
        plan = self.controller.plan
        if plan is not None and plan.blocked_at is not None:
            return f"no way through, {max(plan.blocked_at - self.controller.p, 0):.1f} m ahead"
        return decision.braking_for if decision.command == STILL and plan is not None else ""

    def _points_now(self, fix: Fix, now: float) -> Floats:
        """The scan's nearby points, moved by how far the robot has gone since the scan."""
        if fix.nearby is None or not len(fix.nearby):
            return NO_POINTS
        then, at = self.controller.estimator.at(fix.stamp), self.controller.estimator.at(now)
        points = (fix.nearby[:, 0] + 1j * fix.nearby[:, 1]) * np.exp(1j * then.yaw) + complex(
            then.x - at.x, then.y - at.y
        )
        points *= np.exp(-1j * at.yaw)
        return np.column_stack([points.real, points.imag])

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
