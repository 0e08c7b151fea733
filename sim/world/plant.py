"""The true vehicle: each command is delayed, scaled by a gain, then passed through a first-order lag."""

import math
from collections import deque

from ...core.robot import STILL, Pose, Twist
from .scene import PlantTruth

LONGEST_STEP_S = 0.01
AT_REST = 0.01


class Plant:
    def __init__(self, truth: PlantTruth, pose: Pose, time: float = 0.0) -> None:
        self.pose, self.velocity, self.time = pose, STILL, time
        self.command = STILL
        """The latest command, which may not have taken effect yet."""
        self.grip = 1.0
        """The share of the wheels' motion that moves the body. The rest is slip."""
        self.wheels = STILL
        """The velocity that the wheels would give with no slip."""
        self.slipped = (0.0, 0.0)
        """The metres and radians that the wheels have turned for nothing, in all."""
        self._truth = truth
        self._acting = STILL
        self._pending: deque[tuple[float, Twist]] = deque()

    @property
    def at_rest(self) -> bool:
        return max(map(abs, (*self.velocity, *self.command))) < AT_REST

    def send(self, command: Twist) -> None:
        self.command = command
        self._pending.append((self.time + self._truth.delay, command))

    def run_until(self, time: float) -> None:
        while self.time < time:
            while self._pending and self._pending[0][0] <= self.time:
                self._acting = self._pending.popleft()[1]
            stop = min(time, self.time + LONGEST_STEP_S, self._pending[0][0] if self._pending else math.inf)
            self._move(stop - self.time)
            self.time = stop

    def _move(self, dt: float) -> None:
        truth, (x, y, yaw) = self._truth, self.pose
        left = math.exp(-dt / max(truth.lag, 1e-9))
        speed, yaw_rate = self._acting.speed * truth.speed_gain, self._acting.yaw_rate * truth.yaw_gain
        speed_gap, yaw_gap = self.wheels.speed - speed, self.wheels.yaw_rate - yaw_rate
        distance, turn = (
            speed * dt + speed_gap * truth.lag * (1 - left),
            yaw_rate * dt + yaw_gap * truth.lag * (1 - left),
        )
        self.slipped = (self.slipped[0] + (1 - self.grip) * distance, self.slipped[1] + (1 - self.grip) * turn)
        distance, turn = self.grip * distance, self.grip * turn
        self.pose = Pose(x + distance * math.cos(yaw + turn / 2), y + distance * math.sin(yaw + turn / 2), yaw + turn)
        self.wheels = Twist(speed + speed_gap * left, yaw_rate + yaw_gap * left)
        self.velocity = Twist(self.grip * self.wheels.speed, self.grip * self.wheels.yaw_rate)
