"""The safety gate: the only way to the motors. It is pure, starts silent, and trusts nothing upstream."""

import math
from typing import NamedTuple

from ..core.arrays import Floats
from ..core.messages import NO_PLACES
from ..core.robot import BRAKING, CONTROL_PERIOD, STILL, Robot, Twist
from ..core.settings import DriveSettings
from .faults import Fault
from .stopping_path import in_path, standoff_for

FRESH_S = 0.35
"""The oldest measurement that a command may rest on. It lets one scan at 10 Hz go missing, but not two."""
TOLERANCE = 1e-3
CLOSING_TICKS = 10
"""Zero is repeated this often before falling silent, in case a command is lost."""
LEAST_POINTS = 2
"""Fewer in the stopping path are taken for noise."""


class Demand(NamedTuple):
    command: Twist
    stamp: float
    """The oldest measurement behind the command."""
    points: Floats
    """Rows of `[x, y]` in the body's present frame: scan points that stand above the ground."""
    speed_limit: float = math.inf
    measured: Twist = STILL
    """How the robot is really moving, which may not be as it was told."""
    pitch: float = 0.0
    blind: Floats = NO_PLACES
    """Likewise: places where the LiDAR would not see a person."""
    someone_hidden: bool = False


class Verdict(NamedTuple):
    command: Twist | None
    """None to send nothing."""
    fault: Fault | None = None


class Gate:
    def __init__(self, robot: Robot, margin: float = DriveSettings().margin) -> None:
        """`margin` is the controller's."""
        self._robot, self._standoff = robot, standoff_for(margin)
        self._last = STILL
        self._closing = 0

    def decide(self, now: float, request: Demand | None, may_drive: bool) -> Verdict:
        """What to send on this tick. `request` is None unless a repeat is under way."""
        if request is None:
            if self._closing == 0:
                return Verdict(None)
            self._closing -= self._last == STILL
            return self._send(self._slower())
        self._closing = CLOSING_TICKS
        fault = self._objection(now, request)
        gaining = abs(request.command.speed) > abs(self._last.speed) or request.command.speed * self._last.speed < 0
        if fault or (not may_drive and (gaining or not self._is_braking(request.command))):
            return self._send(self._slower(), fault)
        return self._send(self._limited(request))

    def _send(self, command: Twist, fault: Fault | None = None) -> Verdict:
        self._last = command
        return Verdict(command, fault)

    def _seconds_to_stop(self, command: Twist) -> float:
        robot = self._robot
        return max(abs(command.speed) / robot.max_accel, abs(command.yaw_rate) / robot.max_yaw_accel) / BRAKING

    def _slower(self) -> Twist:
        """One tick of braking on the same curve."""
        seconds = self._seconds_to_stop(self._last)
        if seconds <= CONTROL_PERIOD:
            return STILL
        return Twist(*(value * (1 - CONTROL_PERIOD / seconds) for value in self._last))

    def _is_braking(self, command: Twist) -> bool:
        """Braking along the plan is allowed in place of the gate's own, if it stops as soon."""
        return self._seconds_to_stop(command) <= self._seconds_to_stop(self._slower()) * (1 + TOLERANCE)

    def _objection(self, now: float, request: Demand) -> Fault | None:
        robot, (speed, yaw_rate) = self._robot, request.command
        if not (
            _within(speed, self._last.speed, robot.max_speed, robot.max_accel)
            and _within(yaw_rate, self._last.yaw_rate, robot.max_yaw_rate, robot.max_yaw_accel)
        ):
            return Fault.BAD_COMMAND
        if not now - request.stamp <= FRESH_S:
            return Fault.STALE_DATA
        if request.someone_hidden:
            return Fault.PERSON_HIDDEN
        limited, blind = self._limited(request), request.blind
        if abs(speed) > abs(yaw_rate) * robot.length / 2:  # the trailing half follows where the leading half has seen
            blind = blind[blind[:, 0] * speed > 0]
        if in_path(robot, limited, blind, request.pitch, self._standoff).any():
            return Fault.LIDAR_BLIND
        for motion in limited, request.measured:
            if in_path(robot, motion, request.points, request.pitch, self._standoff).sum() >= LEAST_POINTS:
                return Fault.OBSTACLE_IN_PATH
        return None

    def _limited(self, request: Demand) -> Twist:
        """The command on the same curve, no faster than the limit. A lower limit is reached by braking."""
        speed, yaw_rate = request.command
        most = max(request.speed_limit, abs(self._slower().speed))
        if abs(speed) <= most:
            return request.command
        return Twist(math.copysign(most, speed), yaw_rate * most / abs(speed))


def _within(value: float, last: float, limit: float, accel: float) -> bool:
    """Written so that NaN fails. Slowing down is never too fast, but a reversal must come through rest."""
    if value * last < 0 and abs(value - last) > (BRAKING + 1) * accel * CONTROL_PERIOD + TOLERANCE:
        return False
    gained = abs(value) - (abs(last) if value * last > 0 else 0.0)
    return abs(value) <= limit + TOLERANCE and gained <= accel * CONTROL_PERIOD + TOLERANCE
