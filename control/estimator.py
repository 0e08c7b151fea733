"""A Kalman filter over pose, velocity, slip and lag, driven by the commands already sent.

It turns noisy poses at 10 Hz into a smooth state at any instant, including the one when the next command will bite.
"""

import math

import numpy as np

from ..core.arrays import Floats
from ..core.geometry import wrap
from ..core.jit import kernel
from ..core.messages import Fix
from ..core.robot import Robot, Twist
from .model import Response, VehicleState, replay

HISTORY = 96
# Per root second, in the order of the state: x, y, yaw, speed, yaw rate, speed gain, yaw gain, lag.
DRIFT = np.array([0.002, 0.002, 0.0007, 0.01, 0.006, 0.002, 0.004, 0.001])
FIRST_DOUBT = np.array([0.0, 0.0, 0.0, 0.05, 0.05, 0.1, 0.2, 0.1])
LEAST, MOST = np.array([0.75, 0.3, 0.01]), np.array([1.5, 1.5, 2.0])
"""Of the gains and the lag. A stuck robot learns the least speed gain, and overspeeds by its inverse when freed."""
SURPRISE_MEMORY = 0.8
SURPRISING = 1.3
"""A running mean of innovations this many noise deviations off says that the model, not the noise, is wrong."""


class Estimator:
    def __init__(self, robot: Robot, position_noise: float, yaw_noise: float) -> None:
        self._delay = robot.delay
        self._noise = np.array([position_noise, position_noise, yaw_noise])
        self._mean = np.array([0.0, 0.0, 0.0, 0.0, 0.0, 1.0, 1.0, max(robot.lag, LEAST[2])])
        self._covariance = np.diag((FIRST_DOUBT + np.r_[self._noise, np.zeros(5)]) ** 2)
        self._history = np.zeros((HISTORY, 3))
        self._history[:, 0] = -math.inf
        self._bias = np.zeros(3)
        self.stamp: float | None = None

    @property
    def response(self) -> Response:
        return Response(*self._mean[5:].tolist())

    def sent(self, now: float, command: Twist) -> None:
        self._history[:-1] = self._history[1:]
        self._history[-1] = now + self._delay, *command

    def observe(self, fix: Fix) -> None:
        if self.stamp is None:
            self._mean[:3], self.stamp = fix.pose, fix.stamp
        if fix.stamp <= self.stamp:
            return
        dt, self.stamp, start = fix.stamp - self.stamp, fix.stamp, self.stamp
        self._mean, jacobian = _propagate(self._mean, self._history, start, fix.stamp)
        innovation = np.array(fix.pose) - self._mean[:3]
        innovation[2] = wrap(innovation[2])
        self._bias = SURPRISE_MEMORY * self._bias + (1 - SURPRISE_MEMORY) * innovation
        unexplained = np.maximum(np.abs(self._bias) - SURPRISING * self._noise, 0)
        drift = DRIFT**2 * dt + np.r_[unexplained, np.hypot(*unexplained[:2]), unexplained[2], 0, 0, 0] ** 2
        prior = jacobian @ self._covariance @ jacobian.T + np.diag(drift)
        gain = np.linalg.solve(prior[:3, :3] + np.diag(self._noise**2), prior[:3]).T
        self._mean += gain @ innovation
        self._mean[5:] = np.clip(self._mean[5:], LEAST, MOST)
        posterior = prior - gain @ prior[:3]
        self._covariance = (posterior + posterior.T) / 2

    def at(self, time: float) -> VehicleState:
        assert self.stamp is not None
        return replay(VehicleState(*self._mean[:5].tolist()), self.response, self._history, self.stamp, time)


@kernel
def _propagate(mean: Floats, history: Floats, start: float, stop: float) -> tuple[Floats, Floats]:
    """The mean at `stop`, and its Jacobian by finite differences."""
    results, nudge = np.empty((9, 8)), 1e-6
    for i in range(9):
        m = results[i]
        for j in range(8):
            m[j] = mean[j] + nudge * (i == j)
        state = replay(VehicleState(m[0], m[1], m[2], m[3], m[4]), Response(m[5], m[6], m[7]), history, start, stop)
        m[0], m[1], m[2], m[3], m[4] = state
    jacobian = np.empty((8, 8))
    for i in range(8):
        for j in range(8):
            jacobian[j, i] = (results[i, j] - results[8, j]) / nudge
    return results[8].copy(), jacobian
