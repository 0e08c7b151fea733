"""A driver for an invented rover, which speaks UDP on this machine and stops by itself 0.2 s after a command."""

import asyncio
import contextlib
import math
import socket
import struct
import time
from collections.abc import Callable, Mapping

from sidestep.drivers.vehicle import InputError, Robot, Twist, VehicleReport

COMMAND = struct.Struct("<ff")
"""Speed and yaw rate. An empty datagram asks for the state."""
STATE = struct.Struct("<ff???")
"""Speed, yaw rate, emergency stop, armed, and whether the remote has taken over, which it always can."""
POLL_S, SILENCE_S = 0.02, 0.25


class Rover:
    def __init__(self, options: Mapping[str, object], robot: Robot) -> None:
        port = options.get("port")
        if not isinstance(port, int) or not 0 < port < 65536 or len(options) > 1:
            raise InputError("the rover driver has one option: set motor.options = { port = NUMBER }")
        self.on_traffic: Callable[[bytes], None] | None = None
        self._port = port
        self._socket: socket.socket | None = None
        self._state, self._heard_at = b"", -math.inf
        self._in_control = False

    async def run(self) -> None:
        with socket.socket(type=socket.SOCK_DGRAM) as self._socket:
            self._socket.setblocking(False)
            self._socket.connect(("127.0.0.1", self._port))
            while True:
                self._send(b"")
                await asyncio.sleep(POLL_S)
                with contextlib.suppress(OSError):  # nothing more has come
                    while len(data := self._socket.recv(64)) == STATE.size:
                        self._state, self._heard_at = data, time.monotonic()
                        self._overhear(data)

    def command(self, twist: Twist | None, engage: bool) -> None:
        self._in_control = twist is not None and (engage or self._in_control) and not self.report().link
        if twist is not None and self._in_control:
            self._send(COMMAND.pack(*twist))

    def report(self) -> VehicleReport:
        if (age := time.monotonic() - self._heard_at) > SILENCE_S:
            return VehicleReport(link=f"no reply on port {self._port}", ready=False)
        speed, yaw_rate, stopped, armed, remote = STATE.unpack(self._state)
        return VehicleReport(
            refused=None if armed else "the rover is not armed",
            emergency_stop="the emergency stop is engaged" if stopped else None,
            overridden="the remote has taken control" if remote else None,
            velocity=Twist(speed, yaw_rate),
            velocity_age=age,
        )

    def _send(self, data: bytes) -> None:
        if self._socket:
            with contextlib.suppress(OSError):  # a dead link shows as silence
                self._socket.send(data)
            self._overhear(data)

    def _overhear(self, data: bytes) -> None:
        if self.on_traffic:
            self.on_traffic(data)
