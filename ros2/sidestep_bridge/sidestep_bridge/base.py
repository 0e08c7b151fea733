"""The base's side: what it last said, and the conversation with Sidestep's `socket` vehicle driver.

docs/vehicles.md has the protocol, and the guarantees that the comments here number.
"""

import json
import math
import select
import socket
import time
from collections.abc import Callable

from .serving import json_line

REPORT_EVERY_S = 0.02
FRESH_ODOMETRY_S = 0.12
"""An older velocity is reported as unknown. It lets odometry come at 10 Hz."""
FRESH_BATTERY_S = 10.0
HELD_S = 0.1
"""A switch that was on is reported for at least this long, so that no press is missed."""
CLOSING_ZEROS = 3
"""A subscriber may lose one."""
LONGEST_LINE = 4096


class Switch:
    """A boolean that the robot reports."""

    def __init__(self, name: str, timeout: float = 0.0) -> None:
        self.name, self._timeout = name, timeout or math.inf
        self._on, self._heard_at, self._on_at = False, -math.inf, -math.inf

    def hear(self, on: bool) -> None:
        now = time.monotonic()
        self._on_at = now if on or self._on else self._on_at
        self._on, self._heard_at = on, now

    def forget(self) -> None:
        self._heard_at = -math.inf

    def is_on(self, now: float) -> bool:
        return self._on or now - self._on_at < HELD_S

    def is_known(self, now: float) -> bool:
        return now - self._heard_at < self._timeout


class Base:
    def __init__(self, drive: Callable[[float, float], None], odometry_timeout: float) -> None:
        self.drive = drive
        """Sends m/s and rad/s to the base, from any thread."""
        self.emergency_stop: Switch | None = None
        self.override: Switch | None = None
        self.refusal: str | None = None
        """Why commands would not reach the base."""
        self._timeout, self._stamp = odometry_timeout, 0.0
        self._odometry = (0.0, 0.0, -math.inf)
        self._battery = (0.0, -math.inf)

    def hear_odometry(self, stamp: float, speed: float, yaw_rate: float) -> None:
        """`stamp` may be on any clock, or zero. The same one again is no fresh word."""
        if stamp != self._stamp or not stamp:
            self._stamp, self._odometry = stamp, (speed, yaw_rate, time.monotonic())

    def hear_battery(self, volts: float) -> None:
        if 0 < volts < math.inf:
            self._battery = (round(volts, 2), time.monotonic())

    def state(self, now: float) -> dict[str, object] | None:
        """None without fresh word from the base (3)."""
        (speed, yaw_rate, heard_at), (volts, battery_at), stop = self._odometry, self._battery, self.emergency_stop
        if now - heard_at > self._timeout:
            return None
        measured = now - heard_at < FRESH_ODOMETRY_S and math.isfinite(speed + yaw_rate)
        return {
            "speed": speed if measured else None,
            "yaw_rate": yaw_rate if measured else None,
            "emergency_stop": stop is not None and stop.is_on(now),
            "overridden": self.override is not None and self.override.is_on(now),
            "refused": self.refusal,
            "fault": f"no word of the emergency stop on {stop.name}" if stop and not stop.is_known(now) else None,
            "battery_v": volts if now - battery_at < FRESH_BATTERY_S else None,
        }

    def may_move(self, now: float) -> bool:
        state = self.state(now)
        return state is not None and not any(state[key] for key in ("emergency_stop", "overridden", "refused", "fault"))

    def converse(self, connection: socket.socket) -> None:
        _Conversation(self, connection).run()


class _Conversation:
    def __init__(self, base: Base, connection: socket.socket) -> None:
        self._base, self._connection = base, connection
        self._sequence, self._expires, self._zeros_owed = 0, -math.inf, 0
        self._partial = b""

    def run(self) -> None:
        self._connection.setblocking(False)  # a daemon that has frozen must not hold up the stop
        due = time.monotonic()
        try:
            while self._read(max(due - time.monotonic(), 0.0)):
                if (now := time.monotonic()) >= due:
                    due = now + REPORT_EVERY_S
                    if now >= self._expires or not self._base.may_move(now):
                        self._send_owed_zero()
                    if (state := self._base.state(now)) is not None:
                        self._connection.sendall(json_line({"sequence": self._sequence} | state))
        finally:
            while self._zeros_owed:  # (1)
                self._send_owed_zero()
                time.sleep(REPORT_EVERY_S)

    def _read(self, patience: float) -> bool:
        """Obeys the newest command, if any come. False once the connection has closed or gone wrong."""
        if not select.select([self._connection], [], [], patience)[0]:
            return True
        data = self._connection.recv(1 << 16)
        *lines, self._partial = (self._partial + data).split(b"\n")
        try:
            if lines:
                command = json.loads(lines[-1])
                self._obey(int(command["sequence"]), *(float(command[key]) for key in ("speed", "yaw_rate", "expires")))
        except (ValueError, KeyError, TypeError, OverflowError):
            return False
        return bool(data) and len(self._partial) < LONGEST_LINE

    def _obey(self, sequence: int, speed: float, yaw_rate: float, expires: float) -> None:
        if not math.isfinite(speed + yaw_rate + expires):
            raise ValueError("a command must be finite")
        if (now := time.monotonic()) < expires:  # (1)
            self._sequence, self._expires = sequence, expires
            if self._base.may_move(now):
                self._zeros_owed = CLOSING_ZEROS
                self._base.drive(speed, yaw_rate)

    def _send_owed_zero(self) -> None:
        """Only a few, and only after driving, so that a remote can take over (4)."""
        if self._zeros_owed:
            self._zeros_owed -= 1
            self._base.drive(0.0, 0.0)
