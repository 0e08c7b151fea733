"""`sidestep sim`: one scene, in simulated time."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..autonomy.parts import JobFailed, Publish, discard
from ..autonomy.requests import Reply
from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.robot import CONTROL_PERIOD, Pose
from ..daemon.config import Config
from ..daemon.recording.mcap_format import Entry, RecordingWriter
from ..routes.storage import Library
from . import scanning
from .closed_loop import SimulatedRobot, drive, time_for_all
from .devices.cloud_lidar import scene_lidar
from .devices.lidar import REPEAT_SEASON
from .network import name_places, site_rmse, store_routes
from .outlines import OutlineSensor
from .results import BLOCKED_AFTER_S, RECORDING, Run
from .world.scene import Scene
from .world.world import World

NAME = "scene"
TruePoses = dict[str, Floats]
"""For each route that was taught, the true pose at each of its vertices."""


def simulate(
    scene: Scene, config: Config, lidar: bool = False, reverse: bool = False, seed: int = 0, publish: Publish = discard
) -> Run:
    """With `reverse` the robot starts at the route's last pose and backs along it."""
    if scene.routes and reverse:
        raise InputError('--reverse needs a scene with one "route"')
    with scratch_library() as library:
        if not lidar:
            return drive_scene(scene, outline_robot(scene, config, library, reverse, seed, publish), reverse)
        try:
            true_poses = teach_with_lidar(scene, config, library, seed)
        except JobFailed as failure:
            at_rest = [(tick * CONTROL_PERIOD, *_start(scene, reverse), 0.0, 0.0) for tick in range(3)]
            return Run("fault", np.array(at_rest), f"{failure.fault.label}: {failure.detail}")
        return drive_with_lidar(scene, config, library, true_poses, reverse, seed, publish)


def simulate_into(folder: Path, scene: Scene, config: Config, lidar: bool, reverse: bool, seed: int) -> Run:
    """Likewise, with a recording."""
    with (folder / RECORDING).open("wb") as file:
        writer = RecordingWriter(file, {"kind": "sim", "route": NAME, "config": config.model_dump(mode="json")})
        run = simulate(scene, config, lidar, reverse, seed, lambda *entry: writer.write(Entry(*entry)))
        writer.finish()
    return run


@contextlib.contextmanager
def scratch_library() -> Iterator[Library]:
    with tempfile.TemporaryDirectory(prefix="sidestep-") as folder:
        yield Library(Path(folder))


def drive_scene(scene: Scene, robot: SimulatedRobot, reverse: bool = False) -> Run:
    if not scene.visit:
        return drive(robot, robot.ask("repeat", name=NAME, reverse=reverse), time_for_all(scene))
    order = robot.ask("patrol", places=scene.visit, skip_after=scene.skip_after)
    return drive(robot, order, time_for_all(scene), BLOCKED_AFTER_S + scene.skip_after)


def outline_robot(
    scene: Scene, config: Config, library: Library, reverse: bool = False, seed: int = 0, publish: Publish = discard
) -> SimulatedRobot:
    """With the scene's routes and places stored in the library."""
    store_routes(scene, library) if scene.routes else library.store(NAME, np.array(scene.route))
    sensor = OutlineSensor(scene, config.drive, np.random.default_rng(seed))
    return SimulatedRobot(config, library, sensor, scene.plant, _start(scene, reverse), seed, publish)


def teach_with_lidar(scene: Scene, config: Config, library: Library, seed: int = 0) -> TruePoses:
    """Each route is taught by itself. The truth only says where on them the places are."""
    world = World(scene)
    lidar = scene_lidar(world, config.mount, np.random.default_rng(seed))
    true_poses = {name: scanning.teach(world, lidar, config, library, name)[1] for name in scene.routes or [NAME]}
    name_places(scene, library, true_poses)
    return true_poses


def lidar_robot(
    scene: Scene, config: Config, library: Library, reverse: bool = False, seed: int = 0, publish: Publish = discard
) -> SimulatedRobot:
    """One teach can serve many drives, of scenes that share its routes and terrain."""
    world = World(scene)
    lidar = scene_lidar(world, config.mount, np.random.default_rng([seed, REPEAT_SEASON]))
    sensor = scanning.LidarSensor(world, lidar, config)
    return SimulatedRobot(config, library, sensor, scene.plant, _start(scene, reverse), seed, publish)


def drive_with_lidar(
    scene: Scene,
    config: Config,
    library: Library,
    true_poses: TruePoses,
    reverse: bool = False,
    seed: int = 0,
    publish: Publish = discard,
) -> Run:
    route_poses: list[Reply] = []

    def noted(topic: str, when: float, content: object) -> None:
        if topic == "/pose" and (route_pose := robot.status.headway.route_pose):
            route_poses.append(route_pose)
        publish(topic, when, content)

    robot = lidar_robot(scene, config, library, reverse, seed, noted)
    run, site = drive_scene(scene, robot, reverse), robot.autonomy.site
    if route_poses:
        taught = {name: track.stored.poses for name, track in site.tracks.items()}
        run.figures["localization_rmse_m"] = site_rmse(route_poses, taught, true_poses, run.trajectory)
    if scene.routes:
        run.figures["junctions"] = len(site.junctions)
    else:
        size = sum(path.stat().st_size for path in library.path(NAME).rglob("*"))
        run.figures["route_mb_per_km"] = size / 1e3 / scene.built_route().length
    return run


def _start(scene: Scene, reverse: bool) -> Pose:
    return (route := scene.built_route()).pose(route.end) if reverse else scene.start_pose
