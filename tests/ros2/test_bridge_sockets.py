"""The parts of the ROS 2 bridge that need no ROS. `make test-ros2` runs the whole of it."""

import ast
import asyncio
import json
import queue
import socket
import threading
import time
from types import SimpleNamespace

import pytest
from helpers import ROOT, until
from ruamel.yaml import YAML
from sidestep_bridge import daemon as requests
from sidestep_bridge.base import CLOSING_ZEROS, Base, Switch
from sidestep_bridge.daemon import Daemon
from sidestep_bridge.parameters import Parameters
from sidestep_bridge.serving import Server, json_line

from sidestep.core.robot import STILL, Twist
from sidestep.drivers.contract import VehicleContract
from sidestep.drivers.vehicles.bridge import Bridge
from sidestep.drivers.vehicles.settings import MotorSettings

PACKAGE = ROOT / "ros2/sidestep_bridge"


class FakeRosBase:
    """A base with no timeout of its own, so that only the bridge can stop it."""

    def __init__(self, folder):
        self.path = str(folder / "bridge.sock")
        self.driver, self.commands = Bridge(MotorSettings(socket=self.path)), []
        self.base = Base(lambda *velocity: self.commands.append(Twist(*velocity)), 0.25)
        self.base.emergency_stop, self.base.override = Switch("/stop"), Switch("/remote")
        self.base.emergency_stop.hear(False)
        self.server, self.silent, self.remote = Server(self.path, self.base.converse), False, None
        self.press_emergency_stop, self.close = self.base.emergency_stop.hear, self.server.close

    demand = property(lambda self: self.remote or [STILL, *self.commands][-1])
    motion_commands = property(lambda self: len(self.commands))

    def refuse(self):
        self.base.refusal = "nothing subscribes"

    def use_remote(self, twist):
        self.remote = twist
        self.base.override.hear(twist is not None)

    async def run(self):
        stamp = 1.0
        while True:
            stamp += not self.silent  # a driver that has lost its base may go on publishing the last message
            self.base.hear_odometry(stamp, *self.demand)
            await asyncio.sleep(0.02)


class TestRosBase(VehicleContract):
    bench = FakeRosBase


@pytest.mark.parametrize(
    "last", [b"", b"nonsense\n", b'{"sequence": 3, "speed": NaN, "yaw_rate": 0, "expires": 1e99}\n']
)
def test_an_expired_command_is_not_obeyed_and_the_end_of_the_connection_gives_a_few_zeros(tmp_path, last):
    bench = FakeRosBase(tmp_path)
    bench.base.may_move = lambda _: True
    with socket.socket(socket.AF_UNIX) as daemon:
        daemon.connect(bench.path)
        daemon.sendall(json_line({"sequence": 1, "speed": 0.5, "yaw_rate": 0, "expires": time.monotonic() + 999}))
        until(lambda: bench.commands)
        daemon.sendall(json_line({"sequence": 2, "speed": 2, "yaw_rate": 0, "expires": time.monotonic()}) + last)
        until(lambda: not last or bench.demand == STILL)
    until(lambda: bench.demand == STILL)
    bench.close()
    assert bench.commands == [(0.5, 0)] + [STILL] * CLOSING_ZEROS


def test_an_emergency_stop_that_is_unheard_lost_or_brief_holds_the_base():
    base = Base(print, 999.0)
    base.emergency_stop = stop = Switch("/stop", timeout=5.0)
    base.hear_odometry(0.0, 1.0, 0.0)
    assert "no word of the emergency stop on /stop" in base.state(time.monotonic())["fault"]
    before = time.monotonic()
    stop.hear(True)
    stop.hear(False)
    assert base.state(before)["emergency_stop"] and base.may_move(time.monotonic() + 1)
    assert base.state(time.monotonic() + 1)["speed"] is None and not base.may_move(time.monotonic() + 6)


def test_a_second_bridge_is_refused_but_a_dead_ones_socket_is_taken_over(tmp_path):
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind(path := str(tmp_path / "s"))
    server = Server(path, print)
    with pytest.raises(OSError, match="Another bridge"):
        Server(path, print)
    assert (tmp_path / "s").stat().st_mode & 0o777 == 0o660
    server.close()


@pytest.fixture
def daemon(tmp_path):
    """The bridge's end, the commands that reached the daemon, and the event for which its answers wait."""
    reached, may_answer = [], threading.Event()

    def converse(connection):
        reached.append(json.loads(connection.recv(999))["command"])
        may_answer.wait(60)
        connection.sendall(json_line({"ok": True}))

    server = Server(str(tmp_path / "s"), converse)
    yield Daemon(str(tmp_path / "s")), reached, may_answer
    may_answer.set()
    server.close()


def answer_to(daemon, command, age=0.0):
    daemon.request((answers := queue.Queue()).put, command, age)
    return answers


def test_an_absent_daemon_is_a_refusal(tmp_path):
    assert "no answer from the daemon" in answer_to(Daemon(str(tmp_path / "s")), "stop").get(timeout=60)["error"]


@pytest.mark.parametrize(("order", "halt"), [("resume", "pause"), ("go", "stop")])
def test_an_order_that_a_halt_overtook_is_refused_but_one_that_follows_its_answer_is_not(daemon, order, halt):
    daemon, reached, may_answer = daemon
    halting = answer_to(daemon, halt)
    assert f"sent before a {halt}" in answer_to(daemon, order).get(timeout=60)["error"]
    may_answer.set()
    assert halting.get(timeout=60)["ok"]
    assert "before the last pause or stop" in answer_to(daemon, order, age=99).get(timeout=60)["error"]
    until(lambda: answer_to(daemon, order).get(timeout=60)["ok"])
    assert reached == [halt, order]


def test_a_bridge_that_was_held_up_takes_a_stop_but_no_old_order(daemon, monkeypatch):
    daemon, reached, may_answer = daemon
    later = time.monotonic() + 9
    monkeypatch.setattr(requests, "time", SimpleNamespace(monotonic=lambda: later, sleep=lambda _: None))
    may_answer.set()
    assert "held up" in answer_to(daemon, "go").get(timeout=60)["error"]
    assert answer_to(daemon, "stop").get(timeout=60)["ok"] and reached == ["stop"]


def test_a_pause_keeps_a_go_that_is_yet_to_be_answered(daemon, monkeypatch):
    daemon, reached, may_answer = daemon
    monkeypatch.setattr(daemon, "note_listening", list)
    going, pausing = answer_to(daemon, "go"), answer_to(daemon, "pause")
    until(lambda: len(reached) == 2)
    may_answer.set()
    assert going.get(timeout=60)["ok"] and pausing.get(timeout=60)["ok"]


def test_the_shipped_parameters_are_the_defaults():
    shipped = YAML(typ="safe").load(PACKAGE / "config/bridge.yaml")["/**"]["ros__parameters"]
    assert json.dumps(shipped) == json.dumps(Parameters().checked()._asdict())


def test_it_is_python_3_10_and_uses_nothing_of_sidestep():
    for path in PACKAGE.rglob("*.py"):
        tree = ast.parse(path.read_text(), feature_version=(3, 10))
        imports = [ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Import | ast.ImportFrom)]
        assert not [line for line in imports if "sidestep" in line or "numpy" in line]
