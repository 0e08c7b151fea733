"""`lidar_node CONFIG unix|boot`: the emulated Ouster as its ROS driver shows it, with stamps on that clock.

Clouds are organised, 48 bytes a point, in `os_lidar`, and sent with sensor QoS.
"""

import array
import asyncio
import math
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
import rclpy
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import Imu, PointCloud2, PointField

from sidestep.core.messages import Scan
from sidestep.core.spatial import GRAVITY
from sidestep.daemon.config import load_config
from sidestep.daemon.host.priority import Rank, claim_priority
from sidestep.drivers.lidar.ouster import PLAIN_IMU
from sidestep.drivers.lidar.ouster_frames import LIDAR_TO_SENSOR
from sidestep.drivers.lidar.ouster_link import OusterLink

POINT_BYTES = 48
FIELDS = {"x": (0, 7), "y": (4, 7), "z": (8, 7), "intensity": (16, 7), "t": (20, 6), "ring": (26, 4), "range": (32, 6)}
"""Each one's offset, and PointField's code for its type."""


class LidarNode:
    def __init__(self, config: Path, clock: str) -> None:
        self._node = rclpy.create_node("lidar")
        self._points = self._node.create_publisher(PointCloud2, "points", qos_profile_sensor_data)
        self._imu = self._node.create_publisher(Imu, "imu", qos_profile_sensor_data)
        self._offset = time.time() - time.monotonic() if clock == "unix" else 1 - time.monotonic()
        self.link = OusterLink(load_config(config).lidar, self._publish_cloud)
        self.link.on_packet = self._publish_imu
        assert self.link.assembler is not None
        beams, to_lidar = self.link.assembler.sensor.beams, np.linalg.inv(LIDAR_TO_SENSOR)
        self._directions = np.moveaxis(beams.directions @ to_lidar[:3, :3].T / 1000, 2, 0).astype("f4", order="C")
        self._origins = np.moveaxis(beams.origins @ to_lidar[:3, :3].T + to_lidar[:3, 3], 2, 0).astype("f4", order="C")
        height, width, _ = beams.directions.shape
        fields = [PointField(name=name, offset=at, datatype=kind, count=1) for name, (at, kind) in FIELDS.items()]
        self._cloud = PointCloud2(
            height=height, width=width, fields=fields, point_step=POINT_BYTES, row_step=width * POINT_BYTES
        )
        self._cloud.data = array.array("B", bytes(height * width * POINT_BYTES))
        self._words = np.frombuffer(self._cloud.data, "<f4").reshape(height, width, -1)

    def _stamp(self, message: Any, monotonic: float, frame: str) -> None:
        header = message.header
        header.stamp.sec, header.stamp.nanosec = divmod(round((monotonic + self._offset) * 1e9), 10**9)
        header.frame_id = frame

    def _publish_cloud(self, scan: Scan) -> None:
        ranges = np.where(scan.ranges > 0, scan.ranges.astype("f4"), np.float32(math.nan))
        for axis in range(3):
            self._words[..., axis] = self._origins[axis] + ranges * self._directions[axis]
        self._words.view("<u4")[..., FIELDS["t"][0] // 4] = ((scan.times - scan.times[0]) * 1e9).astype("u4")
        self._stamp(self._cloud, scan.stamp + scan.times[0], "os_lidar")
        self._points.publish(self._cloud)

    def _publish_imu(self, arrival: float, packet: bytes) -> None:
        if len(packet) == PLAIN_IMU.size:
            values, imu = PLAIN_IMU.unpack(packet), Imu()
            accel, gyro = imu.linear_acceleration, imu.angular_velocity
            accel.x, accel.y, accel.z = (GRAVITY * g for g in values[:3])
            gyro.x, gyro.y, gyro.z = map(math.radians, values[3:])
            self._stamp(imu, arrival, "os_imu")
            self._imu.publish(imu)


if __name__ == "__main__":
    claim_priority(Rank.CONTROL)
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    asyncio.run(LidarNode(Path(sys.argv[1]), sys.argv[2]).link.run())
