"""Local descent on a found path: pull it tight, then ease its bends so that a body can drive it at speed."""

import math

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import clamp, norm, wrap
from ..core.jit import kernel, leaf
from ..core.route import place, segment
from .links import WAYPOINT, link_cost, link_headings, link_is_free
from .space import Point, Space, corner_is_free

BEND_WEIGHT_PER_M2 = 1.6
"""Times the body's length squared: the weight on squared curvature."""
WIDEST_NUDGE = 6
PROBE_M = 1e-3
LEAST_GAIN = 2e-5


def smoothed(space: Space, path: Records, rng: np.random.Generator, passes: int) -> Records:
    """A path in the same homotopy class that is cheaper, or for a body gentler."""
    if not path["q"].any():
        return path
    spacing = waypoint_spacing(space)
    for pieces in 2 * spacing, spacing:
        path = subdivided(path, pieces)
        _descend(space, path, rng.random((passes * len(path) // 2, 4)), 0.0, _no_caps(path))
    if not space.body.half_length:
        return path
    return eased(space, subdivided(_thinned(space, path, spacing / 2), 1.5 * spacing), rng, passes)


def eased(space: Space, path: Records, rng: np.random.Generator, passes: int) -> Records:
    """With gentler bends, and no wider than it was."""
    stiffness, result = BEND_WEIGHT_PER_M2 * (2 * space.body.half_length) ** 2, path.copy()
    _descend(space, result, rng.random((3 * passes * len(path), 4)), stiffness, widest_nearby(space, path, path["p"]))
    return result


def waypoint_spacing(space: Space) -> float:
    return max(0.25, space.body.half_length / 2)


def widest_nearby(space: Space, path: Records, p: Floats) -> Floats:
    """Rows of the path's least and greatest q, zero included, within three body lengths of each p."""
    nearby = np.where(np.abs(p[:, None] - path["p"]) <= 6 * space.body.half_length, path["q"], 0.0)
    return np.column_stack([nearby.min(axis=1, initial=0.0), nearby.max(axis=1, initial=0.0)])


def _no_caps(path: Records) -> Floats:
    return np.tile((-math.inf, math.inf), (len(path), 1))


@leaf
def waypoint(path: Records, i: int) -> Point:
    return Point(path[i]["p"], path[i]["q"])


@kernel
def subdivided(path: Records, spacing: float) -> Records:
    counts = np.ones(len(path), np.int64)
    for i in range(len(path) - 1):
        if not path[i]["jump"]:
            counts[i] += int(norm(path[i + 1]["p"] - path[i]["p"], path[i + 1]["q"] - path[i]["q"]) / spacing)
    result, at = np.empty(counts.sum(), WAYPOINT), 0
    for i in range(len(path)):
        a, b = path[i], path[min(i + 1, len(path) - 1)]
        for k in range(counts[i]):
            share, new = k / counts[i], result[at + k]
            new["p"], new["q"] = a["p"] + share * (b["p"] - a["p"]), a["q"] + share * (b["q"] - a["q"])
            new["jump"] = a["jump"]
        at += counts[i]
    return result


def _thinned(space: Space, path: Records, spacing: float) -> Records:
    """Without the waypoints that crowd their neighbours, where they are not needed."""
    i = 1
    while i < len(path) - 1:
        before, here, after = path[i - 1 : i + 2].tolist()
        crowded = min(math.dist(before[:2], here[:2]), math.dist(here[:2], after[:2])) < spacing
        if crowded and not (before[2] or here[2]):
            shorter = np.delete(path, i)
            if is_free(space, shorter, i - 1, i):
                path = shorter
                continue
        i += 1
    return path


@leaf
def path_cost(space: Space, path: Records, first: int, last: int) -> float:
    total = 0.0
    for i in range(first, last):
        total += link_cost(space, waypoint(path, i), waypoint(path, i + 1), path[i]["jump"])
    return total


@leaf
def _headings(space: Space, path: Records, i: int) -> tuple[float, float]:
    """Yaw on leaving and arriving for link i; the robot's before the first link and the route's after the last."""
    if i < 0:
        return space.start_yaw, space.start_yaw
    if i == len(path) - 1:
        yaw = place(space.knots, path[i]["p"], 0.0).yaw
        return yaw, yaw
    return link_headings(space, waypoint(path, i), waypoint(path, i + 1), path[i]["jump"])


@leaf
def is_free(space: Space, path: Records, first: int, last: int) -> bool:
    """Whether the links between two waypoints, and the turns at them all, are free."""
    for i in range(first, last):
        if not link_is_free(space, waypoint(path, i), waypoint(path, i + 1), path[i]["jump"]):
            return False
    for i in range(first, last + 1 if space.body.half_length + space.body.half_width > 0 else first):
        if not corner_is_free(space, waypoint(path, i), _headings(space, path, i - 1)[1], _headings(space, path, i)[0]):
            return False
    return True


@leaf
def _slant(space: Space, path: Records, i: int) -> tuple[float, float]:
    """The angle of link i to the route, and its length."""
    if i < 0:
        direction = space.knots[segment(space.knots, space.start.p)]["direction"]
        return direction * wrap(space.start_yaw - place(space.knots, space.start.p, 0.0).yaw), 0.0
    if i == len(path) - 1 or path[i]["jump"]:
        return 0.0, 2 * space.body.half_length
    dp, dq = path[i + 1]["p"] - path[i]["p"], path[i + 1]["q"] - path[i]["q"]
    return math.atan2(dq, dp), norm(dp, dq)


@leaf
def _objective(space: Space, path: Records, first: int, last: int, stiffness: float) -> float:
    total = path_cost(space, path, first, last)
    if stiffness > 0:
        before, came = _slant(space, path, first - 1)
        for i in range(first, last + 1):
            after, goes = _slant(space, path, i)
            total += stiffness * wrap(after - before) ** 2 / max((came + goes) / 2, 0.05)
            before, came = after, goes
    return total


@leaf
def _nudge(path: Records, original: Records, caps: Floats, centre: int, width: int, dp: float, dq: float) -> None:
    """Move the waypoints within `width` of `centre` from where they were, by a bump that fades at its edges."""
    for i in range(max(centre - width + 1, 1), min(centre + width, len(path) - 1)):
        if not (path[i]["jump"] or path[i - 1]["jump"]):
            weight = (1 - ((i - centre) / width) ** 2) ** 2
            path[i]["p"] = original[i]["p"] + weight * dp
            path[i]["q"] = clamp(original[i]["q"] + weight * dq, caps[i, 0], caps[i, 1])


@kernel
def _descend(space: Space, path: Records, draws: Floats, stiffness: float, caps: Floats) -> None:
    """For each row of draws, a Newton step along one random bump, halved until it is free."""
    original = path.copy()
    for draw in range(len(draws) if len(path) > 2 else 0):
        centre, width = 1 + int(draws[draw, 0] * (len(path) - 2)), 1 + int(draws[draw, 1] ** 2 * WIDEST_NUDGE)
        first, last = max(centre - width, 0), min(centre + width, len(path) - 1)
        angle = math.atan2(path[last]["q"] - path[first]["q"], path[last]["p"] - path[first]["p"]) + math.pi / 2
        if draws[draw, 2] < 0.3:  # slide along obstacles as well as toward them
            angle = math.pi * draws[draw, 3]
        dp, dq = math.cos(angle), math.sin(angle)
        now = _objective(space, path, first, last, stiffness)
        _nudge(path, original, caps, centre, width, PROBE_M * dp, PROBE_M * dq)
        up = _objective(space, path, first, last, stiffness)
        _nudge(path, original, caps, centre, width, -PROBE_M * dp, -PROBE_M * dq)
        down = _objective(space, path, first, last, stiffness)
        reach = 0.3 * norm(path[last]["p"] - path[first]["p"], path[last]["q"] - path[first]["q"]) / 2
        step = clamp(PROBE_M * (down - up) / (2 * max(up + down - 2 * now, 1e-12)), -reach, reach)
        if min(up, down) < now and abs(step) < PROBE_M * 2:  # held on one side by a cap
            step = math.copysign(0.02, down - up)
        accepted = False
        for _ in range(4):
            _nudge(path, original, caps, centre, width, step * dp, step * dq)
            gain = now - _objective(space, path, first, last, stiffness)
            accepted = gain > LEAST_GAIN and is_free(space, path, first, last)
            if accepted or abs(gain) <= LEAST_GAIN:
                break
            step /= 3
        for i in range(first, last + 1):
            if accepted:
                original[i] = path[i]
            else:
                path[i] = original[i]
