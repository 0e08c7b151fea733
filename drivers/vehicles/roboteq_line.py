"""The serial line to a Roboteq controller: what it has said, and questions that wait for their answers."""

import asyncio
import contextlib
import math
import os
import re
import termios
import threading
import time
from collections.abc import Callable
from typing import Any

import serial

from ...core.robot import Twist
from .settings import MotorSettings

POLL_S = 0.05
SILENCE_S = 0.25
LONGEST_LINE = 128
REPLY = re.compile(rb"([A-Z]{1,5})=(-?\d{1,10}(?::-?\d{1,10}){0,7})")
ACCEPTED, REFUSED = "+", "-"
FASTEST_WHEEL = 15.0
"""m/s. The protocol has no checksum, so a count that implies more was garbled."""

COUNTERS = {"encoder": "C", "hall": "CB"}
"""The query for each `motor.counter`. With no such sensor fitted, it answers zeros."""
HALL_COUNTS = 6
"""For one electrical turn of a brushless motor."""

Values = tuple[int, ...]


class LinkLost(Exception):
    """Its text says how."""


class Port(serial.Serial):  # type: ignore[misc]
    """A serial device that closes in the background. Closing waits for its output, which a hung one never takes."""

    def flush(self) -> None:
        """The transport would call this on the loop as it closes."""

    def close(self) -> None:
        if self.is_open:
            threading.Thread(target=self._drain_and_close, name="serial-close", daemon=True).start()

    def _drain_and_close(self) -> None:
        deadline = time.monotonic() + SILENCE_S
        with contextlib.suppress(OSError, termios.error):
            while self.out_waiting and time.monotonic() < deadline:
                time.sleep(POLL_S / 10)
            if self.out_waiting:  # old speed commands must not arrive when it wakes
                self.reset_output_buffer()
        with contextlib.suppress(OSError):
            super().close()


class Parser:
    """Bytes in, replies out. Echoes and noise are dropped."""

    def __init__(self) -> None:
        self._partial = b""

    def feed(self, data: bytes) -> list[tuple[str, Values]]:
        *lines, rest = (self._partial + data).replace(b"\n", b"\r").split(b"\r")
        self._partial, replies = rest[-LONGEST_LINE:], list[tuple[str, Values]]()
        for line in lines:
            if line in (b"+", b"-"):
                replies.append((line.decode(), ()))
            elif reply := REPLY.fullmatch(line):
                replies.append((reply[1].decode(), tuple(map(int, reply[2].split(b":")))))
        return replies


def counted(new: int, old: int) -> int:
    """The counters wrap at 32 bits."""
    return (new - old + 2**31) % 2**32 - 2**31


class Readings:
    """The latest answer to each query that is polled."""

    def __init__(self, settings: MotorSettings) -> None:
        self.flags = self.status = 0
        self.motor_flags: Values = ()
        self.flags_at = self.velocity_at = -math.inf
        self.battery_v: float | None = None
        self.velocity: Twist | None = None
        self._settings = settings
        self._counts: Values = ()
        self._in_use: set[str] = set()
        """The counters that have been seen away from zero."""

    @property
    def wrong_counter(self) -> str | None:
        """With the remedy, if the configured counter has stayed at zero while the other has not."""
        counter = self._settings.counter
        if counter == "none" or counter in self._in_use or not self._in_use:
            return None
        (other,) = self._in_use
        counts = f"{HALL_COUNTS} for each pair of poles" if other == "hall" else "4 for each line of the encoder"
        return (
            f"there is no wheel speed, as the {counter} counter stays at zero while the {other} counter moves: "
            f'set motor.counter = "{other}", and motor.encoder_counts to {counts}'
        )

    @property
    def wrong_counts(self) -> str | None:
        """With the remedy, if Hall sensors cannot give the configured counts, as when the default was left."""
        counts = self._settings.encoder_counts
        if self._settings.counter != "hall" or counts % HALL_COUNTS == 0:
            return None
        return (
            f"the wheel speed is wrong: set motor.encoder_counts to {HALL_COUNTS} for each pair of poles, not {counts}"
        )

    def note(self, name: str, values: Values, now: float) -> None:
        match name, values:
            case "FF", (flags,):
                self.flags, self.flags_at = flags, now
            case "FS", (status,):
                self.status = status
            case "FM", _:
                self.motor_flags = values[:2]
            case "V", (tenths,):
                self.battery_v = tenths / 10
            case "C" | "CB", (_, _):
                self._count("hall" if name == "CB" else "encoder", values, now)

    def _count(self, counter: str, counts: Values, now: float) -> None:
        if max(map(abs, counts)) > HALL_COUNTS:
            self._in_use.add(counter)
        if counter == self._settings.counter and now - self.velocity_at >= 1.5 * POLL_S:
            measured = self._counts and not self.wrong_counter
            self.velocity = self._velocity(counts, now - self.velocity_at) if measured else None
            self._counts, self.velocity_at = counts, now

    def _velocity(self, counts: Values, seconds: float) -> Twist | None:
        settings = self._settings
        per_count = settings.metres_per_motor_turn / settings.encoder_counts / seconds
        speeds = [counted(new, old) * per_count for new, old in zip(counts, self._counts, strict=True)]
        left = speeds[settings.left_channel - 1] * settings.left_sign
        right = speeds[2 - settings.left_channel] * settings.right_sign
        plausible = max(abs(left), abs(right)) < FASTEST_WHEEL
        return Twist((left + right) / 2, (right - left) / settings.track) if plausible else None


class Line(asyncio.Protocol):
    def __init__(
        self, settings: MotorSettings, overhear: Callable[[bytes], None], on_flags: Callable[[], None]
    ) -> None:
        self.readings, self.lost = Readings(settings), False
        self.refused_at = -math.inf
        """When the controller last refused something other than a question of `ask`."""
        self.transport: Any = None
        self._port, self._overhear, self._parser = settings.port, overhear, Parser()
        self._on_flags = on_flags
        self._awaited: tuple[str, asyncio.Future[Values | None]] | None = None

    def data_received(self, data: bytes) -> None:
        now = time.monotonic()
        for name, values in self._parser.feed(data):
            self.readings.note(name, values, now)
            if name in ("FF", "FM") and any(values):
                self._on_flags()
            if self._awaited and name in (self._awaited[0], REFUSED) and not self._awaited[1].done():
                self._awaited[1].set_result(None if name == REFUSED else values)
            elif name == REFUSED:
                self.refused_at = now
        self._overhear(data)

    def connection_lost(self, exc: Exception | None) -> None:
        self.lost = True

    def write(self, *commands: str) -> None:
        if not self.transport.is_closing():
            data = _lines(commands)
            self.transport.write(data)
            self._overhear(data)

    def close(self, *last_words: str) -> None:
        """They go straight to the device, since the loop may never run again."""
        if not self.transport.is_closing():
            with contextlib.suppress(OSError):
                os.write(self.transport.serial.fileno(), _lines(last_words))
            self.transport.abort()

    async def ask(self, command: str) -> Values | None:
        """The answer to a query or a setting, or None if the controller refuses it."""
        answer: asyncio.Future[Values | None] = asyncio.get_running_loop().create_future()
        self._awaited = ACCEPTED if command[0] == "^" else command.split()[0][1:], answer
        self.write(command)
        await asyncio.wait([answer], timeout=SILENCE_S)
        self._awaited = None
        if not answer.done():
            raise self.loss()
        return answer.result()

    def loss(self) -> LinkLost:
        return LinkLost(f"{self._port} was disconnected" if self.lost else f"no reply on {self._port}")


def _lines(commands: tuple[str, ...]) -> bytes:
    return "".join(f"{command}\r" for command in commands).encode()
