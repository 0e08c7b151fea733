"""The stages of a drive. Each is a task that receives, hands over to its worker, and passes the result on.

scan -> [localize] -Sighting-> [occupancy] -ObstacleMap-> [plan]
            | Fix                   | ObstacleMap            | Plan
            +-----------------------+------------------------+--> [control] -Proposal-> supervisor
"""

import math
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from ..core.geometry import clamp
from ..core.messages import Fix, ObstacleMap, Plan, Progress
from ..core.robot import STILL, Twist
from ..core.settings import DriveSettings
from ..perception.localization.queries import Query
from ..perception.mapping.suitability import covered
from ..planning.replanner import Replanner
from ..routes.network.track import between, moved
from ..routes.network.way import Way
from ..safety.berth import Berth
from ..safety.corridor_monitor import Footing
from ..safety.faults import Fault, Remedy
from ..safety.gate import Demand
from ..safety.supervisor import Proposal
from .locator import Measurement
from .parts import JobFailed, Parts
from .pilot import NO_POINTS, Assignment, Briefing, Pilot, Steering
from .scheduler import SLOW_WORK_S, Lane, Latest, Task
from .senses import DETECT_FAULTS, LOAD_AHEAD_M, Guide, Repeat, ScanRejected, Sensing, Sighting, report_scan
from .settings import Settings

CONTROL_PATIENCE_S = 5.0
ODOMETER_STEP_M = 0.25
"""The distance driven is counted in steps this long, so that noise at rest adds nothing."""
MOST_UNREPORTED = 90
"""Commands kept for a pilot that is late. Its estimator remembers no more."""


class Passage(NamedTuple):
    """A way, with what drives it."""

    way: Way
    assignment: Assignment
    planner: Replanner
    berth: Berth | None = None


def passage_for(
    way: Way, settings: Settings, seed: int, displaced: bool, drive: DriveSettings | None = None
) -> Passage:
    """Slow, so for a worker. `drive` is in place of the configured settings."""
    assert way.route is not None
    planner = Replanner(way.route, settings.robot, drive or settings.drive, settings.planner, seed)
    assignment, berth = Assignment(way.route, way.start_p, displaced, way.heeds_heading or bool(drive), drive), None
    if (approach := way.course.approach) and covered(
        way.site.tracks[approach.route].stored, settings.mount, settings.robot.body
    ):
        track = way.site.tracks[approach.route].poses(between(approach.staging, approach.dock))
        berth = Berth(moved(track, way.frames[0])[:, [0, 1, 5]], settings.robot.body)
    return Passage(way, assignment, planner, berth)


class Pipeline:
    def __init__(self, parts: Parts, sensing: Sensing, repeat: Repeat | None) -> None:
        self.sighting: Sighting
        """The latest, once the robot has been found."""
        self.obstacles: ObstacleMap | None = None
        self.passage: Passage | None = None
        self.driven_m, self._counted_to = 0.0, (math.nan, math.nan)
        self.held = False
        """Set to make the robot stand, without giving up its way."""
        self._parts, self._sensing, self._repeat = parts, sensing, repeat
        self._pilot = Pilot(parts.settings)
        self._sightings, self._maps = Latest[Sighting](), Latest[ObstacleMap]()
        self._in_berth: tuple[Berth, ObstacleMap] | None = None
        self._plan: Plan | None = None
        self._steering: Steering | None = None
        self._solving: Future[Steering] | None = None
        self._solving_for = 0.0
        self._footing = Footing()
        self._sent: list[tuple[float, Twist]] = []
        self._tasks: list[Task] = []

    @property
    def steering(self) -> Steering | None:
        """The pilot's latest word on the present way."""
        passage, steering = self.passage, self._steering
        return steering if passage and steering and steering.assignment is passage.assignment else None

    @property
    def p(self) -> float:
        """Where along its way the robot is."""
        if self.passage is None:
            return 0.0
        assignment, progress = self.passage.assignment, self.steering and self.steering.progress
        return clamp(progress.p, 0.0, assignment.route.end) if progress else assignment.start_p

    @property
    def repeat(self) -> Repeat | None:
        """What is left of it. Only a way along the route advances it: a nudge or a docking does not."""
        if self._repeat is None or self.passage is None or self.passage.way.course.behind is None:
            return self._repeat
        _, legs = self.passage.way.legs_from(self.p)
        return self._repeat._replace(laps=len(legs), reached=legs[0].start)

    @property
    def fix_in_use(self) -> Fix | None:
        """The one behind the latest proposal."""
        return self._steering.fix if self._steering else None

    @property
    def dropped(self) -> int:
        return self._sightings.dropped

    async def find_robot(self) -> None:
        parts = self._parts
        query = Query(route=self._repeat.route, reverse=self._repeat.reverse) if self._repeat else Query()
        try:
            measurement = await parts.locator.find(query)
            self.sighting, self._footing = await parts.scheduler.run(
                Lane.LOCALIZE, partial(self._locate, measurement, self._guide()), SLOW_WORK_S
            )
        except ScanRejected as rejection:
            failure = JobFailed(rejection.fault, rejection)
            failure.fault = failure.fault if failure.fault.remedy is Remedy.REFUSES else Fault.NOT_ON_ROUTE
            raise failure from rejection

    def start(self) -> None:
        self._parts.locator.taker, self._parts.locator.on_mission = self._parts.scans, True
        self._pass_on(self.sighting, self._footing)
        self._tasks = [
            self._parts.scheduler.spawn(stage) for stage in (self._localize(), self._detect(), self._replan())
        ]

    def close(self) -> None:
        self._parts.locator.taker, self._parts.locator.on_mission = None, False
        for task in self._tasks:
            self._parts.scheduler.cancel(task)

    def follow(self, passage: Passage | None) -> None:
        """With no passage the robot brakes, and stands."""
        self._repeat = self.repeat
        self.passage, self._plan, self.held = passage, None, False
        if passage:
            self._parts.publish("/route", self._parts.scheduler.now, passage.assignment.route)

    def prepare(self, deadline: float, drive: bool) -> Future[Steering] | None:
        """Start on the command for a deadline, unless the pilot is still at an earlier one."""
        if self._solving and self._solving.done():  # too late to use, but its errors count
            self._collect(self._solving)
        if self._solving or self.obstacles is None:
            return None
        assignment = self.passage.assignment if self.passage else None
        briefing = Briefing(
            self.sighting.fix,
            self._to_avoid(self.obstacles),
            assignment,
            self._plan,
            tuple(self._sent),
            drive and not self.held,
        )
        work, self._sent, self._solving_for = partial(self._pilot.steer, deadline, briefing), [], deadline
        self._solving = self._parts.scheduler.start(Lane.CONTROL, work, CONTROL_PATIENCE_S)
        return self._solving

    def proposal(self, deadline: float) -> tuple[Proposal, bool]:
        """The pilot's proposal for a deadline, and whether it was in time. Otherwise the gate will brake."""
        solving, before = self._solving, self._steering
        steering = self._collect(solving) if solving and solving.done() and self._solving_for == deadline else None
        if steering is None:
            return Proposal(Demand(self._parts.supervisor.command or STILL, deadline, NO_POINTS)), solving is None
        if steering.prediction is not None and not (before and before.fix is steering.fix):
            self._parts.publish("/prediction", deadline, steering.prediction)
        return steering.proposal, True

    def sent(self, now: float, command: Twist) -> None:
        self._sent = [*self._sent[-MOST_UNREPORTED:], (now, command)]

    def _collect(self, solved: Future[Steering]) -> Steering | None:
        self._solving = None
        if error := solved.exception():
            self._parts.scheduler.fail(Lane.CONTROL, error)
            return None
        self._steering = solved.result()
        return self._steering

    @property
    def _berth(self) -> Berth | None:
        return self.passage.berth if self.passage else None

    def _to_avoid(self, obstacles: ObstacleMap) -> ObstacleMap:
        return self._in_berth[1] if self._in_berth and self._in_berth[0] is self._berth else obstacles

    def _guide(self) -> Guide:
        guide = Guide(self._parts.keeper.book, self.repeat, resumes=self._parts.supervisor.mission.resumes)
        if self.passage is None:
            return guide
        way = self.passage.way
        return guide._replace(anchor=way.anchor(self.p), ahead=way.anchor(self.p + LOAD_AHEAD_M))

    def _locate(self, measurement: Measurement, guide: Guide, berth: Berth | None = None) -> tuple[Sighting, Footing]:
        sighting = self._sensing.locate(measurement.scan, guide, measurement.wheel_speed)
        return sighting._replace(fix=berth.for_the_gate(sighting.fix)) if berth else sighting, sighting.footing

    def _detected(
        self, sighting: Sighting, berth: Berth | None
    ) -> tuple[ObstacleMap, tuple[Berth, ObstacleMap] | None]:
        obstacles = self._sensing.detect(sighting.located)
        return obstacles, (berth, berth.for_the_planner(obstacles)) if berth else None

    def _pass_on(self, sighting: Sighting, footing: Footing) -> None:
        self.sighting, step = sighting, math.dist(sighting.fix.pose[:2], self._counted_to)
        if not step < ODOMETER_STEP_M:
            self.driven_m, self._counted_to = self.driven_m + (step if step > 0 else 0.0), sighting.fix.pose[:2]
        self._parts.supervisor.observe(sighting.fix, footing)
        self._sightings.put(sighting)
        self._parts.publish("/pose", sighting.fix.stamp, sighting.fix)

    async def _localize(self) -> None:
        parts = self._parts
        while True:
            measurement = await parts.scans.get()
            try:
                self._pass_on(
                    *await parts.scheduler.run(
                        Lane.LOCALIZE, partial(self._locate, measurement, self._guide(), self._berth)
                    )
                )
                parts.report_located(measurement, None)
            except ScanRejected as rejection:
                parts.report_located(measurement, rejection)

    async def _detect(self) -> None:
        parts = self._parts
        while True:
            try:
                detect = partial(self._detected, await self._sightings.get(), self._berth)
                self.obstacles, self._in_berth = await parts.scheduler.run(Lane.OCCUPANCY, detect)
            except ScanRejected as rejection:
                report_scan(parts.supervisor.mission, rejection, DETECT_FAULTS)
                continue
            report_scan(parts.supervisor.mission, None, DETECT_FAULTS)
            self._maps.put(self.obstacles)
            parts.publish("/obstacles", self.obstacles.stamp, self.obstacles)

    async def _replan(self) -> None:
        parts = self._parts
        while True:
            obstacles = self._to_avoid(await self._maps.get())
            if (passage := self.passage) is None or (passage.berth and obstacles is self.obstacles):
                continue
            progress = (self.steering and self.steering.progress) or Progress(self.sighting.fix.pose, self.p)
            progress = replace(progress, may_back=progress.may_back and passage.way.may_back(self.p))
            plan = await parts.scheduler.run(Lane.PLAN, partial(passage.planner.update, progress, obstacles))
            if plan and self.passage and self.passage.planner is passage.planner:
                self._plan = plan
                parts.publish("/plan", parts.scheduler.now, plan)
