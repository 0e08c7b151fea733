"""The daemon's socket, executive, control loop and gate, round stand-ins for the devices and the slow work."""

import asyncio
import contextlib
import errno
import json
import random
import socket
import tempfile
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import structlog
from helpers import eventually, legs

from sidestep.autonomy import pipeline
from sidestep.autonomy.pilot import NO_POINTS, Steering
from sidestep.autonomy.senses import ScanRejected, Taught
from sidestep.cli.operate import _drive, _headline
from sidestep.core.errors import InputError
from sidestep.core.messages import Fix, ObstacleMap, Progress
from sidestep.core.robot import STILL, Pose, Twist
from sidestep.daemon import devices, service
from sidestep.daemon.config import Config
from sidestep.daemon.operator.page import site_view
from sidestep.daemon.service import Daemon
from sidestep.drivers.lidar.driver import LidarReport
from sidestep.drivers.vehicle import VehicleReport
from sidestep.routes.storage import Library
from sidestep.routes.stored_route import Gap
from sidestep.safety.faults import Fault
from sidestep.safety.gate import Demand
from sidestep.safety.supervisor import Proposal
from sidestep.sim.outlines import Glimpse, OutlineSenses

CREEP = Twist(0.01, 0.0)
"""Slow enough for the gate to stop it in one tick, so that any motion after a `stop` is wrong."""
TOKEN = "only-for-this-test-0123"


class Bench:
    """`slow(step)` is called in the worker at each load, search and save, and may wait or raise."""

    on_traffic = None

    def __init__(self):
        self.slow = lambda step: None
        self.moves, self.gaps, self.at_end, self.problems = 0, (), False, {}
        self.on_move = lambda: None

    async def run(self):
        await asyncio.Event().wait()

    def command(self, twist, engage):
        if twist not in (None, STILL):
            self.moves += 1
            self.on_move()

    def report(self):
        return VehicleReport(**self.problems)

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
            self._on_scan(SimpleNamespace(stamp=time.monotonic(), received=time.monotonic() + 60))
            await asyncio.sleep(0.005)

    def __init__(self, settings, on_scan):
        self._on_scan, self.report = on_scan, LidarReport

    def close(self):
        pass


class Senses(OutlineSenses):
    def __init__(self, bench):
        super().__init__()
        self._bench = bench

    def follow(self, scan, site, wheel_speed, may_rest):
        pass

    def search(self, site, query):
        if query.route or self._bench.daemon.autonomy._executive.busy:
            self._bench.slow("search")
            super().search(site, query)

    def join(self, site, go_on):
        return {}

    def teaching(self, writer):
        bench = self._bench
        bench.slow("create")

        def finish(now):
            bench.slow("save")
            writer.add(np.eye(7)[:2])
            writer.close()

        fix = Fix(0.0, Pose(0.0, 0.0, 0.0))
        return SimpleNamespace(add=lambda *_: fix, taught=lambda: Taught(1.0, 0.0, bench.gaps), finish=finish)

    def driving(self, site):
        bench, sensing = self._bench, super().driving(site)
        bench.slow("load")

        def locate(scan, guide, wheel_speed):
            now = time.monotonic()
            return sensing.locate(Glimpse(Fix(now, Pose(0.0, 0.0, 0.0), now), ObstacleMap(now)), guide)

        return SimpleNamespace(locate=locate, detect=sensing.detect)


@pytest.fixture
async def bench(monkeypatch):
    bench = Bench()

    def steer(now, briefing):
        demand = Demand(CREEP if briefing.drive and not bench.at_end else STILL, now + 60, NO_POINTS)
        return Steering(
            Proposal(demand), briefing.fix, briefing.assignment, Progress(briefing.fix.pose, 0.0), "", bench.at_end
        )

    monkeypatch.setattr(devices, "open_lidar", Lidar)
    monkeypatch.setattr(service, "release_memory", lambda: None)
    monkeypatch.setattr(pipeline, "Pilot", lambda _: SimpleNamespace(steer=steer))
    monkeypatch.setattr(pipeline, "Replanner", lambda *_: SimpleNamespace(update=lambda *_: None))
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket() as probe,
    ):  # pytest's paths can be too long for a socket
        paths = {"socket": f"{folder}/s", "routes": f"{folder}/routes"}
        bench.library = Library(Path(paths["routes"]))
        bench.library.store("yard", np.array(legs((0.2, 0))))
        probe.bind(("127.0.0.1", 0))
        web = {"port": probe.getsockname()[1], "token": TOKEN}
        probe.close()
        config = Config.model_validate({"daemon": paths, "web": web, "recording": {"max_mb": 0}})
        bench.daemon = Daemon(config, bench, Senses(bench))
        bench.running = asyncio.create_task(bench.daemon.run())
        await eventually(bench.daemon.ready.is_set)
        with structlog.testing.capture_logs():  # drawing tracebacks is slow
            yield bench
        bench.daemon.shut_down()
        assert await bench.running == 0


@pytest.mark.parametrize("by", ["socket", "page"])
async def test_a_stop_gets_through_a_crowd_that_reconnects_for_each_status(bench, by):
    async def exchange(message):
        address = (
            ("127.0.0.1", bench.daemon.config.web.port) if by == "page" else (bench.daemon.config.daemon.socket_path,)
        )
        reader, writer = await (asyncio.open_connection if by == "page" else asyncio.open_unix_connection)(*address)
        with contextlib.closing(writer):
            writer.write(message)
            return await (reader.read() if by == "page" else reader.readline())

    async def poll():
        while True:
            with contextlib.suppress(OSError):
                await exchange(b"GET /site.json HTTP/1.1\r\n\r\n" if by == "page" else b'{"command": "status"}\n')

    head = f"POST /command HTTP/1.1\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: 20\r\n\r\n" * (by == "page")
    crowd = [asyncio.create_task(poll()) for _ in range(60)]
    try:
        for _ in range(3):
            assert (await bench.ask("repeat", name="yard"))["ok"]
            assert b'"outcome": "stopped"' in await exchange(head.encode() + b'{"command": "stop"}\n')
            await bench.ticks(2)
    finally:  # or they would spin for ever once the daemon has gone
        for task in crowd:
            task.cancel()


async def test_the_site_is_drawn_once_for_each_change_and_not_on_the_loop(bench, monkeypatch):
    async def routes_shown():
        reader, writer = await asyncio.open_connection("127.0.0.1", bench.daemon.config.web.port)
        with contextlib.closing(writer):
            writer.write(b"GET /site.json HTTP/1.1\r\n\r\n")
            return {route["name"] for route in json.loads((await reader.read()).partition(b"\r\n\r\n")[2])["routes"]}

    def drawing(site, draw=site_view.drawing):
        drawn.append((site.revision, threading.current_thread()))
        return draw(site)

    drawn = []
    monkeypatch.setattr(site_view, "drawing", drawing)
    bench.library.store("lane", np.array(legs((5, 0))))
    await eventually(lambda: "lane" in bench.daemon.autonomy.site.tracks)
    async with asyncio.timeout(60):
        while "lane" not in await routes_shown():
            await bench.ticks(1)
    assert [await routes_shown() for _ in range(3)] == [{"lane", "yard"}] * 3
    revisions, threads = zip(*drawn, strict=True)
    assert len(set(revisions)) == len(revisions) and threading.current_thread() not in threads


@pytest.mark.parametrize("step", ["load", "search"])
async def test_a_stop_cancels_a_start_that_waits_behind_an_earlier_one(bench, step):
    reached, freed = bench.hold(step)
    for _ in range(2):
        start = asyncio.create_task(bench.ask("repeat", name="yard"))
        await eventually(lambda: reached.is_set() and bench.daemon.autonomy.status.order)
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
    await eventually(lambda: bench.daemon.autonomy.status.outcome == "stopped")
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
    bench.gaps = (Gap(3.0, 6.7, "no scans for 3.0 s"),)
    await eventually(lambda: bench.daemon.autonomy.status.headway.gaps)
    for command in "status", "finish":
        assert "gap from 3.0 to 6.7 m is never driven: no scans" in _headline(await bench.ask(command))[-1]


FAILURES = {
    "create": [OSError(errno.EIO, "Input/output error")],
    "load": [OSError(errno.EIO, "Input/output error"), InputError("no"), KeyError(1)],
    "search": [ScanRejected(Fault.NOT_ON_ROUTE, "nowhere")],
}
COMMANDS = {"repeat": 6, "teach": 2, "stop": 3, "finish": 1, "pause": 0.5, "resume": 1, "status": 1}


@pytest.mark.parametrize("seed", range(2))
async def test_random_requests_from_many_clients(bench, seed):
    """After a `stop` nothing moves until a later start, the daemon never exits, and no teach is lost."""
    disk, starts, taught, wrong = random.Random(seed), [], [], []
    heard, request = [], bench.daemon.autonomy.request

    def slow(step):
        time.sleep(disk.choice([0, 0, 0.002, 0.03]))
        if step in FAILURES and disk.random() < 0.2:
            raise disk.choice(FAILURES[step])

    def note_order(now, order):
        heard.append(entry := SimpleNamespace(command=order.command, ok=False))
        call = request(now, order)
        call.add_done_callback(lambda _: setattr(entry, "ok", not (call.cancelled() or call.exception())))
        return call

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

    bench.slow, bench.on_move, bench.daemon.autonomy.request = slow, on_move, note_order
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

    following = asyncio.create_task(asyncio.to_thread(follow))
    await eventually(lambda: bench.moves)
    for bench.problems in {"fault": "hot"}, {}:
        await bench.ticks(2)
    assert (await bench.ask("resume"))["ok"] and not following.done()
    bench.at_end = end == "arrive" or not await bench.ask("stop")
    assert await following == status
    events = json.loads(capsys.readouterr().out.splitlines()[-1])["events"]
    told = [event["event"] for event in events if not event["event"].startswith("halt")]
    assert told == ["started", "fault", "cause-gone", "cleared", *["arrived"] * (end == "arrive"), "ended"]
