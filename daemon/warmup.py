"""A rehearsal in memory before the daemon is ready, so that nothing is compiled while the robot moves."""

import contextlib
import math
import subprocess
import sys
from pathlib import Path

import numpy as np

from ..autonomy.lidar_senses import LidarSenses, RouteSensing
from ..autonomy.pilot import Assignment, Briefing, Pilot
from ..autonomy.senses import ScanRejected
from ..core.jit import cache_marker
from ..core.messages import TAUGHT_GROUND, Beams, Fix, MovingDisc, ObstacleMap, PointScan, Scan
from ..core.robot import CONTROL_PERIOD, STILL, Pose
from ..core.route import Route
from ..perception.cloud import CloudMaker
from ..perception.mapping import refresh
from ..perception.obstacles.occupancy import Occupancy
from ..perception.tracking import tracker
from ..planning.manoeuvre import find_manoeuvre
from ..planning.planner import warm_up as warm_up_planner
from ..planning.replanner import Replanner
from ..routes.writer import MemoryRoute
from .config import Config
from .host.compiling import report_compiling
from .host.logs import start_logging

ROWS, COLUMNS = 32, 256


def compiled_marker() -> Path:
    """A file in the cache, which exists once the kernels have been compiled from the source as it now is."""
    return cache_marker("perception", "planning", "control", "safety")


def note_compiled() -> None:
    with contextlib.suppress(OSError):
        compiled_marker().touch()


def compile_elsewhere() -> None:
    """Fill the cache from another process, so that this one does not keep the compiler's 300 MB."""
    subprocess.run([sys.executable, "-m", __name__], check=False)


def warm_up(config: Config) -> None:
    _perceive()
    warm_up_planner()
    _drive(Config(control=config.control))


def _perceive() -> None:
    config, in_memory = Config(), MemoryRoute()
    teach = LidarSenses(config).teaching(in_memory)
    scans = [_scan_of_a_yard(0.1 * i, config.mount.position[2]) for i in range(4)]
    for scan in scans:
        teach.add(scan)
    teach.teacher.finish()
    points = (scans[0].beams.directions * scans[0].ranges[..., None] / 1000).reshape(-1, 3).astype(np.float32)
    CloudMaker(config.mount, config.robot).make(PointScan(0.0, 0.0, points, np.zeros(len(points))))
    refresh.warm_up()
    tracker.warm_up()
    Occupancy().erase(np.empty((0, 3)), np.empty(0, np.int64))
    in_memory.fixtures = [[0.0, 0.9, 1.0, 0.1, 1.0, 1.1]]
    sensing = RouteSensing(config, in_memory)
    for scan in scans:
        with contextlib.suppress(ScanRejected):
            sensing.detect(sensing.locate(scan)[1])


def _scan_of_a_yard(x: float, height: float) -> Scan:
    """From `x` along a walled yard, at a metre a second."""
    pitch, yaw = np.meshgrid(np.linspace(0.3, -0.4, ROWS), np.linspace(0.01, 2 * math.pi, COLUMNS), indexing="ij")
    directions = np.stack([np.cos(pitch) * np.cos(yaw), np.cos(pitch) * np.sin(yaw), np.sin(pitch)], axis=-1)
    walls = np.where(directions > 0, (11 - x, 4, 100), (-7 - x, -9, -height)) / directions
    ranges = (1000 * walls.min(axis=-1)).astype(np.uint32)
    return Scan(x, x, ranges, np.zeros(COLUMNS), Beams(directions, np.zeros_like(directions)))


def _drive(config: Config) -> None:
    """Toward a rock that grows into a wall, which takes the planner through search, flood and repair."""
    route, start = Route([(x, 0.0, 0.0) for x in range(16)]), Pose(0.0, 0.0, 0.0)
    pilot, planner = Pilot(config), Replanner(route, config.robot, config.drive, config.planner)
    assignment, walkers, plan = Assignment(route, 0.0), (MovingDisc(12.0, -2.0, 0.3, -1.0, 0.0, 0.1),), None
    for tick, radius in enumerate([0.4, 0.4, 0.4, 3.0, 3.0]):
        now = tick * CONTROL_PERIOD
        obstacles = ObstacleMap(now, np.array([[8.0, 0.3, radius]]), 1, walkers)
        steering = pilot.steer(now, Briefing(Fix(now, start), obstacles, assignment, plan, ((now, STILL),), True))
        assert steering.progress is not None
        plan = planner.update(steering.progress, obstacles) or plan
    ground = np.array([(0.0, 0.0, 0.0, 2.0, 2.0, 1.0, False, False)], TAUGHT_GROUND)
    find_manoeuvre(start, np.array([[0.0, 1.0, 0.0, 0.0]]), obstacles, ground, config.robot.body, config.drive.margin)


if __name__ == "__main__":
    start_logging()
    report_compiling()
    warm_up(Config())
    note_compiled()
