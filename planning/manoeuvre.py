"""Manoeuvres: short ways that follow no route, to turn where there is little room or to reach a place just beside.

The search is hybrid A* over short arcs, straights and turns on the spot, forward and backward. From each pose it
tries to link up exactly with a target, by a smooth curve or by turning, driving straight and turning again.
"""

import heapq
import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import advance, body_travel, norm, seen_from, wrap
from ..core.jit import kernel, leaf
from ..core.messages import ObstacleMap
from ..core.obstacles import clearance, regained_margin
from ..core.robot import Body, Pose

SPEED = 0.6
"""m/s at most."""
REACH_M = 12.0
"""How far from its start a manoeuvre may go. The obstacle map is sound that far."""
SPARE_M = 0.04
"""Kept beyond the margin, so that noise in the next map does not shut the way that was found in this one."""
CORRIDOR_ROUNDING_M = 0.05
TURN_RAD = math.pi / 16
"""Of one move, and of one cell of the search."""
ROW_M, ROW_RAD = 0.1, 0.05
BACKWARD_COST, HALT_COST_M = 1.5, 1.5
"""A metre backward in metres forward, and likewise each change between forward, backward and turning."""
LONGEST_LINK_M = 6.0
GOOD_ENOUGH = 1.15
MOST_EXPANDED = 12_000
FORWARD, BACKWARD, ON_THE_SPOT = 1, -1, 0


class Surround(NamedTuple):
    """Where a manoeuvre may go."""

    obstacles: Records
    ground: Records
    """Of `TAUGHT_GROUND`."""
    body: Body
    margin: float
    start: Pose
    start_gap: float
    start_outside: float
    """A robot that begins inside the margin, or outside the corridor, is asked only not to make that worse."""


def find_manoeuvre(
    start: Pose, targets: Floats, obstacles: ObstacleMap, ground: Records, body: Body, margin: float
) -> tuple[int, Floats] | None:
    """To the best of some targets, given as rows of `[x, y, yaw, metres from there on]`.

    Returns its index, and rows of `[x, y, yaw, speed]` from the start to it.
    """
    surround = _surround(start, obstacles, ground, body, margin)
    gap = surround.start_gap
    usable = [
        n
        for n, row in enumerate(targets)
        if clearance(obstacles.nodes, body, Pose(*row[:3]), margin) >= min(margin, gap)
    ]
    target, poses = _search(surround, targets[usable]) if usable and gap > 0 else (-1, targets)
    return (usable[target], _with_speed(poses, ground)) if target >= 0 else None


def checked_move(
    start: Pose, metres: float, turn: float, obstacles: ObstacleMap, ground: Records, body: Body, margin: float
) -> Floats | str:
    """Rows of `[x, y, yaw, speed]` along one arc; or why it may not be driven."""
    poses = _arc(start, metres, turn)
    if not _is_passable(_surround(start, ObstacleMap(0.0), ground, body, margin), poses):
        return "that would leave the corridor, or break a mark"
    if not _is_passable(_surround(start, obstacles, ground, body, margin), poses):
        return "something is in the way"
    return _with_speed(poses, ground)


def _surround(start: Pose, obstacles: ObstacleMap, ground: Records, body: Body, margin: float) -> Surround:
    gap = clearance(obstacles.nodes, body, start, margin + 2 * SPARE_M) - SPARE_M / 4
    surround = Surround(obstacles.nodes, ground, body, margin + SPARE_M, start, gap, 0.0)
    return surround._replace(start_outside=max(_outside(surround, start), 0.0))


def _with_speed(poses: Floats, ground: Records) -> Floats:
    apart = np.abs((poses[:, :2] @ (1, 1j))[:, None] - ground["x"] - 1j * ground["y"])
    return np.column_stack([poses, np.full(len(poses), min(ground["speed"][apart.argmin(axis=1)].min(), SPEED))])


@leaf
def _outside(surround: Surround, pose: Pose) -> float:
    """Metres by which a pose, or the swing of the body's corners, exceeds the corridor that suits it best."""
    least, body = math.inf, surround.body
    for n in range(len(surround.ground)):
        row = surround.ground[n]
        if norm(pose.x - row["x"], pose.y - row["y"]) - max(row["left"], row["right"]) - ROW_M * 2 < least:
            along, aside = seen_from(Pose(row["x"], row["y"], row["yaw"]), pose.x, pose.y)
            turn, narrower = pose.yaw - row["yaw"], min(row["left"], row["right"])
            swing = body.half_length * abs(math.sin(turn)) - body.half_width * (1 - abs(math.cos(turn)))
            beyond = min(
                max(aside - row["left"], -aside - row["right"], abs(along) - 2 * ROW_M), norm(along, aside) - narrower
            )
            least = min(least, max(beyond, swing - narrower))
    return least


@leaf
def _is_barred(surround: Surround, before: Pose, pose: Pose) -> bool:
    """Whether a step goes a way that the nearest taught ground may not be driven."""
    nearest, least = 0, math.inf
    for n in range(len(surround.ground)):
        apart = (pose.x - surround.ground[n]["x"]) ** 2 + (pose.y - surround.ground[n]["y"]) ** 2
        if apart < least:
            nearest, least = n, apart
    row, dx, dy = surround.ground[nearest], pose.x - before.x, pose.y - before.y
    along, step = dx * math.cos(row["yaw"]) + dy * math.sin(row["yaw"]), norm(dx, dy) / 2
    if row["no_ahead"] and row["no_back"]:
        return True
    return bool((row["no_ahead"] and along > step) or (row["no_back"] and along < -step))


@leaf
def _is_passable(surround: Surround, poses: Floats) -> bool:
    """The first pose is known to be."""
    for n in range(len(poses) - 1, 0, -1):
        pose = Pose(poses[n, 0], poses[n, 1], poses[n, 2])
        travelled = body_travel(surround.body, surround.start, pose)
        margin = regained_margin(surround.margin, surround.start_gap, travelled, surround.body)
        if clearance(surround.obstacles, surround.body, pose, margin) < margin:
            return False
    for n in range(len(poses) - 1, 0, -2):
        before, pose = Pose(poses[n - 1, 0], poses[n - 1, 1], 0.0), Pose(poses[n, 0], poses[n, 1], poses[n, 2])
        if _outside(surround, pose) > surround.start_outside + CORRIDOR_ROUNDING_M or _is_barred(
            surround, before, pose
        ):
            return False
    return True


@kernel
def _arc(start: Pose, metres: float, turn: float) -> Floats:
    poses = np.empty((math.ceil(max(abs(metres) / ROW_M, abs(turn) / ROW_RAD, 1e-3)) + 1, 3))
    for n in range(len(poses)):
        share = n / (len(poses) - 1)
        poses[n, 0], poses[n, 1], poses[n, 2] = advance(start, share * metres, share * turn)
    return poses


@leaf
def _last(poses: Floats) -> Pose:
    return Pose(poses[-1, 0], poses[-1, 1], poses[-1, 2])


@kernel
def _link(start: Pose, target: Pose, sense: int, smooth: bool) -> Floats:
    """Exactly to a target, driving in one sense: by a cubic curve, or by a turn, a straight and a turn."""
    chord = complex(target.x - start.x, target.y - start.y)
    heading = math.atan2(sense * chord.imag, sense * chord.real) if abs(chord) > ROW_M / 4 else start.yaw
    if not smooth:
        turned = _arc(start, 0.0, wrap(heading - start.yaw))
        driven = _arc(_last(turned), sense * abs(chord), 0.0)
        return np.vstack((turned, driven[1:], _arc(_last(driven), 0.0, wrap(target.yaw - heading))[1:]))
    leaving = sense * abs(chord) * complex(math.cos(start.yaw), math.sin(start.yaw))
    arriving = sense * abs(chord) * complex(math.cos(target.yaw), math.sin(target.yaw))
    square, cube = 3 * chord - 2 * leaving - arriving, leaving + arriving - 2 * chord
    poses = np.empty((math.ceil(abs(chord) / ROW_M) + 4, 3))
    for n in range(len(poses)):
        t = n / (len(poses) - 1)
        point, tangent = t * leaving + t**2 * square + t**3 * cube, sense * (leaving + 2 * t * square + 3 * t**2 * cube)
        poses[n, 0], poses[n, 1] = start.x + point.real, start.y + point.imag
        poses[n, 2] = start.yaw + wrap(math.atan2(tangent.imag, tangent.real) - start.yaw)
    return poses


@leaf
def _cost(body: Body, metres: float, turn: float, sense: int, before: int) -> float:
    halt = HALT_COST_M * min(body.half_length, 1.0) * (sense != before)
    return abs(metres) * (BACKWARD_COST if sense == BACKWARD else 1.0) + abs(turn) * body.half_length / 2 + halt


@leaf
def _link_cost(body: Body, start: Pose, target: Pose, sense: int, smooth: bool, before: int) -> float:
    """Infinite for a link that is too long, or a curve that would bend more tightly than the moves do."""
    ahead, left = seen_from(start, target.x, target.y)
    metres, first = norm(ahead, left), math.atan2(sense * left, sense * ahead)
    first = first if metres > ROW_M / 4 else 0.0
    second = wrap(target.yaw - start.yaw - first)
    if metres > LONGEST_LINK_M:
        return math.inf
    if smooth:
        bend = max(abs(4 * first - 2 * second), abs(4 * second - 2 * first))
        too_tight = bend * _step(body) >= metres * TURN_RAD * 1.5 or max(abs(first), abs(second)) > 1
        return math.inf if too_tight else _cost(body, metres, abs(first) + abs(second), sense, before)
    turns = _cost(body, 0.0, first, ON_THE_SPOT, before) + _cost(body, 0.0, second, ON_THE_SPOT, sense)
    return turns + _cost(body, metres, 0.0, sense, ON_THE_SPOT)


@leaf
def _step(body: Body) -> float:
    """Metres of one move."""
    return min(max(body.half_length / 4, 0.15), 0.5)


@leaf
def _to_go(targets: Floats, pose: Pose) -> float:
    least = math.inf
    for n in range(len(targets)):
        least = min(least, norm(targets[n, 0] - pose.x, targets[n, 1] - pose.y) + targets[n, 3])
    return least


@kernel
def _search(surround: Surround, targets: Floats) -> tuple[int, Floats]:
    """The target reached, or -1; and the poses that lead there."""
    body, start, step = surround.body, surround.start, _step(surround.body)
    nodes, queue = [(start, -1, 0.0, 0.0, ON_THE_SPOT, 0.0)], [(0.0, 0)]  # pose, parent, metres, turn, sense, cost
    visited, best, found = {(0, 0, 0, 2)}, math.inf, (-1, -1, _arc(start, 0.0, 0.0))
    while len(queue) and len(visited) < MOST_EXPANDED and queue[0][0] * GOOD_ENOUGH < best:
        at = heapq.heappop(queue)[1]
        pose, _, _, _, before, cost = nodes[at]
        cell = (
            round(1.5 * pose.x / step),
            round(1.5 * pose.y / step),
            round(wrap(pose.yaw - start.yaw) / TURN_RAD),
            before,
        )
        if cell in visited:
            continue
        visited.add(cell)
        for n in range(4 * len(targets)):
            target, sense = Pose(targets[n // 4, 0], targets[n // 4, 1], targets[n // 4, 2]), 1 - 2 * (n % 2)
            total = cost + _link_cost(body, pose, target, sense, n % 4 < 2, before) + targets[n // 4, 3]
            if total < best:
                link = _link(pose, target, sense, n % 4 < 2)
                if _is_passable(surround, link):
                    best, found = total, (n // 4, at, link)
        for move in range(9):
            sense, turn = move // 3 - 1, (move % 3 - 1) * TURN_RAD
            arc = _arc(pose, sense * step, turn)
            onward = _last(arc)
            if (
                (sense or turn)
                and norm(onward.x - start.x, onward.y - start.y) < REACH_M
                and _is_passable(surround, arc)
            ):
                total = cost + _cost(body, sense * step, turn, sense, before)
                nodes.append((onward, at, sense * step, turn, sense, total))
                heapq.heappush(queue, (total + _to_go(targets, onward), len(nodes) - 1))
    reached, at, poses = found
    while at > 0:
        _, at, metres, turn, _, _ = nodes[at]
        poses = np.vstack((_arc(nodes[at][0], metres, turn)[:-1], poses))
    return reached, poses
