"""When a cloud was measured, on the host's clock, from stamps on any clock."""

import math
from collections import deque

from .imu import SAME_CLOCK_S

LONGEST_DELAY_S = 30.0
"""Stamps that were on Unix time and fall further behind than this have left it, as for TAI."""
DRIFT = 1e-3
"""Seconds a second by which another clock may run slow: ten times a poor crystal's error."""
STEADY_CLOUDS, STEADY_S = 4, 0.05
"""A backlog drains, so a sudden delay that holds this steady for this many clouds is a step of the clock."""


class SensorClock:
    """Stamps on Unix time are believed. For any other clock, the cloud that came soonest sets the offset."""

    def __init__(self) -> None:
        self.on_unix_time = False
        self._stamp, self._offset = -math.inf, math.inf
        self._lags: deque[float] = deque(maxlen=STEADY_CLOUDS)
        self._rose_suddenly = False
        """A delay that built up bit by bit is a queue that is filling, however steady it then holds."""

    def delay(self, stamp: float, received: float, unix_offset: float) -> float:
        """Seconds from the measurement to `received`, to which `unix_offset` is added to get Unix time."""
        lag, step, self._stamp = received - stamp, stamp - self._stamp, stamp
        if step < 0:  # the clock was set back, or the sensor has restarted
            self._offset, self.on_unix_time = math.inf, False
        if self._lags and lag - self._lags[-1] > SAME_CLOCK_S:
            self._rose_suddenly = True
        elif lag - self._offset < SAME_CLOCK_S:
            self._rose_suddenly = False
        self._lags.append(lag)
        steady = len(self._lags) == STEADY_CLOUDS and max(self._lags) - min(self._lags) < STEADY_S
        if steady and self._rose_suddenly:
            self._offset = min(self._lags)
        self._offset = min(lag, self._offset + DRIFT * min(abs(step), 1.0))
        self.on_unix_time = 0 <= lag + unix_offset < (LONGEST_DELAY_S if self.on_unix_time else SAME_CLOCK_S)
        return lag + unix_offset if self.on_unix_time else lag - self._offset
