"""The safety gate: the only way to the motors. It is pure, starts silent, and trusts nothing upstream."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.robot import BRAKING, CONTROL_PERIOD, STILL, Robot, Twist
from .faults import Fault

FRESH_S = 0.35
"""The oldest measurement that a command may rest on. It lets one scan at 10 Hz go missing, but not two."""
TOLERANCE = 1e-3
CLOSING_TICKS = 10
"""Zero is repeated this often before falling silent, in case a command is lost."""
LEAST_POINTS = 2
"""Fewer in the stopping path are taken for noise."""
SKIN_M = 0.02


class Request(NamedTuple):
    command: Twist
    stamp: float
    """The oldest measurement behind the command."""
    points: Floats
    """Rows of `[x, y]` in the body's present frame: scan points that stand above the ground."""


class Verdict(NamedTuple):
    command: Twist | None
    """None to send nothing."""
    fault: Fault | None = None


class Gate:
    def __init__(self, robot: Robot) -> None:
        self._robot = robot
        self._last = STILL
        self._closing = 0

    def decide(self, now: float, request: Request | None, may_drive: bool) -> Verdict:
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
        return self._send(request.command)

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

    def _objection(self, now: float, request: Request) -> Fault | None:
        robot, (speed, yaw_rate) = self._robot, request.command
        if not (
            _within(speed, self._last.speed, robot.max_speed, robot.max_accel)
            and _within(yaw_rate, self._last.yaw_rate, robot.max_yaw_rate, robot.max_yaw_accel)
        ):
            return Fault.BAD_COMMAND
        if not now - request.stamp <= FRESH_S:
            return Fault.STALE_DATA
        if self._points_in_path(request) >= LEAST_POINTS:
            return Fault.OBSTACLE_IN_PATH
        return None

    def _points_in_path(self, request: Request) -> int:
        """How many points the body would sweep over if it obeyed the command and then braked."""
        robot, (speed, yaw_rate) = self._robot, request.command
        if request.command == STILL or not len(request.points):
            return 0
        seconds = CONTROL_PERIOD + robot.delay + robot.lag + self._seconds_to_stop(request.command) / 2
        times = np.linspace(0, seconds, 7)[1:, None]
        yaw = yaw_rate * times
        chord = speed * times * np.sinc(yaw / (2 * math.pi))
        dx, dy = request.points[:, 0] - chord * np.cos(yaw / 2), request.points[:, 1] - chord * np.sin(yaw / 2)
        ahead, left = dx * np.cos(yaw) + dy * np.sin(yaw), dy * np.cos(yaw) - dx * np.sin(yaw)
        swept = (np.abs(ahead) < robot.length / 2 + SKIN_M) & (np.abs(left) < robot.width / 2 + SKIN_M)
        return int(np.count_nonzero(swept.any(axis=0)))


def _within(value: float, last: float, limit: float, accel: float) -> bool:
    """Written so that NaN fails. Slowing down is never too fast."""
    gained = abs(value) - (abs(last) if value * last > 0 else 0.0)
    return abs(value) <= limit + TOLERANCE and gained <= accel * CONTROL_PERIOD + TOLERANCE
