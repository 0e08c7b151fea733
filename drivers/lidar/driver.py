"""What the daemon needs of a LiDAR. docs/lidars.md says how to add one."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple, Protocol

from ...core.errors import InputError
from ...core.messages import PointScan, Scan

__all__ = ["InputError", "LidarDriver", "LidarReport", "PointScan"]

OnScan = Callable[[Scan | PointScan], None]


class LidarReport(NamedTuple):
    """The daemon notices by itself that scans have stopped, and then shows `mismatch`, or else `silence`."""

    silence: str = "no scan is arriving"
    """The likeliest cause, should there be no scans."""
    mismatch: str | None = None
    """Why data that arrived in the last second could not be read."""
    alert: str | None = None
    """What is wrong with the sensor itself, such as heat or a blocked window."""
    warning: str | None = None
    """Something that was assumed or should be put right, and stops nothing."""
    counts: Mapping[str, int] = MappingProxyType({})
    """Totals for `status`. `scans_incomplete` and `scans_missed` count as dropped."""
    ingest_s: float = 0.0
    """The time that it took to unpack the latest scan."""


class LidarDriver(Protocol):
    """It is made with a function to call, on the event loop, with each scan. Times are on `time.monotonic`."""

    async def run(self) -> None:
        """Deliver scans, reconnecting as needed, until cancelled."""

    def report(self) -> LidarReport: ...

    def close(self) -> None:
        """Release whatever is still open. It may never have run."""
