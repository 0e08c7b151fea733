"""How soon the vehicle brakes after each kind of failure, at 1.25 m/s."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from sidestep.sim.demo import Injection, run_demo
from sidestep.sim.world.scene import Scene

from ..courses import line
from ..timing import Figure

FAULTS = "lidar-silent", "lidar-blind", "serial-unplug", "estop", "daemon-kill", "daemon-freeze"
ROUTE_M, AT_S = 12.0, 6.0
"""By then the robot is at full speed, and has not begun to slow for the end."""


def after_faults() -> Iterator[Figure]:
    scene = Scene(route=line(ROUTE_M).poses.tolist())
    for name in FAULTS:
        with tempfile.TemporaryDirectory() as folder:
            run = run_demo(scene, Path(folder), Injection(name, AT_S), 64, lambda *_: None)
        detail = f"at rest in {run.figures['stopping_distance_m']:.2f} m; {run.outcome}: {run.reason}"
        yield Figure(f"brake_s_{name.replace('-', '_')}", run.figures["time_to_brake_s"], detail)
