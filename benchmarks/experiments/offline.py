"""The paper's planning problems, for a point robot that knows every obstacle."""

import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from sidestep.core.arrays import Floats
from sidestep.core.shapes import Shape
from sidestep.offline.report.pictures import draw_plan, save
from sidestep.planning import Circle, Polygon, Result, Route, plan
from sidestep.planning.settings import ALPHA

from ..courses import CORRIDOR_M, STRAIGHT_M, Course, clutter, line, rectangle
from .tables import table

METRICS = {"lateral": ALPHA, "euclidean": 0.0}
BUDGETS_MS = (5, 10, 25, 50, 100, 250, 500)
CONVERGED_BATCHES = 200
SQUARE_M, APART_M, OBSTACLES = 25.0, 15.0, 50


def errors(route: Route, result: Result) -> tuple[float, float]:
    """Lateral RMSE in centimetres and heading RMSE in degrees, over even steps of the route."""
    p, q, x, y, _ = result.path.T
    even = np.arange(0, route.end, 0.05)
    steps = np.diff(np.interp(even, p, x + 1j * y))
    turned = np.angle(steps * np.exp(-1j * np.array([route.pose(at + 0.025).yaw for at in even[:-1].tolist()])))
    return 100 * math.sqrt(np.mean(np.interp(even, p, q) ** 2)), math.degrees(math.sqrt(np.mean(turned**2)))


def _draw(route: Route, shapes: list[Shape], result: Result, file: Path) -> None:
    draw_plan(route, [("solid", shape) for shape in shapes], result, file)


def _straight_problems(count: int) -> list[list[Shape]]:
    return [clutter(np.random.default_rng(seed)) for seed in range(count)]


def straight(out: Path, count: int) -> list[str]:
    route, problems, rows = line(STRAIGHT_M), _straight_problems(count), []
    paper = {"lateral": (9.83, 30.61), "euclidean": (25.50, 32.92)}
    for name, alpha in METRICS.items():
        results = [plan(route, shapes, alpha=alpha, batches=CONVERGED_BATCHES) for shapes in problems]
        found = [errors(route, result) for result in results if result.found]
        lateral, heading = np.mean(found, axis=0)
        rows.append((name, f"{len(found)} of {count}", f"{lateral:.1f}", f"{heading:.1f}", *paper[name]))
        _draw(route, problems[0], results[0], out / f"straight-{name}.png")
    columns = "Edge cost", "Solved", "Lateral RMSE (cm)", "Heading RMSE (°)", "The paper's (cm)", "The paper's (°)"
    return table(columns, rows, *(f"straight-{name}.png" for name in METRICS))


def random_problem(seed: int) -> tuple[Route, list[Shape]]:
    """A spline between far points of a square, with obstacles anywhere but on its two ends."""
    rng, ends = np.random.default_rng(seed), np.zeros(2, complex)
    while abs(ends[1] - ends[0]) < APART_M:
        ends = rng.uniform(0, SQUARE_M, (2, 2)) @ np.array([1, 1j])
    shares = np.linspace(0, 1, 5)
    knots = ends[0] + (ends[1] - ends[0]) * (shares + 1j * np.r_[0, rng.uniform(-0.12, 0.12, 3), 0])
    shapes: list[Shape] = []
    while len(shapes) < OBSTACLES:
        centre, size = complex(*rng.uniform(0, SQUARE_M, 2)), rng.uniform(0.2, 0.9)
        corners = centre + rectangle(1.6 * size, -0.6 * size, 0.6 * size) * np.exp(1j * rng.uniform(0, math.pi))
        if np.abs(ends - centre).min() > size + 0.3:
            box = Polygon(np.column_stack([corners.real, corners.imag]))
            shapes.append(box if len(shapes) % 2 else Circle(centre.real, centre.imag, size))
    return Route(Course(CubicSpline(shares, knots)(np.linspace(0, 1, 500))).poses(), CORRIDOR_M), shapes


def random_routes(out: Path, count: int) -> list[str]:
    found = []
    for seed in range(count):
        route, shapes = random_problem(seed)
        result = plan(route, shapes, batches=CONVERGED_BATCHES, seed=seed)
        found += [errors(route, result)] if result.found else []
        if seed == 0:
            _draw(route, shapes, result, out / "random.png")
    lateral, heading = np.mean(found, axis=0)
    ours = "Ours", f"{len(found)} of {count}", f"{lateral:.1f}", f"{heading:.1f}"
    columns = "", "Solved", "Lateral RMSE (cm)", "Heading RMSE (°)"
    return table(columns, [ours, ("The paper's", "87 of 100", 11.02, 26.2)], "random.png")


def _progress(route: Route, shapes: list[Shape], alpha: float) -> Floats:
    """For each budget: the time to the first path, the time taken, and the cost over the least found."""
    results = [plan(route, shapes, alpha=alpha, budget_ms=budget) for budget in BUDGETS_MS]
    best = min(each.cost for each in [*results, plan(route, shapes, alpha=alpha, batches=CONVERGED_BATCHES)])
    return np.array([(each.first_ms, each.total_ms, each.cost / best) for each in results])


def cost_against_time(out: Path, count: int) -> list[str]:
    """By the wall clock, so it wants an idle machine."""
    figure, rows = Figure((7, 4), layout="constrained"), []
    axes = figure.subplots()
    for name, alpha in METRICS.items():
        runs = [_progress(line(STRAIGHT_M), shapes, alpha) for shapes in _straight_problems(count)]
        first, taken, cost = np.median(runs, axis=0).T
        axes.semilogx(taken, cost, "o-", label=name)
        rows.append((name, f"{first[-1]:.1f}", f"{taken[cost <= 1.03].min(initial=math.inf):.0f}"))
    axes.set(xlabel="time (ms)", ylabel="median cost over the least found")
    axes.legend()
    save(figure, out / "cost.png")
    columns = "Edge cost", "First path (ms)", "Within 3% of the least cost (ms)"
    return table(columns, [*rows, ("lateral, in the paper", 17, 233)], "cost.png")


def wormhole(out: Path) -> list[str]:
    """A turn on the spot with a rock on the corner: the way past on the inside crosses the singular region."""
    leg = np.linspace(0, 6, 31).tolist()
    turn = [(6.0, 0.0, yaw) for yaw in np.linspace(0, math.pi / 2, 17)[1:-1].tolist()]
    route = Route([*((x, 0.0, 0.0) for x in leg), *turn, *((6.0, y, math.pi / 2) for y in leg)], CORRIDOR_M)
    shapes: list[Shape] = [Circle(6.8, -0.8, 2.0)]
    result = plan(route, shapes, batches=CONVERGED_BATCHES)
    _draw(route, shapes, result, out / "wormhole.png")
    steps = np.abs(np.diff(result.path[:, :4], axis=0))
    row = result.found, f"{steps[:, 0].max(initial=0):.2f}", f"{np.hypot(*steps[:, 2:].T).max(initial=0):.2f}"
    return table(("Solved", "Longest step in p", "Longest step in the plane (m)"), [row], "wormhole.png")
