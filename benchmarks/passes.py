"""`python -m benchmarks.passes SCENE...`: the two controllers compared in the paper's terms."""

import multiprocessing
import sys
from pathlib import Path
from typing import get_args

import numpy as np

from sidestep.cli.report.history import passes
from sidestep.core.settings import ControllerName, ControlSettings
from sidestep.sim.results import least_gaps, offsets
from sidestep.sim.simulate import simulate
from sidestep.sim.world.scene import load_scene


def _passes(file: Path, controller: ControllerName) -> list[tuple[float, float, float, float]]:
    """Rows of gap, excess, RMSE and the run's mean curvature. Excess needs the scene's `expect.extents`."""
    scene = load_scene(file)
    log = simulate(scene, scene.config(ControlSettings(controller=controller))).trajectory
    found = passes(log, offsets(scene.built_route(), log), least_gaps(scene, log))
    nearest = [(min(found, key=lambda each: abs(each.p - p)), extent) for p, extent in scene.expect["extents"]]
    curvature = np.abs(np.diff(log[:, 3])).sum() / np.hypot(*np.diff(log[:, 1:3], axis=0).T).sum()
    return [(each.gap, abs(each.widest) - extent, each.rmse, curvature) for each, extent in nearest]


if __name__ == "__main__":
    for name in get_args(ControllerName):
        with multiprocessing.Pool() as pool:
            gap, *rest = np.concatenate(pool.starmap(_passes, [(Path(file), name) for file in sys.argv[1:]])).T
        columns = zip(("excess", "RMSE", "curvature"), rest, strict=True)
        figures = ", ".join(f"{label} {values.mean():.3f} ± {values.std():.3f}" for label, values in columns)
        print(f"{name}: {np.sum(gap <= 0)} collisions in {len(gap)} passes, least gap {gap.min():.3f}, {figures}")
