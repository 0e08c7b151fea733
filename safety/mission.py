"""The mission state machine. It is pure: events in, state out."""

from collections import deque
from collections.abc import Iterable
from enum import StrEnum
from typing import Any, NamedTuple

from ..core.errors import InputError
from .faults import LIDAR_FAULTS, Fault, Remedy


class State(StrEnum):
    IDLE = "idle"
    TEACHING = "teaching"
    REPEATING = "repeating"
    PAUSED = "paused"
    BLOCKED = "blocked"
    FAULT = "fault"


class Activity(NamedTuple):
    """What people near a repeating robot would want to know. None of it is a fault."""

    starting_in_s: float | None = None
    backing_up: bool = False
    slipping: bool = False


class Refused(InputError):
    """A request that the present state does not allow."""


class Mission:
    def __init__(self) -> None:
        self.route: str | None = None
        self.outcome: str | None = None
        """How the last teach or repeat ended."""
        self.waiting_for = ""
        self.note = ""
        """What the navigator has to add to `waiting_for`."""
        self.events: deque[dict[str, Any]] = deque(maxlen=64)
        """Arrivals and changes of way, until they are published."""
        self.activity = Activity()
        self.direction = 0.0
        """The way that the robot means to go, which the LiDAR must be able to see: 1 forward, -1 backward."""
        self._faulty_since: float | None = None
        self._job = State.IDLE
        self._before: tuple[str | None, str | None] = None, None
        self._active: dict[Fault, str] = {}
        self._latched: dict[Fault, str] = {}
        self._ended_by: dict[Fault, str] = {}

    @property
    def faults(self) -> dict[Fault, str]:
        """Each fault on show, with its detail. Stale data comes last, since most of the others cause it."""
        shown = self._ended_by | self._latched | self._active
        return dict(sorted(shown.items(), key=lambda entry: entry[0] is Fault.STALE_DATA))

    @property
    def state(self) -> State:
        if self._job is State.TEACHING:
            return State.FAULT if (LIDAR_FAULTS | {Fault.LOCALIZATION_LOST}) & self._active.keys() else State.TEACHING
        if self._active or self._latched:
            return State.FAULT
        return State.BLOCKED if self._job is State.REPEATING and self.waiting_for else self._job

    @property
    def idle(self) -> bool:
        """Neither a teach nor a repeat is under way, whatever the faults."""
        return self._job is State.IDLE

    @property
    def teaching(self) -> bool:
        return self._job is State.TEACHING

    @property
    def repeat_under_way(self) -> bool:
        return self._job in (State.REPEATING, State.PAUSED)

    @property
    def may_drive(self) -> bool:
        return self.state in (State.REPEATING, State.BLOCKED)

    def held_only_by(self, fault: Fault) -> bool:
        return self._job is State.REPEATING and not self._latched and self._active.keys() == {fault}

    def remedy(self, fault: Fault) -> Remedy:
        """What it takes to go on, which for a fault that has lasted is an operator."""
        return Remedy.OPERATOR if fault in self._latched else fault.remedy

    def latch_lasting_fault(self, now: float, patience: float) -> None:
        """Call on every tick. Someone may be at work on a robot that has stood for long, so it must not start itself.

        Waiting for an obstacle to go is ordinary driving, and is exempt.
        """
        causes = [fault for fault in self.faults if fault in self._active and fault is not Fault.OBSTACLE_IN_PATH]
        if not (causes and self.repeat_under_way):
            self._faulty_since = None
        elif self._faulty_since is None:
            self._faulty_since = now
        elif now - self._faulty_since > patience and not self._latched:
            self._latched[causes[0]] = self._active[causes[0]]

    def report(self, fault: Fault, detail: str | None) -> None:
        """Say that a fault holds, or with no detail that it does not."""
        if detail is None:
            self._active.pop(fault, None)
        elif fault.remedy is Remedy.REFUSES:
            self._end("fault")
            self._ended_by = {fault: detail}
        else:
            self._active[fault] = detail
            if fault.remedy is Remedy.OPERATOR and self.repeat_under_way:
                self._latched[fault] = detail

    def check_free(self, verb: str) -> None:
        if self._job is not State.IDLE:
            ending = "finish" if self.teaching else "stop"
            raise Refused(f"cannot {verb} while {self._job} {self.route}: `sidestep {ending}` first")
        self._check_clear(verb, LIDAR_FAULTS if verb == "teach" else Fault)

    def teach(self, route: str) -> None:
        self.check_free("teach")
        self._begin(State.TEACHING, route)

    def finish(self) -> None:
        if not self.teaching:
            raise Refused("there is no teach to finish")
        self._end("taught")

    def repeat(self, route: str) -> None:
        self.check_free("repeat")
        self._begin(State.REPEATING, route)

    def pause(self) -> None:
        if not self.repeat_under_way:
            raise Refused("there is no repeat to pause")
        self._job = State.PAUSED

    def resume(self) -> None:
        if not self.repeat_under_way:
            raise Refused("there is no repeat to resume")
        self._check_clear("resume", (fault for fault in Fault if self.remedy(fault) is Remedy.OPERATOR))
        self._job, self._latched, self._faulty_since = State.REPEATING, {}, None

    def stop(self) -> None:
        if self._job is not State.IDLE:
            self._end("stopped")

    def withdraw(self) -> None:
        """Undo a teach or a repeat that could not be opened."""
        self._end("")
        self.route, self.outcome = self._before

    def arrive(self) -> None:
        if self.repeat_under_way:
            self._end("arrived")

    def announce(self, event: dict[str, Any]) -> None:
        self.events.append(event)

    def _check_clear(self, verb: str, faults: Iterable[Fault]) -> None:
        for fault in faults:
            if fault in self._active:
                raise Refused(f"cannot {verb}: {fault.label}: {self._active[fault]}. {fault.advice}")

    def _begin(self, job: State, route: str) -> None:
        self._before = self.route, self.outcome
        self._job, self.route, self.outcome, self._ended_by = job, route, None, {}

    def _end(self, outcome: str) -> None:
        self._job, self.outcome, self._latched = State.IDLE, outcome, {}
        self.waiting_for, self.activity, self.direction = "", Activity(), 0.0
        self.note = ""
