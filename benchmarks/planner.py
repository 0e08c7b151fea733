"""The planner against OMPL's BIT*, on long routes, and with and without repair."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from ompl import base, geometric, util

from sidestep.core.messages import ObstacleMap, Progress
from sidestep.core.obstacles import clearances, index_discs
from sidestep.core.robot import Body, Pose, Robot
from sidestep.core.settings import DriveSettings
from sidestep.core.shapes import discs_of
from sidestep.planning import plan
from sidestep.planning.replanner import Replanner
from sidestep.planning.settings import PlannerSettings

from .courses import CORRIDOR_M, STRAIGHT_M, clutter, line
from .timing import Figure, milliseconds, ratio

CELL_M = 0.025
SCENES, REPEATS = 20, 5


class GridCheck:
    """OMPL's validity check: one look-up in a ready-made grid, the cheapest that its Python binding allows."""

    def __init__(self, free: list[list[bool]]) -> None:
        self.free, self.calls = free, 0

    def is_valid(self, state: Any) -> bool:
        self.calls += 1
        return self.free[int(state[0] / CELL_M)][int((state[1] + CORRIDOR_M) / CELL_M)]


def _ompl_first_ms(free: list[list[bool]]) -> tuple[float, float]:
    """With its callbacks, and without. Their price includes the binding, so it is timed on calls from OMPL."""
    check = GridCheck(free)
    space, bounds = base.RealVectorStateSpace(2), base.RealVectorBounds(2)
    for axis, (low, high) in enumerate([(0, STRAIGHT_M), (-CORRIDOR_M, CORRIDOR_M)]):
        bounds.setLow(axis, low)
        bounds.setHigh(axis, high)
    space.setBounds(bounds)
    setup = geometric.SimpleSetup(space)
    setup.setStateValidityChecker(check.is_valid)
    information = setup.getSpaceInformation()
    information.setStateValidityCheckingResolution(0.05 / space.getMaximumExtent())
    start, goal = space.allocState(), space.allocState()
    start[0], start[1], goal[0], goal[1] = 0.0, 0.0, STRAIGHT_M, 0.0
    setup.setStartAndGoalStates(start, goal)
    objective = base.PathLengthOptimizationObjective(information)
    objective.setCostThreshold(base.Cost(1e9))  # any path will do
    setup.setOptimizationObjective(objective)
    planner = geometric.BITstar(information)
    planner.setSamplesPerBatch(150)
    planner.setRewireFactor(1.1)
    setup.setPlanner(planner)
    setup.setup()
    check.calls = 0
    spent = milliseconds(partial(setup.solve, base.timedPlannerTerminationCondition(60.0)))
    assert setup.haveExactSolutionPath()
    calls, check.calls, check.free = check.calls, 0, [[True] * len(free[0])] * len(free)
    probing = milliseconds(lambda: [information.checkMotion(start, goal) for _ in range(5)])
    return spent, spent - calls * probing / check.calls


def against_ompl() -> Iterator[Figure]:
    util.noOutputHandler()
    rng, route, ours, theirs = np.random.default_rng(0), line(STRAIGHT_M), [], []
    x, y = np.meshgrid(
        np.arange(0, STRAIGHT_M + 0.1, CELL_M), np.arange(-CORRIDOR_M, CORRIDOR_M + 0.1, CELL_M), indexing="ij"
    )
    cells = np.column_stack([x.ravel(), y.ravel(), 0 * x.ravel()])
    for _ in range(SCENES):
        shapes = clutter(rng)
        gaps = clearances(index_discs(discs_of(shapes, 0.0)), Body(0.0, 0.0), cells, 0.1)
        free = (gaps.reshape(x.shape) > 0.025).tolist()
        ours += [plan(route, shapes, batches=0, seed=seed).first_ms for seed in range(REPEATS)]
        theirs += [_ompl_first_ms(free) for _ in range(REPEATS)]
    whole, core = zip(*theirs, strict=True)
    yield ratio("first_plan_vs_ompl", "OMPL", whole, "ours", ours)
    yield ratio("first_plan_vs_ompl_core", "OMPL", core, "ours", ours, "only ours includes collision checks")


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
