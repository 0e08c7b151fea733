"""What happened in a run, as its recording tells it."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.signal import find_peaks
from scipy.spatial import KDTree

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.obstacles import NO_DISCS, clearance, index_discs
from ...core.robot import STILL, Pose, Robot
from ...core.route import Route, project
from ...core.shapes import Shape
from ...daemon.recording.mcap_format import Json, Recording, pose_row
from .sights import TOPICS, Sights
from .stops import COMMAND_LASTS_S, Stop, StopView

PASS_M = 15.0
"""The paper measures each obstacle over this much route."""
LEAST_DETOUR_M = 0.08
CURVATURE_OVER_M = 0.5
SILENCE_STEPS = 5
"""A pause between two poses of this many usual ones is a stretch of which nothing is known."""


@dataclass
class History:
    name: str
    outcome: str
    simulated: bool
    robot: Robot
    route: Route | None
    """None for a teach, and for a run over several routes."""
    trajectory: Floats
    """Rows of `[t, x, y, yaw, commanded speed, commanded yaw rate]`."""
    gaps: Floats
    figures: dict[str, float] = field(default_factory=dict)
    events: list[tuple[float, dict[str, Any]]] = field(default_factory=list)
    shapes: list[tuple[str, Shape]] = field(default_factory=list)
    """What a scene truly holds, each with its kind."""
    cells: Floats = field(default_factory=lambda: np.empty((0, 2)))
    tracks: Floats = field(default_factory=lambda: np.empty((0, 2)))
    ground: Floats = field(default_factory=lambda: NO_DISCS)
    """Rows of `[x, y, Terrain]`."""
    map: Floats = field(default_factory=lambda: np.empty((0, 2)))
    stops: list[Stop] = field(default_factory=list)
    network: list[Route] = field(default_factory=list)
    """The routes of a scene that has several, or the ways that a robot chose one after another."""
    places: dict[str, tuple[float, float]] = field(default_factory=dict)
    dry: bool = False
    """The poses are from a recording, which did not obey the commands or stop at the stops."""
    taught: bool = False
    """It was a teach, so its `stops` are only spells in which no scan could be used."""
    journal: list[tuple[float, Json]] = field(default_factory=list)
    commands: Floats | None = None
    """Rows of `[t, speed]`, if they say more than the trajectory does."""


class Pass(NamedTuple):
    p: float
    rmse: float
    widest: float
    curvature: float
    gap: float


def broken_at_silences(rows: Floats) -> Floats:
    """With a row of NaN wherever the times in the first column jump, so that no line is drawn across."""
    steps = np.diff(rows[:, 0])
    usual = np.median(steps) if len(steps) else 0.0
    return np.insert(rows, np.flatnonzero(steps > SILENCE_STEPS * usual) + 1, np.nan, axis=0)


def route_offsets(route: Route, trajectory: Floats) -> Floats:
    """Rows of `[p, q]`, matched to the route in order from wherever along it the run began."""
    gaps = np.hypot(*(route.poses[:, :2] - trajectory[0, 1:3]).T)
    p = float(route.knots["p"][np.argmax(gaps < gaps.min() + 0.5)])  # a loop's start, not its end
    steps = np.linalg.norm(np.diff(trajectory[:, 1:3], axis=0, prepend=trajectory[:1, 1:3]), axis=1)
    rows = np.empty((len(trajectory), 2))
    for i, (x, y, yaw) in enumerate(trajectory[:, 1:4].tolist()):
        p, _ = rows[i] = project(route.knots, Pose(x, y, yaw), p + float(steps[i]), 2.0 + float(steps[i]))
    return rows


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


def add_robots_view(history: History, recording: Recording) -> None:
    """The ground and the stops. A taught route has a frame of its own, which is laid over the scene's."""
    sights, own_route, own_start = Sights(history.robot, True), None, None
    for entry in recording.entries("/route", *TOPICS):
        sights.add(entry)
        own_route = _route(entry.content) if entry.topic == "/route" else own_route
        own_start = own_start or (Pose(*pose_row(entry.content["pose"])) if entry.topic == "/pose" else None)
    _add_events(history, sights, sights.events[0][0] if sights.events else 0.0)
    turn, shift = _overlay(own_route, history.route) if own_route and history.route else (1.0, 0.0)
    if history.network and own_start:
        _, x, y, yaw = history.trajectory[0, :4]
        turn = complex(np.exp(1j * (yaw - own_start.yaw)))
        shift = complex(x, y) - turn * complex(own_start.x, own_start.y)

    def moved(rows: Floats) -> Floats:
        places = (rows[:, 0] + 1j * rows[:, 1]) * turn + shift
        return np.column_stack([places.real, places.imag, rows[:, 2:]])

    history.ground = moved(sights.whole().ground)
    for stop in history.stops:
        if stop.pose is not None:
            stop.pose = moved(stop.pose[None])[0] + (0, 0, np.angle(turn))
        if recording.run["kind"] == "sim":  # which shares its clock with the truth
            stop.pose = history.trajectory[np.abs(history.trajectory[:, 0] - stop.start - 0.5).argmin(), 1:4]
        if stop.view:
            stop.view = StopView(moved(stop.view.ground), moved(stop.view.cells), moved(stop.view.tracks))


def _overlay(source: Route, target: Route) -> tuple[complex, complex]:
    """The turn and shift that best lay one route over another, as complex numbers."""
    a, b = (np.array([complex(*each.pose(p)[:2]) for p in np.linspace(0, each.end, 50)]) for each in (source, target))
    turn = complex(np.exp(1j * np.angle(np.vdot(a - a.mean(), b - b.mean()))))
    return turn, complex(b.mean() - turn * a.mean())


def _route(message: Json, corridor: float = 0.0) -> Route:
    return Route([pose_row(pose) for pose in message["poses"]], corridor)


def _add_events(history: History, sights: Sights, began: float) -> None:
    history.events = [(max(time - began, 0.0), event) for time, event in sights.events]
    history.journal = [(max(time - began, 0.0), entry) for time, entry in sights.journal]
    history.stops = [replace(s, start=max(s.start - began, 0.0), end=max(s.end - began, 0.0)) for s in sights.stops]


def _beside_path(cells: Floats, trajectory: Floats, robot: Robot) -> Floats:
    """What stood where the robot later drove had moved on, and would only smear the map."""
    if not len(cells) or not len(trajectory):
        return cells
    return np.asarray(cells[KDTree(trajectory[:, 1:3]).query(cells)[0] > robot.width / 2])


def recorded_history(recording: Recording) -> History:
    run, dry = recording.run, recording.run["kind"].startswith("dry")
    # The configuration may be of another release, whose keys differ.
    robot = Robot.model_validate({k: v for k, v in run["config"]["robot"].items() if k in Robot.model_fields})
    sights = Sights(robot, not dry and run["kind"] != "teach")
    rows: list[Any] = []
    gaps, figures, routes, commands, places = [], {}, [], [(-np.inf, 0.0, 0.0)], {}
    for entry in recording.entries("/route", "/figures", *TOPICS):
        sights.add(entry)
        match entry:
            case "/route", _, message:
                routes.append(_route(message, run["config"]["drive"]["corridor"]))
            case "/command", time, message:
                commands.append((time, message["speed"], message["yaw_rate"]))
            case "/journal", _, {"event": "arrived", "place": str(place)} if rows:
                places[place] = rows[-1][1:3]
            case "/pose", time, message:
                pose = Pose(*pose_row(message["pose"]))
                rows.append((time, *pose, *(commands[-1][1:] if time - commands[-1][0] < COMMAND_LASTS_S else STILL)))
                gaps.append(clearance(index_discs(sights.discs), robot.body, pose, 2.0))
            case "/figures", _, message:
                figures = message
    if not rows and not sights.events:
        raise InputError(f"{recording.path} holds nothing to report on")
    trajectory, began = np.reshape(rows, (-1, 6)), rows[0][0] if rows else sights.events[0][0]
    began = min(began, sights.events[0][0]) if sights.events else began
    trajectory[:, 0] -= began
    outcome = (sights.events[-1][1]["outcome"] if sights.events else "") or "the recording ends before the run does"
    route = routes[0] if len(routes) == 1 else None
    history = History(run["route"], outcome, run["kind"] == "sim", robot, route, trajectory, np.array(gaps), figures)
    _add_events(history, sights, began)
    seen, history.network = sights.whole(), [] if route else routes
    history.ground, history.cells, history.tracks = seen.ground, seen.cells, seen.tracks
    history.map, history.dry = _beside_path(sights.map, trajectory, robot), dry
    history.taught, history.places = run["kind"] == "teach" or (dry and not routes), places
    history.commands = None if dry else _with_rests(np.array(commands)[1:, :2] - (began, 0))
    return history


def _with_rests(commands: Floats) -> Floats:
    """With a zero after each command that no other followed."""
    ends = np.flatnonzero(np.diff(commands[:, 0], append=np.inf) > COMMAND_LASTS_S)
    return np.insert(commands, ends + 1, commands[ends] * (1, 0) + (COMMAND_LASTS_S, 0), axis=0)
