"""Finding the robot on a route with no prior: correlate what stands around it with each submap, then refine."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core import spatial
from ...core.arrays import Floats, Records
from ...core.jit import kernel
from ...routes.network.follower import MOST_OFFSET_M, MOST_TURN_RAD
from ..cloud import Cloud
from ..mapping.submaps import SubmapStore
from ..registration import FAR, STILL, align
from ..sampling import raised_mask
from ..surfels import indexed

OFFSETS = np.arange(-2.0, 2.01, 0.5)
TURNS, FINE_TURNS = np.radians(np.arange(-35, 35.1, 2.5)), np.radians(np.arange(-35, 35.1, 0.7))
FEW_LANDMARKS = 120
"""Half of a coarse turn moves a tree at 25 m by a whole cell. With few others, a wrong place would then score best."""
SEARCH_CELL_M, CELLS = 0.5, 180
MOST_POINTS, MOST_REFINED = 300, 8
LEAST_LANDMARKS = 8
LEAST_MATCHED = 0.6
"""Stricter than while tracking, because here nothing else vouches for the place."""
RIVAL = 0.08
DRIFT_SHARE = 0.03
"""Two matches are one place, visited twice, if the teach's drift between the visits could explain their distance."""


class NotFound(Exception):
    """The message says why the robot's place is not known."""


class Ambiguous(NotFound):
    """It fits more than one place."""


class Placement(NamedTuple):
    score: float
    vertex: int
    transform: Floats


def find_place(
    store: SubmapStore, cloud: Cloud, submaps: Iterable[int], turns: tuple[float, ...], last_first: bool
) -> Placement:
    """The robot's place among `submaps`, facing the way of the route plus one of `turns`.

    Where the route passes twice, as at the ends of a loop, the earlier pass is taken, or with `last_first` the later.
    """
    points = landmarks(cloud)
    if len(points) < LEAST_LANDMARKS:
        raise NotFound("there is too little in view to localize against")
    guesses = [guess for index in submaps for guess in _best_guesses(store, index, points, turns)]
    guesses.sort(key=lambda place: -place.score)
    places = [place for guess in guesses[:MOST_REFINED] if (place := _refined(store, cloud, guess, turns))]
    best = max(places, key=lambda place: place.score, default=None)
    if best is None or best.score < LEAST_MATCHED:
        fit = f"; at best {best.score:.0%} of the scan fits" if best else ""
        raise NotFound(f"the surroundings match no place within 2 m and 30 degrees of the route{fit}")
    rivals = [place for place in places if place.score > best.score - RIVAL]
    for rival in rivals:
        if not _revisits(store, best, rival):
            here, there = store.distances[best.vertex], store.distances[rival.vertex]
            raise Ambiguous(
                f"the place is ambiguous: it looks like both {here:.0f} m and {there:.0f} m along the route"
            )
    same = [place for place in places if place.score >= LEAST_MATCHED and _revisits(store, best, place)]
    return (max if last_first else min)(same, key=lambda place: place.vertex)


def _revisits(store: SubmapStore, a: Placement, b: Placement) -> bool:
    between = abs(store.distances[a.vertex] - store.distances[b.vertex])
    return bool(math.dist(a.transform[:2, 3], b.transform[:2, 3]) <= 0.5 + DRIFT_SHARE * between)


def landmarks(cloud: Cloud) -> Floats:
    raised = cloud.sample[: cloud.raised, :3].astype(float)
    raised = raised[np.unique(np.floor(raised[:, :2] / SEARCH_CELL_M) @ (1000, 1), return_index=True)[1]]
    near = raised[np.hypot(raised[:, 0], raised[:, 1]) < 30]
    raised = near if len(near) >= FEW_LANDMARKS else raised  # one tree alone would fit all round itself
    return np.ascontiguousarray(raised[:: len(raised) // MOST_POINTS + 1])


def likelihood(surfels: Records, corner: Floats) -> Floats:
    points = np.column_stack([surfels[axis] for axis in "xyz"]).astype(np.float32)
    cells = np.floor((points[raised_mask(points), :2] - corner) / SEARCH_CELL_M).astype(int).clip(0, CELLS - 1)
    grid = np.zeros((CELLS, CELLS))
    grid[cells[:, 0], cells[:, 1]] = 1.0
    grid = np.maximum(grid, 0.6 * ndimage.maximum_filter(grid, 3))
    return np.asarray(grid - ndimage.uniform_filter(grid, 15))  # or a thicket would match anything


def _best_guesses(store: SubmapStore, index: int, points: Floats, turns: tuple[float, ...]) -> list[Placement]:
    vertices, last = store.vertices_of(index), len(store.distances) - 1
    corner = store.route.vertices[vertices[-1], :2] - SEARCH_CELL_M * CELLS / 2
    grid, guesses = likelihood(store.surfels(index), corner), []
    steps = FINE_TURNS if len(points) < FEW_LANDMARKS else TURNS
    for vertex in sorted({*vertices[::2], vertices[-1]}):
        transform = store.transform(vertex)
        ahead = OFFSETS if vertex in (0, last) else np.zeros(1)
        for base in turns:
            score, x, y, turn = correlate(grid, corner, transform, points, ahead, base + steps)
            guesses.append(Placement(score, vertex, transform @ spatial.compose(x, y, 0.0, 0.0, 0.0, turn)))
    best = max(guesses, key=lambda place: place.score)
    # A second, well apart, exposes surroundings that repeat within one submap.
    others = [place for place in guesses if math.dist(place.transform[:2, 3], best.transform[:2, 3]) > 1.5]
    return [best, *sorted(others, key=lambda place: -place.score)[:1]]


@kernel
def correlate(
    grid: Floats, corner: Floats, t: Floats, points: Floats, ahead: Floats, turns: Floats
) -> tuple[float, float, float, float]:
    """The best score, shift and turn from the pose `t`."""
    best, cells = (-math.inf, 0.0, 0.0, 0.0), np.empty((len(points), 2))
    for turn in turns:
        cos, sin = math.cos(turn), math.sin(turn)
        for n in range(len(points)):
            x, y = cos * points[n, 0] - sin * points[n, 1], sin * points[n, 0] + cos * points[n, 1]
            for axis in range(2):
                cells[n, axis] = (
                    t[axis, 0] * x + t[axis, 1] * y + t[axis, 2] * points[n, 2] + t[axis, 3] - corner[axis]
                ) / SEARCH_CELL_M
        for forward in ahead:
            for left in OFFSETS:
                di, dj = (
                    (t[0, 0] * forward + t[0, 1] * left) / SEARCH_CELL_M,
                    (t[1, 0] * forward + t[1, 1] * left) / SEARCH_CELL_M,
                )
                score = 0.0
                for n in range(len(points)):
                    i, j = int(cells[n, 0] + di), int(cells[n, 1] + dj)
                    score += grid[i, j] if 0 <= i < CELLS and 0 <= j < CELLS else 0.0
                if score / len(points) > best[0]:
                    best = (score / len(points), forward, left, turn)
    return best


def _nearest_vertex(store: SubmapStore, transform: Floats, near: int, reach: float, facing: float = 0.0) -> int:
    """The vertex most like a pose, among those within `reach` metres along the route of `near`."""
    first = max(int(np.searchsorted(store.distances, store.distances[near] - reach)) - 1, 0)
    rows = store.route.vertices[first : np.searchsorted(store.distances, store.distances[near] + reach, "right") + 1]
    pose = spatial.flattened(transform)
    return first + int(
        np.argmin((rows[:, 0] - pose.x) ** 2 + (rows[:, 1] - pose.y) ** 2 - np.cos(rows[:, 5] + facing - pose.yaw))
    )


def _refined(store: SubmapStore, cloud: Cloud, guess: Placement, turns: tuple[float, ...]) -> Placement | None:
    fit = align(indexed(store.surfels(store.serving(guess.vertex))), cloud, guess.transform, STILL, FAR)
    for facing in turns:
        vertex = _nearest_vertex(store, fit.transform, guess.vertex, 3.0, facing)
        x, y, turn = spatial.flattened(spatial.inverse(store.transform(vertex)) @ fit.transform)
        if fit.constrained and math.hypot(x, y) <= MOST_OFFSET_M and math.cos(turn - facing) >= math.cos(MOST_TURN_RAD):
            return Placement(fit.matched, vertex, fit.transform)
    return None
