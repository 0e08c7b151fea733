"""Each LiDAR driver joined to an emulator of its own, as a `sidestep.drivers.lidar.contract.LidarBench`."""

import asyncio
import socket
import time
from types import SimpleNamespace as Message

import numpy as np
from recording_files import FIELD_TYPES, table
from sidestep_bridge.clouds import Clouds
from sidestep_bridge.serving import Server

from sidestep.drivers.lidar.contract import GRAVITY_FELT, TURN_RATE, room_ranges
from sidestep.drivers.lidar.ouster import Sensor
from sidestep.drivers.lidar.registry import open_lidar
from sidestep.drivers.lidar.settings import LidarSettings
from sidestep.sim.devices.lidar import imu_packet, lidar_packets, metadata

DIRECTIONS = np.random.default_rng(0).normal(size=(500, 3))
DIRECTIONS /= np.linalg.norm(DIRECTIONS, axis=1, keepdims=True)
ROOM_POINTS = DIRECTIONS * room_ranges(DIRECTIONS)[:, None]


def header(stamp, frame="lidar"):
    return Message(stamp=Message(sec=int(stamp), nanosec=round(stamp % 1 * 1e9)), frame_id=frame)


def ros_cloud(stamp, points=ROOM_POINTS, frame="lidar", height=1, row_padding=0):
    """With the attributes of a PointCloud2."""
    rows = table(points, t=np.linspace(0, 1e8, len(points)).astype("u4"))
    data = np.pad(np.frombuffer(rows.tobytes(), np.uint8).reshape(height, -1), ((0, 0), (0, row_padding)))
    fields = [
        Message(name=name, offset=at, datatype=FIELD_TYPES[kind.str[1:]])
        for name, (kind, at) in rows.dtype.fields.items()
    ]
    shape = {"height": height, "width": len(rows) // height, "point_step": rows.itemsize, "row_step": data.shape[1]}
    return Message(header=header(stamp, frame), fields=fields, is_bigendian=False, data=data.tobytes(), **shape)


def ros_imu(stamp, gyro=TURN_RATE, accel=GRAVITY_FELT):
    gyro, accel = (Message(**dict(zip("xyz", each, strict=True))) for each in (gyro, accel))
    return Message(
        header=header(stamp), angular_velocity=gyro, linear_acceleration=accel, angular_velocity_covariance=[0]
    )


class FakeRosLidar:
    """The ROS 2 bridge's own side of the socket, with messages handed to it as rclpy would."""

    def __init__(self, folder, on_scan, **options):
        path = str(folder / "lidar.sock")
        self.driver, self.clouds = open_lidar(LidarSettings(driver="socket", socket=path), on_scan), Clouds(**options)
        self.server = Server(path, self.clouds.converse)
        self.has_imu, self.silent, self.clock_offset = True, False, 100.0

    async def run(self):
        while True:
            await asyncio.sleep(0.1)
            if not self.silent:
                now = time.monotonic() + self.clock_offset
                self.clouds.hear_imu(ros_imu(now - 0.05))
                self.clouds.hear_cloud(ros_cloud(now - 0.1))

    def send_garbage(self):
        self.clouds.hear_cloud(Message(**vars(ros_cloud(1.0)) | {"fields": []}))

    def close(self):
        self.server.close()


class FakeOuster:
    def __init__(self, folder, on_scan):
        (folder / "sensor.json").write_text(metadata(32))
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = probe.getsockname()
        settings = LidarSettings(metadata=str(folder / "sensor.json"), port=self.address[1], imu_port=0)
        self.driver, self.sender = open_lidar(settings, on_scan), socket.socket(type=socket.SOCK_DGRAM)
        self.has_imu, self.silent, self.clock_offset = True, False, 100.0

    async def run(self):
        ranges = (1000 * room_ranges(Sensor(metadata(32), "test").beams.directions) - 25).astype(np.uint32)
        for frame in range(10**6):
            packets = lidar_packets(ranges, frame, 0, time.monotonic() + self.clock_offset)
            for i, packet in enumerate(packets):
                await asyncio.sleep(0 if i % 8 else 0.0125)
                imu = [] if i % 8 else [imu_packet(np.array(TURN_RATE), np.array(GRAVITY_FELT), 0)]
                for data in [] if self.silent else [packet, *imu]:
                    self.sender.sendto(data, self.address)

    def send_garbage(self):
        self.sender.sendto(bytes(999), self.address)

    def close(self):
        self.sender.close()
