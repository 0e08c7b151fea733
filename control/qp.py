"""The QP that each SQP step solves: least squares in the changes to the commands, with hard and soft constraints."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Ints

KNOTS = 20
COMMANDS = 2 * KNOTS
RESIDUALS_PER_KNOT = 8
HARD = -1


class QP(NamedTuple):
    """Minimize |jacobian u + residuals|² + |penalties · (u, s)|² with least ≤ u ≤ most and lower ≤ rows u + s ≤ upper.

    The residuals go knot by knot, and none depends on the commands of a later knot.
    """

    jacobian: Floats
    residuals: Floats
    penalties: Floats
    """On each unknown: the changes u, then the slacks s."""
    least: Floats
    most: Floats
    rows: Floats
    slacks: Ints
    """Which unknown is the slack in each row, or `HARD`. Rows may share one."""
    lower: Floats
    upper: Floats
    interior: Floats
    """Changes to the commands that lie strictly within their bounds and rate limits."""
    intrusion: float
    """How far the commands, unchanged, would take the body into the margin."""
    excursion: float
    """How far they would take it out of the corridor."""


class PlainQP(NamedTuple):
    """Minimize |jacobian z + residuals|² with normals z ≥ bounds, where z is the changes and then the slacks."""

    jacobian: Floats
    residuals: Floats
    normals: Floats
    bounds: Floats


def plain(qp: QP) -> PlainQP:
    """For solvers that make no use of the structure."""
    unknowns = len(qp.penalties)
    changes = np.eye(COMMANDS, unknowns)
    rows = np.vstack([changes, qp.rows @ changes + (qp.slacks[:, None] == np.arange(unknowns))])
    normals, bounds = np.vstack([rows, -rows]), np.r_[qp.least, qp.lower, -qp.most, -qp.upper]
    jacobian = np.vstack([qp.jacobian @ changes, np.diag(qp.penalties)])
    binding = bounds > -math.inf
    return PlainQP(jacobian, np.r_[qp.residuals, np.zeros(unknowns)], normals[binding], bounds[binding])
