"""Events on their way to other programs: numbered at once, written to the journal by a thread, and then delivered."""

import asyncio
import contextlib
import time
from collections import deque
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice

import structlog

from ...autonomy.requests import Reply
from ...autonomy.status import Event
from ..host.priority import Rank, step_down
from ..journal.reader import missed, number_before, read_backwards, read_entries, with_gaps_told
from ..journal.writer import MOST_UNWRITTEN, Journal

BACKLOG = 256
"""A follower that has caught up, and then falls further behind than this, is cut off."""
BATCH = 500
"""Entries read from the disk at a time, for a replay."""
LOOKED_BACK = 1000
"""Entries read at the start, to learn how the last mission ended."""
RETRY_S = 10.0
"""Between tries at a disk that would not take an entry."""
LAST_WORDS_S = 3.0

log = structlog.get_logger()


class Events:
    def __init__(self, journal: Journal) -> None:
        self.journal = journal
        self.delivered = journal.newest
        """The number of the latest event that may be told."""
        self.recent: deque[Reply] = deque(maxlen=BACKLOG)
        """Those of this run that were delivered last."""
        earlier = [] if journal.taken else list(islice(read_backwards(journal.folder), LOOKED_BACK))
        self.latest = {entry["event"]: entry for entry in reversed(earlier)}
        """The newest event of each name, whether or not it has been delivered."""
        self._waiting: deque[Reply] = deque(maxlen=MOST_UNWRITTEN)
        self._emitted, self._written = asyncio.Event(), asyncio.Event()
        self._writer, self._reader = (
            ThreadPoolExecutor(1, name, step_down, (Rank.BACKGROUND,)) for name in ("journal", "replay")
        )

    def emit(self, event: Event) -> None:
        entry = self.latest[event.name] = self.journal.entry(event, time.time() - time.monotonic())
        self._waiting.append(entry)
        self._emitted.set()

    async def run(self) -> None:
        journal, loop = self.journal, asyncio.get_running_loop()
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(RETRY_S if journal.problem else None):
                    await self._emitted.wait()
            entries, before = list(self._waiting), journal.problem
            self._waiting.clear()
            self._emitted.clear()
            await loop.run_in_executor(self._writer, journal.write, entries)
            if journal.problem and not before:
                log.warning("events are kept in memory only", cause=journal.problem)
            if entries:
                self.recent.extend(entries)
                self.delivered, written, self._written = entries[-1]["number"], self._written, asyncio.Event()
                written.set()

    async def drain(self) -> None:
        """For the way out: wait a moment for what has been emitted to be written."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(LAST_WORDS_S):
                await self._beyond(self.journal.newest - 1)

    def close(self) -> None:
        self._writer.shutdown(wait=False)
        self._reader.shutdown(wait=False, cancel_futures=True)
        self.journal.close()

    async def start(self, after: int | None, since: float | None) -> int:
        """The number after which a follower's events begin. With neither a number nor a time, that is from now on."""
        if since is None:
            return self.journal.newest if after is None else after
        await self._beyond(self.journal.newest - 1)
        return await asyncio.wrap_future(self._reader.submit(self._number_before, since))

    async def follow(self, cursor: int) -> AsyncIterator[list[Reply]]:
        """Every event after a number, in batches."""
        if cursor > self.journal.newest:  # it is a number from a journal that has since been replaced
            cursor = self.journal.newest
            yield [missed(cursor, cursor, round(time.time(), 3)) | {"first": None, "last": None}]
        caught_up = cursor >= self.delivered
        while True:
            await self._beyond(cursor)
            if caught_up and self.delivered - cursor > BACKLOG:
                return
            entries = await self.after(cursor)
            cursor = entries[-1]["number"]
            yield entries
            caught_up = caught_up or cursor == self.delivered

    async def after(self, number: int) -> list[Reply]:
        """The next entries, with a `missed` in each gap. Call it only with a number below `delivered`."""
        delivered, recent = self.delivered, self.recent
        if recent and recent[0]["number"] <= number + 1:
            entries = [entry for entry in recent if entry["number"] > number]
        else:
            entries = await asyncio.wrap_future(self._reader.submit(self._stored, number))
        told = list(with_gaps_told((entry for entry in entries if entry["number"] <= delivered), number))
        return told or [missed(number + 1, delivered, round(time.time(), 3))]

    async def _beyond(self, number: int) -> None:
        while self.delivered <= number:
            await self._written.wait()

    def _stored(self, after: int) -> list[Reply]:
        unwritten = self.journal.unwritten.copy()  # first, as an entry leaves it only once it is on the disk
        entries = [] if self.journal.taken else list(islice(read_entries(self.journal.folder, after), BATCH))
        if len(entries) == BATCH:
            return entries
        last = entries[-1]["number"] if entries else after
        return [*entries, *(entry for entry in unwritten if entry["number"] > last)][:BATCH]

    def _number_before(self, since: float) -> int:
        unwritten = self.journal.unwritten.copy()
        number = 0 if self.journal.taken else number_before(self.journal.folder, since)
        for entry in unwritten:
            number += entry["number"] == number + 1 and entry["time"] < since
        return number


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
