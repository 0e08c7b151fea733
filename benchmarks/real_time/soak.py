"""The daemon's memory over twenty minutes of repeating the demo's route, again and again. Linux only."""

import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from sidestep.autonomy.requests import Reply
from sidestep.sim.demo import demo_scene
from sidestep.sim.rig import Rig

from ..timing import Figure

MINUTES, PATIENCE_S = 20, 120


def ending(status: Reply) -> str:
    """Why a repeat ended, from the last status before it was stopped."""
    faults = [f"{fault['name']}: {fault['detail']}" for fault in status["faults"]]
    outcome = status["outcome"] or f"still {status['state']} after {PATIENCE_S} s"
    return "; ".join(filter(None, [outcome, status["waiting_for"], *faults]))


def _resident_mb(pid: int) -> float:
    lines = Path(f"/proc/{pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmRSS")) * 1024 / 1e6


def memory() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder, sizes, endings = Path(name), [], Counter[str]()
        (folder / "scene.json").write_text(demo_scene().model_dump_json(exclude_defaults=True))
        with Rig(folder / "scene.json", folder) as rig:
            rig.start_daemon()
            assert rig.daemon
            began = time.monotonic()
            rig.ask("teach", name="soak")
            rig.tell("drive")
            rig.ask("finish")
            while time.monotonic() - began < 60 * MINUTES:
                rig.tell("reset")
                time.sleep(0.5)
                rig.ask("repeat", name="soak")
                give_up = time.monotonic() + PATIENCE_S
                while (status := rig.ask("status"))["outcome"] is None and time.monotonic() < give_up:
                    time.sleep(0.5)
                rig.ask("stop")
                endings[ending(status)] += 1
                print(f"repeat {endings.total()}: {ending(status)}", flush=True)
                sizes.append(_resident_mb(rig.daemon.pid))
    after_each = " ".join(f"{size:.0f}" for size in sizes)
    detail = f"{endings['arrived']} of {len(sizes)} repeats arrived; MB after each: {after_each}"
    yield Figure("soak_growth_mb", sizes[-1] - sizes[0], detail)
