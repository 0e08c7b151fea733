"""The places round the robot at which the smallest person, at some height of the body, would not be seen.

The blind zone that every LiDAR has is not among them. Whatever is there has come through the view on its way in, so
a place in it is judged by the beams that cover the nearest place further out.
"""

import math

import numpy as np

from ...core import spatial
from ...core.arrays import Flags, Floats, Ints
from ...core.geometry import body_distance, clamp, norm
from ...core.jit import kernel, leaf
from ...core.robot import Body, Robot
from ..range_image import BLOCK_RAD, SURE_GROUND_M
from ..rays import first_row, turns_of
from .coverage import PERSON_HEIGHT_M, PERSON_WIDTH_M
from .window import SECTORS, Blocks

LEAST_WORKING = 1 / 3
"""The share of the view of a person that must work for them to be seen."""
DECK_HIDES_M = 4.0
"""The furthest beyond the body that the robot's own deck may push the edge of the blind zone."""


class BlindPlaces:
    def __init__(self, robot: Robot, mount: Floats) -> None:
        self._body, self._to_sensor = robot.body, np.ascontiguousarray(spatial.inverse(mount))
        self._feet = np.linspace(0, max(robot.height - PERSON_HEIGHT_M, 0), math.ceil(robot.height / PERSON_HEIGHT_M))
        self._places = _lattice(robot.body, robot.lookout_m)
        self._slopes: Floats = np.empty(0)
        self._floors: Ints = np.empty(0, np.int64)
        self._spans: Ints = np.empty((0, 0, 4), np.int64)

    def find(self, blocks: Blocks) -> Floats:
        """Rows of `[x, y]` in the body's frame."""
        slopes, useless, own = blocks
        to_sensor = self._to_sensor
        if to_sensor[2, 2] < 0:  # it hangs upside down
            slopes, useless, own, to_sensor = -slopes[::-1], useless[::-1], own[::-1], to_sensor * [[1], [1], [-1], [1]]
        floors = np.logical_and.accumulate(own).sum(axis=0)
        if not (np.array_equal(floors, self._floors) and np.array_equal(slopes, self._slopes)):
            self._floors, self._slopes = floors, slopes
            self._spans = _spans(self._places, self._feet, self._body, to_sensor, slopes, floors)
        return self._places[_hidden(self._spans, np.ascontiguousarray(useless))]


def _lattice(body: Body, reach: float) -> Floats:
    """Where a person's middle could be: from touching the body, out to `reach`."""
    axes = []
    for half in body:
        touching = half + PERSON_WIDTH_M / 2
        step = touching / math.ceil(touching / (0.7 * PERSON_WIDTH_M))
        axes.append(step * np.arange(-(count := round((half + reach) / step)), count + 1))
    x, y = (grid.ravel() for grid in np.meshgrid(*axes))
    outside = np.maximum(np.abs(x) - body.half_length, np.abs(y) - body.half_width) > 0.49 * PERSON_WIDTH_M
    return np.column_stack([x[outside], y[outside]])


@leaf
def _sight_line(t: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    """The sector, slope and range of a place in the body's frame."""
    ahead = t[0, 0] * x + t[0, 1] * y + t[0, 2] * z + t[0, 3]
    left = t[1, 0] * x + t[1, 1] * y + t[1, 2] * z + t[1, 3]
    flat = max(norm(ahead, left), PERSON_WIDTH_M / 2)
    return turns_of(ahead, left) * SECTORS, (t[2, 0] * x + t[2, 1] * y + t[2, 2] * z + t[2, 3]) / flat, flat


@leaf
def _span(x: float, y: float, foot: float, t: Floats, slopes: Floats, floors: Ints, deck: bool) -> tuple[int, ...]:
    """The first and stop row and sector that look at a person. No rows if too little of them is in the view."""
    sector, middle, flat = _sight_line(t, x, y, foot + PERSON_HEIGHT_M / 2)
    floor, half = floors[int(sector) % SECTORS] * deck, PERSON_HEIGHT_M / 2 / flat
    if floor == len(slopes):
        return 0, 0, 0, 0
    low, high = max(middle - half, slopes[floor] - BLOCK_RAD / 2), min(middle + half, slopes[-1] + BLOCK_RAD / 2)
    if high - low < min(1.99 * half, 3 * BLOCK_RAD):
        return 0, 0, 0, 0
    first = min(max(first_row(slopes, low), floor), len(slopes) - 1)
    spread = max(math.atan(PERSON_WIDTH_M / 2 / flat) * SECTORS / (2 * math.pi), 1.0)
    return first, max(first_row(slopes, high), first + 1), round(sector - spread), round(sector + spread)


@kernel
def _spans(places: Floats, feet: Floats, body: Body, t: Floats, slopes: Floats, floors: Ints) -> Ints:
    spans = np.zeros((len(places), len(feet), 4), np.int64)
    for n in range(len(places)):
        x, y = places[n, 0], places[n, 1]
        gap = body_distance(body, x, y)
        out_x = (x - clamp(x, -body.half_length, body.half_length)) / gap
        out_y = (y - clamp(y, -body.half_width, body.half_width)) / gap
        for level in range(len(feet)):
            moved = 0.0
            while not spans[n, level, 1] and gap + moved < SURE_GROUND_M:
                deck = gap + moved < DECK_HIDES_M
                spans[n, level] = _span(x + moved * out_x, y + moved * out_y, feet[level], t, slopes, floors, deck)
                moved += PERSON_WIDTH_M
    return spans


@kernel
def _hidden(spans: Ints, useless: Flags) -> Flags:
    sums = np.zeros((len(useless) + 1, 2 * SECTORS + 1), np.int32)  # of all below and to the right, twice round
    for row in range(len(useless)):
        along = 0
        for sector in range(2 * SECTORS):
            along += useless[row, sector % SECTORS]
            sums[row + 1, sector + 1] = sums[row, sector + 1] + along
    hidden = np.zeros(len(spans), np.bool_)
    for n in range(len(spans)):
        for level in range(spans.shape[1]):
            low, high, right = spans[n, level, 0], spans[n, level, 1], spans[n, level, 2] % SECTORS
            left = right + spans[n, level, 3] - spans[n, level, 2]
            count, area = sums[high, left] - sums[low, left] - sums[high, right] + sums[low, right], left - right
            area *= high - low
            hidden[n] |= area == 0 or area - count < LEAST_WORKING * area
    return hidden
