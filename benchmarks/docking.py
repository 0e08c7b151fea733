"""100 dockings from simulated LiDAR: random vehicles, nose first and tail first, with a charger 3 to 8 cm away."""

import math
import os
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import structlog

from sidestep.core.geometry import wrap
from sidestep.core.robot import Pose, Robot
from sidestep.perception.settings import Mount
from sidestep.sim.closed_loop import drive
from sidestep.sim.simulate import lidar_robot, scratch_library, teach_with_lidar
from sidestep.sim.world.scene import Obstacle, Scene
from sidestep.sim.world.true_obstacles import TrueObstacles

from .campaign.sites import driven
from .courses import random_plant
from .timing import Figure
from .workers import each_result

SITES, DOCKINGS_EACH = 25, 4
WITHIN_M, WITHIN_RAD = 0.04, math.radians(3)


class Docking(NamedTuple):
    outcome: str
    metres: float
    radians: float
    least_gap: float
    """To the charger, over the way in and any way out before it."""


def dock_scene(seed: int) -> Scene:
    """Odd seeds are taught tail first."""
    rng = np.random.default_rng([seed, 26])
    length = rng.uniform(0.9, 3.1)
    robot = Robot(length=length, width=length * rng.uniform(0.5, 0.7), height=rng.uniform(0.4, 0.5) * length + 0.2)
    sense, run = -1.0 if seed % 2 else 1.0, max(3.0, 1.5 * length)
    poses = driven(np.zeros(3), (sense * (2 + length), rng.uniform(-0.6, 0.6)), (sense * run, rng.uniform(-0.15, 0.15)))
    (x, y, yaw), half = poses[-1], robot.width * rng.uniform(0.3, 0.6)
    near = length / 2 + rng.uniform(0.03, 0.08)
    corners = complex(x, y) + sense * np.exp(1j * yaw) * (
        near + np.array([0, 0.5, 0.5, 0]) + 1j * half * np.array([-1, -1, 1, 1])
    )
    charger = Obstacle(polygon=[(each.real, each.imag) for each in corners], height=rng.uniform(0.4, 1.5), taught=True)
    return Scene.model_validate(
        {
            "routes": {"in": poses.tolist()},
            "places": {"dock": (x, y), "out": tuple(poses[3, :2])},
            "docks": ["dock"],
            "visit": ["dock"],
            "robot": robot,
            "mount": Mount(position=(0.0, 0.0, robot.height + 0.15)),
            "terrain": {"seed": seed, "relief": rng.uniform(0, 0.4)},
            "obstacles": [charger],
        }
    )


def dockings(seed: int, count: int = DOCKINGS_EACH) -> list[Docking]:
    """One teach. Each docking has another plant. It starts beside the route, facing either way, or in the dock."""
    structlog.configure(logger_factory=structlog.ReturnLoggerFactory())
    rng, scene, results = np.random.default_rng([seed, 27]), dock_scene(seed), []
    truth, start = TrueObstacles(scene, 0.0), scene.start_pose
    with scratch_library() as library:
        dock = teach_with_lidar(scene, scene.config(), library, seed)["in"][-1]
        for attempt in range(count):
            turned = rng.uniform(-0.4, 0.4) + math.pi * (rng.random() < 0.3)
            start = start if attempt == count - 1 and attempt else Pose(0.0, rng.uniform(-0.6, 0.6), turned)
            varied = scene.model_copy(update={"plant": random_plant(rng), "start": start})
            robot = lidar_robot(varied, scene.config(), library, seed=seed * count + attempt)
            run = drive(
                robot,
                robot.ask("patrol", places=["out"], dock="dock") if start.x else robot.ask("go", name="dock"),
                240,
            )
            gap = min(truth.gaps(0.0, Pose(*row[1:4]), 1.0).get(0, 1.0) for row in run.trajectory)
            start = robot.plant.pose
            miss = math.dist(start[:2], dock[:2]), abs(wrap(start.yaw - dock[2]))
            results.append(
                Docking(run.outcome if run.outcome == "arrived" else f"{run.outcome}: {run.reason}", *miss, gap)
            )
    return results


def accuracy() -> Iterator[Figure]:
    results = [each for _, site in each_result(dockings, range(SITES), os.cpu_count() or 1) for each in site]
    good = [
        each for each in results if each.outcome == "arrived" and each.metres <= WITHIN_M and each.radians <= WITHIN_RAD
    ]
    metres, degrees = np.array([(each.metres, math.degrees(each.radians)) for each in results]).T
    detail = (
        f"median {100 * np.median(metres):.1f} cm, worst {100 * metres.max():.1f} cm and {degrees.max():.1f} degrees"
    )
    yield Figure("dockings_within", len(good), f"of {len(results)}, within 4 cm and 3 degrees; {detail}")
    least = min(each.least_gap for each in results)
    yield Figure("dockings_touching", sum(each.least_gap <= 0 for each in results), f"least gap {100 * least:.1f} cm")
