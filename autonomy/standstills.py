"""Stops: each time that a drive stands for a cause, as one pair of events however often the state flickers."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal, NamedTuple

from ..core.robot import STILL, Twist
from ..safety.faults import Fault
from ..safety.mission import State
from .requests import Reply
from .status import Status

CRAWL = 0.03
"""Less than this, in m/s and in rad/s, counts as standing."""
LEAST_STOP_S = 1.0
MOVED_ON = 0.25
"""Metres plus radians commanded, after which a stop is over. Edging forward by less is part of it."""
SETTLING_S = 2.0
"""A cause that shows this soon after the robot came to rest is why it did."""
UNEXPLAINED_S = 5.0
"""A robot that stands for this long with no cause means to, as at a place. Its stop ended when the cause did."""


class Holdup(NamedTuple):
    cause: Literal["blocked", "fault", "pause"]
    detail: str


def holdup_in(status: Status) -> Holdup | None:
    """What keeps a drive from going on."""
    if fault := next((each for each in status.faults if each.fault is not Fault.OBSTACLE_IN_PATH), None):
        return Holdup("fault", f"{fault.fault.label}: {fault.detail}")
    if status.state is State.PAUSED:
        return Holdup("pause", "paused by an operator")
    detail = status.waiting_for or next((each.detail for each in status.faults), None)
    return Holdup("blocked", detail) if detail else None


@dataclass
class _Stop:
    began: float
    holdups: dict[str, str]
    """The first detail of each cause, in the order in which they showed."""
    held_at: float
    """When it last stood with a cause."""
    told: bool = False
    moved: float = 0.0


class Standstills:
    """It goes by the commands and the vehicle's lag, which are known even while the robot's position is not."""

    def __init__(self, lag: float) -> None:
        self._lag = max(lag, 1e-3)
        self._stop: _Stop | None = None
        self._now: float | None = None
        self._command = self._velocity = STILL
        self._rest = 0.0, 0.0
        """The start and the end, so far, of the latest time without motion."""

    def follow(self, now: float, status: Status) -> list[tuple[str, Reply]]:
        """The events that this status gives rise to."""
        if not (status.started and status.order and status.order.command != "teach"):
            return list(self.finish(now))
        return list(self.add(now, status.command or STILL, holdup_in(status), status.starting_in_s is not None))

    def add(
        self, now: float, command: Twist, holdup: Holdup | None, starting: bool = False
    ) -> Iterator[tuple[str, Reply]]:
        """`starting` is true during the warning before a start, which prolongs a stop but begins none."""
        elapsed, stood = (0.0, False) if self._now is None else (now - self._now, _stands(self._velocity))
        left, pairs = math.exp(-elapsed / self._lag), zip(self._velocity, self._command, strict=True)
        self._velocity = Twist(*(aim + (was - aim) * left for was, aim in pairs))
        self._now, self._command, standing, stop = now, command, _stands(self._velocity), self._stop
        if standing:
            self._rest = self._rest[0] if stood else now, now
        elif stop:
            stop.moved += elapsed * sum(map(abs, self._velocity))
        rested_at, rested_until = self._rest
        if stop and (stop.moved > MOVED_ON or not (standing or stop.told)):
            yield from self._close(now, rested_until)
        elif standing and holdup:
            stop = self._stop = stop or _Stop(rested_at if now - rested_at < SETTLING_S else now, {}, now)
            stop.holdups.setdefault(*holdup)
            stop.held_at = now
        elif stop and starting and stop.told:
            stop.held_at = now
        elif stop and standing and (now - stop.held_at > UNEXPLAINED_S or not (stop.told or stop.began == rested_at)):
            yield from self._close(now, stop.held_at)
        if (stop := self._stop) and not stop.told and now - stop.began >= LEAST_STOP_S:
            stop.told, (cause, detail) = True, next(iter(stop.holdups.items()))
            yield "halted", {"cause": cause, "detail": detail, "stood_s": round(now - stop.began, 2)}

    def finish(self, now: float) -> Iterator[tuple[str, Reply]]:
        """The drive has ended."""
        yield from self._close(now, now if _stands(self._velocity) else self._rest[1])
        self._now, self._command, self._velocity = None, STILL, STILL

    def _close(self, now: float, ended: float) -> Iterator[tuple[str, Reply]]:
        stop, self._stop = self._stop, None
        if stop and stop.told:
            yield "halt-ended", {"causes": stop.holdups, "stood_s": round(ended - stop.began, 2)}


def _stands(velocity: Twist) -> bool:
    return max(map(abs, velocity)) < CRAWL
