"""`sidestep sim`: one scene, in simulated time."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from ..autonomy.journey import Journey
from ..autonomy.lockstep import JourneyLockstep, Lockstep
from ..autonomy.navigator import Itinerary, Navigator, NoWay
from ..autonomy.sensing import RepeatSensing, ScanRejected
from ..autonomy.site_sensing import SiteSensing, drivable_site
from ..autonomy.topics import Publish, discard
from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.robot import Pose
from ..daemon.config import Config
from ..daemon.recording.mcap_format import Entry, RecordingWriter
from ..perception.localization.joining import Joiner
from ..perception.localization.relocalization import MOST_OFFSET_M
from ..routes.network.track import Position
from ..routes.storage import Library
from ..routes.stored_route import StoredRoute
from . import scanning
from .closed_loop import drive
from .devices.lidar import PERIOD_S, Lidar
from .network import places_on, site_rmse, true_site
from .outlines import OutlineSensor
from .results import RECORDING, Run, localization_rmse
from .world.scene import Scene
from .world.world import World

NAME = "scene"
Taught = tuple[StoredRoute, Floats]
"""The route, and the true pose at each of its vertices."""


def simulate(
    scene: Scene, config: Config, lidar: bool = False, reverse: bool = False, seed: int = 0, publish: Publish = discard
) -> Run:
    """With `reverse` the robot starts at the route's last pose and backs along it."""
    rng = np.random.default_rng(seed)
    if scene.routes and reverse:
        raise InputError('--reverse needs a scene with one "route"')
    if scene.routes and not lidar:
        return _visit(scene, config, seed, publish)
    if not lidar:
        route = scene.built_route().reversed() if reverse else scene.built_route()
        robot = Lockstep(config, NAME, route, 0.0, seed, publish)
        return drive(scene, robot, OutlineSensor(scene, config.drive, rng), _start(scene, reverse))
    with tempfile.TemporaryDirectory(prefix="sidestep-") as folder:
        if scene.routes:
            return _visit_with_lidar(scene, config, Library(Path(folder)), seed, publish)
        try:
            taught = teach_with_lidar(scene, config, Library(Path(folder)), seed)
        except ScanRejected as rejection:
            return _rejected(_start(scene, reverse), rejection)
        return repeat_with_lidar(scene, config, taught, reverse, seed, publish)


def simulate_into(folder: Path, scene: Scene, config: Config, lidar: bool, reverse: bool, seed: int) -> Run:
    """Likewise, with a recording."""
    with (folder / RECORDING).open("wb") as file:
        writer = RecordingWriter(file, {"kind": "sim", "route": NAME, "config": config.model_dump(mode="json")})
        run = simulate(scene, config, lidar, reverse, seed, lambda *entry: writer.write(Entry(*entry)))
        writer.finish()
    return run


def teach_with_lidar(scene: Scene, config: Config, library: Library, seed: int = 0) -> Taught:
    world = World(scene)
    return scanning.teach(world, Lidar(world, config.mount, np.random.default_rng(seed)), config, library, NAME)


def repeat_with_lidar(
    scene: Scene, config: Config, taught: Taught, reverse: bool = False, seed: int = 0, publish: Publish = discard
) -> Run:
    """One teach can serve many repeats, of scenes that share its route and terrain."""
    world, route, (stored, true_vertices) = World(scene), scene.built_route(), taught
    lidar = Lidar(world, config.mount, np.random.default_rng([seed, scanning.REPEAT_SEASON]))
    start = _start(scene, reverse)
    try:
        sensing = RepeatSensing(config, stored, reverse)
        sensor = scanning.LidarSensor(world, lidar, sensing, start)
    except ScanRejected as rejection:
        return _rejected(start, rejection)
    run = drive(scene, Lockstep(config, NAME, sensing.route, sensing.start_p, seed, publish), sensor, start)
    fixes = np.array([(fix.stamp, *fix.pose) for fix in sensor.fixes])
    run.figures["localization_rmse_m"] = localization_rmse(stored.poses, true_vertices, fixes, run.trajectory)
    run.figures["route_mb_per_km"] = sum(path.stat().st_size for path in stored.folder.iterdir()) / 1e3 / route.length
    return run


def _visit(scene: Scene, config: Config, seed: int, publish: Publish) -> Run:
    site, start, name = true_site(scene), scene.start_pose, next(iter(scene.routes))
    position = Position(name, site.tracks[name].nearest(start.x, start.y, 0.0, MOST_OFFSET_M))
    try:
        navigator = Navigator(config, site, Itinerary(tuple(scene.visit)), position, start, [])
    except NoWay as refusal:
        return _refused(start, str(refusal))
    robot = JourneyLockstep(config, Journey(config, navigator, seed=seed), publish)
    return drive(scene, robot, OutlineSensor(scene, config.drive, np.random.default_rng(seed)), start)


def _visit_with_lidar(scene: Scene, config: Config, library: Library, seed: int, publish: Publish) -> Run:
    """Each route is taught by itself. The truth only says where on them the places are."""
    world, start = World(scene), scene.start_pose
    lidar = Lidar(world, config.mount, np.random.default_rng(seed))
    try:
        true_poses = {name: scanning.teach(world, lidar, config, library, name)[1] for name in scene.routes}
        Joiner(library, config.robot, config.perception).join()
        sensing = SiteSensing(config, site := drivable_site(library, config))
        site.places = places_on(scene, true_poses)
        found = sensing.find(scanning.scan_at_rest(world, lidar, start, -PERIOD_S), library)
        journey = sensing.set_out(found, Itinerary(tuple(scene.visit)), [], seed)
        sensor = scanning.LidarSensor(world, lidar, sensing, start)
    except ScanRejected as rejection:
        return _rejected(start, rejection)
    except NoWay as refusal:
        return _refused(start, str(refusal))
    route_poses: list[dict[str, Any]] = []

    def noted(topic: str, when: float, content: object) -> None:
        if topic == "/pose" and journey.route_pose:
            route_poses.append(journey.route_pose)
        publish(topic, when, content)

    run = drive(scene, JourneyLockstep(config, journey, noted), sensor, start)
    taught = {name: track.stored.poses for name, track in site.tracks.items()}
    run.figures["localization_rmse_m"] = site_rmse(route_poses, taught, true_poses, run.trajectory)
    run.figures["junctions"] = len(site.junctions)
    return run


def _start(scene: Scene, reverse: bool) -> Pose:
    return (route := scene.built_route()).pose(route.end) if reverse else scene.start_pose


def _rejected(start: Pose, rejection: ScanRejected) -> Run:
    return _refused(start, f"{rejection.fault.label}: {rejection}")


def _refused(start: Pose, reason: str) -> Run:
    return Run("fault", np.array([(tick / 30, *start, 0.0, 0.0) for tick in range(3)]), reason)
