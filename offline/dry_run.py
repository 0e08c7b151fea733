"""The robot fed from a recording, on the recording's clock. The motor link is never opened."""

import contextlib
import hashlib
import json
import struct
import tempfile
import time
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO, TypeVar

import structlog

from ..autonomy.lidar_senses import LidarSenses
from ..autonomy.parts import JobFailed
from ..autonomy.requests import Request
from ..autonomy.robot import Autonomy, DeviceReport
from ..autonomy.scheduler import InlineWorkers, Lane
from ..autonomy.senses import SCAN_FAULTS, ScanRejected
from ..core.errors import InputError
from ..core.messages import Fix, ObstacleMap, PointScan, Scan
from ..core.robot import CONTROL_PERIOD, STILL
from ..daemon.config import Config
from ..daemon.operator.events import log_event
from ..daemon.recording.mcap_format import Json, Recording, is_ours
from ..routes.storage import Library
from ..safety.faults import Fault, Remedy
from ..safety.mission import ShownFault
from .dry_log import DryLog
from .dry_planner import DryRunPlanner, trace_row
from .replay import LONGEST_GAP_S

LAST_SCAN_LASTS_S = 0.1

Result = TypeVar("Result")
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
    warnings: tuple[str, ...] = ()
    """Those that stood at the last scan."""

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


class TimedWorkers(InlineWorkers):
    def __init__(self) -> None:
        self.perception_s = 0.0
        """Of CPU time, so far."""

    def submit(self, lane: Lane, work: Callable[[], Result]) -> Future[Result]:
        began, future = time.process_time(), super().submit(lane, work)
        self.perception_s += (time.process_time() - began) * (lane in (Lane.LOCALIZE, Lane.OCCUPANCY, Lane.SEARCH))
        return future


def _robot(config: Config, library: Library, workers: InlineWorkers) -> Autonomy:
    return Autonomy(config, library, LidarSenses(config, calendar=None), workers, obeys=False)


def _rejection(robot: Autonomy) -> ScanRejected | None:
    """Why the latest scan was not used, if it was not."""
    causes = (each for each in robot.status.faults if each.fault in SCAN_FAULTS or each.remedy is Remedy.REFUSES)
    return next((ScanRejected(each.fault, each.detail) for each in causes if each.active), None)


def _awaits_an_operator(shown: ShownFault) -> bool:
    return (shown.remedy is Remedy.OPERATOR and not shown.active) or shown.fault is Fault.PERSON_HIDDEN


def dry_teach(
    config: Config, scans: Iterable[Scan | PointScan], library: Library | None, name: str, dry_log: DryLog | None = None
) -> DryRunSummary:
    """With no library this is odometry alone, and nothing is kept."""
    summary, now = DryRunSummary(), 0.0
    with tempfile.TemporaryDirectory(prefix="sidestep-") as scratch:
        robot = _robot(config, library or Library(Path(scratch)), InlineWorkers())
        robot.request(now, Request(command="teach", name=name if library else "unnamed")).result()
        try:
            for scan in scans:
                robot.scan(now := scan.received, scan)
                summary.scans += 1
                summary.localized_scans += _note_taught(robot, scan, dry_log)
                summary.warnings = robot.status.headway.warnings
                for event in robot.take_events():
                    if event.name == "warning":
                        log_event(event)
        finally:
            finished = robot.request(now, Request(command="stop"))
        with contextlib.nullcontext() if library else contextlib.suppress(InputError):
            facts = finished.result().extra
            summary.distance_m, summary.gaps = facts["length_m"], facts["gaps"]
    summary.gaps = summary.gaps or []
    return summary.conclude(dry_log)


def _note_taught(robot: Autonomy, scan: Scan | PointScan, dry_log: DryLog | None) -> bool:
    """Whether the scan could be used."""
    if robot.failure:
        raise robot.failure
    rejection, fix = _rejection(robot), robot.picture.fix
    if rejection and rejection.fault is Fault.DISK_FULL:
        raise InputError(str(rejection))
    if rejection:
        log.warning("scan not used", fault=rejection.fault.label, detail=str(rejection))
    if dry_log and rejection:
        dry_log.rejected(scan, rejection)
    elif dry_log and fix:
        dry_log.taught(scan, fix)
    return rejection is None


class DryRepeat:
    """It stands in for the operator too: it asks again until the robot is found, and resumes after any fault."""

    def __init__(
        self, config: Config, library: Library, name: str, reverse: bool, dry_log: DryLog | None = None
    ) -> None:
        library.open(name).verify()
        self.summary = DryRunSummary()
        self._config, self._log, self._workers = config, dry_log, TimedWorkers()
        self._robot, self._order = (
            _robot(config, library, self._workers),
            Request(command="repeat", name=name, reverse=reverse),
        )
        self._planner: DryRunPlanner | None = None
        self._digest, self._next_tick = hashlib.sha256(), 0.0

    def run(self, scans: Iterable[Scan | PointScan], trace: TextIO | None = None) -> DryRunSummary:
        end = 0.0
        for scan in scans:
            self.summary.scans += 1
            self._tick_until(scan.received)
            before = self._workers.perception_s
            seen = self._perceive(scan)
            row: Json = {"stamp": scan.stamp, "ms": round(1000 * (self._workers.perception_s - before), 2)}
            if trace or self._log:
                row |= self._explain(scan, seen)
            if trace:
                print(json.dumps(row), file=trace, flush=True)
            end = scan.received + LAST_SCAN_LASTS_S
        self._tick_until(end)
        self.summary.commands_sha256 = self._digest.hexdigest()
        return self.summary.conclude(self._log)

    def _perceive(self, scan: Scan | PointScan) -> tuple[Fix, ObstacleMap] | ScanRejected:
        robot, summary = self._robot, self.summary
        starting = None if robot.status.order else robot.request(scan.received, self._order)
        robot.scan(scan.received, scan)
        if error := robot.failure or (starting and starting.exception()):
            if not isinstance(error, JobFailed):
                raise error
            summary.refusal = error.detail if self._planner is None else None
        summary.warnings = robot.status.headway.warnings or summary.warnings
        fix, _, way, _, obstacles, *_ = robot.picture
        rejection, used = _rejection(robot), fix and fix.stamp == scan.stamp
        if rejection and not (used and rejection.fault is Fault.LIDAR_BLIND):  # it may be blind on one side only
            return rejection
        assert fix and obstacles
        if starting and way and way.route:
            self._planner, self._next_tick = DryRunPlanner(self._config, way.route, way.start_p), scan.received
            summary.refusal = None
            if self._log:
                self._log.route(way.route)
        assert self._planner is not None
        summary.distance_m += self._planner.follow(fix)
        summary.localized_scans, summary.obstacle_cells = summary.localized_scans + 1, obstacles.changed_cells
        return fix, obstacles

    def _explain(self, scan: Scan | PointScan, seen: tuple[Fix, ObstacleMap] | ScanRejected) -> Json:
        """Tell the log what follows from a scan, and return the same for the trace."""
        if isinstance(seen, ScanRejected):
            if self._log:
                self._log.rejected(scan, seen)
            return {"trouble": f"{seen.fault.label}: {seen}"}
        assert self._planner is not None
        ahead, status = self._planner.look(*seen), self._robot.status
        faults = {each.fault: each.detail for each in status.faults}
        if self._log:
            self._log.repeated(scan, *seen, status.command or STILL)
            self._log.judged(ahead, faults)
        return trace_row(*seen, ahead) | ({"faults": [fault.label for fault in faults]} if faults else {})

    def _tick_until(self, end: float) -> None:
        robot, self._next_tick = self._robot, max(self._next_tick, end - LONGEST_GAP_S)
        while self._planner and (now := self._next_tick) < end:
            robot.prepare(now, now)
            command = robot.tick(now, DeviceReport()).command or STILL
            robot.advance(now)
            if any(map(_awaits_an_operator, robot.status.faults)):
                robot.request(now, Request(command="resume"))
            self._digest.update(struct.pack("<2d", *command))
            self.summary.commands += command != STILL
            self._next_tick += CONTROL_PERIOD
            for event in robot.take_events():
                log_event(event)
