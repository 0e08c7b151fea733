"""The MPC's least-squares QP as the small dense one that an active-set solver takes."""

import numpy as np

from ..core.arrays import Floats, Ints
from ..core.jit import kernel, leaf
from .problem import COMMANDS, QP, UNKNOWNS

UNBOUNDED = 1e30


@leaf
def _find_used(rows: Floats, used: Ints) -> int:
    """Most slacks are in no constraint and so are zero. The solver's set-up grows with the cube of what is left."""
    count = 0
    for i in range(UNKNOWNS):
        for r in range(len(rows)):
            if rows[r, i] != 0:
                used[count], count = i, count + 1
                break
    return count


@leaf
def _add_costs(qp: QP, used: Ints, hessian: Floats, gradient: Floats) -> None:
    """Only commands share residuals. A slack has one of its own, in the Jacobian's last rows."""
    own = len(qp.jacobian) - UNKNOWNS
    for r in range(own):
        row = qp.jacobian[r]
        for i in range(COMMANDS):
            slope = row[i]
            if slope != 0:
                gradient[i] += slope * qp.residuals[r]
                for j in range(len(hessian)):
                    hessian[i, j] += slope * row[j]
    for i in range(len(used)):
        hessian[i, i] += qp.jacobian[own + used[i], used[i]] ** 2


@kernel
def condense(qp: QP) -> tuple[Ints, Floats, Floats, Floats, Floats, Floats]:
    """The unknowns kept; their Hessian, gradient and rows; upper and lower bounds (commands first, then rows)."""
    used = np.empty(UNKNOWNS, np.int64)
    used = used[: _find_used(qp.rows, used)]
    hessian, gradient, rows = np.zeros((len(used), len(used))), np.zeros(len(used)), np.empty((len(qp.rows), len(used)))
    _add_costs(qp, used, hessian, gradient)
    upper, lower = np.empty(COMMANDS + len(rows)), np.empty(COMMANDS + len(rows))
    for i in range(COMMANDS):
        upper[i], lower[i] = qp.most[i], qp.least[i]
    for r in range(len(rows)):
        upper[COMMANDS + r], lower[COMMANDS + r] = min(qp.upper[r], UNBOUNDED), qp.lower[r]
        for i in range(len(used)):
            rows[r, i] = qp.rows[r, used[i]]
    return used, hessian, gradient, rows, upper, lower
