"""The QP stated plainly in cvxpy: the reference that the fast solver is tested against."""

from importlib import import_module

import numpy as np

from ...core.arrays import Floats
from ..problem import QP

cp = import_module("cvxpy")  # its type hints do not cover its own operators


def solve(qp: QP) -> Floats | None:
    z = cp.Variable(len(qp.least))
    bounded, two_sided = np.isfinite(qp.most), np.isfinite(qp.upper)
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(qp.jacobian @ z + qp.residuals)),
        [
            z[bounded] >= qp.least[bounded],
            z[bounded] <= qp.most[bounded],
            qp.rows @ z >= qp.lower,
            qp.rows[two_sided] @ z <= qp.upper[two_sided],
        ],
    )
    try:
        problem.solve(solver=cp.CLARABEL)
    except cp.SolverError:
        return None
    return np.asarray(z.value) if problem.status == cp.OPTIMAL else None
