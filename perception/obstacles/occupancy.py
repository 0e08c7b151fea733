"""The occupancy grid. A cell fills on evidence from several points and scans, and empties only when seen through.

So it remembers what has slipped into the blind zone. Each cell keeps the mean of its points, finer than the grid.
"""

import math

import numpy as np

from ...core.arrays import Flags, Floats, Ints, Records, fields
from ...core.geometry import norm
from ...core.jit import kernel, leaf

CELL_M = 0.1
SPAN = 1024
"""Cells across the index, which wraps round as the robot moves."""
CAPACITY = 30_000
MEMORY_M = 25.0
CELL = fields(
    i="i8",
    j="i8",
    x="f8",
    y="f8",
    low="f8",
    high="f8",
    weight="f8",
    changed="f8",  # the share of its points that the teach did not see
    undergrowth="f8",
    hits="i4",  # in this scan
    support="i4",  # hits in and around it
    misses="i4",
    unseen="i4",  # scans since its last hit
    age="i4",
    evidence="i4",
    new="?",  # most of the points in and around it are changed
)
CONFIRMED, MOST_EVIDENCE = 2, 4
SOME_SUPPORT, STRONG_SUPPORT = 3, 12
LONGEST_DOUBT = 3
MEAN_OF = 30
TRAIL_SCANS = 30
BEARINGS = 1024
RAY_MISS_M = 0.05
RAY_BEYOND_M = 0.3
NONE = -1


class Occupancy:
    def __init__(self) -> None:
        self._index = np.full((SPAN, SPAN), NONE, np.int32)
        self._cells, self._count = np.zeros(CAPACITY, CELL), 0
        self.overflowed = False

    def update(self, hits: Records, rays: Floats, origin: Floats, velocity: Floats, reach: float) -> Records:
        """Take in a scan's standing points, and all its points as rays from the sensor. Returns the occupied cells."""
        count = _mark(self._index, self._cells, self._count, hits)
        self.overflowed = count == CAPACITY
        _count_support(self._index, self._cells[:count])
        _see_through(self._cells[:count], rays, origin, velocity, reach)
        self._count = _weigh(self._index, self._cells[:count], origin)
        cells = self._cells[: self._count]
        return cells[cells["evidence"] >= CONFIRMED]

    def erase(self, trails: Floats) -> None:
        """Empty the cells that a walker has left. Those hidden behind the walker could not be seen through."""
        cells = self._cells[: self._count]
        cells["evidence"][left_behind(cells, trails)] = 0


def left_behind(cells: Records, trails: Floats) -> Flags:
    """Which cells lie within rows of `[x, y, radius]`, are young, and were not hit just now."""
    near = np.hypot(cells["x"][:, None] - trails[:, 0], cells["y"][:, None] - trails[:, 1]) < trails[:, 2]
    return np.asarray(near.any(axis=1) & (cells["age"] < TRAIL_SCANS) & (cells["unseen"] > 0))


@leaf
def _mark(index: Ints, cells: Records, count: int, hits: Records) -> int:
    for n in range(len(hits)):
        hit = hits[n]
        i, j = math.floor(hit["x"] / CELL_M), math.floor(hit["y"] / CELL_M)
        if index[i % SPAN, j % SPAN] == NONE:
            if count == len(cells):
                continue
            index[i % SPAN, j % SPAN], new = count, cells[count]
            new["i"], new["j"], new["low"], new["high"] = i, j, hit["z"], hit["z"]
            new["weight"], new["hits"], new["evidence"], new["age"] = 0.0, 0, 0, 0
            count += 1
        cell = cells[index[i % SPAN, j % SPAN]]
        cell["hits"] += 1
        cell["weight"] = min(cell["weight"] + 1, MEAN_OF)
        share = 1 / cell["weight"]
        cell["x"], cell["y"] = (1 - share) * cell["x"] + share * hit["x"], (1 - share) * cell["y"] + share * hit["y"]
        cell["changed"] = (1 - share) * cell["changed"] + share * hit["changed"]
        cell["undergrowth"] = (1 - share) * cell["undergrowth"] + share * hit["undergrowth"]
        cell["low"], cell["high"] = min(cell["low"], hit["z"]), max(cell["high"], hit["z"])
    return count


@leaf
def _count_support(index: Ints, cells: Records) -> None:
    for n in range(len(cells)):
        cell = cells[n]
        cell["support"], cell["misses"], changed, weight = 0, 0, 0.0, 0.0
        for around in range(9):
            other = index[(cell["i"] + around // 3 - 1) % SPAN, (cell["j"] + around % 3 - 1) % SPAN]
            if other != NONE:
                near = cells[other]
                cell["support"] += near["hits"]
                changed, weight = changed + near["changed"] * near["weight"], weight + near["weight"]
        cell["new"] = changed > 0.5 * weight


@leaf
def _bearing(x: float, y: float) -> int:
    """A bin that rises with the angle, without the cost of an arctangent."""
    share = y / (abs(x) + abs(y) + 1e-9)
    return int((2 - share if x < 0 else 4 + share) * (BEARINGS / 4)) % BEARINGS


@kernel
def _by_bearing(cells: Records, origin: Floats, reach: float) -> tuple[Ints, Ints]:
    """For each bearing, a linked list of the cells along it that nothing hit: first links, and rows of [cell, next]."""
    first, links, count = np.full(BEARINGS, NONE), np.empty((12 * len(cells) + 64, 2), np.int64), 0
    for n in range(len(cells)):
        dx, dy = cells[n]["x"] - origin[0], cells[n]["y"] - origin[1]
        if cells[n]["support"] == 0 and norm(dx, dy) < reach - RAY_BEYOND_M:
            spread = min(int(0.08 * BEARINGS / 4 / max(norm(dx, dy), 0.5)) + 1, 5)
            for step in range(-spread, spread + 1):
                bearing = (_bearing(dx, dy) + step) % BEARINGS
                links[count, 0], links[count, 1], first[bearing] = n, first[bearing], count
                count += 1
    return first, links


@kernel
def _see_through(cells: Records, rays: Floats, origin: Floats, velocity: Floats, reach: float) -> None:
    """Count the rays that pass through each cell, at a height where it had something, and end well beyond."""
    first, links = _by_bearing(cells, origin, reach)
    for n in range(len(rays)):
        link = first[_bearing(rays[n, 0] - origin[0], rays[n, 1] - origin[1])]
        if link == NONE:
            continue
        x, y = origin[0] + velocity[0] * rays[n, 3], origin[1] + velocity[1] * rays[n, 3]
        length = norm(rays[n, 0] - x, rays[n, 1] - y)
        ux, uy, slope = (rays[n, 0] - x) / length, (rays[n, 1] - y) / length, (rays[n, 2] - origin[2]) / length
        while link != NONE:
            cell, link = cells[links[link, 0]], links[link, 1]
            along, aside = (cell["x"] - x) * ux + (cell["y"] - y) * uy, (cell["y"] - y) * ux - (cell["x"] - x) * uy
            if along < length - RAY_BEYOND_M and abs(aside) < RAY_MISS_M:
                cell["misses"] += cell["low"] - 0.2 < origin[2] + slope * along < cell["high"] - 0.04


@leaf
def _weigh(index: Ints, cells: Records, origin: Floats) -> int:
    """Update each cell's evidence, and drop those that are empty, never confirmed, or far behind."""
    count = 0
    for n in range(len(cells)):
        cell = cells[n]
        cell["age"], cell["unseen"] = cell["age"] + 1, 0 if cell["hits"] else cell["unseen"] + 1
        gain = (
            (cell["support"] >= SOME_SUPPORT) + (cell["support"] >= STRONG_SUPPORT) if cell["hits"] else -cell["misses"]
        )
        cell["evidence"], cell["hits"] = min(cell["evidence"] + gain, MOST_EVIDENCE), 0
        doubtful = cell["evidence"] < CONFIRMED and (cell["unseen"] > LONGEST_DOUBT or cell["misses"] > 0)
        index[cell["i"] % SPAN, cell["j"] % SPAN] = NONE
        if not doubtful and norm(cell["x"] - origin[0], cell["y"] - origin[1]) < MEMORY_M:
            index[cell["i"] % SPAN, cell["j"] % SPAN], cells[count] = count, cell
            count += 1
    return count
