"""Checking an IMU against the rotation that the LiDAR measured, and against gravity.

Drivers publish in deg/s, in g, or on axes that are not the cloud's. Every such reading of the gyro is scored against
the LiDAR. The IMU is used as it comes while that fits, corrected if one other reading fits, and otherwise dropped.
"""

import itertools
import math
from collections import deque
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.spatial import GRAVITY

COMPARED_OVER_S = 0.3
"""Rates are averaged this long, which evens out vibration and a small offset between the clocks."""
LEAST_COMPARISONS, MOST_COMPARISONS = 3, 100
TURNING = 0.02
"""rad/s. Slower comparisons are not kept, so that a long rest forgets nothing."""
BIAS = 0.05
"""rad/s by which a sound gyro may be out."""
TOLERATED = 0.3
"""The share of the rate of turn by which it may be out besides, as if its axes leaned by 17 degrees."""
OUTLIERS = 0.1
"""The share of comparisons that may be the LiDAR's own mistakes."""
CLEARLY_WORSE, LIDAR_NOISE = 2.0, 0.005
"""A reading is ruled out by this many times the best one's squared error, on top of this noise in rad/s."""
GRAVITY_OVER_S, GRAVITY_TOLERANCE = 2.0, 0.25
"""Acceleration is averaged this long, and must then be within this share of gravity."""
STEEPEST = math.radians(45)
"""Of a robot that is still driving. Beyond it, gravity lies nearer another axis."""


class Convention(NamedTuple):
    """One way to read an IMU."""

    axes: Floats
    """From its axes to the LiDAR's. A mirroring is tried only to rule rotations out: it is a fault, not a mounting."""
    in_degrees: bool

    @property
    def has_same_axes(self) -> bool:
        return bool(np.trace(self.axes) == 3)

    def __str__(self) -> str:
        sources = ("-" * int(row.sum() < 0) + "xyz"[np.abs(row).argmax()] for row in self.axes)
        axes = f"has other axes (the LiDAR's x, y, z are its {', '.join(sources)})"
        return " and ".join(["gives deg/s"] * self.in_degrees + [axes] * (not self.has_same_axes))


def _signed_permutations() -> list[Floats]:
    orders, signs = itertools.permutations(range(3)), itertools.product((1, -1), repeat=3)
    return [np.eye(3)[list(order)] * sign for order, sign in itertools.product(orders, signs)]


CONVENTIONS = [Convention(axes, in_degrees) for axes in _signed_permutations() for in_degrees in (False, True)]
"""Those with the same axes come first."""
AS_IT_COMES = 0
IS_ROTATION = np.array([np.linalg.det(each.axes) > 0 for each in CONVENTIONS])


class ImuCheck:
    """Readings and rates are in the body's frame, into which the rotation `mount` took them from the LiDAR's."""

    def __init__(self, mount: Floats) -> None:
        self._axes = np.array([mount @ each.axes @ mount.T for each in CONVENTIONS])
        self._to_rates = (
            self._axes * np.where([each.in_degrees for each in CONVENTIONS], math.pi / 180, 1)[:, None, None]
        )
        self._chosen: int | None = AS_IT_COMES
        self._gyros: deque[Floats | None] = deque([None, None], maxlen=2)
        self._sums, self._seconds = np.zeros((2, 3)), 0.0
        self._comparisons: deque[Floats] = deque(maxlen=MOST_COMPARISONS)
        self._gravity, self._felt, self._felt_at = np.zeros(3), 0, -math.inf
        self._accel_note = ""

    @property
    def warning(self) -> str | None:
        if self._chosen is None:
            return (
                "the IMU is not used, as it does not turn as the LiDAR does: check its units, its axes and its stamps"
            )
        corrected = f"the IMU {CONVENTIONS[self._chosen]}, which is corrected" if self._chosen != AS_IT_COMES else ""
        return "; ".join(filter(None, (corrected, self._accel_note))) or None

    def corrected(self, stamp: float, gyro: Floats | None, accel: Floats | None) -> tuple[Floats | None, Floats | None]:
        """Call for every scan. Returns rad/s and m/s^2, or None for what cannot be trusted."""
        self._gyros.append(gyro)
        if accel is not None:
            self._felt += 1
            share = max(1 / self._felt, -math.expm1(min(self._felt_at - stamp, 0) / GRAVITY_OVER_S))
            self._gravity, self._felt_at = self._gravity + share * (accel - self._gravity), stamp
        if self._chosen is None:
            return None, None
        rates = None if gyro is None else self._to_rates[self._chosen] @ gyro
        return rates, None if accel is None else self._acceleration(self._axes[self._chosen], accel)

    def compare(self, lidar_turn: Floats | None, seconds: float) -> None:
        """With the mean rate of turn over the `seconds` between the last two scans, if the LiDAR measured it."""
        before, now = self._gyros
        if lidar_turn is None or before is None or now is None or seconds > 2 * COMPARED_OVER_S:
            return
        self._sums, self._seconds = (
            self._sums + seconds * np.array([lidar_turn, (before + now) / 2]),
            self._seconds + seconds,
        )
        if self._seconds < 0.99 * COMPARED_OVER_S:
            return
        (turn, gyro), self._sums, self._seconds = self._sums / self._seconds, np.zeros((2, 3)), 0.0
        in_use = 0.0 if self._chosen is None else np.linalg.norm(self._to_rates[self._chosen] @ gyro)
        if np.linalg.norm(turn) > TURNING or in_use > BIAS:
            self._comparisons.append(np.array([turn, gyro]))
            self._chosen = self._choice() if len(self._comparisons) >= LEAST_COMPARISONS else self._chosen

    def _choice(self) -> int | None:
        turns, gyros = np.swapaxes(self._comparisons, 0, 1)
        squares = np.sort(((gyros @ self._to_rates.mT - turns) ** 2).sum(axis=2))
        errors = squares[:, : math.ceil((1 - OUTLIERS) * len(turns))].mean(axis=1)
        tolerated = TOLERATED**2 * (turns**2).sum(axis=1).mean()
        if errors.min() > tolerated:  # none explains the turning, so there may be too little to explain
            kept = AS_IT_COMES if self._chosen is None else self._chosen
            return kept if errors[kept] < tolerated + BIAS**2 else None
        fitting: list[int] = np.flatnonzero(
            IS_ROTATION & (errors <= CLEARLY_WORSE * errors.min() + LIDAR_NOISE**2)
        ).tolist()
        if self._chosen in fitting:
            return self._chosen
        return fitting[0] if len(fitting) == 1 or (fitting and CONVENTIONS[fitting[0]].has_same_axes) else None

    def _acceleration(self, axes: Floats, accel: Floats) -> Floats | None:
        size = float(np.linalg.norm(self._gravity))
        unit = next((unit for unit in (1.0, GRAVITY) if abs(size * unit / GRAVITY - 1) < GRAVITY_TOLERANCE), None)
        if unit is None:
            self._accel_note = "the accelerometer is not used, as it does not feel gravity, in m/s^2 or in g"
        elif (axes @ self._gravity)[2] < size * math.cos(STEEPEST):
            self._accel_note = "the accelerometer is not used, as up is not up by it: check its axes and [mount]"
        else:
            self._accel_note = "the accelerometer gives g, which is corrected" if unit != 1 else ""
            return np.asarray(unit * axes @ accel)
        return None
