"""How far the plan runs before the body would enter a place that has not been seen."""

import math

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import body_distance, seen_from
from ..core.jit import leaf
from ..core.robot import Body, Pose
from .reference_path import index_at

LEAST_RUN_M = 0.5
"""With less than this to go before a blind place, the robot does not move that way at all."""


def in_route_frame(places: Floats, pose: Pose) -> Floats:
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    return np.asarray(places @ [[cos, sin], [-sin, cos]] + pose[:2])


def side_of(body: Body, pose: Pose, x: float, y: float) -> str:
    ahead, left = seen_from(pose, x, y)
    if abs(ahead) - body.half_length > abs(left) - body.half_width:
        return "ahead" if ahead > 0 else "behind"
    return "to the left" if left > 0 else "to the right"


@leaf
def free_run(ref_path: Records, sigma: float, places: Floats, body: Body, reach: float) -> tuple[float, int]:
    """Metres from σ, and the place that ends them; infinite if none does within `reach`.

    Unless the robot all but turns on the spot, its trailing half follows where the leading half has already been.
    """
    first = index_at(ref_path, sigma)[0]
    start = Pose(ref_path[first]["x"], ref_path[first]["y"], ref_path[first]["yaw"])
    for i in range(first + 1, len(ref_path) if len(places) else 0):
        point, before = ref_path[i], ref_path[i - 1]
        if before["sigma"] > sigma + reach:
            break
        cos, sin = math.cos(point["yaw"]), math.sin(point["yaw"])
        way = before["forward"] * (abs(before["forward"]) > abs(before["turn"]) * body.half_length)
        for n in range(len(places)):
            dx, dy = places[n, 0] - point["x"], places[n, 1] - point["y"]
            ahead, left = dx * cos + dy * sin, dy * cos - dx * sin
            covered = abs(ahead) <= body.half_length and abs(left) <= body.half_width and ahead * way >= 0
            if covered and body_distance(body, *seen_from(start, places[n, 0], places[n, 1])) > 0:
                return max(before["sigma"] - sigma, 0.0), n
    return math.inf, 0
