"""A dry run as a recording, from which its report is drawn: poses, a map from above, and each would-be stop."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from ..autonomy.senses import ScanRejected
from ..core import spatial
from ..core.arrays import Ints
from ..core.messages import Fix, ObstacleMap, PointScan, Scan
from ..core.robot import Twist
from ..core.route import Route
from ..daemon.config import Config
from ..daemon.recording.ground import square_numbers
from ..daemon.recording.mcap_format import Cells, Entry, RecordingWriter
from ..perception.cloud import CloudMaker
from ..perception.sampling import raised_mask
from ..safety.faults import Fault
from .dry_planner import PlanAhead

MAP_CELL_M, MAP_EVERY_M, MAP_RADIUS_M = 0.2, 1.0, 25.0
MAP_REMEMBERS = 30
"""Scans whose cells are not written again."""


class DryLog:
    def __init__(self, config: Config, writer: RecordingWriter) -> None:
        self._writer, self._height = writer, config.robot.height
        self._clouds = CloudMaker(config.mount, config.robot)
        self._mapped_from = (math.inf, math.inf)
        self._mapped: deque[Ints] = deque([np.empty(0, np.int64)], maxlen=MAP_REMEMBERS)
        self._state: tuple[str, object] | None = None
        self._now = 0.0

    def route(self, route: Route) -> None:
        self._write("/route", route)

    def taught(self, scan: Scan | PointScan, fix: Fix) -> None:
        self._located(scan, fix)
        self._event("teaching")

    def repeated(self, scan: Scan | PointScan, fix: Fix, obstacles: ObstacleMap, command: Twist) -> None:
        self._now = scan.stamp
        self._write("/obstacles", obstacles)
        self._write("/command", command)
        self._located(scan, fix)

    def judged(self, outlook: PlanAhead, faults: Mapping[Fault, str]) -> None:
        if outlook.cause is not None:
            reason = f"no way through, {outlook.blocked_in_m:.1f} m ahead: {outlook.cause.label}"
            self._event("blocked", outlook.cause, waiting_for=reason)
        elif faults:
            self._event("fault", set(faults), faults=[f"{fault.label}: {detail}" for fault, detail in faults.items()])
        else:
            self._event("repeating")

    def rejected(self, scan: Scan | PointScan, rejection: ScanRejected) -> None:
        self._now = scan.stamp
        self._event("fault", rejection.fault, faults=[f"{rejection.fault.label}: {rejection}"])

    def finish(self, outcome: str, figures: dict[str, float]) -> None:
        self._event("idle", outcome=outcome)
        self._write("/figures", figures)
        self._writer.finish()

    def _write(self, topic: str, content: object) -> None:
        self._writer.write(Entry(topic, self._now, content))

    def _event(self, state: str, cause: object = None, **detail: object) -> None:
        if (state, cause) != self._state:
            self._state = state, cause
            self._write("/events", {"state": state, "faults": [], "outcome": "", "waiting_for": ""} | detail)

    def _located(self, scan: Scan | PointScan, fix: Fix) -> None:
        self._now = scan.stamp
        self._write("/pose", fix)
        if math.dist(fix.pose[:2], self._mapped_from) >= MAP_EVERY_M:
            self._mapped_from = fix.pose.x, fix.pose.y
            self._write("/map", self._new_cells(scan, fix))

    def _new_cells(self, scan: Scan | PointScan, fix: Fix) -> Cells:
        """What stands on the ground, up to the robot's height: branches overhead would hide the lane."""
        points = self._clouds.make(scan).points
        points = points[raised_mask(points)]
        points = points[(np.hypot(points[:, 0], points[:, 1]) < MAP_RADIUS_M) & (points[:, 2] < self._height), :3]
        transform = spatial.compose(fix.pose.x, fix.pose.y, 0.0, fix.roll, fix.pitch, fix.pose.yaw)
        points = points @ transform[:3, :3].T + transform[:3, 3]
        numbers, first = np.unique(square_numbers(points, MAP_CELL_M), return_index=True)
        new = ~np.isin(numbers, np.concatenate(self._mapped))
        self._mapped.append(numbers[new])
        return Cells(points[first[new]].round(2), "height")
