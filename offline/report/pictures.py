"""Pictures of plans and runs."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import patches
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.messages import GROUND_VIEW_CELL_M, Terrain
from ...core.robot import Robot
from ...core.route import Route
from ...core.shapes import Circle, Shape
from ...planning import Result
from ...planning.singularities import find_wormholes, unfolded
from .history import History, broken_at_silences
from .sights import AROUND_M
from .stops import StopView

ROUTE, PATH, OBSTACLE, CORRIDOR, TREE, WORMHOLE = "#555b66", "#1668c9", "#d9482b", "#eef3e8", "#b9c3d0", "#2a9d62"
MOVING, MAP = "#e58a00", "#7d848f"
GROUND = {
    Terrain.UNSEEN: "#d5d5dc",
    Terrain.DRIVABLE: "#c4e2b8",
    Terrain.SOLID: "#f0b3a6",
    Terrain.TOO_STEEP: "#7a5230",
    Terrain.DROP: "#6a3d9a",
}
SHAPES: dict[str, dict[str, Any]] = {
    "solid": {"label": "obstacles", "color": OBSTACLE, "fill": True, "lw": 0},
    "gone": {"label": "there for a time", "color": OBSTACLE, "ls": "--"},
    # Outlines, so that the robot's own judgement of the ground shows through.
    "pit": {"label": "pit", "color": "#2d1650", "hatch": "///"},
    "mound": {"label": "bank", "color": "#3d2816", "hatch": "xx"},
    "foliage": {"label": "grass or leaves", "color": "#3f8a34", "hatch": "..", "zorder": 1},
    "water": {"label": "water", "color": "#2b9cc4", "hatch": "---", "zorder": 1},
}
CORNERS = np.array([(1, 1), (-1, 1), (-1, -1), (1, -1)])
MOST_MARKS = 99
MOST_EDGES = 6000


def run_figure(history: History) -> Figure:
    log = history.trajectory
    routes = [history.route] if history.route else history.network
    shown = np.vstack([log[:, 1:3], *(route.poses[:, :2] for route in routes), history.map])
    low, high = shown.min(axis=0) - 4.5, shown.max(axis=0) + 4.5
    width, height = high - low
    figure = Figure((10, float(np.clip(10 * height / width, 2.5, 9)) + 1), layout="constrained")
    axes = figure.subplots()
    _draw_run(axes, history, StopView(history.ground, history.cells, history.tracks), dot=2)
    if len(log):
        travelled = np.r_[0, np.cumsum(np.linalg.norm(np.diff(log[:, 1:4], axis=0), axis=1))]
        marks = np.arange(0, travelled[-1] + 1e-9, max(history.robot.length / 3, 0.2))
        poses = log[np.unique(np.searchsorted(travelled, marks).clip(max=len(log) - 1)), 1:4]
        axes.add_collection(PolyCollection(_bodies(history.robot, poses), fc=PATH, ec="none", alpha=0.09))
        axes.plot(*broken_at_silences(log)[:, 1:3].T, color=PATH, label="path driven, and the body")
    if not history.taught:
        _mark_stops(axes, history)
    axes.update_datalim([low, high])
    axes.margins(0)
    axes.set_title(_title(history), loc="left", parse_math=False)
    return _with_legend(figure)


def _title(history: History) -> str:
    if history.dry:
        return f"Dry run: {history.outcome.partition(':')[0]:.80}"
    gap = f", never nearer than {history.gaps.min():.2f} m" if history.gaps.min(initial=2) < 2 else ""
    kind, outcome = "Simulated run" if history.simulated else "Run", history.outcome.partition(":")[0]
    return f"{kind}: {outcome} after {history.trajectory[:, 0].max(initial=0):.0f} s{gap}"


def stops_figure(history: History) -> Figure | None:
    """What lay around the robot each time that it found no way on."""
    shown = [(n, stop, stop.pose, stop.view) for n, stop in enumerate(history.stops, 1)]
    shown = [each for each in shown if each[3]]
    if not shown:
        return None
    rows = (len(shown) + 1) // 2
    figure = Figure((10, 4.7 * rows + 0.6), layout="constrained")
    for place, (number, stop, pose, view) in enumerate(shown, 1):
        assert pose is not None and view is not None
        axes = figure.add_subplot(rows, min(len(shown), 2), place)
        _draw_run(axes, history, view, dot=3)
        axes.add_collection(
            PolyCollection(_bodies(history.robot, pose[None]), fc=PATH, alpha=0.5, zorder=1.5, label="robot")
        )
        axes.set_aspect("equal", "box")
        axes.set(xlim=(pose[0] - AROUND_M, pose[0] + AROUND_M), ylim=(pose[1] - AROUND_M, pose[1] + AROUND_M))
        axes.set_title(f"{number}: {stop.cause:.55}", loc="left", parse_math=False, fontsize=10)
    return _with_legend(figure)


def _draw_run(axes: Axes, history: History, view: StopView, dot: float) -> None:
    for route in history.network:
        _draw_route(axes, route)
    for name, spot in history.places.items():
        axes.plot(*spot, "s", color="black", ms=6, zorder=5, label="place")
        axes.annotate(name, spot, (0, 9), textcoords="offset points", ha="center", zorder=5, parse_math=False)
    _draw_world(axes, history.route, history.shapes)
    if history.route and len(view.ground):  # which hides the corridor
        for edge in _edges(history.route):
            axes.plot(*edge.T, color=ROUTE, lw=0.5, alpha=0.6, zorder=0.7)
    if len(history.map):
        axes.plot(*history.map.T, "s", ms=dot / 2, mew=0, color=MAP, zorder=0.8, label="map")
    for terrain, colour in GROUND.items():
        if len(squares := view.ground[view.ground[:, 2] == terrain, :2]):
            # Hazards lie over the obstacles that stand for them.
            layer = 2.5 if terrain in (Terrain.DROP, Terrain.TOO_STEEP) else 0.5
            outlines = list(squares[:, None] + GROUND_VIEW_CELL_M / 2 * CORNERS)
            axes.add_collection(
                PolyCollection(outlines, color=colour, lw=0.4, zorder=layer, label=terrain.label), autolim=False
            )
    for points, colour, label in (view.cells, OBSTACLE, "obstacles seen"), (view.tracks, MOVING, "moving"):
        if len(points):
            axes.add_artist(Line2D(*points.T, ls="", marker=".", ms=dot, color=colour, label=label))


def _mark_stops(axes: Axes, history: History) -> None:
    placed = [(number, stop.pose) for number, stop in enumerate(history.stops, 1) if stop.pose is not None]
    for number, pose in placed[:MOST_MARKS]:
        axes.plot(*pose[:2], "o", ms=13, mfc="white", mec="black", zorder=5, label="stop")
        axes.text(pose[0], pose[1], str(number), ha="center", va="center_baseline", fontsize=8, zorder=5)


def _bodies(robot: Robot, poses: Floats) -> list[Floats]:
    corners = CORNERS @ (robot.length / 2, 1j * robot.width / 2)
    bodies = (poses[:, 0] + 1j * poses[:, 1])[:, None] + np.exp(1j * poses[:, 2:3]) * corners
    return list(np.stack([bodies.real, bodies.imag], axis=-1))


def draw_plan(route: Route, shapes: list[tuple[str, Shape]], result: Result, file: Path) -> None:
    figure = Figure((11, 9), layout="constrained")
    curvilinear, plane = figure.subplots(2, height_ratios=(1, 2))
    edges = result.tree[:: len(result.tree) // MOST_EDGES + 1]
    curvilinear.add_collection(LineCollection(list(edges), color=TREE, lw=0.5))
    curvilinear.plot((0, route.end), (0, 0), "--", color=ROUTE, lw=1)
    wormholes = find_wormholes(route, unfolded(route))
    if len(wormholes):
        curvilinear.hlines(wormholes[:, 2], wormholes[:, 0], wormholes[:, 1], WORMHOLE, lw=1, label="wormholes")
    _draw_world(plane, route, shapes)
    along = edges[:, :1] + np.linspace(0, 1, 5)[:, None] * (edges[:, 1:] - edges[:, :1])
    plane.add_collection(
        LineCollection(list(_in_the_plane(route, along[..., 0], along[..., 1])), color=TREE, lw=0.5, label="tree")
    )
    if result.blocked_at:
        plane.plot(*result.blocked_at[1:], "kx", ms=12, label="blocked")
    else:
        p, q, x, y, _ = result.path.T
        curvilinear.fill_between(p, *result.corridor.T, color=PATH, alpha=0.1, lw=0, label="homotopy class")
        curvilinear.plot(p, q, color=PATH)
        plane.plot(x, y, color=PATH, label="path")
    curvilinear.set(xlabel="p", ylabel="q (m)", title=f"Cost {result.cost:.2f}" if result.found else "No path")
    save(_with_legend(figure), file)


def _in_the_plane(route: Route, p: Floats, q: Floats) -> Floats:
    x, y, yaw = (np.interp(p, route.knots["p"], route.knots[name]) for name in ("x", "y", "yaw"))
    return np.stack([x - q * np.sin(yaw), y + q * np.cos(yaw)], axis=-1)


def _edges(route: Route) -> tuple[Floats, Floats]:
    """Of the corridor, left and right."""
    knots = unfolded(route)[np.unique(np.linspace(0, len(route.knots) - 1, 3000).astype(int))]
    return _in_the_plane(route, knots["p"], knots["left"]), _in_the_plane(route, knots["p"], -knots["right"])


def _draw_route(axes: Axes, route: Route) -> None:
    left, right = _edges(route)
    strips = np.stack([left[:-1], left[1:], right[1:], right[:-1]], axis=1)
    axes.add_collection(PolyCollection(list(strips), color=CORRIDOR, lw=0.5, zorder=0, label="corridor"))
    axes.plot(*route.poses[:, :2].T, "--", color=ROUTE, lw=1, label="taught route")


def _draw_world(axes: Axes, route: Route | None, shapes: Iterable[tuple[str, Shape]]) -> None:
    if route:
        _draw_route(axes, route)
    for kind, shape in shapes:
        patch = (
            patches.Circle((shape.x, shape.y), shape.radius)
            if isinstance(shape, Circle)
            else patches.Polygon(shape.corners)
        )
        patch.set(**({"fill": False, "lw": 0.8, "zorder": 3} | SHAPES[kind]))
        axes.add_patch(patch)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "datalim")


def _with_legend(figure: Figure) -> Figure:
    entries: dict[str, Artist] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    legend = figure.legend(entries.values(), entries.keys(), loc="outside lower center", ncols=6, frameon=False)
    for handle in legend.legend_handles:
        if isinstance(handle, Line2D):
            handle.set_markersize(8)
    return figure


def save(figure: Figure, file: Path) -> None:
    try:
        figure.savefig(file, dpi=110, format=None if file.suffix else "png")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot draw to {file}: {error}") from error
