"""An ARGO J8 over LCM on UDP. Written from a third party's driver, and never tried on a vehicle."""

import asyncio
import contextlib
import math
import socket
import struct
import time
from collections.abc import Callable
from ipaddress import IPv4Address

from ...core.errors import InputError
from ...core.robot import STILL, Twist
from ..vehicle import VehicleReport
from . import lcm_messages as lcm
from .held_problems import HeldProblems
from .settings import J8Settings

THROTTLE_PER_SPEED, STEERING_PER_YAW_RATE = 13.88, 58.0
CYCLE_S = 0.02
HEARTBEAT_S = 1.0
HEARTBEAT_SILENCE_S, DRIVELINE_SILENCE_S = 2.5, 1.2
"""They come at 1 Hz and about 2 Hz. One of each may go missing."""
DRIVELINE_LATE_S = 0.7
BATTERY_KEPT_S = 10.0
GRANT_PATIENCE_S = 1.0
STALE_COMMAND_S = 0.2
SHOWN_S = 1.0
REPEATS = 5
"""Nothing acknowledges a contactor command or a release, so each is sent several times."""
MULTICAST_HOPS = (3, 1)


class J8:
    def __init__(self, settings: J8Settings) -> None:
        for key in "command_address", "broadcast_address":
            if not getattr(settings, key):
                raise InputError(f"set j8.{key} in the configuration: it has no default")
        self.on_traffic: Callable[[bytes], None] | None = None
        self._settings = settings
        self._sockets: list[tuple[socket.socket, tuple[str, int]]] = []
        self._problem: str | None = "connecting"
        self._sequence = 0
        self._heartbeat: lcm.Heartbeat | None = None
        self._driveline = lcm.Driveline(0.0, 0.0, False)
        self._heartbeat_at = self._driveline_at = self._refused_at = self._overridden_at = -math.inf
        self._wanted, self._wanted_at = STILL, -math.inf
        self._asked_at: float | None = None
        self._granted = self._in_control = False
        self._taken_by = ""
        self._battery_v, self._battery_at = 0.0, -math.inf
        self._held = HeldProblems()

    async def run(self) -> None:
        settings = self._settings
        while True:
            try:
                for address, hops in zip(
                    (settings.command_address, settings.broadcast_address), MULTICAST_HOPS, strict=True
                ):
                    self._sockets.append(_open(address, settings.interface, hops))
                self._problem = None
                await self._converse()
            except OSError as error:
                self._problem = f"cannot use the vehicle's network: {error.strerror}"
            finally:
                self._release()
                self._request(lcm.STOP_MONITORING)
                while self._sockets:
                    self._sockets.pop()[0].close()
            await asyncio.sleep(HEARTBEAT_S)

    def command(self, twist: Twist | None, engage: bool) -> None:
        if twist is None:
            self._release()
            return
        now = time.monotonic()
        self._wanted, self._wanted_at = twist, now
        report = self.report()
        if self._in_control:
            self._throttle(twist)
        elif engage and self._asked_at is None and not report.problems:
            self._asked_at = now
            self._request(lcm.TAKE_CONTROL, self._settings.force_control)

    def report(self) -> VehicleReport:
        return self._held.added_to(self._latest_report(), time.monotonic())

    def _latest_report(self) -> VehicleReport:
        now, driveline = time.monotonic(), self._driveline
        silent = now - self._heartbeat_at > HEARTBEAT_SILENCE_S or now - self._driveline_at > DRIVELINE_SILENCE_S
        if self._problem or silent or self._heartbeat is None:
            return VehicleReport(link=self._problem or "no heartbeat or driveline data from the vehicle", ready=False)
        stopped = driveline.emergency_stop or self._heartbeat.state == lcm.EMERGENCY_STATE
        measured = math.isfinite(driveline.speed + driveline.yaw_rate)
        return VehicleReport(
            refused="the vehicle did not grant control" if now - self._refused_at < SHOWN_S else None,
            emergency_stop="the emergency stop is engaged" if stopped else None,
            overridden=f"{self._taken_by} has taken control" if now - self._overridden_at < SHOWN_S else None,
            velocity=Twist(driveline.speed, driveline.yaw_rate) if measured else None,
            velocity_age=now - self._driveline_at,
            battery_v=self._battery_v if now - self._battery_at < BATTERY_KEPT_S else None,
            ready=self._in_control,
        )

    async def _converse(self) -> None:
        beat_at = monitor_at = -math.inf
        while True:
            now = time.monotonic()
            if now - beat_at >= HEARTBEAT_S:
                beat_at = now
                for channel in 0, 1:  # on the command address too, where a vehicle reached directly learns ours
                    self._send("dat_station_heartbeat_msg", b"", channel)
            if now - max(monitor_at, self._driveline_at) > DRIVELINE_LATE_S:  # it may go only to stations that ask
                monitor_at = now
                self._request(lcm.MONITOR)
            for listener, _ in self._sockets:
                self._read(listener, now)
            report = self.report()
            if report.link or report.emergency_stop:
                self._release()
            elif self._in_control and now - self._wanted_at > CYCLE_S:
                self._throttle(self._wanted if now - self._wanted_at < STALE_COMMAND_S else STILL)
            elif self._request_lapsed(now):
                self._refused_at = now
                self._release()
            await asyncio.sleep(CYCLE_S)

    def _request_lapsed(self, now: float) -> bool:
        patience = GRANT_PATIENCE_S + HEARTBEAT_SILENCE_S * self._granted
        return self._asked_at is not None and not self._in_control and now - self._asked_at > patience

    def _read(self, listener: socket.socket, now: float) -> None:
        with contextlib.suppress(BlockingIOError, ConnectionRefusedError):
            for _ in range(64):
                data, vehicle = listener.recv(65536), self._settings.vehicle_id
                message = lcm.from_vehicle(data, vehicle)
                message = message or lcm.battery_at_offset(data, vehicle, self._settings.battery_offset)
                if message and self.on_traffic:
                    self.on_traffic(data)
                match message:
                    case lcm.BatteryLevel():
                        self._battery_v, self._battery_at = message.volts, now
                    case lcm.Driveline():
                        self._driveline, self._driveline_at = message, now
                    case lcm.Heartbeat():
                        self._hear(message, now)
                    case lcm.Grant(self._settings.station_id, lcm.TAKE_CONTROL, True):
                        self._granted = self._asked_at is not None
                self._held.note(self._latest_report())

    def _hear(self, heartbeat: lcm.Heartbeat, now: float) -> None:
        """Control counts as ours only while the vehicle's own heartbeat says so."""
        self._heartbeat, self._heartbeat_at = heartbeat, now
        ours = (
            heartbeat.mode == lcm.LCM_MODE and heartbeat.controlled and heartbeat.station == self._settings.station_id
        )
        if self._in_control and not ours:
            self._taken_by, self._overridden_at = lcm.MODES.get(heartbeat.mode, "another station"), now
            self._in_control = False  # leave the contactors and the throttle to whoever has it
            self._release()
        elif ours and self._granted and not self._in_control:
            self._contactors(closed=True)
            self._in_control, self._wanted = True, STILL

    def _release(self) -> None:
        if self._in_control:
            self._throttle(STILL)
            self._contactors(closed=False)
        for _ in range(REPEATS if self._asked_at is not None else 0):
            self._request(lcm.RELEASE_CONTROL)
        self._asked_at, self._granted, self._in_control = None, False, False

    def _request(self, kind: int, forced: bool = False) -> None:
        self._send("request_connection_msg", struct.pack(">b?", kind, forced))

    def _contactors(self, closed: bool) -> None:
        for _ in range(REPEATS):
            self._send("cmd_discrete_device_msg", struct.pack(">BB??", 0, lcm.CONTACTORS, closed, False))

    def _throttle(self, twist: Twist) -> None:
        percents = THROTTLE_PER_SPEED * twist.speed, STEERING_PER_YAW_RATE * twist.yaw_rate
        self._send("cmd_throttle_msg", struct.pack(">ff", *(min(max(value, -100), 100) for value in percents)))

    def _send(self, channel: str, fields: bytes, which: int = 0) -> None:
        header = lcm.STATION_HEADER.pack(lcm.COMPONENT, self._settings.vehicle_id, self._settings.station_id, 0, 0.0)
        data, self._sequence = lcm.datagram(channel, self._sequence, header + fields), self._sequence + 1
        with contextlib.suppress(OSError, IndexError):  # a dead link shows as silence from the vehicle
            self._sockets[which][0].sendto(data, self._sockets[which][1])
        if self.on_traffic:
            self.on_traffic(data)


def _open(address: str, interface: IPv4Address, hops: int) -> tuple[socket.socket, tuple[str, int]]:
    """A multicast group is joined on `interface`; any other address is spoken to directly."""
    host, _, port = address.partition(":")
    channel = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    try:
        channel.setblocking(False)
        if IPv4Address(host).is_multicast:
            channel.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            channel.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, interface.packed)
            channel.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, hops)
            channel.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, IPv4Address(host).packed + interface.packed)
            channel.bind((host, int(port)))
        else:
            channel.bind((str(interface), 0))
            channel.connect((host, int(port)))
    except OSError:
        channel.close()
        raise
    return channel, (host, int(port))
