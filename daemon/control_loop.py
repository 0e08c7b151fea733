"""The 30 Hz task. It runs from start to exit, whatever else happens, and is the only caller of the vehicle."""

import asyncio
import contextlib
import math
import time
from collections.abc import Callable

from ..autonomy.robot import Autonomy
from ..core.messages import Fix
from ..core.robot import CONTROL_PERIOD
from .devices import Devices
from .host.timing import LoopHealth

TIMER_SLACK_S = 0.001
"""How much too early a sleep is set to end, as the loop's timers round up to a millisecond."""
LEAD_S = 0.010
"""How long before the deadline the MPC starts, so that its time does not make the command late."""
OVERRUN_S = 0.06
"""How long after the deadline the MPC is waited for."""


class ControlLoop:
    def __init__(self, autonomy: Autonomy, devices: Devices) -> None:
        self.health = LoopHealth()
        self.ticked_at = -math.inf
        self._autonomy, self._devices = autonomy, devices
        self._fix: Fix | None = None

    async def run(self, after_tick: Callable[[], None]) -> None:
        deadline = time.monotonic() + CONTROL_PERIOD
        while True:
            await asyncio.sleep(deadline - LEAD_S - time.monotonic())
            if solving := self._autonomy.prepare(time.monotonic(), deadline):
                with contextlib.suppress(Exception):  # the tick finds out what became of it
                    await asyncio.wait_for(asyncio.shield(asyncio.wrap_future(solving)), LEAD_S + OVERRUN_S)
            await asyncio.sleep(deadline - TIMER_SLACK_S - time.monotonic())
            self._tick(now := time.monotonic())
            self.health.tick(deadline, self.ticked_at)
            after_tick()
            # Missed ticks are skipped. Making them up in a burst would break the acceleration limits.
            deadline += CONTROL_PERIOD * max(1, math.ceil((now - deadline) / CONTROL_PERIOD + 0.4))

    async def bring_to_rest(self) -> None:
        """For the way out, once the mission has been ended: brake through the gate until it falls silent."""
        while True:
            if not self._tick(time.monotonic()):
                return
            await asyncio.sleep(CONTROL_PERIOD)

    def _tick(self, now: float) -> bool:
        """Returns whether a command was sent."""
        command, engage, fix = self._autonomy.tick(now, self._devices.report(now))
        self._devices.vehicle.command(command, engage)
        self.ticked_at = time.monotonic()
        if fix and self._fix and fix is not self._fix:  # a drive's first scan waited for the search
            self.health.scan_to_command.add(self.ticked_at - fix.received)
        self._fix = fix
        return command is not None
