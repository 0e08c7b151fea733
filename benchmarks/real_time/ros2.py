"""The loop's timing over the demo's repeat behind the ROS 2 bridge, with 64 x 1024 clouds.

Run it with `make bench-ros2`.
The stamps are on Unix time, so the delay runs from the sweep's end, through the LiDAR's node, DDS and the bridge.
"""

import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from ros2.emulated.trial import ROUTE, Trial
from sidestep.core.errors import InputError
from sidestep.sim.demo import demo_scene
from sidestep.sim.rig import RigFailed

from ..timing import Figure
from .loop import NAMES


def timing() -> Iterator[Figure]:
    folder = Path(tempfile.mkdtemp(prefix="sidestep-ros2-"))  # a failure keeps it, for its logs and its recording
    try:
        with Trial(folder, "unix", demo_scene()) as trial:
            trial.start()
            trial.teach()
            trial.set_down()
            trial.insist("repeat", name=ROUTE)
            status = trial.drive_until(lambda status: status["state"] == "idle", "it arrives")
    except RigFailed as failure:
        raise InputError(str(failure)) from failure
    shutil.rmtree(folder)
    note = status["outcome"] + f"; resumed after {trial.stalls} stalls" * bool(trial.stalls)
    yield from (Figure(f"{name}_ros2", status["figures"][name], note) for name in NAMES)
    for stage in "delivery", "localize":
        timing = status["timing"][stage]
        yield Figure(f"{stage}_p99_ms_ros2", timing["p99_ms"], f"median {timing['median_ms']} ms")
