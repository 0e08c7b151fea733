"""How far ahead of the body the smallest obstacles and holes are on the map for good, in the simulator."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sidestep.autonomy.lidar_senses import RouteSensing
from sidestep.core.robot import Pose
from sidestep.routes.storage import Library
from sidestep.routes.stored_route import StoredRoute
from sidestep.sim import scanning
from sidestep.sim.devices.lidar import PERIOD_S, REPEAT_SEASON, Lidar
from sidestep.sim.world.scene import Scene
from sidestep.sim.world.world import World

from .timing import Figure

AT_M, SPEED = 18.0, 1.25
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


def _scene(cover: list[Shape], *obstacles: Shape) -> Scene:
    route = [(x, 0.0, 0.0) for x in range(23)]
    return Scene.model_validate({"route": route, "speed": 2.0, "cover": cover, "obstacles": obstacles})


def _found_at(scene: Scene, route: StoredRoute) -> float:
    """Zero if it is not on the map when the body is a metre from it."""
    world, config, step = World(scene), scene.config(), SPEED * PERIOD_S
    lidar, sensing, found_at = Lidar(world, config.mount, np.random.default_rng(1)), RouteSensing(config, route), 0.0
    nose = config.robot.length / 2
    for n, x in enumerate(np.arange(2.0, AT_M - nose - 1, step).tolist()):
        poses = Pose(x - step, 0.0, 0.0), Pose(x, 0.0, 0.0)
        scan = scanning.sweep(lidar, world.solids(poses[1], 0.0), REPEAT_SEASON, poses, n * PERIOD_S)
        discs = sensing.detect(sensing.locate(scan)[1]).discs
        on_the_map = np.any((np.abs(discs[:, 0] - AT_M) < 1.0) & (np.abs(discs[:, 1]) < config.robot.width / 2))
        found_at = (found_at or AT_M - nose - x) if on_the_map else 0.0
    return found_at


def ranges() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        library = Library(Path(folder))
        for name, (shape, cover) in CASES.items():
            if (site := "grass" if cover else "bare") not in library.names():
                world, config = World(_scene(cover)), _scene(cover).config()
                scanning.teach(world, Lidar(world, config.mount, np.random.default_rng(0)), config, library, site)
            yield Figure(name, _found_at(_scene(cover, shape), library.open(site)), "m ahead of the body; 0 if never")
