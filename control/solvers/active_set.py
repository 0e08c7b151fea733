"""The default solver: DAQP's dual active-set method on the dense QP."""

import daqp
import numpy as np

from ...core.arrays import Floats
from ..problem import COMMANDS, QP

UNBOUNDED = 1e30


def solve(qp: QP) -> Floats | None:
    # Most slacks are in no constraint and so are zero. DAQP's set-up grows with the cube of what is left.
    used = np.flatnonzero(qp.rows.any(axis=0))
    jacobian = qp.jacobian.take(used, axis=1)
    upper = np.minimum(np.concatenate([qp.most[:COMMANDS], qp.upper]), UNBOUNDED)
    lower = np.concatenate([qp.least[:COMMANDS], qp.lower])
    hessian, gradient = jacobian.T @ jacobian, qp.residuals @ jacobian
    found, _, status, _ = daqp.solve(hessian, gradient, qp.rows.take(used, axis=1), upper, lower, eps_prox=0)
    solution = np.zeros(len(qp.least))
    solution[used] = found
    return solution if status > 0 else None
