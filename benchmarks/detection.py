"""How far ahead of the body the smallest obstacles and holes are on the map for good, in the simulator."""

import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sidestep.autonomy.lidar_senses import RouteSensing
from sidestep.core.robot import Pose
from sidestep.routes.storage import Library
from sidestep.routes.stored_route import StoredRoute
from sidestep.sim import scanning
from sidestep.sim.devices.cloud_lidar import scene_lidar
from sidestep.sim.devices.lidar import PERIOD_S, REPEAT_SEASON
from sidestep.sim.world.scene import Scene, load_scene
from sidestep.sim.world.world import World

from .timing import Figure

AT_M = 18.0
EXAMPLES = Path(__file__).parents[1] / "examples"
LANE_M = 0.78
"""To each side: half a J8."""
Shape = dict[str, Any]


def _box(along: float, across: float, **more: float) -> Shape:
    corners = (AT_M, -across / 2), (AT_M + along, -across / 2), (AT_M + along, across / 2), (AT_M, across / 2)
    return {"polygon": corners, **more}


GRASS = {"polygon": ((10, -4), (24, -4), (24, 4), (10, 4)), "height": 0.5, "taught": True}
CASES: dict[str, tuple[Shape, list[Shape]]] = {
    "block_25_cm": (_box(0.25, 0.25, height=0.25), []),
    "block_40_cm": (_box(0.4, 0.4, height=0.4), []),
    "pole_4_cm": (_box(0.04, 0.04, height=1.0), []),
    "stake_8_cm": (_box(0.08, 0.08, height=0.35), []),
    "stake_4_cm": (_box(0.04, 0.04, height=0.35), []),
    "wire_1_cm": (_box(0.01, 6.0, base=0.5, height=0.01), []),
    "hole_50_cm": (_box(0.5, 0.5, depth=0.5), []),
    "hole_80_cm": (_box(0.8, 0.8, depth=0.5), []),
    "hole_1_m": (_box(1.0, 1.0, depth=0.5), []),
    "hole_2_m": (_box(2.0, 2.0, depth=0.5), []),
    "block_40_cm_in_grass": (_box(0.4, 0.4, height=0.4), [GRASS]),
    "hole_2_m_in_grass": (_box(2.0, 2.0, depth=0.5), [GRASS]),
}


def _scene(vehicle: Shape, cover: list[Shape], *obstacles: Shape) -> Scene:
    route = [(x, 0.0, 0.0) for x in range(23)]
    return Scene.model_validate({"route": route, "speed": 2.0, "cover": cover, "obstacles": obstacles} | vehicle)


def _found_at(scene: Scene, route: StoredRoute, speed: float) -> float:
    """Zero if it is not on the map when the body is a metre from it."""
    world, config, step = World(scene), scene.config(), speed * PERIOD_S
    lidar, sensing, found_at = (
        scene_lidar(world, config.mount, np.random.default_rng(1)),
        RouteSensing(config, route),
        0.0,
    )
    nose = config.robot.length / 2
    for n, x in enumerate(np.arange(2.0, AT_M - nose - 1, step).tolist()):
        poses = Pose(x - step, 0.0, 0.0), Pose(x, 0.0, 0.0)
        scan = scanning.sweep(lidar, world.solids(poses[1], 0.0), REPEAT_SEASON, poses, n * PERIOD_S)
        discs = sensing.detect(sensing.locate(scan)[1]).discs
        on_the_map = np.any((np.abs(discs[:, 0] - AT_M) < 1.0) & (np.abs(discs[:, 1]) < LANE_M))
        found_at = (found_at or AT_M - nose - x) if on_the_map else 0.0
    return found_at


def _ranges(vehicle: Shape, speed: float, names: Iterable[str], prefix: str = "") -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        library = Library(Path(folder))
        for name in names:
            shape, cover = CASES[name]
            if (site := "grass" if cover else "bare") not in library.names():
                world, config = World(_scene(vehicle, cover)), _scene(vehicle, cover).config()
                scanning.teach(world, scene_lidar(world, config.mount, np.random.default_rng(0)), config, library, site)
            found_at = _found_at(_scene(vehicle, cover, shape), library.open(site), speed)
            yield Figure(prefix + name, found_at, "m ahead of the body; 0 if never")


def ranges() -> Iterator[Figure]:
    return _ranges({}, 1.25, CASES)


def small_robots() -> Iterator[Figure]:
    """Those of the two example scenes, which have point clouds alone."""
    for model in "vlp-16", "mid-360":
        scene = load_scene(EXAMPLES / f"{model}.json")
        vehicle = scene.model_dump(include={"lidar", "mount", "robot"}) | {"speed": scene.robot.max_speed}
        vehicle["route"] = [(x, 0.0, 0.0) for x in range(26)]  # or whoever follows the teach halts at the obstacle
        names = "block_25_cm", "block_40_cm", "pole_4_cm", "wire_1_cm", "hole_50_cm", "hole_1_m"
        yield from _ranges(vehicle, scene.speed, names, f"{model.replace('-', '_')}_")
