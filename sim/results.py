"""What a simulated or emulated repeat leaves behind."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from ..core.arrays import Floats
from ..core.robot import Pose
from ..core.route import Route, project
from .world.scene import Scene
from .world.true_obstacles import TrueObstacles

COLUMNS = "t,x,y,yaw,v_cmd,w_cmd"
RECORDING, SCENE = "run.mcap", "run-scene.json"
BLOCKED_AFTER_S = 30.0


@dataclass
class Run:
    outcome: str
    trajectory: Floats
    """Rows of `COLUMNS`."""
    reason: str = ""
    figures: dict[str, float] = field(default_factory=dict)


def time_allowed(scene: Scene) -> float:
    """A run that takes longer is going nowhere."""
    waits = [obstacle.until for obstacle in scene.obstacles if obstacle.until < 3600]
    return 120 + 5 * scene.built_route().end / min(scene.speed, scene.robot.max_speed) + max(waits, default=0.0)


def offsets(route: Route, trajectory: Floats) -> Floats:
    """Rows of `[p, q]` for a trajectory, matched to the route in order."""
    rows, p = np.empty((len(trajectory), 2)), 0.0
    for i, (x, y, yaw) in enumerate(trajectory[:, 1:4].tolist()):
        rows[i] = (
            project(route.knots, Pose(x, y, yaw), p + 1.0, 1.5)
            if i
            else project(route.knots, Pose(x, y, yaw), 0.0, 3.0)
        )
        p = float(rows[i, 0])
    return rows


def least_gaps(scene: Scene, trajectory: Floats) -> Floats:
    """The true gap between the body and the nearest obstacle at each row, up to 2 m."""
    truth, within = TrueObstacles(scene, scene.margin), 2.0
    gaps = [truth.gaps(t, Pose(x, y, yaw), within).values() for t, x, y, yaw in trajectory[:, :4].tolist()]
    return np.array([min(row, default=within) for row in gaps]).clip(max=within)


def localization_rmse(vertices: Floats, true_vertices: Floats, fixes: Floats, trajectory: Floats) -> float:
    """The error of the robot's position relative to the nearest taught vertex. `fixes` are rows of `[t, x, y, yaw]`."""
    nearest = cKDTree(vertices[:, :2]).query(fixes[:, 1:3])[1]
    truth = np.interp(fixes[:, 0], trajectory[:, 0], trajectory[:, 1] + 1j * trajectory[:, 2])

    def relative(position: NDArray[Any], poses: Floats) -> NDArray[Any]:
        return np.asarray((position - poses[:, 0] - 1j * poses[:, 1]) * np.exp(-1j * poses[:, 2]))

    errors = relative(fixes[:, 1] + 1j * fixes[:, 2], vertices[nearest]) - relative(truth, true_vertices[nearest])
    return float(np.sqrt(np.mean(np.abs(errors) ** 2)))


def save_run(scene: Scene, run: Run, folder: Path, reverse: bool = False) -> dict[str, object]:
    """Add the figures that come from the truth, and write the trajectory, the summary and the scene."""
    log = run.trajectory
    run.figures |= {"duration_s": log[-1, 0] - log[0, 0], "distance_m": np.hypot(*np.diff(log[:, 1:3], axis=0).T).sum()}
    if scene.obstacles:
        run.figures["clearance_m"] = float(least_gaps(scene, log).min())
    figures = {name: round(float(value), 4) for name, value in run.figures.items()}
    np.savetxt(folder / "trajectory.csv", log, fmt="%.6f", delimiter=",", header=COLUMNS, comments="")
    summary: dict[str, object] = {
        "version": 1,
        "outcome": run.outcome,
        "reason": run.reason,
        "figures": figures,
        "reverse": reverse,
    }
    (folder / SCENE).write_text(scene.model_dump_json(exclude_defaults=True))
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n")
    return summary
