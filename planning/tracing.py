"""From waypoints to closely spaced poses, with the corridor of the path's homotopy class."""

import math

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import norm, wrap
from ..core.jit import kernel, leaf
from ..core.messages import PATH_ROW
from ..core.route import place, segment
from .links import link_headings
from .smoothing import waypoint
from .space import Point, Space, centre_room, pose_along

ROW_SPACING_M = 0.08
ROW_TURN_RAD = 0.08
GENTLE_CORNER_RAD = 0.5
"""A body rounds a corner up to this sharp without stopping."""

Row = tuple[float, float, float, float, float]


def trace(space: Space, path: Records) -> Records:
    """Rows of `PATH_ROW`. A body's turns on the spot appear as rows that differ only in yaw."""
    rows = _rows(space, path, _corner_turns(space, path))
    result = np.zeros(len(rows), PATH_ROW)
    result["p"], result["q"], result["x"], result["y"] = rows[:, :4].T
    result["yaw"] = np.unwrap(rows[:, 4])
    _bound(space, result)
    return result


@kernel
def _corner_turns(space: Space, path: Records) -> Floats:
    """The change of heading at each waypoint. A wormhole's whole turn counts at its entry."""
    turns, heading, pivot = np.zeros(len(path)), space.start_yaw, 0
    for i in range(len(path)):
        leaving = arriving = place(space.knots, path[i]["p"], 0.0).yaw
        if i < len(path) - 1:
            leaving, arriving = link_headings(space, waypoint(path, i), waypoint(path, i + 1), path[i]["jump"])
        turns[pivot] += wrap(leaving - heading) + (arriving - leaving if path[i]["jump"] else 0.0)
        heading, pivot = arriving, pivot if path[i]["jump"] else i + 1
    return turns


@leaf
def _rounded(space: Space, path: Records, turns: Floats, i: int) -> float:
    """The part of a corner's turn that is spread over the edge on either side."""
    if space.body.half_length == 0 or abs(turns[i]) > GENTLE_CORNER_RAD:
        return 0.0
    return float(turns[i] if i == 0 or i == len(path) - 1 else turns[i] / 2)


@kernel
def _edge_rows(space: Space, a: Point, b: Point, turn_in: float, turn_out: float, rows: list[Row]) -> None:
    length = max(norm(b.p - a.p, b.q - a.q), 1e-9)
    blend = min(1.0, space.body.half_length / length + 1e-9)
    share = 0.0
    while True:
        pose = pose_along(space.knots, a, b, share)
        rounding = turn_out * max(0.0, 1 - (1 - share) / blend) - turn_in * max(0.0, 1 - share / blend)
        rows.append((a.p + share * (b.p - a.p), a.q + share * (b.q - a.q), pose.x, pose.y, pose.yaw + rounding))
        if share >= 1:
            return
        pieces = math.ceil((1 - share) * length / ROW_SPACING_M - 1e-9)
        while True:
            ahead = 1.0 if pieces <= 1 else share + (1 - share) / pieces
            following = pose_along(space.knots, a, b, ahead)
            if norm(following.x - pose.x, following.y - pose.y) <= 1.2 * ROW_SPACING_M:
                break
            pieces += 1 + pieces // 4
        share = ahead


@kernel
def _rows(space: Space, path: Records, turns: Floats) -> Floats:
    start = place(space.knots, path[0]["p"], path[0]["q"])
    rows = [(float(path[0]["p"]), float(path[0]["q"]), start.x, start.y, space.start_yaw)]
    for i in range(len(path)):
        p, q, x, y, yaw = rows[-1]
        exit_p = path[i + 1]["p"] if path[i]["jump"] else p
        if path[i]["jump"] or (space.body.half_length > 0 and abs(turns[i]) > GENTLE_CORNER_RAD):
            spin = turns[i] - 2 * _rounded(space, path, turns, i)
            pieces = max(1, math.ceil(abs(spin) / ROW_TURN_RAD)) if space.body.half_length > 0 else 1
            for k in range(1, pieces + 1):  # p changes over at the middle of the turn
                rows.append((exit_p if 2 * k > pieces else p, q, x, y, yaw + spin * k / pieces))
        if i < len(path) - 1 and not path[i]["jump"]:
            rows.pop()
            turn_in, turn_out = _rounded(space, path, turns, i), _rounded(space, path, turns, i + 1)
            _edge_rows(space, waypoint(path, i), waypoint(path, i + 1), turn_in, turn_out, rows)
    table = np.empty((len(rows), 5))
    for i in range(len(rows)):
        for column in range(5):
            table[i, column] = rows[i][column]
    return table


@leaf
def _last_free(space: Space, at: Point, limit: float) -> float:
    """The paper's test edge: sideways from the path toward `limit`, as far as the body's inner disc fits."""
    q, side = at.q, math.copysign(1.0, limit - at.q)
    while side * (limit - q) > 0:
        spare = centre_room(space, Point(at.p, q), min(side * (limit - q), 1.0))
        if spare < 0.01 and centre_room(space, Point(at.p, q + side * 0.02), 0.0) < 0:
            return q
        q += side * max(spare, 0.02)
    return limit


@leaf
def _bound(space: Space, rows: Records) -> None:
    for i in range(len(rows)):
        row = rows[i]
        at, knot = Point(row["p"], row["q"]), space.knots[segment(space.knots, row["p"])]
        row["left"] = _last_free(space, at, max(knot["left"], at.q))
        row["right"] = _last_free(space, at, min(-knot["right"], at.q))
        row["heading"], row["speed"] = place(space.knots, at.p, 0.0).yaw, knot["speed"]
