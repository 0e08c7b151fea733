"""One plan over a whole route with every obstacle known: the public way to use the planner alone."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cache

import numpy as np

from ..core.arrays import Floats, Records
from ..core.errors import InputError
from ..core.jit import kernel
from ..core.obstacles import clearances, index_discs
from ..core.robot import Body
from ..core.route import Route, place, segment
from ..core.shapes import Circle, Polygon, Shape, discs_of
from .bitstar.search import Budget, Search
from .goal import nearest_stop
from .links import WAYPOINT
from .settings import ALPHA, TURN_COST
from .singularities import find_wormholes, unfolded
from .smoothing import path_cost, smoothed
from .space import Point, Space, centre_room, edge_is_free, start_room
from .tracing import trace

DEFAULT_BATCHES = 50
MOST_PASSES = 80
SEARCH_SHARE = 0.7
"""Of a time budget; smoothing has the rest."""
APPROACH_M = 15.0
"""Obstacles are dealt with from this far away, so those twice as far apart are separate problems."""


@dataclass(frozen=True)
class Result:
    """What `plan` found. Times run from the obstacle map being ready, and exclude compilation."""

    found: bool
    cost: float = math.inf
    path: Floats = field(default_factory=lambda: np.empty((0, 5)))
    """Rows of `[p, q, x, y, yaw]`, at most 0.1 m apart."""
    corridor: Floats = field(default_factory=lambda: np.empty((0, 2)))
    """For each row of the path, the least and the greatest q that its homotopy class allows."""
    blocked_at: tuple[float, float, float] | None = None
    """`(p, x, y)` on the route, where there is no path."""
    first_ms: float = math.nan
    total_ms: float = math.nan
    tree: Floats = field(default_factory=lambda: np.empty((0, 2, 2)))
    """BIT*'s edges, as pairs of `(p, q)`."""


def plan(
    route: Route,
    obstacles: Iterable[Shape],
    *,
    length: float = 0.0,
    width: float = 0.0,
    margin: float = 0.0,
    alpha: float = ALPHA,
    turn_cost: float = TURN_COST,
    batches: int | None = None,
    budget_ms: float | None = None,
    seed: int = 0,
) -> Result:
    """The cheapest way found along `route` for a `length` by `width` rectangle that keeps `margin` from obstacles.

    `alpha` weighs lateral offset and `turn_cost` a radian turned in a wormhole. Give `batches` for a result
    that repeats with `seed`, or `budget_ms` for the best in that time.
    """
    numbers = {"length": length, "width": width, "margin": margin, "alpha": alpha, "turn_cost": turn_cost}
    for name, value in (numbers | {"batches": batches or 0, "budget_ms": budget_ms or 0, "seed": seed}).items():
        if not 0 <= value < math.inf:
            raise InputError(f"{name} must be finite and not negative, not {value}")
    if batches is not None and budget_ms is not None:
        raise InputError("give a number of batches or a time budget, not both")
    warm_up()
    shapes, start, knots = list(obstacles), route.pose(0), unfolded(route)
    if any(isinstance(shape, Polygon) and shape.contains(start.x, start.y) for shape in shapes):
        return Result(False, blocked_at=(0.0, start.x, start.y))
    nodes, body = index_discs(discs_of(shapes, margin)), Body(length / 2, width / 2)
    space = Space(
        knots, nodes, body, float(margin), float(alpha), float(turn_cost), Point(0.0, 0.0), start.yaw, 0.0, route.end
    )
    count = math.inf if budget_ms is not None else DEFAULT_BATCHES if batches is None else batches
    seconds = math.inf if budget_ms is None else budget_ms / 1000
    return _solve(route, leaving_from(space), find_wormholes(route, knots), count, seconds, np.random.default_rng(seed))


def leaving_from(space: Space) -> Space:
    """The space with its margin eased, if need be, to what the robot has at the start."""
    full = space._replace(start_gap=space.margin)
    spare = start_room(full)
    if spare >= 0:
        return full
    # A long body cannot steer away from a wall that it is close beside, so it may follow the wall to its end.
    steps = np.arange(0.0, min(APPROACH_M, space.knots["p"][-1] - space.start.p) + 0.2, 0.1)
    poses = np.array([place(space.knots, space.start.p + step, space.start.q) for step in steps.tolist()])
    gaps, start_gap = clearances(space.obstacles, space.body, poses, space.margin), space.margin + spare - 0.005
    beside = np.r_[(start_gap <= gaps[:-1]) & (gaps[:-1] < space.margin), False]
    return space._replace(start_gap=start_gap, alongside=float(steps[np.argmin(beside)]))


def cut_to(space: Space, first: float, last: float) -> Records:
    return space.knots[segment(space.knots, first) : segment(space.knots, last) + 2]


def straight(*p: float) -> Records:
    """Waypoints on the route itself."""
    path = np.zeros(len(p), WAYPOINT)
    path["p"] = p
    return path


@kernel
def _obstructed_spans(space: Space) -> list[tuple[float, float]]:
    """From the approach to each group of obstacles on the route until the same distance past it."""
    count, spans = math.ceil(space.goal_p / 2), [(0.0, 0.0) for _ in range(0)]
    for i in range(count):
        a, b = space.goal_p * (i / count), space.goal_p * ((i + 1) / count)
        if not edge_is_free(space, Point(a, 0.0), Point(b, 0.0)):
            joins = len(spans) and a - APPROACH_M <= spans[-1][1] + 1
            spans.append((spans.pop()[0] if joins else max(a - APPROACH_M, 0.0), min(b + APPROACH_M, space.goal_p)))
    return spans


def _obstructed_stretches(route: Route, space: Space) -> list[Space]:
    stretches = []
    for first, last in _obstructed_spans(space):
        stretch = space._replace(knots=cut_to(space, first - 1, last), goal_p=last)
        if first > 0:
            stretch = stretch._replace(start=Point(first, 0.0), start_yaw=route.pose(first).yaw, start_gap=space.margin)
        stretches.append(stretch)
    return stretches


def _solve(
    route: Route, space: Space, wormholes: Floats, batches: float, seconds: float, rng: np.random.Generator
) -> Result:
    began = time.perf_counter()
    stretches = _obstructed_stretches(route, space)
    first, parts = time.perf_counter() - began, [straight(0.0)]
    trees: list[Floats] = [np.empty((0, 2, 2))]
    for done, stretch in enumerate(stretches):
        now, search = time.perf_counter(), Search(rng)
        share = (began + seconds - now) / (len(stretches) - done)
        search.pose_problem(stretch, wormholes)
        found = search.run(Budget(batches, now + SEARCH_SHARE * share))
        if not found:
            at, p = route.pose(search.furthest_p), float(route.given_p(np.array(search.furthest_p)))
            spent = 1000 * (time.perf_counter() - began)
            return Result(False, blocked_at=(p, at.x, at.y), total_ms=spent, tree=search.edges())
        first += search.first_found - now
        parts.append(smoothed(stretch, search.waypoints(), rng, int(min(MOST_PASSES, max(4, 500 * share)))))
        trees.append(search.edges())
    total = time.perf_counter() - began
    path = np.concatenate([*parts, straight(route.end)], dtype=WAYPOINT)
    path = path[np.r_[(np.diff(path["p"]) != 0) | (np.diff(path["q"]) != 0), True]]
    rows = trace(space, path)
    table = np.column_stack([route.given_p(rows["p"]), rows["q"], rows["x"], rows["y"], rows["yaw"]])
    cost, corridor = path_cost(space, path, 0, len(path) - 1), np.column_stack([rows["right"], rows["left"]])
    return Result(True, cost, table, corridor, None, 1000 * first, 1000 * total, np.vstack(trees))


@cache
def warm_up() -> None:
    """Compile, or load from the cache, every kernel that a plan can call."""
    turn = [(3.0, 0.0, yaw) for yaw in np.linspace(0, math.pi / 2, 9)]
    route = Route([(0.0, 0.0, 0.0), *turn, (3.0, 3.0, math.pi / 2)], left=1.0)
    knots = unfolded(route)
    for radius, size in (0.3, 0.1), (1.6, 0.0):
        nodes, start = index_discs(discs_of([Circle(3.0, 0.0, radius)], 0.0)), Point(0.0, 0.0)
        space = Space(knots, nodes, Body(size, size), 0.0, ALPHA, TURN_COST, start, 0.0, 0.0, route.end)
        _solve(route, leaving_from(space), find_wormholes(route, knots), 1, math.inf, np.random.default_rng(0))
    nearest_stop(space._replace(start=Point(2.5, 0.0)), 3.0)
    centre_room(space, start, 0.0)
