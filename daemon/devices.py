"""The LiDAR and the vehicle as the mission sees them: scans, wheel speed and faults."""

import asyncio
import time
from collections.abc import Callable

import structlog

from ..autonomy.robot import DeviceReport
from ..core.messages import Scan
from ..core.robot import CONTROL_PERIOD
from ..drivers.lidar.ouster_link import OusterLink
from ..drivers.lidar.settings import LidarSettings
from ..drivers.vehicle import Vehicle
from .host.timing import Histogram

LIDAR_SILENCE_S = 0.25
GRACE_S = 1.5
"""How long the devices get to show up before the socket opens, so that a first request is not refused for nothing."""

log = structlog.get_logger()


class Devices:
    def __init__(
        self, settings: LidarSettings, vehicle: Vehicle, on_scan: Callable[[Scan, float | None, str], None]
    ) -> None:
        """`on_scan` is also given the wheels' speed and the sensor's own warning."""
        self.lidar, self.vehicle = OusterLink(settings, self._pass_on), vehicle
        self.ingest_timing = Histogram()
        self._on_scan = on_scan
        if self.lidar.receive_buffer < settings.receive_buffer:
            asked, advice = settings.receive_buffer, "raise net.core.rmem_max, or packets may be lost"
            log.warning("small receive buffer", granted=self.lidar.receive_buffer, asked=asked, advice=advice)

    async def appear(self, unless: "asyncio.Future[int]") -> None:
        """Wait a moment for both to be free of faults."""
        deadline = time.monotonic() + GRACE_S
        while (now := time.monotonic()) < deadline and not unless.done():
            report = self.report(now)
            if not (report.vehicle.problems or report.lidar_silent or report.lidar_mismatch):
                break
            await asyncio.wait([unless], timeout=0.02)
        await asyncio.wait([unless], timeout=2 * CONTROL_PERIOD)  # until a tick has told the mission

    def report(self, now: float) -> DeviceReport:
        lidar, assembler = self.lidar, self.lidar.assembler
        silent = now - lidar.scan_at > LIDAR_SILENCE_S
        mismatch = assembler.objection if silent and assembler and now - assembler.refused_at < 1 else None
        return DeviceReport(self.vehicle.report(), lidar.why_silent if silent and not mismatch else None, mismatch)

    def _pass_on(self, scan: Scan) -> None:
        self.ingest_timing.add(self.lidar.busy_s)
        self.lidar.busy_s, velocity = 0.0, self.vehicle.report().fresh_velocity
        self._on_scan(scan, velocity.speed if velocity else None, self.lidar.alert)
