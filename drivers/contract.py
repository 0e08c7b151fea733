"""The tests that every vehicle driver must pass, for use from any package. docs/vehicles.md shows how.

They need pytest to collect them, and no plugin.
"""

import asyncio
import contextlib
import functools
import math
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine
from pathlib import Path
from typing import Any, Protocol

from ..core.robot import CONTROL_PERIOD, STILL, Twist
from .vehicle import Vehicle

__all__ = ["Bench", "VehicleContract"]

TURNING, REVERSING = Twist(0.8, 0.3), Twist(-0.4, -0.2)
PATIENCE_S = 20.0
COMMAND_TOLERANCE, WHEEL_TOLERANCE = 0.005, 0.04


class Bench(Protocol):
    """A driver joined to an emulator of its vehicle. Never a real one: the tests drive it."""

    driver: Vehicle
    silent: bool
    """Set by the tests: while true, the vehicle sends nothing."""

    @property
    def demand(self) -> Twist:
        """What the motors are being asked for, by anyone. The emulated wheels follow it."""

    @property
    def motion_commands(self) -> int:
        """How many have arrived from the driver, zeros included."""

    async def run(self) -> None:
        """The emulator, until cancelled."""

    def press_emergency_stop(self, pressed: bool) -> None: ...

    def refuse(self) -> None:
        """From now on the vehicle refuses to be driven."""

    def use_remote(self, twist: Twist | None) -> None:
        """A person drives with the remote, or with None switches it off."""

    def close(self) -> None: ...


class Session:
    """Plays the daemon to a bench's driver."""

    def __init__(self, bench: Bench) -> None:
        self.bench, self.report = bench, bench.driver.report
        self.wanted: Twist | None = None
        self.engage, self.frozen = True, False
        self._tasks: list[asyncio.Task[None]] = []

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator["Session"]:
        with contextlib.closing(self.bench):
            async with running(self.bench.run(), self.bench.driver.run(), self._tick()) as self._tasks:
                await self.until(lambda: self.report().link is None, "the link comes up")
                yield self

    async def until(self, condition: Callable[[], object], expected: str) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while not condition():
            for task in self._tasks:
                if task.done():
                    raise AssertionError(f"{task.get_coro()} ended") from task.exception()
            if time.monotonic() > deadline:
                raise AssertionError(f"expected that {expected}, but got {self.bench.demand} and {self.report()}")
            await asyncio.sleep(0.005)

    async def drive(self, twist: Twist = TURNING) -> None:
        self.wanted = twist
        await self.until_demand(twist, f"the motors are asked for {twist}")

    async def until_demand(self, twist: Twist, expected: str) -> None:
        await self.until(lambda: math.dist(self.bench.demand, twist) < COMMAND_TOLERANCE, expected)

    async def until_wheels(self, twist: Twist) -> None:
        def shown() -> bool:
            velocity = self.report().velocity
            return velocity is not None and math.dist(velocity, twist) < WHEEL_TOLERANCE

        await self.until(shown, f"the wheels report {twist}")

    async def _tick(self) -> None:
        while True:
            if not self.frozen:
                self.bench.driver.command(self.wanted, self.engage)
            await asyncio.sleep(CONTROL_PERIOD)


@contextlib.asynccontextmanager
async def running(*work: Coroutine[Any, Any, None]) -> AsyncIterator[list[asyncio.Task[None]]]:
    tasks = [asyncio.create_task(each) for each in work]
    try:
        yield tasks
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def contract_test(test: Callable[[Any, Any], Awaitable[None]]) -> Callable[..., None]:
    """Makes a plain test of one that takes a connected session."""

    def run(self: Any, tmp_path: Path) -> None:
        async def connected() -> None:
            async with self._session(tmp_path).connected() as session:
                await test(self, session)

        asyncio.run(connected())

    functools.update_wrapper(run, test)
    delattr(run, "__wrapped__")  # or pytest would look for a fixture named `session`
    return run


class VehicleContract:
    """Subclass it under a name that starts with `Test`, and define `bench`."""

    def bench(self, folder: Path) -> Bench:
        """A new one for each test, made inside the event loop. `folder` is empty and temporary."""
        raise NotImplementedError

    def _session(self, folder: Path) -> Session:
        return Session(self.bench(folder))

    @contract_test
    async def test_it_takes_control_only_when_engaged(self, session: Session) -> None:
        await session.until_wheels(STILL)
        session.wanted, session.engage = STILL, False
        await asyncio.sleep(5 * CONTROL_PERIOD)
        assert session.bench.motion_commands == 0, "it commanded the vehicle without being engaged"
        assert not session.report().problems, session.report()

    @contract_test
    async def test_it_drives_and_reports_the_wheels(self, session: Session) -> None:
        await session.drive(TURNING)
        await session.until_wheels(TURNING)
        assert session.report().ready, "it drives, but does not say that it is ready"
        session.engage = False  # as while braking for a pause
        await session.drive(REVERSING)
        await session.drive(STILL)

    @contract_test
    async def test_the_vehicle_stops_when_commands_do(self, session: Session) -> None:
        await session.drive()
        session.frozen = True
        await session.until_demand(STILL, "the vehicle stops when `command` is no longer called")
        session.frozen = False
        await session.drive()
        session.wanted = None
        await session.until_demand(STILL, "the vehicle stops on a command of None")

    @contract_test
    async def test_it_reports_the_emergency_stop(self, session: Session) -> None:
        session.bench.press_emergency_stop(True)
        await session.until(lambda: session.report().emergency_stop, "the emergency stop is reported")
        session.bench.press_emergency_stop(False)
        await session.until(lambda: not session.report().problems, "its release is reported")

    @contract_test
    async def test_it_reports_a_refusal(self, session: Session) -> None:
        session.bench.refuse()
        session.wanted = TURNING
        await session.until(lambda: session.report().refused, "the refusal is reported")
        assert session.bench.demand == STILL, "the vehicle moves although it refused"

    @contract_test
    async def test_silence_stops_the_vehicle_and_the_link_recovers(self, session: Session) -> None:
        await session.drive()
        session.bench.silent = True
        await session.until(lambda: session.report().link, "the silence is reported")
        await session.until_demand(STILL, "a silent vehicle is stopped")
        session.bench.silent = False
        await session.drive()

    @contract_test
    async def test_a_person_can_take_over_during_a_pause(self, session: Session) -> None:
        await session.drive()
        session.wanted, session.engage = STILL, False
        session.bench.use_remote(REVERSING)
        await session.until_demand(REVERSING, "the remote drives the vehicle")
        await session.until(lambda: session.report().overridden, "the takeover is reported")
