"""From a scan's ranges to points in the body's frame, without the robot itself and without snow, rain or dust."""

import math
from typing import NamedTuple

import numpy as np

from ..core import spatial
from ..core.arrays import Flags, Floats, Ints
from ..core.jit import kernel, leaf
from ..core.messages import Beams, PointScan, Scan
from ..core.robot import Robot
from . import range_image
from .range_image import NEAREST_M, RangeImage, is_airborne
from .sampling import sampled
from .settings import Mount

FURTHEST_M = 36.0
BODY_SKIN_M = 0.06
"""Returns this near the body are its own, blurred by range noise."""
LEAST_SEEN = 0.08


class Cloud(NamedTuple):
    """Points are rows of `[x, y, z, seconds from the stamp]`."""

    stamp: float
    points: Floats
    sample: Floats
    """A few thousand for registration, the raised ones first."""
    raised: int
    """How many of the sample stand above the ground around them. Only those tell one place from another."""
    seen: float
    """The share of beams that returned from beyond the robot."""
    gyro: Floats | None = None
    accel: Floats | None = None
    height: float = 0.0
    """Of the sensor."""
    image: RangeImage = range_image.EMPTY
    """Every ray, those that came back from nothing or from the air included."""


def mount_transform(mount: Mount) -> Floats:
    roll, pitch, yaw = map(math.radians, mount.roll_pitch_yaw_deg)
    return spatial.compose(*mount.position, roll, pitch, yaw)


class CloudMaker:
    def __init__(self, mount: Mount, robot: Robot) -> None:
        self.mount = mount_transform(mount)
        x, y, z = robot.length / 2 + BODY_SKIN_M, robot.width / 2 + BODY_SKIN_M, robot.height + BODY_SKIN_M
        self._own = np.array([(-x, -y, -math.inf, x, y, z), *mount.mask])
        self._beams: tuple[Beams, Floats, range_image.Layout] | None = None

    def make(self, scan: Scan | PointScan) -> Cloud:
        if isinstance(scan, Scan):
            rays, layout = self._fixed_beams(scan.beams)
            metres, expected = scan.ranges.ravel().astype(np.float32) * 0.001, scan.ranges.size * scan.window
        else:
            metres, expected = np.linalg.norm(scan.points, axis=1).astype(np.float32), max(len(scan.points), 1)
            directions = scan.points / metres[:, None]
            rays, layout = self._in_body_frame(directions, np.zeros_like(directions)), range_image.binned(directions)
        image = range_image.image_of(layout, metres, scan.times, self.mount)
        points = _unpack(metres, rays, np.asarray(scan.times, np.float64), layout.pixels, image, self._own)
        gyro, accel = (None if reading is None else self.mount[:3, :3] @ reading for reading in (scan.gyro, scan.accel))
        return cloud_of(points, scan.stamp, len(points) / expected)._replace(
            gyro=gyro, accel=accel, height=self.mount[2, 3], image=image
        )

    def _fixed_beams(self, beams: Beams) -> tuple[Floats, range_image.Layout]:
        if self._beams is None or beams is not self._beams[0]:
            rays = self._in_body_frame(beams.directions.reshape(-1, 3), beams.origins.reshape(-1, 3))
            self._beams = beams, rays, range_image.destaggered(beams)
        return self._beams[1:]

    def _in_body_frame(self, directions: Floats, origins: Floats) -> Floats:
        rotation = self.mount[:3, :3].T
        return np.hstack([directions @ rotation, origins @ rotation + self.mount[:3, 3]]).astype(np.float32)


def blindness(cloud: Cloud) -> str:
    """Why a scan is no basis for anything; or nothing."""
    return f"only {cloud.seen:.0%} of the beams return from beyond the robot" if cloud.seen < LEAST_SEEN else ""


def cloud_of(points: Floats, stamp: float = 0.0, seen: float = 1.0) -> Cloud:
    return Cloud(stamp, points, *sampled(points), seen)


@leaf
def _is_within(boxes: Floats, x: float, y: float, z: float) -> bool:
    for n in range(len(boxes)):
        if boxes[n, 0] < x < boxes[n, 3] and boxes[n, 1] < y < boxes[n, 4] and boxes[n, 2] < z < boxes[n, 5]:
            return True
    return False


@kernel
def outside_of(boxes: Floats, points: Floats) -> Flags:
    """Boxes are rows of the least x, y and z and the greatest."""
    return np.array([not _is_within(boxes, points[n, 0], points[n, 1], points[n, 2]) for n in range(len(points))])


@kernel
def _unpack(metres: Floats, rays: Floats, times: Floats, pixels: Ints, image: RangeImage, own: Floats) -> Floats:
    """`times` has an entry for each ray, or for each column of rays that are given row by row.

    Pixels that struck the robot's `own` boxes are marked so in the image.
    """
    points, count, column = np.empty((len(metres), 4), np.float32), 0, -1
    furthest_own = max(-own[:, :2].min(), own[:, 3:5].max())
    for n in range(len(metres)):
        column = column + 1 if column + 1 < len(times) else 0
        if NEAREST_M < metres[n] < FURTHEST_M:
            x = rays[n, 3] + metres[n] * rays[n, 0]
            y = rays[n, 4] + metres[n] * rays[n, 1]
            z = rays[n, 5] + metres[n] * rays[n, 2]
            if max(abs(x), abs(y)) < furthest_own and _is_within(own, x, y, z):
                image.ranges[pixels[n, 0], pixels[n, 1]] = NEAREST_M
            elif not is_airborne(image, pixels[n, 0], pixels[n, 1], metres[n]):
                points[count, 0], points[count, 1], points[count, 2], points[count, 3] = x, y, z, times[column]
                count += 1
    return points[:count]


@leaf
def deskewed(points: Floats, i: int, twist: Floats) -> tuple[float, float, float]:
    """Point i as it lay at the scan's stamp, to second order in the time between."""
    x, y, z, t = points[i, 0], points[i, 1], points[i, 2], points[i, 3]
    wx, wy, wz = twist[3], twist[4], twist[5]
    vx, vy, vz = twist[0] + wy * z - wz * y, twist[1] + wz * x - wx * z, twist[2] + wx * y - wy * x
    h = t * t / 2
    return (
        x + t * vx + h * (wy * vz - wz * vy),
        y + t * vy + h * (wz * vx - wx * vz),
        z + t * vz + h * (wx * vy - wy * vx),
    )


@kernel
def deskew_and_transform(points: Floats, twist: Floats, transform: Floats) -> Floats:
    """The points with the motion during the sweep removed, in the frame that `transform` leads to."""
    result, t = np.empty((len(points), 4)), transform
    for i in range(len(points)):
        x, y, z = deskewed(points, i, twist)
        for axis in range(3):
            result[i, axis] = t[axis, 0] * x + t[axis, 1] * y + t[axis, 2] * z + t[axis, 3]
        result[i, 3] = points[i, 3]
    return result
