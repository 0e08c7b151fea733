"""What the executive needs of a teach or a drive, and the teach."""

from collections import deque
from dataclasses import asdict
from functools import partial
from typing import Protocol

import numpy as np
import structlog

from ..core.errors import InputError
from ..core.messages import Fix
from ..core.robot import Pose
from ..safety.faults import Fault
from .locator import Measurement
from .parts import JobFailed, Parts
from .requests import Reply, Request
from .scheduler import SLOW_WORK_S, Lane
from .senses import ScanRejected, Taught, Teaching
from .status import Headway, Picture

TRAIL_SCANS = 600
TEACH_PATIENCE_S = 60.0

log = structlog.get_logger()


class Job(Protocol):
    """The executive calls `accept`, `start` and `run` in turn, may cancel any of them, and always calls `close`."""

    @property
    def driven_m(self) -> float: ...

    async def accept(self) -> None:
        """Whatever can refuse the request before anything shows in the status."""

    async def start(self) -> Reply:
        """The request is answered when this returns, with this added to the reply."""

    async def run(self) -> str:
        """Returns the outcome, if the job ends by itself."""

    def close(self) -> None: ...

    async def save(self) -> Reply:
        """After `close`. Returns what to add to the reply of the request that ended the job."""

    def position(self) -> tuple[str, float] | None:
        """The route that the robot is on, and the metres along it."""

    def headway(self) -> Headway: ...

    def picture(self) -> Picture: ...


class Teach:
    def __init__(self, parts: Parts, order: Request) -> None:
        self._parts, self._name = parts, order.name
        self._teaching: Teaching | None = None
        """Belongs to the worker."""
        self._fix: Fix | None = None
        self._taught = Taught()
        self._trail: deque[Pose] = deque(maxlen=TRAIL_SCANS)

    @property
    def driven_m(self) -> float:
        return self._taught.length

    async def accept(self) -> None:
        await self._parts.scheduler.run(Lane.LOCALIZE, self._create, SLOW_WORK_S)

    async def start(self) -> Reply:
        """There is no route yet to find the robot on."""
        self._parts.locator.taker = self._parts.scans
        return {}

    async def run(self) -> str:
        parts = self._parts
        while True:
            measurement = await parts.scans.get()
            seen, taught = await parts.scheduler.run(Lane.LOCALIZE, partial(self._add, measurement), TEACH_PATIENCE_S)
            parts.report_located(measurement, seen if isinstance(seen, ScanRejected) else None)
            if isinstance(seen, Fix):
                self._fix = seen
                self._trail.append(seen.pose)
                parts.publish("/pose", seen.stamp, seen)
            for gap in taught.gaps[len(self._taught.gaps) :]:  # at once, while it is still quick to teach it again
                log.warning("gap in the teach", **asdict(gap), advice="a repeat will not cross it")
            self._taught = taught

    def close(self) -> None:
        """The route is written by `save`."""
        self._parts.locator.taker = None

    async def save(self) -> Reply:
        try:
            facts = await self._saved()
        except InputError as error:
            why = error.detail if isinstance(error, JobFailed) else str(error)
            self._parts.emit("route-not-saved", {"name": self._name, "why": why})
            raise
        if facts:
            self._parts.emit("route-saved", {"name": self._name, **facts})
        return facts

    async def _saved(self) -> Reply:
        """A teach is kept however it ended. The worker gets to this after whatever it was at."""
        parts = self._parts
        try:
            taught = await parts.scheduler.run(Lane.LOCALIZE, partial(self._finish, parts.scheduler.now), SLOW_WORK_S)
        except OSError as error:
            raise JobFailed(Fault.DISK_FULL, f"cannot write the route: {error.strerror}") from error
        if taught is None:
            return {}
        facts = {
            "length_m": round(taught.length, 2),
            "unconstrained_m": round(taught.unconstrained, 2),
            "gaps": list(map(asdict, taught.gaps)),
            "alike": [{"from_m": start, "to_m": stop} for start, stop in taught.alike],
            "slipped_m": round(taught.slipped, 2),
        }
        log.info("route saved", route=self._name, **facts)
        return facts

    def position(self) -> tuple[str, float] | None:
        return (self._name, self._taught.length) if self._fix else None

    def headway(self) -> Headway:
        pose = self._fix.pose._asdict() | {"stamp": self._fix.stamp} if self._fix else None
        length, _, gaps, *_ = self._taught
        return Headway(pose, progress_m=round(length, 2), gaps=list(map(asdict, gaps)))

    def picture(self) -> Picture:
        return Picture(self._fix, self.position(), trail=np.reshape(self._trail, (-1, 3)))

    def _create(self) -> None:
        writer = self._parts.keeper.library.create(self._name)
        try:
            self._teaching = self._parts.senses.teaching(writer)
        except BaseException:
            writer.discard()
            raise

    def _add(self, measurement: Measurement) -> tuple[Fix | ScanRejected, Taught]:
        assert self._teaching is not None
        try:
            return self._teaching.add(measurement.scan, measurement.wheel_speed), self._teaching.taught()
        except ScanRejected as rejection:
            return rejection, self._teaching.taught()

    def _finish(self, ended_at: float) -> Taught | None:
        if self._teaching is None:
            return None
        self._teaching.finish(ended_at)
        return self._teaching.taught()
