"""The planner against OMPL's BIT*, on long routes, and with and without repair."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np
from ompl import base, geometric, util

from sidestep.core.messages import ObstacleMap, Progress
from sidestep.core.obstacles import clearances, index_discs
from sidestep.core.robot import Body, Pose, Robot
from sidestep.core.settings import DriveSettings, PlannerSettings
from sidestep.core.shapes import Shape, discs_of
from sidestep.planning import Circle, Polygon, Route, plan
from sidestep.planning.replanner import Replanner

from .timing import Figure, milliseconds, ratio

LENGTH_M, CORRIDOR_M, CELL_M = 15.0, 2.5, 0.025
SCENES, REPEATS = 20, 5


def line(metres: float) -> Route:
    x = np.arange(0, metres + 0.1, 0.2)
    return Route(np.column_stack([x, 0 * x, 0 * x]), CORRIDOR_M)


def clutter(rng: np.random.Generator) -> list[Shape]:
    """Like the paper's straight problems: 22 small obstacles along 15 m, at least one of them on the route."""
    shapes: list[Shape] = [Circle(rng.uniform(4, 11), rng.uniform(-0.1, 0.1), 0.3)]
    for x, y, size, angle in rng.uniform((1.5, -2, 0.15, 0), (13.5, 2, 0.45, math.pi), (21, 4)).tolist():
        corners = angle + np.array([0, 1.1, math.pi, math.pi + 1.1])
        box = Polygon(np.column_stack([x + size * np.cos(corners), y + size * np.sin(corners)]))
        shapes.append(box if len(shapes) % 2 else Circle(x, y, size))
    return shapes


def _ompl_first_ms(free: list[list[bool]]) -> float:
    """Its validity check is one look-up in a ready-made grid, the cheapest that its Python binding allows."""
    space, bounds = base.RealVectorStateSpace(2), base.RealVectorBounds(2)
    for axis, (low, high) in enumerate([(0, LENGTH_M), (-CORRIDOR_M, CORRIDOR_M)]):
        bounds.setLow(axis, low)
        bounds.setHigh(axis, high)
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    setup.setStateValidityChecker(lambda state: free[int(state[0] / CELL_M)][int((state[1] + CORRIDOR_M) / CELL_M)])
    information = setup.getSpaceInformation()
    information.setStateValidityCheckingResolution(0.05 / space.getMaximumExtent())
    start, goal = space.allocState(), space.allocState()
    start[0], start[1], goal[0], goal[1] = 0.0, 0.0, LENGTH_M, 0.0
    setup.setStartAndGoalStates(start, goal)
    objective = base.PathLengthOptimizationObjective(information)
    objective.setCostThreshold(base.Cost(1e9))  # any path will do
    setup.setOptimizationObjective(objective)
    planner = geometric.BITstar(information)
    planner.setSamplesPerBatch(150)
    planner.setRewireFactor(1.1)
    setup.setPlanner(planner)
    setup.setup()
    spent = milliseconds(partial(setup.solve, 1.0))
    assert setup.haveExactSolutionPath()
    return spent


def against_ompl() -> Iterator[Figure]:
    util.noOutputHandler()
    rng, route, ours, theirs = np.random.default_rng(0), line(LENGTH_M), [], []
    x, y = np.meshgrid(
        np.arange(0, LENGTH_M + 0.1, CELL_M), np.arange(-CORRIDOR_M, CORRIDOR_M + 0.1, CELL_M), indexing="ij"
    )
    cells = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    for _ in range(SCENES):
        shapes = clutter(rng)
        gaps = clearances(index_discs(discs_of(shapes, 0.0)), Body(0.0, 0.0), cells, 0.1)
        free = (gaps.reshape(x.shape) > 0.025).tolist()
        ours += [plan(route, shapes, batches=0, seed=seed).first_ms for seed in range(REPEATS)]
        theirs += [_ompl_first_ms(free) for _ in range(REPEATS)]
    yield ratio("first_plan_vs_ompl", "OMPL", theirs, "ours", ours)


def _replan_ms(planner: Replanner, x: float, seed: int, afresh: bool) -> float:
    """A J8 has a plan past two rocks; it moves on a metre, and the nearer rock turns out to be larger."""
    left = np.random.default_rng(seed).uniform(-0.5, 0.5)
    rocks = np.array([[x + 10, left, 0.5], [x + 19, -left, 0.5]])
    planner.forget_tree()
    planner.update(Progress(Pose(x, 0.0, 0.0), x, astray=True), ObstacleMap(0.0, rocks))
    if afresh:
        planner.forget_tree()
    larger = ObstacleMap(1.0, rocks + np.array([[0, 0, 0.2], [0, 0, 0]]))
    return milliseconds(partial(planner.update, Progress(Pose(x + 1, 0.0, 0.0), x + 1), larger))


def replanning() -> Iterator[Figure]:
    short, long = (Replanner(line(metres), Robot(), DriveSettings(), PlannerSettings()) for metres in (100, 10_000))
    cases = (short, 50.0, False), (long, 5000.0, False), (short, 50.0, True)
    near, far, afresh = np.array(
        [[_replan_ms(planner, x, seed, new) for planner, x, new in cases] for seed in range(41)]
    ).T
    yield ratio("replan_10km_over_100m", "10 km", far, "100 m", near)
    yield ratio("afresh_over_repair", "afresh", afresh, "repair", near, "both include smoothing")
