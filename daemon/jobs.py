"""The tasks that exist only during a teach or a repeat. They are thin: receive, hand to a worker, publish."""

import asyncio
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ..core.messages import Fix, ObstacleMap, Plan, Progress, Scan
from ..core.robot import STILL, Pose
from ..perception.localization.localizer import Located
from ..planning.replanner import Replanner
from ..routes.storage import RouteWriter, StoredRoute
from .channels import Latest, Worker
from .config import Config
from .host.priority import Rank
from .safety.faults import Fault
from .safety.mission import Mission
from .stages.external_pose import ExternalPoses
from .stages.pilot import Pilot, Updates
from .stages.sensing import DETECT_FAULTS, LOCATE_FAULTS, RepeatSensing, ScanRejected, TeachSensing, report_scan

TRAIL_SCANS = 600
SEARCH_PATIENCE_S = 600.0
"""Finding the robot reads every submap, which on a long route takes a while."""


@dataclass
class Stages:
    """What a job uses of the daemon."""

    config: Config
    mission: Mission
    wheel_speed: Callable[[], float | None]
    external_poses: ExternalPoses = field(default_factory=ExternalPoses)
    localize: Worker = field(default_factory=lambda: Worker("localize", Rank.PERCEPTION))
    occupancy: Worker = field(default_factory=lambda: Worker("occupancy", Rank.PERCEPTION))
    plan: Worker = field(default_factory=lambda: Worker("plan", Rank.BACKGROUND))


class Job:
    def __init__(self, stages: Stages) -> None:
        self.scans: Latest[Scan] = Latest()
        self.fix: Fix | None = None
        self._fixes: Latest[Fix] = Latest()
        self._stages = stages

    async def run(self) -> None:
        raise NotImplementedError

    def updates(self) -> Updates:
        return Updates(self._fixes.take())

    @property
    def dropped(self) -> int:
        """Scans that a stage was too busy to take."""
        return self.scans.dropped


class TeachJob(Job):
    def __init__(self, stages: Stages, writer: RouteWriter) -> None:
        super().__init__(stages)
        self.sensing = TeachSensing(stages.config, writer)
        self.trail: deque[Pose] = deque(maxlen=TRAIL_SCANS)

    async def run(self) -> None:
        stages = self._stages
        while True:
            scan = await self.scans.get()
            try:
                self.fix = await stages.localize.run(partial(self.sensing.add, scan, stages.wheel_speed()), patience=60)
                self._fixes.put(self.fix)
                self.trail.append(self.fix.pose)
                report_scan(stages.mission, None, LOCATE_FAULTS)
            except ScanRejected as rejection:
                report_scan(stages.mission, rejection, LOCATE_FAULTS)


class RepeatJob(Job):
    def __init__(self, stages: Stages, stored: StoredRoute, reverse: bool) -> None:
        super().__init__(stages)
        self.sensing = RepeatSensing(stages.config, stored, reverse, stages.external_poses)
        self.pilot: Pilot | None = None
        """None until the robot has been found on the route."""
        self.settled = asyncio.Event()
        """Set once it has been found, or the job has ended."""
        self.progress: Progress | None = None
        self.command = STILL
        self._located: Latest[Located] = Latest()
        self._maps_to_plan: Latest[ObstacleMap] = Latest()
        self._maps: Latest[ObstacleMap] = Latest()
        self._plans: Latest[Plan] = Latest()

    @property
    def dropped(self) -> int:
        return self.scans.dropped + self._located.dropped

    def updates(self) -> Updates:
        return Updates(self._fixes.take(), self._maps.take(), self._plans.take())

    async def run(self) -> None:
        try:
            if (planner := await self._find_robot()) is None:
                return
            self.settled.set()
            async with asyncio.TaskGroup() as tasks:
                for stage in self._localize(), self._detect(), self._plan(planner):
                    tasks.create_task(stage)
        finally:
            self.settled.set()

    async def _find_robot(self) -> Replanner | None:
        stages, sensing, config = self._stages, self.sensing, self._stages.config
        try:
            await stages.localize.run(partial(sensing.locate, await self.scans.get()), SEARCH_PATIENCE_S)
        except ScanRejected as rejection:
            stages.mission.report(Fault.NOT_ON_ROUTE, str(rejection))
            return None
        build = partial(Replanner, sensing.route, config.robot, config.drive, config.planner)
        planner = await stages.plan.run(build, SEARCH_PATIENCE_S)
        self.pilot = await stages.plan.run(partial(Pilot, config, sensing.route, sensing.start_p))
        self.scans.dropped = 0
        return planner

    async def _localize(self) -> None:
        stages = self._stages
        while True:
            locate = partial(self.sensing.locate, await self.scans.get(), stages.wheel_speed(), self.command.speed)
            try:
                self.fix, located = await stages.localize.run(locate)
            except ScanRejected as rejection:
                report_scan(stages.mission, rejection, LOCATE_FAULTS)
                continue
            report_scan(stages.mission, None, LOCATE_FAULTS)
            self._fixes.put(self.fix)
            self._located.put(located)

    async def _detect(self) -> None:
        mission = self._stages.mission
        while True:
            try:
                obstacles = await self._stages.occupancy.run(partial(self.sensing.detect, await self._located.get()))
            except ScanRejected as rejection:
                report_scan(mission, rejection, DETECT_FAULTS)
                continue
            report_scan(mission, None, DETECT_FAULTS)
            self._maps.put(obstacles)
            self._maps_to_plan.put(obstacles)

    async def _plan(self, planner: Replanner) -> None:
        while True:
            obstacles = await self._maps_to_plan.get()
            if self.progress and (
                plan := await self._stages.plan.run(partial(planner.update, self.progress, obstacles))
            ):
                self._plans.put(plan)
