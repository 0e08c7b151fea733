"""All the work for one scan against small_gicp's registration alone; and size and memory on long routes."""

import multiprocessing
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import small_gicp

from sidestep.core.messages import Scan
from sidestep.daemon.host.timing import peak_rss_mb
from sidestep.daemon.stages.sensing import RepeatSensing
from sidestep.drivers.lidar.ouster import ScanAssembler
from sidestep.routes.storage import Library
from sidestep.sim import scanning
from sidestep.sim.demo import demo_scene
from sidestep.sim.devices.lidar import PERIOD_S, Lidar, lidar_packets
from sidestep.sim.world.remote import Remote
from sidestep.sim.world.scene import Scene
from sidestep.sim.world.world import World

from .timing import Figure, milliseconds, ratio

SCANS = 85
"""Up to the first obstacle, which the second drive does not avoid."""
LONG_RUN_SPEED = 8.0
"""m/s: far faster than a J8 is driven, to keep the run short."""


def _taught(scene: Scene, folder: str) -> tuple[Lidar, RepeatSensing, Iterator[Scan]]:
    """After a teach: the sensor, the repeat's perception, and the scans of a second drive with obstacles in place."""
    world, config, remote = World(scene), scene.config(), Remote(scene)
    lidar = Lidar(world, config.mount, np.random.default_rng(0))
    stored, _ = scanning.teach(world, lidar, config, Library(Path(folder)), "bench")

    def scans() -> Iterator[Scan]:
        for end in np.arange(PERIOD_S, remote.duration, PERIOD_S).tolist():
            poses = [remote.pose(end - PERIOD_S), remote.pose(end)]
            yield scanning.sweep(lidar, world.solids(poses[1], 0.0), scanning.REPEAT_SEASON, poses, end)

    return lidar, RepeatSensing(config, stored), scans()


def against_small_gicp() -> Iterator[Figure]:
    scene = demo_scene()
    with tempfile.TemporaryDirectory() as folder:
        lidar, sensing, scans = _taught(scene, folder)
        assembler, ours, theirs, target = ScanAssembler(lidar.sensor), [], [], None

        def perceive(packets: list[bytes], arrival: float) -> None:
            (scan,) = [scan for packet in packets for scan in assembler.feed(packet, arrival)]
            sensing.detect(sensing.locate(scan)[1])

        def register(points: object) -> None:
            nonlocal target
            source = small_gicp.preprocess_points(points, 0.3, num_threads=1)
            if target:
                small_gicp.align(target[0], source[0], target[1], num_threads=1)
            target = source

        for frame, scan in zip(range(SCANS), scans, strict=False):
            ours.append(
                milliseconds(partial(perceive, lidar_packets(scan.ranges, frame, 0, frame * PERIOD_S), scan.received))
            )
            points = (scan.beams.origins + scan.beams.directions * scan.ranges[..., None] / 1000)[scan.ranges > 0]
            theirs.append(milliseconds(partial(register, points)))
    yield ratio("scan_vs_small_gicp", "small_gicp", theirs, "ours", ours)


def _long_run(metres: float) -> float:
    """The peak memory of teaching and then localizing all the way."""
    x = np.arange(0, metres, 0.5)
    route = np.column_stack([x, 10 * np.sin(x / 80), np.arctan(np.cos(x / 80) / 8)])
    scene = Scene.model_validate(
        {"route": route.tolist(), "speed": LONG_RUN_SPEED, "robot": {"max_speed": LONG_RUN_SPEED}}
    )
    with tempfile.TemporaryDirectory() as folder:
        _, sensing, scans = _taught(scene, folder)
        for scan in scans:
            sensing.detect(sensing.locate(scan)[1])
    return peak_rss_mb()


def long_routes() -> Iterator[Figure]:
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        _, short, long = pool.map(_long_run, (20, 500, 5000), chunksize=1)  # the first fills the kernel cache
    yield Figure("memory_5km_over_500m", long / short, f"5 km {long:.0f} MB, 500 m {short:.0f} MB, simulator included")


def route_size() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        _, sensing, _ = _taught(demo_scene(), folder)
        size = sum(path.stat().st_size for path in Path(folder).glob("*/*")) / 1e6
    yield Figure("route_mb_per_km", 1000 * size / sensing.route.length, f"{size:.1f} MB for the demo's route")
