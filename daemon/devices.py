"""The LiDAR and the vehicle as the mission sees them: scans, wheel speed and faults."""

import asyncio
import math
import time
from collections.abc import Callable

import structlog

from ..autonomy.robot import DeviceReport
from ..core.messages import PointScan, Scan
from ..core.robot import CONTROL_PERIOD
from ..drivers.lidar.ouster_link import OusterLink
from ..drivers.lidar.registry import open_lidar
from ..drivers.lidar.settings import LidarSettings
from ..drivers.vehicle import Vehicle
from .host.timing import Histogram
from .recording.mcap_format import PACKETS, SCANS, TRAFFIC
from .recording.recorder import Recorder
from .scan_rate import ScanRate, too_slow

LIDAR_SILENCE_S = 0.25
GRACE_S = 1.5
"""How long the devices get to show up before the socket opens, so that a first request is not refused for nothing."""

log = structlog.get_logger()


class Devices:
    def __init__(
        self, settings: LidarSettings, vehicle: Vehicle, on_scan: Callable[[Scan | PointScan, float | None, str], None]
    ) -> None:
        """`on_scan` is also given the wheels' speed and the sensor's own warning."""
        self.lidar, self.vehicle = open_lidar(settings, self._pass_on), vehicle
        self.lidar_report = self.lidar.report()
        """As of the latest scan, or of the latest tick without any."""
        self.scans, self.rate, self.ingest_timing = 0, ScanRate(), Histogram()
        self.delivery_timing = Histogram()
        self._on_scan, self._scan_at = on_scan, -math.inf
        self._ouster = self.lidar if isinstance(self.lidar, OusterLink) else None
        self._scan_recorder: Recorder | None = None
        if self._ouster and self._ouster.receive_buffer < settings.receive_buffer:
            asked, advice = settings.receive_buffer, "raise net.core.rmem_max, or packets may be lost"
            log.warning("small receive buffer", granted=self._ouster.receive_buffer, asked=asked, advice=advice)

    @property
    def ouster_metadata(self) -> str | None:
        return self._ouster.assembler.sensor.metadata if self._ouster and self._ouster.assembler else None

    def record_to(self, recorder: Recorder) -> None:
        """Until it closes. An Ouster is recorded as its packets, and any other LiDAR as its scans."""
        self.vehicle.on_traffic = lambda data: recorder.publish(TRAFFIC, time.monotonic(), data)
        if self._ouster:
            self._ouster.on_packet = lambda arrival, data: recorder.publish(PACKETS, arrival, data)
        else:
            self._scan_recorder = recorder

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
        silent = now - self._scan_at > LIDAR_SILENCE_S
        lidar = self.lidar_report = self.lidar.report() if silent else self.lidar_report
        mismatch = lidar.mismatch if silent else None
        warnings = tuple(filter(None, (lidar.warning, too_slow(self.rate.hertz))))
        return DeviceReport(
            self.vehicle.report(), lidar.silence if silent and not mismatch else None, mismatch, warnings
        )

    def _pass_on(self, scan: Scan | PointScan) -> None:
        self._scan_at, self.scans, self.lidar_report = scan.received, self.scans + 1, self.lidar.report()
        self.rate.add(scan.stamp)
        self.delivery_timing.add(time.monotonic() - scan.received)
        self.ingest_timing.add(self.lidar_report.ingest_s)
        if self._scan_recorder:
            self._scan_recorder.publish(SCANS, scan.received, scan)
        velocity = self.vehicle.report().fresh_velocity
        self._on_scan(scan, velocity.speed if velocity else None, self.lidar_report.alert or "")
