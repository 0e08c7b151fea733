"""The daemon's socket, executive, control loop and gate, round stand-ins for the devices and the slow work."""

import asyncio
import contextlib
import errno
import json
import random
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import structlog
from helpers import eventually, legs

from sidestep.autonomy.pilot import NO_POINTS
from sidestep.autonomy.sensing import ScanRejected
from sidestep.cli.operate import _drive, _headline
from sidestep.core.errors import InputError
from sidestep.core.messages import Fix
from sidestep.core.robot import STILL, Pose, Twist
from sidestep.core.route import Route
from sidestep.daemon import devices, drive_job, jobs
from sidestep.daemon.config import Config
from sidestep.daemon.operator.events import BACKLOG
from sidestep.daemon.service import Daemon
from sidestep.drivers.vehicle import VehicleReport
from sidestep.routes.storage import Library
from sidestep.routes.stored_route import DamagedRoute, Gap
from sidestep.safety.faults import Fault
from sidestep.safety.gate import Demand
from sidestep.safety.supervisor import Proposal

CREEP = Twist(0.01, 0.0)
"""Slow enough for the gate to stop it in one tick, so that any motion after a `stop` is wrong."""


class Bench:
    """`slow(step)` is called in the worker at each load, search and save, and may wait or raise."""

    on_traffic = None

    def __init__(self):
        self.slow = lambda step: None
        self.moves = 0
        self.on_move = lambda: None

    async def run(self):
        await asyncio.Event().wait()

    def command(self, twist, engage):
        if twist not in (None, STILL):
            self.moves += 1
            self.on_move()

    def report(self):
        return VehicleReport()

    async def send(self, command, **more):
        reader, writer = await asyncio.open_unix_connection(self.daemon.config.daemon.socket_path)
        writer.write(json.dumps({"command": command, **more}).encode() + b"\n")
        return reader, writer

    async def ask(self, command, **more):
        reader, writer = await self.send(command, **more)
        with contextlib.closing(writer):
            return json.loads(await asyncio.wait_for(reader.readline(), 60))

    def hold(self, step):
        """Returns the events: the step has been reached, and it may go on."""
        reached, freed = threading.Event(), threading.Event()
        self.slow = lambda at: at == step and (reached.set(), freed.wait(60))
        return reached, freed

    async def ticks(self, count):
        for _ in range(count):
            last = self.daemon.control.ticked_at
            await eventually(lambda last=last: self.daemon.control.ticked_at > last)


class Lidar:
    async def run(self):
        while True:
            self.scan_at = time.monotonic() + 60
            self._on_scan(object())
            await asyncio.sleep(0.005)

    def __init__(self, settings, on_scan):
        self._on_scan, self.assembler, self.alert, self.why_silent = on_scan, None, "", "silent"
        self.scan_at, self.busy_s, self.strangers, self.receive_buffer = 0.0, 0.0, 0, settings.receive_buffer

    def close(self):
        pass


def stand_ins(bench):
    route = Route(legs((5, 0)))

    class TeachSensing:
        def __init__(self, config, writer):
            bench.slow("create")
            self.teacher, self.distance, self.unconstrained, self.gaps, self._writer = self, 1.0, 0.0, [], writer

        def add(self, scan, wheel_speed):
            return Fix(0.0, Pose(0.0, 0.0, 0.0))

        def finish(self, now):
            bench.slow("save")
            self._writer.add(np.eye(7)[:2])
            self._writer.close()

    class RepeatSensing:
        def __init__(self, *_):
            bench.slow("load")
            self.route, self.start_p, self.matched, self._found = route, 0.0, 1.0, False

        def locate(self, *_):
            self._found = self._found or bench.slow("search") or True
            return Fix(0.0, Pose(0.0, 0.0, 0.0), time.monotonic()), None

        def detect(self, located):
            return None

    def pilot(*_):
        def propose(now, updates, drive):
            return Proposal(Demand(CREEP if drive else STILL, time.monotonic() + 60, NO_POINTS))

        controller = SimpleNamespace(solution=None)
        known = {"route": route, "obstacles": None, "direction": 1.0, "p": 0.0, "controller": controller}
        return SimpleNamespace(propose=propose, sent=lambda *_: None, **known)

    quick = {"Replanner": lambda *_: None, "release_memory": lambda: None}
    return {"TeachSensing": TeachSensing, "RepeatSensing": RepeatSensing, "Pilot": pilot} | quick


@pytest.fixture
async def bench(monkeypatch):
    bench = Bench()
    monkeypatch.setattr(devices, "OusterLink", Lidar)
    for name, stand_in in stand_ins(bench).items():
        monkeypatch.setattr(drive_job if hasattr(drive_job, name) else jobs, name, stand_in)
    with tempfile.TemporaryDirectory() as folder:  # pytest's own paths can be too long for a socket
        paths = {"socket": f"{folder}/s", "routes": f"{folder}/routes"}
        bench.library = Library(Path(paths["routes"]))
        bench.library.store("yard", np.array(legs((5, 0))))
        config = Config.model_validate({"daemon": paths, "web": {"port": 0}, "recording": {"max_mb": 0}})
        bench.daemon = Daemon(config, bench)
        bench.running = asyncio.create_task(bench.daemon.run())
        await eventually(bench.daemon.ready.is_set)
        with structlog.testing.capture_logs():  # drawing tracebacks is slow
            yield bench
        bench.daemon.shut_down()
        assert await bench.running == 0


@pytest.mark.parametrize("step", ["load", "search"])
async def test_a_stop_cancels_a_start_that_waits_behind_an_earlier_one(bench, step):
    reached, freed = bench.hold(step)
    for _ in range(2):
        start = asyncio.create_task(bench.ask("repeat", name="yard"))
        await eventually(lambda: reached.is_set() and bench.daemon.mission.repeat_under_way)
        assert (await bench.ask("stop"))["state"] == "idle"
        assert "it was stopped" in (await start)["error"]
    freed.set()
    await bench.ticks(5)
    assert bench.moves == 0 and (await bench.ask("status"))["state"] == "idle"
    assert (await bench.ask("repeat", name="yard"))["ok"] and await eventually(lambda: bench.moves)


async def test_a_refused_start_leaves_the_teach_that_it_overlapped(bench):
    reached, freed = bench.hold("create")
    first = asyncio.create_task(bench.ask("teach", name="one"))
    await eventually(reached.is_set)
    assert "while teaching one" in (await bench.ask("teach", name="two"))["error"]
    freed.set()
    assert (await first)["ok"] and (await bench.ask("finish"))["length_m"] == 1.0
    assert bench.library.open("one").complete and bench.library.names() == ["one", "yard"]


async def test_a_route_that_cannot_be_read_leaves_the_daemon_idle(bench):
    def fail(step):
        raise OSError(errno.EIO, "Input/output error")

    bench.slow = fail
    assert "Input/output error" in (await bench.ask("repeat", name="yard"))["error"]
    status = await bench.ask("status")
    assert (status["state"], status["route"]) == ("idle", None)


async def test_a_client_that_hangs_up_during_the_search_cancels_the_repeat(bench):
    reached, freed = bench.hold("search")
    _, writer = await bench.send("repeat", name="yard")
    await eventually(reached.is_set)
    writer.close()
    await eventually(lambda: bench.daemon.executive.status["outcome"] == "stopped")
    freed.set()
    await bench.ticks(5)
    assert bench.moves == 0


async def test_a_client_that_has_only_finished_sending_is_answered(bench):
    reached, freed = bench.hold("search")
    reader, writer = await bench.send("repeat", name="yard")
    writer.write_eof()
    await eventually(reached.is_set)
    await bench.ticks(3)
    freed.set()
    assert json.loads(await reader.readline())["ok"]
    writer.close()


async def test_a_teach_is_saved_even_if_its_client_hangs_up_or_the_daemon_exits(bench):
    await bench.ask("teach", name="one")
    reached, freed = bench.hold("save")
    _, writer = await bench.send("finish")
    await eventually(reached.is_set)
    writer.close()
    await bench.ticks(2)
    freed.set()
    await bench.ask("teach", name="two")
    bench.daemon.shut_down()
    await bench.running
    assert bench.library.open("one").complete and bench.library.open("two").complete


async def test_a_gap_shows_during_the_teach_and_at_its_finish(bench):
    await bench.ask("teach", name="one")
    bench.daemon.executive.job.sensing.teacher.gaps.append(Gap(3.0, 6.7, "no scans for 3.0 s"))
    for command in "status", "finish":
        assert "gap from 3.0 to 6.7 m is never driven: no scans" in _headline(await bench.ask(command))[-1]


FAILURES = {
    "create": [OSError(errno.EIO, "Input/output error")],
    "load": [OSError(errno.EIO, "Input/output error"), InputError("no"), DamagedRoute("yard", "torn"), KeyError(1)],
    "search": [ScanRejected(Fault.NOT_ON_ROUTE, "nowhere")],
}
COMMANDS = {"repeat": 6, "teach": 2, "stop": 3, "finish": 1, "pause": 0.5, "resume": 1, "status": 1}


@pytest.mark.parametrize("seed", range(2))
async def test_random_requests_from_many_clients(bench, seed):
    """After a `stop` nothing moves until a later start, the daemon never exits, and no teach is lost."""
    disk, starts, taught, wrong = random.Random(seed), [], [], []
    heard, handle = [], bench.daemon.executive.submit

    def slow(step):
        time.sleep(disk.choice([0, 0, 0.002, 0.03]))
        if step in FAILURES and disk.random() < 0.2:
            raise disk.choice(FAILURES[step])

    async def note_order(request):
        heard.append(entry := SimpleNamespace(command=request.command, ok=False))
        reply = await handle(request)
        entry.ok = True
        return reply

    def on_move():
        last_stop = max((i for i, entry in enumerate(heard) if entry.command == "stop" and entry.ok), default=0)
        if not any(entry.command == "repeat" and entry.ok for entry in heard[last_stop:]):
            wrong.append(last_stop)

    async def client(number):
        rng = random.Random(100 * seed + number)
        for turn in range(40):
            command = rng.choices(list(COMMANDS), list(COMMANDS.values()))[0]
            name = f"t{number}-{turn}" if command == "teach" else "yard"
            if rng.random() < 0.1:
                (await bench.send(command, name=name))[1].close()
            elif (await bench.ask(command, name=name))["ok"]:
                {"teach": taught, "repeat": starts}.get(command, []).append(name)
            await asyncio.sleep(rng.choice([0, 0, 0.01, 0.1]))

    bench.slow, bench.on_move, bench.daemon.executive.submit = slow, on_move, note_order
    await asyncio.gather(*map(client, range(4)))
    assert not bench.running.done() and (await bench.ask("stop"))["ok"]
    await bench.ticks(3)
    bench.daemon.shut_down()
    await bench.running
    assert not wrong and starts and taught
    assert set(taught) <= set(bench.library.names())
    assert all(bench.library.open(name).complete for name in bench.library.names())


@pytest.mark.parametrize(("end", "status"), [("arrive", 0), ("stop", 3)])
async def test_a_repeat_that_is_followed_returns_at_its_end_with_a_status_for_scripts(bench, capsys, end, status):
    def follow():
        with pytest.raises(SystemExit) as ended:
            _drive("repeat", bench.daemon.config.daemon.socket_path, None, True, follow=True, name="yard")
        return ended.value.code

    mission, following = bench.daemon.mission, asyncio.create_task(asyncio.to_thread(follow))
    await eventually(lambda: bench.moves)
    for detail in "too many", None:
        mission.report(Fault.MAP_OVERFLOW, detail)
        bench.daemon.executive.events.note(mission)
    assert not following.done()
    getattr(mission, end)()
    assert await following == status
    told = [event["event"] for event in json.loads(capsys.readouterr().out.splitlines()[-1])["events"]]
    assert told == ["started", "fault", "cleared", *["arrived"] * (end == "arrive"), "ended"]


async def test_a_follower_that_falls_behind_is_cut_off(bench):
    events = bench.daemon.executive.events
    with events.followed() as follower:
        for _ in range(2 * BACKLOG):
            events.emit("blocked")
        assert [follower.get_nowait() is None for _ in range(follower.qsize())] == [False] * BACKLOG + [True]
