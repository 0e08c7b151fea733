import os
import time

from helpers import legs, scene, until

from sidestep.sim import emulator as emulation
from sidestep.sim.emulator import Emulator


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
