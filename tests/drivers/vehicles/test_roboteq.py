import asyncio
import contextlib
import os
import termios
import threading

import pytest
import serial
from fake_vehicles import FakeRoboteq
from helpers import eventually
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.robot import STILL, Robot, Twist
from sidestep.daemon import check
from sidestep.daemon.config import Config
from sidestep.drivers.contract import REVERSING, TURNING, Session, running
from sidestep.drivers.vehicles.handover import HOLD_S, Handover
from sidestep.drivers.vehicles.roboteq_line import Parser, Readings
from sidestep.drivers.vehicles.roboteq_setup import Setup, objections
from sidestep.drivers.vehicles.settings import MotorSettings
from sidestep.sim.devices.motor import MotorController

OPEN_LOOP, CLOSED_LOOP = [0, 0], [1, 1]


def connected(folder, saved=None, **wiring):
    return Session(FakeRoboteq(folder, saved, **wiring)).connected()


@pytest.fixture
async def session(tmp_path):
    async with connected(tmp_path) as session:
        session.motors = session.bench.motors
        yield session


async def test_it_speaks_the_documented_words(session):
    await session.drive(Twist(1.0, 0.0))
    heard = session.bench.heard
    assert b"^RWD 200\r" in heard and b"!S 1 810\r!S 2 810\r" in heard  # 60 * 24 / (2 pi 0.283)
    assert session.report().battery_v == 50.4


async def test_it_can_be_wired_the_other_way(tmp_path):
    async with connected(tmp_path, left_channel=2, right_sign=-1) as session:
        await session.drive(Twist(0.0, 1.0))
        assert b"!S 2 -769\r!S 1 -769\r" in session.bench.heard
        await session.until_wheels(Twist(0.0, 1.0))


async def test_it_sets_the_watchdog_again_when_plugged_back(session):
    session.bench.port.unplug()
    await eventually(lambda: session.report().link)
    session.motors.power_on()
    session.bench.port.plug()
    await session.drive()
    assert session.motors.settings["RWD"] == [200]


@pytest.mark.parametrize(("counter", "wheels"), [("hall", TURNING), ("none", None)])
async def test_the_wheels_are_counted_by_hall_sensors_or_not_at_all(tmp_path, counter, wheels):
    async with connected(tmp_path, counter=counter, encoder_counts=90) as session:
        await session.drive()
        await (session.until_wheels(wheels) if wheels else eventually(lambda: session.bench.heard.count(b"?FF") > 8))
        report = session.report()
        assert (report.velocity is None) == (wheels is None) and not report.problems and not report.warning


async def test_encoders_that_are_not_there_give_no_speed_and_the_remedy(tmp_path):
    bench = FakeRoboteq(tmp_path)
    bench.motors.counter, bench.motors.remote = "hall", TURNING
    async with Session(bench).connected() as session:
        assert 'set motor.counter = "hall"' in await eventually(lambda: session.report().warning)
        await eventually(lambda: session.report().velocity is None)


async def test_check_names_the_counter_that_counts(tmp_path):
    bench = FakeRoboteq(tmp_path)
    bench.motors.counter = "hall"
    bench.motors.roll(1.0, 0.0)
    async with running(bench.run()):
        _, warning = await check._vehicle(Config(motor=MotorSettings(port=os.fspath(tmp_path / "motors"))))
    bench.close()
    assert 'motor.counter = "hall"' in warning.detail


async def test_hall_sensors_with_an_encoders_counts_give_the_remedy(tmp_path):
    async with connected(tmp_path, counter="hall") as session:
        assert "not 4096" in await eventually(lambda: session.report().warning)


async def test_a_hung_port_is_closed_without_holding_up_the_loop(session, monkeypatch):
    """A pseudo-terminal drains at once, so the calls that would block are watched instead."""
    waited_on, close = [], serial.Serial.close
    monkeypatch.setattr(termios, "tcdrain", lambda _: waited_on.append(threading.current_thread()))
    monkeypatch.setattr(
        serial.Serial, "close", lambda port: [waited_on.append(threading.current_thread()), close(port)]
    )
    await session.drive()
    port = session.bench.port
    port.read = lambda: b""
    with contextlib.suppress(BlockingIOError):
        os.set_blocking(port._far_end, False)
        while True:
            os.write(port._far_end, b"\r" * 999)
    await eventually(lambda: session.report().link and waited_on)
    assert threading.current_thread() not in waited_on
    del port.read
    await session.drive()


async def test_a_flag_in_one_reply_is_reported_though_the_next_has_cleared_it(session):
    session.bench.port.write(b"FF=17\rFF=0\r")
    report = await eventually(lambda: (report := session.report()).problems and report)
    assert report.emergency_stop and report.fault == "overheat"


async def test_it_tolerates_echo_and_garbage(session):
    session.motors.settings["ECHOF"], session.bench.noise = [0], b"\xff\x00FF=\rC=1:\r" + b"x" * 300 + b"\r"
    await session.drive()
    await session.until_wheels(TURNING)
    assert not session.report().problems


async def test_it_names_the_controllers_faults_and_each_motors(session):
    for flags, motor_flags, named in (
        (1, [0, 0], "overheat"),
        (4 + 64, [1, 64], "undervoltage, MOSFET failure"),  # a current limit is no fault
        (512, [0, 0], "unknown flag 512"),
        (0, [2, 4], "stall on channel 1, loop error on channel 2"),
    ):
        session.motors.flags, session.motors.motor_flags = flags, motor_flags
        await session.until(lambda named=named: session.report().fault == named, named)


@pytest.mark.parametrize(
    ("saved", "remedy"),
    [
        ({"MXMD": [1]}, "set ^MXMD 0"),
        ({"DFC": [0, 40]}, "^DFC 2 0"),
        ({"CPRI": [1, 2, 4]}, "set ^CPRI 1 0"),
        ({"MDEC": [0, 10000]}, "1.23 m/s^2, where 2.00 is counted on: set ^MDEC 1 16197"),
    ],
)
async def test_unsafe_settings_are_refused_with_the_remedy(tmp_path, saved, remedy):
    async with connected(tmp_path, saved) as session:
        session.wanted = TURNING
        polls = session.bench.heard.count(b"?FF")
        await eventually(lambda: session.bench.heard.count(b"?FF") > polls + 2)
        assert remedy in session.report().setup and not session.report().ready
        assert session.bench.motion_commands == 0 and b"^MMOD" not in session.bench.heard


def test_either_remedy_for_a_soft_ramp_is_enough():
    soft = Setup((0,), (0, 0), (10000, 10000))
    assert "robot.max_accel to 0.61" in objections(soft, MotorSettings(), Robot())[0]
    assert not objections(soft, MotorSettings(), Robot(max_accel=0.61))
    assert not objections(soft._replace(decelerations=(16197, 0)), MotorSettings(), Robot())


async def test_settings_are_read_again_just_before_driving(session):
    session.motors.settings["MXMD"], session.wanted = [2], TURNING
    assert "mixed mode" in await eventually(lambda: session.report().setup)
    assert session.bench.motion_commands == 0


async def test_firmware_may_lack_what_is_optional_but_not_what_is_needed(tmp_path):
    old = FakeRoboteq(tmp_path)
    old.motors.unknown = {"?FM", "?FS", "?V", "~DFC", "~CPRI"}
    async with Session(old).connected() as session:
        await session.drive()
        await session.until_wheels(TURNING)
        assert not session.report().problems
    mute = FakeRoboteq(tmp_path)
    mute.motors.unknown = {"~MXMD"}
    async with Session(mute).connected() as session:
        assert "does not answer ~MXMD" in session.report().setup


async def test_closed_loop_is_set_for_a_repeat_and_put_back(session):
    await session.until_wheels(STILL)
    assert b"^MMOD" not in session.bench.heard
    await session.drive()
    assert session.motors.settings["MMOD"] == CLOSED_LOOP
    await session.drive(STILL)
    session.wanted = None
    await eventually(lambda: session.motors.settings["MMOD"] == OPEN_LOOP)


async def test_the_mode_is_put_back_after_a_broken_link(session):
    await session.drive()
    session.bench.silent = True
    await eventually(lambda: session.report().link)
    session.wanted, session.bench.silent = None, False
    await eventually(lambda: session.motors.settings["MMOD"] == OPEN_LOOP)


async def test_the_mode_is_put_back_on_exit(tmp_path):
    bench = FakeRoboteq(tmp_path)
    bench.close = lambda: None
    async with Session(bench).connected() as session:
        await session.drive()
    await eventually(lambda: bench.motors.receive(bench.port.read(), 0) and bench.motors.settings["MMOD"] == OPEN_LOOP)
    bench.port.unplug()


async def test_check_changes_no_mode_and_gives_the_remedy(tmp_path):
    bench = FakeRoboteq(tmp_path, {"MXMD": [1]})
    emulating = asyncio.create_task(bench.run())
    (finding,) = await check._vehicle(Config(motor=MotorSettings(port=os.fspath(tmp_path / "motors"))))
    emulating.cancel()
    bench.close()
    assert "^MXMD 0" in finding.detail and finding.remedy and b"^MMOD" not in bench.heard


async def test_a_remote_left_on_gets_its_mode_back_in_a_pause_and_is_no_override(session):
    session.motors.remote = STILL
    await session.drive()
    session.wanted, session.engage = STILL, False
    await eventually(lambda: session.motors.settings["MMOD"] == OPEN_LOOP)
    assert not session.report().problems
    session.engage = True
    await session.drive()


async def test_a_remote_that_outranks_us_is_an_override_at_once(tmp_path):
    async with connected(tmp_path, {"CPRI": [1, 0, 4]}) as session:
        await session.drive()
        session.bench.use_remote(REVERSING)
        assert "outranks" in await eventually(lambda: session.report().overridden)


def test_letting_go_waits_for_the_braking_and_then_for_the_hold():
    handover = Handover()
    for twist, engage, now, wanted in (
        (STILL, False, 0, False),
        (TURNING, True, 1, True),
        (TURNING, False, 9, True),
        (STILL, False, 9 + HOLD_S / 2, True),
        (STILL, False, 9 + HOLD_S, False),
        (TURNING, False, 11, False),
        (STILL, True, 12, True),
        (None, True, 12, False),
    ):
        handover.note(twist, engage, now)
        assert handover.wanted is wanted, now


def test_the_emulated_controller_mixes_ramps_and_falls_back_as_the_manual_says():
    def demand_after(seconds, **saved):
        motors = MotorController(MotorSettings(), MMOD=CLOSED_LOOP, **saved)
        motors.demand(0.0)
        motors.receive(b"!S 1 810\r!S 2 810\r", 0.0)
        return motors.demand(seconds)

    assert demand_after(0.5, MXMD=[1]) == pytest.approx((1.0, -2 / 1.9), abs=0.01)
    assert demand_after(0.5, MAC=[10000, 10000]) == pytest.approx((1.23 / 2, 0), abs=0.01)
    assert demand_after(2.0) == STILL and demand_after(2.0, DFC=[270, 270]) == pytest.approx((1, 0), abs=0.01)


def test_encoder_counts_wrap():
    readings = Readings(MotorSettings())
    readings.note("C", (2147483000, 0), 0.0)
    readings.note("C", (-2147479296, 5000), 0.1)
    assert readings.velocity == pytest.approx((0.904, 0), abs=1e-3)


@given(st.lists(st.binary(max_size=300) | st.from_regex(rb"(FF|FM|FS|V|C)=[-0-9:]{0,30}\r", fullmatch=True)))
def test_arbitrary_serial_bytes_never_crash_or_jam_the_parser(chunks):
    parser, readings = Parser(), Readings(MotorSettings())
    for now, chunk in enumerate(chunks):
        for reply in parser.feed(chunk):
            readings.note(*reply, now)
        assert readings.velocity is None or abs(readings.velocity.speed) < 15
    assert parser.feed(b"\rFF=16\r")[-1] == ("FF", (16,))
