"""The 30 Hz loop's timing and the daemon's memory, over the demo's repeat."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from sidestep.sim.demo import demo_scene, run_demo

from ..timing import Figure

NAMES = "control_hz", "late_ticks_pct", "scan_to_command_p99_ms", "scans_dropped_pct", "rss_mb", "cpu_stolen_pct"


def timing() -> Iterator[Figure]:
    for beams in 64, 128:
        with tempfile.TemporaryDirectory() as folder:
            run = run_demo(demo_scene(), Path(folder), None, beams, lambda *_: None)
        yield from (Figure(f"{name}_{beams}", run.figures[name], f"{beams} beams; {run.outcome}") for name in NAMES)
