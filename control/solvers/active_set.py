"""The default solver: DAQP's dual active-set method on the dense QP."""

import daqp
import numpy as np

from ...core.arrays import Floats
from ..condensing import condense
from ..problem import QP


def solve(qp: QP) -> Floats | None:
    used, *dense = condense(qp)
    found, _, status, _ = daqp.solve(*dense, eps_prox=0)
    solution = np.zeros(len(qp.least))
    solution[used] = found
    return solution if status > 0 else None
