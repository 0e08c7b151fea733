"""Cold starts at random places in rows, orchards and changed yards. It may ask, but must never be sure and wrong."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import structlog

from sidestep.autonomy.lidar_senses import LidarSenses
from sidestep.autonomy.senses import ScanRejected
from sidestep.core import spatial
from sidestep.core.arrays import Floats
from sidestep.core.robot import Pose
from sidestep.perception.localization.joining import Joiner
from sidestep.perception.localization.queries import Query
from sidestep.routes.network.site import Site, load_site
from sidestep.routes.network.track import Position
from sidestep.sim import scanning
from sidestep.sim.devices.lidar import REPEAT_SEASON, Lidar
from sidestep.sim.simulate import NAME, scratch_library, teach_with_lidar
from sidestep.sim.world.scene import Scene
from sidestep.sim.world.true_obstacles import TrueObstacles
from sidestep.sim.world.world import World

from .timing import Figure

SITES_OF_A_KIND, STARTS_ON_A_SITE = 5, 36
LENGTH_M, WRONG_M = 36.0, 0.3
OFF_THE_ROUTE = 0.3
"""The share of starts that are in another aisle, or past the route's end."""
TOLD_ERROR_M = 0.5
"""The most by which the operator's answer is out."""

Thing = dict[str, Any]


class Plot(NamedTuple):
    """What stands round a straight route along x."""

    taught: list[Thing]
    later: list[Thing]
    aisle: float
    scenery: float = 0.0


def box(x: float, y: float, length: float, width: float, height: float, base: float = 0.0) -> Thing:
    corners = np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)]) * (length / 2, width / 2) + (x, y)
    return {"polygon": corners.tolist(), "height": height, "base": base}


def rows(rng: np.random.Generator) -> Plot:
    """Racks on posts, all alike, with a cabin at the headland. A van stood by them in the teach, and has moved."""
    aisle, bay, height = rng.uniform(6, 8), rng.uniform(4, 9), rng.uniform(0.4, 2)
    things = [box(-5, 5, 3, 2.5, 2.6), box(-9, -7, 1, 4, 2)]
    for y in aisle * (np.arange(-5, 5) + 0.5):
        for x in np.arange(6, 95, bay):
            things.append(box(x, y, bay - 0.6, 1.6, height, 0.9))
            things += [{"circle": (x + along * bay, y, 0.08), "height": 0.9} for along in (-0.35, 0.35)]
    vans = [box(rng.uniform(10, 40), aisle * rng.choice([-2, 2]), 5, 2, 2.3) for _ in range(2)]
    return Plot([*things, vans[0]], [*things, vans[1]], aisle)


def orchard(rng: np.random.Generator) -> Plot:
    """Trees on a grid, planted more or less exactly. A few are missing, and a few more have been felled since."""
    aisle, spacing, jitter = rng.uniform(6, 8), rng.uniform(3.5, 6), rng.choice([0.0, 0.05, 0.2])
    taught, later = [], []
    for y in aisle * (np.arange(-5, 5) + 0.5):
        for x in np.arange(-rng.choice([0, 8]) * spacing, 95, spacing):
            at, fate = rng.normal((x, y), jitter).tolist(), rng.random()
            tree = [{"circle": (*at, 0.15), "height": 1.8}, {"circle": (*at, rng.normal(1.1, jitter / 2)), "base": 1.8}]
            taught += tree * (fate > 0.02)
            later += tree * (fate > 0.05)
    return Plot(taught, later, aisle)


def yard(rng: np.random.Generator) -> Plot:
    """Trailers or cars in bays. Half have gone or come since the teach, and the rest were parked anew."""
    length, width, height = (13.6, 2.5, 3.9) if rng.random() < 0.5 else (1.8, 4.4, 1.5)
    bays = [(x, y) for x in np.arange(-20, 60, length + 1.2) for y in (-13, -5.5, 5.5, 13)]
    taught, later = (
        [box(rng.normal(x, 0.3), rng.normal(y, 0.3), length, width, height) for x, y in bays if rng.random() < 0.6]
        for _ in range(2)
    )
    return Plot(taught, later, 9.25, rng.uniform(0.3, 0.8))


KINDS: tuple[Callable[[np.random.Generator], Plot], ...] = rows, orchard, yard


def scene_of(plot: Plot, things: list[Thing], seed: int) -> Scene:
    route = [(x, 0.0, 0.0) for x in np.arange(0, LENGTH_M + 0.1, 0.5).tolist()]
    terrain = {"scenery": plot.scenery, "relief": 0.2, "seed": seed}
    fast = {"speed": 3.0, "robot": {"max_speed": 3.0}, "lidar": {"beams": (32, 64)[seed % 2]}}
    obstacles = [thing | {"taught": True} for thing in things]
    return Scene.model_validate({"route": route, "obstacles": obstacles, "terrain": terrain} | fast)


def _random_pose(rng: np.random.Generator, plot: Plot, obstacles: TrueObstacles) -> Pose:
    while True:
        x, y = rng.uniform(0, LENGTH_M), rng.normal(0, 0.5)
        if rng.random() < OFF_THE_ROUTE:
            x, y = (x, y + plot.aisle * rng.choice([-2, -1, 1, 2])) if rng.random() < 0.7 else (x + LENGTH_M, y)
        pose = Pose(x, y, rng.choice([0, 0, math.pi]) + rng.normal(0, 0.15))
        if min(obstacles.gaps(0.0, pose, 1.0).values(), default=1.0) > 0.1:
            return pose


def _outcome(senses: LidarSenses, site: Site, query: Query, truth: Floats, pose: Pose) -> str:
    """The error is that of the pose as seen from the nearest taught vertex."""
    try:
        senses.search(site, query)
    except ScanRejected as refusal:
        return "asks" if "ambiguous" in str(refusal) else "no match"
    found = senses.positioner.locate(site).whereabouts
    vertex = round(found.anchor.position.vertex)
    believed = spatial.inverse(spatial.compose(*site.pose(Position(NAME, vertex)))) @ found.transform
    x, y, yaw = spatial.flattened(believed)
    true = complex(*truth[vertex, :2]) + complex(x, y) * np.exp(1j * truth[vertex, 2])
    turned = math.cos(truth[vertex, 2] + yaw - pose.yaw) < math.cos(0.1)
    return "wrong" if abs(true - complex(pose.x, pose.y)) > WRONG_M or turned else "right"


def starts_on(kind: Callable[[np.random.Generator], Plot], seed: int, count: int) -> Iterator[tuple[Pose, str, str]]:
    """Each start's pose and outcome; and if it was on the route and not found, the outcome of `locate`."""
    plot = kind(rng := np.random.default_rng([seed, KINDS.index(kind)]))
    taught, later = scene_of(plot, plot.taught, seed), scene_of(plot, plot.later, seed)
    config, world, obstacles = taught.config(), World(later), TrueObstacles(later, 0.0)
    lidar = Lidar(world, config.mount, rng)
    with scratch_library() as library, structlog.testing.capture_logs():
        truth = teach_with_lidar(taught, config, library, seed)[NAME]
        Joiner(load_site(library), config.robot, config.perception).join()
        track = (site := load_site(library)).tracks[NAME]
        for start in range(count):
            pose, senses = _random_pose(rng, plot, obstacles), LidarSenses(config, calendar=None)
            senses.follow(scanning.sweep(lidar, world.solids(pose, 0.0), REPEAT_SEASON, [pose] * 2, 0.1), site)
            right, stale, told = (
                Position(NAME, track.vertex_at(metres))
                for metres in (pose.x, rng.uniform(0, LENGTH_M), pose.x + rng.uniform(-1, 1) * TOLD_ERROR_M)
            )
            outcome, answer = _outcome(senses, site, Query((right, stale, None)[start % 3]), truth, pose), ""
            if outcome in ("asks", "no match") and abs(pose.y) < 2 and pose.x < LENGTH_M:
                answer = _outcome(senses, site, Query(told=told, flipped=math.cos(pose.yaw) < 0), truth, pose)
            yield pose, outcome, answer


def random_starts() -> Iterator[Figure]:
    everything, answers = Counter[str](), Counter[str]()
    for kind in KINDS:
        results = [each for seed in range(SITES_OF_A_KIND) for each in starts_on(kind, seed, STARTS_ON_A_SITE)]
        on_route = Counter(outcome for pose, outcome, _ in results if abs(pose.y) < 2 and pose.x < LENGTH_M)
        everything.update(outcome for _, outcome, _ in results)
        answers.update(answer for *_, answer in results if answer)
        asked = 100 * (1 - on_route["right"] / on_route.total())
        yield Figure(f"starts_asking_{kind.__name__}_pct", asked, f"of those on the route: {dict(on_route)}")
    yield Figure("starts_wrong", everything["wrong"] + answers["wrong"], f"of {everything.total()}: {dict(everything)}")
    yield Figure("starts_settled_by_locate_pct", 100 * answers["right"] / answers.total(), str(dict(answers)))
