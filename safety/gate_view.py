"""The safety gate's view: whatever stands tall close by, from one scan's returns and the plane of the wheels.

It needs no map. With one, the table lets pass the leaves that the teach pushed through, but a solid never, so being
wrong about the pose cannot hide a person or a wall.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core import spatial
from ..core.arrays import Floats, Records, fields
from ..core.jit import kernel, leaf
from ..core.messages import NO_PLACES
from ..core.robot import Body, Robot, Twist
from ..perception.cloud import deskewed
from ..perception.fixtures import Overhang
from ..perception.ground.ground_map import NO_GROUND, GroundMap
from ..perception.obstacles.kinds import kind_in_one_scan
from ..perception.obstacles.located import Located
from ..perception.obstacles.table import Clearance, Kind, PresentBody, TaughtBody, Thing, clearance_from, taught_body_at
from ..perception.rays import View, count_rays, view_of
from ..perception.surfels import NO_SURFACE, Surface, explains
from ..perception.voxels import EMPTY, X_STEP, Y_STEP, claim, key_of, lookup, new_table
from .stopping_path import in_path, standoff_for

LEAST_REACH_M = 4.0
"""Beyond the body. A post must be in view for long enough to be remembered."""
NEARBY_CELL_M, LEAST_HITS, MOST_VOXELS = 0.12, 3, 8000
"""This close, only dust is hit by fewer beams."""
FLOOR_SHARE, FLOOR_M = 1 / 3, (0.15, 0.6)
"""Of the robot's height, and within these limits. With no map, anything lower cannot be told from grass."""
RISE, NOD = 0.15, 0.03
"""The slopes by which the ground may rise from the plane of the wheels, and by which that plane may nod on a bump."""
STILL_SCANS = 5
"""Scans before a return counts as static; a walker leaves a cell sooner."""

# In the route's frame. `sign` is the z close by that stays longest in view: the head of whoever owns a knee.
POST = fields(x="f8", y="f8", z="f8", sign="f8", scans="i8", new="?", objected="?")


class Zone(NamedTuple):
    """Where the gate looks, in the body's frame."""

    body: Body
    reach: float
    limits: PresentBody
    sensor_height: float


class TaughtMap(NamedTuple):
    surface: Surface
    ground: GroundMap
    roof: float


class Nearby(NamedTuple):
    points: Floats
    """Rows of `[x, y]` in the body's frame, for the gate."""
    stopped_for: Floats
    """Rows of `[x, y, new]` in the route's frame, for the obstacle map."""


class GateView:
    """The lowest beam passes over anything short in the last metre or two, and the highest under a lintel. So what kept
    still is remembered, until its place is in view and empty."""

    def __init__(self, robot: Robot, mount: Floats, margin: float) -> None:
        floor = min(max(FLOOR_SHARE * robot.height, FLOOR_M[0]), FLOOR_M[1])
        limits = PresentBody(robot.height, 0.0, floor, floor)
        self._zone = Zone(robot.body, max(LEAST_REACH_M, robot.lookout_m), limits, float(mount[2, 3]))
        self._robot, self._mount, self._standoff = robot, mount, standoff_for(margin)
        self._posts: Records = np.zeros(0, POST)

    def update(self, located: Located) -> Nearby:
        submap, twist, over = located.submap, located.motion, located.overhang
        zone = self._zone._replace(limits=self._zone.limits._replace(roof=self._robot.height + over.above))
        taught = TaughtMap(NO_SURFACE, NO_GROUND, math.inf)
        if submap:
            taught = TaughtMap(submap.surface, submap.ground, submap.roof + over.above)
        transform = np.ascontiguousarray(located.transform)
        view, back = view_of(located.cloud.image, transform, twist, self._mount), spatial.inverse(transform)
        seen = _in_the_way(_voxels(located.cloud.points, twist, zone), transform, view, taught, zone)
        if not (len(seen) or len(self._posts)):
            return Nearby(NO_PLACES, np.empty((0, 3)))
        posts = self._posts = _remember(self._posts, seen, view, back, zone)
        now, recalled = _standing(seen, back, zone, over, RISE), _standing(posts, back, zone, over, RISE / 2)
        still = np.isfinite(recalled[:, 0]) & (posts["scans"] >= STILL_SCANS)
        touching = (np.abs(recalled) - zone.body).max(axis=1) < self._standoff
        ahead = in_path(self._robot, Twist(twist[0], twist[5]), recalled, 0.0, self._standoff)
        posts["objected"] |= still & (touching | ahead)
        objected = posts[posts["objected"] & np.isfinite(recalled[:, 0])]
        points = np.vstack([now[np.isfinite(now[:, 0])], recalled[still], recalled[still]])  # its top and its foot
        return Nearby(points, np.column_stack([objected["x"], objected["y"], objected["new"]]))


@leaf
def _beyond(zone: Zone, x: float, y: float) -> float:
    return max(abs(x) - zone.body.half_length, abs(y) - zone.body.half_width)


@leaf
def _moved(t: Floats, x: float, y: float, z: float) -> tuple[float, float, float]:
    return (
        t[0, 0] * x + t[0, 1] * y + t[0, 2] * z + t[0, 3],
        t[1, 0] * x + t[1, 1] * y + t[1, 2] * z + t[1, 3],
        t[2, 0] * x + t[2, 1] * y + t[2, 2] * z + t[2, 3],
    )


@kernel
def _voxels(points: Floats, twist: Floats, zone: Zone) -> Floats:
    """The nearest return in each small voxel that several beams hit, between the floor and the roof."""
    table, hits, rows = new_table(MOST_VOXELS), np.zeros(MOST_VOXELS, np.int64), np.empty((MOST_VOXELS, 3))
    voxels = 0
    for n in range(len(points)):
        in_band = zone.limits.least_height < points[n, 2] < zone.limits.roof
        if in_band and _beyond(zone, points[n, 0], points[n, 1]) < zone.reach and voxels < MOST_VOXELS:
            x, y, z = deskewed(points, n, twist)
            voxel = claim(table, key_of(x, y, z, NEARBY_CELL_M), voxels)
            voxels, hits[voxel] = voxels + (voxel == voxels), hits[voxel] + 1
            if hits[voxel] == 1 or x * x + y * y < rows[voxel, 0] ** 2 + rows[voxel, 1] ** 2:
                rows[voxel, 0], rows[voxel, 1], rows[voxel, 2] = x, y, z
    return rows[:voxels][hits[:voxels] >= LEAST_HITS]


@kernel
def _in_the_way(voxels: Floats, transform: Floats, view: View, taught: TaughtMap, zone: Zone) -> Records:
    posts, count = np.zeros(len(voxels), POST), 0
    for n in range(len(voxels)):
        (x, y, z), height = _moved(transform, voxels[n, 0], voxels[n, 1], voxels[n, 2]), voxels[n, 2]
        before, known = taught_body_at(taught.ground, taught.roof, x, y, z), explains(taught.surface, x, y, z)
        # The kind is dear to find, and matters only where the teach pushed through. Grass is left to the floor.
        kind = kind_in_one_scan(view, x, y, z) if known and (before.drove or before.brushed) else Kind.SOLID
        thing = Thing(kind, height + NOD * abs(voxels[n, 0]), height, True, known)
        untrampled = TaughtBody(before.roof, before.drove, before.brushed, False, before.straddled)
        clearance = clearance_from(thing, untrampled, zone.limits)
        post = posts[count]
        post["x"], post["y"], post["z"], post["new"] = x, y, z, clearance == Clearance.MARGIN
        count += clearance != Clearance.NONE
    return posts[:count]


@kernel
def _standing(posts: Records, back: Floats, zone: Zone, over: Overhang, rise: float) -> Floats:
    """Rows of `[x, y]`, or NaN for what could be rising ground. What is new is nearer by any overhang."""
    rows, (ends, sides) = np.full((len(posts), 2), math.nan), zone.body
    for n in range(len(posts)):
        x, y, z = _moved(back, posts[n]["x"], posts[n]["y"], posts[n]["z"])
        beyond, new = _beyond(zone, x, y), posts[n]["new"]
        if z > zone.limits.least_height + rise * beyond * (not posts[n]["objected"]):
            rows[n, 0] = x - new * (min(max(x - ends, 0.0), over.ahead) - min(max(-x - ends, 0.0), over.behind))
            rows[n, 1] = y - new * (min(max(y - sides, 0.0), over.left) - min(max(-y - sides, 0.0), over.right))
    return rows


@leaf
def _column(posts: Records, n: int) -> int:
    return key_of(posts[n]["x"], posts[n]["y"], 0.0, NEARBY_CELL_M)


@kernel
def _remember(old: Records, seen: Records, view: View, back: Floats, zone: Zone) -> Records:
    """One post for each upright column: of its returns, the one furthest from both the floor and the roof."""
    table, posts, count = new_table(len(seen)), np.zeros(len(seen) + len(old), POST), 0
    eye = view.origin[2]
    middle = eye - zone.sensor_height + (zone.limits.least_height + zone.limits.roof) / 2
    for n in range(len(seen)):
        at, z = claim(table, _column(seen, n), count), seen[n]["z"]
        sign = z if at == count or abs(z - eye) < abs(posts[at]["sign"] - eye) else posts[at]["sign"]
        if at == count or abs(z - middle) < abs(posts[at]["z"] - middle):
            posts[at] = seen[n]
        posts[at]["sign"], posts[at]["scans"], count = sign, 1, count + (at == count)
    signs = posts[:count].copy()
    for at in range(count):
        for around in range(25):
            other = lookup(table, _column(signs, at) + (around // 5 - 2) * X_STEP + (around % 5 - 2) * Y_STEP)
            if other != EMPTY and abs(signs[other]["sign"] - eye) < abs(posts[at]["sign"] - eye):
                posts[at]["sign"] = signs[other]["sign"]
    for n in range(len(old)):
        at = lookup(table, _column(old, n))
        if at == EMPTY:
            posts[count] = old[n]
            posts[count]["scans"] -= _is_seen_through(old, n, view)
            x, y, _ = _moved(back, old[n]["x"], old[n]["y"], old[n]["z"])
            within = -NEARBY_CELL_M < _beyond(zone, x, y) < zone.reach * (4 if old[n]["objected"] else 1)
            count += within and posts[count]["scans"] > 0
        else:
            posts[at]["scans"], posts[at]["objected"] = min(old[n]["scans"], STILL_SCANS) + 1, old[n]["objected"]
    return posts[:count]


@leaf
def _is_seen_through(posts: Records, n: int, view: View) -> bool:
    """Rays are counted on the side of its sign that leaves the view first, so none merely skims it."""
    post, half = posts[n], 0.6 * NEARBY_CELL_M
    z = post["sign"] + math.copysign(half, post["sign"] - view.origin[2])
    rays = count_rays(view, post["x"], post["y"], z, half, half, 2 * NEARBY_CELL_M)
    return rays.stopped < LEAST_HITS and rays.passed > rays.hidden
