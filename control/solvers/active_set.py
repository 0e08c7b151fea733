"""The default solver: DAQP's dual active-set method on the dense QP."""

import daqp
import numpy as np

from ...core.arrays import Floats
from ..problem import QP

UNBOUNDED = 1e30


def solve(qp: QP) -> Floats | None:
    hessian, gradient = qp.jacobian.T @ qp.jacobian, qp.residuals @ qp.jacobian
    upper = np.minimum(np.concatenate([qp.most, qp.upper]), UNBOUNDED)
    lower = np.maximum(np.concatenate([qp.least, qp.lower]), -UNBOUNDED)
    solution, _, status, _ = daqp.solve(hessian, gradient, qp.rows, upper, lower, eps_prox=0)
    return np.asarray(solution) if status > 0 else None
