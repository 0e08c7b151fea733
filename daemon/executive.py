"""The one task that owns the mission. It carries out requests in order, and publishes the status.

It never waits in the middle of a request, so none can overtake another. Whatever is slow (loading a route, finding the
robot, saving a teach) runs in a task beside it, and the request is answered when that ends.
"""

import asyncio
from collections.abc import Coroutine
from typing import Any, NamedTuple

import structlog

from ..autonomy.navigator import Itinerary
from ..autonomy.sensing import report_scan
from ..core.errors import InputError
from ..core.robot import STILL
from ..safety.mission import Refused
from .channels import Hung, Tasks
from .control_loop import ControlLoop
from .devices import Devices
from .drive_job import DriveJob, RepeatJob
from .jobs import Job, JobFailed, Stages, TeachJob
from .journey_job import JourneyJob
from .operator.events import Events
from .operator.protocol import Reply, Request
from .operator.status import StateLog, mission_status
from .site_keeper import SiteKeeper
from .telemetry import Telemetry

INBOX = 64
SAVE_AT_EXIT_S = 5.0

log = structlog.get_logger()


class Call(NamedTuple):
    request: Request
    reply: "asyncio.Future[Reply]"
    """Cancelled if the client hangs up."""


class Executive:
    def __init__(
        self, stages: Stages, devices: Devices, control: ControlLoop, telemetry: Telemetry, tasks: Tasks
    ) -> None:
        self.job: Job | None = None
        self.events, self.keeper = Events(), SiteKeeper(stages, devices)
        self.status = mission_status(stages.mission, None) | {"mission": 0}
        """Replaced after every request and every control tick, and never changed in place."""
        self._mission, self._stages, self._devices = stages.mission, stages, devices
        self._control, self._telemetry, self._tasks = control, telemetry, tasks
        self._inbox: asyncio.Queue[Call | None] = asyncio.Queue(INBOX)
        self._work: asyncio.Task[None] | None = None
        """The job's start, and then the job."""
        self._starter: Call | None = None
        """The request for the job, until it has been answered."""
        self._started: Job | None = None
        self._saving: set[asyncio.Task[None]] = set()
        self._state_log = StateLog()
        self._retired = False

    async def submit(self, request: Request) -> Reply:
        """The status once the request has been carried out. A refusal is an `InputError`."""
        call = Call(request, asyncio.get_running_loop().create_future())
        await self._inbox.put(call)
        return await call.reply

    def wake(self, _: object = None) -> None:
        """Say that something may have changed: a fault, an arrival, or the end of slow work."""
        if self._inbox.empty():
            self._inbox.put_nowait(None)

    async def run(self) -> None:
        while True:
            call = await self._inbox.get()
            self._follow_job()
            if call:
                try:
                    self._carry_out(call)
                except InputError as refusal:
                    _refuse(call, refusal)
            self._publish()

    def retire(self) -> None:
        """End the mission, and start no other."""
        self._retired = True
        self._mission.stop()

    async def close(self) -> None:
        """After `retire`: wait until any teach has been saved."""
        self._end_job()
        if self._saving:
            await asyncio.wait(self._saving, timeout=SAVE_AT_EXIT_S)

    def _carry_out(self, call: Call) -> None:
        request, mission = call.request, self._mission
        if request.command not in ("status", "events"):
            log.info("request", **request.model_dump(exclude_defaults=True))
        match request.command:
            case "teach":
                return self._start_job(call, TeachJob(self._stages, request.name))
            case "repeat" if request.laps == 1:
                return self._start_job(call, RepeatJob(self._stages, request.name, request.reverse))
            case "repeat" | "go" | "patrol":
                places = (request.name,) if request.command == "go" else tuple(request.places)
                itinerary = Itinerary(places, request.laps, request.wait, request.reverse)
                name = request.name or places[0]
                return self._start_job(call, JourneyJob(self._stages, request.command, name, itinerary))
            case "place":
                return self._add_place(call)
            case "finish":
                mission.finish()
                return self._end_job(call)
            case "stop":
                mission.stop()
                return self._end_job(call)
            case "pause":
                mission.pause()
            case "resume":
                mission.resume()
        return self._answer(call)

    def _add_place(self, call: Call) -> None:
        self._check_not_locating("add a place")
        self.keeper.locating = self.job is None
        self._tasks.spawn(self._answer_when_added(call, self.job))

    async def _answer_when_added(self, call: Call, job: Job | None) -> None:
        try:
            self._answer(call, await self.keeper.add_place(call.request.name, job))
        except InputError as refusal:
            _refuse(call, refusal)
        except Exception as error:  # a robot may be driving, and this is no reason to stop it
            log.error("place failed", exc_info=error)
            _refuse(call, Refused(f"cannot add {call.request.name}: {str(error) or type(error).__name__}"))

    def _check_not_locating(self, verb: str) -> None:
        if self.keeper.locating:
            raise Refused(f"cannot {verb} while the robot is being looked for, to add a place")

    def _start_job(self, call: Call, job: Job) -> None:
        self._mission.check_free(job.kind)
        self._check_not_locating(job.kind)
        if self._retired:
            raise Refused(f"cannot {job.kind}: the daemon is shutting down")
        if self._control.command not in (None, STILL):
            raise Refused(f"cannot {job.kind} while the robot is still braking")
        (self._mission.repeat if job.drives else self._mission.teach)(job.name)
        self.job, self._starter = job, call
        self.events.mission += 1
        self._work = asyncio.create_task(self._prepare(job))  # not among `_tasks`, since it may fail harmlessly
        self._work.add_done_callback(self.wake)

    async def _prepare(self, job: Job) -> None:
        await job.open()
        self._devices.scans = job.scans
        self._telemetry.begin(job)
        await job.find_robot()

    def _follow_job(self) -> None:
        """Act on what has happened since the last look."""
        job, starter, work = self.job, self._starter, self._work
        if job and starter and work and not self._mission.idle:
            if job.drives and starter.reply.cancelled():
                log.info("start cancelled", cause="the client hung up")
                self._mission.stop()
            elif work.done():
                self._conclude_start(job, starter, work.exception())
        if self._mission.idle:
            self._end_job()

    def _conclude_start(self, job: Job, starter: Call, error: BaseException | None) -> None:
        self._starter = None
        if error is None:
            self._control.begin(job if isinstance(job, DriveJob) else None)
            self._work = self._tasks.spawn(job.run())
            self._started = job
            self.events.emit("started", command=job.kind, name=job.name)
            self._answer(starter)
            return
        if isinstance(error, Hung):
            raise error
        if isinstance(error, JobFailed):
            self._mission.report(error.fault, error.detail)
        else:
            self._mission.withdraw()
        if not isinstance(error, InputError):
            log.error("start failed", exc_info=error)
            error = Refused(f"cannot {job.title}: {str(error) or type(error).__name__}")
        _refuse(starter, error)

    def _end_job(self, call: Call | None = None) -> None:
        """Clear away the job of a mission that has ended. `call` is answered once a teach is safely on disk."""
        job, self.job = self.job, None
        if job is None:
            return self._answer(call)
        assert self._work is not None
        if self._work.cancel():  # its stages may yet report on one more scan
            self._work.add_done_callback(lambda _: report_scan(self._mission, None))
        else:
            self._work.exception()  # a start that failed just as it was stopped needs no report
        if starter := self._starter:
            _refuse(starter, Refused(f"cannot {job.title}: it was stopped"))
        self._announce_end(job)
        if self._devices.scans:
            self._telemetry.end()
        self._work = self._starter = self._devices.scans = self._control.job = None
        report_scan(self._mission, None)
        saving = self._tasks.spawn(self._answer_when_saved(job.close(), call))
        self._saving.add(saving)
        return saving.add_done_callback(self._saving.discard)

    def _announce_end(self, job: Job) -> None:
        self.events.note(mission := self._mission)
        if self._started is job:
            if mission.outcome == "arrived" and job.kind == "repeat":
                self.events.emit("arrived", place=None)
            self.events.emit("ended", outcome=mission.outcome)
        self._started = None

    async def _answer_when_saved(self, saved: Coroutine[Any, Any, Reply], call: Call | None) -> None:
        try:
            self._answer(call, await saved)
        except InputError as error:
            log.warning("teach not saved whole", cause=str(error))
            if isinstance(error, JobFailed) and self._mission.idle:
                self._mission.report(error.fault, error.detail)
            _refuse(call, error)

    def _publish(self) -> None:
        self.status = mission_status(self._mission, self.job) | {"mission": self.events.mission}
        self.events.note(self._mission)
        self._state_log.note(self._mission)

    def _answer(self, call: Call | None, extra: Reply | None = None) -> None:
        if call and not call.reply.done():
            self._publish()
            call.reply.set_result(self.status | (extra or {}))


def _refuse(call: Call | None, error: InputError) -> None:
    if call and not call.reply.done():
        call.reply.set_exception(error)
