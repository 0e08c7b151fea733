"""What happened in a run, for its report: from a simulation's folder, which holds the truth, or from a recording."""

import json
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from ..core.text import read_text
from ..daemon.recording.mcap_format import Recording, is_recording
from ..offline.report.history import History, add_robots_view, recorded_history
from .results import RECORDING, SCENE, least_gaps
from .world.scene import load_scene


def load_history(run: Path) -> History:
    if run.is_file() and is_recording(run):
        return recorded_history(Recording(run))
    if not (run / "summary.json").is_file():
        raise InputError(f"{run} is neither a recording nor a folder that `sim` or `demo` wrote")
    scene = load_scene(run / SCENE)
    try:
        summary = json.loads(read_text(run / "summary.json", 1))
        trajectory = np.loadtxt(run / "trajectory.csv", delimiter=",", skiprows=1, ndmin=2)
        outcome = ": ".join(filter(None, (summary["outcome"], summary["reason"])))
    except (OSError, ValueError, KeyError) as error:
        raise InputError(f"cannot read the run in {run}: {error}") from error
    route = scene.built_route().reversed() if summary.get("reverse") else scene.built_route()
    history = History(
        run.resolve().name,
        outcome,
        True,
        scene.robot,
        route,
        trajectory,
        least_gaps(scene, trajectory),
        summary["figures"],
    )
    if scene.routes:
        history.route, history.network, history.places = (
            None,
            scene.built_routes(),
            {name: spot[:2] for name, spot in scene.places.items()},
        )
    history.shapes = [(cover.kind, cover.shape()) for cover in scene.cover] + [
        ("gone" if obstacle.until < trajectory[-1, 0] else obstacle.kind, obstacle.shape())
        for obstacle in scene.obstacles
        if not obstacle.moves
    ]
    for obstacle in scene.obstacles:
        if obstacle.moves:
            start = np.array(obstacle.circle[:2]) if obstacle.circle else np.mean(obstacle.polygon or [], axis=0)
            history.tracks = np.vstack(
                [history.tracks, start + np.array([obstacle.shift(t) for t in trajectory[::10, 0]])]
            )
    if (run / RECORDING).exists():
        add_robots_view(history, Recording(run / RECORDING))
    return history
