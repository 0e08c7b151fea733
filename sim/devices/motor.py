"""An emulated Roboteq controller on a pseudo-terminal."""

import contextlib
import math
import os
import re
import tty
from pathlib import Path

from ...core.robot import STILL, Twist
from ...drivers.vehicles.settings import MotorSettings

BATTERY_V = 50.4
FACTORY_WATCHDOG_S = 1.0
EMERGENCY_STOP = 16


class MotorController:
    """The protocol alone. Like the real one it echoes until told not to, and stops when commands do."""

    def __init__(self, settings: MotorSettings) -> None:
        self.flags = 0
        self.refusing = False
        self.motion_commands = 0
        self._settings = settings
        self._metres_per_turn = 2 * math.pi * settings.wheel_radius / settings.gear_ratio
        self._partial, self._turns = b"", [0.0, 0.0]
        self.power_on()

    def power_on(self) -> None:
        self.watchdog, self._echo = FACTORY_WATCHDOG_S, True
        self._rpm, self._closed_loop, self._fed = [0, 0], [False, False], -math.inf

    def demand(self, now: float) -> Twist:
        """What the motors are asked for."""
        if self.flags or 0 < self.watchdog < now - self._fed:
            self._rpm = [0, 0]
        if not any(self._rpm):
            return STILL
        settings = self._settings
        left = self._rpm[settings.left_channel - 1] * settings.left_sign * self._metres_per_turn / 60
        right = self._rpm[2 - settings.left_channel] * settings.right_sign * self._metres_per_turn / 60
        return Twist((left + right) / 2, (right - left) / settings.track)

    def roll(self, distance: float, turn: float) -> None:
        settings, half = self._settings, turn * self._settings.track / 2
        self._turns[settings.left_channel - 1] += (distance - half) * settings.left_sign / self._metres_per_turn
        self._turns[2 - settings.left_channel] += (distance + half) * settings.right_sign / self._metres_per_turn

    def receive(self, data: bytes, now: float) -> bytes:
        *lines, self._partial = re.split(rb"[\r_]", self._partial + data)
        replies = []
        for line in filter(None, lines):
            replies += [line] * self._echo + [self._answer(line.decode(errors="replace").upper().split(), now).encode()]
        return b"".join(reply + b"\r" for reply in replies)

    def _answer(self, words: list[str], now: float) -> str:
        match words:
            case ["?FF"]:
                return f"FF={self.flags}"
            case ["?V", "2"]:
                return f"V={round(10 * BATTERY_V)}"
            case ["?C"]:
                first, second = (
                    (round(turns * self._settings.encoder_counts) + 2**31) % 2**32 - 2**31 for turns in self._turns
                )
                return f"C={first}:{second}"
            case ["!S", "1" | "2" as channel, rpm] if re.fullmatch(r"-?\d+", rpm):
                self.motion_commands += 1
                if self.refusing or not self._closed_loop[int(channel) - 1]:
                    return "-"
                self._rpm[int(channel) - 1], self._fed = int(rpm), now
            case ["^ECHOF", "0" | "1" as off]:
                self._echo = off == "0"
            case ["^RWD", milliseconds] if milliseconds.isdigit():
                self.watchdog = int(milliseconds) / 1000
            case ["^MMOD", "1" | "2" as channel, mode]:
                self._closed_loop[int(channel) - 1] = mode == "1"
            case _:
                return "-"
        return "+"


class SerialPort:
    """A pseudo-terminal behind a symbolic link, which like a udev name survives unplugging."""

    def __init__(self, link: Path) -> None:
        self._link = link
        self.descriptor: int | None = None
        self.plug()

    def plug(self) -> None:
        if self.descriptor is None:
            self.descriptor, self._far_end = os.openpty()
            tty.setraw(self._far_end)
            os.set_blocking(self.descriptor, False)
            self._link.unlink(missing_ok=True)
            self._link.symlink_to(os.ttyname(self._far_end))

    def unplug(self) -> None:
        if self.descriptor is not None:
            self._link.unlink(missing_ok=True)
            os.close(self.descriptor)
            os.close(self._far_end)
            self.descriptor = None

    def read(self) -> bytes:
        with contextlib.suppress(OSError):
            return os.read(self.descriptor, 4096) if self.descriptor is not None else b""
        return b""

    def write(self, data: bytes) -> None:
        if self.descriptor is not None and data:
            with contextlib.suppress(OSError):  # nobody is reading
                os.write(self.descriptor, data)
