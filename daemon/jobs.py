"""A job, the tasks that exist only during one, and the teach. They are thin: receive, hand to a worker, publish."""

import asyncio
import time
from collections import deque
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import ClassVar

import structlog

from ..autonomy.external_pose import ExternalPoses
from ..autonomy.navigator import Closure
from ..autonomy.pilot import Pilot, Updates
from ..autonomy.sensing import LOCATE_FAULTS, ScanRejected, TeachSensing, report_scan
from ..core.messages import Fix, Scan
from ..core.robot import Pose
from ..routes.network.records import write_last_position
from ..routes.storage import Library
from ..safety.faults import Fault
from ..safety.mission import Mission, Refused
from .channels import Latest, Worker
from .config import Config
from .host.memory import release_memory
from .host.priority import Rank
from .operator.protocol import Reply

TRAIL_SCANS = 600
SLOW_WORK_S = 600.0
"""Finding the robot reads every submap, and a thread that was left at that must finish before it does the next job."""

log = structlog.get_logger()


@dataclass
class Stages:
    """What a job uses of the daemon."""

    config: Config
    mission: Mission
    wheel_speed: Callable[[], float | None]
    lidar_alert: Callable[[], str]
    external_poses: ExternalPoses = field(default_factory=ExternalPoses)
    localize: Worker = field(default_factory=lambda: Worker("localize", Rank.PERCEPTION))
    occupancy: Worker = field(default_factory=lambda: Worker("occupancy", Rank.PERCEPTION))
    plan: Worker = field(default_factory=lambda: Worker("plan", Rank.BACKGROUND))
    site: Worker = field(default_factory=lambda: Worker("site", Rank.BACKGROUND))
    """Joins routes. It is no stage of driving, so it is not among the `workers`."""
    closures: list[Closure] = field(default_factory=list)

    @property
    def library(self) -> Library:
        return Library(self.config.daemon.routes_path)

    @property
    def workers(self) -> tuple[Worker, ...]:
        return self.localize, self.occupancy, self.plan

    def report_unlocated(self, rejection: ScanRejected) -> None:
        """The sensor itself may know why it is blind."""
        if rejection.fault is Fault.LIDAR_BLIND and (alert := self.lidar_alert()):
            rejection = ScanRejected(rejection.fault, f"{rejection}; {alert}")
        report_scan(self.mission, rejection, LOCATE_FAULTS)


class JobFailed(Refused):
    """A refusal that also stays on show as a fault."""

    def __init__(self, message: str, fault: Fault, detail: str) -> None:
        super().__init__(message)
        self.fault, self.detail = fault, detail


class Job:
    """The executive calls `open`, `find_robot` and `run` in turn, may cancel any of them, and always calls `close`."""

    kind: str
    drives: ClassVar[bool]

    def __init__(self, stages: Stages, name: str) -> None:
        self.name = name
        self.scans: Latest[Scan] = Latest()
        self.fix: Fix | None = None
        self.pilot: Pilot | None = None
        """None until the robot has been found on a route."""
        self._fixes: Latest[Fix] = Latest()
        self._stages = stages

    @property
    def title(self) -> str:
        return f"{'go to' if self.kind == 'go' else self.kind} {self.name}"

    async def open(self) -> None:
        await self._stages.localize.run(release_memory, SLOW_WORK_S)
        await self._stages.localize.run(self._load, SLOW_WORK_S)

    def _load(self) -> None:
        raise NotImplementedError

    async def find_robot(self) -> None:
        """A job that follows no route has nothing to find."""

    async def run(self) -> None:
        raise NotImplementedError

    async def close(self) -> Reply:
        """Returns what to add to the reply of the request that ended the job."""
        if where := self.whereabouts():
            await asyncio.to_thread(write_last_position, self._stages.library, *where)
        return {}

    def whereabouts(self) -> tuple[str, float] | None:
        """The route with a map that the robot is on, and the metres along it."""
        return None

    def way_ahead(self) -> list[Reply]:
        """The stretches of routes that are still to be driven."""
        return []

    def progress_status(self) -> Reply:
        return {}

    def updates(self) -> Updates:
        return Updates(self._fixes.take())

    @property
    def dropped(self) -> int:
        """Scans that a stage was too busy to take."""
        return self.scans.dropped


class TeachJob(Job):
    kind, drives = "teach", False

    def __init__(self, stages: Stages, name: str) -> None:
        super().__init__(stages, name)
        self.sensing: TeachSensing | None = None
        self.trail: deque[Pose] = deque(maxlen=TRAIL_SCANS)
        self._gaps_logged = 0

    def _load(self) -> None:
        writer = self._stages.library.create(self.name)
        try:
            self.sensing = TeachSensing(self._stages.config, writer)
        except BaseException:
            writer.discard()
            raise

    async def run(self) -> None:
        stages = self._stages
        assert self.sensing is not None
        while True:
            scan = await self.scans.get()
            try:
                self.fix = await stages.localize.run(partial(self.sensing.add, scan, stages.wheel_speed()), patience=60)
                self._fixes.put(self.fix)
                self.trail.append(self.fix.pose)
                report_scan(stages.mission, None, LOCATE_FAULTS)
            except ScanRejected as rejection:
                stages.report_unlocated(rejection)
            self._warn_of_gaps(self.sensing)

    def _warn_of_gaps(self, sensing: TeachSensing) -> None:
        """At once, while it is still quick to go back and teach again."""
        gaps = sensing.teacher.gaps
        for gap in gaps[self._gaps_logged :]:
            log.warning("gap in the teach", **asdict(gap), advice="a repeat will not cross it")
        self._gaps_logged = len(gaps)

    async def close(self) -> Reply:
        """A teach is kept however it ended. The worker gets to this after any `_load` or scan that it was at."""
        try:
            return await self._stages.localize.run(partial(self._save, time.monotonic()), SLOW_WORK_S)
        except OSError as error:
            detail = f"cannot write the route: {error.strerror}"
            raise JobFailed(f"{detail}. {Fault.DISK_FULL.advice}", Fault.DISK_FULL, detail) from error

    def _save(self, ended_at: float) -> Reply:
        if self.sensing is None:
            return {}
        teacher = self.sensing.teacher
        teacher.finish(ended_at)
        taught = {
            "length_m": round(teacher.distance, 2),
            "unconstrained_m": round(teacher.unconstrained, 2),
            "gaps": [asdict(gap) for gap in teacher.gaps],
        }
        log.info("route saved", route=self.name, **taught)
        write_last_position(self._stages.library, self.name, teacher.distance)
        return taught

    def whereabouts(self) -> tuple[str, float] | None:
        return (self.name, self.sensing.teacher.distance) if self.sensing and self.fix else None

    def progress_status(self) -> Reply:
        if self.sensing is None:
            return {}
        teacher = self.sensing.teacher
        return {"progress_m": round(teacher.distance, 2), "gaps": [asdict(gap) for gap in teacher.gaps]}
