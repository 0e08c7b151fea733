"""The daemon's stages fed from a recording, on the recording's clock. The motor link is never opened."""

import hashlib
import json
import struct
import time
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TextIO

import structlog

from ..autonomy.lockstep import Lockstep
from ..autonomy.sensing import RepeatSensing, ScanRejected, TeachSensing, report_scan
from ..core.errors import InputError
from ..core.messages import Fix, ObstacleMap, PointScan, Scan
from ..core.robot import CONTROL_PERIOD, STILL
from ..daemon.config import Config
from ..daemon.operator.status import StateLog
from ..daemon.recording.mcap_format import Json, Recording, is_ours
from ..routes.storage import Library
from ..routes.writer import MemoryRoute
from ..safety.faults import Fault
from .dry_log import DryLog
from .dry_planner import DryRunPlanner, trace_row
from .replay import LONGEST_GAP_S

LAST_SCAN_LASTS_S = 0.1
LEFT_BEHIND_M = 4.0
"""A recording drives on where the robot would wait. Once it is this far from the controller, the repeat begins anew."""

log = structlog.get_logger()


@dataclass
class DryRunSummary:
    scans: int = 0
    distance_m: float = 0.0
    localized_scans: int = 0
    obstacle_cells: int = 0
    commands: int = 0
    commands_sha256: str = hashlib.sha256().hexdigest()
    """Of every command in order, to compare two replays."""
    refusal: str | None = None
    """Why the robot was never found on the route."""
    gaps: list[Json] | None = None
    """The stretches over which a teach lost track of the robot."""

    def conclude(self, dry_log: DryLog | None) -> "DryRunSummary":
        if dry_log:
            outcome = self.refusal or f"{self.localized_scans} of {self.scans} scans localized"
            dry_log.finish(
                outcome, {name: value for name, value in vars(self).items() if isinstance(value, int | float)}
            )
        return self


def recorded_repeat(path: Path, library: Library) -> str | None:
    """The route that one of the daemon's own recordings repeats, if the library still has it."""
    run = Recording(path).run if path.is_file() and is_ours(path) else {}
    return run["route"] if run.get("kind") == "repeat" and run["route"] in library.names() else None


def dry_teach(
    config: Config, scans: Iterable[Scan | PointScan], library: Library | None, name: str, dry_log: DryLog | None = None
) -> DryRunSummary:
    """With no library this is odometry alone, and nothing is written."""
    summary, writer = DryRunSummary(), library.create(name) if library else MemoryRoute()
    sensing = TeachSensing(config, writer)
    try:
        for scan in scans:
            summary.scans += 1
            summary.localized_scans += _teach_scan(sensing, scan, dry_log)
    except BaseException:
        if not sensing.teacher.distance:
            writer.discard()
        raise
    if library:
        sensing.teacher.finish()
    summary.distance_m, summary.gaps = sensing.teacher.distance, list(map(asdict, sensing.teacher.gaps))
    return summary.conclude(dry_log)


def _teach_scan(sensing: TeachSensing, scan: Scan | PointScan, dry_log: DryLog | None) -> bool:
    """Whether it could be used."""
    try:
        fix = sensing.add(scan)
    except ScanRejected as rejection:
        if rejection.fault is Fault.DISK_FULL:
            raise InputError(str(rejection)) from rejection
        log.warning("scan not used", fault=rejection.fault.label, detail=str(rejection))
        if dry_log:
            dry_log.rejected(scan, rejection)
        return False
    if dry_log:
        dry_log.taught(scan, fix)
    return True


class DryRepeat:
    def __init__(
        self, config: Config, library: Library, name: str, reverse: bool, dry_log: DryLog | None = None
    ) -> None:
        self.summary = DryRunSummary()
        self._config, self._name, self._log = config, name, dry_log
        self._sensing = RepeatSensing(config, library.open(name), reverse)
        self._robot: Lockstep | None = None
        self._foresight: DryRunPlanner | None = None
        self._state_log, self._digest = StateLog(), hashlib.sha256()
        self._next_tick, self._command = 0.0, STILL
        self._news: tuple[Fix | None, ObstacleMap | None] = (None, None)

    def run(self, scans: Iterable[Scan | PointScan], trace: TextIO | None = None) -> DryRunSummary:
        end = 0.0
        for scan in scans:
            self.summary.scans += 1
            self._tick_until(scan.received)
            started = time.process_time()
            seen = self._perceive(scan)
            row: Json = {"stamp": scan.stamp, "ms": round(1000 * (time.process_time() - started), 2)}
            self._hand_over(scan, seen)
            if trace or self._log:
                row |= self._explain(scan, seen)
            if trace:
                print(json.dumps(row), file=trace, flush=True)
            end = scan.received + LAST_SCAN_LASTS_S
        self._tick_until(end)
        self.summary.commands_sha256 = self._digest.hexdigest()
        if self._log:
            self._log.route(self._sensing.route)
        return self.summary.conclude(self._log)

    def _perceive(self, scan: Scan | PointScan) -> tuple[Fix, ObstacleMap] | ScanRejected:
        try:
            fix, located = self._sensing.locate(scan, None, self._robot.direction if self._robot else 0.0)
            return fix, self._sensing.detect(located)
        except ScanRejected as rejection:
            return rejection

    def _hand_over(self, scan: Scan | PointScan, seen: tuple[Fix, ObstacleMap] | ScanRejected) -> None:
        summary, sensing = self.summary, self._sensing
        if isinstance(seen, ScanRejected):
            if self._robot:
                report_scan(self._robot.mission, seen)
            else:
                summary.refusal = str(seen)
            return
        fix, obstacles = self._news = seen
        if self._foresight is None:
            self._foresight = DryRunPlanner(self._config, sensing.route, sensing.start_p)
            self._next_tick, summary.refusal = scan.received, None
        summary.distance_m += self._foresight.follow(fix)
        summary.localized_scans += 1
        summary.obstacle_cells, p = obstacles.changed_cells, self._foresight.p
        if self._robot is None or abs(self._robot.pilot.controller.p - p) > LEFT_BEHIND_M:
            self._robot = Lockstep(self._config, self._name, sensing.route, p, obeys=False)
        report_scan(self._robot.mission, None)

    def _explain(self, scan: Scan | PointScan, seen: tuple[Fix, ObstacleMap] | ScanRejected) -> Json:
        """Tell the log what follows from a scan, and return the same for the trace."""
        if isinstance(seen, ScanRejected):
            if self._log:
                self._log.rejected(scan, seen)
            return {"trouble": f"{seen.fault.label}: {seen}"}
        assert self._foresight is not None and self._robot is not None
        outlook, faults = self._foresight.look(*seen), self._robot.mission.faults
        if self._log:
            self._log.repeated(scan, *seen, self._command)
            self._log.judged(outlook, faults)
        return trace_row(*seen, outlook) | ({"faults": [fault.label for fault in faults]} if faults else {})

    def _tick_until(self, end: float) -> None:
        self._next_tick = max(self._next_tick, end - LONGEST_GAP_S)
        while self._robot and self._next_tick < end:
            self._command, self._news = self._robot.tick(self._next_tick, *self._news) or STILL, (None, None)
            self._digest.update(struct.pack("<2d", *self._command))
            self.summary.commands += self._command != STILL
            self._next_tick += CONTROL_PERIOD
            self._state_log.note(self._robot.mission)
