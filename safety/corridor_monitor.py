"""Is the robot somewhere that it may drive from? Inside its corridor, or after being moved, as near as for a start."""

import math

from ..core.geometry import clamp, wrap
from ..core.robot import Pose, Robot
from ..core.route import Route, project, segment
from ..perception.localization.relocalization import MOST_OFFSET_M, MOST_TURN_RAD

SLACK_M = 0.75
"""Beyond the corridor: the controller replans at 0.3 m, and a start at 30 degrees swings out by about 0.4 m more."""
MOVED_M, MOVED_RAD = 0.5, 0.3
REACH_M = 3.0
"""How far along the route the robot is looked for, on either side of where it was."""
LONGEST_STEP_M, MISSED_SCAN_S = 1.0, 0.2


class CorridorMonitor:
    def __init__(self, route: Route, robot: Robot, p: float) -> None:
        self.p = p
        """The nearest point of the route, which follows the robot also while a person drives it."""
        self.displaced = False
        """The robot is no longer where the controller left it. Stays true until `restart`."""
        self.problem: str | None = None
        self._route, self._longest_step = route, LONGEST_STEP_M + MISSED_SCAN_S * robot.max_speed
        self._left_at: Pose | None = None
        self._allowance = math.inf
        """How far outside the corridor it started. It may come back from there, but not go further."""

    def restart(self) -> None:
        """Go on from here, as at the start of a repeat."""
        self.displaced, self._left_at, self._allowance = False, None, math.inf

    def update(self, pose: Pose, driven_at: float | None) -> None:
        """`driven_at` is the controller's p, or None if the robot ought to be at rest."""
        last = self._left_at or pose
        step, turn = math.dist(last[:2], pose[:2]), abs(wrap(pose.yaw - last.yaw))
        if driven_at is None:
            self.displaced |= step > MOVED_M or turn > MOVED_RAD
        else:
            self.displaced |= step > self._longest_step
        self._left_at = last if driven_at is None and not self.displaced else pose
        near = self.p if driven_at is None or self.displaced else clamp(driven_at, 0.0, self._route.end)
        self.p, _ = project(self._route.knots, pose, near, REACH_M + step)
        self.problem = self._too_far_to_start(pose) if self.displaced else self._outside(pose, near)

    def _too_far_to_start(self, pose: Pose) -> str | None:
        nearest = self._route.pose(self.p)
        apart, turn = math.dist(pose[:2], nearest[:2]), abs(wrap(pose.yaw - nearest.yaw))
        if apart <= MOST_OFFSET_M and turn <= MOST_TURN_RAD:
            return None
        return f"the robot was moved, and is {apart:.1f} m and {math.degrees(turn):.0f} degrees from the route"

    def _outside(self, pose: Pose, near: float) -> str | None:
        beyond = max(min(self._beyond(pose, self.p), self._beyond(pose, near)), 0.0)
        self._allowance = min(self._allowance, beyond)
        return f"the robot is {beyond:.1f} m outside its corridor" if beyond > self._allowance + SLACK_M else None

    def _beyond(self, pose: Pose, p: float) -> float:
        """Metres outside the corridor at p. It reaches as far past the route's ends as it does to the side."""
        at, knot = self._route.pose(p), self._route.knots[segment(self._route.knots, p)]
        dx, dy, cos, sin = pose.x - at.x, pose.y - at.y, math.cos(at.yaw), math.sin(at.yaw)
        along, left = dx * cos + dy * sin, dy * cos - dx * sin
        return float(max(left - knot["left"], -left - knot["right"], abs(along) - max(knot["left"], knot["right"])))
