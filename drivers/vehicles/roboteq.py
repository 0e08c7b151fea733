"""A two-channel motor controller that speaks Roboteq's ASCII protocol, standing in for the J8's own."""

import asyncio
import math
import re
import termios
import time
from collections.abc import Callable

import serial_asyncio

from ...core.errors import InputError
from ...core.robot import STILL, Twist
from ..vehicle import VehicleReport
from .settings import MotorSettings

POLL_S = 0.05
SILENCE_S = 0.25
RECONNECT_S = 0.3
REFUSAL_SHOWN_S = 1.0
LONGEST_LINE = 128
EMERGENCY_STOP = 16
FLAGS = {1: "overheat", 2: "overvoltage", 4: "undervoltage", 8: "short circuit", 32: "sensor or setup fault"}
FLAGS |= {64: "MOSFET failure", 128: "started with its default configuration"}
REPLY = re.compile(rb"(FF|V|C)=(-?\d{1,10})(?::(-?\d{1,10}))?")
FASTEST_WHEEL = 15.0
"""m/s. The protocol has no checksum, so a count that implies more was garbled."""


class Replies:
    """What the controller has said. Echoes, noise and replies to nothing that was asked are ignored."""

    def __init__(self, settings: MotorSettings) -> None:
        self.flags: int | None = None
        self.flags_at = self.refused_at = -math.inf
        self.battery_v: float | None = None
        self.velocity: Twist | None = None
        self.accepted = 0
        self._settings = settings
        self._partial = b""
        self._counts: tuple[float, int, int] | None = None

    def feed(self, data: bytes, now: float) -> None:
        *lines, rest = (self._partial + data).replace(b"\n", b"\r").split(b"\r")
        self._partial = rest[-LONGEST_LINE:]
        for line in lines:
            self.accepted += line == b"+"
            self.refused_at = now if line == b"-" else self.refused_at
            reply = REPLY.fullmatch(line)
            match reply.groups() if reply else ():
                case b"FF", flags, None:
                    self.flags, self.flags_at = int(flags), now
                case b"V", tenths, None:
                    self.battery_v = int(tenths) / 10
                case b"C", first, bytes(second):
                    self._count(now, int(first), int(second))

    def _count(self, now: float, first: int, second: int) -> None:
        if self._counts and now - self._counts[0] < 1.5 * POLL_S:
            return
        before, self._counts, settings = self._counts, (now, first, second), self._settings
        if before is None:
            return
        per_count = (
            2 * math.pi * settings.wheel_radius / settings.gear_ratio / settings.encoder_counts / (now - before[0])
        )
        speeds = [
            ((new - old + 2**31) % 2**32 - 2**31) * per_count
            for new, old in zip((first, second), before[1:], strict=True)
        ]
        left, right = (
            speeds[settings.left_channel - 1] * settings.left_sign,
            speeds[2 - settings.left_channel] * settings.right_sign,
        )
        plausible = max(abs(left), abs(right)) < FASTEST_WHEEL
        self.velocity = Twist((left + right) / 2, (right - left) / settings.track) if plausible else None


class _Line(asyncio.Protocol):
    def __init__(self, settings: MotorSettings, overhear: Callable[[bytes], None]) -> None:
        self.replies, self.lost, self._overhear = Replies(settings), False, overhear

    def data_received(self, data: bytes) -> None:
        self.replies.feed(data, time.monotonic())
        self._overhear(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True


class Roboteq:
    def __init__(self, settings: MotorSettings) -> None:
        if not settings.port:
            raise InputError("set motor.port in the configuration to the motor controller's serial device")
        self._settings = settings
        self._line = _Line(settings, self._overhear)
        self._transport: asyncio.WriteTransport | None = None
        self._problem: str | None = "connecting"
        self._driving = False
        self.on_traffic: Callable[[bytes], None] | None = None

    async def run(self) -> None:
        settings = self._settings
        while True:
            try:
                transport, self._line = await serial_asyncio.connection_for_serial(
                    asyncio.get_running_loop(), lambda: _Line(settings, self._overhear), self._open()
                )
            except (OSError, ValueError, termios.error) as error:
                self._problem = f"cannot open {settings.port}: {error}"
            else:
                try:
                    await self._converse(transport)
                finally:
                    self._transport = None
                    if not transport.is_closing():
                        transport.abort()
            await asyncio.sleep(RECONNECT_S)

    def command(self, twist: Twist | None, engage: bool) -> None:
        self._driving = twist is not None
        if twist is None or self._transport is None or self._transport.is_closing():
            return
        settings = self._settings
        rpm, half = (
            60 * settings.gear_ratio / (2 * math.pi * settings.wheel_radius),
            twist.yaw_rate * settings.track / 2,
        )
        left, right = (
            round((twist.speed - half) * rpm) * settings.left_sign,
            round((twist.speed + half) * rpm) * settings.right_sign,
        )
        self._write(
            self._transport, f"!S {settings.left_channel} {left}\r!S {3 - settings.left_channel} {right}\r".encode()
        )

    def report(self) -> VehicleReport:
        replies = self._line.replies
        if self._problem or self._line.lost:
            return VehicleReport(link=self._problem or f"{self._settings.port} was disconnected", ready=False)
        flags = replies.flags or 0
        named = [
            FLAGS.get(1 << bit, f"unknown flag {1 << bit}") for bit in range(35) if flags & ~EMERGENCY_STOP & 1 << bit
        ]
        return VehicleReport(
            refused="the controller refused a command"
            if time.monotonic() - replies.refused_at < REFUSAL_SHOWN_S
            else None,
            fault=", ".join(named) or None,
            emergency_stop="the emergency stop is engaged" if flags & EMERGENCY_STOP else None,
            velocity=replies.velocity,
            battery_v=replies.battery_v,
        )

    def _write(self, transport: asyncio.WriteTransport, data: bytes) -> None:
        transport.write(data)
        self._overhear(data)

    def _overhear(self, data: bytes) -> None:
        if self.on_traffic:
            self.on_traffic(data)

    def _open(self) -> object:
        """As a plain device: pyserial would take a port with `://` in it for a network address."""
        return serial_asyncio.serial.Serial(self._settings.port, self._settings.baud, exclusive=True)

    async def _converse(self, transport: asyncio.WriteTransport) -> None:
        """No motion is possible until the controller has accepted its watchdog, anew after every break."""
        line, port = self._line, self._settings.port
        transport.write(b"\r")  # ends any half line that the controller holds
        await asyncio.sleep(POLL_S)
        for setting in "^ECHOF 1", f"^RWD {self._settings.watchdog_ms}", "^MMOD 1 1", "^MMOD 2 1":
            accepted, asked = line.replies.accepted, time.monotonic()
            self._write(transport, f"{setting}\r".encode())
            while line.replies.accepted == accepted:
                if line.lost or time.monotonic() - asked > SILENCE_S:
                    refused = line.replies.refused_at >= asked
                    self._problem = f"the controller refused {setting}" if refused else f"no reply on {port}"
                    return
                await asyncio.sleep(0.01)
        line.replies.refused_at, began = -math.inf, time.monotonic()
        while not line.lost and time.monotonic() - max(line.replies.flags_at, began) < SILENCE_S:
            self._write(transport, b"?FF\r?C\r?V 2\r")
            if line.replies.flags is not None:
                self._transport, self._problem = transport, None
            await asyncio.sleep(POLL_S)
        self._problem = f"{port} was disconnected" if line.lost else f"no reply on {port}"
        if self._driving:  # it may still be listening
            self.command(STILL, engage=False)
            self._transport = None
            await asyncio.sleep(0.01)
