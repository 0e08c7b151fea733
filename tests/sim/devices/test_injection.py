import pytest
from helpers import legs, scene

from sidestep.core.robot import Twist
from sidestep.sim.devices.emulator import Emulator


@pytest.fixture
def emulator(tmp_path):
    emulator = Emulator(scene(legs((5, 0))), tmp_path, beams=32)
    emulator.motors.receive(b"^ECHOF 1\r", 0.0)
    yield emulator
    emulator.close()


@pytest.mark.parametrize(
    ("fault", "query", "answer"),
    [("motor-stall", b"?FM\r", b"FM=2:0\r"), ("mixed-mode", b"~MXMD\r", b"MXMD=1\r"), ("remote", b"?FS\r", b"FS=2\r")],
)
def test_the_controller_shows_an_injected_fault_until_it_is_cleared(emulator, fault, query, answer):
    emulator.obey(f"fault {fault}")
    assert emulator.motors.receive(query, 0.0) == answer
    emulator.obey("clear")
    assert emulator.motors.receive(query, 0.0) != answer


def test_the_encoders_count_a_slip(emulator):
    emulator.obey("fault wheel-slip")
    emulator.plant.send(Twist(1.0, 0.0))
    emulator._move(emulator.plant.time + 2.3)  # two metres, after the delay and the lag
    counts, motor = int(emulator.motors.receive(b"?C 1\r", 0.0)[2:]), emulator.config.motor
    assert counts / motor.encoder_counts * motor.metres_per_motor_turn == pytest.approx(2.0, abs=0.01)
    assert emulator.plant.pose.x < 0.15
