"""The safety gate's view: whatever stands tall close by, from the raw returns and with no use of the map.

The lowest beam passes over anything short in the last metre or two, so what was seen to stand there is remembered.
Nothing can refute a memory in the blind zone, so one is made only of something upright that kept still, and it is
dropped as soon as the place where its top was is in view and empty.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core import spatial
from ..core.arrays import Floats, Records, fields
from ..core.jit import kernel, leaf
from ..core.robot import Robot
from ..perception.cloud import deskew_and_transform
from ..perception.voxels import claim, key_of, new_table

LEAST_REACH_M = 4.0
"""Beyond the body. The default mount first sees the ground at 2.9 m, and must see a post whole to remember it."""
VOXEL_M, LEAST_HITS = 0.12, 3
"""This close, only dust is hit by fewer beams."""
FLOOR_SHARE, LEAST_FLOOR_M, MOST_FLOOR_M = 1 / 3, 0.15, 0.6
"""Of the robot's height. With no map, anything lower cannot be told from grass."""
CEILING_SHARE = 0.92
"""Of the robot's height. Pitching on bumps brings leaves that clear the roof this far down."""
RISE = 0.15
"""Ground may rise this steeply from the plane of the wheels, on top of the floor's own allowance."""
POST_CELL_M, LAYER_M, LAYERS, LOWEST_LAYER_M = 0.1, 0.05, 62, -1.0
LONGEST_SKIP = 3
"""Empty layers within one upright surface: the spacing of 32 beams at 6 m."""
STILL_SCANS, MOST_SCANS = 5, 6
"""Someone walking crosses a cell in fewer."""
SECTORS, VIEW_MARGIN_M = 72, 0.08
MOST_VOXELS = 8000

CELL = fields(layers="i8", hits="i8", x="f8", y="f8", z="f8", top="f8")
# `x`, `y` and `z` are in the route's frame. `summit` is the greatest z close by: the head of whoever owns a knee.
POST = fields(x="f8", y="f8", z="f8", summit="f8", scans="i8")


class Zone(NamedTuple):
    """Where the gate looks, in the body's frame."""

    half_length: float
    half_width: float
    reach: float
    floor: float
    ceiling: float


class NearbyPoints:
    def __init__(self, robot: Robot, mount: Floats) -> None:
        reach = max(LEAST_REACH_M, robot.stopping_distance(robot.max_speed) + 1)
        self.floor = min(max(FLOOR_SHARE * robot.height, LEAST_FLOOR_M), MOST_FLOOR_M)
        self._zone = Zone(robot.length / 2, robot.width / 2, reach, self.floor, CEILING_SHARE * robot.height)
        self._sensor = mount[:3, 3].copy()
        self._posts: Records = np.zeros(0, POST)

    def update(self, points: Floats, twist: Floats | None, transform: Floats) -> Floats:
        """Rows of `[x, y]` in the body's frame, from a cloud's points and the scan's motion and pose."""
        zone, transform = self._zone, np.ascontiguousarray(transform)
        points = deskew_and_transform(points, np.zeros(6) if twist is None else twist, np.eye(4))
        back = np.ascontiguousarray(spatial.inverse(transform))
        lowest = _lowest_slopes(points, self._sensor)
        self._posts = _remember(
            self._posts, _cells(points, transform, zone), transform, back, self._sensor, lowest, zone
        )
        return np.concatenate([_standing(points, zone), _recalled(self._posts, back, zone)])


@leaf
def _beyond(zone: Zone, x: float, y: float) -> float:
    return max(abs(x) - zone.half_length, abs(y) - zone.half_width)


@leaf
def _moved(t: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        t[0, 0] * x + t[0, 1] * y + t[0, 2] * z + t[0, 3],
        t[1, 0] * x + t[1, 1] * y + t[1, 2] * z + t[1, 3],
        t[2, 0] * x + t[2, 1] * y + t[2, 2] * z + t[2, 3],
    )


@kernel
def _standing(points: Floats, zone: Zone) -> Floats:
    """What this scan shows: one point for each small voxel that several beams hit."""
    table, hits, rows = new_table(MOST_VOXELS), np.zeros(MOST_VOXELS, np.int64), np.empty((MOST_VOXELS, 2))
    voxels = count = 0
    for i in range(len(points)):
        x, y, z = points[i, 0], points[i, 1], points[i, 2]
        beyond = _beyond(zone, x, y)
        if beyond < zone.reach and zone.floor + RISE * beyond < z < zone.ceiling and voxels < MOST_VOXELS:
            voxel = claim(table, key_of(x, y, z, VOXEL_M), voxels)
            voxels += voxel == voxels
            hits[voxel] += 1
            if hits[voxel] == LEAST_HITS:
                rows[count, 0], rows[count, 1] = x, y
                count += 1
    return rows[:count]


@leaf
def _sight_line(sensor: Floats, x: float, y: float, z: float) -> tuple[int, float]:
    """The sector round the sensor, and the slope from it."""
    dx, dy = x - sensor[0], y - sensor[1]
    sector = int((math.atan2(dy, dx) / (2 * math.pi) + 0.5) * SECTORS) % SECTORS
    return sector, (z - sensor[2]) / max(math.sqrt(dx * dx + dy * dy), 1e-6)


@kernel
def _lowest_slopes(points: Floats, sensor: Floats) -> Floats:
    """The lower edge of the view in each sector, as the beams, the deck and any dirt leave it."""
    lowest = np.full(SECTORS, math.inf)
    for i in range(0, len(points), 5):
        sector, slope = _sight_line(sensor, points[i, 0], points[i, 1], points[i, 2])
        lowest[sector] = min(lowest[sector], slope)
    return lowest


@leaf
def _index(cells: Records, transform: Floats, x: float, y: float) -> tuple[int, int]:
    """The grid is centred on the robot, but its cells stay put in the route's frame."""
    i, j = math.floor(x / POST_CELL_M), math.floor(y / POST_CELL_M)
    half = len(cells) // 2
    return i - math.floor(transform[0, 3] / POST_CELL_M) + half, j - math.floor(transform[1, 3] / POST_CELL_M) + half


@leaf
def _within(cells: Records, i: int, j: int) -> bool:
    return min(i, j) >= 2 and max(i, j) < len(cells) - 2


@kernel
def _cells(points: Floats, transform: Floats, zone: Zone) -> Records:
    """For each upright column: which layers of height hold a return, and the sum and top of those above the floor."""
    side = 2 * int((max(zone.half_length, zone.half_width) + zone.reach) / POST_CELL_M) + 6
    cells = np.zeros((side, side), CELL)
    for n in range(len(points)):
        height = points[n, 2]
        if _beyond(zone, points[n, 0], points[n, 1]) < zone.reach and LOWEST_LAYER_M < height < zone.ceiling:
            x, y, z = _moved(transform, points[n, 0], points[n, 1], height)
            i, j = _index(cells, transform, x, y)
            if _within(cells, i, j):
                cell = cells[i, j]
                cell["layers"] |= 1 << min(int((height - LOWEST_LAYER_M) / LAYER_M), LAYERS)
                if height > zone.floor:
                    cell["x"], cell["y"], cell["hits"] = cell["x"] + x, cell["y"] + y, cell["hits"] + 1
                    if height > cell["top"]:
                        cell["top"], cell["z"] = height, z
    return cells


@leaf
def _upright_extent(cells: Records, i: int, j: int) -> float:
    """The height of the tallest unbroken surface round a cell, which neither a slope nor a tilt of the body adds to."""
    layers = 0
    for di in range(-1, 2):
        for dj in range(-1, 2):
            layers |= cells[i + di, j + dj]["layers"]
    longest, foot, last = 0, 0, -LAYERS
    for layer in range(LAYERS + 1):
        if layers >> layer & 1:
            foot = foot if layer - last <= LONGEST_SKIP + 1 else layer
            longest, last = max(longest, layer - foot), layer
    return longest * LAYER_M


@leaf
def _summit(cells: Records, i: int, j: int) -> float:
    summit: float = cells[i, j]["z"]
    for di in range(-2, 3):
        for dj in range(-2, 3):
            if cells[i + di, j + dj]["hits"]:
                summit = max(summit, cells[i + di, j + dj]["z"])
    return summit


@leaf
def _note(post: Records, cells: Records, i: int, j: int, scans: int) -> None:
    """Fill `post[0]` from a cell, which is then marked as accounted for."""
    cell = cells[i, j]
    post[0]["x"], post[0]["y"], post[0]["z"] = cell["x"] / cell["hits"], cell["y"] / cell["hits"], cell["z"]
    post[0]["summit"], post[0]["scans"] = _summit(cells, i, j), min(scans, MOST_SCANS)
    cell["top"] = 0.0


@kernel
def _remember(
    old: Records, cells: Records, transform: Floats, back: Floats, sensor: Floats, lowest: Floats, zone: Zone
) -> Records:
    posts, count = np.empty(len(old) + MOST_VOXELS, POST), 0
    for n in range(len(old)):
        i, j = _index(cells, transform, old[n]["x"], old[n]["y"])
        x, y, z = _moved(back, old[n]["x"], old[n]["y"], old[n]["summit"])
        if not (_within(cells, i, j) and -POST_CELL_M < _beyond(zone, x, y) < zone.reach):
            continue
        posts[count] = old[n]
        sector, slope = _sight_line(sensor, x, y, z - VIEW_MARGIN_M)
        if cells[i, j]["hits"]:
            _note(posts[count:], cells, i, j, old[n]["scans"] + 1)
        elif slope > lowest[sector] and _beyond(zone, x, y) > VIEW_MARGIN_M:
            posts[count]["scans"] -= 1
        count += posts[count]["scans"] > 0
    for i in range(2, len(cells) - 2):
        for j in range(2, len(cells) - 2):
            cell = cells[i, j]
            if cell["top"] and cell["hits"] >= LEAST_HITS and count < len(posts):
                x, y, _ = _moved(back, cell["x"] / cell["hits"], cell["y"] / cell["hits"], cell["z"])
                tall = cell["top"] > zone.floor + RISE * _beyond(zone, x, y)
                if tall or _upright_extent(cells, i, j) > zone.floor + LAYER_M / 2:
                    _note(posts[count:], cells, i, j, 1)
                    count += 1
    return posts[:count]


@kernel
def _recalled(posts: Records, back: Floats, zone: Zone) -> Floats:
    """The top and the foot of each that kept still, if it still stands above the floor now that the wheels are near."""
    rows, count = np.empty((2 * len(posts), 2)), 0
    for post in posts:
        x, y, height = _moved(back, post["x"], post["y"], post["z"])
        if post["scans"] >= STILL_SCANS and height > zone.floor + RISE / 2 * _beyond(zone, x, y):
            foot_x, foot_y, _ = _moved(back, post["x"], post["y"], post["z"] - zone.floor)
            rows[count, 0], rows[count, 1], rows[count + 1, 0], rows[count + 1, 1] = x, y, foot_x, foot_y
            count += 2
    return rows[:count]
