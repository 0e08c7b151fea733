"""Timing figures for `status`, in constant memory."""

import math
import resource
import sys
from pathlib import Path

import numpy as np

BINS_PER_DECADE, DECADES, SHORTEST_S = 100, 7, 1e-5
LATE_S = 0.005


class Histogram:
    """Durations, to within about 2%."""

    def __init__(self) -> None:
        self._counts = np.zeros(BINS_PER_DECADE * DECADES, np.int64)

    def add(self, seconds: float) -> None:
        decades = math.log10(max(seconds, SHORTEST_S) / SHORTEST_S)
        self._counts[min(math.ceil(BINS_PER_DECADE * decades), len(self._counts) - 1)] += 1

    def percentile_ms(self, percent: float) -> float:
        """Rounded up; zero if nothing was added."""
        total = np.cumsum(self._counts)
        at = int(np.searchsorted(total, total[-1] * percent / 100))
        return round(1000 * SHORTEST_S * 10 ** (at / BINS_PER_DECADE), 2) if total[-1] else 0.0

    def summary(self) -> dict[str, float]:
        return {
            "median_ms": self.percentile_ms(50),
            "p99_ms": self.percentile_ms(99),
            "max_ms": self.percentile_ms(100),
        }


class LoopHealth:
    """How well the control loop kept time since a teach or repeat began."""

    def __init__(self) -> None:
        self.lateness, self.scan_to_command = Histogram(), Histogram()
        self._ticks = self._late = 0
        self._first = self._last = 0.0
        self._cpu_before = cpu_times()

    def tick(self, deadline: float, sent: float) -> None:
        self._first, self._last = self._first if self._ticks else sent, sent
        self._ticks, self._late = self._ticks + 1, self._late + (sent - deadline > LATE_S)
        self.lateness.add(sent - deadline)

    def figures(self) -> dict[str, float]:
        stolen, total = (now - before for now, before in zip(cpu_times(), self._cpu_before, strict=True))
        return {
            "control_hz": round((self._ticks - 1) / (self._last - self._first), 3) if self._ticks > 1 else 0.0,
            "late_ticks_pct": round(100 * self._late / max(self._ticks, 1), 3),
            "scan_to_command_p99_ms": self.scan_to_command.percentile_ms(99),
            "rss_mb": peak_rss_mb(),
            "cpu_stolen_pct": round(100 * stolen / max(total, 1), 1),
        }


def cpu_times(source: Path = Path("/proc/stat")) -> tuple[int, int]:
    """Ticks that a hypervisor gave to other machines, and all ticks. No priority here can win back the former."""
    try:
        with source.open() as file:
            ticks = [int(word) for word in file.readline().split()[1:9]]
    except OSError:
        return 0, 0
    return ticks[7], sum(ticks)


def peak_rss_mb() -> float:
    """On Linux, from /proc: the figure from getrusage includes the process that this one was forked from."""
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    with open("/proc/self/status") as status:
        return round(next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024 / 1e6, 1)
