"""The daemon's stages fed from a recording, on the recording's clock. The motor link is never opened."""

import contextlib
import hashlib
import json
import math
import struct
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TextIO

import structlog

from ...core.errors import InputError
from ...core.messages import Fix, ObstacleMap, Scan
from ...core.robot import CONTROL_PERIOD, STILL
from ...drivers.lidar.ouster import ScanAssembler, Sensor
from ...drivers.recordings.pcap import Datagram, metadata_beside, read_capture
from ...routes.storage import Library, MemoryRoute
from ..config import Config
from ..operator.status import StateLog
from ..recording.mcap_format import Json, Recording, is_recording
from ..safety.faults import Fault
from ..safety.mission import Refused
from .foresight import Foresight, trace_row
from .lockstep import Lockstep
from .sensing import RepeatSensing, ScanRejected, TeachSensing, report_scan

LAST_SCAN_LASTS_S = 0.1
LONGEST_GAP_S = 5.0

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


def open_recording(path: Path, metadata: Path | None) -> tuple[Sensor, Iterable[Datagram]]:
    if not path.is_file():
        raise InputError(f"there is no recording {path}")
    if not is_recording(path):
        sensor = Sensor.from_file(metadata or metadata_beside(path))
        return sensor, read_capture(path, sensor)
    recording = Recording(path)
    if not recording.run["config"]["recording"]["raw"]:
        raise InputError(f"{path} has no sensor packets to replay: set recording.raw before a run")
    sensor = Sensor.from_file(metadata) if metadata else Sensor(recording.run["sensor"], path)
    return sensor, ((entry.time, entry.content) for entry in recording.entries("/lidar/packets"))


def recorded_repeat(path: Path, library: Library) -> str | None:
    """The route that one of the daemon's own recordings repeats, if the library still has it."""
    run = Recording(path).run if is_recording(path) else {}
    return run["route"] if run.get("kind") == "repeat" and run["route"] in library.names() else None


def scans_of(source: object, sensor: Sensor, datagrams: Iterable[Datagram], real_time: bool = False) -> Iterator[Scan]:
    assembler, offset = ScanAssembler(sensor), math.nan
    for arrival, data in datagrams:
        for scan in assembler.feed(data, arrival):
            if real_time:
                offset = time.monotonic() - arrival if math.isnan(offset) else offset
                time.sleep(min(max(arrival + offset - time.monotonic(), 0), LONGEST_GAP_S))
            yield scan
    yield from assembler.flush()
    if not assembler.counts["scans"]:
        partial = "it has only part of a sweep" if assembler.counts["scans_incomplete"] else ""
        raise InputError(f"{source} holds no scan: {partial or assembler.objection or 'it has no lidar packets'}")


def dry_teach(config: Config, scans: Iterable[Scan], library: Library | None, name: str) -> DryRunSummary:
    """With no library this is odometry alone, and nothing is written."""
    summary, writer = DryRunSummary(), library.create(name) if library else MemoryRoute()
    sensing = TeachSensing(config, writer)
    try:
        for scan in scans:
            summary.scans += 1
            try:
                sensing.add(scan)
                summary.localized_scans += 1
            except ScanRejected as rejection:
                if rejection.fault is Fault.DISK_FULL:
                    raise InputError(str(rejection)) from rejection
                log.warning("scan not used", fault=rejection.fault.label, detail=str(rejection))
    except BaseException:
        if not sensing.teacher.distance:
            writer.discard()
        raise
    if library:
        sensing.teacher.finish()
    summary.distance_m = sensing.teacher.distance
    return summary


class DryRepeat:
    def __init__(self, config: Config, library: Library, name: str, reverse: bool, trace: TextIO | None = None) -> None:
        self.summary = DryRunSummary()
        self._config, self._name = config, name
        self._sensing = RepeatSensing(config, library.open(name), reverse)
        self._robot: Lockstep | None = None
        self._trace = trace
        self._foresight: Foresight | None = None
        self._state_log, self._digest = StateLog(), hashlib.sha256()
        self._next_tick, self._command = 0.0, STILL
        self._last: Fix | None = None
        self._news: tuple[Fix | None, ObstacleMap | None] = (None, None)

    def run(self, scans: Iterable[Scan]) -> DryRunSummary:
        end = 0.0
        for scan in scans:
            self.summary.scans += 1
            self._tick_until(scan.received)
            self._perceive(scan)
            end = scan.received + LAST_SCAN_LASTS_S
        self._tick_until(end)
        self.summary.commands_sha256 = self._digest.hexdigest()
        return self.summary

    def _perceive(self, scan: Scan) -> None:
        summary, sensing, rejection = self.summary, self._sensing, None
        started = time.process_time()
        try:
            fix, located = sensing.locate(scan, None, self._command.speed)
            obstacles = sensing.detect(located)
        except ScanRejected as error:
            rejection, summary.refusal = error, None if self._robot else str(error)
            self._note(scan, started, error)
        else:
            self._note(scan, started, (fix, obstacles))
            if self._robot is None:
                self._robot = Lockstep(self._config, self._name, sensing.route, sensing.start_p)
                self._next_tick, summary.refusal = scan.received, None
            summary.distance_m += math.dist(fix.pose[:2], (self._last or fix).pose[:2])
            summary.localized_scans, summary.obstacle_cells = summary.localized_scans + 1, obstacles.changed_cells
            self._last, self._news = fix, (fix, obstacles)
        if self._robot:
            report_scan(self._robot.mission, rejection)

    def _note(self, scan: Scan, started: float, seen: tuple[Fix, ObstacleMap] | ScanRejected) -> None:
        if self._trace is None:
            return
        row: Json = {"stamp": scan.stamp, "ms": round(1000 * (time.process_time() - started), 2)}
        if isinstance(seen, ScanRejected):
            row["trouble"] = f"{seen.fault.label}: {seen}"
        else:
            self._foresight = self._foresight or Foresight(self._config, self._sensing.route, self._sensing.start_p)
            row |= trace_row(*seen, self._foresight.look(*seen))
        print(json.dumps(row), file=self._trace, flush=True)

    def _tick_until(self, end: float) -> None:
        self._next_tick = max(self._next_tick, end - LONGEST_GAP_S)
        while self._robot and self._next_tick < end:
            self._command, self._news = self._robot.tick(self._next_tick, *self._news) or STILL, (None, None)
            self._digest.update(struct.pack("<2d", *self._command))
            self.summary.commands += self._command != STILL
            self._next_tick += CONTROL_PERIOD
            with contextlib.suppress(Refused):
                if Fault.NO_PROGRESS in self._robot.mission.faults:  # a recording does not obey, as when it was paused
                    self._robot.mission.resume()
            self._state_log.note(self._robot.mission)
