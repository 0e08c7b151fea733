"""The CPU that the daemon takes while the robot stands idle on a route, and knows where. Linux only."""

import os
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from sidestep.sim.demo import demo_scene
from sidestep.sim.rig import Rig

from ..timing import Figure

POSES, SETTLE_S, MEASURE_S = 45, 10.0, 15.0


def _cpu_seconds(pid: int) -> float:
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def share_of_a_core() -> Iterator[Figure]:
    scene = (whole := demo_scene()).model_copy(update={"route": whole.route[:POSES]})
    for beams in 64, 128:
        with tempfile.TemporaryDirectory() as name:
            (file := Path(name) / "scene.json").write_text(scene.model_dump_json(exclude_defaults=True))
            with Rig(file, Path(name), beams) as rig:
                rig.start_daemon()
                assert rig.daemon
                rig.ask("teach", name="idle")
                rig.tell("drive")
                rig.ask("finish")
                time.sleep(SETTLE_S)  # the new route is joined
                before, began = _cpu_seconds(rig.daemon.pid), time.monotonic()
                time.sleep(MEASURE_S)
                share = (_cpu_seconds(rig.daemon.pid) - before) / (time.monotonic() - began)
                state = rig.ask("status")["position"]["state"]
        yield Figure(f"idle_core_pct_{beams}", 100 * share, f"{beams} beams; {state}")
