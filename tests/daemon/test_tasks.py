"""Failures inside the daemon, which have to be injected from within its process."""

import asyncio
import errno
import threading
import weakref

import numba
import pytest
from helpers import eventually, legs, scene
from sites import taught_emulator

from sidestep.autonomy import pipeline
from sidestep.autonomy.lidar_senses import DriveSensing
from sidestep.autonomy.pilot import Pilot
from sidestep.autonomy.requests import Request
from sidestep.core.errors import InputError
from sidestep.core.robot import STILL
from sidestep.daemon.host.memory import settle_memory
from sidestep.daemon.host.timing import cpu_times
from sidestep.daemon.service import Daemon
from sidestep.drivers.vehicles.registry import open_vehicle
from sidestep.perception.obstacles import occupancy
from sidestep.planning.replanner import Replanner
from sidestep.routes.storage import Library
from sidestep.routes.writer import RouteWriter
from sidestep.safety.faults import Fault

SCENE = scene(legs((10, 0)), {"circle": (9, 3, 0.5)}, speed=2.0)


@pytest.fixture(scope="module")
def emulator():
    with taught_emulator(SCENE) as rig:
        yield rig


@pytest.fixture
async def daemon(emulator):
    settle_memory()  # as `sidestep run` does: a full collection in this process would outlast the links' patience
    emulator.tell("reset")
    daemon = Daemon(emulator.config, open_vehicle(emulator.config.motor, emulator.config.j8))
    daemon.running = asyncio.create_task(daemon.run())
    await eventually(lambda: daemon.ready.is_set() and daemon.autonomy.status.state == "idle")
    yield daemon
    daemon.shut_down()
    await daemon.running


def faults(daemon):
    return [each.fault for each in daemon.autonomy.status.faults]


async def under_way(daemon):
    await daemon.handle(Request(command="repeat", name="yard"))

    def is_moving():
        return (daemon.autonomy.status.command or STILL).speed > 0.3

    def was_starved():
        shown = daemon.autonomy.status.faults
        return shown and all(each.fault in (Fault.MOTOR_LINK, Fault.STALE_DATA) and not each.active for each in shown)

    try:
        await eventually(lambda: is_moving() or was_starved())
        if was_starved():  # this daemon has no real-time priority, so a busy machine can hold it up
            await daemon.handle(Request(command="resume"))
        await eventually(is_moving)
    except AssertionError as error:
        raise AssertionError(daemon.autonomy.status) from error


STAGES = [(DriveSensing, "locate"), (DriveSensing, "detect"), (Replanner, "update"), (Pilot, "steer")]


@pytest.mark.parametrize("stage", STAGES)
async def test_a_crashed_stage_stops_the_vehicle_and_then_the_daemon(daemon, emulator, monkeypatch, stage):
    await under_way(daemon)
    sent, send = [], daemon.devices.vehicle.command
    monkeypatch.setattr(
        daemon.devices.vehicle, "command", lambda twist, engage: (sent.append(twist), send(twist, engage))
    )
    monkeypatch.setattr(*stage, lambda *_: 1 / 0)
    assert await daemon.running == 1
    assert Fault.TASK_FAILED in faults(daemon) and sent[-2:] == [STILL, None]


@pytest.mark.parametrize(
    ("stage", "fault"), [(STAGES[0], Fault.STALE_DATA), (STAGES[1], Fault.STALE_DATA), (STAGES[3], Fault.CONTROL_LATE)]
)
async def test_a_stalled_stage_stops_the_vehicle_until_it_returns(daemon, monkeypatch, stage, fault):
    await under_way(daemon)
    freed, real = threading.Event(), getattr(*stage)
    monkeypatch.setattr(*stage, lambda *arguments: freed.wait(60) and real(*arguments))
    try:
        await eventually(lambda: fault in faults(daemon) and daemon.autonomy.status.command == STILL)
    finally:
        freed.set()
    await eventually(lambda: daemon.autonomy.status.command.speed > 0.2)


async def test_a_hung_controller_ends_the_daemon(daemon, monkeypatch):
    await under_way(daemon)
    freed = threading.Event()
    monkeypatch.setattr(pipeline, "CONTROL_PATIENCE_S", 0.3)
    monkeypatch.setattr(Pilot, "steer", lambda *_: freed.wait(60))
    assert await daemon.running == 1
    freed.set()


async def test_a_full_disk_ends_a_teach_and_keeps_what_was_written(daemon, emulator, monkeypatch):
    real = RouteWriter.add

    def fills_up(self, *arguments):
        if (self.folder / "000000.submap").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        real(self, *arguments)

    monkeypatch.setattr(RouteWriter, "add", fills_up)
    await daemon.handle(Request(command="teach", name="full"))
    await asyncio.to_thread(emulator.tell, "drive")
    await eventually(lambda: Fault.DISK_FULL in faults(daemon) and daemon.autonomy.saved)
    assert Library(emulator.config.daemon.routes_path).open("full").distances[-1] > 1.5


async def test_a_teach_that_went_nowhere_leaves_nothing(daemon, emulator):
    await daemon.handle(Request(command="teach", name="still"))
    await eventually(lambda: daemon.autonomy.picture.fix)
    with pytest.raises(InputError, match="did not move"):
        await daemon.handle(Request(command="finish"))
    assert not (emulator.config.daemon.routes_path / "still").exists()


async def test_a_map_that_overflows_is_a_fault(daemon, monkeypatch):
    monkeypatch.setattr(occupancy, "CAPACITY", 5)
    await daemon.handle(Request(command="repeat", name="yard"))
    await eventually(lambda: Fault.MAP_OVERFLOW in faults(daemon))
    assert daemon.autonomy.status.state == "fault"


async def test_a_finished_job_is_freed_before_the_next_begins(daemon):
    await under_way(daemon)
    first = weakref.ref(daemon.autonomy._pipeline()._sensing)
    await daemon.handle(Request(command="stop"))
    await eventually(lambda: daemon.autonomy.status.command is None)
    await under_way(daemon)
    assert first() is None


async def test_nothing_is_compiled_after_the_warm_up(daemon):
    with numba.core.event.install_recorder("numba:compiler_lock") as compiled:
        await under_way(daemon)
    assert not compiled.buffer


def test_stolen_time_is_read_from_the_kernels_counts(tmp_path):
    (tmp_path / "stat").write_text("cpu  50 1 9 20 2 0 3 15 7 0\ncpu0 1 1 1 1 1 1 1 1 0 0\n")
    assert cpu_times(tmp_path / "stat") == (15, 100) and cpu_times(tmp_path / "absent") == (0, 0)
