"""The contract that every vehicle driver meets, then what is particular to each."""

import asyncio
import contextlib

import pytest
from fake_vehicles import FakeJ8, FakeRoboteq
from helpers import eventually
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.core.robot import STILL, Twist
from sidestep.drivers.vehicles import lcm_messages as lcm
from sidestep.drivers.vehicles.registry import open_vehicle
from sidestep.drivers.vehicles.roboteq import Replies
from sidestep.drivers.vehicles.settings import J8Settings, MotorSettings

TURNING = Twist(0.8, 0.3)


@contextlib.asynccontextmanager
async def connected(fake):
    fake.wanted, fake.engage = None, True

    async def daemon():
        while True:
            fake.driver.command(fake.wanted, fake.engage)
            await asyncio.sleep(0.02)

    tasks = [asyncio.create_task(work) for work in (fake.run(), fake.driver.run(), daemon())]
    try:
        await eventually(lambda: fake.driver.report().link is None)
        yield fake
        assert not any(task.done() for task in tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        fake.close()


@pytest.fixture(params=[FakeRoboteq, FakeJ8])
async def vehicle(request, tmp_path):
    async with connected(request.param(tmp_path)) as fake:
        yield fake


@pytest.fixture
async def roboteq(tmp_path):
    async with connected(FakeRoboteq(tmp_path)) as fake:
        yield fake


@pytest.fixture
async def j8(tmp_path):
    async with connected(FakeJ8(tmp_path)) as fake:
        yield fake


async def drive(fake, twist=TURNING):
    fake.wanted = twist
    await eventually(lambda: fake.demand == pytest.approx(twist, abs=0.002))


async def test_it_sends_no_motion_until_told(vehicle):
    await eventually(lambda: vehicle.driver.report().velocity)
    assert vehicle.motion_commands == 0 and not vehicle.driver.report().problems


async def test_it_drives_and_reports_the_wheels(vehicle):
    await drive(vehicle)
    await eventually(lambda: vehicle.driver.report().velocity == pytest.approx(TURNING, abs=0.03))
    assert vehicle.driver.report().ready
    await drive(vehicle, Twist(-0.4, -0.2))
    await drive(vehicle, STILL)


async def test_the_vehicle_stops_when_commands_do(vehicle):
    await drive(vehicle)
    vehicle.wanted = None
    await eventually(lambda: vehicle.demand == STILL)


async def test_it_reports_the_emergency_stop(vehicle):
    vehicle.press_emergency_stop(True)
    await eventually(lambda: vehicle.driver.report().emergency_stop)
    vehicle.press_emergency_stop(False)
    await eventually(lambda: not vehicle.driver.report().problems)


async def test_it_reports_a_refusal(vehicle):
    vehicle.refuse()
    vehicle.wanted = TURNING
    await eventually(lambda: vehicle.driver.report().refused)
    assert vehicle.demand == STILL


async def test_silence_stops_the_vehicle_and_the_link_recovers(vehicle):
    await drive(vehicle)
    vehicle.silent = True
    await eventually(lambda: vehicle.driver.report().link and vehicle.demand == STILL)
    vehicle.silent = False
    await drive(vehicle)


async def test_roboteq_speaks_the_documented_words(roboteq):
    await drive(roboteq, Twist(1.0, 0.0))
    assert b"^RWD 200\r" in roboteq.heard and b"!S 1 810\r!S 2 810\r" in roboteq.heard  # 60 * 24 / (2 pi 0.283)
    assert roboteq.driver.report().battery_v == 50.4


async def test_roboteq_can_be_wired_the_other_way(tmp_path):
    async with connected(FakeRoboteq(tmp_path, left_channel=2, right_sign=-1)) as fake:
        await drive(fake, Twist(0.0, 1.0))
        assert b"!S 2 -769\r!S 1 -769\r" in fake.heard
        await eventually(lambda: fake.driver.report().velocity == pytest.approx((0, 1), abs=0.03))


async def test_roboteq_sets_the_watchdog_again_when_plugged_back(roboteq):
    roboteq.port.unplug()
    await eventually(lambda: roboteq.driver.report().link)
    roboteq.motors.power_on()
    roboteq.port.plug()
    await drive(roboteq)
    assert roboteq.motors.watchdog == 0.2


async def test_roboteq_tolerates_echo_and_garbage(roboteq):
    roboteq.motors._echo, roboteq.noise = True, b"\xff\x00FF=\rC=1:\r" + b"x" * 300 + b"\r"
    await drive(roboteq)
    await eventually(lambda: roboteq.driver.report().velocity == pytest.approx(TURNING, abs=0.03))
    assert not roboteq.driver.report().problems


@pytest.mark.parametrize(
    ("flags", "named"), [(1, "overheat"), (4 + 64, "undervoltage, MOSFET failure"), (512, "unknown flag 512")]
)
async def test_roboteq_names_its_fault_flags(roboteq, flags, named):
    roboteq.motors.flags = flags
    assert await eventually(lambda: roboteq.driver.report().fault) == named


def test_encoder_counts_wrap():
    replies = Replies(MotorSettings())
    replies.feed(b"C=2147483000:0\r", 0.0)
    replies.feed(b"C=-2147479296:5000\r", 0.1)
    assert replies.velocity == pytest.approx((0.904, 0), abs=1e-3)


@given(st.lists(st.binary(max_size=300) | st.from_regex(rb"(FF|V|C)=[-0-9:]{0,30}\r", fullmatch=True)))
def test_arbitrary_serial_bytes_never_crash_or_jam_the_parser(chunks):
    replies = Replies(MotorSettings())
    for now, chunk in enumerate(chunks):
        replies.feed(chunk, now)
        assert replies.velocity is None or abs(replies.velocity.speed) < 15
    replies.feed(b"\rFF=16\r", 99.0)
    assert (replies.flags, replies.flags_at) == (16, 99.0)


async def test_j8_takes_control_for_a_repeat_and_gives_it_back(j8):
    await drive(j8)
    assert j8.contactors and j8.controller == j8.STATION
    j8.wanted = None
    await eventually(lambda: not j8.contactors and not j8.controller)


async def test_j8_gives_way_to_the_remote_until_told_to_resume(j8):
    await drive(j8)
    j8.mode = 5
    assert "radio" in await eventually(lambda: j8.driver.report().overridden)
    j8.engage, j8.wanted, requests = False, STILL, j8.requests
    await eventually(lambda: not j8.driver.report().overridden)
    assert j8.requests == requests and j8.mode == 5 and j8.contactors
    j8.engage = True
    await drive(j8)


@given(st.sampled_from(sorted(lcm.FINGERPRINTS)), st.binary(max_size=120))
def test_arbitrary_lcm_bytes_never_crash_the_parser(channel, fields):
    ours = lcm.datagram(channel, 0, lcm.VEHICLE_HEADER.pack(1, 7, 0, 0) + fields)
    assert isinstance(lcm.from_vehicle(ours, 7), lcm.Heartbeat | lcm.Driveline | lcm.Grant | None)
    assert lcm.from_vehicle(ours, 8) is None and lcm.from_vehicle(fields, 7) is None


@pytest.mark.parametrize(("driver", "key"), [("roboteq", "motor.port"), ("j8-lcm", "j8.command_address")])
def test_no_driver_has_a_default_address(driver, key):
    with pytest.raises(InputError, match=key):
        open_vehicle(MotorSettings(driver=driver), J8Settings())
