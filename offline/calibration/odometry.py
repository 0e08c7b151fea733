"""The sensor's path through a recording, by LiDAR odometry that trusts nothing of the configured mount or wheels."""

import contextlib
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
from ...perception.odometry.odometer import Odometer, OdometryLost, Step
from ...perception.settings import Mount
from .ground import rough_mount

MOST_SCANS = 6000
"""Ten minutes, which bounds the memory."""
MOST_UNUSABLE = 20
"""Scans at the start in which no ground is found."""
LONGEST_GAP_S = 0.6
"""Between scans. Over a longer one the path is no longer an arc."""
GROUND_EVERY_M, GROUND_RANGE_M, GROUND_BAND_M, GROUND_POINTS = 0.1, 12.0, 0.8, 1500
LEAST_STEP_M = 0.02
"""Less than this from the last counted place is noise, not travel."""


class RecordedDrive(NamedTuple):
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


def follow(scans: Iterable[Scan | PointScan], robot: Robot) -> RecordedDrive:
    rough, clouds = _levelled_clouds(iter(scans), robot)
    # The sensor may face any way, and sit off the axis, so it may move sideways as fast as ahead.
    odometer, path, cut_short = Odometer(robot, rough, sideways=True), _Path(), ""
    for count, cloud in enumerate(clouds, 1):
        with contextlib.suppress(OdometryLost):
            step = odometer.add(cloud)
            if step.broken and not step.measured.all() and path.travel:
                cut_short = f"Only the first {len(path.rows)} scans were used, since the odometry was then lost."
                break
            path.add(step)
        if count >= MOST_SCANS:
            cut_short = f"Only the first {count} scans were used."
            break
    stamps, poses, follows, travel = map(np.array, zip(*path.rows, strict=True))
    return RecordedDrive(rough, stamps, poses, follows, travel, np.concatenate(path.ground), cut_short)


def _levelled_clouds(scans: Iterator[Scan | PointScan], robot: Robot) -> tuple[Floats, Iterator[Cloud]]:
    """The sensor could be anywhere on the body and face any way, so all that near it is masked."""
    reach = min(2 * max(robot.length, robot.width), 10.0)
    mask = robot.model_copy(update={"length": reach, "width": reach, "height": 10.0})
    as_measured, failure = CloudMaker(Mount(position=(0, 0, 0)), mask), InputError("the recording holds no scan")
    for scan in itertools.islice(scans, MOST_UNUSABLE):  # someone may stand over the sensor at first
        try:
            found = rough_mount(as_measured.make(scan).points[:, :3], scan.accel)
        except InputError as error:
            failure = error
            continue
        _, _, height, roll, pitch, _ = spatial.decompose(found)
        mount = Mount(position=(0, 0, height), roll_pitch_yaw_deg=(math.degrees(roll), math.degrees(pitch), 0))
        return mount_transform(mount), map(CloudMaker(mount, mask).make, itertools.chain([scan], scans))
    raise failure


class _Path:
    def __init__(self) -> None:
        self.rows: list[tuple[float, Floats, bool, float]] = []
        self.ground: list[Floats] = [np.empty((0, 4), np.float32)]
        self.travel, self._sampled_at, self._was_fixed = 0.0, -math.inf, False
        self._counted_at: Floats = np.zeros(3)

    def add(self, step: Step) -> None:
        fixed, position = bool(step.measured.all()), step.transform[:3, 3]
        if (moved := math.dist(position, self._counted_at)) > LEAST_STEP_M:
            self.travel, self._counted_at = self.travel + moved, position
        follows = fixed and self._was_fixed and step.seconds < LONGEST_GAP_S
        self.rows.append((step.cloud.stamp, step.transform, follows, self.travel))
        self._was_fixed = fixed
        if fixed and step.twist is not None and self.travel - self._sampled_at >= GROUND_EVERY_M:
            self._sample_ground(step.cloud.points, step.twist, step.transform)

    def _sample_ground(self, points: Floats, twist: Floats, pose: Floats) -> None:
        low = points[(np.hypot(points[:, 0], points[:, 1]) < GROUND_RANGE_M) & (np.abs(points[:, 2]) < GROUND_BAND_M)]
        sample = deskew_and_transform(np.ascontiguousarray(low[:: len(low) // GROUND_POINTS + 1]), twist, pose)
        sample[:, 3] = self._sampled_at = self.travel
        self.ground.append(sample.astype(np.float32))


def steps(drive: RecordedDrive, mount: Floats, seconds: float) -> Floats:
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
