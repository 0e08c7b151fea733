"""The LiDAR and the vehicle as the mission sees them: scans, wheel speed and faults."""

import asyncio
import time

import structlog

from ..core.messages import Scan
from ..drivers.lidar.ouster_link import OusterLink
from ..drivers.lidar.settings import LidarSettings
from ..drivers.vehicle import Vehicle
from ..safety.faults import Fault
from ..safety.mission import Mission
from .channels import Latest
from .host.timing import Histogram

LIDAR_SILENCE_S = 0.25
GRACE_S = 1.5
"""How long the devices get to show up before the socket opens, so that a first request is not refused for nothing."""

log = structlog.get_logger()


class Devices:
    def __init__(self, settings: LidarSettings, vehicle: Vehicle, mission: Mission) -> None:
        self.lidar, self.vehicle = OusterLink(settings, self._on_scan), vehicle
        self.scans: Latest[Scan] | None = None
        """Where scans go, during a job."""
        self.ingest_timing = Histogram()
        self._mission = mission
        if self.lidar.receive_buffer < settings.receive_buffer:
            asked, advice = settings.receive_buffer, "raise net.core.rmem_max, or packets may be lost"
            log.warning("small receive buffer", granted=self.lidar.receive_buffer, asked=asked, advice=advice)

    async def appear(self, unless: "asyncio.Future[int]") -> None:
        """Wait a moment for both to be free of faults."""
        deadline = time.monotonic() + GRACE_S
        self.report_faults(time.monotonic())
        while self._mission.faults and time.monotonic() < deadline and not unless.done():
            await asyncio.wait([unless], timeout=0.02)

    def wheel_speed(self) -> float | None:
        velocity = self.vehicle.report().fresh_velocity
        return velocity.speed if velocity else None

    def report_faults(self, now: float) -> None:
        lidar, motor, report = self.lidar, self.vehicle.report(), self._mission.report
        silent = now - lidar.scan_at > LIDAR_SILENCE_S
        mismatch = (
            lidar.assembler.objection if silent and lidar.assembler and now - lidar.assembler.refused_at < 1 else None
        )
        report(Fault.LIDAR_MISMATCH, mismatch)
        report(Fault.LIDAR_SILENT, lidar.why_silent if silent and not mismatch else None)
        report(Fault.MOTOR_LINK, motor.link)
        report(Fault.MOTOR_SETUP, motor.setup)
        report(Fault.MOTOR_REFUSED, motor.refused)
        report(Fault.MOTOR_FAULT, motor.fault)
        report(Fault.EMERGENCY_STOP, motor.emergency_stop)
        report(Fault.REMOTE_OVERRIDE, motor.overridden if self._mission.repeat_under_way else None)

    def _on_scan(self, scan: Scan) -> None:
        self.ingest_timing.add(self.lidar.busy_s)
        self.lidar.busy_s = 0.0
        if self.scans:
            self.scans.put(scan)
