"""An IMU's readings, averaged over each sweep of a LiDAR. Their units and axes are checked later, by perception."""

from collections import deque
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from .points import USUAL_RATE_HZ

SAME_CLOCK_S = 1.0
"""Stamps that lag the host's clock by amounts this close are on one clock. An Ouster's IMU counts from boot."""
FULL_SCALE = (2000.0,) * 3 + (160.0,) * 3
"""Of a MEMS IMU, in the smaller of its usual units: deg/s and m/s^2. A reading beyond it was garbled."""
MOST_READINGS = 2000


class ImuReading(NamedTuple):
    stamp: float
    """On the IMU's own clock."""
    received: float
    """On the host's."""
    values: Sequence[float]
    """Rates of turn, then accelerations, on the LiDAR's axes."""


class SweepImu:
    """Readings are added as they arrive, or else drawn from `source` as they are needed."""

    def __init__(self, source: Iterable[ImuReading] = ()) -> None:
        self._source = iter(source)
        self._recent: deque[ImuReading] = deque(maxlen=MOST_READINGS)

    def add(self, reading: ImuReading) -> None:
        if all(abs(value) < most for value, most in zip(reading.values, FULL_SCALE, strict=True)):
            self._recent.append(reading)

    def during(self, stamp: float, half: float, received: float) -> tuple[Floats | None, Floats | None]:
        """The mean gyro and accelerometer readings of the sweep whose middle is `stamp`, on the LiDAR's clock.

        If the sweep's own have yet to arrive, as when they come in one packet at its end, those just before it serve.
        """
        half, recent = max(half, 0.5 / USUAL_RATE_HZ), self._recent

        def from_middle(reading: ImuReading) -> float:
            if abs((reading.received - reading.stamp) - (received - stamp)) < SAME_CLOCK_S:
                return reading.stamp - stamp
            return reading.received - (received - half)

        while (not recent or from_middle(recent[-1]) <= half) and (reading := next(self._source, None)):
            self.add(reading)
        while recent and from_middle(recent[0]) < -2 * half:
            recent.popleft()
        timed = [(from_middle(reading), reading.values) for reading in recent]
        values = [each for time, each in timed if abs(time) <= half] or [each for time, each in timed if time < 0]
        if not values:
            return None, None
        mean = np.mean(values, axis=0)
        return mean[:3], mean[3:]
