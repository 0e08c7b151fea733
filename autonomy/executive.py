"""The owner of the mission. It carries out each request at once, so that none can overtake another.

Whatever is slow (loading a route, finding the robot, saving a teach) is a task, and its request is answered when that
ends. `stop` cancels any such task, except the saving of a teach.
"""

from dataclasses import dataclass
from functools import partial

import structlog

from ..core.errors import InputError
from ..core.robot import STILL
from ..safety.faults import LIDAR_FAULTS, Fault, Remedy
from ..safety.mission import Refused, State
from . import locating, site_requests
from .answers import Answers, Call, refusal
from .docking import DockWatch
from .drive import Drive, position_of
from .jobs import Job, Teach
from .mission_file import StoredMission
from .nudge import Nudge
from .parts import JobFailed, Parts
from .patrol import Bookmark
from .requests import QUERIES, Reply, Request
from .resumption import Resumption
from .scheduler import Task, until
from .senses import report_scan
from .status import Headway, Status

DOING = {
    "teach": "teaching",
    "repeat": "repeating",
    "go": "going to",
    "patrol": "patrolling to",
    "place": "adding",
    "nudge": "nudging",
}
NEED_AN_OPERATOR = [fault for fault in Fault if fault.remedy is Remedy.OPERATOR]

log = structlog.get_logger()


@dataclass
class Undertaking:
    """The one thing that has the scans: a job, or a search for the robot in order to name a place."""

    order: Request
    call: Call | None
    """Until it has been answered."""
    job: Job | None = None
    task: Task | None = None
    accepted: bool = False
    paused: bool = False
    """Before it was accepted."""
    nudge_call: Call | None = None
    nudge_task: Task | None = None
    """Both are for a nudge in the middle of a drive."""
    resumed_by: str = ""
    """For a drive that a restart had cut off."""


class Executive:
    def __init__(self, parts: Parts, boot: str) -> None:
        self.answers = Answers(parts.scheduler)
        self.saving = 0
        """How many jobs have ended and are yet to be saved."""
        self._parts, self._mission = parts, parts.supervisor.mission
        self._current: Undertaking | None = None
        self._count, self._retired = 0, False
        self._route: str | None = None
        self._driven_m = 0.0
        self._dock_watch = DockWatch()
        self.resumption = Resumption(parts, boot, lambda: self._drive, self._take_up_unasked)

    @property
    def _drive(self) -> Drive | None:
        """The one under way, once the robot has been found."""
        return self.job if isinstance(self.job, Drive) and self.job.pipeline else None

    @property
    def job(self) -> Job | None:
        return self._current.job if self._current and self._current.accepted else None

    @property
    def busy(self) -> bool:
        return self._current is not None

    def status(self) -> Status:
        parts, mission, job, current = self._parts, self._mission, self.job, self._current
        supervisor, drive = parts.supervisor, job if isinstance(job, Drive) else None
        waiting_for = drive.waiting_for if drive and mission.has_the_way and supervisor.at_rest else ""
        self._note_headway()
        headway = job.headway() if job else Headway()
        return Status(
            State.BLOCKED if mission.may_drive and waiting_for else mission.state,
            self._count,
            current.order if current and job else None,
            bool(current and job and current.call is None),
            self._route,
            mission.outcome,
            waiting_for or None,
            supervisor.starting_in_s,
            supervisor.slipping,
            mission.faults,
            supervisor.command,
            headway._replace(warnings=(*headway.warnings, *parts.senses.warnings)),
            self._driven_m,
            None if isinstance(job, Teach) else parts.locator.position(),
            parts.scans.dropped + (drive.pipeline.dropped if drive and drive.pipeline else 0),
            None if isinstance(job, Teach) else self._dock_watch.docked(parts.keeper.book.site, parts.locator.bearings),
            self.resumption.status(),
            mission.paused,
        )

    def carry_out(self, request: Request, call: Call) -> None:
        if request.command not in QUERIES and self._parts.obeys:
            log.info("request", **request.model_dump(exclude_defaults=True))
        try:
            self._carry_out(request, call)
        except InputError as error:
            self.answers.add(call, error)

    def follow_job(self) -> bool:
        """Act on an arrival, a fault that ends a job, or a hang-up. Returns whether there was one."""
        if (current := self._current) is None:
            return False
        if current.call and current.call.cancelled() and not isinstance(current.job, Teach):
            log.info("start cancelled", cause="the client hung up")
            self._stop(None)
        elif current.accepted and self._mission.idle:
            self._clear_away(None)
        elif isinstance(current.job, Drive) and not current.accepted:
            try:  # the mission, which would remember such a fault, has not begun
                self._mission.check_clear(current.order.command, NEED_AN_OPERATOR)
            except Refused as error:
                self._clear_away(None, error)
        return self._current is None

    def retire(self) -> None:
        """End the mission, and start no other."""
        self._retired = True
        self.resumption.freeze()
        self._stop(None)

    def _carry_out(self, request: Request, call: Call) -> None:
        if request.command in ("teach", "nudge", "place", "locate", "pause"):
            self.resumption.leave_to_operator("an operator has been at work on it")
        match request.command:
            case "nudge" if self._current and self._drive and not self._current.call:
                self._nudge_aside(self._current, self._drive, request, call)
            case "teach" | "repeat" | "go" | "patrol" | "nudge":
                self._undertake(request, call)
            case "place" if not request.route:
                self._add_place(request, call)
            case "place" | "remove-place" | "mark" | "routes" | "places":
                self.answers.when_done(call, request, partial(site_requests.carry_out, self._parts, request))
            case "locate":
                self._locate(request, call)
            case "stop":
                self.resumption.forget()
                self._stop(call)
            case "finish":
                if not isinstance(self.job, Teach):
                    raise Refused("there is no teach to finish")
                self._mission.end("taught")
                self._clear_away(call)
            case "pause":
                self._pause()
                self._once_stored(call, {})
            case "resume":
                self._resume(call)
            case "release":
                if not (self._drive and self._drive.patrol and self._drive.patrol.release(request.name)):
                    raise Refused(f"the robot is not holding at {request.name or 'any place'}")
                self.answers.add(call, {})
            case _:
                self.answers.add(call, {})

    def _pause(self) -> None:
        current = self._current
        if current and current.call and current.resumed_by == "itself":
            self._stop(None)  # the drive stays on record as cut off, for `resume`
            return
        if current and isinstance(current.job, Drive) and current.job.nudge:
            current.job.nudge.paused = True
        if current and isinstance(current.job, Drive) and not current.accepted:
            current.paused = True
        elif current or not self.resumption.interrupted:
            self._mission.pause()

    def _resume(self, call: Call) -> None:
        current = self._current
        if current is None and (interrupted := self.resumption.interrupted):
            self.resumption.operator_acted()
            return self._take_up(interrupted.stored, call, "an operator")
        if current and isinstance(current.job, Drive) and current.job.nudge:
            raise Refused("cannot resume while nudging")
        if current and isinstance(current.job, Drive) and not current.accepted:
            current.paused = False
        else:
            self._mission.resume()
        self.resumption.operator_acted()
        return self.answers.add(call, {})

    def _take_up(self, stored: StoredMission, call: Call, by: str) -> None:
        self._undertake(stored.order, call, Bookmark(stored.visits, stored.charging))
        assert self._current is not None
        self._current.resumed_by = by

    def _take_up_unasked(self) -> Call:
        assert self.resumption.interrupted is not None
        call = Call()
        try:
            self._take_up(self.resumption.interrupted.stored, call, "itself")
        except InputError as error:
            self.resumption.leave_to_operator(str(error))
            self.answers.add(call, error)
        return call

    def _once_stored(self, call: Call, result: Reply | InputError) -> None:
        """If a restart could make the robot go on by itself, a `stop` or a `pause` holds only once it is on disk."""

        async def answer() -> None:
            await until(lambda: self.resumption.stored or not self._parts.settings.safety.auto_resumes)
            self.answers.add(call, result)

        self._parts.scheduler.spawn(answer())

    def _nudge_aside(self, current: Undertaking, drive: Drive, order: Request, call: Call) -> None:
        """The drive keeps what it has seen, and is left paused."""
        if drive.nudge:
            raise Refused("cannot nudge while nudging")
        (nudge := Nudge(self._parts, order, call.cancelled)).check_possible()
        drive.nudge, current.nudge_call = nudge, call
        current.nudge_task = self._parts.scheduler.spawn(self._nudge_and_wait(current, drive, nudge, call))

    async def _nudge_and_wait(self, current: Undertaking, drive: Drive, nudge: Nudge, call: Call) -> None:
        assert drive.pipeline is not None and current.task is not None
        scheduler = self._parts.scheduler
        try:
            passage = await nudge.prepare(drive.pipeline)
        except Exception as error:
            drive.nudge = current.nudge_call = None
            return self.answers.add(call, refusal(nudge.order, error))
        scheduler.cancel(current.task)
        result = await nudge.drive(drive.pipeline, passage)
        drive.nudge = current.nudge_call = None
        current.task = scheduler.spawn(self._see_through(drive))
        return self.answers.add(call, result)

    def _check_free(self, order: Request) -> None:
        if self._retired:
            raise Refused(f"cannot {order.command}: the daemon is shutting down")
        if current := self._current:
            doing, ending = DOING[current.order.command], "finish" if current.order.command == "teach" else "stop"
            doing = f"{doing} {current.order.subject}".rstrip()
            raise Refused(f"cannot {order.command} while {doing}: `sidestep {ending}` first")
        self._mission.check_clear(
            order.command, LIDAR_FAULTS if order.command in ("teach", "place", "locate") else Fault
        )
        if self._parts.supervisor.command not in (None, STILL):
            raise Refused(f"cannot {order.command} while the robot is still braking")

    def _undertake(self, order: Request, call: Call, bookmark: Bookmark | None = None) -> None:
        self._check_free(order)
        parts, nudge = self._parts, Nudge(self._parts, order, call.cancelled) if order.command == "nudge" else None
        job = Teach(parts, order) if order.command == "teach" else Drive(parts, order, bookmark or Bookmark(), nudge)
        self._current = current = Undertaking(order, call, job)
        self._count += 1
        current.task = self._parts.scheduler.spawn(self._conduct(current, job))

    async def _conduct(self, current: Undertaking, job: Job) -> None:
        mission, order = self._mission, current.order
        outcome, route = mission.outcome, self._route
        try:
            await job.accept()
            mission.begin(
                State.TEACHING if isinstance(job, Teach) else State.PAUSED if current.paused else State.REPEATING
            )
            current.accepted, self._route = True, order.name if order.command in ("teach", "repeat") else None
            reply = await job.start()
        except Exception as error:
            if isinstance(error, JobFailed):
                mission.report(error.fault, error.detail)
                self._route = order.name if order.command == "repeat" else None
            elif current.accepted:
                mission.end(outcome)
                self._route = route
            current.task = None
            return self._clear_away(None, refusal(order, error))
        assert current.call is not None
        self.answers.add(current.call, reply)
        current.call, self._parts.scans.dropped = None, 0
        if order.command != "nudge":
            self.resumption.forget()
        if current.resumed_by:
            self._parts.emit("resumed", {"by": current.resumed_by, "after": "a restart"})
        else:
            self.resumption.operator_acted()
        return await self._see_through(job)

    async def _see_through(self, job: Job) -> None:
        try:
            self._mission.end(await job.run())
        except JobFailed as failure:
            self._mission.report(failure.fault, failure.detail)

    def _stop(self, call: Call | None) -> None:
        if self.job and not self._mission.idle:
            self._mission.end("stopped")
        self._clear_away(call)

    def _clear_away(self, call: Call | None, cause: InputError | None = None) -> None:
        """After a mission has ended. `call` is answered once a teach is safely on disk."""
        parts, current, position = self._parts, self._current, self.job and self.job.position()
        self._note_headway()
        self._current = None
        if current:
            self._cancel(current, cause or Refused(f"cannot {current.order.title}: it was stopped"))
        if current is None or current.job is None:
            return self._once_stored(call, {}) if call else None
        current.job.close()
        parts.supervisor.forget_drive()
        report_scan(self._mission, None)
        if position and parts.obeys:
            parts.keeper.leave_at(position)
        self.saving += 1
        parts.scheduler.spawn(self._save(current.job, call))
        return None

    def _cancel(self, current: Undertaking, cause: InputError) -> None:
        for task in filter(None, (current.task, current.nudge_task)):
            self._parts.scheduler.cancel(task)
        if current.call:
            self.answers.add(current.call, cause)
            self.resumption.leave_to_operator(
                str(cause) if current.resumed_by else "an operator has been at work on it"
            )
        if current.nudge_call:
            self.answers.add(current.nudge_call, Refused("cannot nudge: the drive has ended"))

    async def _save(self, job: Job, call: Call | None) -> None:
        result: Reply | InputError
        try:
            result = await job.save()
        except InputError as error:
            result = error
            if call is None or call.cancelled():
                log.warning("teach not saved whole", cause=str(error))
            if isinstance(error, JobFailed) and not self.busy:
                self._mission.report(error.fault, error.detail)
        self.saving -= 1
        if call:
            self._once_stored(call, result)

    def _note_headway(self) -> None:
        self._driven_m = round(self.job.driven_m, 1) if self.job else self._driven_m
        if self.job and (position := self.job.position()):
            self._route = position[0]

    def _locate(self, order: Request, call: Call) -> None:
        """While idle, or while a drive is paused or held by a fault."""
        if not isinstance(self.job, Drive):
            self._check_free(order)
        elif self._mission.has_the_way or not self._parts.supervisor.at_rest:
            raise Refused(f"cannot {order.title} while it is free to drive: `sidestep pause` first")
        self._mission.check_clear(order.command, LIDAR_FAULTS)
        self.answers.when_done(call, order, partial(locating.take_word, self._parts, order))

    def _add_place(self, order: Request, call: Call) -> None:
        """Where the robot stands. With no job under way, it has to be looked for."""
        if self.job is None:
            self._check_free(order)
            self._current = Undertaking(order, call)
            self._current.task = self._parts.scheduler.spawn(self._find_and_name(self._current, call))
        elif position := self.job.position():
            pipeline = self._drive.pipeline if self._drive else None
            self.answers.when_done(
                call, order, partial(locating.name_the_place, self._parts, order, position, pipeline)
            )
        else:
            raise Refused(f"cannot {order.title}: the robot has not been found yet")

    async def _find_and_name(self, current: Undertaking, call: Call) -> None:
        parts, order = self._parts, current.order
        try:
            pipeline = await locating.find_for_naming(parts, order, lambda: self._current is current)
        except Exception as error:
            current.task = None
            return self._clear_away(None, refusal(order, error))
        self._current = None
        parts.keeper.leave_at(position := position_of(pipeline))
        return self.answers.when_done(call, order, partial(locating.name_the_place, parts, order, position, pipeline))
