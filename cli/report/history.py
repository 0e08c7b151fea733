"""What happened in a run, from a simulation's folder or from a recording."""

import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.obstacles import NO_DISCS, clearance, index_discs
from ...core.robot import Pose, Robot
from ...core.route import Route
from ...core.shapes import Shape
from ...core.text import read_text
from ...daemon.recording.mcap_format import Recording, cloud_rows, is_recording, pose_row
from ...sim.results import RECORDING, SCENE, least_gaps
from ...sim.world.scene import load_scene

PASS_M = 15.0
"""The paper measures each obstacle over this much route."""
LEAST_DETOUR_M = 0.08
CURVATURE_OVER_M = 0.5


@dataclass
class History:
    name: str
    outcome: str
    simulated: bool
    robot: Robot
    route: Route
    trajectory: Floats
    """Rows of `[t, x, y, yaw, commanded speed, commanded yaw rate]`."""
    gaps: Floats
    figures: dict[str, float] = field(default_factory=dict)
    events: list[tuple[float, dict[str, Any]]] = field(default_factory=list)
    shapes: list[Shape] = field(default_factory=list)
    cells: Floats = field(default_factory=lambda: np.empty((0, 2)))
    tracks: Floats = field(default_factory=lambda: np.empty((0, 2)))


class Pass(NamedTuple):
    p: float
    rmse: float
    widest: float
    curvature: float
    gap: float


def passes(trajectory: Floats, offsets: Floats, gaps: Floats) -> list[Pass]:
    """Each detour beside an obstacle, in the paper's terms."""
    p, q = offsets.T
    travelled = np.r_[0, np.cumsum(np.hypot(*np.diff(trajectory[:, 1:3], axis=0).T))]
    even = np.arange(0, travelled[-1], 0.05)
    if len(even) < 3:
        return []
    p, q, yaw, gap = (np.interp(even, travelled, values) for values in (p, q, np.unwrap(trajectory[:, 3]), gaps))
    curvature = np.abs(uniform_filter1d(np.gradient(yaw, even), int(CURVATURE_OVER_M / 0.05)))
    found = []
    for peak in find_peaks(np.abs(q), height=LEAST_DETOUR_M, prominence=LEAST_DETOUR_M / 2, distance=60)[0]:
        near = np.abs(p - p[peak]) <= PASS_M / 2
        if gap[near].min() < 1.5:
            rmse = float(np.sqrt(np.mean(q[near] ** 2)))
            found.append(
                Pass(float(p[peak]), rmse, float(q[peak]), float(curvature[near].max()), float(gap[near].min()))
            )
    return found


def load_history(run: Path) -> History:
    if run.is_file() and is_recording(run):
        return _from_recording(Recording(run))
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
    history.shapes = [obstacle.shape() for obstacle in scene.obstacles if not obstacle.moves]
    for obstacle in scene.obstacles:
        if obstacle.moves:
            start = np.array(obstacle.circle[:2]) if obstacle.circle else np.mean(obstacle.polygon or [], axis=0)
            history.tracks = np.vstack(
                [history.tracks, start + np.array([obstacle.shift(t) for t in trajectory[::10, 0]])]
            )
    if (run / RECORDING).exists():
        events = list(Recording(run / RECORDING).entries("/events"))
        history.events = [(time - events[0].time, event) for _, time, event in events]
    return history


def _rims(discs: Floats) -> Floats:
    """The centres of small discs, and points round large ones."""
    large, angles = discs[discs[:, 2] > 0.1], np.linspace(0, 2 * np.pi, 24)
    rims = large[:, None, :2] + large[:, None, 2:] * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([discs[discs[:, 2] <= 0.1, :2], rims.reshape(-1, 2)])


def _from_recording(recording: Recording) -> History:
    robot, rows, gaps, events, figures = Robot.model_validate(recording.run["config"]["robot"]), [], [], [], {}
    poses, command, tracks, discs = None, (0.0, 0.0), [NO_DISCS[:, :2]], NO_DISCS
    cells: set[tuple[float, ...]] = set()
    for topic, time, message in recording.entries(
        "/route", "/pose", "/command", "/obstacles", "/tracks", "/events", "/figures"
    ):
        match topic:
            case "/route":
                poses = [pose_row(pose) for pose in message["poses"]]
            case "/command":
                command = message["speed"], message["yaw_rate"]
            case "/obstacles":
                discs = cloud_rows(message)
                cells.update(map(tuple, _rims(discs).round(1).tolist()))
            case "/tracks":
                tracks.append(cloud_rows(message)[:, :2])
                discs = np.vstack([discs, cloud_rows(message)[:, :3]])
            case "/pose":
                rows.append((time, *pose_row(message["pose"]), *command))
                gaps.append(clearance(index_discs(discs), robot.body, Pose(*rows[-1][1:4]), 2.0))
            case "/events":
                events.append((time, message))
            case _:
                figures = message
    trajectory = np.reshape(rows, (-1, 6))
    if len(rows) < 2 or not np.ptp(trajectory[:, 1:4], axis=0).any():
        raise InputError(f"{recording.path} holds no movement to report on")
    began, trajectory[:, 0] = trajectory[0, 0], trajectory[:, 0] - trajectory[0, 0]
    outcome = (events[-1][1]["outcome"] if events else "") or "the recording ends before the run does"
    route = Route(poses or trajectory[:, 1:4], recording.run["config"]["drive"]["corridor"])
    history = History(
        recording.run["route"],
        outcome,
        recording.run["kind"] == "sim",
        robot,
        route,
        trajectory,
        np.array(gaps),
        figures,
    )
    history.events = [(max(time - began, 0.0), event) for time, event in events]
    history.cells, history.tracks = np.reshape(sorted(cells), (-1, 2)), np.vstack(tracks)
    return history
