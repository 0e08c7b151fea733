"""What became of the rays aimed at a place. Looking it up in the range image costs a few pixels, where casting every
ray through a grid would cost millions of steps a scan."""

import math
from typing import NamedTuple

import numpy as np

from ..core import spatial
from ..core.arrays import Floats
from ..core.geometry import norm
from ..core.jit import leaf
from .range_image import NEAREST_M, NO_RAY, RangeImage, wrapped

LINE_STEPS, LINE_STEP_M = 16, 0.02
"""A straight edge is followed for so many steps each way. No leaf is as long."""


class View(NamedTuple):
    """A range image, and where the sensor was while it took it."""

    image: RangeImage
    origin: Floats
    to_sensor: Floats
    twist: Floats
    """Of the sensor, in its own frame."""


class RayCount(NamedTuple):
    hidden: int
    """Stopped before they got there."""
    stopped: int
    passed: int


def view_of(image: RangeImage, transform: Floats, twist: Floats, mount: Floats) -> View:
    """From the body's pose and twist."""
    sensor, (x, y, z), (vx, vy, vz, wx, wy, wz) = transform @ mount, mount[:3, 3].tolist(), twist.tolist()
    motion = np.array([(vx + wy * z - wz * y, vy + wz * x - wx * z, vz + wx * y - wy * x), (wx, wy, wz)])
    sensor[:3, 3] += image.lift * sensor[:3, 2]
    return View(image, sensor[:3, 3].copy(), spatial.inverse(sensor), (motion @ mount[:3, :3]).ravel())


@leaf
def turns_of(x: float, y: float) -> float:
    """The bearing in turns from 0 to 1, to a thousandth of a degree, at a fraction of the cost of atan2."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-9)
    square = ratio * ratio
    angle = ratio * (0.999866 + square * (-0.3302995 + square * (0.180141 + square * (-0.085133 + square * 0.0208351))))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = math.pi - angle if x < 0 else angle
    return (2 * math.pi - angle if y < 0 else angle) / (2 * math.pi)


@leaf
def as_swept(view: View, x: float, y: float, z: float) -> tuple[float, float, float]:
    """A place in the sensor's frame, at the moment when the beams passed over it."""
    t, twist, times = view.to_sensor, view.twist, view.image.times
    ahead = t[0, 0] * x + t[0, 1] * y + t[0, 2] * z + t[0, 3]
    left = t[1, 0] * x + t[1, 1] * y + t[1, 2] * z + t[1, 3]
    up = t[2, 0] * x + t[2, 1] * y + t[2, 2] * z + t[2, 3]
    dt = times[wrapped(int(turns_of(ahead, left) * len(times)), len(times))]
    if len(view.image.row_times):
        dt += view.image.row_times[first_row(view.image.slopes[:-1], up / max(norm(ahead, left), NEAREST_M))]
    return (
        ahead - dt * (twist[0] + twist[4] * up - twist[5] * left),
        left - dt * (twist[1] + twist[5] * ahead - twist[3] * up),
        up - dt * (twist[2] + twist[3] * left - twist[4] * ahead),
    )


@leaf
def first_row(slopes: Floats, slope: float) -> int:
    low, high = 0, len(slopes)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if slopes[middle] < slope else (low, middle)
    return low


@leaf
def count_rays(view: View, x: float, y: float, z: float, across: float, upright: float, deep: float) -> RayCount:
    """The rays aimed at a box that faces the sensor and reaches so many metres each way from a place."""
    ahead, left, up = as_swept(view, x, y, z)
    ranges, slopes = view.image.ranges, view.image.slopes
    flat = max(norm(ahead, left), 0.3)
    distance, columns = norm(flat, up), ranges.shape[1]
    centre, spread = turns_of(ahead, left) * columns, max(across / flat * columns / (2 * math.pi), 0.5)
    hidden = stopped = passed = 0
    row = first_row(slopes, (up - upright) / flat)
    while row < len(slopes) and slopes[row] * flat <= up + upright:
        for column in range(math.ceil(centre - spread), math.floor(centre + spread) + 1):
            metres = ranges[row, wrapped(column, columns)]
            hidden += NO_RAY < metres < distance - deep
            stopped += metres > NO_RAY and abs(metres - distance) <= deep
            passed += metres > distance + deep
        row += 1
    return RayCount(hidden, stopped, passed)


@leaf
def _range_toward(image: RangeImage, column: float, slope: float) -> float:
    """Of the nearest ray; `NO_RAY` outside the image."""
    slopes, row = image.slopes, first_row(image.slopes, slope)
    if not 0 < row < len(slopes):
        return NO_RAY
    row -= slope - slopes[row - 1] < slopes[row] - slope
    return float(image.ranges[row, wrapped(round(column), image.ranges.shape[1])])


@leaf
def _follow(image: RangeImage, start: tuple[float, float, float], stride: float, angle: float) -> int:
    """From a return's column, slope and range: the steps that strike the same thing, less those that go by it.

    A ray that was stopped short says nothing. The steps weave, so that a reed is too thin to be followed.
    """
    (column, slope, last), struck, missed, gap = start, 0, 0, 0.0
    across, upright = stride * image.ranges.shape[1] / (2 * math.pi), stride * math.sin(angle)
    along = math.cos(angle)
    for step in range(1, LINE_STEPS + 1):
        metres = _range_toward(image, column + (step * along + step % 2 - 0.5) * across, slope + step * upright)
        gap += LINE_STEP_M
        deep = 3 * LINE_STEP_M + gap / 3
        if metres > last + deep:
            missed += 1
            if missed > LINE_STEPS // 4:
                return -LINE_STEPS
        elif metres > last - deep:
            last, struck, gap = (last + metres) / 2, struck + 1, 0.0
    return struck - missed


@leaf
def lies_on_a_line(view: View, x: float, y: float, z: float) -> bool:
    """Whether a return is part of something straight that rays do not get through, such as a bar or a pole."""
    ahead, left, up = as_swept(view, x, y, z)
    flat = max(norm(ahead, left), 2 * LINE_STEPS * LINE_STEP_M)
    start, stride = (turns_of(ahead, left) * view.image.ranges.shape[1], up / flat, norm(flat, up)), LINE_STEP_M / flat
    for direction in range(2 * LINE_STEPS):
        angle = direction * math.pi / (2 * LINE_STEPS)
        score = _follow(view.image, start, stride, angle)
        if score > -LINE_STEPS and score + _follow(view.image, start, -stride, angle) >= 2 * LINE_STEPS // 3:
            return True
    return False


@leaf
def is_under_the_view(view: View, x: float, y: float, z: float) -> bool:
    """Whether a place is in the blind zone round the robot: beyond the outermost beam, or behind its own deck."""
    ahead, left, up = as_swept(view, x, y, z)
    column = turns_of(ahead, left) * view.image.ranges.shape[1]
    slope, slopes = up / max(norm(ahead, left), NEAREST_M), view.image.slopes
    return bool(not slopes[0] < slope < slopes[-1] or _range_toward(view.image, column, slope) == NEAREST_M)
