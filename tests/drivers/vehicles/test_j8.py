import struct

import pytest
from fake_vehicles import FakeJ8
from helpers import eventually
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.robot import STILL
from sidestep.drivers.contract import TURNING, Session
from sidestep.drivers.vehicles import lcm_messages as lcm


@pytest.fixture
async def session():
    async with Session(FakeJ8(None)).connected() as session:
        yield session


async def test_it_takes_control_for_a_repeat_and_gives_it_back(session):
    j8 = session.bench
    await session.drive()
    assert j8.contactors and j8.controller == j8.STATION and j8.monitored
    session.wanted = None
    await eventually(lambda: not j8.contactors and not j8.controller)
    assert session.report().battery_v == 51.2


async def test_it_gives_way_to_the_remote_until_told_to_resume(session):
    j8 = session.bench
    await session.drive()
    j8.mode = 5
    assert "radio" in await eventually(lambda: session.report().overridden)
    session.engage, session.wanted, requests = False, STILL, j8.requests
    await eventually(lambda: not session.report().overridden)
    assert j8.requests == requests and j8.mode == 5 and j8.contactors
    session.engage = True
    await session.drive()


async def test_an_emergency_stop_in_one_message_is_reported_though_the_next_has_cleared_it(session):
    for stopped in True, False:
        session.bench.say(0, "dat_driveline_msg", struct.pack(">h28xff??8x", 2, 0, 0, stopped, True))
    await eventually(lambda: session.report().emergency_stop)


async def test_driveline_data_at_2_hz_is_a_link_but_is_not_always_fresh():
    async with Session(FakeJ8(None, driveline_s=0.5, battery_offset=2)).connected() as session:
        await session.drive()
        reports = []
        await eventually(lambda: reports.append(session.report()) or session.bench.drivelines > 2)
    assert not any(report.problems for report in reports) and reports[-1].battery_v == 51.2
    assert reports[-1].velocity == pytest.approx(TURNING)
    assert {report.fresh_velocity is None for report in reports if report.velocity} == {True, False}


@given(st.sampled_from(sorted(lcm.FINGERPRINTS)), st.binary(max_size=120))
def test_arbitrary_lcm_bytes_never_crash_the_parser(channel, fields):
    ours = lcm.datagram(channel, 0, lcm.VEHICLE_HEADER.pack(1, 7, 0, 0) + fields)
    assert isinstance(lcm.from_vehicle(ours, 7), lcm.Heartbeat | lcm.Driveline | lcm.BatteryLevel | lcm.Grant | None)
    assert lcm.from_vehicle(ours, 8) is None and lcm.from_vehicle(fields, 7) is None
    battery = ours.replace(channel.encode(), lcm.BATTERY_CHANNEL)
    assert 0 <= (lcm.battery_at_offset(battery, 7, 3) or [0])[0] <= 1000
    assert lcm.battery_at_offset(battery, 8, 3) is None


def battery_message(fingerprint, fields):
    return b"LC02\0\0\0\0dat_battery_msg\0" + struct.pack(">QBiid", fingerprint, 1, 7, 0, 0) + fields


@pytest.mark.parametrize(("voltage", "volts"), [(51, 51), (512, 51.2), (5123, 51.23), (25600, 25.6), (0, None)])
def test_the_battery_shows_its_voltage_and_never_its_current(voltage, volts):
    data = battery_message(0x20F3ED7B440E05B6, struct.pack(">hfbhb", voltage, 17.5, 80, 25, 0))
    assert lcm.from_vehicle(data, 7) == (volts and (volts,))
    assert lcm.battery_at_offset(data, 7, 2) is None


def test_the_offset_serves_a_battery_message_of_another_layout():
    data = battery_message(1, struct.pack(">hf", 1, 51.2))
    assert lcm.from_vehicle(data, 7) is None and lcm.battery_at_offset(data, 7, 2) == (51.2,)
