"""Stopping along the last trajectory that was found safe."""

import numpy as np

from ..core.arrays import Floats
from ..core.robot import BRAKING, STILL, Robot, Twist


class Brake:
    """Plays a sequence of commands ever more slowly, which keeps the path that they trace."""

    def __init__(self, robot: Robot, command: Twist, commands: Floats, dt: float) -> None:
        speeds, yaw_rates = commands.reshape(2, -1)
        self._times = np.arange(len(speeds) + 1) * dt
        self._speeds, self._yaw_rates = np.r_[command.speed, speeds], np.r_[command.yaw_rate, yaw_rates]
        self._robot = robot
        self._played = 0.0

    def next(self, last: Twist, dt: float) -> Twist:
        """The command after `last`."""
        robot = self._robot
        seconds = max(abs(last.speed) / robot.max_accel, abs(last.yaw_rate) / robot.max_yaw_accel) / BRAKING
        if seconds <= dt:
            return STILL
        speed, yaw_rate = (value * (1 - dt / seconds) for value in last)
        planned = float(np.interp(self._played, self._times, self._speeds))
        if speed * planned > 1e-3:
            self._played += dt * speed / planned
            wanted = float(np.interp(self._played, self._times, self._yaw_rates)) * min(speed / planned, 1.0)
            reach = robot.max_yaw_accel * dt
            yaw_rate = min(max(wanted, min(yaw_rate, last.yaw_rate - reach)), max(yaw_rate, last.yaw_rate + reach))
        return Twist(speed, yaw_rate)
