"""The owner of the mission. It carries out each request at once, so that none can overtake another.

Whatever is slow (loading a route, finding the robot, saving a teach) is a task, and its request is answered when that
ends. `stop` cancels any such task, except the saving of a teach.
"""

from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial

import structlog

from ..core.errors import InputError
from ..core.robot import STILL
from ..routes.network import places
from ..routes.network.places import NamedPlace
from ..safety.faults import LIDAR_FAULTS, Fault
from ..safety.mission import Refused, State
from . import site_requests
from .drive import Drive, found_robot, position_of
from .jobs import Job, Teach
from .parts import JobFailed, Parts
from .requests import QUERIES, Reply, Request
from .scheduler import SLOW_WORK_S, Lane, Task
from .senses import report_scan
from .status import Answer, Headway, Status

DOING = {"teach": "teaching", "repeat": "repeating", "go": "going to", "patrol": "patrolling to", "place": "adding"}

Call = Future[Answer]
"""A request's answer. Whoever asked cancels it by hanging up."""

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


class Executive:
    def __init__(self, parts: Parts) -> None:
        self.answers: list[tuple[Call, Reply | InputError]] = []
        """To be given once the status shows their effect."""
        self.saving = 0
        """How many jobs have ended and are yet to be saved."""
        self._parts, self._mission = parts, parts.supervisor.mission
        self._current: Undertaking | None = None
        self._count, self._retired = 0, False
        self._route: str | None = None
        self._driven_m = 0.0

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
            job.headway() if job else Headway(),
            self._driven_m,
            parts.scans.dropped + (drive.pipeline.dropped if drive and drive.pipeline else 0),
        )

    def carry_out(self, request: Request, call: Call) -> None:
        if request.command not in QUERIES and self._parts.obeys:
            log.info("request", **request.model_dump(exclude_defaults=True))
        try:
            self._carry_out(request, call)
        except InputError as refusal:
            self.answers.append((call, refusal))

    def follow_job(self) -> bool:
        """Act on an arrival, a fault that ends a job, or a hang-up. Returns whether there was one."""
        if (current := self._current) is None:
            return False
        if current.call and current.call.cancelled() and not isinstance(current.job, Teach):
            log.info("start cancelled", cause="the client hung up")
            self._stop(None)
        elif current.accepted and self._mission.idle:
            self._clear_away(None)
        return self._current is None

    def retire(self) -> None:
        """End the mission, and start no other."""
        self._retired = True
        self._stop(None)

    def _carry_out(self, request: Request, call: Call) -> None:
        mission, current = self._mission, self._current
        pending = current if current and isinstance(current.job, Drive) and not current.accepted else None
        match request.command:
            case "teach" | "repeat" | "go" | "patrol":
                return self._undertake(request, call)
            case "place" if not request.route:
                return self._add_place(request, call)
            case "place" | "remove-place" | "mark" | "routes" | "places":
                self._parts.scheduler.spawn(self._on_the_site(request, call))
                return None
            case "stop":
                return self._stop(call)
            case "finish":
                if not isinstance(self.job, Teach):
                    raise Refused("there is no teach to finish")
                mission.end("taught")
                return self._clear_away(call)
            case "pause" | "resume" if pending:
                pending.paused = request.command == "pause"
            case "pause":
                mission.pause()
            case "resume":
                mission.resume()
        return self.answers.append((call, {}))

    def _check_free(self, order: Request) -> None:
        if self._retired:
            raise Refused(f"cannot {order.command}: the daemon is shutting down")
        if current := self._current:
            doing, ending = DOING[current.order.command], "finish" if current.order.command == "teach" else "stop"
            raise Refused(f"cannot {order.command} while {doing} {current.order.subject}: `sidestep {ending}` first")
        self._mission.check_clear(order.command, LIDAR_FAULTS if order.command in ("teach", "place") else Fault)
        if self._parts.supervisor.command not in (None, STILL):
            raise Refused(f"cannot {order.command} while the robot is still braking")

    def _undertake(self, order: Request, call: Call) -> None:
        self._check_free(order)
        job = Teach(self._parts, order) if order.command == "teach" else Drive(self._parts, order)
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
            await job.start()
        except Exception as error:
            if isinstance(error, JobFailed):
                mission.report(error.fault, error.detail)
                self._route = order.name if order.command == "repeat" else None
            elif current.accepted:
                mission.end(outcome)
                self._route = route
            current.task = None
            return self._clear_away(None, _refusal(order, error))
        assert current.call is not None
        self.answers.append((current.call, {}))
        current.call, self._parts.scans.dropped = None, 0
        try:
            await job.run()
            mission.end("arrived")
        except JobFailed as failure:
            mission.report(failure.fault, failure.detail)
        return None

    def _stop(self, call: Call | None) -> None:
        if self.job and not self._mission.idle:
            self._mission.end("stopped")
        self._clear_away(call)

    def _clear_away(self, call: Call | None, refusal: InputError | None = None) -> None:
        """After a mission has ended. `call` is answered once a teach is safely on disk."""
        parts, current, position = self._parts, self._current, self.job and self.job.position()
        self._note_headway()
        self._current = None
        if current and current.task:
            parts.scheduler.cancel(current.task)
        if current and current.call:
            self.answers.append((current.call, refusal or Refused(f"cannot {current.order.title}: it was stopped")))
        if current is None or current.job is None:
            return self.answers.extend([(call, {})] if call else [])
        current.job.close()
        parts.supervisor.forget_drive()
        report_scan(self._mission, None)
        if position and parts.obeys:
            parts.keeper.leave_at(position)
        self.saving += 1
        parts.scheduler.spawn(self._save(current.job, call))
        return None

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
        self.answers.extend([(call, result)] if call else [])

    def _note_headway(self) -> None:
        self._driven_m = round(self.job.driven_m, 1) if self.job else self._driven_m
        if self.job and (position := self.job.position()):
            self._route = position[0]

    def _add_place(self, order: Request, call: Call) -> None:
        """Where the robot stands. With no job under way, it has to be looked for."""
        if self.job is None:
            self._check_free(order)
            self._current = Undertaking(order, call)
            self._current.task = self._parts.scheduler.spawn(self._find_and_name(self._current, call))
        elif position := self.job.position():
            place = _place_at(order, position, self.job.turn())
            self._parts.scheduler.spawn(self._on_the_site(order, call, place))
        else:
            raise Refused(f"cannot {order.title}: the robot has not been found yet")

    async def _find_and_name(self, current: Undertaking, call: Call) -> None:
        parts, order = self._parts, current.order
        try:
            await parts.scheduler.run(
                Lane.SITE, partial(places.check_new_place, parts.keeper.library, order.name), SLOW_WORK_S
            )
            await parts.keeper.joined(lambda: self._current is current)
            pipeline = await found_robot(parts, None)
        except Exception as error:
            current.task = None
            return self._clear_away(None, _refusal(order, error))
        self._current = None
        parts.keeper.leave_at(position := position_of(pipeline))
        abreast = pipeline.sighting.whereabouts.abreast[0]
        return await self._on_the_site(order, call, _place_at(order, position, abreast.offset.yaw), abreast.apart)

    async def _on_the_site(
        self, request: Request, call: Call, here: NamedPlace | None = None, offset: float | None = None
    ) -> None:
        try:
            reply = await site_requests.carry_out(self._parts, request, here)
        except Exception as error:  # a robot may be driving, and this is no reason to stop it
            return self.answers.append((call, _refusal(request, error)))
        if offset is not None:
            reply["place"]["offset_m"] = round(offset, 2)
        return self.answers.append((call, reply))


def _place_at(order: Request, position: tuple[str, float], turn: float) -> NamedPlace:
    """`turn` is how the robot stands to the heading taught there."""
    return NamedPlace(order.name, *position, turn if order.facing == "here" else order.facing, bool(order.dock))


def _refusal(order: Request, error: Exception) -> InputError:
    if isinstance(error, InputError) and not isinstance(error, JobFailed):
        return error
    if not isinstance(error, JobFailed):
        log.error("request failed", command=order.command, exc_info=error)
        return Refused(f"cannot {order.title}: {str(error) or type(error).__name__}")
    error.args = (f"cannot {order.title}: {error}",)
    return error
