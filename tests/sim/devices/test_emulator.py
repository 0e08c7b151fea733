import os
import time

import numpy as np
import pytest
from helpers import eventually, legs, scene, until

from sidestep.core.robot import Pose
from sidestep.drivers.contract import running
from sidestep.drivers.lidar.registry import open_lidar
from sidestep.perception.settings import Mount
from sidestep.sim.devices import emulator as emulation
from sidestep.sim.devices.emulator import Emulator
from sidestep.sim.devices.lidar import COLUMNS, Lidar
from sidestep.sim.world.world import World


def test_the_motors_answer_while_the_lidar_is_behind(tmp_path, monkeypatch):
    emulator, clock, heard = Emulator(scene(legs((5, 0))), tmp_path), [time.monotonic()], bytearray()
    line = os.open(emulator.config.motor.port, os.O_RDWR | os.O_NOCTTY | os.O_NONBLOCK)

    def answered():
        clock[0] += 0.03  # over two chunks of the sweep for each one that is sent
        emulator.step([])
        heard.extend(os.read(line, 99) if emulation.select.select([line], [], [], 0)[0] else b"")
        return b"FF=0" in heard

    monkeypatch.setattr(emulation, "time", type("Clock", (), {"monotonic": lambda: clock[0]}))
    try:
        os.write(line, b"?FF\r")
        until(answered)
        assert clock[0] - emulator.plant.time < 0.001
    finally:
        os.close(line)
        emulator.close()


@pytest.mark.parametrize("depth", [0.02, 0.5, 3.0])
def test_a_buried_sensor_sees_only_earth(depth):
    world, pose = World(scene(legs((5, 0)), terrain={"relief": 4.0, "dust": 0.0})), Pose(0.0, 0.0, 0.0)
    lidar = Lidar(world, Mount(), np.random.default_rng(0))
    sensor = lidar.transform(pose)
    sensor[2, 3] = world.height(*sensor[:2, 3]) - depth - 0.05
    assert lidar.measure(world.solids(pose, None), 0, sensor, sensor, 0, COLUMNS).max() < 100


async def test_a_lidar_that_gives_clouds_is_served_to_the_socket_driver(tmp_path):
    emulator, scans = Emulator(scene(legs((5, 0)), lidar={"model": "mid-360"}), tmp_path), []
    async with running(open_lidar(emulator.config.lidar, scans.append).run()):
        await eventually(lambda: emulator.step([]) or len(scans) > 1)
    emulator.close()
    up = [np.degrees(np.arcsin(scan.points[:, 2] / np.linalg.norm(scan.points, axis=1))) for scan in scans]
    assert up[0].min() == pytest.approx(-7, abs=0.1) and len(up[0]) != len(up[1])
    assert np.ptp(scans[1].times) > 0.05 and scans[1].accel[2] == pytest.approx(1, abs=0.02)
