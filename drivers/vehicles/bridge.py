"""The `socket` driver: JSON lines to and from a bridge of the user's own. docs/vehicles.md is the protocol."""

import asyncio
import json
import math
import time
from collections import deque
from collections.abc import Callable

from pydantic import BaseModel, ConfigDict, ValidationError

from ...core.errors import InputError
from ...core.robot import STILL, Twist
from ...core.text import printable
from ..vehicle import VehicleReport
from .handover import Handover
from .held_problems import HeldProblems
from .settings import MotorSettings

SILENCE_S = 0.25
RECONNECT_S = 0.3
LONGEST_LINE = 4096
LONGEST_DETAIL = 200


class BridgeState(BaseModel):
    """A line from the bridge. A misspelt key is an error, or an emergency stop could go unheard."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)

    sequence: int
    """Of the last command that the bridge has acted on, or 0 before the first."""
    speed: float | None
    yaw_rate: float | None
    emergency_stop: bool
    overridden: bool = False
    refused: str | None = None
    fault: str | None = None
    battery_v: float | None = None


class Bridge:
    def __init__(self, settings: MotorSettings) -> None:
        if not settings.socket:
            raise InputError("set motor.socket in the configuration to the Unix socket that the bridge listens on")
        self.on_traffic: Callable[[bytes], None] | None = None
        self._path, self._timeout = settings.socket, settings.watchdog_ms / 1000
        self._problem = "connecting"
        self._writer: asyncio.StreamWriter | None = None
        self._state: BridgeState | None = None
        self._state_at = -math.inf
        self._handover, self._held = Handover(), HeldProblems()
        self._sequence = 0
        self._unheard: deque[tuple[int, float]] = deque()
        """The sequence number and time of each command that the bridge has yet to confirm."""

    async def run(self) -> None:
        while True:
            try:
                reader, self._writer = await asyncio.open_unix_connection(self._path, limit=LONGEST_LINE)
                self._problem = await self._listen(reader)
            except TimeoutError:
                self._problem = f"the bridge on {self._path} is silent"
            except OSError as error:
                self._problem = f"no bridge on {self._path}: {error.strerror or error}"
            except ValidationError as error:
                first = error.errors()[0]
                self._problem = _detail(
                    f"the bridge sent a bad line: {' '.join(map(str, first['loc']))} {first['msg']}"
                )
            except ValueError:
                self._problem = f"the bridge sent a line of over {LONGEST_LINE} bytes"
            finally:
                self._hang_up()
            await asyncio.sleep(RECONNECT_S)

    def command(self, twist: Twist | None, engage: bool) -> None:
        self._handover.note(twist, engage, time.monotonic())
        if twist is not None and self._handover.wanted and self._state:
            self._send(STILL if self._state.emergency_stop or self._state.overridden else twist)

    def report(self) -> VehicleReport:
        return self._held.added_to(self._latest_report(), time.monotonic())

    def _latest_report(self) -> VehicleReport:
        if (state := self._state) is None:
            return VehicleReport(link=self._problem, ready=False)
        return VehicleReport(
            refused=_detail(state.refused or "") or None,
            fault=_detail(state.fault or "") or None,
            emergency_stop="the emergency stop is engaged" if state.emergency_stop else None,
            overridden="the remote has taken control" if state.overridden else None,
            velocity=None if state.speed is None or state.yaw_rate is None else Twist(state.speed, state.yaw_rate),
            velocity_age=time.monotonic() - self._state_at,
            battery_v=state.battery_v,
        )

    async def _listen(self, reader: asyncio.StreamReader) -> str:
        """Returns why it stopped."""
        while True:
            async with asyncio.timeout(SILENCE_S):
                line = await reader.readline()
            if not line.endswith(b"\n"):
                return f"the bridge closed {self._path}"
            self._overhear(line)
            state, now = BridgeState.model_validate_json(line), time.monotonic()
            while self._unheard and self._unheard[0][0] <= state.sequence <= self._sequence:
                self._unheard.popleft()
            if self._unheard and now - self._unheard[0][1] > SILENCE_S:
                return f"the bridge on {self._path} does not confirm commands"
            self._state, self._state_at = state, now
            self._held.note(self._latest_report())

    def _send(self, twist: Twist) -> None:
        if self._writer and not self._writer.is_closing():
            now, self._sequence = time.monotonic(), self._sequence + 1
            fields = {"speed": float(twist.speed), "yaw_rate": float(twist.yaw_rate), "expires": now + self._timeout}
            line = json.dumps({"sequence": self._sequence} | fields).encode() + b"\n"
            self._unheard.append((self._sequence, now))
            self._writer.write(line)
            self._overhear(line)

    def _hang_up(self) -> None:
        if self._state and self._handover.wanted:  # it may still be listening
            self._send(STILL)
        if self._writer:
            self._writer.transport.abort()
        self._writer, self._state, self._sequence = None, None, 0
        self._unheard.clear()

    def _overhear(self, line: bytes) -> None:
        if self.on_traffic:
            self.on_traffic(line)


def _detail(text: str) -> str:
    return printable(text[:LONGEST_DETAIL])
