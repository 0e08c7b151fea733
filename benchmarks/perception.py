"""A route's size, and memory on long routes."""

import multiprocessing
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from sidestep.autonomy.lidar_senses import RouteSensing
from sidestep.core.messages import PointScan, Scan
from sidestep.daemon.host.timing import peak_rss_mb
from sidestep.routes.storage import Library
from sidestep.sim import scanning
from sidestep.sim.demo import demo_scene
from sidestep.sim.devices.lidar import PERIOD_S, REPEAT_SEASON, Lidar
from sidestep.sim.world.remote import Remote
from sidestep.sim.world.scene import Scene
from sidestep.sim.world.world import World

from .timing import Figure

LONG_RUN_SPEED = 8.0
"""m/s: far faster than a J8 is driven, to keep the run short."""


def _taught(scene: Scene, folder: str) -> tuple[RouteSensing, Iterator[Scan | PointScan]]:
    """After a teach: the repeat's perception, and the scans of a second drive with obstacles in place."""
    world, config, remote = World(scene), scene.config(), Remote(scene)
    lidar = Lidar(world, config.mount, np.random.default_rng(0))
    stored, _ = scanning.teach(world, lidar, config, Library(Path(folder)), "bench")

    def scans() -> Iterator[Scan | PointScan]:
        for end in np.arange(PERIOD_S, remote.duration, PERIOD_S).tolist():
            poses = [remote.pose(end - PERIOD_S), remote.pose(end)]
            yield scanning.sweep(lidar, world.solids(poses[1], 0.0), REPEAT_SEASON, poses, end)

    return RouteSensing(config, stored), scans()


def _long_run(metres: float) -> float:
    """The peak memory of teaching and then localizing all the way."""
    x = np.arange(0, metres, 0.5)
    route = np.column_stack([x, 10 * np.sin(x / 80), np.arctan(np.cos(x / 80) / 8)])
    scene = Scene.model_validate(
        {"route": route.tolist(), "speed": LONG_RUN_SPEED, "robot": {"max_speed": LONG_RUN_SPEED}}
    )
    with tempfile.TemporaryDirectory() as folder:
        sensing, scans = _taught(scene, folder)
        for scan in scans:
            sensing.detect(sensing.locate(scan)[1])
    return peak_rss_mb()


def long_routes() -> Iterator[Figure]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        _, short, long = pool.map(_long_run, (20, 500, 5000), chunksize=1)  # the first fills the kernel cache
    yield Figure("memory_5km_over_500m", long / short, f"5 km {long:.0f} MB, 500 m {short:.0f} MB, simulator included")


def route_size() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        _taught(demo_scene(), folder)
        size = sum(path.stat().st_size for path in Path(folder).glob("*/*")) / 1e6
    yield Figure(
        "route_mb_per_km", 1000 * size / demo_scene().built_route().length, f"{size:.1f} MB for the demo's route"
    )
