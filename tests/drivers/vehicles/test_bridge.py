"""The socket driver against bridges that misbehave."""

import asyncio
import contextlib
import json

import pytest
from helpers import eventually

from sidestep.drivers.contract import TURNING
from sidestep.drivers.vehicles.bridge import Bridge
from sidestep.drivers.vehicles.settings import MotorSettings

STATE = {"sequence": 0, "speed": 0, "yaw_rate": 0, "emergency_stop": False}


@contextlib.asynccontextmanager
async def driver_hearing(line, folder):
    async def repeat(_, writer):
        while not writer.is_closing():
            writer.write(line.encode() + b"\n")
            await asyncio.sleep(0.02)

    path = str(folder / "s")
    driver = Bridge(MotorSettings(socket=path))
    async with await asyncio.start_unix_server(repeat, path):
        running = asyncio.create_task(driver.run())
        yield driver
        running.cancel()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("hello", "Invalid JSON"),
        (json.dumps(STATE | {"estop": True}), "estop"),
        (json.dumps(STATE | {"emergency_stop": "no"}), "emergency_stop"),
        (json.dumps(STATE | {"speed": float("nan")}), "speed"),
        ("x" * 5000, "over 4096 bytes"),
    ],
    ids=range(5),
)
async def test_a_bad_line_is_a_lost_link_that_names_its_cause(tmp_path, line, cause):
    async with driver_hearing(line, tmp_path) as driver:
        await eventually(lambda: driver.report().link != "connecting")
        assert cause in driver.report().link and not driver.report().ready


async def test_a_bridge_that_talks_but_does_not_listen_is_a_lost_link(tmp_path):
    async with driver_hearing(json.dumps(STATE), tmp_path) as driver:
        await eventually(lambda: driver.report().ready)
        driver.command(TURNING, True)
        assert "does not confirm" in await eventually(lambda: driver.report().link)


@pytest.mark.parametrize("problem", [{"emergency_stop": True}, {"refused": "not armed"}, {"overridden": True}])
async def test_a_problem_on_one_line_is_still_reported_after_the_next(tmp_path, problem):
    lines = asyncio.Queue()

    async def bridge(_, writer):
        writer.write(await lines.get())
        while not writer.is_closing():
            writer.write(json.dumps(STATE).encode() + b"\n")
            await asyncio.sleep(0.02)

    lines.put_nowait(b"".join(json.dumps(STATE | each).encode() + b"\n" for each in (problem, {"battery_v": 1.0})))
    driver = Bridge(MotorSettings(socket=str(tmp_path / "s")))
    async with await asyncio.start_unix_server(bridge, tmp_path / "s"):
        running = asyncio.create_task(driver.run())
        first = await eventually(lambda: (report := driver.report()).ready and report)
        assert getattr(first, next(iter(problem))) and await eventually(lambda: not driver.report().problems)
        running.cancel()
