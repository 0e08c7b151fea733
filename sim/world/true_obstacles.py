"""The scene's obstacles as they really are, as discs."""

import numpy as np

from ...core.arrays import Floats
from ...core.obstacles import clearance, index_discs
from ...core.robot import Pose
from ...core.shapes import discs_of
from .scene import Scene
from .timetable import Timetable


class TrueObstacles:
    def __init__(self, scene: Scene, margin: float, timetable: Timetable | None = None) -> None:
        self._scene, self.timetable = scene, timetable or Timetable(scene.obstacles)
        self._discs = [discs_of([obstacle.shape()], margin) for obstacle in scene.obstacles]
        self._nodes = [index_discs(discs) for discs in self._discs]
        self._bounds = np.array([tuple(nodes[0])[:3] for nodes in self._nodes]).reshape(-1, 3)
        self._moving = np.array([obstacle.moves for obstacle in scene.obstacles], bool)
        self._body_radius = float(np.hypot(*scene.robot.body))

    def gaps(self, time: float, pose: Pose, within: float) -> dict[int, float]:
        """The distance from the body to each obstacle that may be within a distance."""
        least = (
            np.hypot(self._bounds[:, 0] - pose.x, self._bounds[:, 1] - pose.y) - self._bounds[:, 2] - self._body_radius
        )
        gaps, body = {}, self._scene.robot.body
        for i in np.flatnonzero((least <= within) | self._moving).tolist():
            if self.timetable.is_there(i, time):
                dx, dy = self.timetable.shift(i, time) if self._moving[i] else (0.0, 0.0)
                gaps[i] = clearance(self._nodes[i], body, Pose(pose.x - dx, pose.y - dy, pose.yaw), within + 1.0)
        return gaps

    def discs(self, index: int, time: float) -> Floats:
        if not self._moving[index]:
            return self._discs[index]
        return np.add(self._discs[index], (*self.timetable.shift(index, time), 0), dtype=np.float64)
