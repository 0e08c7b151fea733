"""The jobs that drive: the stages that all of them share, and the repeat of one route."""

import asyncio
from functools import partial

import numpy as np

from ..autonomy.pilot import Pilot, Updates
from ..autonomy.sensing import DETECT_FAULTS, LOCATE_FAULTS, RepeatSensing, ScanRejected, Sensing, report_scan
from ..core.messages import ObstacleMap, Plan, Progress
from ..core.route import segment
from ..perception.obstacles.located import Located
from ..planning.replanner import Replanner
from ..routes.network.graph import seconds_for
from ..routes.stored_route import DamagedRoute
from ..safety.faults import Fault, Remedy
from .channels import Latest
from .jobs import SLOW_WORK_S, Job, JobFailed, Stages
from .operator.protocol import Reply


class DriveJob(Job):
    drives = True
    sensing: Sensing
    """Once it is open."""

    def __init__(self, stages: Stages, name: str) -> None:
        super().__init__(stages, name)
        self.progress: Progress | None = None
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
        async with asyncio.TaskGroup() as tasks:
            for stage in self._localize(), self._detect(), self._plan():
                tasks.create_task(stage)

    async def _localize(self) -> None:
        stages = self._stages
        while True:
            locate = partial(
                self.sensing.locate, await self.scans.get(), stages.wheel_speed(), stages.mission.direction
            )
            try:
                self.fix, located = await stages.localize.run(locate)
            except ScanRejected as rejection:
                stages.report_unlocated(rejection)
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

    async def _plan(self) -> None:
        raise NotImplementedError

    def _sensing_status(self) -> Reply:
        obstacles = self.pilot.obstacles if self.pilot else None
        return {"matched": round(self.sensing.matched, 2), "obstacle_cells": obstacles and obstacles.changed_cells}

    def _not_found(self, rejection: ScanRejected) -> JobFailed:
        fault = rejection.fault if rejection.fault.remedy is Remedy.REFUSES else Fault.NOT_ON_ROUTE
        return JobFailed(f"cannot {self.title}: {rejection}. {rejection.fault.advice}", fault, str(rejection))


class RepeatJob(DriveJob):
    kind = "repeat"
    sensing: RepeatSensing
    _planner: Replanner

    def __init__(self, stages: Stages, name: str, reverse: bool) -> None:
        super().__init__(stages, name)
        self._reverse, self._has_map = reverse, False
        self._seconds = np.zeros(0)
        """From the start to each knot of the route."""

    def progress_status(self) -> Reply:
        if (pilot := self.pilot) is None:
            return {}
        driven, length = pilot.route.distance_to(pilot.p), pilot.route.length
        return self._sensing_status() | {
            "progress_m": round(driven, 2),
            "length_m": round(length, 2),
            "remaining_m": round(length - driven, 2),
            "remaining_s": round(float(self._seconds[-1] - self._seconds[segment(pilot.route.knots, pilot.p)]), 1),
        }

    def whereabouts(self) -> tuple[str, float] | None:
        if (pilot := self.pilot) is None or not self._has_map:
            return None
        driven = pilot.route.distance_to(pilot.p)
        return self.name, pilot.route.length - driven if self._reverse else driven

    def way_ahead(self) -> list[Reply]:
        if (where := self.whereabouts()) is None:
            return []
        start, stop = (0.0, where[1]) if self._reverse else (where[1], self.sensing.route.length)
        return [{"route": self.name, "from_m": round(start, 1), "to_m": round(stop, 1)}]

    def _load(self) -> None:
        stages = self._stages
        try:
            stored = stages.library.open(self.name)
            self.sensing = RepeatSensing(stages.config, stored, self._reverse, stages.external_poses)
        except DamagedRoute as error:
            raise JobFailed(str(error), Fault.ROUTE_DAMAGED, str(error)) from error
        self._has_map = bool(stored.submaps)

    async def find_robot(self) -> None:
        stages, sensing, config = self._stages, self.sensing, self._stages.config
        try:
            await stages.localize.run(partial(sensing.locate, await self.scans.get()), SLOW_WORK_S)
        except ScanRejected as rejection:
            raise self._not_found(rejection) from rejection
        speeds = np.minimum(sensing.route.knots["speed"], config.drive.speed)
        self._seconds = np.r_[0, np.cumsum(seconds_for(sensing.route.poses, speeds, config.robot))]
        build = partial(Replanner, sensing.route, config.robot, config.drive, config.planner)
        self._planner = await stages.plan.run(build, SLOW_WORK_S)
        self.pilot = await stages.plan.run(partial(Pilot, config, sensing.route, sensing.start_p))
        stages.mission.direction, self.scans.dropped = self.pilot.direction, 0

    async def _plan(self) -> None:
        while True:
            obstacles = await self._maps_to_plan.get()
            if self.progress and (
                plan := await self._stages.plan.run(partial(self._planner.update, self.progress, obstacles))
            ):
                self._plans.put(plan)
