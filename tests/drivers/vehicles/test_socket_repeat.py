"""The real daemon repeats a route on the emulator through the socket driver and the example bridge."""

import asyncio
import math

import pytest
from helpers import eventually, legs, scene
from sites import taught_emulator

from examples.socket_bridge import serve
from sidestep.autonomy.requests import Request
from sidestep.core.robot import Twist
from sidestep.daemon.host.memory import settle_memory
from sidestep.daemon.service import Daemon
from sidestep.drivers.vehicles.registry import open_vehicle
from sidestep.drivers.vehicles.settings import MotorSettings

SCENE = scene(legs((3, 0.3)), speed=2.0)


class EmulatedBase:
    """The bridge's far side: the emulator's motors."""

    def __init__(self, motors):
        self.motors = motors

    def drive(self, speed, yaw_rate):
        self.motors.command(Twist(speed, yaw_rate), engage=True)

    def state(self):
        report = self.motors.report()
        return report.velocity and report.velocity._asdict() | {"emergency_stop": bool(report.emergency_stop)}


@pytest.fixture
def emulator():
    with taught_emulator(SCENE) as rig:
        rig.tell("reset")
        settle_memory()
        yield rig


async def test_a_route_is_repeated_through_a_bridge(emulator):
    config, path = emulator.config, str(emulator.folder / "bridge.sock")
    motors = open_vehicle(config.motor, config.j8)
    bridge = [asyncio.create_task(work) for work in (motors.run(), serve(path, EmulatedBase(motors)))]
    daemon = Daemon(config, open_vehicle(MotorSettings(driver="socket", socket=path), config.j8))
    running = asyncio.create_task(daemon.run())
    try:
        await eventually(lambda: daemon.ready.is_set() and daemon.autonomy.status.state == "idle")
        await daemon.handle(Request(command="repeat", name="yard"))
        assert await eventually(lambda: daemon.autonomy.status.outcome) == "arrived"
    finally:
        daemon.shut_down()
        await running
        for task in bridge:
            task.cancel()
        await asyncio.wait(bridge)
    assert math.dist(emulator.truth()[-1, 1:3], SCENE.route[-1][:2]) < 0.3
