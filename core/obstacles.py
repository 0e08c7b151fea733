"""Obstacles as discs in a bounding hierarchy: a distance field with no grid error, for any body and margin."""

import math

import numpy as np

from .arrays import Floats, Ints, Records, fields
from .geometry import between, body_distance, body_travel, norm
from .jit import kernel, leaf
from .robot import Body, Pose

# Nodes in depth-first order. Each bounds those before `skip`, so a query needs no stack; a leaf is one disc.
NODE = fields(x="f8", y="f8", radius="f8", skip="i8")
OUTLINE_SPACING_M = 0.02
NO_DISCS: Floats = np.empty((0, 3))


def index_discs(discs: Floats) -> Records:
    """The hierarchy over rows of `[x, y, radius]`."""
    discs = np.asarray(discs, dtype=float).reshape(-1, 3)
    nodes = np.empty(max(2 * len(discs) - 1, 0), NODE)
    if len(discs):
        codes = _morton_codes(discs)
        order = np.argsort(codes, kind="stable")
        _build(np.ascontiguousarray(discs[order]), codes[order], nodes)
    return nodes


def outline_discs(corners: Floats, margin: float = 0.0) -> Floats:
    """Discs along a polygon, just large enough that keeping `margin` from them keeps it from the polygon."""
    ends = np.roll(corners, -1, axis=0)
    counts = np.maximum(np.ceil(np.linalg.norm(ends - corners, axis=1) / OUTLINE_SPACING_M), 1).astype(int)
    points = np.vstack([np.linspace(a, b, n, endpoint=False) for a, b, n in zip(corners, ends, counts, strict=True)])
    return np.column_stack([points, np.full(len(points), math.hypot(margin, OUTLINE_SPACING_M / 2) - margin)])


def _morton_codes(discs: Floats) -> Ints:
    """Interleaved bits of x and y, which sort neighbours together."""
    offsets = discs[:, :2] - discs[:, :2].min(axis=0)
    bits = (offsets * ((2**31 - 1) / max(offsets.max(), 1e-9))).astype(np.int64)
    for shift, mask in (
        (16, 0x0000FFFF0000FFFF),
        (8, 0x00FF00FF00FF00FF),
        (4, 0x0F0F0F0F0F0F0F0F),
        (2, 0x3333333333333333),
        (1, 0x5555555555555555),
    ):
        bits = (bits | (bits << shift)) & mask
    return np.asarray(bits[:, 0] | (bits[:, 1] << 1))


@leaf
def _split(codes: Ints, first: int, stop: int) -> int:
    """Where the highest bit that differs within the range changes."""
    differing = codes[first] ^ codes[stop - 1]
    if differing == 0:
        return (first + stop) // 2
    middle = first + 1
    while (codes[first] ^ codes[middle]) < (codes[stop - 1] ^ codes[middle]):
        middle += 1
    return middle


@leaf
def _enclose(discs: Floats, first: int, stop: int) -> tuple[float, float, float]:
    low_x, low_y, high_x, high_y = math.inf, math.inf, -math.inf, -math.inf
    for i in range(first, stop):
        low_x, high_x = min(low_x, discs[i, 0]), max(high_x, discs[i, 0])
        low_y, high_y = min(low_y, discs[i, 1]), max(high_y, discs[i, 1])
    x, y, radius = (low_x + high_x) / 2, (low_y + high_y) / 2, -math.inf
    for i in range(first, stop):
        radius = max(radius, norm(discs[i, 0] - x, discs[i, 1] - y) + discs[i, 2])
    return x, y, radius


@kernel
def _build(discs: Floats, codes: Ints, nodes: Records) -> None:
    pending = [(0, 0, len(discs))]
    while len(pending):
        at, first, stop = pending.pop()
        node = nodes[at]
        node["x"], node["y"], node["radius"] = _enclose(discs, first, stop)
        node["skip"] = at + 2 * (stop - first) - 1
        if stop - first > 1:
            middle = _split(codes, first, stop)
            pending.append((at + 1, first, middle))
            pending.append((at + 2 * (middle - first), middle, stop))


@leaf
def clearance(nodes: Records, body: Body, pose: Pose, enough: float) -> float:
    """The gap between the body and the nearest disc, or `enough` if it is wider. Negative when they overlap."""
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    least, at = enough, 0
    while at < len(nodes):
        node = nodes[at]
        dx, dy = node["x"] - pose.x, node["y"] - pose.y
        gap = body_distance(body, dx * cos + dy * sin, dy * cos - dx * sin) - node["radius"]
        if gap >= least:
            at = node["skip"]
            continue
        if node["skip"] == at + 1:
            least = gap
        at += 1
    return least


@leaf
def swept_clearance(nodes: Records, body: Body, a: Pose, b: Pose, enough: float, precision: float) -> float:
    """The least clearance while moving from `a` to `b`, at most `precision` too high."""
    travel = max(body_travel(body, a, b), 1e-9)
    least, share = enough, 0.0
    while True:
        gap = clearance(nodes, body, between(a, b, share), least + travel)
        least = min(least, gap)
        if share >= 1:
            return least
        share = min(1.0, share + (gap - least + precision) / travel)


@kernel
def clearances(nodes: Records, body: Body, poses: Floats, enough: float) -> Floats:
    """`clearance` at each row of `[x, y, yaw]`."""
    gaps = np.empty(len(poses))
    for i in range(len(poses)):
        gaps[i] = clearance(nodes, body, Pose(poses[i, 0], poses[i, 1], poses[i, 2]), enough)
    return gaps


@leaf
def regained_margin(margin: float, start_gap: float, travelled: float, body: Body) -> float:
    """The margin asked of a robot that starts inside it: no closer for a body length, then gently out."""
    return min(margin, start_gap + 0.05 * max(0.0, travelled - 2 * body.half_length))
