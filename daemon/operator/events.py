"""What happens in a mission, as a stream for other programs. docs/network.md lists the events."""

import asyncio
import contextlib
import time
from collections.abc import Iterator

import structlog

from ...autonomy.requests import Reply
from ...autonomy.status import Event

BACKLOG = 256
"""A follower that falls further behind is cut off, so that it cannot miss an event unawares."""

Follower = asyncio.Queue[Reply | None]
log = structlog.get_logger()


class Events:
    def __init__(self) -> None:
        self._followers: set[Follower] = set()

    @contextlib.contextmanager
    def followed(self) -> Iterator[Follower]:
        """A queue of events from now on. None is the last, for a follower that was too slow."""
        self._followers.add(follower := Follower())
        try:
            yield follower
        finally:
            self._followers.discard(follower)

    def emit(self, event: Event) -> None:
        log_event(event)
        unix_time = round(time.time() - (time.monotonic() - event.time), 3)
        message = {"event": event.name, "mission": event.mission, "time": unix_time, **event.details}
        for follower in list(self._followers):
            follower.put_nowait(message)
            if follower.qsize() >= BACKLOG:
                follower.put_nowait(None)
                self._followers.discard(follower)


def log_event(event: Event) -> None:
    details = {key: value for key, value in event.details.items() if value is not None}
    match event.name:
        case "fault":
            log.warning(
                "fault",
                fault=details["name"],
                detail=details["detail"],
                response=details["class"],
                advice=details["advice"],
            )
        case "cleared":
            log.info("fault cleared", fault=details["name"])
        case name:
            (log.warning if name == "warning" else log.info)(name, **details)
