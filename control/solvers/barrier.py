"""The paper's method: Gauss-Newton, with each constraint c > 0 as a residual √β ln c and β shrinking.

A squared logarithm is least at c = 1, so it pulls as well as pushes; only a small final β makes that harmless.
"""

import math

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from ...core.arrays import Floats
from ..qp import COMMANDS, HARD, QP, plain

BETAS = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
STEPS_PER_BETA = 8
SETTLED = 0.3
"""Move on to the next β once a step promises less than this share of it."""


def solve(qp: QP) -> Floats | None:
    jacobian, residuals, normals, bounds = plain(qp)
    z = _strictly_feasible(qp)
    if (normals @ z <= bounds).any():
        return None
    hessian, gradient = jacobian.T @ jacobian, residuals @ jacobian
    for beta in BETAS:
        for _ in range(STEPS_PER_BETA):
            room = normals @ z - bounds
            slopes, pull = normals / room[:, None], hessian @ z + gradient
            downhill = -pull - beta * np.log(room) @ slopes
            try:
                step = cho_solve(cho_factor(hessian + beta * slopes.T @ slopes, check_finite=False), downhill)
            except (LinAlgError, ValueError):
                return None
            z += step * _step_length(room, normals @ step, beta, 2 * pull @ step, step @ hessian @ step)
            if downhill @ step < SETTLED * beta:
                break
    return z[:COMMANDS]


def _strictly_feasible(qp: QP) -> Floats:
    """Commands inside their limits, and enough slack for whatever they run into."""
    z, soft = np.r_[qp.interior, np.full(len(qp.penalties) - COMMANDS, 0.02)], qp.slacks != HARD
    np.maximum.at(z, qp.slacks[soft], (qp.lower - qp.rows @ qp.interior)[soft] + 0.02)
    return np.asarray(z)


def _step_length(room: Floats, change: Floats, beta: float, slope: float, curvature: float) -> float:
    """The best of a few lengths, all short of the nearest constraint."""
    closing = change < 0
    longest = min(1.0, 0.95 * np.min(-room[closing] / change[closing], initial=math.inf))
    lengths = longest * np.array([1.0, 0.8, 0.6, 0.4, 0.2, 0.1, 0.03, 0.0])
    barrier = (np.log(room + lengths[:, None] * change) ** 2).sum(axis=1)
    return float(lengths[np.argmin(lengths * slope + lengths**2 * curvature + beta * barrier)])
