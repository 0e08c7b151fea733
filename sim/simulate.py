"""`sidestep sim`: one scene, in simulated time."""

import tempfile
from pathlib import Path

import numpy as np

from ..daemon.config import Config
from ..daemon.recording.mcap_format import Entry, RecordingWriter
from ..daemon.stages.lockstep import Lockstep
from ..daemon.stages.sensing import RepeatSensing, ScanRejected
from ..daemon.stages.topics import Publish, discard
from ..routes.storage import Library
from . import scanning
from .closed_loop import drive
from .devices.lidar import Lidar
from .outlines import OutlineSensor
from .results import RECORDING, Run, localization_rmse
from .world.scene import Scene
from .world.world import World

NAME = "scene"


def simulate(
    scene: Scene, config: Config, lidar: bool = False, reverse: bool = False, seed: int = 0, publish: Publish = discard
) -> Run:
    """With `reverse` the robot starts at the route's last pose and backs along it."""
    rng = np.random.default_rng(seed)
    if not lidar:
        route = scene.built_route().reversed() if reverse else scene.built_route()
        start = route.pose(0) if reverse else scene.start_pose
        return drive(
            scene, Lockstep(config, NAME, route, 0.0, seed, publish), OutlineSensor(scene, config.drive, rng), start
        )
    with tempfile.TemporaryDirectory(prefix="sidestep-") as folder:
        return _with_lidar(scene, config, Library(Path(folder)), reverse, seed, publish)


def simulate_into(folder: Path, scene: Scene, config: Config, lidar: bool, reverse: bool, seed: int) -> Run:
    """Likewise, with a recording."""
    with (folder / RECORDING).open("wb") as file:
        writer = RecordingWriter(file, {"kind": "sim", "route": NAME, "config": config.model_dump(mode="json")})
        run = simulate(scene, config, lidar, reverse, seed, lambda *entry: writer.write(Entry(*entry)))
        writer.finish()
    return run


def _with_lidar(scene: Scene, config: Config, library: Library, reverse: bool, seed: int, publish: Publish) -> Run:
    world, route = World(scene), scene.built_route()
    lidar = Lidar(world, config.mount, np.random.default_rng(seed))
    start = route.pose(route.end) if reverse else scene.start_pose
    try:
        stored, true_vertices = scanning.teach(world, lidar, config, library, NAME)
        sensing = RepeatSensing(config, stored, reverse)
        sensor = scanning.LidarSensor(world, lidar, sensing, start)
    except ScanRejected as rejection:
        standing = np.array([(tick / 30, *start, 0.0, 0.0) for tick in range(3)])
        return Run("fault", standing, f"{rejection.fault.label}: {rejection}")
    run = drive(scene, Lockstep(config, NAME, sensing.route, sensing.start_p, seed, publish), sensor, start)
    fixes = np.array([(fix.stamp, *fix.pose) for fix in sensor.fixes])
    run.figures["localization_rmse_m"] = localization_rmse(stored.poses, true_vertices, fixes, run.trajectory)
    run.figures["route_mb_per_km"] = sum(path.stat().st_size for path in stored.folder.iterdir()) / 1e3 / route.length
    return run
