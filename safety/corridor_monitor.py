"""Is the robot on ground that it may drive from? Inside its corridor; or, to set out, as near to it as for a start."""

import math
from typing import NamedTuple

from ..core.geometry import wrap
from ..core.robot import Pose, Robot
from ..routes.network.follower import MOST_OFFSET_M, MOST_TURN_RAD

SLACK_M = 0.75
"""Allowed beyond the corridor. The controller replans at 0.3 m, and a start at 30 degrees swings out 0.4 m more."""
MOVED_M, MOVED_RAD = 0.5, 0.3
"""How far a robot that ought to be at rest may be moved, and still go on along the way that it had."""
LONGEST_STEP_M, MISSED_SCAN_S = 1.0, 0.2


class Footing(NamedTuple):
    """Where the robot stands to the taught ground, whatever way it means to take."""

    outside: float = 0.0
    """Metres beyond the corridor of every route nearby."""
    apart: float = 0.0
    """Metres from the route that it would set out along."""
    turn: float = 0.0
    """Radians from the heading that it must set out with, if it must."""


class CorridorMonitor:
    def __init__(self, robot: Robot) -> None:
        self._longest_step = LONGEST_STEP_M + MISSED_SCAN_S * robot.max_speed
        self.displaced = True
        """The robot did not drive to where it is. It stays so until `set_out`."""
        self.problem: str | None = None
        self._left_at: Pose | None = None
        self._allowance = math.inf
        """How far outside the corridor it set out. It may come back from there, but not go further."""

    def set_out(self) -> None:
        """A way has been chosen from where the robot is."""
        if self.displaced and not self.problem:
            self.displaced, self._allowance = False, math.inf

    def update(self, pose: Pose, footing: Footing, driven: bool) -> None:
        """`driven` is false if the robot ought to be at rest."""
        last = self._left_at or pose
        step, turn = math.dist(last[:2], pose[:2]), abs(wrap(pose.yaw - last.yaw))
        self.displaced |= step > self._longest_step if driven else step > MOVED_M or turn > MOVED_RAD
        self._left_at = pose if driven or self.displaced else last
        self.problem = _too_far_to_start(footing) if self.displaced else self._outside(footing.outside)

    def _outside(self, metres: float) -> str | None:
        self._allowance = min(self._allowance, metres)
        return f"the robot is {metres:.1f} m outside its corridor" if metres > self._allowance + SLACK_M else None


def _too_far_to_start(footing: Footing) -> str | None:
    if footing.apart > MOST_OFFSET_M:
        return f"the robot is {f'{footing.apart:.1f} m' if math.isfinite(footing.apart) else 'far'} from the route"
    if footing.turn > MOST_TURN_RAD:
        return f"the robot faces {math.degrees(footing.turn):.0f} degrees away from the route"
    return None
