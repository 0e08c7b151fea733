"""A live Ouster sensor: its metadata over HTTP or from a file, and its packets over UDP."""

import asyncio
import errno
import http.client
import math
import socket
import struct
import sys
import time
import urllib.request
from collections.abc import Callable
from pathlib import Path

from ...core.errors import InputError
from ...core.messages import Scan
from ...core.text import decode
from .driver import LidarReport
from .health import why_silent
from .ouster import ScanAssembler, Sensor
from .settings import LidarSettings

SO_TIMESTAMPNS = 35  # Linux; Python does not name it
TIMESPEC = struct.Struct("@ll")
PACKETS_PER_WAKE = 2
"""Few, so that a burst of packets cannot hold up a command that is due."""
SENDER_FORGOTTEN_S = 1.0
RETRY_S = SHOWN_S = 1.0
HTTP_TIMEOUT_S = 2.0
METADATA_LIMIT = 20_000_000


def fetch_sensor(host: str) -> Sensor:
    url = f"http://{host}/api/v1/sensor/metadata"
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with direct.open(url, timeout=HTTP_TIMEOUT_S) as reply:
            return Sensor(decode(reply.read(METADATA_LIMIT), url), url)
    except (OSError, http.client.HTTPException, UnicodeError) as error:
        raise InputError(f"cannot fetch {url}: {getattr(error, 'reason', error)}") from error


def saved_sensor(settings: LidarSettings) -> Sensor | None:
    if not (settings.host or settings.metadata):
        raise InputError("set lidar.host or lidar.metadata in the configuration, so that packets can be decoded")
    return Sensor.from_file(Path(settings.metadata)) if settings.metadata else None


class OusterLink:
    """Calls `on_scan` on the loop. Times are on `time.monotonic`."""

    def __init__(self, settings: LidarSettings, on_scan: Callable[[Scan], None]) -> None:
        self._settings, self._on_scan = settings, on_scan
        saved = saved_sensor(settings)
        self.assembler = ScanAssembler(saved) if saved else None
        self.on_packet: Callable[[float, bytes], None] | None = None
        self.fetch_error = ""
        self.scan_at = -math.inf
        self.strangers = 0
        self._busy_s = self._ingest_s = 0.0
        """The loop's time spent on packets: since the latest scan, and on that scan."""
        self._sender: tuple[str, int] | None = None
        self._sender_at = -math.inf
        ports = filter(None, (settings.port, settings.imu_port))
        self._unbound = {port: _listener(settings.receive_buffer) for port in dict.fromkeys(ports)}
        self._sockets = list(self._unbound.values())
        try:
            self._bind()
        except InputError:
            self.close()
            raise
        granted = self._sockets[0].getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self.receive_buffer = granted // 2 if sys.platform == "linux" else granted  # Linux reports it doubled

    @property
    def alert(self) -> str:
        """What the sensor's latest data says is wrong with it, such as heat or a blocked window; or nothing."""
        return self.assembler.alert if self.assembler else ""

    @property
    def why_silent(self) -> str:
        """The likeliest cause, for when no scans arrive."""
        settings, assembler = self._settings, self.assembler
        if self._unbound:
            return f"no interface has the address {settings.bind} yet: check lidar.bind, and the sensor's cable"
        if assembler is None:
            return self.fetch_error or "the sensor's metadata has not arrived"
        setup = why_silent(assembler.sensor.info, str(settings.bind), settings.port)
        causes = "no complete scan is arriving", assembler.thermal_alert, self.fetch_error or setup
        return "; ".join(filter(None, causes))

    def report(self) -> LidarReport:
        assembler = self.assembler
        refusing = assembler is not None and time.monotonic() - assembler.refused_at < SHOWN_S
        counts = dict(assembler.counts) if assembler else {}
        return LidarReport(
            self.why_silent,
            mismatch=assembler.objection if assembler and refusing else None,
            alert=self.alert or None,
            counts=counts | {"strangers": self.strangers, "receive_buffer": self.receive_buffer},
            ingest_s=self._ingest_s,
        )

    def close(self) -> None:
        for listener in self._sockets:
            listener.close()

    async def run(self) -> None:
        loop, failed = asyncio.get_running_loop(), asyncio.get_running_loop().create_future()
        for listener in self._sockets:
            loop.add_reader(listener, self._read, listener, failed)
        try:
            stale = True
            while not failed.done():
                if stale and self._settings.host:
                    await self._fetch()
                await asyncio.wait([failed], timeout=RETRY_S)
                self._bind()
                stale = bool(self.fetch_error) or self.assembler is None or self._outdated(self.assembler)
            failed.result()
        finally:
            for listener in self._sockets:
                loop.remove_reader(listener)

    def _outdated(self, assembler: ScanAssembler) -> bool:
        """Silence counts, because the metadata may then say why."""
        return assembler.init_id != assembler.sensor.info.init_id or time.monotonic() - self.scan_at > RETRY_S / 2

    def _bind(self) -> None:
        """An interface has no address until its sensor has power, so that is waited for."""
        address = str(self._settings.bind)
        for port, listener in list(self._unbound.items()):
            try:
                listener.bind((address, port))
            except OSError as error:
                if error.errno != errno.EADDRNOTAVAIL:
                    raise InputError(f"cannot listen for the LiDAR on {address}:{port}: {error.strerror}") from error
            else:
                del self._unbound[port]

    async def _fetch(self) -> None:
        try:
            sensor, self.fetch_error = await asyncio.to_thread(fetch_sensor, self._settings.host), ""
        except InputError as error:
            self.fetch_error = str(error)
            return
        if self.assembler is None or sensor.metadata != self.assembler.sensor.metadata:
            old, self.assembler = self.assembler, ScanAssembler(sensor)
            self.assembler.counts.update(old.counts if old else {})

    def _read(self, listener: socket.socket, failed: "asyncio.Future[None]") -> None:
        began = time.perf_counter()
        try:
            for _ in range(PACKETS_PER_WAKE):
                data, extras, _, sender = listener.recvmsg(65536, socket.CMSG_SPACE(TIMESPEC.size))
                # The kernel's stamp tells the truth even if this process was held up.
                seconds, nanos = TIMESPEC.unpack(extras[0][2]) if extras else (time.time(), 0)
                waited = min(max(time.time() - seconds - nanos * 1e-9, 0.0), 5.0)
                self._take(data, time.monotonic() - waited, sender, listener is self._sockets[0])
        except (BlockingIOError, InterruptedError):
            pass
        except Exception as error:  # a reader callback has nobody else to raise it to
            if not failed.done():
                failed.set_exception(error)
        self._busy_s += time.perf_counter() - began

    def _take(self, data: bytes, arrival: float, sender: tuple[str, int], lidar_port: bool) -> None:
        if (assembler := self.assembler) is None:
            return
        is_imu = len(data) == assembler.sensor.format.imu_packet_size
        if self._sender and arrival - self._sender_at < SENDER_FORGOTTEN_S:
            if sender[0] != self._sender[0] or (not is_imu and sender != self._sender):
                self.strangers += 1
                return
        elif is_imu:
            return
        if not (lidar_port or is_imu):
            return
        if self.on_packet:
            self.on_packet(arrival, data)
        scans = assembler.feed(data, arrival)
        if not is_imu and assembler.accepted_at == arrival:
            self._sender, self._sender_at = sender, arrival
        for scan in scans:
            self.scan_at, self._ingest_s, self._busy_s = arrival, self._busy_s, 0.0
            self._on_scan(scan)


def _listener(buffer: int) -> socket.socket:
    listener = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    listener.setblocking(False)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer)
    if sys.platform == "linux":
        listener.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMPNS, 1)
    return listener
