"""Sequential quadratic programming on the MPC problem, and the check that every trajectory must pass."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Records
from ..core.jit import leaf
from ..core.obstacles import NO_DISCS, index_discs, swept_clearance
from ..core.robot import BRAKING, Body
from .prediction import SUBSTEPS, pose_at, rollout
from .problem import TRACKING, Problem, for_vehicle, linearize
from .qp import KNOTS, QP
from .solvers import Solver

NOTHING = index_discs(NO_DISCS)
FLOOR = 0.5
"""The share of the margin that no trajectory may breach."""
SPARE_S = 0.75
LOST_CORRIDOR_M = 0.4
MOST_STEPS = 4


class Solution(NamedTuple):
    commands: Floats
    states: Floats
    problem: Problem


class Unsolved(Exception):
    """No safe trajectory was found; the message says why."""


def optimize(problem: Problem, guess: Floats | None, solver: Solver, gap_now: float) -> Solution:
    """One SQP step from the last solution, and more only if that is not enough."""
    warm = None
    if guess is not None:
        qp = linearize(problem, guess)
        if qp.excursion < LOST_CORRIDOR_M and qp.intrusion < problem.margin + 0.05:
            warm = _converge(problem, guess, qp, solver, gap_now)
        if warm and not _falls_short(problem, warm):
            return warm
    seed = _along_plan(problem, solver)
    fresh = _converge(problem, seed, linearize(problem, seed), solver, gap_now)
    if warm and (not fresh or _shortfall(problem, warm) <= _shortfall(problem, fresh)):
        return warm
    seed = _stopping(problem)
    if solution := fresh or _converge(problem, seed, linearize(problem, seed), solver, gap_now):
        return solution
    raise Unsolved("no trajectory keeps clear of the obstacles")


def _shortfall(problem: Problem, solution: Solution) -> float:
    end = problem.reference[-1]
    return math.hypot(end["x"] - solution.states[-1, 0], end["y"] - solution.states[-1, 1])


def _falls_short(problem: Problem, solution: Solution) -> bool:
    """A sign of the local minimum in which the nose rests against an obstacle that the plan goes round."""
    distance = problem.start.dt * float(np.abs(problem.reference["speed"]).sum())
    return _shortfall(problem, solution) > 0.1 + 0.15 * distance


def _stepped(commands: Floats, qp: QP, solver: Solver) -> Floats:
    change = solver(qp)
    if change is None or not np.isfinite(change).all():
        raise Unsolved("the solver failed")
    return commands + change


def _converge(problem: Problem, commands: Floats, qp: QP, solver: Solver, gap_now: float) -> Solution | None:
    floor = max(min(FLOOR * problem.start_gap, gap_now - 0.01), 0.002)
    for attempt in range(MOST_STEPS):
        commands = _stepped(commands, linearize(problem, commands) if attempt else qp, solver)
        states = rollout(problem.start, commands)
        clear = clear_steps(problem.obstacles, problem.body, states, floor)
        if clear == len(states) - 1:
            return Solution(commands, states, problem)
    # The far end can be put right on later ticks, provided that the robot can stop well before it.
    start = problem.start
    stop_s = 2 * start.response.lag + abs(start.command.speed) / (BRAKING * problem.limits.accel) + SPARE_S
    return Solution(commands, states, problem) if clear * start.dt / SUBSTEPS >= stop_s else None


def _along_plan(problem: Problem, solver: Solver) -> Floats:
    """Commands that follow the plan, which puts them in its homotopy class."""
    response, following = (
        problem.start.response,
        problem._replace(weights=for_vehicle(TRACKING, problem.limits), obstacles=NOTHING, movers=problem.movers[:0]),
    )
    commands = np.r_[
        problem.reference["speed"] / response.speed_gain, problem.reference["yaw_rate"] / response.yaw_gain
    ]
    for _ in range(3):
        commands = _stepped(commands, linearize(following, commands), solver)
    return np.asarray(commands)


def _stopping(problem: Problem) -> Floats:
    command, limits = problem.start.command, problem.limits
    seconds = max(abs(command.speed) / limits.accel, abs(command.yaw_rate) / limits.yaw_accel, 1e-6)
    fade = np.maximum(1 - np.arange(1, KNOTS + 1) * problem.start.dt / seconds, 0)
    return np.concatenate([command.speed * fade, command.yaw_rate * fade])


@leaf
def clear_steps(obstacles: Records, body: Body, states: Floats, floor: float) -> int:
    """For how many substeps the swept body keeps `floor` from every obstacle."""
    for j in range(len(states) - 1):
        if (
            swept_clearance(obstacles, body, pose_at(states, j), pose_at(states, j + 1), floor, floor / 4 + 0.001)
            < floor
        ):
            return j
    return len(states) - 1
