"""The ground's part of the obstacle map: the edges of what cannot be driven, and the care that a side slope needs."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, Records, fields
from ...core.geometry import body_distance, clamp, norm, seen_from
from ...core.jit import kernel, leaf
from ...core.messages import GROUND_VIEW_CELL_M, Terrain
from ...core.robot import Body, Pose
from .ground_map import GROUND_CELL_M, GroundMap, cell_index, cell_of
from .openings import is_open, rays_at

EDGE = fields(x="f8", y="f8", terrain="u1", new="?")
DRIVABLE, DROP, UNSEEN = int(Terrain.DRIVABLE), int(Terrain.DROP), int(Terrain.UNSEEN)
ELSEWHERE = 255
UNSEEN_WITHIN_M = 5.0
"""Of the body. Unseen ground further off may yet be seen, so it does not shut a way."""
LEVEL, MARGIN_PER_SLOPE, MOST_EXTRA_M = 0.09, 2.5, 0.4
"""A skid-steer slips downhill whenever it turns. From 5 degrees the margin grows, by 0.25 m at 11 degrees."""
SLOWING_PER_SLOPE, LEAST_SHARE = 2.5, 0.5


class RegionOfInterest(NamedTuple):
    """Which part of the ground matters now."""

    pose: Pose
    body: Body
    reach: float
    lane_reach: float
    start: tuple[float, float, float]
    """The x, y and radius of the blind zone at the start, where the ground is taken to be as the teach left it."""


@leaf
def matters(ground: GroundMap, region: RegionOfInterest, i: int, j: int) -> bool:
    """Near the route, or near the body wherever that is."""
    if ground.cells[i, j]["lane_gap"] < region.lane_reach:
        return True
    dx, dy = (ground.i + i + 0.5) * GROUND_CELL_M - region.pose.x, (ground.j + j + 0.5) * GROUND_CELL_M - region.pose.y
    return dx * dx + dy * dy < (region.body.half_length + UNSEEN_WITHIN_M) ** 2


@leaf
def _seen_since(openings: Records, i: int, j: int) -> bool:
    cells = 0
    for around in range(9):
        cells += rays_at(openings, i + around // 3 - 1, j + around % 3 - 1)[0] > 0
    return cells >= 3


@leaf
def _is_at_the_start(region: RegionOfInterest, x: float, y: float) -> bool:
    return norm(x - region.start[0], y - region.start[1]) < region.start[2]


@kernel
def unseen_ground(openings: Records, region: RegionOfInterest, reach: float) -> Floats:
    """Rows of `[x, y]` within `reach` of the body, round which this drive has not seen the ground well."""
    pose, found = region.pose, [(0.0, 0.0)][:0]
    cells = math.ceil((norm(region.body.half_length, region.body.half_width) + reach) / GROUND_CELL_M)
    for i in range((cell_index(pose.x) - cells) // 2 * 2, cell_index(pose.x) + cells, 2):
        for j in range((cell_index(pose.y) - cells) // 2 * 2, cell_index(pose.y) + cells, 2):
            x, y, around = (i + 0.5) * GROUND_CELL_M, (j + 0.5) * GROUND_CELL_M, 0
            while around < 25 and not rays_at(openings, i + (around // 5 + 2) % 5 - 2, j + (around + 2) % 5 - 2)[2]:
                around += 1
            if around == 25 and not _is_at_the_start(region, x, y):
                found.append((x, y))
    return np.array(found) if len(found) else np.empty((0, 2))


@leaf
def _terrain_now(ground: GroundMap, openings: Records, i: int, j: int) -> int:
    cell = ground.cells[i, j]
    # Water can mirror every ray, as a hole lets them all through, but the teach drove over this.
    if is_open(openings, ground.i + i, ground.j + j) and not (cell["driven"] and cell["open"]):
        return DROP
    if cell["terrain"] == UNSEEN and _seen_since(openings, ground.i + i, ground.j + j):
        return DRIVABLE
    return int(cell["terrain"])


@kernel
def judged(ground: GroundMap, openings: Records, region: RegionOfInterest) -> Ints:
    """The `Terrain` of each cell, as the map and this run's rays together have it, or `ELSEWHERE`."""
    size, pose, reach = len(ground.cells), region.pose, region.reach
    terrain = np.full((size, size), ELSEWHERE, np.uint8)
    for i in range(max(cell_index(pose.x - reach) - ground.i, 1), min(cell_index(pose.x + reach) - ground.i, size - 1)):
        first, stop = cell_index(pose.y - reach) - ground.j, cell_index(pose.y + reach) - ground.j
        for j in range(max(first, 1), min(stop, size - 1)):
            if matters(ground, region, i, j):
                terrain[i, j] = _terrain_now(ground, openings, i, j)
    return terrain


@leaf
def _is_hazard(ground: GroundMap, terrain: Ints, region: RegionOfInterest, i: int, j: int) -> bool:
    if terrain[i, j] != UNSEEN:
        return bool(terrain[i, j] != DRIVABLE)
    x, y = (ground.i + i + 0.5) * GROUND_CELL_M, (ground.j + j + 0.5) * GROUND_CELL_M
    if ground.cells[i, j]["lane_gap"] == 0 or _is_at_the_start(region, x, y):
        return False  # on the route, unseen ground slows the robot instead: stopping would never bring it into view
    return 0 < body_distance(region.body, *seen_from(region.pose, x, y)) < UNSEEN_WITHIN_M


@leaf
def _was_sound(ground: GroundMap, i: int, j: int) -> bool:
    """Whether the teach had a cell and all round it as drivable. The edge of a known ditch may shift by a cell."""
    sound = 0
    for around in range(9):
        sound += ground.cells[i + around // 3 - 1, j + around % 3 - 1]["taught_terrain"] == DRIVABLE
    return sound == 9


@kernel
def edges(ground: GroundMap, terrain: Ints, region: RegionOfInterest) -> Records:
    """The hazards that border on ground which the robot could drive."""
    found, count = np.empty(terrain.size // 2, EDGE), 0
    for i in range(1, len(terrain) - 1):
        for j in range(1, len(terrain) - 1):
            if terrain[i, j] in (DRIVABLE, ELSEWHERE) or not _is_hazard(ground, terrain, region, i, j):
                continue
            for a, b in (i + 1, j), (i - 1, j), (i, j + 1), (i, j - 1):
                if count < len(found) and not _is_hazard(ground, terrain, region, a, b):
                    edge, count = found[count], count + 1
                    edge["x"], edge["y"] = (ground.i + i + 0.5) * GROUND_CELL_M, (ground.j + j + 0.5) * GROUND_CELL_M
                    edge["terrain"] = terrain[i, j]
                    edge["new"] = terrain[i, j] != UNSEEN and _was_sound(ground, i, j)
                    break
    return found[:count]


@kernel
def coarse_view(ground: GroundMap, terrain: Ints) -> Floats:
    """Rows of `[x, y, Terrain]`. A square shows a hazard if any of its cells is one."""
    step = round(GROUND_VIEW_CELL_M / GROUND_CELL_M)
    rows, count = np.empty((terrain.size // step**2, 3)), 0
    for i in range(ground.i % step, len(terrain) - step, step):
        for j in range(ground.j % step, len(terrain) - step, step):
            if terrain[i, j] == ELSEWHERE:
                continue
            shown = DRIVABLE
            for part in range(step * step):
                kind = terrain[i + part // step, j + part % step]
                shown = kind if kind not in (DRIVABLE, ELSEWHERE) and shown in (DRIVABLE, UNSEEN) else shown
            rows[count, 0], rows[count, 1] = (
                (ground.i + i + step / 2) * GROUND_CELL_M,
                (ground.j + j + step / 2) * GROUND_CELL_M,
            )
            rows[count, 2], count = shown, count + 1
    return rows[:count]


@leaf
def _beyond_level(ground: GroundMap, x: float, y: float) -> float:
    i, j = cell_of(ground, x, y)
    return max(float(ground.cells[i, j]["side_slope"]) - LEVEL, 0.0) if i >= 0 else 0.0


@leaf
def extra_margin(ground: GroundMap, x: float, y: float) -> float:
    return min(MARGIN_PER_SLOPE * _beyond_level(ground, x, y), MOST_EXTRA_M)


@leaf
def speed_share(ground: GroundMap, pose: Pose, ahead: float) -> float:
    """Of the set speed, for the side slope under the robot and so many metres ahead of it."""
    x, y = pose.x + ahead * math.cos(pose.yaw), pose.y + ahead * math.sin(pose.yaw)
    slope = max(_beyond_level(ground, pose.x, pose.y), _beyond_level(ground, x, y))
    return clamp(1 - SLOWING_PER_SLOPE * slope, LEAST_SHARE, 1.0)
