"""Perception with LiDAR in simulated time: the teach, and then the repeat's scans through the robot's own code."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..autonomy.lidar_senses import LidarSenses
from ..autonomy.parts import JobFailed
from ..autonomy.requests import Request
from ..autonomy.robot import Autonomy
from ..autonomy.scheduler import InlineWorkers
from ..autonomy.senses import Senses
from ..core.arrays import Floats
from ..core.geometry import seen_from
from ..core.messages import PointScan, Scan
from ..core.robot import Pose
from ..daemon.config import Config
from ..routes.storage import Library
from ..routes.stored_route import StoredRoute
from .devices.cloud_lidar import CloudLidar
from .devices.lidar import COLUMNS, PACKET_COLUMNS, PERIOD_S, REPEAT_SEASON, TEACH_SEASON, Lidar
from .world.remote import Remote
from .world.world import Solids, World

WHEEL_SCALE = 1.01
"""The measured wheel speed over the true one. No wheel radius is known exactly."""
TIMES = (np.arange(COLUMNS) + 0.5 - COLUMNS / 2) * PERIOD_S / COLUMNS


def sweep(lidar: Lidar, solids: Solids, season: int, poses: Sequence[Pose], end: float) -> Scan | PointScan:
    """The scan that ends at `end`, made while the robot passed through evenly spaced poses."""
    transforms, cuts = (
        [lidar.transform(pose, solids) for pose in poses],
        np.linspace(0, lidar.columns, len(poses)).round().astype(int),
    )
    pieces = zip(pairwise(transforms), pairwise(cuts.tolist()), strict=True)
    ranges = np.hstack([lidar.measure(solids, season, a, b, first, stop - first) for (a, b), (first, stop) in pieces])
    if isinstance(lidar, CloudLidar):
        return lidar.scan(ranges, transforms[0], transforms[-1], end)
    ranges[:, np.repeat(lidar.lost(COLUMNS // PACKET_COLUMNS), PACKET_COLUMNS)] = 0
    gyro, accel = lidar.imu(transforms[0], transforms[-1], PERIOD_S)
    return Scan(end - PERIOD_S / 2, end, np.ascontiguousarray(ranges), TIMES, lidar.sensor.beams, 1.0, gyro, accel)


def wheel_speed(poses: Sequence[Pose]) -> float:
    """What the encoders make of one sweep's motion."""
    return WHEEL_SCALE * seen_from(poses[0], poses[-1].x, poses[-1].y)[0] / PERIOD_S


def teach(world: World, lidar: Lidar, config: Config, library: Library, name: str) -> tuple[StoredRoute, Floats]:
    """The taught route, and the true pose at each of its vertices."""
    remote = Remote(world.scene.along(name) if world.scene.routes else world.scene)
    robot, end = Autonomy(config, library, LidarSenses(config), InlineWorkers()), 0.0
    robot.request(end, Request(command="teach", name=name)).result()
    for end in np.arange(PERIOD_S, remote.duration, PERIOD_S).tolist():
        poses = [remote.pose(time) for time in np.linspace(end - PERIOD_S, end, 4)]
        scan = sweep(lidar, world.solids(poses[-1], None, remote.follower(end)), TEACH_SEASON, poses, end)
        robot.scan(end, scan, wheel_speed(poses))
        if robot.failure:
            raise robot.failure
    troubles = robot.status.faults
    if error := robot.request(end, Request(command="finish")).exception():
        raise JobFailed(*troubles[0][:2]) if troubles else error
    stored = library.open(name)
    return stored, np.array([remote.pose(stamp) for stamp in stored.vertices[:, 6]])


class LidarSensor:
    ticks_to_locate = 1

    def __init__(self, world: World, lidar: Lidar, config: Config) -> None:
        self._world, self._lidar, self._config, self.timetable = world, lidar, config, world.timetable

    def new_senses(self) -> Senses:
        return LidarSenses(self._config)

    def measure(self, poses: list[Pose], time: float) -> tuple[Scan | PointScan, float]:
        solids = self._world.solids(poses[-1], max(time - PERIOD_S / 2, 0.0))
        return sweep(self._lidar, solids, REPEAT_SEASON, poses, time), wheel_speed(poses)
