"""The one MPC problem, linearized about a sequence of commands into a condensed QP.

The unknowns are the changes to the commands, then a slack on the margin at each knot, then slacks on the corridor
and on the margin from what moves.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import body_distance, clamp, norm, seen_from
from ..core.jit import kernel, leaf
from ..core.obstacles import regained_margin
from ..core.robot import Body, Pose
from .contacts import ZONES, find_contacts, gap_gradient
from .prediction import SUBSTEPS, Gradient, Start, pose_at, pose_error, rollout, sensitivities
from .qp import COMMANDS, HARD, KNOTS, QP, RESIDUALS_PER_KNOT
from .reference_path import match, route_offset

KNOTS_PER_SLACK = 4
CORRIDOR_SLACKS = COMMANDS + KNOTS
MOVER_SLACKS = CORRIDOR_SLACKS + KNOTS // KNOTS_PER_SLACK
UNKNOWNS = MOVER_SLACKS + KNOTS // KNOTS_PER_SLACK
CONTACT_REACH_M = 0.25
FULL_PULL_M = 0.03
"""Beyond this offset the route pulls with constant force, so a wide detour is no more violent than a narrow one."""


class Weights(NamedTuple):
    """Square roots of the weights on squared errors, in SI units."""

    along: float = 0.7
    plan: float = 3.0
    route: float = 0.0
    heading: float = 2.0
    speed: float = 1.5
    yaw_rate: float = 1.0
    accel: float = 0.5
    yaw_accel: float = 1.5
    final_plan: float = 3.0
    margin: float = 120.0
    corridor: float = 40.0
    mover: float = 10.0
    damping: float = 0.3


TRACKING = Weights()
HOMOTOPY_GUIDED = Weights(plan=0.7, route=3.0)


class Limits(NamedTuple):
    speed: float
    yaw_rate: float
    accel: float
    yaw_accel: float


def for_vehicle(weights: Weights, limits: Limits) -> Weights:
    """Effort is weighed as a share of what the vehicle can do, so that one tuning serves heavy and nimble ones."""
    return weights._replace(
        yaw_rate=weights.yaw_rate / limits.yaw_rate,
        accel=weights.accel / limits.accel,
        yaw_accel=weights.yaw_accel / limits.yaw_accel,
    )


class Problem(NamedTuple):
    start: Start
    limits: Limits
    weights: Weights
    reference: Records
    ref_path: Records
    sigma: float
    radius: float
    obstacles: Records
    body: Body
    margin: float
    start_gap: float
    movers: Floats
    """Rows of `[x, y, vx, vy, radius, spread]` at the start."""
    moving_margin: float


@leaf
def _chain(row: Floats, gradient: Gradient, sensitivity: Floats, weight: float) -> None:
    for i in range(COMMANDS):
        pull = gradient[0] * sensitivity[0, i] + gradient[1] * sensitivity[1, i] + gradient[2] * sensitivity[2, i]
        row[i] = weight * pull


@leaf
def _tracking_costs(problem: Problem, k: int, states: Floats, slope: Floats, rows: Floats, residuals: Floats) -> None:
    """Five residuals for knot k: the pose error on the Lie group, and the two velocity errors."""
    weights, wanted, j = problem.weights, problem.reference[k], (k + 1) * SUBSTEPS
    along, across, turn, d_along, d_across = pose_error(
        Pose(wanted["x"], wanted["y"], wanted["yaw"]), pose_at(states, j)
    )
    lateral = weights.final_plan if k == KNOTS - 1 else weights.plan
    residuals[0], residuals[1], residuals[2] = weights.along * along, lateral * across, weights.heading * turn
    _chain(rows[0], d_along, slope, weights.along)
    _chain(rows[1], d_across, slope, lateral)
    _chain(rows[2], (0.0, 0.0, 1.0), slope, weights.heading)
    residuals[3] = weights.speed * (states[j, 3] - wanted["speed"])
    residuals[4] = weights.yaw_rate * (states[j, 4] - wanted["yaw_rate"])
    for i in range(COMMANDS):
        rows[3, i], rows[4, i] = weights.speed * slope[3, i], weights.yaw_rate * slope[4, i]


@leaf
def _rate(problem: Problem, commands: Floats, i: int) -> tuple[float, float, float]:
    """For command i: its change from the knot before, the limit on that change, and the weight on it."""
    start, weights = problem.start, problem.weights
    before = commands[i - 1] if i % KNOTS else start.command.speed if i == 0 else start.command.yaw_rate
    if i < KNOTS:
        return commands[i] - before, problem.limits.accel * start.dt, weights.accel / start.dt
    return commands[i] - before, problem.limits.yaw_accel * start.dt, weights.yaw_accel / start.dt


@leaf
def _speed_range(problem: Problem, k: int) -> tuple[float, float]:
    """The robot backs only where the plan does, and goes forward only where the plan does, within the speed limit."""
    forward = backward = False
    for near in range(max(k - 3, 0), min(k + 4, KNOTS)):
        speed = problem.reference[near]["speed"]
        forward, backward = forward or speed > 0.02, backward or speed < -0.02
    # Neither the command nor the speed that it brings about may pass the limit.
    top = max(problem.reference[k]["limit"], 1e-3) / max(problem.start.response.speed_gain, 1.0)
    now, eased, shuffle = problem.start.command.speed, problem.limits.accel * problem.start.dt / 2, min(top, 0.1)
    least = min(-top if backward else 0.0 if forward else -shuffle, now + (k + 1) * eased)
    return least, max(top if forward else 0.0 if backward else shuffle, now - (k + 1) * eased)


@leaf
def _actuation(problem: Problem, commands: Floats, qp: QP) -> None:
    """Bounds, rate limits and the cost of acceleration."""
    inside = 0.0
    for i in range(COMMANDS):
        change, limit, weight = _rate(problem, commands, i)
        at = i % KNOTS * RESIDUALS_PER_KNOT + 6 + i // KNOTS
        for j in range(COMMANDS):
            qp.rows[i, j] = 0.0
        qp.rows[i, i], qp.slacks[i], qp.lower[i], qp.upper[i] = 1.0, HARD, -limit - change, limit - change
        qp.jacobian[at, i], qp.residuals[at] = weight, weight * change
        if i % KNOTS:
            qp.rows[i, i - 1], qp.jacobian[at, i - 1] = -1.0, -weight
        else:
            inside = commands[i] - change
        least, most = _speed_range(problem, i) if i < KNOTS else (-problem.limits.yaw_rate, problem.limits.yaw_rate)
        inside += clamp(
            clamp(inside, least + 0.05 * (most - least), most - 0.05 * (most - least)) - inside,
            -0.9 * limit,
            0.9 * limit,
        )
        qp.least[i], qp.most[i], qp.interior[i] = least - commands[i], most - commands[i], inside - commands[i]


@leaf
def _corridor(problem: Problem, states: Floats, slopes: Floats, qp: QP, count: int) -> tuple[int, float]:
    """The pull of the taught route and the walls of the homotopy class, both taken where each predicted pose is."""
    sigma, excursion = problem.sigma, 0.0
    for k in range(KNOTS):
        j, at = (k + 1) * SUBSTEPS, k * RESIDUALS_PER_KNOT + 5
        pose = pose_at(states, j)
        sigma = match(problem.ref_path, pose, sigma, problem.radius)
        q, heading, least, most = route_offset(problem.ref_path, sigma, pose)
        normal = (-math.sin(heading), math.cos(heading), 0.0)
        weight = problem.weights.route * math.sqrt(FULL_PULL_M / max(abs(q), FULL_PULL_M))
        qp.residuals[at] = weight * q
        _chain(qp.jacobian[at], normal, slopes[j], weight)
        for side, room in ((1.0, q - least), (-1.0, most - q)):
            if room < 0.2:
                _chain(qp.rows[count], normal, slopes[j], side)
                qp.slacks[count], qp.lower[count] = CORRIDOR_SLACKS + k // KNOTS_PER_SLACK, -room
                count, excursion = count + 1, max(excursion, -room)
    return count, excursion


@leaf
def _clearance(
    problem: Problem, states: Floats, slopes: Floats, qp: QP, count: int, contacts: Floats
) -> tuple[int, float]:
    """Keep the whole rectangle the margin away from what is nearest to each part of it."""
    travelled, intrusion = 0.0, 0.0
    for j in range(1, len(states)):
        pose = pose_at(states, j)
        travelled += norm(pose.x - states[j - 1, 0], pose.y - states[j - 1, 1])
        required = regained_margin(problem.margin, problem.start_gap, travelled, problem.body)
        find_contacts(problem.obstacles, problem.body, pose, required + CONTACT_REACH_M, contacts)
        for zone in range(ZONES):
            gap = contacts[zone, 0]
            if gap < required + CONTACT_REACH_M:
                gradient = gap_gradient(problem.body, pose, contacts[zone, 1], contacts[zone, 2])
                _chain(qp.rows[count], gradient, slopes[j], 1.0)
                qp.slacks[count], qp.lower[count] = COMMANDS + (j - 1) // SUBSTEPS, required - gap
                count, intrusion = count + 1, max(intrusion, required - gap)
    return count, intrusion


@leaf
def _movers(problem: Problem, states: Floats, slopes: Floats, qp: QP, count: int) -> int:
    """The corridor's walls that move: at each knot, the nearest person where they will be by then."""
    m = problem.movers
    for k in range(KNOTS):
        j, time = (k + 1) * SUBSTEPS, (k + 1) * problem.start.dt
        pose, least, x, y = pose_at(states, j), problem.moving_margin + CONTACT_REACH_M, math.nan, math.nan
        for n in range(len(m) if abs(states[j, 3]) > 0.1 else 0):  # a robot that waits does not dodge
            then_x, then_y = m[n, 0] + m[n, 2] * time, m[n, 1] + m[n, 3] * time
            gap = body_distance(problem.body, *seen_from(pose, then_x, then_y)) - m[n, 4]
            if 0 < gap < least:  # one that overlaps has no side yet; that is for the plan to choose
                least, x, y = gap, then_x, then_y
        if not math.isnan(x):
            _chain(qp.rows[count], gap_gradient(problem.body, pose, x, y), slopes[j], 1.0)
            qp.slacks[count], qp.lower[count] = MOVER_SLACKS + k // KNOTS_PER_SLACK, problem.moving_margin - least
            count += 1
    return count


@kernel
def _empty_qp(weights: Weights) -> QP:
    costs, count = KNOTS * RESIDUALS_PER_KNOT, COMMANDS + 3 * KNOTS + ZONES * SUBSTEPS * KNOTS
    penalties = np.empty(UNKNOWNS)
    for i in range(UNKNOWNS):
        # The first moments of a trajectory can hardly be changed, so noise there must not provoke the steering.
        softer = weights.corridor if i < MOVER_SLACKS else weights.mover
        eased = weights.margin * min(1.0, 0.25 * (i - COMMANDS + 1))
        penalties[i] = weights.damping if i < COMMANDS else eased if i < CORRIDOR_SLACKS else softer
    jacobian, residuals = np.zeros((costs, COMMANDS)), np.empty(costs)
    least, most, interior = np.empty(COMMANDS), np.empty(COMMANDS), np.empty(COMMANDS)
    rows, slacks = np.empty((count, COMMANDS)), np.empty(count, np.int64)
    lower, upper = np.empty(count), np.full(count, math.inf)
    return QP(jacobian, residuals, penalties, least, most, rows, slacks, lower, upper, interior, 0.0, 0.0)


@kernel
def linearize(problem: Problem, commands: Floats) -> QP:
    states = rollout(problem.start, commands)
    slopes, qp = sensitivities(problem.start, states), _empty_qp(problem.weights)
    for k in range(KNOTS):
        at = k * RESIDUALS_PER_KNOT
        _tracking_costs(problem, k, states, slopes[(k + 1) * SUBSTEPS], qp.jacobian[at:], qp.residuals[at:])
    _actuation(problem, commands, qp)
    count, excursion = _corridor(problem, states, slopes, qp, COMMANDS)
    count, intrusion = _clearance(problem, states, slopes, qp, count, np.empty((ZONES, 3)))
    count = _movers(problem, states, slopes, qp, count)
    constraints = qp.least, qp.most, qp.rows[:count], qp.slacks[:count], qp.lower[:count], qp.upper[:count]
    return QP(qp.jacobian, qp.residuals, qp.penalties, *constraints, qp.interior, intrusion, excursion)
