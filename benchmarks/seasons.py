"""A year on a site that is slowly rebuilt, driven once a month, with the refresh layer and without."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import structlog

from sidestep.autonomy.lidar_senses import LidarSenses
from sidestep.autonomy.senses import Senses
from sidestep.core.robot import Pose
from sidestep.daemon.config import Config
from sidestep.routes import upkeep_files
from sidestep.routes.storage import Library
from sidestep.sim import scanning
from sidestep.sim.closed_loop import SimulatedRobot
from sidestep.sim.devices.lidar import Lidar
from sidestep.sim.simulate import NAME, drive_scene, scratch_library, teach_with_lidar
from sidestep.sim.world.scene import Scene
from sidestep.sim.world.true_obstacles import TrueObstacles
from sidestep.sim.world.world import World

from .starts import Thing, box
from .timing import Figure

MONTHS, MONTH_S, REPLACED = 12, 30 * upkeep_files.DAY_S, 0.15
"""Each month this share of all that stands is taken away, and as much is put up somewhere else."""
THINGS_PER_M2, AROUND_M, CLEAR_M = 0.012, 36.0, 6.0
ROCK: Thing = {"circle": (30.0, 0.3, 0.4), "height": 0.8}
"""It comes in the first month and stays all year."""
SWERVE_M = 9.0
"""Within this of the rock, the robot is not expected to be on the taught line."""


class Month(NamedTuple):
    arrived: bool
    off_line: float
    gap: float
    warned: bool
    """Whether `route info` warns of some stretch afterwards."""


class DatedSensor(scanning.LidarSensor):
    def __init__(self, world: World, config: Config, month: int) -> None:
        super().__init__(world, Lidar(world, config.mount, np.random.default_rng(month)), config)
        self._time = month * MONTH_S

    def new_senses(self) -> Senses:
        return LidarSenses(self._config, calendar=lambda: self._time)


def _thing(rng: np.random.Generator, length: float) -> Thing:
    x, y = rng.uniform(-AROUND_M, length + AROUND_M), rng.uniform(CLEAR_M, AROUND_M) * rng.choice([-1, 1])
    if rng.random() < 0.5:
        return {"circle": (x, y, rng.uniform(0.15, 0.8)), "height": rng.uniform(1.5, 6)}
    return box(x, y, rng.uniform(1, 6), rng.uniform(1, 3), rng.uniform(1, 3.5))


def year(length: float, months: int, replaced: float, seed: int) -> tuple[list[Scene], float]:
    """The teach's scene and each month's; and the share of what the teach saw that is left by the last."""
    rng, count = np.random.default_rng(seed), round(THINGS_PER_M2 * 2 * AROUND_M * (length + 2 * AROUND_M))
    route = [(x, 0.0, 0.0) for x in np.arange(0, length + 0.1, 0.5).tolist()]
    common = {"route": route, "speed": 2.0, "terrain": {"scenery": 0, "seed": seed}}
    things = first = [_thing(rng, length) | {"taught": True} for _ in range(count)]
    scenes = [Scene.model_validate(common | {"obstacles": things})]
    for _ in range(months):
        gone = rng.permutation(count) < round(replaced * count)
        things = [_thing(rng, length) if goes else thing for thing, goes in zip(things, gone, strict=True)]
        scenes.append(Scene.model_validate(common | {"obstacles": [*things, ROCK]}))
    return scenes, sum(now is then for now, then in zip(things, first, strict=True)) / count


def drive_month(scene: Scene, library: Library, month: int, refresh: bool) -> Month:
    config = scene.config()
    config = config.model_copy(update={"perception": config.perception.model_copy(update={"refresh": refresh})})
    robot = SimulatedRobot(config, library, DatedSensor(World(scene), config, month), scene.plant, scene.start_pose)
    run = drive_scene(scene, robot)
    rock = TrueObstacles(scene.model_copy(update={"obstacles": scene.obstacles[-1:]}), 0.0)
    gaps = (rock.gaps(time, Pose(*pose), 2.0).get(0, 2.0) for time, *pose in run.trajectory[:, :4])
    x, y = run.trajectory[:, 1:3].T
    off_line = np.abs(y[np.abs(x - ROCK["circle"][0]) > SWERVE_M]).max()
    short = math.dist((x[-1], y[-1]), scene.route[-1][:2]) * (run.outcome == "arrived")
    stale = upkeep_files.staleness(library.open(NAME), config.perception.least_matched)
    return Month(run.outcome == "arrived", max(off_line, short), min(gaps), any(each.warning for each in stale))


def twelve_months(length: float = 70.0, seed: int = 1) -> Iterator[Figure]:
    (taught, *scenes), left = year(length, MONTHS, REPLACED, seed)
    yield Figure("seasons_left_pct", 100 * left, "of what stood there in the teach, by the last month")
    with scratch_library() as library, structlog.testing.capture_logs():
        teach_with_lidar(taught, taught.config(), library)
        months = [drive_month(scene, library, month, True) for month, scene in enumerate(scenes, 1)]
        size = sum(path.stat().st_size for path in library.path(NAME).rglob("*"))
        upkeep_files.discard(library.open(NAME))
        unrefreshed = [drive_month(scene, library, month, False) for month, scene in enumerate(scenes, 1)]
    each_month = " ".join(f"{each.off_line:.2f}" for each in months)
    yield Figure("seasons_arrived", sum(each.arrived for each in months), f"of {MONTHS}")
    yield Figure("seasons_off_line_m", max(each.off_line for each in months), f"by month: {each_month}")
    yield Figure("seasons_least_gap_m", min(each.gap for each in months), f"to the rock; the margin is {taught.margin}")
    yield Figure("seasons_mb_per_km", size / 1e3 / length, "with the refresh layers")
    warned, failed = (
        next((month for month, each in enumerate(unrefreshed, 1) if happened(each)), None)
        for happened in (lambda each: each.warned, lambda each: not each.arrived)
    )
    detail = f"of {MONTHS}; `route info` first warned in month {warned}, and it first failed in month {failed}"
    yield Figure("seasons_arrived_unrefreshed", sum(each.arrived for each in unrefreshed), detail)
