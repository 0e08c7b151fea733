"""Replay and delivery, through the socket, from a real journal."""

import asyncio
import contextlib
import json
import random
import tempfile
import threading
import time
from pathlib import Path

import pytest
from helpers import eventually

from sidestep.autonomy.status import Event
from sidestep.cli.times import unix_time
from sidestep.core.errors import InputError
from sidestep.daemon.journal.reader import read_entries
from sidestep.daemon.journal.writer import Journal
from sidestep.daemon.operator.events import BACKLOG, Events
from sidestep.daemon.operator.server import control_socket


@pytest.fixture
def folder():
    with tempfile.TemporaryDirectory() as name:  # pytest's own paths can be too long for a socket
        yield Path(name)


@contextlib.asynccontextmanager
async def serving(folder, max_mb=1):
    events = Events(Journal(folder / "journal", max_mb))

    async def handle(request):
        return {"after": await events.start(request.after, request.since)}

    running = asyncio.create_task(events.run())
    async with control_socket(folder / "s", handle, events.follow):
        yield events
    await events.drain()
    running.cancel()
    events.close()


def emit(events, count, ago=0.0):
    for _ in range(count):
        events.emit(Event("blocked", time.monotonic() - ago, 1, {}))


async def heard(folder, last, **start):
    reader, writer = await asyncio.open_unix_connection(folder / "s")
    writer.write(json.dumps({"command": "events", **start}).encode() + b"\n")
    lines = [json.loads(await reader.readline())]
    while lines[-1].get("number") != last:
        lines.append(json.loads(await asyncio.wait_for(reader.readline(), 60)))
    writer.close()
    return lines[1:]


async def test_a_replay_runs_into_the_present_with_no_gap_or_duplicate(folder):
    async with serving(folder) as events:
        emit(events, 700)
    async with serving(folder) as events:
        rng, followers = random.Random(0), {}
        while events.journal.newest < 1100:
            after = rng.choice([0, rng.randint(0, events.journal.newest), events.journal.newest])
            followers[asyncio.create_task(heard(folder, 1100, after=after))] = after
            emit(events, min(rng.randint(1, 40), 1100 - events.journal.newest))
            await events.drain()
        for follower, after in followers.items():
            assert [each["number"] for each in await follower] == list(range(after + 1, 1101))


@pytest.mark.parametrize("disk", ["sound", "refusing"])
async def test_a_replay_from_a_time(folder, disk):
    if disk == "refusing":
        (folder / "journal").touch()
    async with serving(folder) as events:
        emit(events, 3, ago=100)
        emit(events, 400)
        assert [each["number"] for each in await heard(folder, 403, since=time.time() - 50)] == list(range(4, 404))
        assert bool(events.journal.problem) == (disk == "refusing")


@pytest.mark.parametrize("start", [{"after": 5}, {"since": 0}])
async def test_what_has_been_dropped_is_said_to_be(folder, start):
    async with serving(folder, max_mb=0.1) as events:
        emit(events, 2000)
        await events.drain()
        missed, *rest = await heard(folder, 2000, **start)
    assert (missed["event"], missed["first"]) == ("missed", start.get("after", 0) + 1)
    assert [each["number"] for each in rest] == list(range(missed["last"] + 1, 2001))


async def test_a_number_from_another_journal_is_said_to_be(folder):
    async with serving(folder) as events:
        emit(events, 2)
        assert [(each["event"], each["first"]) for each in await heard(folder, 2, after=90)] == [("missed", None)]


async def test_an_event_is_on_the_disk_before_it_is_delivered_and_the_loop_does_not_wait(folder):
    async with serving(folder) as events:
        write, reached, freed = events.journal.write, threading.Event(), threading.Event()
        events.journal.write = lambda entries: (reached.set(), freed.wait(60), write(entries))
        follower = asyncio.ensure_future(anext(events.follow(0)))
        emit(events, 1)
        await eventually(reached.is_set)
        assert not follower.done()
        freed.set()
        assert await follower == list(read_entries(folder / "journal"))


async def test_a_follower_that_falls_behind_is_cut_off(folder):
    async with serving(folder) as events:
        follower = events.follow(0)
        emit(events, 1)
        await anext(follower)
        emit(events, BACKLOG + 1)
        assert await anext(follower, None) is None


def test_times_as_an_operator_types_them():
    now = time.mktime((2031, 5, 5, 7, 30, 0, 0, 0, -1))
    hours_ago = {"90m": 1.5, "2d": 48, "22:00": 9.5, "7:00": 0.5, "2031-05-04T22:00": 9.5, str(now - 3600): 1}
    assert {text: (now - unix_time(text, now)) / 3600 for text in hours_ago} == hours_ago
    for text in "25:00", "yesterday", "8", "", "nan":
        with pytest.raises(InputError, match="is not a time"):
            unix_time(text, now)
