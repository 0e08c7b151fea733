"""A rehearsal in memory before the daemon is ready, so that nothing is compiled while the robot moves."""

import contextlib
import math
import subprocess
import sys

import numpy as np

from ..autonomy.lockstep import Lockstep
from ..autonomy.sensing import RepeatSensing, ScanRejected, TeachSensing
from ..core.jit import cache_marker
from ..core.messages import Beams, Fix, MovingDisc, ObstacleMap, Scan
from ..core.robot import CONTROL_PERIOD, Pose
from ..core.route import Route
from ..perception.cloud import mount_transform
from ..perception.obstacles.foliage import TaughtFoliage
from ..perception.obstacles.occupancy import Occupancy
from ..perception.tracking import tracker
from ..planning.planner import warm_up as warm_up_planner
from ..routes.writer import MemoryRoute
from .config import Config
from .host.compiling import report_compiling
from .host.logs import start_logging

ROWS, COLUMNS = 32, 256


def compile_elsewhere() -> None:
    """Fill the cache from another process, so that this one does not keep the compiler's 300 MB."""
    marker = cache_marker("perception", "planning", "control")
    if not marker.exists() and subprocess.run([sys.executable, "-m", __name__], check=False).returncode == 0:
        with contextlib.suppress(OSError):
            marker.touch()


def warm_up(config: Config) -> None:
    _perceive()
    warm_up_planner()
    _drive(Config(control=config.control))


def _perceive() -> None:
    config, in_memory = Config(), MemoryRoute()
    teach = TeachSensing(config, in_memory)
    scans = [_scan_of_a_yard(0.1 * i, config.mount.position[2]) for i in range(4)]
    for scan in scans:
        teach.add(scan)
    teach.teacher.finish()
    tracker.warm_up()
    Occupancy().erase(np.empty((0, 3)), np.empty(0, np.int64))
    repeat = RepeatSensing(config, in_memory)
    for scan in scans:
        with contextlib.suppress(ScanRejected):
            repeat.detect(located := repeat.locate(scan)[1])
            TaughtFoliage(mount_transform(config.mount), 0.5).flags(located)  # a yard has none to call for it


def _scan_of_a_yard(x: float, height: float) -> Scan:
    """From `x` along a walled yard, at a metre a second."""
    pitch, yaw = np.meshgrid(np.linspace(0.3, -0.4, ROWS), np.linspace(0.01, 2 * math.pi, COLUMNS), indexing="ij")
    directions = np.stack([np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), np.sin(pitch)], axis=-1)
    walls = np.where(directions > 0, (11 - x, 6, 100), (-7 - x, -9, -height)) / directions
    ranges = (1000 * walls.min(axis=-1)).astype(np.uint32)
    return Scan(x, x, ranges, np.zeros(COLUMNS), Beams(directions, np.zeros_like(directions)))


def _drive(config: Config) -> None:
    """Toward a rock that grows into a wall, which takes the planner through search, flood and repair."""
    robot = Lockstep(config, "rehearsal", Route([(x, 0.0, 0.0) for x in range(16)]), 0.0)
    walkers = (MovingDisc(12.0, -2.0, 0.3, -1.0, 0.0, 0.1),)
    for tick, radius in enumerate([0.4, 0.4, 0.4, 3.0, 3.0]):
        now = tick * CONTROL_PERIOD
        robot.tick(now, Fix(now, Pose(0.0, 0.0, 0.0)), ObstacleMap(now, np.array([[8.0, 0.3, radius]]), 1, walkers))


if __name__ == "__main__":
    start_logging()
    report_compiling()
    warm_up(Config())
