"""Rays against the ground and all that is on it."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, Records
from ...core.jit import kernel, leaf
from .ground_cover import hit_earthwork, hit_foliage, mirrored
from .primitives import BUSH, CYLINDER, EARTHWORK, FOLIAGE, SPHERE, WATER, Ray, ground_at, hit_round, speckle

FURTHEST_M = 45.0
STEEPEST = 0.45
LEAF_DEPTH_M = 0.25


class Surroundings(NamedTuple):
    ground: Floats
    solids: Records
    corners: Floats
    grass: float
    season: int
    """Seeds the grass, which is different on every pass."""


@leaf
def _hit_ground(ground: Floats, ray: Ray, start: float) -> float:
    t, above = start, ray.z + start * ray.dz - ground_at(ground, ray.x + start * ray.dx, ray.y + start * ray.dy)
    while above < 0 and t > 0.1:
        t *= 0.85
        above = ray.z + t * ray.dz - ground_at(ground, ray.x + t * ray.dx, ray.y + t * ray.dy)
    if above < 0:  # the sensor is buried
        return t
    while t < FURTHEST_M and ray.dz < STEEPEST - 0.05:
        step = max(above / (STEEPEST - ray.dz), 0.3 + 0.04 * t)
        then = ray.z + (t + step) * ray.dz - ground_at(ground, ray.x + (t + step) * ray.dx, ray.y + (t + step) * ray.dy)
        if then < 0:
            return t + step * above / (above - then)
        t, above = t + step, then
    return math.inf


@leaf
def _hit_prism(
    ray: Ray, x: float, y: float, corners: Floats, first: int, count: int, enter: float, leave: float
) -> float:
    """`enter` and `leave` bound the part of the ray between the prism's bottom and top."""
    nearest, crossings = math.inf, 0
    for n in range(count):
        a, b = first + n, first + (n + 1) % count
        ex, ey = corners[b, 0] - corners[a, 0], corners[b, 1] - corners[a, 1]
        ox, oy, cross = x + corners[a, 0] - ray.x, y + corners[a, 1] - ray.y, ray.dx * ey - ray.dy * ex
        t, along = (ox * ey - oy * ex) / cross, (ox * ray.dy - oy * ray.dx) / cross
        if 0 <= along < 1 and t > enter:
            nearest, crossings = min(nearest, t), crossings + 1
    return enter if crossings % 2 else nearest if nearest < leave else math.inf


@leaf
def _hit_solid(solids: Records, corners: Floats, n: int, ray: Ray) -> float:
    solid = solids[n]
    x, y, radius = solid["x"], solid["y"], solid["radius"]
    if solid["kind"] >= SPHERE:
        enter, leave = hit_round(ray, x, y, solid["top"] - radius, radius, 1.0)
        if solid["kind"] == BUSH and 0 < enter < leave:
            enter += LEAF_DEPTH_M * speckle(
                ray.x + enter * ray.dx, ray.y + enter * ray.dy, ray.z + enter * ray.dz, 0.12, 0
            )
        return enter if 0 < enter < leave else math.inf
    enter, leave = hit_round(ray, x, y, 0.0, radius, 0.0)
    low, high = (solid["bottom"] - ray.z) / ray.dz, (solid["top"] - ray.z) / ray.dz
    floor, ceiling = max(min(low, high), 0.0), max(low, high)
    if max(enter, floor) >= min(leave, ceiling):
        return math.inf
    if solid["kind"] == CYLINDER:
        return float(max(enter, floor))
    return _hit_prism(ray, x, y, corners, solid["first"], solid["count"], floor, ceiling)


@leaf
def _ray(start: Floats, stop: Floats, share: float, directions: Floats, origins: Floats, row: int, column: int) -> Ray:
    """A beam, from the sensor's pose part of the way between two transforms."""
    x = y = z = dx = dy = dz = 0.0
    for k in range(4):
        direction, origin = (directions[row, column, k], origins[row, column, k]) if k < 3 else (0.0, 1.0)
        a = start[0, k] + share * (stop[0, k] - start[0, k])
        b = start[1, k] + share * (stop[1, k] - start[1, k])
        c = start[2, k] + share * (stop[2, k] - start[2, k])
        x, y, z = x + a * origin, y + b * origin, z + c * origin
        dx, dy, dz = dx + a * direction, dy + b * direction, dz + c * direction
    return Ray(x, y, z, dx, dy, dz)


@leaf
def _facing(solids: Records, ray: Ray, found: Ints) -> int:
    """List the solids that any beam of this ray's column could reach."""
    count, level = 0, math.hypot(ray.dx, ray.dy)
    for n in range(len(solids)):
        ox, oy = solids[n]["x"] - ray.x, solids[n]["y"] - ray.y
        ahead, aside = (ox * ray.dx + oy * ray.dy) / level, (oy * ray.dx - ox * ray.dy) / level
        reach = 1.1 * solids[n]["radius"] + 0.1
        if ahead > -reach and abs(aside) < reach + 0.28 * max(ahead, 0.0):
            found[count] = n
            count += 1
    return count


@leaf
def _first_hit(around: Surroundings, candidates: Ints, ray: Ray, ground: float) -> float:
    """`ground` is where the ray would meet the bare hills."""
    solids, corners, nearest = around.solids, around.corners, math.inf
    for n in candidates:
        solid = solids[n]
        if abs((solid["y"] - ray.y) * ray.dx - (solid["x"] - ray.x) * ray.dy) > solid["radius"]:
            continue
        if solid["kind"] == EARTHWORK:
            ground = hit_earthwork(around.ground, solids, corners, n, ray, ground)
        elif solid["kind"] == WATER:
            ground = mirrored(solids, corners, n, ray, ground)
        elif solid["kind"] == FOLIAGE:
            nearest = min(nearest, hit_foliage(around.ground, solids, corners, n, ray, ground, around.season))
        else:
            nearest = min(nearest, _hit_solid(solids, corners, n, ray))
    if ground < math.inf:
        blade = speckle(ray.x + ground * ray.dx, ray.y + ground * ray.dy, 0.0, 0.08, around.season)
        ground -= ground * min(around.grass * blade**2 / max(ray.z - ground_at(around.ground, ray.x, ray.y), 0.1), 0.5)
    return min(nearest, ground)


@kernel
def cast(
    around: Surroundings, start: Floats, stop: Floats, directions: Floats, origins: Floats, first: int, count: int
) -> Floats:
    """Ranges for `count` columns from `first`, swept while the sensor moves between two transforms."""
    rows = len(directions)
    ranges, found = np.empty((rows, count)), np.empty(len(around.solids), np.int64)
    for c in range(count):
        share, column, ground = (c + 0.5) / count, first + c, 0.0
        candidates = _facing(around.solids, _ray(start, stop, share, directions, origins, rows // 2, column), found)
        for row in range(rows - 1, -1, -1):  # upward: each beam lands beyond the last
            ray = _ray(start, stop, share, directions, origins, row, column)
            ground = _hit_ground(around.ground, ray, 0.98 * ground) if ground < math.inf else ground
            nearest = _first_hit(around, found[:candidates], ray, ground)
            ranges[row, c] = nearest if nearest < FURTHEST_M else math.inf
    return ranges
