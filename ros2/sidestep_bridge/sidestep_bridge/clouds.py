"""The LiDAR's side: clouds and IMU readings for Sidestep's `socket` LiDAR driver. docs/lidars.md has the protocol.

Clouds go as they came. The daemon reads their fields and works out their clock, as it does for a bag.
"""

import math
import socket
import threading
import time
from collections import deque
from collections.abc import Sequence
from typing import Any

from .serving import json_line

FIELD_TYPES = dict(enumerate(("i1", "u1", "i2", "u2", "i4", "u4", "f4", "f8", "i8", "u8"), 1))
"""By PointField's codes."""
HEALTH_EVERY_S = 0.5
MOST_READINGS = 500


def seconds(stamp: Any) -> float:
    return float(stamp.sec + stamp.nanosec / 1e9)


class _Outbox:
    """For one client. One that falls behind gets the newest cloud, and holds up nobody."""

    def __init__(self) -> None:
        self.readings: deque[bytes] = deque(maxlen=MOST_READINGS)
        self.clouds: deque[tuple[bytes, memoryview]] = deque(maxlen=1)
        self.filled = threading.Event()


class Clouds:
    def __init__(self, imu_rpy_deg: Sequence[float] = (0.0, 0.0, 0.0)) -> None:
        self.silence: str | None = None
        """Why no clouds come, if that is known."""
        self.warning: str | None = None
        self._imu_angles = [math.radians(angle) for angle in imu_rpy_deg]
        self._outboxes: list[_Outbox] = []

    def hear_cloud(self, cloud: Any) -> None:
        """A sensor_msgs/PointCloud2."""
        data, order = memoryview(cloud.data).cast("B"), ">" if cloud.is_bigendian else "<"
        row = cloud.width * cloud.point_step
        if row < cloud.row_step <= len(data) // max(cloud.height, 1):  # drivers also leave row_step zero or stale
            starts = range(0, cloud.height * cloud.row_step, cloud.row_step)
            data = memoryview(b"".join(data[start : start + row] for start in starts))
        point_bytes = max(cloud.point_step, 1)
        points = min(cloud.width * cloud.height, len(data) // point_bytes)
        fields = [
            (f.name, order + FIELD_TYPES[f.datatype], f.offset) for f in cloud.fields if f.datatype in FIELD_TYPES
        ]
        layout = {"frame": cloud.header.frame_id, "points": points, "point_bytes": point_bytes, "fields": fields}
        line = _stamped("cloud", cloud.header, layout)
        for outbox in self._outboxes.copy():
            outbox.clouds.append((line, data[: points * point_bytes]))
            outbox.filled.set()

    def hear_imu(self, imu: Any) -> None:
        """A sensor_msgs/Imu. It waits for the next cloud, which is when it is needed."""
        gyro, accel = self._on_lidar_axes(imu.angular_velocity), self._on_lidar_axes(imu.linear_acceleration)
        if imu.angular_velocity_covariance[0] != -1 and math.isfinite(sum(gyro + accel)):
            line = _stamped("imu", imu.header, {"gyro": gyro, "accel": accel})
            for outbox in self._outboxes.copy():
                outbox.readings.append(line)

    def converse(self, connection: socket.socket) -> None:
        self._outboxes.append(outbox := _Outbox())
        try:
            while True:
                lines = [json_line({"type": "health", "silence": self.silence, "warning": self.warning})]
                lines += [outbox.readings.popleft() for _ in range(len(outbox.readings))]
                header, data = outbox.clouds.popleft() if outbox.clouds else (b"", b"")
                connection.sendall(b"".join([*lines, header]))
                connection.sendall(data)
                outbox.filled.wait(HEALTH_EVERY_S)
                outbox.filled.clear()
        finally:
            self._outboxes.remove(outbox)

    def _on_lidar_axes(self, vector: Any) -> list[float]:
        values = [float(vector.x), float(vector.y), float(vector.z)]
        for axis, angle in enumerate(self._imu_angles):  # roll, then pitch, then yaw, about fixed axes
            i, j, cos, sin = (axis + 1) % 3, (axis + 2) % 3, math.cos(angle), math.sin(angle)
            values[i], values[j] = cos * values[i] - sin * values[j], sin * values[i] + cos * values[j]
        return values


def _stamped(kind: str, header: Any, fields: dict[str, Any]) -> bytes:
    return json_line({"type": kind, "stamp": seconds(header.stamp), "received": time.monotonic(), **fields})
