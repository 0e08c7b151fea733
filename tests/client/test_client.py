"""The Python client and `sidestep events`, against the daemon."""

import asyncio
import json
import subprocess
import sys
from itertools import takewhile

import pytest
from daemons import yard_of
from helpers import ROOT, legs, sidestep
from robots import site_scene

from sidestep.client import Client, InputError, PlaceReply, RouteReply, StatusReply, Unreachable

SCENE = site_scene(routes={"main": legs((6, 0))}, well=(1, 0), gate=(2, 0))


def test_it_imports_only_the_standard_library():
    script = "import sys; before = set(sys.modules); import sidestep.client; print(*set(sys.modules) - before)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout
    assert {name.partition(".")[0] for name in imported.split()} - sys.stdlib_module_names == {"sidestep"}


async def test_it_lists_and_edits_the_site():
    def edit(robot):
        assert robot.status().keys() >= StatusReply.__required_keys__
        shed = robot.add_place("shed", facing=1.0)
        assert shed.keys() >= PlaceReply.__required_keys__ and (shed["route"], shed["facing"]) == ("main", 1.0)
        robot.remove_place("well")
        assert [place["name"] for place in robot.places()] == ["gate", "shed"]
        robot.mark("main", "closed", 3)
        marks = robot.mark("main", "open", 4, 5)
        assert [tuple(mark.values()) for mark in marks] == [(3, 4, "closed"), (5, pytest.approx(6), "closed")]
        (route,) = robot.routes()
        assert route.keys() >= RouteReply.__annotations__.keys() and (route["length_m"], route["marks"]) == (6, marks)
        for refused, cause in (
            (lambda: robot.add_place("far", route="main", at=5), "has no map"),
            (lambda: robot.remove_place("well"), "there is no place 'well'"),
            (lambda: robot.mark("lane", "closed"), "there is no route 'lane'"),
            (lambda: robot.mark("main", "closed", 7), "is no stretch"),
            (lambda: robot.events(after=1, since=1.0).send(None), "not both"),
        ):
            with pytest.raises(InputError, match=cause):
                refused()

    with yard_of(SCENE) as yard:
        async with yard.daemon():
            await asyncio.to_thread(edit, Client(yard.socket))


async def test_it_misses_no_event_while_it_or_the_daemon_is_away():
    with yard_of(SCENE) as yard:
        robot = Client(yard.socket)
        async with yard.daemon():
            events = await asyncio.to_thread(robot.events)
            await asyncio.to_thread(robot.go, "gate")
            heard = [await asyncio.to_thread(next, events)]
        with pytest.raises(Unreachable):
            robot.status()
        hearing = asyncio.create_task(asyncio.to_thread(list, takewhile(lambda e: e["event"] != "arrived", events)))
        async with yard.daemon():
            await asyncio.to_thread(robot.stop)
            await asyncio.to_thread(robot.go, "well")
            heard += await hearing
            replay = "events", "--socket", yard.socket, "--no-follow"
            as_json = await asyncio.to_thread(sidestep, *replay, "--after", 1, "--json")
            as_text = await asyncio.to_thread(sidestep, *replay, "--since", "1h")
    assert [event["number"] for event in heard] == list(range(heard[0]["number"], heard[-1]["number"] + 1))
    assert [each["event"] for each in heard if each["event"].startswith("daemon")] == [
        "daemon-stopped",
        "daemon-started",
    ]
    assert all(event in list(map(json.loads, as_json.stdout.splitlines())) for event in heard)
    assert as_text.stdout.count("daemon-started") == 2 and "arrived   place well" in as_text.stdout


async def test_the_example_takes_a_photo_at_each_place(tmp_path):
    """The camera is a script that notes where the robot is holding."""
    with yard_of(SCENE) as yard:
        holding = f"from sidestep.client import Client; print(Client('{yard.socket}').status()['holding']['place'])"
        (tmp_path / "fswebcam").write_text(f'#!/bin/sh\n{sys.executable} -c "{holding}" > "$2"\n')
        (tmp_path / "fswebcam").chmod(0o755)
        command = sys.executable, ROOT / "examples/photo_patrol.py", yard.socket, "well", "gate"
        async with yard.daemon() as daemon:
            example = await asyncio.create_subprocess_exec(*command, cwd=tmp_path, env={"PATH": str(tmp_path)})
            assert await asyncio.wait_for(example.wait(), 100) == 0
    assert [(path.name[:4], path.read_text()) for path in sorted(tmp_path.glob("*.jpg"))] == [
        ("gate", "gate\n"),
        ("well", "well\n"),
    ]
    assert [each["by"] for each in daemon.events.recent if each["event"] == "released"] == ["request"] * 2
