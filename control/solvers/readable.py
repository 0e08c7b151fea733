"""The QP stated plainly in cvxpy: the reference that the fast solver is tested against."""

from importlib import import_module

import numpy as np

from ...core.arrays import Floats
from ..qp import COMMANDS, QP, plain

cp = import_module("cvxpy")  # its type hints do not cover its own operators


def solve(qp: QP) -> Floats | None:
    jacobian, residuals, normals, bounds = plain(qp)
    z = cp.Variable(len(qp.penalties))
    problem = cp.Problem(cp.Minimize(cp.sum_squares(jacobian @ z + residuals)), [normals @ z >= bounds])
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    return np.asarray(z.value)[:COMMANDS] if problem.status == cp.OPTIMAL else None
