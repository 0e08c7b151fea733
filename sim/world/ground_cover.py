"""Rays against what follows the ground: pits and banks, grass and leaves, and water."""

import math

from ...core.arrays import Floats, Records
from ...core.geometry import clamp
from ...core.jit import leaf
from .primitives import Ray, depth_inside, ground_at, hit_round, speckle

LEAST_STEP_M, FOLIAGE_STEP_M = 0.03, 0.15
STEEPEST_HILL = 0.45
MIRRORED_FURTHER = (1.3, 3.0)


@leaf
def earthwork_height(solids: Records, corners: Floats, n: int, x: float, y: float) -> float:
    return float(solids[n]["height"] * clamp(depth_inside(solids, corners, n, x, y) / solids[n]["side"], 0.0, 1.0))


@leaf
def _span(solids: Records, n: int, ray: Ray) -> tuple[float, float]:
    """The part of a ray that is within a solid's bounding cylinder."""
    solid = solids[n]
    enter, leave = hit_round(ray, solid["x"], solid["y"], 0.0, solid["radius"], 0.0)
    low, high = (solid["bottom"] - ray.z) / ray.dz, (solid["top"] - ray.z) / ray.dz
    return max(enter, min(low, high), 0.0), min(leave, max(low, high))


@leaf
def hit_earthwork(ground: Floats, solids: Records, corners: Floats, n: int, ray: Ray, bare: float) -> float:
    """Where a ray meets the ground, which without this pit or bank it would do at `bare`."""
    solid, (t, leave) = solids[n], _span(solids, n, ray)
    if solid["height"] < 0:
        if bare == math.inf or depth_inside(solids, corners, n, ray.x + bare * ray.dx, ray.y + bare * ray.dy) <= 0:
            return bare
        t, leave, bare = bare, bare + 2 * solid["radius"], math.inf
    closing = STEEPEST_HILL + abs(solid["height"]) / solid["side"] + abs(ray.dz)
    while t < min(leave, bare):
        x, y = ray.x + t * ray.dx, ray.y + t * ray.dy
        inside = depth_inside(solids, corners, n, x, y)
        above = ray.z + t * ray.dz - ground_at(ground, x, y) - solid["height"] * clamp(inside / solid["side"], 0.0, 1.0)
        if above < -0.002 and (inside > 0 or solid["height"] < 0):  # beside a bank, the ray may be in a pit
            return t
        t += max(above / closing, -inside, LEAST_STEP_M)
    return bare


@leaf
def hit_foliage(ground: Floats, solids: Records, corners: Floats, n: int, ray: Ray, bare: float, season: int) -> float:
    """Grass thins toward its tips. Leaves, which have a base, are as thick all through."""
    solid, (t, leave) = solids[n], _span(solids, n, ray)
    chance = speckle(ray.dx + ray.x, ray.dy + ray.y, ray.dz, 1e-4, season)
    left = -math.log(1 - chance)  # of optical depth, before the ray stops
    while t < min(leave, bare):
        x, y = ray.x + t * ray.dx, ray.y + t * ray.dy
        share = (ray.z + t * ray.dz - ground_at(ground, x, y) - solid["base"]) / solid["height"]
        if 0 <= share < 1 and depth_inside(solids, corners, n, x, y) > 0:
            density = solid["share"] * (1.0 if solid["base"] else 1 - share)
            if left < density * FOLIAGE_STEP_M:
                return float(t + left / density)
            left -= density * FOLIAGE_STEP_M
        t += FOLIAGE_STEP_M
    return math.inf


@leaf
def mirrored(solids: Records, corners: Floats, n: int, ray: Ray, bare: float) -> float:
    """A ray that glances off water comes back from something further on, and so seems to end underground."""
    if bare == math.inf or depth_inside(solids, corners, n, ray.x + bare * ray.dx, ray.y + bare * ray.dy) <= 0:
        return bare
    chance = speckle(ray.dx + ray.x, ray.dy + ray.y, ray.dz, 1e-4, 1) / solids[n]["share"]
    least, most = MIRRORED_FURTHER
    return float(bare * (least + chance * (most - least))) if chance < 1 else bare
