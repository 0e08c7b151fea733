"""Rays against the ground and all that is on it."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints, Records
from ...core.geometry import norm
from ...core.jit import kernel, leaf, simd
from .ground_cover import hit_earthwork, hit_foliage, mirrored
from .primitives import BUSH, CYLINDER, EARTHWORK, FOLIAGE, LEANING, SPHERE, WATER, Ray, ground_at, hit_round, speckle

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
def _hit_leaning(solids: Records, n: int, ray: Ray) -> float:
    """Sheared so that the solid stands upright, the ray meets a plain cylinder at the same range."""
    solid = solids[n]
    up, x, y = ray.z - (solid["bottom"] + solid["top"]) / 2, solid["lean_x"], solid["lean_y"]
    sheared = Ray(ray.x - up * x, ray.y - up * y, ray.z, ray.dx - ray.dz * x, ray.dy - ray.dz * y, ray.dz)
    enter, leave = hit_round(sheared, solid["x"], solid["y"], 0.0, solid["share"], 0.0)
    return enter if 0 < enter < leave and solid["bottom"] < ray.z + enter * ray.dz < solid["top"] else math.inf


@leaf
def _hit_solid(solids: Records, corners: Floats, n: int, ray: Ray) -> float:
    solid = solids[n]
    x, y, radius = solid["x"], solid["y"], solid["radius"]
    if solid["kind"] == LEANING:
        return _hit_leaning(solids, n, ray)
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


@simd
def _column(start: Floats, stop: Floats, share: float, beams: Floats, rays: Floats) -> None:
    """Fill rows of `Ray` for one column's beams, from the sensor's pose part of the way between two transforms."""
    for axis in range(3):
        a, b = start[axis], stop[axis]
        x, y = a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1])
        z, shift = a[2] + share * (b[2] - a[2]), a[3] + share * (b[3] - a[3])
        for row in range(len(rays)):
            rays[row, axis] = x * beams[row, 0] + y * beams[row, 1] + z * beams[row, 2] + shift
            rays[row, 3 + axis] = x * beams[row, 3] + y * beams[row, 4] + z * beams[row, 5]


@leaf
def _ray(rays: Floats, row: int) -> Ray:
    return Ray(rays[row, 0], rays[row, 1], rays[row, 2], rays[row, 3], rays[row, 4], rays[row, 5])


@leaf
def _facing(solids: Records, rays: Floats, found: Ints) -> int:
    """List the solids that any beam of a column could reach."""
    ray, count, fan = _ray(rays, len(rays) // 2), 0, 0.0
    cos, sin = ray.dx / norm(ray.dx, ray.dy), ray.dy / norm(ray.dx, ray.dy)
    for row in range(len(rays)):
        dx, dy = rays[row, 3], rays[row, 4]
        fan = max(fan, abs(dy * cos - dx * sin) / max(dx * cos + dy * sin, 1e-3))
    for n in range(len(solids)):
        ox, oy = solids[n]["x"] - ray.x, solids[n]["y"] - ray.y
        ahead, aside, reach = ox * cos + oy * sin, oy * cos - ox * sin, solids[n]["radius"] + 0.1
        found[count] = n
        count += (ahead > -reach) & (abs(aside) < reach + fan * (ahead + reach))
    return count


@leaf
def _strike(around: Surroundings, n: int, rays: Floats, grounds: Floats, ranges: Floats) -> None:
    """Shorten a column's ranges by solid n. What changes the ground itself changes `grounds`."""
    solids, corners, solid = around.solids, around.corners, around.solids[n]
    for row in range(len(rays)):
        ray = _ray(rays, row)
        if abs((solid["y"] - ray.y) * ray.dx - (solid["x"] - ray.x) * ray.dy) > solid["radius"]:
            continue
        if solid["kind"] == EARTHWORK:
            grounds[row] = hit_earthwork(around.ground, solids, corners, n, ray, grounds[row])
        elif solid["kind"] == WATER:
            grounds[row] = mirrored(solids, corners, n, ray, grounds[row])
        elif solid["kind"] == FOLIAGE:
            leaves = hit_foliage(around.ground, solids, corners, n, ray, grounds[row], around.season)
            ranges[row] = min(ranges[row], leaves)
        else:
            ranges[row] = min(ranges[row], _hit_solid(solids, corners, n, ray))


@leaf
def _end_in_grass(around: Surroundings, rays: Floats, grounds: Floats, ranges: Floats) -> None:
    tallest = around.grass / max(rays[0, 2] - ground_at(around.ground, rays[0, 0], rays[0, 1]), 0.1)
    for row in range(len(rays)):
        ray, ground = _ray(rays, row), grounds[row]
        if ground < math.inf:
            blade = speckle(ray.x + ground * ray.dx, ray.y + ground * ray.dy, 0.0, 0.08, around.season)
            ground -= ground * min(tallest * blade**2, 0.5)
        ranges[row] = min(ranges[row], ground) if min(ranges[row], ground) < FURTHEST_M else math.inf


@kernel
def cast(around: Surroundings, start: Floats, stop: Floats, beams: Floats) -> Floats:
    """Ranges by column and row, swept while the sensor moves between two transforms.

    `beams` has an origin and a direction in the sensor's frame, by column and row.
    """
    count, rows, _ = beams.shape
    ranges, found = np.full((count, rows), math.inf), np.empty(len(around.solids), np.int64)
    rays, grounds = np.empty((rows, 6)), np.empty(rows)
    for c in range(count):
        _column(start, stop, (c + 0.5) / count, beams[c], rays)
        ground, inverted = 0.0, rays[0, 5] < rays[rows - 1, 5]
        for k in range(rows):  # upward: each beam lands beyond the last
            row = k if inverted else rows - 1 - k
            ground = _hit_ground(around.ground, _ray(rays, row), 0.98 * ground) if ground < math.inf else ground
            grounds[row] = ground
        for k in range(_facing(around.solids, rays, found)):
            _strike(around, found[k], rays, grounds, ranges[c])
        _end_in_grass(around, rays, grounds, ranges[c])
    return ranges
