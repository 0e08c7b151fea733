"""An emulated Roboteq controller on a pseudo-terminal."""

import contextlib
import math
import os
import re
import tty
from pathlib import Path

from ...core.robot import STILL, Twist
from ...drivers.vehicles.settings import MotorSettings
from ..world.battery import FULL_V

EMERGENCY_STOP, STALL = 16, 2
SERIAL, RC, NO_INPUT = 0, 1, 4
FACTORY = {"ECHOF": [0], "RWD": [1000], "MXMD": [0], "MMOD": [0, 0], "DFC": [0, 0], "CPRI": [SERIAL, RC, NO_INPUT]}
FACTORY |= {"MAC": [10000, 10000], "MDEC": [10000, 10000], "MXRPM": [3000, 3000]}
NO_RAMPS = {"MAC": [0, 0], "MDEC": [0, 0]}
"""Settings that turn the controller's ramps off, so that a scene's plant is the whole of its response."""
RAMP_UNIT = 0.1
"""The unit of the controller's ramp settings, in rpm/s."""


class MotorController:
    """Like the real one it echoes until told not to, and obeys the first live input in its order of priority."""

    def __init__(self, wiring: MotorSettings, **saved: list[int]) -> None:
        self.flags, self.motor_flags = 0, [0, 0]
        self.refusing, self.battery_v = False, FULL_V
        self.motion_commands = 0
        self.remote: Twist | None = None
        """What the RC remote asks for, or None while it is off."""
        self.counter = wiring.counter
        """The sensors that are fitted to the motors."""
        self.unknown: set[str] = set()
        """Words that this firmware lacks, such as `?FM`."""
        self._wiring, self._saved = wiring, FACTORY | NO_RAMPS | saved
        self._partial, self._turns = b"", [0.0, 0.0]
        self.power_on()

    def power_on(self) -> None:
        self.settings = {name: list(values) for name, values in self._saved.items()}
        self._commanded, self._fed = [0.0, 0.0], -math.inf
        self._rpm, self._ramped_at = [0.0, 0.0], -math.inf

    def demand(self, now: float) -> Twist:
        """What the motors are asked for, after the ramps."""
        seconds, self._ramped_at = now - self._ramped_at, now
        for channel, target in enumerate(self._targets(now)):
            rpm = self._rpm[channel]
            ramp = self.settings["MAC" if target * rpm >= 0 and abs(target) > abs(rpm) else "MDEC"][channel]
            step = RAMP_UNIT * ramp * seconds if ramp else math.inf
            self._rpm[channel] = min(max(target, rpm - step), rpm + step)
        if not any(self._rpm):
            return STILL
        wiring, per_rpm = self._wiring, self._wiring.metres_per_motor_turn / 60
        left = self._rpm[wiring.left_channel - 1] * wiring.left_sign * per_rpm
        right = self._rpm[2 - wiring.left_channel] * wiring.right_sign * per_rpm
        return Twist((left + right) / 2, (right - left) / wiring.track)

    def roll(self, distance: float, turn: float) -> None:
        """Turn the motors as for this motion without slip."""
        self._turns = [old + new for old, new in zip(self._turns, self._motor_turns(distance, turn), strict=True)]

    def receive(self, data: bytes, now: float) -> bytes:
        *lines, self._partial = re.split(rb"[\r_]", self._partial + data)
        replies = []
        for line in filter(None, lines):
            replies += [] if self.settings["ECHOF"][0] else [line]
            replies.append(self._answer(line.decode(errors="replace").upper().split(), now).encode())
        return b"".join(reply + b"\r" for reply in replies)

    def _motor_turns(self, distance: float, turn: float) -> list[float]:
        wiring, half = self._wiring, turn * self._wiring.track / 2
        sides = (distance - half) * wiring.left_sign, (distance + half) * wiring.right_sign
        return [metres / wiring.metres_per_motor_turn for metres in sides[:: 1 if wiring.left_channel == 1 else -1]]

    def _input(self, now: float) -> int:
        watchdog = self.settings["RWD"][0] / 1000 or math.inf
        live = {SERIAL: now - self._fed < watchdog, RC: self.remote is not None}
        return next((source for source in self.settings["CPRI"] if live.get(source)), NO_INPUT)

    def _targets(self, now: float) -> list[float]:
        source, settings = self._input(now), self.settings
        if self.flags or any(flags & STALL for flags in self.motor_flags):
            self._commanded = [0.0, 0.0]
            return [0.0, 0.0]
        if source == RC and self.remote:
            return [60 * turns for turns in self._motor_turns(*self.remote)]
        defaults = [share * top / 1000 for share, top in zip(settings["DFC"], settings["MXRPM"], strict=True)]
        first, second = self._commanded if source == SERIAL else defaults
        return [first + second, first - second] if settings["MXMD"][0] else [first, second]

    def _answer(self, words: list[str], now: float) -> str:
        if not words or words[0] in self.unknown or not all(re.fullmatch(r"-?[0-9]{1,10}", word) for word in words[1:]):
            return "-"
        word, numbers = words[0], [int(word) for word in words[1:]]
        match word[0], self._values(word, now), numbers:
            case "!", _, [1 | 2 as channel, rpm] if word == "!S":
                return self._set_speed(channel - 1, rpm, now)
            case "^", [_] as values, [value]:
                values[0] = value
            case "^", values, [index, value] if 0 < index <= len(values):
                values[index - 1] = value
            case "?" | "~", [_, *_] as values, []:
                return f"{word[1:]}={':'.join(map(str, values))}"
            case "?" | "~", values, [index] if 0 < index <= len(values):
                return f"{word[1:]}={values[index - 1]}"
            case _:
                return "-"
        return "+"

    def _set_speed(self, channel: int, rpm: int, now: float) -> str:
        self.motion_commands += 1
        if self.refusing or self.settings["MMOD"][channel] != 1:
            return "-"
        if now - self._fed > (self.settings["RWD"][0] / 1000 or math.inf):
            self._commanded = [0.0, 0.0]
        self._commanded[channel], self._fed = rpm, now
        return "+"

    def _values(self, word: str, now: float) -> list[int]:
        match word:
            case "?FF":
                return [self.flags]
            case "?FM":
                return self.motor_flags
            case "?FS":
                return [0 if (source := self._input(now)) == NO_INPUT else 1 << source]
            case "?V":
                return [120, round(10 * self.battery_v), 5000]
            case "?C" if self.counter != "encoder":
                return [0, 0]
            case "?CB" if self.counter != "hall":  # only a controller for brushless motors knows the word
                return []
            case "?C" | "?CB":
                return [(round(turns * self._wiring.encoder_counts) + 2**31) % 2**32 - 2**31 for turns in self._turns]
        return self.settings.get(word[1:], []) if word[0] in "^~" else []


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
