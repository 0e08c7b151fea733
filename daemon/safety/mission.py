"""The mission state machine. It is pure: events in, state out."""

from collections.abc import Iterable
from enum import StrEnum

from ...core.errors import InputError
from .faults import LIDAR_FAULTS, Fault, Remedy


class State(StrEnum):
    IDLE = "idle"
    TEACHING = "teaching"
    REPEATING = "repeating"
    PAUSED = "paused"
    BLOCKED = "blocked"
    FAULT = "fault"


class Refused(InputError):
    """A request that the present state does not allow."""


class Mission:
    def __init__(self) -> None:
        self.route: str | None = None
        self.outcome: str | None = None
        """How the last teach or repeat ended."""
        self.waiting_for = ""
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
        self._check_clear("resume", (fault for fault in Fault if fault.remedy is Remedy.OPERATOR))
        self._job, self._latched = State.REPEATING, {}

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

    def _check_clear(self, verb: str, faults: Iterable[Fault]) -> None:
        for fault in faults:
            if fault in self._active:
                raise Refused(f"cannot {verb}: {fault.label}: {self._active[fault]}. {fault.advice}")

    def _begin(self, job: State, route: str) -> None:
        self._before = self.route, self.outcome
        self._job, self.route, self.outcome, self._ended_by = job, route, None, {}

    def _end(self, outcome: str) -> None:
        self._job, self.outcome, self.waiting_for, self._latched = State.IDLE, outcome, "", {}
