"""Emulated scans for the `socket` LiDAR driver, served as docs/lidars.md describes."""

import contextlib
import json
import queue
import socket
import threading
from pathlib import Path

import numpy as np

from ...core.messages import PointScan

FIELDS = [(name, "f4", 4 * i) for i, name in enumerate(("x", "y", "z", "time"))]


class CloudServer:
    """To one client at a time, from a thread, since a cloud is more than the socket holds."""

    def __init__(self, path: Path) -> None:
        path.unlink(missing_ok=True)
        self._path, self._listener = path, socket.socket(socket.AF_UNIX)
        self._listener.bind(str(path))
        self._listener.listen()
        self._waiting: queue.Queue[PointScan] = queue.Queue(1)
        threading.Thread(target=self._serve, name="clouds", daemon=True).start()

    def offer(self, scan: PointScan) -> None:
        """It replaces any that has yet to be sent."""
        with contextlib.suppress(queue.Empty):
            self._waiting.get_nowait()
        self._waiting.put(scan)

    def close(self) -> None:
        self._listener.close()
        self._path.unlink(missing_ok=True)

    def _serve(self) -> None:
        while self._listener.fileno() >= 0:
            with contextlib.suppress(OSError), self._listener.accept()[0] as client:
                while True:
                    client.sendall(_encoded(self._waiting.get()))


def _encoded(scan: PointScan) -> bytes:
    lines: list[dict[str, object]] = []
    if scan.gyro is not None and scan.accel is not None:
        lines.append({"type": "imu", "gyro": scan.gyro.tolist(), "accel": scan.accel.tolist()})
    lines.append({"type": "cloud", "points": len(scan.points), "point_bytes": 4 * len(FIELDS), "fields": FIELDS})
    text = "".join(json.dumps(line | {"stamp": scan.stamp, "received": scan.received}) + "\n" for line in lines)
    return text.encode() + np.column_stack([scan.points, scan.times]).astype("<f4").tobytes()
