"""Routes with maps, made up directly instead of taught, so that a whole site takes seconds.

The world is level ground with posts of several sizes. Each submap samples it afresh, with noise and without occlusion.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from sidestep.core import spatial
from sidestep.core.arrays import Floats, Records
from sidestep.core.messages import PointScan
from sidestep.perception.ground.ground_map import blank_layer
from sidestep.perception.mapping import submap_file
from sidestep.perception.mapping.teacher import SUBMAP_M
from sidestep.perception.settings import Mount
from sidestep.perception.surfels import SURFEL, VOXEL_M
from sidestep.routes.network.track import moved
from sidestep.routes.storage import Library

SEEN_M, GROUND_M = 36.0, 9.0
PLOT_M, CLEAR_M = 8.0, 4.0
NOISE_M = 0.015


def posts_beside(tracks: list[Floats], seed: int = 0) -> Floats:
    """Rows of `[x, y, radius, height]`: one in each plot, unless it is in the way."""
    points, rng = np.vstack(tracks)[:, :2], np.random.default_rng(seed)
    low, high = points.min(axis=0) - SEEN_M, points.max(axis=0) + SEEN_M
    plots = np.mgrid[low[0] : high[0] : PLOT_M, low[1] : high[1] : PLOT_M].reshape(2, -1).T
    spots = plots + PLOT_M * rng.random(plots.shape)
    spots = spots[KDTree(points).query(spots)[0] > CLEAR_M]
    return np.column_stack([spots, rng.uniform(0.2, 0.7, len(spots)), rng.uniform(1.5, 3.5, len(spots))])


def surfaces(posts: Floats, centre: Floats, rng: np.random.Generator) -> Floats:
    """Rows of a position and a normal."""
    ground = np.mgrid[-GROUND_M:GROUND_M:VOXEL_M, -GROUND_M:GROUND_M:VOXEL_M].reshape(2, -1).T + centre[:2]
    rows = [np.column_stack([ground, np.tile((0.0, 0.0, 0.0, 1.0), (len(ground), 1))])]
    for x, y, radius, height in posts[np.hypot(*(posts[:, :2] - centre[:2]).T) < SEEN_M].tolist():
        angles = np.arange(0, 2 * math.pi, VOXEL_M / radius) + rng.random()
        angle, z = (grid.ravel() for grid in np.meshgrid(angles, np.arange(0.1, height, VOXEL_M)))
        cos, sin = np.cos(angle), np.sin(angle)
        rows.append(np.column_stack([x + radius * cos, y + radius * sin, z, cos, sin, 0 * z]))
    seen = np.vstack(rows)
    seen[:, :3] += rng.normal(0, NOISE_M, (len(seen), 3))
    return seen


def scan_from(posts: Floats, x: float, y: float, yaw: float, stamp: float = 0.0) -> PointScan:
    """For a LiDAR on the default mount."""
    sensor = spatial.compose(x, y, 0.0, 0.0, 0.0, yaw) @ spatial.compose(*Mount().position, 0.0, 0.0, 0.0)
    points = (surfaces(posts, sensor[:3, 3], np.random.default_rng(1))[:, :3] - sensor[:3, 3]) @ sensor[:3, :3]
    return PointScan(stamp, stamp, points, np.zeros(len(points)))


def store_route(
    library: Library, name: str, poses: Floats, posts: Floats, drift: Callable[[float], Floats] | None = None
) -> None:
    """From true rows of `[x, y, yaw]`. `drift` gives the odometry's error after so many metres, as a transform."""
    true, rng = np.zeros((len(poses), 6)), np.random.default_rng(list(name.encode()))
    true[:, [0, 1, 5]] = poses
    metres = np.r_[0, np.cumsum(np.hypot(*np.diff(true[:, :2], axis=0).T))]
    origin, writer = spatial.inverse(spatial.compose(*true[0].tolist())), library.create(name)
    for rows in np.split(np.arange(len(true)), np.flatnonzero(np.diff(metres // SUBMAP_M)) + 1):
        frames = [drift(float(metres[row])) @ origin for row in rows] if drift else [origin]
        vertices = np.vstack(
            [moved(part, frame) for part, frame in zip(np.split(true[rows], len(frames)), frames, strict=True)]
        )
        layer = blank_layer(vertices[-1])
        layer.cells["low"] = vertices[-1, 2]
        surfels = _surfels(surfaces(posts, true[rows[-1]], rng), frames[-1])
        writer.add(np.column_stack([vertices, metres[rows]]), submap_file.encode(surfels, vertices[-1, :3], layer))
    writer.close()


def _surfels(seen: Floats, frame: Floats) -> Records:
    surfels = np.zeros(len(seen), SURFEL)
    values = np.hstack([seen[:, :3] @ frame[:3, :3].T + frame[:3, 3], seen[:, 3:] @ frame[:3, :3].T])
    for name, column in zip(("x", "y", "z", "nx", "ny", "nz"), values.T, strict=True):
        surfels[name] = column
    surfels["roughness"] = NOISE_M
    return surfels
