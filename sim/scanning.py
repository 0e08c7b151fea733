"""Perception with LiDAR in simulated time: the teach, and then the repeat's scans through the robot's own code."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from ..autonomy.sensing import ScanRejected, Sensing, TeachSensing, report_scan
from ..core.arrays import Floats
from ..core.geometry import seen_from
from ..core.messages import Fix, ObstacleMap, Scan
from ..core.robot import Pose
from ..daemon.config import Config
from ..routes.storage import Library
from ..routes.stored_route import StoredRoute
from ..safety.mission import Mission
from .devices.lidar import COLUMNS, PACKET_COLUMNS, PERIOD_S, TEACH_SEASON, Lidar
from .world.plant import Plant
from .world.remote import Remote
from .world.world import Solids, World

REPEAT_SEASON = 7919
WHEEL_SCALE = 1.01
"""No wheel radius is known exactly."""
TIMES = (np.arange(COLUMNS) + 0.5 - COLUMNS / 2) * PERIOD_S / COLUMNS


def sweep(lidar: Lidar, solids: Solids, season: int, poses: Sequence[Pose], end: float) -> Scan:
    """The scan that ends at `end`, made while the robot passed through evenly spaced poses."""
    transforms, cuts = (
        [lidar.transform(pose, solids) for pose in poses],
        np.linspace(0, COLUMNS, len(poses)).round().astype(int),
    )
    pieces = zip(pairwise(transforms), pairwise(cuts.tolist()), strict=True)
    ranges = np.hstack([lidar.measure(solids, season, a, b, first, stop - first) for (a, b), (first, stop) in pieces])
    ranges[:, np.repeat(lidar.lost(COLUMNS // PACKET_COLUMNS), PACKET_COLUMNS)] = 0
    gyro, accel = lidar.imu(transforms[0], transforms[-1], PERIOD_S)
    return Scan(end - PERIOD_S / 2, end, np.ascontiguousarray(ranges), TIMES, lidar.sensor.beams, 1.0, gyro, accel)


def wheel_speed(poses: Sequence[Pose]) -> float:
    """What the encoders make of one sweep's motion."""
    return WHEEL_SCALE * seen_from(poses[0], poses[-1].x, poses[-1].y)[0] / PERIOD_S


def teach(world: World, lidar: Lidar, config: Config, library: Library, name: str) -> tuple[StoredRoute, Floats]:
    """The taught route, and the true pose at each of its vertices."""
    remote, sensing = (
        Remote(world.scene.along(name) if world.scene.routes else world.scene),
        TeachSensing(config, library.create(name)),
    )
    for end in np.arange(PERIOD_S, remote.duration, PERIOD_S).tolist():
        poses = [remote.pose(time) for time in np.linspace(end - PERIOD_S, end, 4)]
        scan = sweep(lidar, world.solids(poses[-1], None, remote.follower(end)), TEACH_SEASON, poses, end)
        sensing.add(scan, wheel_speed(poses))
    sensing.teacher.finish()
    stored = library.open(name)
    return stored, np.array([remote.pose(stamp) for stamp in stored.vertices[:, 6]])


def scan_at_rest(world: World, lidar: Lidar, pose: Pose, end: float) -> Scan:
    """At the start of the repeat."""
    return sweep(lidar, world.solids(pose, 0.0), REPEAT_SEASON, [pose] * 2, end)


class LidarSensor:
    """A scan's results reach the controller one tick after its last column, much as in the daemon."""

    def __init__(self, world: World, lidar: Lidar, sensing: Sensing, start: Pose) -> None:
        self.fixes: list[Fix] = []
        self._world, self._lidar, self._sensing = world, lidar, sensing
        self._poses: list[Pose] = []
        self._ready: tuple[Fix | None, ObstacleMap | None] = self._perceive([start] * 2, 0.0, 0.0)

    def sense(self, plant: Plant, mission: Mission) -> tuple[Fix | None, ObstacleMap | None]:
        ready, self._ready = self._ready, (None, None)
        self._poses.append(plant.pose)
        if len(self._poses) == 4:
            poses, self._poses, rejection = self._poses, self._poses[-1:], None
            try:
                self._ready = self._perceive(poses, plant.time, mission.direction)
            except ScanRejected as error:
                rejection = error
            report_scan(mission, rejection)
        return ready

    def _perceive(self, poses: list[Pose], time: float, direction: float) -> tuple[Fix, ObstacleMap]:
        solids = self._world.solids(poses[-1], max(time - PERIOD_S / 2, 0.0))
        fix, located = self._sensing.locate(
            sweep(self._lidar, solids, REPEAT_SEASON, poses, time), wheel_speed(poses), direction
        )
        self.fixes.append(fix)
        return fix, self._sensing.detect(located)
