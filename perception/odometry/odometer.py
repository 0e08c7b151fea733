"""Following the robot from scan to scan: predict, register to the scans before, and add this one to them."""

import math
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Flags, Floats, Records
from ...core.robot import Robot
from ..cloud import FURTHEST_M, Cloud, deskew_and_transform
from ..scan_matching.registration import IN_METRES, STILL, Belief, Registration, register, sample_of
from ..scan_matching.search import CLEARLY_BETTER, LEAST_SPREAD, register_within
from .imu_check import ImuCheck
from .local_map import LocalMap
from .prediction import GYRO, LEAST_ERROR, Guess, Predictor

POOR, UNFIT = 0.85, 0.4
"""Of the usual share on the map. Below the first, other guesses are tried; below the second, the scan is not used."""
SLIPPED = 0.6
"""Support that falls to this share in one scan may mean that the few surfaces which gave it have been missed."""
FIRST_USUAL, LEAST_USUAL = 0.6, 0.5
"""That share on a map of one scan, and the least that is ever taken as usual."""
LONGEST_BREAK_S, STOOD_STILL_M = 1.0, 0.5
"""In this long a turning robot can leave the chord by half its margin; one that moved less than this stood still."""
LONGEST_COAST_S = 3.0
JUMP_M = 0.8
"""A step that is this much more than any change of speed explains is a break."""
KEY_M, KEY_RAD, KEY_S, KEY_ON_MAP = 0.4, 0.1, 1.0, 0.8
"""A scan goes into the map after this much travel, turn or time, or if less of it than this is there already."""
FORGET_EVERY_M, MEMORY_S = 7.0, 60.0
LASTING_S = 1.0
"""A walker has passed through a voxel in less than this."""
SWAY_PER_M = 1.0
"""Crowns seem to turn toward the viewer. On a map that was all seen from behind, that would stretch the distance."""
RENEWED_M = 1.0
"""The travel over which the error of one fit is handed on to the map."""
SMEAR_M = 0.01
"""A sweep is corrected afresh if the motion found would move its points by more than this."""
UNCOUNTED_M = 2.0
"""Wheels that have never read anything but zero over this much travel have no counter."""
NO_COUNTER = (
    "the wheel speed is not used, as it stays at zero while the robot moves: check motor.counter or the odometry"
)
NOTHING_MEASURED = np.zeros(6, bool)


class OdometryLost(Exception):
    """A scan did not fit those before it. Odometry goes on with a later one."""


class Step(NamedTuple):
    """What odometry makes of a scan. Covariances are of a twist in the body's frame."""

    cloud: Cloud
    transform: Floats
    """In odometry's own frame, which is smooth and drifts."""
    twist: Floats | None
    """During the sweep. None for the first scan, and the first after a break."""
    seconds: float = 0.0
    """Since the step before."""
    drift: Floats = np.zeros((6, 6))
    """The covariance that this step adds for good."""
    jitter: Floats = np.zeros((6, 6))
    """The covariance of this pose alone, which the next does not inherit."""
    measured: Flags = NOTHING_MEASURED
    """Which parts of the motion the LiDAR measured. The others are the wheels' or the gyro's, or a guess."""
    support: float = 0.0
    """The share of the surroundings that faces the motion which is least well held."""
    lidar_turn: Floats | None = None
    """The mean rate of turn since the step before, in the body's frame, if the LiDAR measured all of it."""
    broken: bool = False
    """The robot went unseen for a while, and moved. Its path is not known, and `transform` is only the best guess."""
    wheel_speed: float | None = None
    """Unless the wheels are known to count nothing. Likewise, `cloud` has the IMU's readings as corrected."""
    warnings: tuple[str, ...] = ()
    """What is being corrected or left out."""


class Attempt(NamedTuple):
    guess: Guess
    fit: Registration
    rival: Floats
    """The twist to another pose that fits about as well; zero if there is none."""


class Odometer:
    def __init__(self, robot: Robot, mount: Floats, sideways: bool = False) -> None:
        """`mount` is the clouds' transform. With `sideways`, their x axis need not be the way that the robot goes."""
        self.last: Step | None = None
        self._predictor, self._map, self._usual = Predictor(robot, sideways), LocalMap(), FIRST_USUAL
        self._key: Step
        self._forgot_at: Step
        self._scans_in_map = 0
        self._imu, self._uncounted_m, self._max_speed = ImuCheck(mount[:3, :3]), 0.0, robot.max_speed

    def add(self, cloud: Cloud, wheel_speed: float | None = None, rolled_m: float = 0.0) -> Step:
        """Raises `OdometryLost` for a scan that it cannot place, for up to `LONGEST_BREAK_S`.

        `rolled_m` is how far the wheels are known to have turned since the last step.
        """
        gyro, accel = self._imu.corrected(cloud.stamp, cloud.gyro, cloud.accel)
        self._uncounted_m = -math.inf if wheel_speed else self._uncounted_m
        uncounted = self._uncounted_m > UNCOUNTED_M
        step = self._step(cloud._replace(gyro=gyro, accel=accel), None if uncounted else wheel_speed, rolled_m)
        self._imu.compare(step.lidar_turn, step.seconds)
        if wheel_speed == 0 and step.twist is not None and step.measured.all() and abs(step.twist[0]) > LEAST_ERROR[0]:
            self._uncounted_m += abs(float(step.twist[0])) * step.seconds
        warnings = tuple(filter(None, (self._imu.warning, NO_COUNTER * uncounted)))
        return step._replace(wheel_speed=None if uncounted else wheel_speed, warnings=warnings)

    def wait(self, seconds: float) -> None:
        """In place of a scan, for a robot that is known to have stood still."""
        assert self.last is not None
        self.last = self.last._replace(cloud=self.last.cloud._replace(stamp=self.last.cloud.stamp + seconds))

    def surroundings(self) -> Records:
        """The surfels of what has stood for a while, in odometry's frame."""
        voxels = self._map.voxels
        return np.compress(voxels["last_hit"] - voxels["first_hit"] >= LASTING_S, self._map.surface.surfels)

    def _step(self, cloud: Cloud, wheel_speed: float | None, rolled_m: float) -> Step:
        self._predictor.read(cloud.stamp, cloud.gyro, wheel_speed)
        if self.last is None:
            self.last = self._begin(Step(cloud, np.eye(4), None))
        elif (seconds := max(cloud.stamp - self.last.cloud.stamp, 0.02)) > LONGEST_BREAK_S:
            self.last = self._after_a_break(self.last, cloud, seconds, rolled_m)
        else:
            self.last = self._follow(self.last, cloud, seconds)
        return self.last

    def _follow(self, last: Step, cloud: Cloud, seconds: float) -> Step:
        guess, fit, rival = self._best(last, cloud, self._predictor.guesses(seconds), seconds)
        if fit.on_map < UNFIT * self._usual:
            raise OdometryLost(f"only {fit.on_map:.0%} of the scan fits what was seen before")
        moved, measured = spatial.between(last.transform, fit.transform), fit.measured
        if (before := self._predictor.twist) is not None and np.linalg.norm(
            (moved - before * seconds)[:3]
        ) > self._most_jump(seconds):
            self._predictor.learn(None, NOTHING_MEASURED, seconds)  # no robot drives so: it has been set down there
            return self._begin(
                Step(cloud, fit.transform, None, seconds, fit.covariance, measured=measured, broken=True)
            )
        twist, jitter = moved / seconds, fit.covariance * np.outer(measured, measured)
        drift = jitter * min(np.abs(moved * IN_METRES).max() / RENEWED_M, 1.0) + np.outer(rival, rival)
        drift += np.diag(self._predictor.reckoning_variance(guess, measured, seconds))
        sweep, turn = self._predictor.sweep(twist, guess), twist[GYRO] if measured[GYRO].all() else None
        step = Step(cloud, fit.transform, sweep, seconds, drift, jitter, measured, fit.support, turn)
        if self._scans_in_map == 1 and self._key.twist is None:  # only now is it known how that sweep was smeared
            self._begin(self._key._replace(twist=sweep))
        self._predictor.learn(twist, measured, seconds)
        self._usual = max(self._usual + 0.3 * (fit.on_map - self._usual), LEAST_USUAL)
        if fit.on_map < KEY_ON_MAP or _is_past(self._key, step, KEY_M, KEY_RAD, KEY_S):
            self._remember(step)
        return step

    def _most_jump(self, seconds: float) -> float:
        return JUMP_M + 2 * self._max_speed * seconds

    def _after_a_break(self, last: Step, cloud: Cloud, seconds: float, rolled_m: float) -> Step:
        """A robot that stood still goes on as before. Otherwise a new map begins, at the best guess there is."""
        guesses, coast = self._predictor.guesses(seconds), min(seconds, LONGEST_COAST_S)
        likeliest = guesses[0]._replace(twist=guesses[0].twist * (1, 0, 0, 0, 0, 1))
        self._predictor.learn(None, NOTHING_MEASURED, seconds)
        stood = Guess(STILL, LEAST_SPREAD * 4 / coast, NOTHING_MEASURED)
        fit = self._best(last, cloud, [stood, likeliest], coast).fit
        found = fit.on_map > POOR * self._usual and fit.measured.all()
        # In a row, the view from one tree further on is the same. Only the wheels can tell.
        if found and max(math.dist(fit.transform[:3, 3], last.transform[:3, 3]), rolled_m / 2) < STOOD_STILL_M:
            return Step(cloud, fit.transform, None, seconds, fit.covariance, fit.covariance, fit.measured)
        transform = fit.transform if found else last.transform @ spatial.exp(likeliest.twist * coast)
        drift = np.diag((guesses[0].deviation * seconds) ** 2)
        self._usual = FIRST_USUAL
        return self._begin(Step(cloud, transform, None, seconds, drift, measured=np.full(6, found), broken=True))

    def _best(self, last: Step, cloud: Cloud, guesses: list[Guess], seconds: float) -> Attempt:
        """The likeliest guess stands, unless it fits poorly or has lost its hold, and another is clearly better."""
        best = self._attempt(last, cloud, guesses[0], seconds)
        for guess in guesses[1:]:
            slipped = best.fit.support < SLIPPED * last.support and last.measured.all()
            if not (slipped or best.fit.on_map < POOR * self._usual or self._scans_in_map == 1):
                break
            other = self._attempt(last, cloud, guess, seconds)
            regained = slipped and SLIPPED * other.fit.support > best.fit.support
            if other.fit.on_map > best.fit.on_map + (0.0 if regained else CLEARLY_BETTER) and other.fit.measured.all():
                best = other
        return best

    def _attempt(self, last: Step, cloud: Cloud, guess: Guess, seconds: float) -> Attempt:
        covariance = np.diag((guess.deviation * seconds) ** 2) + last.jitter
        prior = Belief(last.transform @ spatial.exp(guess.twist * seconds), covariance)
        if self._key.twist is None:  # the scan in the map was placed as it came, so this one must be too
            return Attempt(guess, *register_within(self._map.surface, sample_of(cloud, STILL, SWAY_PER_M), prior))
        sweep = self._predictor.sweep(guess.twist, guess)
        fit, rival = register_within(self._map.surface, sample_of(cloud, sweep, SWAY_PER_M), prior)
        better = self._predictor.sweep(spatial.between(last.transform, fit.transform) / seconds, guess)
        if np.abs((better - sweep) * IN_METRES).max() * np.abs(cloud.sample[:, 3]).max(initial=0.0) > SMEAR_M:
            start = Belief(fit.transform, np.diag(LEAST_SPREAD**2))
            fit = register(self._map.surface, sample_of(cloud, better, SWAY_PER_M), prior, start)
        return Attempt(guess, fit, rival)

    def _begin(self, step: Step) -> Step:
        self._map.forget(step.transform[:3, 3], 0.0)
        self._forgot_at, self._scans_in_map = step, 0
        self._remember(step)
        return step

    def _remember(self, step: Step) -> None:
        if _is_past(self._forgot_at, step, FORGET_EVERY_M, math.inf, MEMORY_S / 2):
            self._map.forget(step.transform[:3, 3], FURTHEST_M, step.cloud.stamp - MEMORY_S)
            self._forgot_at = step
        twist = STILL if step.twist is None else step.twist
        self._map.add(deskew_and_transform(step.cloud.points, twist, step.transform), step.cloud.stamp)
        self._key, self._scans_in_map = step, self._scans_in_map + 1


def _is_past(then: Step, now: Step, metres: float, radians: float, seconds: float) -> bool:
    moved = np.abs(spatial.between(then.transform, now.transform))
    return bool(moved[:3].max() > metres or moved[3:].max() > radians or now.cloud.stamp - then.cloud.stamp > seconds)
