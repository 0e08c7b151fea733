"""The emulated LiDAR: an Ouster on loopback UDP, or clouds on a socket.

Poses are noted on time, and rays are cast when there is time for them.
"""

import contextlib
import socket
from collections import deque
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.robot import Pose
from ...daemon.config import Config
from ..world.world import World
from .cloud_lidar import CloudLidar, scene_lidar
from .cloud_server import CloudServer
from .lidar import (
    INIT_ID,
    PACKET_COLUMNS,
    PERIOD_S,
    REPEAT_SEASON,
    TEACH_SEASON,
    imu_packet,
    lidar_packets,
)

LOOPBACK = "127.0.0.1"
CHUNKS = 8
CHUNK_S = PERIOD_S / CHUNKS
BACKLOG = 40
"""How many chunks may wait to be sent: half a second. A host that is further behind loses packets."""


class Moment(NamedTuple):
    pose: Pose
    scene_time: float | None = None
    """None during the teach."""
    follower: Pose | None = None


class _Chunk(NamedTuple):
    number: int
    began_at: Pose
    end: Moment


class LidarStream:
    def __init__(self, world: World, config: Config, start: Pose, beams: int, seed: int) -> None:
        self._world, self._ports = world, config.lidar
        self._lidar = scene_lidar(world, config.mount, np.random.default_rng(seed), beams)
        self.metadata = self._lidar.sensor.metadata
        self.backlog: deque[_Chunk] = deque(maxlen=BACKLOG)
        self._pose, self._solids, self._frame = start, world.solids(start, None), -1
        self._booted, self._chunks, self._init_id = 0.0, 0, INIT_ID - 1
        self._udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self._clouds = CloudServer(Path(config.lidar.socket)) if config.lidar.socket else None
        self._swept: list[tuple[Floats, Ints]] = []
        sensor = self._lidar.transform(start)
        self._lidar.measure(self._solids, 0, sensor, sensor, 0, 1)  # compiles

    @property
    def due(self) -> float:
        """When the next chunk of columns has been swept."""
        return self._booted + (self._chunks + 1) * CHUNK_S

    def boot(self, at: float) -> None:
        self._booted, self._chunks, self._frame, self._init_id = at, 0, -1, self._init_id + 1
        self.backlog.clear()

    def set_down(self, pose: Pose) -> None:
        self._pose = pose

    def sweep_to(self, moment: Moment) -> None:
        """Call with the world as it is when a chunk is due."""
        self.backlog.append(_Chunk(self._chunks, self._pose, moment))
        self._chunks, self._pose = self._chunks + 1, moment.pose

    def send_oldest(self, blind: bool) -> None:
        (number, began_at, end), lidar = self.backlog.popleft(), self._lidar
        (frame, part), width = divmod(number, CHUNKS), lidar.columns // CHUNKS
        if frame != self._frame:
            self._frame, self._solids, self._swept = frame, self._world.solids(*end), []
        start, stop = lidar.transform(began_at, self._solids), lidar.transform(end.pose, self._solids)
        season = TEACH_SEASON if end.scene_time is None else REPEAT_SEASON
        ranges = lidar.measure(self._solids, season, start, stop, part * width, width) * (not blind)
        if self._clouds and isinstance(lidar, CloudLidar):
            self._swept.append((start, ranges))
            if len(self._swept) == CHUNKS:
                ranges, ended = np.hstack([each for _, each in self._swept]), self._booted + (frame + 1) * PERIOD_S
                self._clouds.offer(lidar.scan(ranges, self._swept[0][0], stop, ended))
            return
        packets = lidar_packets(ranges, frame, part * width, frame * PERIOD_S, self._init_id)
        imu = imu_packet(*lidar.imu(start, stop, CHUNK_S), (number + 1) * CHUNK_S)
        with contextlib.suppress(OSError):
            self._udp.sendto(imu, (LOOPBACK, self._ports.imu_port))
            for packet, lost in zip(packets, lidar.lost(width // PACKET_COLUMNS), strict=True):
                if not lost:
                    self._udp.sendto(packet, (LOOPBACK, self._ports.port))

    def close(self) -> None:
        self._udp.close()
        if self._clouds:
            self._clouds.close()
