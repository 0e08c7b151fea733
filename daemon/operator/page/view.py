"""What the live page draws near the robot."""

import numpy as np

from ....autonomy.requests import Reply
from ....autonomy.status import Picture
from ....core.arrays import Floats
from ....core.messages import GROUND_VIEW_CELL_M, ObstacleMap, Terrain
from ....core.robot import Robot
from ....core.route import segment

VIEW_M = 30.0
MOST_POINTS, MOST_DISCS, MOST_SQUARES = 150, 1200, 2500


def view(robot: Robot, picture: Picture) -> Reply:
    shapes: Reply = {"robot": [robot.length, robot.width]}
    if picture.trail is not None:
        shapes["route"] = _points(picture.trail[:, :2])
    if picture.way and (route := picture.way.route):
        near = route.knots[segment(route.knots, picture.p - VIEW_M) : segment(route.knots, picture.p + VIEW_M) + 2]
        shapes["route"] = _points(np.column_stack([near["x"], near["y"]]))
        shapes["corridor"] = _band(near["x"], near["y"], near["yaw"], -near["right"], near["left"])
    if picture.plan:
        rows = picture.plan.path
        shapes["plan"] = _points(np.column_stack([rows["x"], rows["y"]]))
        shapes["passage"] = _band(
            rows["x"], rows["y"], rows["heading"], rows["right"] - rows["q"], rows["left"] - rows["q"]
        )
    if picture.prediction is not None:
        shapes["prediction"] = _points(picture.prediction[:, :2])
    return shapes | (obstacle_view(picture.obstacles) if picture.obstacles else {})


def planned_path(picture: Picture) -> list[list[float]]:
    """Rows of `[x, y, yaw]`."""
    return _points(np.column_stack([picture.plan.path[key] for key in ("x", "y", "yaw")])) if picture.plan else []


def obstacle_view(obstacles: ObstacleMap) -> Reply:
    """Discs by their cause, the solid ones as new or known; the ground's squares by their kind; and the tracks."""
    discs, ground, causes = obstacles.discs, obstacles.ground, np.full(len(obstacles.discs), Terrain.SOLID)
    causes[: len(obstacles.causes)] = obstacles.causes
    solid, new = causes == Terrain.SOLID, np.arange(len(discs)) < obstacles.changed_cells
    hazards = Terrain.DROP, Terrain.TOO_STEEP, Terrain.UNSEEN
    return {
        "obstacles": _points(discs[solid & new], MOST_DISCS),
        "known": _points(discs[solid & ~new], MOST_DISCS // 2),
        "hazards": {kind.label: _points(discs[causes == kind], MOST_DISCS // 3) for kind in hazards},
        "ground": {kind.label: _points(ground[ground[:, 2] == kind, :2], MOST_SQUARES) for kind in Terrain},
        "ground_cell_m": GROUND_VIEW_CELL_M,
        "tracks": _points(np.reshape([(t.x, t.y, t.radius, t.vx, t.vy) for t in obstacles.tracks], (-1, 5))),
    }


def _points(rows: Floats, most: int = MOST_POINTS) -> list[list[float]]:
    points: list[list[float]] = rows[np.linspace(0, len(rows) - 1, min(len(rows), most)).astype(int)].round(2).tolist()
    return points


def _band(x: Floats, y: Floats, yaw: Floats, right: Floats, left: Floats) -> list[list[float]]:
    sides = [_points(np.column_stack([x - q * np.sin(yaw), y + q * np.cos(yaw)])) for q in (left, right)]
    return sides[0] + sides[1][::-1]
