"""What is fixed to the robot but lies outside its configured box: a mirror, an aerial, a load that overhangs.

It stays in the same place in the body's frame while the robot travels. So does a wall alongside, but a wall also lies
ahead and behind on the same line.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.arrays import Flags, Floats, Ints
from ..core.jit import kernel, leaf
from ..core.robot import Robot
from .cloud import outside_of
from .range_image import NEAREST_M, RangeImage

FIXTURE_CELL_M, FIXTURE_REACH_M = 0.1, 0.8
SAMPLE_M, LEAST_SAMPLES, MOST_SAMPLES = 0.3, 15, 40
"""A scan is counted after each such distance. Shares are believed after the least, and follow the most recent."""
FIXED_SHARE, CONTRAST = 0.2, 4.0
"""A cell is fixed if it is struck in this share of the samples, and so many times as often as its line's two ends."""
STRETCH_SAMPLES, STRETCHES = 7, 3
"""It must also be struck in each of the last few stretches of so many samples. What the robot drives round is not."""


class Overhang(NamedTuple):
    """Metres beyond each face of the configured box."""

    ahead: float = 0.0
    behind: float = 0.0
    left: float = 0.0
    right: float = 0.0
    above: float = 0.0


class Fixtures:
    def __init__(
        self, robot: Robot, known: Sequence[Sequence[float]] = (), masked: Sequence[Sequence[float]] = ()
    ) -> None:
        """`known` are boxes that were found before. Each is forgotten within some metres if it is no longer there."""
        self._robot, self._samples, self._sampled_at = robot, 0, (math.inf, math.inf)
        half = np.array([robot.length / 2 + 2.5 * FIXTURE_REACH_M, robot.width / 2 + FIXTURE_REACH_M])
        self._corner = np.r_[-half, 2 * FIXTURE_CELL_M]  # lower down is the ground
        shape = np.ceil((np.r_[half, robot.height + FIXTURE_REACH_M] - self._corner) / FIXTURE_CELL_M).astype(int)
        self._shares = np.zeros(shape, np.float32)
        self._strikes = np.zeros(shape, np.uint32)
        """A bit for each of the latest samples, the newest lowest."""
        for box in known:
            self._shares[self._cells_of(box)], self._samples = FIXED_SHARE, LEAST_SAMPLES
        for box in masked:
            self._shares[self._cells_of(box)] = 0.0
        (ends, sides), self._fixed = robot.body, self._shares > 0
        self._fixed[self._cells_of((-ends, -sides, 0.0, ends, sides, robot.height))] = (
            False  # it may have been enlarged
        )
        self._shares *= self._fixed
        self.boxes = self._boxes()
        """Rows of the least x, y and z and the greatest, in the body's frame."""

    def without(self, points: Floats, transform: Floats) -> Floats:
        """Learn from a cloud's points, and return those that are of the world."""
        place = transform[0, 3], transform[1, 3]
        if math.dist(place, self._sampled_at) >= SAMPLE_M:
            self._sampled_at, self._samples = place, min(self._samples + 1, MOST_SAMPLES)
            _sample(self._shares, self._strikes, points, self._corner, 1 / self._samples)
            if self._samples >= LEAST_SAMPLES and _judge(self._shares, self._strikes, self._fixed):
                self.boxes = self._boxes()
        return points[outside_of(self.masks, points)] if len(self.boxes) else points

    def as_own(self, image: RangeImage, mount: Floats) -> RangeImage:
        """With the beams that they stop marked as the robot's own, since they hide whatever is behind them."""
        return image._replace(ranges=_marked_as_own(image, self.masks, mount)) if len(self.boxes) else image

    @property
    def masks(self) -> Floats:
        """The boxes, with room for the noise in range and for what shakes."""
        return np.asarray(self.boxes + 1.5 * FIXTURE_CELL_M * np.repeat([-1, 1], 3))

    @property
    def overhang(self) -> Overhang:
        if not len(self.boxes):
            return Overhang()
        (rear, right, _), (front, left, top) = self.boxes[:, :3].min(axis=0), self.boxes[:, 3:].max(axis=0)
        (ends, sides), roof = self._robot.body, self._robot.height
        return Overhang(
            *np.clip([front - ends, -rear - ends, left - sides, -right - sides, top - roof], 0, None).tolist()
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        """For the operator; none if nothing is fixed."""
        robot, over = self._robot, self.overhang
        if not any(over):
            return ()
        sizes = {
            "length": robot.length + 2 * max(over.ahead, over.behind),
            "width": robot.width + 2 * max(over.left, over.right),
            "height": robot.height + over.above,
        }
        grown = " and ".join(f"robot.{key} = {size:.2f}" for key, size in sizes.items() if size > getattr(robot, key))
        where = ", ".join(f"{metres:.2f} m {side}" for side, metres in over._asdict().items() if metres)
        return (
            f"something is fixed to the robot outside its configured box ({where}), and is taken as part of the body. "
            f"Set {grown}; or if it cannot strike anything, add {self.masks.round(2).tolist()} to mount.mask",
        )

    def _cells_of(self, box: Sequence[float]) -> tuple[slice, ...]:
        first, stop = np.round((np.reshape(box, (2, 3)) - self._corner) / FIXTURE_CELL_M).astype(int).clip(0)
        return tuple(map(slice, first, stop))

    def _boxes(self) -> Floats:
        found = ndimage.find_objects(ndimage.label(self._fixed, np.ones((3, 3, 3)))[0]) if self._fixed.any() else []
        cells = [[axis.start for axis in box] + [axis.stop for axis in box] for box in found]
        return np.asarray(np.tile(self._corner, 2) + FIXTURE_CELL_M * np.reshape(cells, (-1, 6)))


@kernel
def _sample(shares: Floats, strikes: Ints, points: Floats, corner: Floats, weight: float) -> None:
    struck, (rows, columns, layers) = np.zeros(shares.shape, np.float32), shares.shape
    strikes <<= np.uint32(1)
    for n in range(len(points)):
        i, j = (points[n, 0] - corner[0]) / FIXTURE_CELL_M, (points[n, 1] - corner[1]) / FIXTURE_CELL_M
        k = (points[n, 2] - corner[2]) / FIXTURE_CELL_M
        if 0 <= i < rows and 0 <= j < columns and 0 <= k < layers:
            struck[int(i), int(j), int(k)] = 1.0
            strikes[int(i), int(j), int(k)] |= 1
    shares += np.float32(weight) * (struck - shares)


@leaf
def _at_the_ends(shares: Floats, ends: int, j: int, k: int) -> float:
    most = 0.0
    for i in range(-ends, ends):
        for other_j in range(max(j - 1, 0), min(j + 2, shares.shape[1])):
            for other_k in range(max(k - 1, 0), min(k + 2, shares.shape[2])):
                most = max(most, shares[i, other_j, other_k])
    return most


@leaf
def _lasts(strikes: int) -> bool:
    struck = 0
    for stretch in range(STRETCHES):
        struck += strikes >> (stretch * STRETCH_SAMPLES) & (2**STRETCH_SAMPLES - 1) != 0
    return struck == STRETCHES


@leaf
def _judge(shares: Floats, strikes: Ints, fixed: Flags) -> bool:
    """Bring `fixed` up to date. Returns whether it changed."""
    ends, changed = round(1.5 * FIXTURE_REACH_M / FIXTURE_CELL_M), False
    for i in range(ends, len(shares) - ends):
        for j in range(shares.shape[1]):
            for k in range(shares.shape[2]):
                share = shares[i, j, k]
                if fixed[i, j, k]:
                    now = share * CONTRAST > FIXED_SHARE
                else:
                    now = share >= FIXED_SHARE and _lasts(strikes[i, j, k])
                    now = now and share >= CONTRAST * _at_the_ends(shares, ends - 2, j, k)
                fixed[i, j, k], changed = now, changed or now != fixed[i, j, k]
    return changed


@kernel
def _marked_as_own(image: RangeImage, boxes: Floats, t: Floats) -> Floats:
    """`t` is the mount."""
    ranges, furthest = image.ranges.copy(), 2 * (np.abs(boxes).max() + np.abs(t[:3, 3]).max())
    pixels = np.argwhere((ranges > NEAREST_M) & (ranges < furthest))
    places = np.empty((len(pixels), 3))
    for n in range(len(pixels)):
        slope, bearing = image.slopes[pixels[n, 0]], 2 * math.pi * pixels[n, 1] / ranges.shape[1]
        flat = ranges[pixels[n, 0], pixels[n, 1]] / math.hypot(1.0, slope)
        ahead, left, up = flat * math.cos(bearing), flat * math.sin(bearing), flat * slope + image.lift
        for axis in range(3):
            places[n, axis] = t[axis, 0] * ahead + t[axis, 1] * left + t[axis, 2] * up + t[axis, 3]
    for pixel in pixels[~outside_of(boxes, places)]:
        ranges[pixel[0], pixel[1]] = NEAREST_M
    return ranges
