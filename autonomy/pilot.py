"""The control side of one repeat: the newest messages in, a proposal for the supervisor out."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ..control.controller import Controller, Decision
from ..core.arrays import Floats
from ..core.geometry import clamp, wrap
from ..core.messages import Fix, ObstacleMap, Plan, Progress
from ..core.robot import CONTROL_PERIOD, STILL, Pose, Twist
from ..core.route import Route, segment
from ..daemon.config import Config
from ..safety.corridor_monitor import CorridorMonitor
from ..safety.gate import Demand
from ..safety.supervisor import Proposal

NO_POINTS = np.empty((0, 2))
STUCK_S = 4.0
LEAST_COMMANDED = 0.3
"""Metres or radians commanded over `STUCK_S`, below which nothing can be concluded."""
LEAST_ACHIEVED = 0.2
COASTING_S = 1.5
"""After its last command to move, the robot has come to rest within this time."""
LIMIT_SLACK_M = 0.3
"""The controller's schedule may place a change of speed limit this far from where the route has it."""


class Updates(NamedTuple):
    """What has arrived since the last tick."""

    fix: Fix | None = None
    obstacles: ObstacleMap | None = None
    plan: Plan | None = None


class Pilot:
    def __init__(
        self,
        config: Config,
        route: Route,
        start_p: float,
        obeys: bool = True,
        ends_mission: bool = True,
        after: "Pilot | None" = None,
    ) -> None:
        """`obeys` is false when the poses come from a recording, which takes no notice of the commands.

        `after` drove the way before, in the same frame. What it has learnt of the vehicle carries on.
        """
        self.route = route
        self.controller = Controller(config.robot, config.drive, config.control, start_p)
        self.fix: Fix | None = None
        self.obstacles: ObstacleMap | None = None
        self._config, self._obeys = config, obeys
        self._corridor = CorridorMonitor(route, config.robot, start_p)
        self._commanded, self._moved_at = np.zeros(2), -math.inf
        self._trail: deque[tuple[Fix, Floats]] = deque()
        self._blocked_by = ""
        self._restarted, self._ends_mission = False, ends_mission
        self.progress: Progress | None = None
        self.at_end = False
        """The robot is at rest at the end of the route."""
        self.at_rest = True
        self.held = False
        """Set from outside, to make the robot stand."""
        if after and not after._corridor.displaced:
            self.controller.estimator = after.controller.estimator

    @property
    def p(self) -> float:
        """Where along the route the robot is."""
        return self._corridor.p if self._corridor.displaced else clamp(self.controller.p, 0.0, self.route.end)

    @property
    def direction(self) -> float:
        """The way that the robot means to go, also while it is held: 1 forward, -1 backward."""
        return self.controller.direction or float(self.route.knots["direction"][segment(self.route.knots, self.p)])

    def sent(self, now: float, command: Twist) -> None:
        self.controller.sent(now, command)
        self._commanded = self._commanded + CONTROL_PERIOD * np.array(command)
        self._moved_at = self._moved_at if command == STILL else now
        self.at_rest = now - self._moved_at >= COASTING_S

    def propose(self, now: float, updates: Updates, drive: bool) -> Proposal:
        drive = drive and not self.held
        self._receive(now, updates, drive)
        fix, obstacles, corridor = self.fix, self.obstacles, self._corridor
        if fix is None or obstacles is None:
            return Proposal(Demand(STILL, now, NO_POINTS))
        if corridor.displaced and drive and not corridor.problem:
            self._restart(fix, obstacles)
        controller = self.controller
        decision = controller.step(now) if drive and not corridor.problem else controller.brake("")
        lost_its_plan = corridor.displaced or (self._restarted and controller.plan is None)
        arrived = decision.at_end and controller.plan is not None and controller.plan.reaches_end
        self.at_end |= arrived
        self.progress = Progress(fix.pose, self.p, astray=True) if lost_its_plan else controller.progress(now)
        return Proposal(
            Demand(decision.command, min(fix.stamp, obstacles.stamp), self._points_now(fix, now), self._speed_limit()),
            waiting_for=self._waiting_for(decision),
            arrived=arrived and self._ends_mission,
            stuck=self._is_stuck(),
            progress=self.progress,
            direction=self.direction,
            backing_up=controller.backing,
            fix=fix,
            off_corridor=corridor.problem,
        )

    def _receive(self, now: float, updates: Updates, drive: bool) -> None:
        controller = self.controller
        if fix := updates.fix:
            self.fix = fix
            controller.observe(fix)
            self._trail.append((fix, self._commanded))
            if self._obeys:
                self._corridor.update(fix.pose, controller.p if drive or now - self._moved_at < COASTING_S else None)
        if updates.obstacles:
            self.obstacles = updates.obstacles
            controller.avoid(updates.obstacles)
        if plan := updates.plan:
            controller.follow(plan)
            self._blocked_by = "" if plan.blocked_at is None else self._causes(plan.blocked_at)

    def _restart(self, fix: Fix, obstacles: ObstacleMap) -> None:
        """The robot has been moved, so the controller's plan and its estimate of the vehicle are both wrong."""
        config = self._config
        self.controller = Controller(config.robot, config.drive, config.control, self._corridor.p)
        self.controller.observe(fix)
        self.controller.avoid(obstacles)
        self._corridor.restart()
        self._restarted = True

    def _speed_limit(self) -> float:
        knots, p = self.route.knots, self.p
        stretch = knots["speed"][segment(knots, p - LIMIT_SLACK_M) : segment(knots, p + LIMIT_SLACK_M) + 1]
        return min(self._config.drive.speed, float(stretch.max()))

    def _waiting_for(self, decision: Decision) -> str:
        plan = self.controller.plan
        if plan is not None and plan.blocked_at is not None:
            where = f"no way through, {max(plan.blocked_at - self.controller.p, 0):.1f} m ahead"
            return f"{where}: {self._blocked_by}" if self._blocked_by else where
        return decision.braking_for if decision.command == STILL and plan is not None else ""

    def _causes(self, blocked_at: float) -> str:
        """What shuts the route, and then whatever else shuts the ways round it."""
        obstacles, robot, route = self.obstacles, self._config.robot, self.route
        if obstacles is None or not len(obstacles.discs):
            return ""

        def gap(p: float) -> float:
            x, y, _ = route.pose(p)
            return float(np.hypot(obstacles.discs[:, 0] - x, obstacles.discs[:, 1] - y).min())

        p = min(np.linspace(blocked_at, blocked_at + robot.length + self._config.drive.margin, 5).tolist(), key=gap)
        knot = route.knots[segment(route.knots, p)]
        places = (route.pose(p, q) for q in (0.0, knot["left"], -knot["right"]))
        return ", ".join(dict.fromkeys(obstacles.cause_near(x, y).label for x, y, _ in places))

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
