"""The standing order and the faults, as a pure state machine. The robot moves only while `may_drive` is true."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from ..core.errors import InputError
from .faults import LIDAR_FAULTS, WAITS, Fault, Remedy


class State(StrEnum):
    IDLE = "idle"
    TEACHING = "teaching"
    REPEATING = "repeating"
    PAUSED = "paused"
    BLOCKED = "blocked"
    FAULT = "fault"


class ShownFault(NamedTuple):
    fault: Fault
    detail: str
    remedy: Remedy
    """What it takes to go on, which for a fault that has lasted is an operator."""
    active: bool
    """False once its cause has gone."""


class Refused(InputError):
    """A request that the present state does not allow."""


class Mission:
    def __init__(self) -> None:
        self.outcome: str | None = None
        """How the last teach or drive ended."""
        self.resumes = 0
        """How often an operator has asked to resume, with or without success."""
        self.someone_hidden = False
        """A drive ended with someone in the blind zone. The next has no memory of them, so it waits for a `resume`."""
        self._order = State.IDLE
        self._causes: dict[Fault, dict[str, str]] = {}
        self._active: dict[Fault, str] = {}
        self._latched: dict[Fault, str] = {}
        self._ended_by: dict[Fault, str] = {}
        self._faulty_since: float | None = None

    @property
    def faults(self) -> tuple[ShownFault, ...]:
        """Stale data comes last, since most of the others cause it."""
        shown = sorted(
            (self._ended_by | self._latched | self._active).items(), key=lambda each: each[0] is Fault.STALE_DATA
        )
        return tuple(
            ShownFault(fault, detail, self._remedy(fault), fault in self._active or fault in self._ended_by)
            for fault, detail in shown
        )

    @property
    def state(self) -> State:
        if self._order is State.TEACHING:
            return State.FAULT if (LIDAR_FAULTS | {Fault.LOCALIZATION_LOST}) & self._active.keys() else State.TEACHING
        return State.FAULT if self._active or self._latched else self._order

    @property
    def idle(self) -> bool:
        """Neither a teach nor a drive is under way, whatever the faults."""
        return self._order is State.IDLE

    @property
    def driving(self) -> bool:
        """A drive is under way, though it may be paused or held by a fault."""
        return self._order in (State.REPEATING, State.PAUSED)

    @property
    def paused(self) -> bool:
        return self._order is State.PAUSED

    @property
    def may_drive(self) -> bool:
        return self.state is State.REPEATING

    @property
    def has_the_way(self) -> bool:
        """Neither an operator nor a fault holds the robot, though an obstacle may."""
        return self._order is State.REPEATING and not self._latched and self._active.keys() <= {Fault.OBSTACLE_IN_PATH}

    def latch_lasting_fault(self, now: float, patience: float) -> None:
        """Call on every tick. Someone may be at work on a robot that has stood long, so it must not start itself."""
        causes = [each.fault for each in self.faults if each.fault in self._active.keys() - WAITS]
        if not (causes and self.driving):
            self._faulty_since = None
        elif self._faulty_since is None:
            self._faulty_since = now
        elif now - self._faulty_since > patience and not self._latched:
            self._latched[causes[0]] = self._active[causes[0]]

    def report(self, fault: Fault, detail: str | None, source: str = "") -> None:
        """Say that a fault holds, or with no detail that it does not. It holds while any source says so."""
        causes = self._causes.setdefault(fault, {})
        causes.pop(source, None)
        if detail is not None and fault.remedy is not Remedy.REFUSES:
            causes[source] = detail
        detail = causes[min(causes)] if causes else detail
        if detail is None:
            self._active.pop(fault, None)
        elif fault.remedy is Remedy.REFUSES:
            self.end("fault")
            self._ended_by = {fault: detail}
        else:
            self._active[fault] = detail
            if fault.remedy is Remedy.OPERATOR and self.driving:
                self._latched[fault] = detail

    def check_clear(self, verb: str, faults: Iterable[Fault]) -> None:
        for fault in faults:
            if fault in self._active:
                raise Refused(f"cannot {verb}: {fault.label}: {self._active[fault]}. {fault.advice}")

    def begin(self, order: State) -> None:
        """A teach or a drive, which has been accepted."""
        self._order, self.outcome, self._ended_by = order, None, {}

    def pause(self) -> None:
        if not self.driving:
            raise Refused("there is no repeat to pause")
        self._order = State.PAUSED

    def resume(self) -> None:
        if not (self.driving or self.someone_hidden):
            raise Refused("there is no repeat to resume")
        self.resumes, self.someone_hidden = self.resumes + 1, False
        if self.driving:
            self.go_on()

    def go_on(self) -> None:
        """Like `resume`, but with no operator's word behind it."""
        self.check_clear("resume", (fault for fault in Fault if self._remedy(fault) is Remedy.OPERATOR))
        self._order, self._latched, self._faulty_since = State.REPEATING, {}, None

    def end(self, outcome: str | None) -> None:
        self.someone_hidden = self.someone_hidden or Fault.PERSON_HIDDEN in self._active
        self._order, self.outcome, self._latched = State.IDLE, outcome, {}

    def _remedy(self, fault: Fault) -> Remedy:
        return Remedy.OPERATOR if fault in self._latched else fault.remedy
