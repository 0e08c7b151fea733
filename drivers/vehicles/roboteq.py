"""A two-channel motor controller that speaks Roboteq's ASCII protocol, standing in for the J8's own.

It is watched all the time, but commanded, and in closed loop, only while a repeat needs it.
"""

import asyncio
import math
import termios
import time
from collections.abc import Callable

import serial_asyncio

from ...core.errors import InputError
from ...core.robot import STILL, Robot, Twist
from ..vehicle import VehicleReport
from .handover import HOLD_S, Handover
from .held_problems import HeldProblems
from .roboteq_line import POLL_S, SILENCE_S, Line, LinkLost, Port, Readings, Values
from .roboteq_setup import ANALOGUE, CLOSED_LOOP_SPEED, RC, SERIAL, Setup, objections, read_setting, read_setup
from .settings import MotorSettings

RECONNECT_S = 0.3
REREAD_S = 2.0
SHOWN_S = 1.0
MOVING = 0.1
"""m/s at a wheel: more than a vehicle creeps while it is held on a slope."""
OPTIONAL_POLLS = ("?FM", "?FS", "?C", "?CB", "?V 2")
EMERGENCY_STOP = 16
FLAGS = {1: "overheat", 2: "overvoltage", 4: "undervoltage", 8: "short circuit", 32: "sensor or setup fault"}
FLAGS |= {64: "MOSFET failure", 128: "started with its default configuration"}
MOTOR_FLAGS = {2: "stall", 4: "loop error", 8: "safety stop", 16: "forward limit switch", 32: "reverse limit switch"}
"""Those of `?FM` that stop a motor. The current limit and the current trigger do not."""
REMOTES = {RC: "the RC remote", ANALOGUE: "the analogue input"}


class Roboteq:
    def __init__(self, settings: MotorSettings, robot: Robot | None = None) -> None:
        if not settings.port:
            raise InputError("set motor.port in the configuration to the motor controller's serial device")
        self.on_traffic: Callable[[bytes], None] | None = None
        self._settings, self._robot = settings, robot or Robot()
        self._line = Line(settings, self._overhear, self._hold_problems)
        self._problem: str | None = "connecting"
        self._setup, self._unsafe, self._read_at = Setup(), "", -math.inf
        self._handover, self._held = Handover(), HeldProblems()
        self._in_control = False
        self._taken_at = self._commanded_at = -math.inf
        self._override, self._override_at = "", -math.inf
        self._own_modes: Values = ()
        """The controller's modes before we changed them, until they are put back. It outlasts a broken link."""

    async def run(self) -> None:
        while True:
            line = Line(self._settings, self._overhear, self._hold_problems)
            try:
                port = await asyncio.to_thread(self._open)
                line.transport, self._line = await serial_asyncio.connection_for_serial(
                    asyncio.get_running_loop(), lambda line=line: line, port
                )
            except (OSError, ValueError, termios.error) as error:
                self._problem = f"cannot open {self._settings.port}: {error}"
            else:
                await self._stay_connected(line)
            await asyncio.sleep(RECONNECT_S)

    def command(self, twist: Twist | None, engage: bool) -> None:
        now = time.monotonic()
        self._handover.note(twist, engage, now)
        self._in_control &= self._handover.wanted
        if twist is not None and self._in_control:
            self._commanded_at = now  # zero while overridden, so that nothing lurches when the remote is switched off
            self._line.write(*self._speed_commands(STILL if now - self._override_at < SHOWN_S else twist))

    def report(self) -> VehicleReport:
        return self._held.added_to(self._latest_report(), time.monotonic())

    def _hold_problems(self) -> None:
        self._held.note(self._latest_report())

    def _latest_report(self) -> VehicleReport:
        line, now = self._line, time.monotonic()
        if self._problem or line.lost:
            return VehicleReport(link=self._problem or str(line.loss()), ready=False)
        readings = line.readings
        return VehicleReport(
            setup=self._unsafe or None,
            refused="the controller refused a command" if now - line.refused_at < SHOWN_S else None,
            fault=", ".join(_faults(readings)) or None,
            emergency_stop="the emergency stop is engaged" if readings.flags & EMERGENCY_STOP else None,
            overridden=self._override if now - self._override_at < SHOWN_S else None,
            velocity=readings.velocity,
            velocity_age=now - readings.velocity_at,
            battery_v=readings.battery_v,
            ready=self._in_control,
            warning=readings.wrong_counter or readings.wrong_counts,
        )

    def _speed_commands(self, twist: Twist) -> list[str]:
        settings = self._settings
        rpm, half = 60 / settings.metres_per_motor_turn, twist.yaw_rate * settings.track / 2
        left = round((twist.speed - half) * rpm) * settings.left_sign
        right = round((twist.speed + half) * rpm) * settings.right_sign
        return [f"!S {settings.left_channel} {left}", f"!S {3 - settings.left_channel} {right}"]

    def _overhear(self, data: bytes) -> None:
        if self.on_traffic:
            self.on_traffic(data)

    def _open(self) -> Port:
        """As a plain device: pyserial would take a port with `://` in it for a network address."""
        return Port(self._settings.port, self._settings.baud, timeout=0, write_timeout=0, exclusive=True)

    async def _stay_connected(self, line: Line) -> None:
        leaving = True
        try:
            await self._converse(line)
        except LinkLost as loss:
            self._problem, leaving = str(loss), False  # the vehicle may still be braking, which takes closed loop
        finally:
            stop = self._speed_commands(STILL) if self._in_control else []  # it may still be listening
            self._in_control = False
            line.close(*stop, *_mode_commands(self._own_modes if leaving else ()))

    async def _converse(self, line: Line) -> None:
        """No motion is possible until the controller has accepted its watchdog, anew after every break."""
        line.write("")  # ends any half line that the controller holds
        await asyncio.sleep(POLL_S)
        for setting in "^ECHOF 1", f"^RWD {self._settings.watchdog_ms}":
            if await line.ask(setting) is None:
                raise LinkLost(f"the controller refused {setting}")
        await self._read_setup(line)
        polls = ["?FF", *[query for query in OPTIONAL_POLLS if await line.ask(query)]]
        line.refused_at = -math.inf
        if not await line.ask("?FF"):
            raise LinkLost("the controller refused ?FF")
        self._problem = None
        while True:
            line.write(*polls)
            await asyncio.sleep(POLL_S)
            if line.lost or time.monotonic() - line.readings.flags_at > SILENCE_S:
                raise line.loss()
            self._watch_remote(time.monotonic())
            if not self._in_control:
                await self._stand_by(line, time.monotonic())

    async def _read_setup(self, line: Line) -> None:
        self._setup, self._read_at = await read_setup(line), time.monotonic()
        self._unsafe = "; ".join(objections(self._setup, self._settings, self._robot))

    async def _stand_by(self, line: Line, now: float) -> None:
        if self._handover.engaged and not self.report().problems:
            await self._take_control(line)
        elif self._own_modes and self._is_done_with_closed_loop(now):
            if await _set_modes(line, self._own_modes):
                self._own_modes = ()
        elif now - self._read_at > REREAD_S:
            await self._read_setup(line)

    async def _take_control(self, line: Line) -> None:
        await self._read_setup(line)
        if self._unsafe:
            return
        if self._setup.modes != (closed := (CLOSED_LOOP_SPEED, CLOSED_LOOP_SPEED)):
            self._own_modes = self._own_modes or self._setup.modes
            if not await _set_modes(line, closed):
                return
        self._in_control, self._taken_at = self._handover.engaged, time.monotonic()

    def _is_done_with_closed_loop(self, now: float) -> bool:
        """It holds a paused vehicle on a slope. But it changes how the remote drives, and miswired it runs away."""
        if self._live_remote() is not None:
            return True
        return now - self._commanded_at > HOLD_S if self._is_moving() else not self._handover.repeat_under_way

    def _watch_remote(self, now: float) -> None:
        """A remote ranked below us is often left on. That is no takeover until it drives."""
        if (remote := self._live_remote()) is None:
            return
        ignored = self._in_control and now - self._taken_at > SILENCE_S and not self._line.readings.status & 1 << SERIAL
        if ignored or self._setup.outranks_serial(remote):
            self._override, self._override_at = f"{REMOTES[remote]} outranks the serial line: switch it off", now
        elif not self._in_control and self._is_moving():
            self._override, self._override_at = f"{REMOTES[remote]} is driving", now

    def _live_remote(self) -> int | None:
        return next((remote for remote in REMOTES if self._line.readings.status & 1 << remote), None)

    def _is_moving(self) -> bool:
        speed, yaw_rate = self._line.readings.velocity or STILL
        return abs(speed) + abs(yaw_rate) * self._settings.track / 2 > MOVING


def _faults(readings: Readings) -> list[str]:
    flags = readings.flags & ~EMERGENCY_STOP
    named = [FLAGS.get(1 << bit, f"unknown flag {1 << bit}") for bit in range(35) if flags & 1 << bit]
    for channel, motor in enumerate(readings.motor_flags, 1):
        named += [f"{name} on channel {channel}" for flag, name in MOTOR_FLAGS.items() if motor & flag]
    return named


def _mode_commands(modes: Values) -> list[str]:
    return [f"^MMOD {channel} {mode}" for channel, mode in enumerate(modes, 1)]


async def _set_modes(line: Line, modes: Values) -> bool:
    """They are read back, since a `+` does not say what it accepts."""
    for command in _mode_commands(modes):
        await line.ask(command)
    if await read_setting(line, "MMOD", len(modes)) != modes:
        line.refused_at = time.monotonic()
        return False
    return True
