"""The default solver: Goldfarb and Idnani's dual active-set method.

It starts from the unconstrained minimum and takes in the most violated constraint, one at a time. Only two or three of
about a hundred bind, and the rest cost a dot product each.

The work is done in y = Lᵀz, where LLᵀ is the Hessian. There the cost is the distance from the unconstrained minimum.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.jit import kernel, leaf, simd
from ..qp import COMMANDS, HARD, KNOTS, QP, RESIDUALS_PER_KNOT

FEASIBLE = 1e-7
"""In metres, and in metres and radians a second."""
DEPENDENT = 1e-14
"""A normal with less than this share of its square outside the active ones' span lies within it."""
MOST_ADDITIONS = 500


class ActiveSet(NamedTuple):
    """The first rows hold the active constraints, and the next row the one that is being taken in."""

    normals: Floats
    basis: Floats
    """The normals made orthonormal, in order."""
    shares: Floats
    """normals = shares @ basis; lower triangular."""
    multipliers: Floats
    exchange: Floats
    """How fast each multiplier falls as the newcomer's grows."""


def solve(qp: QP) -> Floats | None:
    change = minimize(qp)
    return None if math.isnan(change[0]) else change


@kernel
def minimize(qp: QP) -> Floats:
    """The changes to the commands; NaN if the hard constraints conflict."""
    unknowns = len(qp.penalties)
    factor, y, z = np.zeros((COMMANDS, COMMANDS)), np.zeros(unknowns), np.empty(unknowns)
    _normal_equations(qp.jacobian, qp.residuals, qp.penalties, factor, y)
    _cholesky(factor)
    _whiten(factor, qp.penalties, y)
    tables, vectors = np.empty((3, unknowns + 1, unknowns + 1)), np.empty((2, unknowns + 1))
    active, count = ActiveSet(tables[0], tables[1], tables[2], vectors[0], vectors[1]), 0
    for _ in range(MOST_ADDITIONS):
        _unwhiten(factor, qp.penalties, y, z)
        violation = _most_violated(qp, z, active.normals[count])
        if violation <= FEASIBLE:
            return z[:COMMANDS]
        _whiten(factor, qp.penalties, active.normals[count])
        count = _take_in(active, count, violation, y)
        if not count:
            break
    return np.full(COMMANDS, math.nan)


@simd
def _dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@simd
def _add_scaled(to: Floats, scale: float, added: Floats, count: int) -> None:
    for i in range(count):
        to[i] += scale * added[i]


@simd
def _column(jacobian: Floats, at: int, i: int) -> tuple[float, ...]:
    """One knot's part of it, as a tuple, which stays in registers."""
    j = jacobian[at:]
    return j[0, i], j[1, i], j[2, i], j[3, i], j[4, i], j[5, i], j[6, i], j[7, i]


@simd
def _normal_equations(jacobian: Floats, residuals: Floats, penalties: Floats, hessian: Floats, descent: Floats) -> None:
    """The Hessian's lower triangle at least, and the way downhill."""
    for k in range(KNOTS):
        at = k * RESIDUALS_PER_KNOT
        for i in range(k + 1):
            speed, turn = _column(jacobian, at, i), _column(jacobian, at, KNOTS + i)
            speed_row, turn_row = hessian[i], hessian[KNOTS + i]
            for j in range(len(hessian)):
                with_speed, with_turn, other = speed_row[j], turn_row[j], _column(jacobian, at, j)
                for r in range(RESIDUALS_PER_KNOT):
                    with_speed, with_turn = with_speed + speed[r] * other[r], with_turn + turn[r] * other[r]
                speed_row[j], turn_row[j] = with_speed, with_turn
    for r in range(len(residuals)):
        _add_scaled(descent, -residuals[r], jacobian[r], len(hessian))
    for i in range(COMMANDS):
        hessian[i, i] += penalties[i] ** 2


@simd
def _cholesky(matrix: Floats) -> None:
    """In place, in the lower triangle, with the diagonal inverted."""
    for i in range(len(matrix)):
        scale = 1 / math.sqrt(matrix[i, i] - _dot(matrix[i], matrix[i], i))
        for j in range(i + 1, len(matrix)):
            matrix[j, i] = scale * (matrix[j, i] - _dot(matrix[j], matrix[i], i))
        matrix[i, i] = scale


@simd
def _whiten(factor: Floats, penalties: Floats, normal: Floats) -> None:
    """From a gradient with respect to z to one with respect to y."""
    for i in range(len(factor)):
        normal[i] = (normal[i] - _dot(factor[i], normal, i)) * factor[i, i]
    for i in range(COMMANDS, len(penalties)):
        normal[i] /= penalties[i]


@simd
def _unwhiten(factor: Floats, penalties: Floats, y: Floats, z: Floats) -> None:
    for i in range(len(z)):
        z[i] = y[i] if i < COMMANDS else y[i] / penalties[i]
    for i in range(len(factor) - 1, -1, -1):
        z[i] *= factor[i, i]
        _add_scaled(z, -z[i], factor[i], i)


@leaf
def _most_violated(qp: QP, z: Floats, normal: Floats) -> float:
    """By how much, with its inward normal."""
    worst, which, side = 0.0, 0, 0.0
    for i in range(COMMANDS + len(qp.rows)):
        if i < COMMANDS:
            value, low, high = z[i], qp.least[i], qp.most[i]
        else:
            r = i - COMMANDS
            value = _dot(qp.rows[r], z, COMMANDS) + (0.0 if qp.slacks[r] == HARD else z[qp.slacks[r]])
            low, high = qp.lower[r], qp.upper[r]
        if max(low - value, value - high) > worst:
            worst, which, side = max(low - value, value - high), i, 1.0 if value < low else -1.0
    for i in range(len(z)):
        normal[i] = 0.0
    if which < COMMANDS:
        normal[which] = side
        return worst
    _add_scaled(normal, side, qp.rows[which - COMMANDS], COMMANDS)
    if qp.slacks[which - COMMANDS] != HARD:
        normal[qp.slacks[which - COMMANDS]] = side
    return worst


@leaf
def _orthogonalize(active: ActiveSet, row: int, size: int) -> float:
    """Gram-Schmidt against the rows before. Returns the length that is left, or zero if the row depends on them."""
    rest = active.basis[row]
    for i in range(size):
        rest[i] = active.normals[row, i]
    whole = _dot(rest, rest, size)
    for before in range(row):
        active.shares[row, before] = _dot(rest, active.basis[before], size)
        _add_scaled(rest, -active.shares[row, before], active.basis[before], size)
    left = _dot(rest, rest, size)
    length = active.shares[row, row] = math.sqrt(left) if left > DEPENDENT * whole and row < size else 0.0
    for i in range(size if length else 0):
        rest[i] /= length
    return length


@leaf
def _first_to_leave(active: ActiveSet, count: int) -> tuple[int, float]:
    """The constraint whose multiplier reaches zero first as the newcomer's grows, and after how much growth."""
    leaving, step = -1, math.inf
    for i in range(count - 1, -1, -1):
        rate = active.shares[count, i]
        for later in range(i + 1, count):
            rate -= active.shares[later, i] * active.exchange[later]
        rate = active.exchange[i] = rate / active.shares[i, i]
        if rate > 0 and active.multipliers[i] < step * rate:
            leaving, step = i, active.multipliers[i] / rate
    return leaving, step


@leaf
def _take_in(active: ActiveSet, count: int, violation: float, y: Floats) -> int:
    """Move y until the newcomer holds, dropping what stops binding. Returns the new count, or 0 if it cannot hold."""
    active.multipliers[count] = 0.0
    while True:
        length = _orthogonalize(active, count, len(y))
        leaving, allowed = _first_to_leave(active, count)
        needed = violation / length**2 if length else math.inf
        step = min(needed, allowed)
        if not step < math.inf:
            return 0
        _add_scaled(y, step * length, active.basis[count], len(y))
        _add_scaled(active.multipliers, -step, active.exchange, count)
        active.multipliers[count] += step
        if needed <= allowed:
            return count + 1
        violation, count = violation - step * length**2, count - 1
        for row in range(leaving, count + 1):
            active.multipliers[row] = active.multipliers[row + 1]
            for i in range(len(y)):
                active.normals[row, i] = active.normals[row + 1, i]
            if row < count:
                _orthogonalize(active, row, len(y))
