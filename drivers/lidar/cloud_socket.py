"""The `socket` LiDAR: point clouds and IMU readings from another process, such as the ROS 2 bridge."""

import asyncio
import contextlib
import math
import socket
import time
from typing import BinaryIO

from pydantic import ValidationError

from ...core.errors import InputError
from ...core.text import printable
from .cloud_stream import LINES, CloudLine, CloudStream, HealthLine, ImuLine
from .driver import LidarReport, OnScan
from .settings import LidarSettings

RECONNECT_S, PATIENCE_S = 0.3, 2.0
SHOWN_S = 1.0
LONGEST_LINE, LONGEST_DETAIL = 8192, 300
LARGEST_CLOUD_MB = 128


class CloudSocket:
    """A thread reads and unpacks, since a cloud is megabytes."""

    def __init__(self, settings: LidarSettings, on_scan: OnScan) -> None:
        if not settings.socket:
            raise InputError("set lidar.socket in the configuration to the Unix socket on which the clouds are served")
        self._path, self._on_scan, self._stream = settings.socket, on_scan, CloudStream()
        self._problem, self._health = "connecting", HealthLine(type="health")
        self._objection, self._refused_at = "", -math.inf
        self._ingest_s = 0.0

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        while True:
            with socket.socket(socket.AF_UNIX) as link:
                try:
                    link.setblocking(False)
                    link.connect(self._path)
                    link.settimeout(PATIENCE_S)
                    await asyncio.to_thread(self._listen, link.makefile("rb"), loop)
                    self._problem = f"the sender closed {self._path}"
                except TimeoutError:
                    self._problem = f"the sender on {self._path} is silent"
                except OSError as error:
                    self._problem = f"nothing serves clouds on {self._path}: {error.strerror or error}"
                finally:
                    with contextlib.suppress(OSError):
                        link.shutdown(socket.SHUT_RDWR)  # which ends the thread
            self._health = HealthLine(type="health")
            await asyncio.sleep(RECONNECT_S)

    def report(self) -> LidarReport:
        health, stream = self._health, self._stream
        silence = self._problem or _detail(health.silence) or stream.trouble or f"no cloud is arriving on {self._path}"
        return LidarReport(
            silence,
            mismatch=self._objection if time.monotonic() - self._refused_at < SHOWN_S else None,
            alert=_detail(health.alert),
            warning="; ".join(filter(None, (stream.warning, _detail(health.warning)))) or None,
            counts=dict(stream.counts),
            ingest_s=self._ingest_s,
        )

    def close(self) -> None:
        """Nothing is open except while it runs."""

    def _listen(self, file: BinaryIO, loop: asyncio.AbstractEventLoop) -> None:
        """Until the connection ends, or a line is bad: there is then no telling where the next begins."""
        with file:
            while (text := file.readline(LONGEST_LINE)).endswith(b"\n"):
                self._problem, now = "", time.monotonic()
                try:
                    line = LINES.validate_json(text)
                except ValidationError as error:
                    first = error.errors()[0]
                    return self._refuse(f"a bad line: {' '.join(map(str, first['loc']))} {first['msg']}")
                size = line.points * line.point_bytes if isinstance(line, CloudLine) else 0
                if size > LARGEST_CLOUD_MB * 1e6:
                    return self._refuse(f"a cloud over the limit of {LARGEST_CLOUD_MB} MB")
                if len(data := file.read(size)) < size:
                    return
                try:
                    self._take(line, data, now, loop)
                except InputError as error:
                    self._refuse(f"a message that cannot be used, as {error}")
            if len(text) == LONGEST_LINE:
                self._refuse(f"a line of over {LONGEST_LINE} bytes")

    def _take(
        self, line: CloudLine | ImuLine | HealthLine, data: bytes, now: float, loop: asyncio.AbstractEventLoop
    ) -> None:
        if isinstance(line, HealthLine):
            self._health = line
        elif isinstance(line, ImuLine):
            self._stream.add_imu(line, now)
        else:
            began = time.perf_counter()
            scan = self._stream.scan(line, data, now, time.time() - time.monotonic())
            self._ingest_s = time.perf_counter() - began
            if scan:
                loop.call_soon_threadsafe(self._on_scan, scan)

    def _refuse(self, what: str) -> None:
        self._stream.counts["unreadable"] += 1
        self._objection, self._refused_at = _detail(f"{self._path} gave {what}") or "", time.monotonic()


def _detail(text: str | None) -> str | None:
    return printable(text[:LONGEST_DETAIL]) if text else None
