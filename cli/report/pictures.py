"""Pictures of plans and runs."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from matplotlib import patches
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.route import Route
from ...core.shapes import Circle, Shape
from ...planning import Result
from ...planning.singularities import find_wormholes, unfolded
from .history import History

ROUTE, PATH, OBSTACLE, CORRIDOR, TREE, WORMHOLE = "#555b66", "#1668c9", "#d9482b", "#eef3e8", "#b9c3d0", "#2a9d62"
MOVING = "#e58a00"
MOST_EDGES = 6000


def run_figure(history: History) -> Figure:
    route, log, robot = history.route, history.trajectory, history.robot
    spans = np.ptp(route.poses[:, :2], axis=0) + 9
    figure = Figure((10, float(np.clip(10 * spans[1] / spans[0], 2.5, 9)) + 1), layout="constrained")
    axes = figure.subplots()
    _draw_world(axes, route, history.shapes)
    for points, colour, label in (history.cells, OBSTACLE, "obstacles seen"), (history.tracks, MOVING, "moving"):
        if len(points):
            axes.plot(*points.T, ".", ms=2, color=colour, label=label, scalex=False, scaley=False)
    travelled = np.r_[0, np.cumsum(np.linalg.norm(np.diff(log[:, 1:4], axis=0), axis=1))]
    poses = log[np.unique(np.searchsorted(travelled, np.arange(0, travelled[-1], max(robot.length / 3, 0.2))))]
    corners = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    corners = (corners.real * robot.length + 1j * corners.imag * robot.width) / 2
    bodies = (poses[:, 1] + 1j * poses[:, 2])[:, None] + np.exp(1j * poses[:, 3:4]) * corners
    axes.add_collection(
        PolyCollection(list(np.stack([bodies.real, bodies.imag], axis=-1)), fc=PATH, ec="none", alpha=0.09)
    )
    axes.plot(log[:, 1], log[:, 2], color=PATH, label="path driven, and the body")
    gap = f", never nearer than {history.gaps.min():.2f} m" if history.gaps.min() < 2 else ""
    kind, outcome = "Simulated run" if history.simulated else "Run", history.outcome.partition(":")[0]
    title = f"{kind}: {outcome} after {log[-1, 0]:.0f} s{gap}"
    axes.set_title(title, loc="left", parse_math=False)
    return _with_legend(figure)


def draw_plan(route: Route, shapes: list[Shape], result: Result, file: Path) -> None:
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


def _draw_world(axes: Axes, route: Route, shapes: Iterable[Shape]) -> None:
    knots = unfolded(route)[np.unique(np.linspace(0, len(route.knots) - 1, 3000).astype(int))]
    left, right = _in_the_plane(route, knots["p"], knots["left"]), _in_the_plane(route, knots["p"], -knots["right"])
    strips = np.stack([left[:-1], left[1:], right[1:], right[:-1]], axis=1)
    axes.add_collection(PolyCollection(list(strips), color=CORRIDOR, lw=0.5, zorder=0, label="corridor"))
    axes.plot(knots["x"], knots["y"], "--", color=ROUTE, lw=1, label="taught route")
    for i, shape in enumerate(shapes):
        patch = (
            patches.Circle((shape.x, shape.y), shape.radius)
            if isinstance(shape, Circle)
            else patches.Polygon(shape.corners)
        )
        patch.set(color=OBSTACLE, lw=0, zorder=3, label=None if i else "obstacles")
        axes.add_patch(patch)
    axes.set(xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", "datalim")


def _with_legend(figure: Figure) -> Figure:
    figure.legend(loc="outside lower center", ncols=7, frameon=False)
    return figure


def save(figure: Figure, file: Path) -> None:
    try:
        figure.savefig(file, dpi=110, format=None if file.suffix else "png")
    except (OSError, ValueError) as error:
        raise InputError(f"cannot draw to {file}: {error}") from error
