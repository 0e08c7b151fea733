"""What the ray caster's parts share: rays, the things that they can strike, and the height of the ground."""

import math
from typing import NamedTuple

from ...core.arrays import Floats, Records, fields
from ...core.geometry import clamp, norm
from ...core.jit import leaf

CYLINDER, PRISM, LEANING, SPHERE, BUSH, EARTHWORK, FOLIAGE, WATER = range(8)
SOLID = fields(
    kind="i8",
    x="f8",
    y="f8",
    radius="f8",
    bottom="f8",
    top="f8",
    first="i8",  # a polygon's corners are `count` rows from here in another array, relative to its centre
    count="i8",
    height="f8",  # of an earthwork, negative for a pit; or of foliage
    base="f8",  # of foliage, above the ground
    side="f8",  # the width of an earthwork's slope
    share="f8",  # of the rays that foliage stops in a metre, or that water mirrors; the radius of what leans
    lean_x="f8",  # for each metre of height, about its middle
    lean_y="f8",
)
RELIEF_CELLS, RELIEF_CELL_M = 512, 0.5


class Ray(NamedTuple):
    x: float
    y: float
    z: float
    dx: float
    dy: float
    dz: float


@leaf
def ground_at(ground: Floats, x: float, y: float) -> float:
    u, v = x / RELIEF_CELL_M, y / RELIEF_CELL_M
    i, j, mask = math.floor(u), math.floor(v), RELIEF_CELLS - 1
    u, v = u - i, v - j
    low = (1 - v) * ground[i & mask, j & mask] + v * ground[i & mask, (j + 1) & mask]
    high = (1 - v) * ground[(i + 1) & mask, j & mask] + v * ground[(i + 1) & mask, (j + 1) & mask]
    height: float = (1 - u) * low + u * high
    return height


@leaf
def speckle(x: float, y: float, z: float, size: float, seed: int) -> float:
    """A number in [0, 1) that is fixed for each small cube of space."""
    mixed = math.floor(x / size) * 73856093 ^ math.floor(y / size) * 19349663 ^ math.floor(z / size) * 83492791 ^ seed
    mixed = ((mixed ^ (mixed >> 15)) & 0x7FFFFFFF) * 1103515245
    return ((mixed >> 13) & 0xFFFF) / 65536


@leaf
def hit_round(ray: Ray, x: float, y: float, z: float, radius: float, upright: float) -> tuple[float, float]:
    """Where a ray enters and leaves a sphere, or with `upright` 0 an endless vertical cylinder."""
    ox, oy, oz, dz = ray.x - x, ray.y - y, (ray.z - z) * upright, ray.dz * upright
    a, b = ray.dx**2 + ray.dy**2 + dz**2, ox * ray.dx + oy * ray.dy + oz * dz
    discriminant = b * b - a * (ox * ox + oy * oy + oz * oz - radius * radius)
    if discriminant < 0:
        return math.inf, -math.inf
    return (-b - math.sqrt(discriminant)) / a, (-b + math.sqrt(discriminant)) / a


@leaf
def depth_inside(solids: Records, corners: Floats, n: int, x: float, y: float) -> float:
    """How far a place is within the outline of solid n; negative outside."""
    solid = solids[n]
    x, y = x - solid["x"], y - solid["y"]
    if solid["count"] == 0:
        return float(solid["radius"] - norm(x, y))
    least, inside = math.inf, False
    for k in range(solid["count"]):
        a, b = solid["first"] + k, solid["first"] + (k + 1) % solid["count"]
        ex, ey, ox, oy = (
            corners[b, 0] - corners[a, 0],
            corners[b, 1] - corners[a, 1],
            x - corners[a, 0],
            y - corners[a, 1],
        )
        along = clamp((ox * ex + oy * ey) / max(ex * ex + ey * ey, 1e-12), 0.0, 1.0)
        least = min(least, (ox - along * ex) ** 2 + (oy - along * ey) ** 2)
        inside ^= (oy < 0) != (oy < ey) and ox < oy * ex / ey
    return math.sqrt(least) if inside else -math.sqrt(least)
