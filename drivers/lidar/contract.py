"""The tests that every LiDAR driver must pass, for use from any package. docs/lidars.md shows how.

They need pytest to collect them, and no plugin.
"""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Callable
from pathlib import Path
from typing import Protocol

import numpy as np

from ...core.arrays import Floats
from ...core.messages import PointScan, Scan
from ..contract import PATIENCE_S, contract_test, running
from .driver import LidarDriver, OnScan

__all__ = ["GRAVITY_FELT", "TURN_RATE", "LidarBench", "LidarContract", "room_ranges"]

ROOM = np.array([[-3.0, -5.0, -1.0], [7.0, 4.0, 2.5]])
"""Its least and greatest corner from the sensor. No two walls are equally far, so that a swapped axis shows."""
TURN_RATE, GRAVITY_FELT = (0.1, -0.2, 0.3), (1.0, 2.0, 9.5)
"""What the emulated IMU measures, if there is one: rad/s and m/s^2 on the axes of the points."""
WALL_TOLERANCE_M = 0.06
OLDEST_S = 1.0


def room_ranges(directions: Floats) -> Floats:
    """Metres to the walls of the room that the emulated sensor must measure, along unit vectors in its last axis."""
    with np.errstate(divide="ignore"):
        return np.asarray(np.abs(np.where(directions > 0, ROOM[1], ROOM[0]) / directions).min(axis=-1))


class LidarBench(Protocol):
    """A driver joined to an emulator of its sensor, which scans the room of `room_ranges` at about 10 Hz."""

    driver: LidarDriver
    has_imu: bool
    silent: bool
    """Set by the tests: while true, the sensor sends nothing."""
    clock_offset: float
    """Set by the tests: seconds to add to whatever times the sensor sends."""

    async def run(self) -> None:
        """The emulator, until cancelled."""

    def send_garbage(self) -> None:
        """Send the driver something that is not of its protocol."""

    def close(self) -> None: ...


class LidarSession:
    """Plays the daemon to a bench's driver."""

    def __init__(self, make_bench: Callable[[OnScan], LidarBench]) -> None:
        self.scans: list[tuple[float, Scan | PointScan]] = []
        """Each with the time at which it was delivered."""
        self.bench = make_bench(lambda scan: self.scans.append((time.monotonic(), scan)))
        self._tasks: list[asyncio.Task[None]] = []

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator["LidarSession"]:
        with contextlib.closing(self.bench), contextlib.closing(self.bench.driver):
            async with running(self.bench.run(), self.bench.driver.run()) as self._tasks:
                await self.more_scans(2)
                yield self

    async def more_scans(self, count: int) -> Scan | PointScan:
        """Returns the last of them."""
        wanted, deadline = len(self.scans) + count, time.monotonic() + PATIENCE_S
        while len(self.scans) < wanted:
            for task in self._tasks:
                if task.done():
                    raise AssertionError(f"{task.get_coro()} ended") from task.exception()
            assert time.monotonic() < deadline, f"expected scans, but got {self.bench.driver.report()}"
            await asyncio.sleep(0.005)
        return self.scans[-1][1]

    def check_stamps(self) -> None:
        assert (np.diff([scan.stamp for _, scan in self.scans]) > 0).all(), "the stamps do not advance"
        for delivered, scan in self.scans:
            assert delivered - OLDEST_S < scan.stamp <= scan.received <= delivered, "the times are not time.monotonic's"
            assert np.abs(scan.times).max() < OLDEST_S / 2, "the points' times are not seconds from the stamp"


def _check_room(scan: Scan | PointScan) -> None:
    if isinstance(scan, Scan):
        points = (scan.beams.origins + scan.ranges[..., None] / 1000 * scan.beams.directions)[scan.ranges > 0]
    else:
        assert len(scan.times) == len(scan.points), "there is not one time for each point"
        points = scan.points[np.abs(scan.points).sum(axis=1) > 0]
    outside = np.maximum(ROOM[0] - points, points - ROOM[1]).max(axis=1)
    assert len(points) and np.abs(outside).max() < WALL_TOLERANCE_M, "the points are not on the walls: check the axes"


class LidarContract:
    """Subclass it under a name that starts with `Test`, and define `bench`."""

    def bench(self, folder: Path, on_scan: OnScan) -> LidarBench:
        """A new one for each test, made inside the event loop. `folder` is empty and temporary."""
        raise NotImplementedError

    def _session(self, folder: Path) -> LidarSession:
        return LidarSession(lambda on_scan: self.bench(folder, on_scan))

    @contract_test
    async def test_scans_are_in_metres_and_on_the_hosts_clock(self, session: LidarSession) -> None:
        _check_room(await session.more_scans(1))
        session.check_stamps()
        report = session.bench.driver.report()
        assert not (report.mismatch or report.alert), report

    @contract_test
    async def test_the_imu_is_in_si_units_on_the_points_axes(self, session: LidarSession) -> None:
        scan = await session.more_scans(2)
        if not session.bench.has_imu:
            assert scan.gyro is None and scan.accel is None, "it gives readings of an IMU that it does not have"
            return
        assert scan.gyro is not None and np.allclose(scan.gyro, TURN_RATE, atol=0.01), f"the gyro reads {scan.gyro}"
        assert scan.accel is not None and np.allclose(scan.accel, GRAVITY_FELT, atol=0.1), f"it feels {scan.accel}"

    @contract_test
    async def test_a_silent_sensor_gives_no_scans_and_the_link_recovers(self, session: LidarSession) -> None:
        session.bench.silent = True
        silenced = time.monotonic()
        await asyncio.sleep(0.6)
        assert session.scans[-1][1].stamp < silenced + 0.2, "it gives scans that the sensor did not measure"
        assert session.bench.driver.report().silence
        session.bench.silent = False
        _check_room(await session.more_scans(2))
        session.check_stamps()

    @contract_test
    async def test_steps_of_the_sensors_clock_do_not_reach_the_stamps(self, session: LidarSession) -> None:
        for step in 1e6, -37.0:
            session.bench.clock_offset += step
            await session.more_scans(3)
        session.check_stamps()

    @contract_test
    async def test_garbage_is_reported_and_outlived(self, session: LidarSession) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not session.bench.driver.report().mismatch:
            assert time.monotonic() < deadline, "garbage is not reported as a mismatch"
            session.bench.send_garbage()
            await asyncio.sleep(0.05)
        _check_room(await session.more_scans(2))
