"""Which beams have stopped working: mud on the window, dead lasers, or a sector of lost packets.

The view is cut into blocks that any sensor puts several beams through, so a point cloud is judged as a whole scan is.
A silent block is blind if it ought to have struck the ground or a taught surface, and so are the silent blocks above
and below it. It stays blind until it returns something. Water and black ground are not blamed on the window, because
they never returned a beam: the proof is a place that did, a scan ago, and is now silent all round.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Flags, Floats, Ints, Records, fields
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from ..ground.ground_map import GroundMap, cell_of
from ..ground.submap import is_brushed
from ..range_image import BLOCK_RAD, FADED, NEAREST_M, NO_RAY, SKY_M, SURE_GROUND_M, RangeImage
from ..rays import View, as_swept, first_row, turns_of
from ..surfels import Surface, has_plane, lies_on, nearest
from ..voxels import EMPTY

ROWS, SECTORS = round(math.pi / BLOCK_RAD) + 1, 256
BLOCK = fields(
    metres="f4",  # to its nearest return in this scan from beyond the robot; zero if it had none
    slope="f4",  # of that return
    own="?",  # some of it struck the robot, and none got past
    open="?",  # some of it got past the robot
    suspect="?",
    silent="i4",  # scans since it last returned from beyond the robot
    silent_m="f4",  # and the metres travelled in them
)
SILENT_SCANS = 2
"""Before a block counts as blind. The gate likewise lets one scan go missing."""
LEAVES_PASS_M = 1.0
"""Leaves that the teach pushed through can cover the window too, but unlike mud they move on within this distance."""
SUNK_M, ON_GROUND_M = 0.1, 0.5
"""A beam is sure to return if it is aimed this far under the ground; and a return this near the ground is of it."""


class Expected(NamedTuple):
    """What beams ought to strike. With no map, the ground is the plane of the wheels."""

    ground: GroundMap
    surface: Surface
    transform: Floats


class Blocks(NamedTuple):
    """Rows ascend in the sensor's frame, and hold only those that it has beams in."""

    slopes: Floats
    useless: Flags
    """Blind, or filled by the robot itself."""
    own: Flags


class Window:
    def __init__(self) -> None:
        self._blocks, self._slopes = np.zeros((ROWS, SECTORS), BLOCK), np.full(ROWS, math.nan)
        self._before: View | None = None

    def look_afresh(self) -> None:
        """The window may have been cleaned, which a beam that now points at the sky could never show.

        The rows are kept, since a point cloud has none for beams that are still dead.
        """
        self._blocks, self._before = np.zeros_like(self._blocks), None

    def update(self, view: View, expected: Expected) -> Blocks:
        bins = np.floor(np.arctan(view.image.slopes) / BLOCK_RAD + ROWS / 2).astype(np.int64)
        for row in set(bins[np.isnan(self._slopes[bins])].tolist()):
            self._slopes[row] = view.image.slopes[bins == row].mean()
        rows = np.flatnonzero(np.isfinite(self._slopes))
        slopes, before = self._slopes[rows], self._blocks[rows]
        travelled = math.dist(view.origin, self._before.origin) if self._before else 0.0
        blocks = _read(view.image, np.searchsorted(rows, bins), before, travelled * (travelled > SUNK_M / 10))
        if self._before is None:
            blocks["silent"] *= SILENT_SCANS
            _expect_ground(blocks, slopes, view, expected)
        else:
            _expect_the_same(blocks, before, slopes, view, self._before, expected)
        self._blocks[rows], self._before = blocks, view
        return Blocks(
            slopes,
            _useless(blocks, LEAVES_PASS_M * _is_among_leaves(view, expected)),
            np.ascontiguousarray(blocks["own"]),
        )


@leaf
def _is_among_leaves(view: View, expected: Expected) -> bool:
    (x, y, z), t = (view.origin[0], view.origin[1], view.origin[2]), expected.transform
    for along in -LEAVES_PASS_M, 0.0, LEAVES_PASS_M:
        if is_brushed(expected.ground, x + along * t[0, 0], y + along * t[1, 0], z):
            return True
    return False


@kernel
def _read(image: RangeImage, rows: Ints, before: Records, travelled: float) -> Records:
    blocks, columns = np.zeros(before.shape, BLOCK), image.ranges.shape[1]
    for row in range(len(rows)):
        for sector in range(SECTORS):
            nearest_m, block = SKY_M, blocks[rows[row], sector]
            for column in range(sector * columns // SECTORS, ((sector + 1) * columns + SECTORS - 1) // SECTORS):
                metres = image.ranges[row, column]
                block["open"] = block["open"] or metres > NEAREST_M or metres == FADED
                if metres > NEAREST_M:
                    nearest_m = min(nearest_m, metres)
                elif metres > NO_RAY:
                    block["own"] = block["own"] or metres == NEAREST_M
                    block["suspect"] = block["suspect"] or metres < NEAREST_M
            if nearest_m < (block["metres"] or SKY_M):
                block["metres"], block["slope"] = nearest_m, image.slopes[row]
    for row in range(len(blocks)):
        for sector in range(SECTORS):
            block, was = blocks[row, sector], before[row, sector]
            block["own"] = block["own"] and not block["open"]
            block["silent"] = 0 if block["metres"] else was["silent"] + 1
            block["silent_m"] = 0.0 if block["metres"] else was["silent_m"] + travelled
            block["suspect"] = block["silent"] > 0 and not block["own"] and (block["suspect"] or was["suspect"])
    return blocks


@leaf
def _ray(view: View, sector: int, slope: float) -> tuple[float, float, float]:
    """A unit vector in the route's frame."""
    bearing, t = (sector + 0.5) * 2 * math.pi / SECTORS, view.to_sensor
    x, y, length = math.cos(bearing), math.sin(bearing), norm(1.0, slope)
    return (
        (t[0, 0] * x + t[1, 0] * y + t[2, 0] * slope) / length,
        (t[0, 1] * x + t[1, 1] * y + t[2, 1] * slope) / length,
        (t[0, 2] * x + t[1, 2] * y + t[2, 2] * slope) / length,
    )


@leaf
def _ground_height(expected: Expected, x: float, y: float) -> float:
    """NaN where the teach had no return."""
    (i, j), t = cell_of(expected.ground, x, y), expected.transform
    if i < 0:
        return float(t[2, 3] - (t[0, 2] * (x - t[0, 3]) + t[1, 2] * (y - t[1, 3])) / t[2, 2])
    return (
        float(expected.ground.cells[i, j]["height"]) if math.isfinite(expected.ground.cells[i, j]["low"]) else math.nan
    )


@leaf
def _is_mute(blocks: Records, row: int, sector: int) -> bool:
    return bool(blocks[row, sector]["silent"] and not blocks[row, sector]["own"])


@leaf
def _expect(blocks: Records, slopes: Floats, view: View, x: float, y: float, z: float) -> None:
    """A place that returns beams: if the four blocks round it are all silent, they are blind."""
    ahead, left, up = as_swept(view, x, y, z)
    row, sector = first_row(slopes, up / norm(ahead, left)), round(turns_of(ahead, left) * SECTORS)
    silent = 0
    for n in range(4 if 0 < row < len(slopes) else 0):
        silent += _is_mute(blocks, row - n // 2, (sector - n % 2) % SECTORS)
    for n in range(4 if silent == 4 else 0):
        blocks[row - n // 2, (sector - n % 2) % SECTORS]["suspect"] = True


@leaf
def _expect_ground(blocks: Records, slopes: Floats, view: View, expected: Expected) -> None:
    """For a first scan: wherever a beam would meet the plane of the wheels nearby."""
    origin, t = view.origin, expected.transform
    height = (origin[0] - t[0, 3]) * t[0, 2] + (origin[1] - t[1, 3]) * t[1, 2] + (origin[2] - t[2, 3]) * t[2, 2]
    for row in range(len(blocks)):
        for sector in range(SECTORS):
            dx, dy, dz = _ray(view, sector, slopes[row])
            descent = -(dx * t[0, 2] + dy * t[1, 2] + dz * t[2, 2])
            if 0 < height < descent * SURE_GROUND_M:
                x, y = origin[0] + dx * height / descent, origin[1] + dy * height / descent
                z = _ground_height(expected, x, y)
                if math.isfinite(z):
                    _expect(blocks, slopes, view, x, y, z - SUNK_M)


@leaf
def _is_on_a_taught_wall(
    blocks: Records, row: int, sector: int, expected: Expected, x: float, y: float, z: float
) -> bool:
    """Not an edge or a twig, which beams miss by chance, nor anything new, which may have moved."""
    for around in range(9):
        other = min(max(row + around // 3 - 1, 0), len(blocks) - 1)
        if not blocks[other, (sector + around % 3 - 1) % SECTORS]["metres"]:
            return False
    found = nearest(expected.surface, x, y, z, 1, 1)
    upright = found != EMPTY and has_plane(expected.surface, found) and abs(expected.surface.surfels[found]["nz"]) < 0.5
    return (
        upright
        and expected.surface.surfels[found]["roughness"] < SUNK_M / 2
        and lies_on(expected.surface, found, x, y, z)
    )


@leaf
def _expect_the_same(
    blocks: Records, before: Records, slopes: Floats, view: View, then: View, expected: Expected
) -> None:
    """Whatever a block that has just fallen silent struck in the scan before."""
    for row in range(len(blocks)):
        for sector in range(SECTORS):
            metres = before[row, sector]["metres"]
            if not (metres and _is_mute(blocks, row, sector)):
                continue
            dx, dy, dz = _ray(then, sector, before[row, sector]["slope"])
            x, y, z = then.origin[0] + metres * dx, then.origin[1] + metres * dy, then.origin[2] + metres * dz
            ground = _ground_height(expected, x, y)
            if metres < SURE_GROUND_M and abs(z - ground) < ON_GROUND_M:
                _expect(blocks, slopes, view, x, y, min(z, ground) - SUNK_M)
            elif _is_on_a_taught_wall(before, row, sector, expected, x, y, z):
                _expect(blocks, slopes, view, x, y, z)


@kernel
def _useless(blocks: Records, least_m: float) -> Flags:
    useless, rows = np.zeros(blocks.shape, np.bool_), len(blocks)
    for sector in range(SECTORS):
        blind = False
        for step in range(2 * rows):  # up the sector, and down again
            row = step if step < rows else 2 * rows - 1 - step
            block = blocks[row, sector]
            lasting = block["silent"] >= SILENT_SCANS and block["silent_m"] >= least_m
            blind = lasting and not block["own"] and (blind or block["suspect"])
            useless[row, sector] |= blind or (lasting and block["own"])
    return useless
