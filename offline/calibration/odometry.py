"""The sensor's path through a recording, by LiDAR odometry that trusts nothing of the configured mount or wheels."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Flags, Floats
from ...core.errors import InputError
from ...core.messages import PointScan, Scan
from ...core.robot import Robot
from ...perception.cloud import Cloud, CloudMaker, deskew_and_transform, mount_transform
from ...perception.odometry.local_map import LocalMap
from ...perception.odometry.motion import Motion
from ...perception.settings import Mount
from ...perception.surfels import Surface
from .ground import rough_mount

MOST_SCANS = 6000
"""Ten minutes, which bounds the memory."""
LEAST_MATCHED = 0.3
MOST_LOST = 20
LONGEST_GAP_S = 0.6
"""Between scans. Over a longer one the path is no longer an arc."""
MAP_RADIUS_M, CROP_EVERY_M = 42.0, 7.0
GROUND_EVERY_M, GROUND_RANGE_M, GROUND_BAND_M, GROUND_POINTS = 0.1, 12.0, 0.8, 1500
UPRIGHT_Z = 0.5
DENSE_RINGS_M, DENSE_RINGS_HEIGHTS = 8.0, 5.0
"""Out to five times the sensor's height, rings 1.4° apart lie within a metre of each other."""
LEAST_STEP_M = 0.02
"""Less than this from the last counted place is noise, not travel."""


class Drive(NamedTuple):
    rough: Floats
    """A first guess at the mount. The frame that it leads to is the sensor's foot: on the ground below it, z up."""
    stamps: Floats
    poses: Floats
    """Of the foot, 4 x 4 each."""
    follows: Flags
    """Whether each pose was well fixed, and came straight after one that was."""
    travel: Floats
    ground: Floats
    """Rows of `[x, y, z, travel]`: returns from near the ground."""
    cut_short: str


def follow(scans: Iterable[Scan | PointScan], robot: Robot) -> Drive:
    rough, clouds = _levelled_clouds(iter(scans), robot)
    odometry, cut_short = _Odometry(next(clouds), rough[2, 3]), ""
    for count, cloud in enumerate(clouds, 2):
        odometry.add(cloud)
        if odometry.lost > MOST_LOST or count >= MOST_SCANS:
            why = ", since the odometry was then lost" if odometry.lost > MOST_LOST else ""
            cut_short = f"Only the first {count - odometry.lost} scans were used{why}."
            break
    stamps, poses, follows, travel = map(np.array, zip(*odometry.rows, strict=True))
    return Drive(rough, stamps, poses, follows, travel, np.concatenate(odometry.ground), cut_short)


def _levelled_clouds(scans: Iterator[Scan | PointScan], robot: Robot) -> tuple[Floats, Iterator[Cloud]]:
    """The sensor could be anywhere on the body and face any way, so all that near it is masked."""
    reach = min(2 * max(robot.length, robot.width), 10.0)
    mask = robot.model_copy(update={"length": reach, "width": reach, "height": 10.0})
    as_measured, failure = CloudMaker(Mount(position=(0, 0, 0)), mask), InputError("the recording holds no scan")
    for scan in itertools.islice(scans, MOST_LOST):  # someone may stand over the sensor at first
        try:
            found = rough_mount(as_measured.make(scan).points[:, :3], scan.accel)
        except InputError as error:
            failure = error
            continue
        _, _, height, roll, pitch, _ = spatial.decompose(found)
        mount = Mount(position=(0, 0, height), roll_pitch_yaw_deg=(math.degrees(roll), math.degrees(pitch), 0))
        return mount_transform(mount), map(CloudMaker(mount, mask).make, itertools.chain([scan], scans))
    raise failure


class _Odometry:
    def __init__(self, first: Cloud, height: float) -> None:
        self._height = height
        self.rows: list[tuple[float, Floats, bool, float]] = [(first.stamp, np.eye(4), False, 0.0)]
        self.ground: list[Floats] = [np.empty((0, 4), np.float32)]
        self.lost = 0
        self._motion, self._map = Motion(np.eye(4), first), LocalMap()
        self._map.add(deskew_and_transform(first.points, np.zeros(6), np.eye(4)))
        self._first: Cloud | None = first
        self._was_fixed = False
        self._travel = 0.0
        self._counted_at: Floats = np.zeros(3)
        self._cropped_at, self._sampled_at = 0.0, -math.inf

    def add(self, cloud: Cloud) -> None:
        prompt = cloud.stamp - self._motion.stamp < LONGEST_GAP_S
        fit = self._motion.aligned(self._trusted_surface(), cloud, None)
        if fit.matched < LEAST_MATCHED:
            self.lost, self._was_fixed = self.lost + 1, False
            return
        twist, self.lost = self._motion.accept(fit.transform, cloud), 0
        if self._first is not None:  # only now is it known how the first sweep was smeared
            self._map = LocalMap()
            self._map.add(deskew_and_transform(self._first.points, twist, np.eye(4)))
            self._first = None
        self._map.add(deskew_and_transform(cloud.points, twist, fit.transform))
        self._move_to(fit.transform[:3, 3])
        self.rows.append((cloud.stamp, fit.transform, prompt and self._was_fixed and fit.constrained, self._travel))
        self._was_fixed = fit.constrained
        if fit.constrained and self._travel - self._sampled_at >= GROUND_EVERY_M:
            self._sample_ground(cloud.points, twist, fit.transform)

    def _trusted_surface(self) -> Surface:
        """The map with only its upright planes and the ground nearby, where the rings lie close together.

        With 32 beams or fewer, any other flat patch is one ring, on a bush or on far ground. The same ring lands beside
        it in the next scan however the sensor has tilted, so matching the two would hide all roll and pitch.
        """
        table, surfels = self._map.surface
        flat, (x, y, z) = np.flatnonzero(np.abs(surfels["nz"]) > UPRIGHT_Z), self._motion.transform[:3, 3]
        reach = max(DENSE_RINGS_M, DENSE_RINGS_HEIGHTS * self._height)
        far = np.hypot(surfels["x"][flat] - x, surfels["y"][flat] - y) > reach
        doubtful = flat[far | (surfels["z"][flat] > z + self._height)]
        surfels = surfels.view(np.uint8).copy().view(surfels.dtype)  # as bytes: field by field is slower
        for axis in "nx", "ny", "nz":
            surfels[axis][doubtful] = 0
        return Surface(table, surfels)

    def _move_to(self, position: Floats) -> None:
        if (step := math.dist(position, self._counted_at)) > LEAST_STEP_M:
            self._travel, self._counted_at = self._travel + step, position
        if self._travel - self._cropped_at > CROP_EVERY_M:
            self._map.crop(position, MAP_RADIUS_M)
            self._cropped_at = self._travel

    def _sample_ground(self, points: Floats, twist: Floats, pose: Floats) -> None:
        low = points[(np.hypot(points[:, 0], points[:, 1]) < GROUND_RANGE_M) & (np.abs(points[:, 2]) < GROUND_BAND_M)]
        sample = deskew_and_transform(np.ascontiguousarray(low[:: len(low) // GROUND_POINTS + 1]), twist, pose)
        sample[:, 3] = self._sampled_at = self._travel
        self.ground.append(sample.astype(np.float32))


def steps(drive: Drive, mount: Floats, seconds: float) -> Floats:
    """Rows of `[start, end, forward, left, turn]`: how the foot under `mount` moved, over spans about this long."""
    poses, rows, start = drive.poses @ drive.rough @ spatial.inverse(mount), [], 0
    for end in range(1, len(poses)):
        if not drive.follows[end]:
            start = end
        elif drive.stamps[end] - drive.stamps[start] >= 0.9 * seconds:
            forward, left, *_, turn = spatial.log(spatial.inverse(poses[start]) @ poses[end])
            rows.append((drive.stamps[start], drive.stamps[end], forward, left, turn))
            start = end
    return np.reshape(rows, (-1, 5))
