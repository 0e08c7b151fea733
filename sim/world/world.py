"""The three-dimensional truth: rolling ground, scenery to localize against, and the scene's obstacles."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import cKDTree

from ...core import spatial
from ...core.arrays import Floats, Records
from ...core.robot import Pose
from ...core.shapes import Circle, Polygon, Shape
from .ground_cover import earthwork_height
from .primitives import (
    BUSH,
    CYLINDER,
    EARTHWORK,
    FOLIAGE,
    LEANING,
    PRISM,
    RELIEF_CELL_M,
    RELIEF_CELLS,
    SOLID,
    SPHERE,
    WATER,
    ground_at,
)
from .scene import Cover, Landscape, Obstacle, Patch, Scene
from .timetable import Timetable

SCENERY_REACH_M = 45.0
SCENERY_PLOT_M = 8.0
BUMP_M = 0.025
SHEER_M = 0.1
"""The width of a pit's sloping side, if the scene gives none."""
UPRIGHT = (0.0, 0.0)
PLAIN = (0.0, 0.0, 0.0, 0.0, *UPRIGHT)
"""The last fields of `SOLID`, for what is neither earthwork nor cover."""


class Solids(NamedTuple):
    solids: Records
    corners: Floats
    layers: Records = np.empty(0, SOLID)
    """Those of the solids that the wheels ride on."""
    patches: tuple[Patch, ...] = ()
    """What covers the LiDAR."""


class World:
    def __init__(self, scene: Scene) -> None:
        self.scene, self.timetable = scene, Timetable(scene.obstacles)
        rng = np.random.default_rng(scene.terrain.seed)
        self.ground = _ground(scene.terrain, rng)
        self._corners: list[Floats] = [np.empty((0, 2))]
        self._earthworks = Solids(np.empty(0, SOLID), self._corners[0])
        dug = [self._obstacle(each) for each in scene.obstacles if _shapes_the_ground(each)]
        self._earthworks = Solids(np.array(dug, SOLID), np.vstack(self._corners))  # all else stands on these
        self._scenery = np.array(self._plant_scenery(rng), SOLID)
        placed = iter(dug)
        self._obstacles = np.array(
            [next(placed) if _shapes_the_ground(each) else self._obstacle(each) for each in scene.obstacles], SOLID
        )
        self._cover = np.array([self._covering(cover) for cover in scene.cover], SOLID)
        self._all_corners = np.vstack(self._corners)

    def height(self, x: float, y: float) -> float:
        """Of the ground as it was for the teach."""
        return ground_at(self.ground, float(x), float(y)) + _raised(*self._earthworks[:2], x, y)

    def body_transform(self, pose: Pose, around: Solids | None = None) -> Floats:
        """The robot pitches and rolls with the ground under its wheels, and with any layers that are `around`."""
        along, across = max(0.35 * self.scene.robot.length, 0.2), max(0.4 * self.scene.robot.width, 0.2)
        cos, sin = math.cos(pose.yaw), math.sin(pose.yaw)
        wheels = [
            (pose.x + a * cos - b * sin, pose.y + a * sin + b * cos)
            for a, b in ((along, 0.0), (-along, 0.0), (0.0, across), (0.0, -across))
        ]
        front, back, left, right = (
            self.height(x, y) + (_raised(around.layers, around.corners, x, y) if around else 0.0) for x, y in wheels
        )
        roll, pitch = math.atan2(left - right, 2 * across), math.atan2(back - front, 2 * along)
        return spatial.compose(pose.x, pose.y, (front + back + left + right) / 4, roll, pitch, pose.yaw)

    def solids(self, around: Pose, scene_time: float | None, follower: Pose | None = None) -> Solids:
        """What is within the sensor's range. A scene time of None means the teach."""
        obstacles = self._obstacles.copy()
        there = [
            i
            for i, each in enumerate(self.scene.obstacles)
            if (each.taught if scene_time is None else self.timetable.is_there(i, scene_time))
        ]
        for i in there:
            if scene_time is not None and self.scene.obstacles[i].moves:
                solid, (dx, dy) = obstacles[i], self.timetable.shift(i, scene_time)
                rise = self.height(solid["x"] + dx, solid["y"] + dy) - self.height(solid["x"], solid["y"])
                solid["x"], solid["y"] = solid["x"] + dx, solid["y"] + dy
                solid["bottom"], solid["top"] = solid["bottom"] + rise, solid["top"] + rise
        cover, covered = self._cover[_present(self.scene.cover, scene_time)], self.scene.lidar.covered
        parts = [self._scenery, obstacles[there], cover]
        if follower:
            parts.append(np.array([self._standing(Circle(follower.x, follower.y, 0.25), 0.0, 1.75)], SOLID))
        solids = np.concatenate(parts, dtype=SOLID)
        near = np.hypot(solids["x"] - around.x, solids["y"] - around.y) < SCENERY_REACH_M + solids["radius"]
        patches = [covered[i] for i in _present(covered, scene_time)]
        begun = tuple(each for each in patches if scene_time is None or each.since <= scene_time)
        return Solids(solids[near], self._all_corners, cover[cover["kind"] == EARTHWORK], begun)

    def _obstacle(self, obstacle: Obstacle) -> tuple[float, ...]:
        if obstacle.lean and obstacle.circle:
            (x, y, radius), (dx, dy), tall = obstacle.circle, obstacle.lean, obstacle.height
            foot, middle = self.height(x, y) + obstacle.base, (x + dx / 2, y + dy / 2, math.hypot(dx, dy) / 2 + radius)
            return LEANING, *middle, foot, foot + tall, 0, 0, 0.0, 0.0, 0.0, radius, dx / tall, dy / tall
        if obstacle.kind == "solid":
            return self._standing(obstacle.shape(), obstacle.base, obstacle.height)
        height = -obstacle.depth or obstacle.height
        outline = self._draped(obstacle.shape(), min(height, 0.0), max(height, 0.0))
        return EARTHWORK, *outline, height, 0.0, obstacle.side or SHEER_M, 0.0, *UPRIGHT

    def _covering(self, cover: Cover) -> tuple[float, ...]:
        outline = self._draped(cover.shape(), cover.base, cover.base + cover.height)
        kind = {"water": WATER, "mound": EARTHWORK, "foliage": FOLIAGE}[cover.kind]
        return kind, *outline, cover.height, cover.base, cover.side, cover.mirror or cover.density, *UPRIGHT

    def _draped(self, shape: Shape, low: float, high: float) -> tuple[float, ...]:
        """The outline and bounds of something that follows the ground between two heights above it."""
        _, x, y, radius, _, _, first, count = self._standing(shape, 0.0, 0.0)[:8]
        steps = np.linspace(-radius, radius, 21)
        heights = [self.height(x + dx, y + dy) for dx in steps for dy in steps]
        return x, y, radius, min(heights) + low - 0.05, max(heights) + high + 0.05, first, count

    def _standing(self, shape: Shape, base: float, height: float) -> tuple[float, ...]:
        first = sum(map(len, self._corners))
        if isinstance(shape, Circle):
            kind, x, y, radius, count = CYLINDER, shape.x, shape.y, shape.radius, 0
        else:
            centre = shape.corners.mean(axis=0)
            self._corners.append(shape.corners - centre)
            kind, (x, y), count = PRISM, centre, len(shape.corners)
            radius = float(np.linalg.norm(shape.corners - centre, axis=1).max())
        ground = self.height(x, y)
        return kind, x, y, radius, ground + (base or -2.0), ground + base + height, first, count, *PLAIN

    def _ball(self, kind: int, x: float, y: float, radius: float, centre_height: float) -> tuple[float, ...]:
        z = self.height(x, y) + centre_height
        return kind, x, y, radius, z - radius, z + radius, 0, 0, *PLAIN

    def _plant_scenery(self, rng: np.random.Generator) -> list[tuple[float, ...]]:
        scene, routes = self.scene, self.scene.built_routes()
        taught = [route.pose(p)[:2] for route in routes for p in np.arange(0, route.end + 1)]
        track = np.array([*taught, scene.start_pose[:2]])
        plot = SCENERY_PLOT_M / math.sqrt(max(scene.terrain.scenery, 1e-3))
        steps = np.arange(-math.ceil(SCENERY_REACH_M / plot), math.ceil(SCENERY_REACH_M / plot) + 1)
        offsets = np.stack(np.meshgrid(steps, steps), axis=-1).reshape(-1, 2)
        # Not the start, or a drive from elsewhere would find other trees than the teach did.
        plots = np.unique((np.unique(np.floor(track[:-1] / plot), axis=0)[:, None] + offsets).reshape(-1, 2), axis=0)
        spots = (plots + rng.random(plots.shape)) * plot
        room = cKDTree(track).query(spots)[0] - scene.corridor - math.hypot(*scene.robot.body) - scene.margin - 0.5
        solids = []
        for (x, y), spare, kind, size in zip(
            spots.tolist(), room, rng.random(len(spots)), rng.random(len(spots)), strict=True
        ):
            if spare < 0.4 or not scene.terrain.scenery:
                continue
            if kind < 0.06 and spare > 3:
                angles = 7 * kind / 0.06 + np.array([-0.6, 0.6, math.pi - 0.6, math.pi + 0.6])
                shed = Polygon(np.column_stack([x + (1.5 + size) * np.cos(angles), y + (1.5 + size) * np.sin(angles)]))
                solids.append(self._standing(shed, 0.0, 2.5))
            elif kind < 0.35 and spare > 1.2:
                solids.append(self._ball(SPHERE if kind < 0.22 else BUSH, x, y, 0.5 + 0.6 * size, 0.3))
            else:
                solids.append(self._standing(Circle(x, y, 0.12 + 0.22 * size), 0.0, 4 + size))
                solids.append(self._ball(BUSH, x, y, 1.2 + size, 4.5 + 2 * size))
        return solids


def _present(things: Sequence[Obstacle | Cover | Patch], scene_time: float | None) -> list[int]:
    return [i for i, each in enumerate(things) if (each.taught if scene_time is None else each.until > scene_time)]


def _raised(earthworks: Records, corners: Floats, x: float, y: float) -> float:
    return sum(earthwork_height(earthworks, corners, i, float(x), float(y)) for i in range(len(earthworks)))


def _shapes_the_ground(obstacle: Obstacle) -> bool:
    return obstacle.taught and obstacle.kind != "solid"


def _ground(terrain: Landscape, rng: np.random.Generator) -> Floats:
    """One tile of heights that repeats: hills whose width grows with their height, and small bumps."""
    frequency = np.hypot(
        np.fft.fftfreq(RELIEF_CELLS, RELIEF_CELL_M)[:, None], np.fft.rfftfreq(RELIEF_CELLS, RELIEF_CELL_M)
    )

    def waves(wavelength: float, height: float) -> Floats:
        spectrum = np.exp(-((3 * (frequency * wavelength - 1)) ** 2) + 2j * math.pi * rng.random(frequency.shape))
        field = np.fft.irfft2(spectrum)
        return np.asarray(height * (field - field.mean()) / np.ptp(field))

    bumps = min(4 * BUMP_M, terrain.relief / 3)
    return waves(min(20 + 8 * terrain.relief, 200), terrain.relief - bumps / 2) + waves(5.0, bumps)
