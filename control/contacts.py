"""The obstacles nearest to each part of the body, which become the MPC's constraints."""

import math

from ..core.arrays import Floats, Records
from ..core.geometry import body_distance, norm, seen_from
from ..core.jit import leaf
from ..core.robot import Body, Pose
from .prediction import Gradient

ZONES = 6
"""Tail, middle and nose on each side: enough to hold a rectangle off a wall, a corner or both gateposts."""
CORNER_ZONE = 0.75


@leaf
def find_contacts(nodes: Records, body: Body, pose: Pose, reach: float, contacts: Floats) -> None:
    """Fill each zone's row of `[gap, x, y]` with its nearest disc. The gap is `reach` if there is none nearer."""
    for zone in range(ZONES):
        contacts[zone, 0] = reach
    cos, sin, at = math.cos(pose.yaw), math.sin(pose.yaw), 0
    while at < len(nodes):
        node = nodes[at]
        dx, dy = node["x"] - pose.x, node["y"] - pose.y
        ahead, left = dx * cos + dy * sin, dy * cos - dx * sin
        gap = body_distance(body, ahead, left) - node["radius"]
        one_disc = node["skip"] == at + 1
        spread = 0.0 if one_disc else node["radius"]
        zone = _zone(body, ahead - spread, left - spread)
        in_one_zone = zone == _zone(body, ahead + spread, left + spread)
        if gap >= (contacts[zone, 0] if in_one_zone else reach):
            at = node["skip"]
            continue
        at += 1
        if one_disc:
            contacts[zone, 0], contacts[zone, 1], contacts[zone, 2] = gap, node["x"], node["y"]


@leaf
def _zone(body: Body, ahead: float, left: float) -> int:
    edge = CORNER_ZONE * body.half_length
    return 3 * (left > 0) + (ahead > -edge) + (ahead > edge)


@leaf
def gap_gradient(body: Body, pose: Pose, x: float, y: float) -> Gradient:
    """The gradient of the gap to a point with respect to the body's (x, y, yaw)."""
    ahead, left = seen_from(pose, x, y)
    past_end, past_side = abs(ahead) - body.half_length, abs(left) - body.half_width
    if past_end > 0 and past_side > 0:
        endward, sideward = past_end / norm(past_end, past_side), past_side / norm(past_end, past_side)
    else:
        endward, sideward = (1.0, 0.0) if past_end > past_side else (0.0, 1.0)
    endward, sideward = math.copysign(endward, ahead), math.copysign(sideward, left)
    cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
    return sideward * sin - endward * cos, -endward * sin - sideward * cos, endward * left - sideward * ahead
