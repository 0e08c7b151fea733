"""Guessing the motion since the last scan: from the wheels and the gyro, or from the motion before.

Each is trusted as far as the LiDAR has lately borne it out. So a wheel that spins, or a gyro in the wrong units, is
soon passed over.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Flags, Floats
from ...core.robot import Robot

MEMORY_S = 1.0
"""The time over which errors are averaged."""
BIAS_MEMORY_S, MOST_BIAS = 10.0, 0.05
"""The same for the gyro's bias; and the most, in rad/s, that is taken for bias."""
LEAST_ERROR = np.array([0.05, 0.1, 0.1, 0.03, 0.03, 0.03])
"""Of any guess at a twist, in m/s and rad/s."""
LEAST_SEARCH = np.array([0.5, 0.1, 0.1, 0.02, 0.02, 0.08])
"""Of a step about which nothing is known, in metres and radians. A recording may outrun the robot."""
FORGIVEN = 0.5
"""A sensor is used while it is no worse than coasting by more than this share of the motion."""
LONGEST_READING_S = 0.5
"""Two readings further apart say nothing of the time between."""
WHEEL_ERROR, GYRO_ERROR = 0.01, 0.002
"""Standard deviations that add up, of the distance and in rad/s. A wrong radius cancels: the teach had it too."""
WHEELS, GYRO = np.arange(6) == 0, np.arange(6) >= 3


class Guess(NamedTuple):
    twist: Floats
    """The mean since the last scan."""
    deviation: Floats
    sensed: Flags
    """Which parts came from the wheels or the gyro."""


class Predictor:
    def __init__(self, robot: Robot, sideways: bool = False) -> None:
        self.twist: Floats | None = None
        """Between the last two scans; None while it is not known."""
        shares = np.array([1, 1 if sideways else 0.2, 0.2, 0.4, 0.4, 1])  # of the limits, for sliding and rocking
        self._fastest = shares * np.repeat([robot.max_speed, robot.max_yaw_rate], 3)
        self._hardest = shares * np.repeat([robot.max_accel, robot.max_yaw_accel], 3)
        self._squared_coasting_errors, self._squared_sensor_errors, self._squared_twists = np.zeros((3, 6))
        self._bias, self._reading, self._read_at = np.zeros(6), np.full(6, math.nan), math.nan
        self._travel: Floats = np.zeros(6)
        self._seconds = self._learned_s = 0.0
        self._reckoned_s, self._reckoning_errors = np.zeros((2, 6))

    def read(self, stamp: float, gyro: Floats | None, wheel_speed: float | None) -> None:
        """Call for every scan, whether it can be used or not."""
        reading, seconds = np.full(6, math.nan), stamp - self._read_at
        reading[WHEELS] = math.nan if wheel_speed is None else wheel_speed
        reading[GYRO] = math.nan if gyro is None else gyro - self._bias[GYRO]
        mean = (np.fmin(reading, self._reading) + np.fmax(reading, self._reading)) / 2  # or the one that is known
        if seconds > 0:
            self._travel = self._travel + seconds * (mean if seconds <= LONGEST_READING_S else math.nan)
            self._seconds += seconds
        self._reading, self._read_at = reading, stamp

    def guesses(self, seconds: float) -> list[Guess]:
        """The likeliest first. The last allows for anything that the robot can do."""
        coasting, change = (
            np.zeros(6) if self.twist is None else self.twist,
            np.minimum(self._hardest * seconds, self._fastest),
        )
        anything = np.maximum(np.hypot(self._fastest, coasting) / 2, LEAST_SEARCH / seconds)
        coasted = anything if self.twist is None else np.sqrt(change**2 + 4 * self._squared_coasting_errors)
        sensed, mean = np.sqrt((change / 4) ** 2 + 4 * self._squared_sensor_errors), self._mean_reading()
        tolerated = coasted + FORGIVEN * np.sqrt(self._squared_twists)
        choices = [np.zeros(6, bool)]
        for part in (part for part in (WHEELS, GYRO) if np.isfinite(mean[part]).all()):
            using = [choice | part for choice in choices]
            choices = using + choices if sensed[part].sum() <= tolerated[part].sum() else choices + using
        # A sudden change may be the robot's, or a wheel that has lost its grip.
        sensed = anything if self.twist is None else np.hypot(sensed, mean - coasting)
        return [
            Guess(np.where(used, mean, coasting), np.hypot(np.where(used, sensed, coasted), LEAST_ERROR), used)
            for used in choices
        ] + [Guess(coasting, anything, np.zeros(6, bool))] * (self.twist is not None)

    def sweep(self, twist: Floats, guess: Guess) -> Floats:
        """The twist during the present scan, from the mean since the last. The gyro gives only the change."""
        return np.asarray(twist + (guess.sensed & GYRO) * np.nan_to_num(self._reading - self._mean_reading()))

    def reckoning_variance(self, guess: Guess, measured: Flags, seconds: float) -> Floats:
        """What a step adds to the variance of each part that the LiDAR did not measure. Such errors add up in full."""
        self._reckoned_s = np.where(measured, 0.0, math.inf if self.twist is None else self._reckoned_s + seconds)
        rates = np.minimum(self._hardest * self._reckoned_s, self._fastest) / 2
        rates[guess.sensed & GYRO] = GYRO_ERROR
        if guess.sensed[0]:  # wheels that roll neither slide nor lift by more than they slip
            rates[:3] = WHEEL_ERROR * abs(guess.twist[0])
        before = self._reckoning_errors
        self._reckoning_errors = np.where(measured, 0.0, before + rates * seconds)
        return np.where(measured, 0.0, self._reckoning_errors**2 - before**2)

    def learn(self, twist: Floats | None, measured: Flags, seconds: float) -> None:
        """From the mean twist since the last scan, where the LiDAR measured it. None forgets the velocity."""
        if twist is not None:
            self._learned_s += seconds
            share = measured * min(seconds / min(self._learned_s, MEMORY_S), 1.0)
            error = np.nan_to_num(self._mean_reading() - twist)
            change = twist - (twist if self.twist is None else self.twist)
            self._squared_sensor_errors += share * (error**2 - self._squared_sensor_errors)
            self._squared_coasting_errors += share * (change**2 - self._squared_coasting_errors)
            self._squared_twists += share * (twist**2 - self._squared_twists)
            self._bias += measured * seconds / BIAS_MEMORY_S * error.clip(-MOST_BIAS, MOST_BIAS)
            self._bias = self._bias.clip(-MOST_BIAS, MOST_BIAS)
            twist = np.where(measured | WHEELS | GYRO, twist, 0.0)  # or a slide would go on for ever
        self.twist, self._travel, self._seconds = twist, np.zeros(6), 0.0

    def _mean_reading(self) -> Floats:
        return self._travel / self._seconds if self._seconds else self._reading
