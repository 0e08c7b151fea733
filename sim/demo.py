"""`sidestep demo`: the real daemon teaches and repeats against the emulated robot, in real time."""

import math
import shutil
import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..autonomy.requests import Reply
from ..core.arrays import Floats
from ..core.errors import InputError
from ..daemon.operator.protocol import flat_figures
from ..routes.network.records import read_survey
from ..routes.network.track import Track
from ..routes.storage import Library
from .closed_loop import time_for_all
from .devices.emulator import TRUTH_FILE
from .devices.injection import PROCESS_FAULTS
from .network import name_places, site_rmse
from .results import BLOCKED_AFTER_S, RECORDING, Run, localization_rmse
from .rig import POLL_S, Rig
from .world.scene import Cover, Obstacle, Scene

ROUTE = "demo"
SETTLE_S = 0.5
JOIN_PATIENCE_S = 120.0
FAULT_AFTER_S = 3.0
SET_DOWN_S = 0.25
"""The wait after the robot is set down, so that the sweep that saw it happen has passed."""

Show = Callable[[str, Reply | None], None]
"""Called with the phase (start, teach or repeat) and the daemon's latest status."""


class Injection(NamedTuple):
    name: str
    seconds: float


def demo_scene() -> Scene:
    """A winding 50 m, beside a ditch and through tall grass. A rock, a crate and a post appear after the teach."""
    heading = 0.45 * np.sin(np.linspace(0, 2 * math.pi, 251))
    track = np.r_[0, np.cumsum(0.2 * np.exp(0.5j * (heading[1:] + heading[:-1])))]

    def beside(metres: float, left: float, *corners: complex) -> list[tuple[float, float]]:
        at = round(metres / 0.2)
        points = track[at] + np.exp(1j * heading[at]) * (1j * left + np.array(corners or [0]))
        return [(round(point.real, 3), round(point.imag, 3)) for point in points.tolist()]

    def strip(start: int, stop: int, right: float, left: float) -> list[tuple[float, float]]:
        stations = np.linspace(start, stop, 3).tolist()
        return [beside(at, side)[0] for side, way in ((right, 1), (left, -1)) for at in stations[::way]]

    obstacles = [
        Obstacle(circle=(*beside(12, 0.6)[0], 0.6), height=0.8),
        Obstacle(polygon=beside(26, -0.7, -0.7 - 0.4j, 0.6 - 0.6j, 0.7 + 0.4j, -0.6 + 0.6j), height=1.2),
        Obstacle(circle=(*beside(39, 0.3)[0], 0.15), height=1.5),
        Obstacle(polygon=strip(7, 18, 1.6, 3.4), depth=0.9, side=0.3, taught=True),
    ]
    grass = [Cover(polygon=strip(34, 44, -3.0, 3.0), height=0.5, taught=True)]
    return Scene(
        route=np.column_stack([track.real, track.imag, heading]).round(4).tolist(), obstacles=obstacles, cover=grass
    )


def run_demo(scene: Scene, folder: Path, fault: Injection | None, beams: int, show: Show) -> Run:
    work = folder / "robot"
    if (work / TRUTH_FILE).exists() and (work / "daemon.log").exists():  # an earlier demo's
        shutil.rmtree(work)
    work.mkdir(parents=True, exist_ok=True)
    (work / "scene.json").write_text(scene.model_dump_json(exclude_defaults=True))
    show("start", None)
    with Rig(work / "scene.json", work, beams) as rig:
        rig.start_daemon()
        for name in scene.routes or [ROUTE]:
            if scene.routes:
                rig.tell(f"route {name}")
                time.sleep(SET_DOWN_S)
            rig.ask("teach", name=name)
            rig.tell("drive", lambda: show("teach", rig.status()))
            rig.ask("finish")
        if scene.routes:
            _prepare_site(scene, rig)
        rig.tell("reset")
        began = time.monotonic()
        time.sleep(SET_DOWN_S)
        repeat = _Repeat(rig, scene, began, fault, show)
        outcome, reason = repeat.watch()
        truth = rig.truth()
    (folder / RECORDING).unlink(missing_ok=True)
    if repeat.recording and Path(repeat.recording).exists():
        shutil.move(repeat.recording, folder / RECORDING)
    trajectory = truth[truth[:, 0] >= began] - np.array([began, 0, 0, 0, 0, 0])
    run = Run(outcome, trajectory, reason, dict(repeat.figures))
    if repeat.route_poses:
        stored = {name: Library(rig.config.daemon.routes_path).open(name) for name in scene.routes}
        own_poses = {name: route.poses for name, route in stored.items()}
        true_poses = {name: _true_poses(route.vertices, truth) for name, route in stored.items()}
        run.figures["localization_rmse_m"] = site_rmse(repeat.route_poses, own_poses, true_poses, truth)
    elif repeat.fixes and not scene.routes:
        vertices = Library(rig.config.daemon.routes_path).open(ROUTE).vertices
        taught = _true_poses(vertices, truth)
        fixes = np.array([(stamp, *pose) for stamp, pose in repeat.fixes.items()])
        run.figures["localization_rmse_m"] = localization_rmse(vertices[:, [0, 1, 5]], taught, fixes, truth)
    if repeat.injected_at is not None:
        run.figures |= _reaction(truth, repeat.injected_at)
    return run


def _true_poses(vertices: Floats, truth: Floats) -> Floats:
    return np.column_stack([np.interp(vertices[:, 6], truth[:, 0], truth[:, column]) for column in (1, 2, 3)])


def _prepare_site(scene: Scene, rig: Rig) -> None:
    """Name the scene's places, as `place add --at` would, and wait until the daemon has joined the routes."""
    library, truth = Library(rig.config.daemon.routes_path), rig.truth()
    tracks = {name: Track(library.open(name)) for name in scene.routes}
    true_poses = {name: _true_poses(track.stored.vertices, truth) for name, track in tracks.items()}
    name_places(scene, library, true_poses)
    deadline = time.monotonic() + JOIN_PATIENCE_S
    while not all(read_survey(track.stored) for track in tracks.values()) and time.monotonic() < deadline:
        time.sleep(POLL_S)


class _Repeat:
    def __init__(self, rig: Rig, scene: Scene, began: float, fault: Injection | None, show: Show) -> None:
        self.figures: dict[str, float] = {}
        self.fixes: dict[float, tuple[float, float, float]] = {}
        self.route_poses: list[Reply] = []
        self.injected_at: float | None = None
        self.recording: str | None = None
        self._rig, self._began, self._fault, self._show = rig, began, fault, show
        self._limit, self._visit = began + time_for_all(scene), scene.visit

    def watch(self) -> tuple[str, str]:
        """Start the repeat, and return its outcome and the reason once the vehicle is at rest."""
        try:
            if self._visit:
                self._rig.ask("patrol", places=self._visit)
            else:
                self._rig.ask("repeat", name=ROUTE)
        except InputError as refusal:
            return "fault", str(refusal)
        moved_at = well_at = time.monotonic()
        while True:
            time.sleep(POLL_S)
            now, status = time.monotonic(), self._poll()
            rows = self._rig.truth(last_bytes=600)
            moved_at = now if np.ptp(rows[:, 1:4], axis=0).max() > 1e-3 or rows[:, 4:].any() else moved_at
            well_at = now if status and status["state"] != "fault" else well_at
            if status and status["state"] == "idle" and now - moved_at > SETTLE_S:
                return ("arrived", "") if status["outcome"] == "arrived" else ("fault", "out of time")
            if now - max(moved_at, well_at) > FAULT_AFTER_S:
                faults = [f"{fault['name']}: {fault['detail']}" for fault in status["faults"]] if status else []
                return "fault", "; ".join(faults) or "the daemon does not answer"
            if status and now - moved_at > BLOCKED_AFTER_S:
                return "blocked", status["waiting_for"] or ""
            if status and now > self._limit:
                self._rig.ask("stop")

    def _poll(self) -> Reply | None:
        fault, rig = self._fault, self._rig
        if fault and self.injected_at is None and time.monotonic() - self._began >= fault.seconds:
            self.injected_at = time.monotonic()
            if fault.name in PROCESS_FAULTS and rig.daemon:
                rig.daemon.send_signal(signal.Signals[PROCESS_FAULTS[fault.name]])
            else:
                rig.tell(f"fault {fault.name}")
        status = rig.status()
        self._show("repeat", status)
        if status:
            self.figures, self.recording = flat_figures(status), status["recording"]
            self.route_poses += filter(None, [status["route_pose"]])
            if pose := status["pose"]:
                self.fixes[pose["stamp"]] = pose["x"], pose["y"], pose["yaw"]
        return status


def _reaction(truth: Floats, injected_at: float) -> dict[str, float]:
    """Seconds from the fault until the vehicle has lost 2% of its speed for good, and the metres that it still ran."""
    after = truth[truth[:, 0] >= injected_at]
    steps = np.hypot(*np.diff(after[:, 1:3], axis=0).T)
    speeds = steps / np.diff(after[:, 0])
    unbraked = np.flatnonzero(speeds > 0.98 * speeds[0])
    braking_at = after[unbraked[-1] + 1, 0] if len(unbraked) else injected_at
    return {"time_to_brake_s": float(braking_at - injected_at), "stopping_distance_m": float(steps.sum())}
