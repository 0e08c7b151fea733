"""The LiDAR drivers, by the name in `lidar.driver`: those built in, and those that other packages declare."""

import dataclasses
import math
import time

import numpy as np

from ...core.messages import PointScan
from ..plugins import DriverKind
from .cloud_socket import CloudSocket
from .driver import LidarDriver, LidarReport, OnScan
from .ouster_link import OusterLink
from .points import returned
from .settings import LidarSettings

LIDARS = DriverKind("lidar.driver", "sidestep.lidars", ("ouster", "socket"), ("run", "report", "close"))
OLDEST_S = 60.0


def open_lidar(settings: LidarSettings, on_scan: OnScan) -> LidarDriver:
    match settings.driver:
        case "ouster":
            return OusterLink(settings, on_scan)
        case "socket":
            return CloudSocket(settings, on_scan)
    return _FromPackage(settings, on_scan)


class _FromPackage:
    """Another package's driver, whose scans are checked and cleared of the beams that did not return."""

    def __init__(self, settings: LidarSettings, on_scan: OnScan) -> None:
        self._on_scan, self._stamp, self._objection = on_scan, -math.inf, ""
        self._driver: LidarDriver = LIDARS.from_package(settings.driver, dict(settings.options), self._take)

    async def run(self) -> None:
        await self._driver.run()

    def report(self) -> LidarReport:
        report = self._driver.report()
        return report._replace(mismatch=self._objection or report.mismatch)

    def close(self) -> None:
        self._driver.close()

    def _take(self, scan: PointScan) -> None:
        points, times, now = np.asarray(scan.points, np.float32), np.asarray(scan.times, float), time.monotonic()
        if points.shape != (len(times), 3) or not np.isfinite(times).all():
            self._objection = "the driver's scans must have rows of x, y and z, and a time for each"
        elif not max(self._stamp, now - OLDEST_S) < scan.stamp <= scan.received <= now:
            self._objection = "the driver's stamps must advance, on the clock of time.monotonic"
        else:
            self._objection, self._stamp, kept = "", scan.stamp, returned(*points.T)
            self._on_scan(dataclasses.replace(scan, points=points[kept], times=times[kept]))
