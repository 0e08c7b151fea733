"""What happens in a mission, as a stream for other programs. docs/network.md lists the events."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

import structlog

from ...safety.faults import Fault
from ...safety.mission import Mission, State
from .protocol import Reply
from .status import describe

BACKLOG = 256
"""A follower that falls further behind is cut off, so that it cannot miss an event unawares."""

Follower = asyncio.Queue[Reply | None]
log = structlog.get_logger()


class Events:
    def __init__(self) -> None:
        self.mission = 0
        """Counts the teaches and drives that have been asked for."""
        self._followers: set[Follower] = set()
        self._state: State | None = None
        self._faults: set[Fault] = set()

    @contextlib.contextmanager
    def followed(self) -> Iterator[Follower]:
        """A queue of events from now on. None is the last, for a follower that was too slow."""
        self._followers.add(follower := Follower())
        try:
            yield follower
        finally:
            self._followers.discard(follower)

    def emit(self, event: str, **details: object) -> None:
        message = {"event": event, "mission": self.mission, "time": round(time.time(), 3), **details}
        for follower in list(self._followers):
            follower.put_nowait(message)
            if follower.qsize() >= BACKLOG:
                follower.put_nowait(None)
                self._followers.discard(follower)

    def note(self, mission: Mission) -> None:
        """Emit whatever has changed since the last call."""
        while mission.events:
            details = mission.events.popleft()
            log.info(event := details.pop("event"), **details)
            self.emit(event, **details)
        faults = mission.faults
        for fault in faults.keys() - self._faults:
            self.emit("fault", **describe(mission, fault, faults[fault]))
        for fault in self._faults - faults.keys():
            self.emit("cleared", name=fault.label)
        if mission.state is not self._state:
            self.emit("state", state=mission.state.value)
            if mission.state is State.BLOCKED:
                self.emit("blocked", route=mission.route, waiting_for=mission.waiting_for)
        self._state, self._faults = mission.state, set(faults)
