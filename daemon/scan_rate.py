"""How often scans come, and whether that is often enough to drive on."""

import math
import statistics
from collections import deque

from ..safety.gate import FRESH_S

LEAST_SLACK_S = 0.1
"""The time allowed for getting from a scan to a command."""
LEAST_STEPS, MOST_STEPS = 4, 31


class ScanRate:
    def __init__(self) -> None:
        self.hertz: float | None = None
        self._stamp, self._steps = math.nan, deque[float](maxlen=MOST_STEPS)

    def add(self, stamp: float) -> None:
        if stamp > self._stamp:
            self._steps.append(stamp - self._stamp)
        self._stamp = stamp
        self.hertz = round(1 / statistics.median_low(self._steps), 1) if len(self._steps) >= LEAST_STEPS else None


def too_slow(hertz: float | None) -> str | None:
    """A scan is stamped in mid-sweep, and must stay fresh until the next sweep has ended and been used."""
    if hertz is None or hertz * (FRESH_S - LEAST_SLACK_S) >= 1.5:
        return None
    return f"scans come at {hertz:.0f} Hz, so they will often be too old to drive on: set the LiDAR to 10 Hz"
