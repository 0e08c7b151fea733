"""A scan as an image of ranges, by elevation and bearing. It answers: what became of the rays aimed at this place?

Looking a place up costs a few pixels, where casting every ray through a grid would cost millions of steps a scan.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core import spatial
from ..core.arrays import Flags, Floats, Ints
from ..core.geometry import norm
from ..core.jit import leaf

NO_RAY, SKY_M = 0.0, 1000.0
HORIZON = -0.05
"""A beam that points lower than this and returns nothing was absorbed or mirrored, so it clears nothing."""
BINNED_ROWS, BINNED_COLUMNS = 96, 1024
AIRBORNE_WITHIN_M = 10.0
"""A flake or a drop is too small to return a pulse from further away."""
SAME_SURFACE_M = 0.12


class Layout(NamedTuple):
    pixels: Ints
    """Row and column for each ray."""
    slopes: Floats
    columns: int


class RangeImage(NamedTuple):
    ranges: Floats
    """Metres, in the sensor's frame. Column c lies c / columns of a turn anticlockwise from its x axis."""
    slopes: Floats
    """The tangent of each row's elevation, ascending."""
    times: Floats
    """Seconds from the scan's stamp for each column."""


EMPTY = RangeImage(np.zeros((1, 1), np.float32), np.zeros(1), np.zeros(1))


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
    sensor, rotation = transform @ mount, mount[:3, :3]
    velocity = twist[:3] + np.cross(twist[3:], mount[:3, 3])
    return View(image, sensor[:3, 3].copy(), spatial.inverse(sensor), np.r_[velocity @ rotation, twist[3:] @ rotation])


def destaggered(directions: Floats) -> Layout:
    """For a sensor whose beams are known: unit vectors, beams by columns."""
    columns, slopes = directions.shape[1], _slopes(directions[:, 0])
    rows = np.argsort(np.argsort(slopes)).repeat(columns)
    return Layout(_pixels(rows, directions.reshape(-1, 3), columns), np.sort(slopes), columns)


def binned(directions: Floats) -> Layout:
    """For returns in no order, as unit vectors."""
    slopes = _slopes(directions).clip(-1.5, 1.5)
    least = float(slopes.min(initial=0.0))
    step = max(float(slopes.max(initial=0.0)) - least, 0.1) / (BINNED_ROWS - 1)
    rows = np.round((slopes - least) / step)
    return Layout(_pixels(rows, directions, BINNED_COLUMNS), least + step * np.arange(BINNED_ROWS), BINNED_COLUMNS)


def _slopes(directions: Floats) -> Floats:
    return np.asarray(directions[:, 2] / np.maximum(np.hypot(directions[:, 0], directions[:, 1]), 1e-6), np.float64)


def _pixels(rows: Floats | Ints, directions: Floats, columns: int) -> Ints:
    turns = np.arctan2(directions[:, 1], directions[:, 0]) / (2 * math.pi)
    return np.column_stack([rows, np.round(turns * columns) % columns]).astype(np.int32)


def of_sweep(layout: Layout, metres: Floats, times: Floats, rises: Floats) -> RangeImage:
    """`rises` is the upward part of each beam's direction, in the body's frame."""
    image = _blank(layout)
    heard = np.count_nonzero(metres.reshape(-1, layout.columns), axis=0) > 0  # a silent column was lost or covered
    _fill_sweep(image.ranges, layout.pixels, metres, rises, heard)
    image.times[layout.pixels[: layout.columns, 1]] = times
    return image


def of_points(layout: Layout, metres: Floats, times: Floats) -> RangeImage:
    image = _blank(layout)
    _fill_points(image.ranges, layout.pixels, metres)
    image.times[layout.pixels[:, 1]] = times
    return image


def _blank(layout: Layout) -> RangeImage:
    ranges = np.full((len(layout.slopes), layout.columns), NO_RAY, np.float32)
    return RangeImage(ranges, layout.slopes, np.zeros(layout.columns))


@leaf
def _fill_sweep(ranges: Floats, pixels: Ints, metres: Floats, rises: Floats, heard: Flags) -> None:
    for row in range(len(ranges)):
        for column in range(len(heard)):
            n = row * len(heard) + column
            to_the_sky = metres[n] == 0 and heard[column] and rises[n] > HORIZON
            ranges[pixels[n, 0], pixels[n, 1]] = SKY_M if to_the_sky else metres[n]


@leaf
def _fill_points(ranges: Floats, pixels: Ints, metres: Floats) -> None:
    for n in range(len(metres)):
        there = ranges[pixels[n, 0], pixels[n, 1]]
        ranges[pixels[n, 0], pixels[n, 1]] = metres[n] if there == NO_RAY else min(there, metres[n])


@leaf
def _wrapped(column: int, columns: int) -> int:
    return column + columns if column < 0 else column - columns if column >= columns else column


@leaf
def is_airborne(ranges: Floats, row: int, column: int, metres: float) -> bool:
    """Whether a return stands alone in front of its neighbours. Even a wire or a thin pole stops the next beam too."""
    if metres > AIRBORNE_WITHIN_M or abs(ranges[row, column - 1] - metres) < SAME_SURFACE_M:
        return False
    beyond = 0
    for other_row in range(max(row - 1, 0), min(row + 2, len(ranges))):
        reach = 2 if other_row == row else 1
        for step in range(-reach, reach + 1):
            other = ranges[other_row, _wrapped(column + step, ranges.shape[1])]
            if (step or other_row != row) and abs(other - metres) < SAME_SURFACE_M:
                return False
            beyond += other > metres
    return beyond >= 4


@leaf
def _turns(x: float, y: float) -> float:
    """The bearing in turns from 0 to 1, to a thousandth of a degree, at a fraction of the cost of atan2."""
    ratio = min(abs(x), abs(y)) / max(abs(x), abs(y), 1e-9)
    square = ratio * ratio
    angle = ratio * (0.999866 + square * (-0.3302995 + square * (0.180141 + square * (-0.085133 + square * 0.0208351))))
    angle = math.pi / 2 - angle if abs(y) > abs(x) else angle
    angle = math.pi - angle if x < 0 else angle
    return (2 * math.pi - angle if y < 0 else angle) / (2 * math.pi)


@leaf
def _as_swept(view: View, x: float, y: float, z: float) -> tuple[float, float, float]:
    """A place in the sensor's frame, at the moment when the beams passed over it."""
    t, twist, times = view.to_sensor, view.twist, view.image.times
    ahead = t[0, 0] * x + t[0, 1] * y + t[0, 2] * z + t[0, 3]
    left = t[1, 0] * x + t[1, 1] * y + t[1, 2] * z + t[1, 3]
    up = t[2, 0] * x + t[2, 1] * y + t[2, 2] * z + t[2, 3]
    dt = times[_wrapped(int(_turns(ahead, left) * len(times)), len(times))]
    return (
        ahead - dt * (twist[0] + twist[4] * up - twist[5] * left),
        left - dt * (twist[1] + twist[5] * ahead - twist[3] * up),
        up - dt * (twist[2] + twist[3] * left - twist[4] * ahead),
    )


@leaf
def _first_row(slopes: Floats, slope: float) -> int:
    low, high = 0, len(slopes)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if slopes[middle] < slope else (low, middle)
    return low


@leaf
def count_rays(view: View, x: float, y: float, z: float, across: float, upright: float, deep: float) -> RayCount:
    """The rays aimed at a box that faces the sensor and reaches so many metres each way from a place."""
    ahead, left, up = _as_swept(view, x, y, z)
    ranges, slopes = view.image.ranges, view.image.slopes
    flat = max(norm(ahead, left), 0.3)
    distance, columns = norm(flat, up), ranges.shape[1]
    centre, spread = _turns(ahead, left) * columns, max(across / flat * columns / (2 * math.pi), 0.5)
    hidden = stopped = passed = 0
    row = _first_row(slopes, (up - upright) / flat)
    while row < len(slopes) and slopes[row] * flat <= up + upright:
        for column in range(math.ceil(centre - spread), math.floor(centre + spread) + 1):
            metres = ranges[row, _wrapped(column, columns)]
            hidden += NO_RAY < metres < distance - deep
            stopped += metres != NO_RAY and abs(metres - distance) <= deep
            passed += metres > distance + deep
        row += 1
    return RayCount(hidden, stopped, passed)
