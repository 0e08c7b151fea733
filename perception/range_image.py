"""A scan as an image of ranges, by elevation and bearing, and which of its silent beams went to the sky."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.jit import kernel, leaf
from ..core.messages import Beams

FADED, NO_RAY, NEAREST_M, SKY_M = -1.0, 0.0, 0.25, 1000.0
"""What a pixel holds if its beam faded on far ground, if it says nothing, if it struck the robot, and if it went to
the sky. A return from nearer than the robot came from dirt on the window."""
SURE_GROUND_M = 10.0
"""The range within which ground returns a beam that works. Further off, a wet road may not."""
HORIZON = -0.05
"""A beam that points lower than this and returns nothing was absorbed or mirrored, so it clears nothing."""
BINNED_SHAPE = 96, 1024
BLOCK_RAD = 2 * math.pi / 128
"""The side of a square of the view that any sensor puts several beams through in a scan."""
AIRBORNE_WITHIN_M = 10.0
"""A flake or a drop is too small to return a pulse from further away."""
SAME_SURFACE_M = 0.12


class Layout(NamedTuple):
    pixels: Ints
    """Row and column for each ray."""
    slopes: Floats
    columns: int
    block: tuple[int, int]
    """The rows and columns that must all be empty to show that a beam was sent and did not return."""
    lift: float = 0.0


class RangeImage(NamedTuple):
    ranges: Floats
    """Metres, in the sensor's frame. Column c lies c / columns of a turn anticlockwise from its x axis."""
    slopes: Floats
    """The tangent of each row's elevation, ascending."""
    times: Floats
    """Seconds from the scan's stamp for each column."""
    row_times: Floats = np.empty(0)
    """To add for each row, if the sensor sweeps up and down as a Livox does."""
    lift: float = 0.0
    """How far up the sensor's axis its beams start."""


EMPTY = RangeImage(np.zeros((1, 1), np.float32), np.zeros(1), np.zeros(1))


def destaggered(beams: Beams) -> Layout:
    """For a sensor whose beams are known."""
    directions, lift = beams.directions, float(beams.origins[..., 2].mean())
    columns, slopes = directions.shape[1], _slopes(directions[:, 0])
    rows = np.argsort(np.argsort(slopes)).repeat(columns)
    return Layout(_pixels(rows, directions.reshape(-1, 3), columns), np.sort(slopes), columns, (1, 1), lift)


def binned(directions: Floats) -> Layout:
    """For returns in no order, as unit vectors. A row that holds none is left out, so each ring becomes one row."""
    slopes = _slopes(directions).clip(-2.0, 2.0)
    least = float(slopes.min(initial=0.0))
    step = max(float(slopes.max(initial=0.0)) - least, 0.1) / (BINNED_SHAPE[0] - 1)
    bins = np.round((slopes - least) / step).astype(np.int64)
    counts = np.bincount(bins, minlength=1)
    used = (counts > 0) | (len(bins) == 0)
    means = np.bincount(bins, slopes, minlength=1)[used] / counts[used].clip(1)
    rows = math.ceil(BLOCK_RAD * len(means) / (step * BINNED_SHAPE[0]))
    block = rows, round(BLOCK_RAD * BINNED_SHAPE[1] / (2 * math.pi))
    return Layout(_pixels(np.cumsum(used)[bins] - 1, directions, BINNED_SHAPE[1]), means, BINNED_SHAPE[1], block)


def _slopes(directions: Floats) -> Floats:
    return np.asarray(directions[:, 2] / np.maximum(np.hypot(directions[:, 0], directions[:, 1]), 1e-6), np.float64)


def _pixels(rows: Floats | Ints, directions: Floats, columns: int) -> Ints:
    turns = np.arctan2(directions[:, 1], directions[:, 0]) / (2 * math.pi)
    return np.column_stack([rows, np.round(turns * columns) % columns]).astype(np.int32)


def image_of(layout: Layout, metres: Floats, times: Floats, mount: Floats) -> RangeImage:
    """`times` has an entry for each ray, or for each of the first row's."""
    ranges, (rows, columns) = np.zeros((len(layout.slopes), layout.columns), np.float32), layout.pixels[: len(times)].T
    by_column, by_row = _mean_times(columns, times, layout.columns), EMPTY.row_times
    if len(times) > layout.columns and (means := _mean_times(rows, times, len(ranges))).std() > by_column.std():
        by_column, by_row = np.zeros(layout.columns), means
    image = RangeImage(ranges, layout.slopes, by_column, by_row, layout.lift)
    _fill(ranges, layout.pixels, metres)
    _mark_sky(image, layout.block, np.ascontiguousarray(mount))
    return image


def _mean_times(lines: Ints, times: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(lines, times, count) / np.bincount(lines, minlength=count).clip(1))


@leaf
def _fill(ranges: Floats, pixels: Ints, metres: Floats) -> None:
    for n in range(len(metres)):
        there = ranges[pixels[n, 0], pixels[n, 1]]
        ranges[pixels[n, 0], pixels[n, 1]] = metres[n] if there == NO_RAY else min(there, metres[n])


@leaf
def furthest_in(ranges: Floats, row: int, stop_row: int, column: int, stop_column: int) -> float:
    furthest = NO_RAY
    for each_row in range(row, min(stop_row, ranges.shape[0])):
        for each_column in range(column, min(stop_column, ranges.shape[1])):
            furthest = max(furthest, ranges[each_row, each_column])
    return furthest


@kernel
def _mark_sky(image: RangeImage, block: tuple[int, int], mount: Floats) -> None:
    """Silence means free space only above a beam that works. One that points at the ground nearby must return."""
    ranges, (tall, wide) = image.ranges, block
    bearings = np.arange(0, ranges.shape[1], wide) * (2 * math.pi / ranges.shape[1])
    tilts, works = mount[2, 0] * np.cos(bearings) + mount[2, 1] * np.sin(bearings), np.zeros(len(bearings), np.bool_)
    rows = np.arange(0, len(ranges), tall)
    for row in rows if mount[2, 2] > 0 else rows[::-1].copy():
        rise = mount[2, 2] * image.slopes[row]
        for n in range(len(bearings)):
            column = n * wide
            metres = ranges[row, column] if wide == 1 else furthest_in(ranges, row, row + tall, column, column + wide)
            if metres != NO_RAY or rise + tilts[n] < -mount[2, 3] / SURE_GROUND_M:
                works[n] = metres > NEAREST_M
            elif works[n]:
                ranges[row : row + tall, column : column + wide] = SKY_M if rise + tilts[n] > HORIZON else FADED


@leaf
def wrapped(column: int, columns: int) -> int:
    return column + columns if column < 0 else column - columns if column >= columns else column


@leaf
def is_airborne(image: RangeImage, row: int, column: int, metres: float) -> bool:
    """Whether a return stands alone in front of its neighbours. Even a slanting wire stops a beam in the next row."""
    ranges, slopes, columns = image.ranges, image.slopes, image.ranges.shape[1]
    if metres > AIRBORNE_WITHIN_M or abs(ranges[row, column - 1] - metres) < SAME_SURFACE_M:
        return False
    beyond = 0
    for other_row in range(max(row - 1, 0), min(row + 2, len(ranges))):
        diagonal = min(abs(slopes[other_row] - slopes[row]), BLOCK_RAD / 2) * columns / (2 * math.pi)
        reach = max(round(diagonal) + 1, 2)
        for step in range(-reach, reach + 1):
            other = ranges[other_row, wrapped(column + step, columns)]
            depth = SAME_SURFACE_M if abs(step) < 2 or other_row == row else SAME_SURFACE_M / 3  # flakes pair by chance
            if (step or other_row != row) and abs(other - metres) < depth:
                return False
            beyond += (other > metres or other == FADED) and (abs(step) < 2 or other_row == row)
    return beyond >= 4
