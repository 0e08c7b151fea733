"""Taught routes in the simulator, for the tests of perception and of the daemon."""

import contextlib
import tempfile
from pathlib import Path

import numpy as np
from helpers import legs, scene

from sidestep.autonomy.lidar_senses import LidarSenses, RouteSensing
from sidestep.autonomy.requests import Request
from sidestep.autonomy.robot import Autonomy
from sidestep.autonomy.scheduler import InlineWorkers
from sidestep.core.robot import Pose
from sidestep.daemon.config import load_config
from sidestep.daemon.warmup import warm_up
from sidestep.perception.settings import Mount
from sidestep.routes.storage import Library
from sidestep.sim import scanning
from sidestep.sim.devices.lidar import REPEAT_SEASON, Lidar
from sidestep.sim.rig import Rig
from sidestep.sim.world.world import World

ROUTE, HILLS = legs((26, 0)), {"relief": 4.0, "seed": 3}


class Site:
    """A taught route, and scans of it from any pose with any obstacles."""

    def __init__(
        self, folder, *taught, route=ROUTE, mount=None, robot=(), cover=(), beams=64, speed=2.0, lidar=(), **terrain
    ):
        taught = ({**each, "taught": True} for each in taught)
        self.taught = scene(
            route,
            *taught,
            terrain=HILLS | terrain,
            speed=speed,
            robot=dict(robot),
            lidar=dict(lidar),
            cover=[{**each, "taught": True} for each in cover],
        )
        self.beams = beams
        self.config = self.taught.config().model_copy(update={"mount": mount or Mount()})
        world = World(self.taught)
        self.stored, self.truth = scanning.teach(
            world,
            Lidar(world, self.config.mount, np.random.default_rng(0), self.beams),
            self.config,
            Library(folder),
            "site",
        )

    def scans(self, poses, *obstacles, start=0.0, cover=(), covered=(), **terrain):
        changes = {
            "obstacles": scene(ROUTE, *obstacles).obstacles,
            "cover": self.taught.cover + scene(ROUTE, cover=list(cover)).cover,
            "lidar": scene(
                ROUTE, lidar=self.taught.lidar.model_dump(exclude_defaults=True) | {"covered": covered}
            ).lidar,
            "terrain": self.taught.terrain.model_copy(update=terrain),
        }
        world = World(self.taught.model_copy(update=changes))
        rng = np.random.default_rng([1, round(10 * start)])  # the same whichever tests have used the site before
        lidar, poses = Lidar(world, self.config.mount, rng, self.beams), [Pose(*map(float, pose)) for pose in poses]
        for i, (before, pose) in enumerate(zip([poses[0], *poses], poses, strict=False)):
            yield scanning.sweep(lidar, world.solids(pose, 0.1 * i), REPEAT_SEASON, [before, pose], start + 0.1 * i)

    def sensing(self, reverse=False):
        return RouteSensing(self.config, self.stored, reverse)

    def maps(self, poses, *obstacles, **terrain):
        sensing = self.sensing()
        return [sensing.detect(sensing.locate(scan)[1]) for scan in self.scans(poses, *obstacles, **terrain)]


def started(config, library, name, scan, reverse=False):
    """The status of a repeat that has been given its first scan. A refusal is raised."""
    robot = Autonomy(config, library, LidarSenses(config), InlineWorkers())
    call = robot.request(0.0, Request(command="repeat", name=name, reverse=reverse))
    robot.scan(0.0, scan)
    return call.result(0).status


def along(start, stop, y=0.0, step=0.125):
    return [(x, y, 0.0) for x in np.arange(start, stop, step)]


def new_cells(obstacles, x, y, within=0.8):
    discs = obstacles.discs[: obstacles.changed_cells]
    return int(np.sum(np.hypot(discs[:, 0] - x, discs[:, 1] - y) < within))


def in_the_lane(obstacles, start=-np.inf, stop=np.inf):
    """How many discs would push a J8, with its margin, off a route along x."""
    x, y, radius = obstacles.discs.T
    return int(np.sum((np.abs(y) - radius < 0.78 + 0.28) & (start < x) & (x < stop)))


@contextlib.contextmanager
def taught_emulator(scene):
    """An emulated robot whose route is already taught as "yard", for a daemon in this process."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "scene.json").write_text(scene.model_dump_json(exclude_defaults=True))
        with Rig(folder / "scene.json", folder) as rig:
            rig.tell("clear")
            rig.config, world = load_config(folder / "config.toml"), World(scene)
            warm_up(rig.config)
            lidar = Lidar(world, rig.config.mount, np.random.default_rng(0))
            scanning.teach(world, lidar, rig.config, Library(rig.config.daemon.routes_path), "yard")
            yield rig
