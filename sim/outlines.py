"""Perception without LiDAR: noisy poses and the outlines in view."""

import numpy as np

from ..core.arrays import Flags, Floats
from ..core.messages import Fix, ObstacleMap
from ..core.obstacles import NO_DISCS, clearance, index_discs
from ..core.robot import CONTROL_PERIOD, Body, Pose
from ..core.settings import DriveSettings
from ..core.shapes import discs_of
from ..perception.tracking.tracker import Tracker
from ..safety.mission import Mission
from .world.plant import Plant
from .world.scene import Scene

TICKS_PER_SCAN = 3
MEMORY_M, RECEDED_M = 12.0, 1e-4


class TrueObstacles:
    """The scene's obstacles as they really are."""

    def __init__(self, scene: Scene, margin: float) -> None:
        self._scene = scene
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
            if time < self._scene.obstacles[i].until:
                dx, dy = self._scene.obstacles[i].shift(time) if self._moving[i] else (0.0, 0.0)
                gaps[i] = clearance(self._nodes[i], body, Pose(pose.x - dx, pose.y - dy, pose.yaw), within + 1.0)
        return gaps

    def discs(self, index: int, time: float) -> Floats:
        if not self._moving[index]:
            return self._discs[index]
        return np.add(self._discs[index], (*self._scene.obstacles[index].shift(time), 0), dtype=np.float64)


class OutlineMemory:
    """What the occupancy grid is to LiDAR: something still that drops out of view as the robot draws away is kept,
    until the robot is as near again as when it last saw it."""

    def __init__(self, body: Body) -> None:
        self._body = body
        self._before = self._last = NO_DISCS
        self._pose = Pose(0.0, 0.0, 0.0)
        self._kept: list[tuple[Floats, float]] = []

    def recall(self, pose: Pose, seen: Floats) -> Floats:
        """The discs to add to those seen."""
        if len(seen) < len(self._last):
            lost = self._last[_among(self._last, self._before) & ~_among(self._last, seen)]
            self._kept.append((lost, self._gap(lost, self._pose)))
        self._before, self._last, self._pose = self._last, seen, pose
        self._kept = [
            (discs, last_gap)
            for discs, last_gap in self._kept
            if last_gap + RECEDED_M < self._gap(discs, pose) < MEMORY_M and not _among(discs, seen).any()
        ]
        return np.vstack([NO_DISCS, *(discs for discs, _ in self._kept)])

    def _gap(self, discs: Floats, pose: Pose) -> float:
        return clearance(index_discs(discs), self._body, pose, MEMORY_M)


def _among(discs: Floats, others: Floats) -> Flags:
    return np.isin(discs[:, 0] + 1j * discs[:, 1], others[:, 0] + 1j * others[:, 1])


class OutlineSensor:
    def __init__(self, scene: Scene, drive: DriveSettings, rng: np.random.Generator) -> None:
        self._tracker, self._predict = Tracker(drive.moving_margin - drive.margin), drive.predict
        self._scene, self._rng = scene, rng
        self._truth = TrueObstacles(scene, scene.margin)
        self._memory = OutlineMemory(scene.robot.body)
        self._range = max((obstacle.seen_within for obstacle in scene.obstacles), default=0.0)

    def sense(self, plant: Plant, mission: Mission) -> tuple[Fix | None, ObstacleMap | None]:
        time, pose = plant.time, plant.pose
        if round(time / CONTROL_PERIOD) % TICKS_PER_SCAN:
            return None, None
        position, yaw = self._scene.plant.pose_noise
        noisy = Pose(*self._rng.normal(pose, (position, position, yaw)).tolist())
        gaps = self._truth.gaps(time, pose, self._range)
        seen = [self._truth.discs(i, time) for i, gap in gaps.items() if gap <= self._scene.obstacles[i].seen_within]
        discs = np.vstack([NO_DISCS, *seen])
        discs = np.vstack([discs, self._memory.recall(pose, discs)])
        if not self._predict:
            return Fix(time, noisy, time), ObstacleMap(time, discs, len(discs))
        found = self._tracker.update(time, discs)
        still = discs[~found.moving]
        return Fix(time, noisy, time), ObstacleMap(
            time, np.vstack([still, found.halted]), len(still), found.tracks, bystanders=found.bystanders
        )
