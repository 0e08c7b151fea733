"""The teach: LiDAR odometry that writes a route and its submaps as it goes."""

import math
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Records
from ...core.errors import InputError
from ...core.geometry import wrap
from ...core.robot import Robot
from ...core.spatial import GRAVITY
from ...routes.storage import RouteWriter
from ..cloud import Cloud, placed
from ..motion import Motion
from ..surfels import VOXEL_M
from . import submap_file
from .local_map import LocalMap
from .wake import Wake

VERTEX_M, VERTEX_RAD = 0.2, 0.05
SUBMAP_M, WRITE_M = 7.0, 1.7
"""Vertices are written more often than submaps, each of which serves well beyond where it was taken."""
MAP_RADIUS_M = 42.0
DETAIL_RADIUS_M = 22.0
"""Beyond this a submap keeps only a little of the ground, which is most of its size."""
STRAY_SHARE, STRAY_MOST = 0.05, 30
"""A voxel that was hit this much less than the best in its column, and at most this often, held only dust."""
LEAST_TRAVEL_M = 0.1
LEAST_MATCHED = 0.3


class OdometryLost(Exception):
    """A scan did not fit the map so far. The teach goes on if a later one does."""


class Teacher:
    def __init__(self, writer: RouteWriter, robot: Robot) -> None:
        self.motion: Motion | None = None
        self.distance = 0.0
        self.unconstrained = 0.0
        """Metres over which the surroundings did not fix the pose. A repeat will stop there."""
        self._writer, self._map, self._wake = writer, LocalMap(), Wake(robot)
        self._first: Cloud | None = None
        self._last_vertex: Floats = np.zeros(7)
        self._unwritten: list[Floats] = []
        self._written_at, self._mapped_at = 0.0, -math.inf
        self._disk = ThreadPoolExecutor(1, "teach-writer")
        self._writing: Future[None] | None = None

    def add(self, cloud: Cloud, wheel_speed: float | None = None) -> Floats:
        """Returns the scan's pose. Raises OSError if an earlier part could not be written."""
        if self._writing and self._writing.done():
            self._writing.result()
        if self.motion is None:
            self.motion, self._first = Motion(_levelled(cloud), cloud), cloud
            self._map.add(placed(cloud.points, self.motion.twist, self.motion.transform))
            self._add_vertex(self.motion)
            return self.motion.transform
        before, fit = self.motion.transform, self.motion.aligned(self._map.surface, cloud, wheel_speed)
        if fit.constrained and fit.matched < LEAST_MATCHED:
            raise OdometryLost(f"only {fit.matched:.0%} of the scan fits what was seen before")
        twist = self.motion.accept(fit.transform, cloud)
        if self._first is not None:  # only now is it known how the first sweep was smeared
            self._map = LocalMap()
            self._map.add(placed(self._first.points, twist, before))
            self._first = None
        self._map.add(self._wake.outside(placed(cloud.points, twist, fit.transform), fit.transform, self.distance))
        self.unconstrained += 0.0 if fit.constrained else math.dist(before[:2, 3], fit.transform[:2, 3])
        pose, last = spatial.flattened(fit.transform), self._last_vertex
        if math.dist(pose[:2], last[:2]) >= VERTEX_M or abs(wrap(pose.yaw - last[5])) >= VERTEX_RAD:
            self._add_vertex(self.motion)
            if self.distance - self._written_at >= WRITE_M:
                self._write(self.motion, with_submap=self.distance - self._mapped_at >= SUBMAP_M)
        return fit.transform

    def finish(self) -> None:
        """Write the rest. A teach that went nowhere leaves nothing behind."""
        try:
            if self.motion is not None and self.motion.stamp != self._last_vertex[6]:
                self._add_vertex(self.motion)
            if self.motion is None or self.distance < LEAST_TRAVEL_M:
                self._writer.discard()
                raise InputError("the robot did not move during the teach, so nothing was kept")
            if self.distance > self._mapped_at or self._unwritten:
                self._write(self.motion, with_submap=True)
            if self._writing:
                self._writing.result()
            self._writer.close()
        finally:
            self._disk.shutdown()

    def _add_vertex(self, motion: Motion) -> None:
        vertex = np.array([*spatial.decompose(motion.transform), motion.stamp])
        self.distance += math.dist(vertex[:2], self._last_vertex[:2])
        self._last_vertex = vertex
        self._unwritten.append(vertex)

    def _write(self, motion: Motion, with_submap: bool) -> None:
        if self._writing:
            self._writing.result()
        centre, vertices = motion.transform[:3, 3], np.array(self._unwritten)
        self._unwritten, self._written_at = [], self.distance
        if not with_submap:
            self._writing = self._disk.submit(self._writer.add, vertices)
            return
        (surfels, counts), self._mapped_at = self._map.crop(centre, MAP_RADIUS_M), self.distance
        self._writing = self._disk.submit(
            lambda: self._writer.add(vertices, submap_file.encode(_worth_keeping(surfels, counts, centre), centre))
        )


def _levelled(cloud: Cloud) -> Floats:
    """The first pose, with z up if the accelerometer feels gravity alone."""
    if cloud.accel is None or abs(np.linalg.norm(cloud.accel) - GRAVITY) > 0.25 or cloud.accel[2] < 0.85 * GRAVITY:
        return np.eye(4)
    x, y, z = cloud.accel.tolist()
    return spatial.compose(0.0, 0.0, 0.0, math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0)


def _worth_keeping(surfels: Records, counts: Floats, centre: Floats) -> Records:
    """Without most of the distant ground, or stray returns, which would make a new obstacle there look old."""
    far = np.hypot(surfels["x"] - centre[0], surfels["y"] - centre[1]) > DETAIL_RADIUS_M
    sparse = (np.floor(surfels["x"] / VOXEL_M) % 3 == 0) & (np.floor(surfels["y"] / VOXEL_M) % 3 == 0)
    ground = (surfels["nz"] > 0.9) & (surfels["roughness"] < 0.06)
    lone = (counts < 2) & (surfels["roughness"] == 0)
    columns = np.unique(np.floor(surfels["x"] / VOXEL_M) + 1j * np.floor(surfels["y"] / VOXEL_M), return_inverse=True)[
        1
    ]
    best = np.zeros(len(surfels), counts.dtype)
    np.maximum.at(best, columns, counts)
    stray = counts < np.minimum(STRAY_SHARE * best[columns], STRAY_MOST)
    return np.compress(~(far & ground & ~sparse) & ~lone & ~stray, surfels)
