"""Registration from a prior too wide for ICP alone: from several starts, with an eye on the rivals."""

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ..surfels import Surface
from .matches import ScanSample
from .registration import IN_METRES, Belief, Registration, register

BASIN = np.array([0.4, 0.4, 0.2, 0.04, 0.08, 0.05])
"""The widest standard deviations, in metres and radians, from which ICP comes home."""
LEAST_SPREAD = np.array([0.03, 0.03, 0.03, 0.003, 0.003, 0.003])
"""Matches are always looked for this widely, since one map is never quite like another."""
SPACING = np.array([0.8, 0.8, 0.12])
"""Between starts: ahead, to the side, and in yaw."""
MOST_STEPS, COVERED = np.array([4, 1, 4]), 2.5
"""Starts reach this many steps each way, or this many standard deviations."""
FIRST_ROUNDS, FINALISTS = 3, 4
SURPRISE = 0.004
"""The share on the map that a fit forfeits for each squared standard deviation from the prior."""
CLEARLY_BETTER, ELSEWHERE_M = 0.03, 0.5


def register_within(surface: Surface, sample: ScanSample, prior: Belief) -> tuple[Registration, Floats]:
    """The best fit; and the twist from it to another that is about as good, or zero if there is none."""
    deviation = np.sqrt(prior.covariance.diagonal())
    spread = np.diag(np.hypot(np.minimum(deviation, BASIN), LEAST_SPREAD) ** 2)
    steps = np.minimum(np.round(COVERED * deviation[[0, 1, 5]] / SPACING), MOST_STEPS).astype(int)
    if not steps.any():
        return register(surface, sample, prior, Belief(prior.transform, spread)), np.zeros(6)

    def ranked(starts: list[Floats], rounds: int) -> list[Registration]:
        fits = (register(surface, sample, prior, Belief(start, spread), rounds) for start in starts)
        return sorted(fits, key=lambda fit: -_merit(fit, prior))

    grid = SPACING * (np.indices(2 * steps + 1).reshape(3, -1).T - steps)
    rough = ranked([prior.transform @ spatial.compose(x, y, 0, 0, 0, yaw) for x, y, yaw in grid.tolist()], FIRST_ROUNDS)
    best, *others = ranked([fit.transform for fit in rough[:FINALISTS]], 4 * FIRST_ROUNDS)
    for other in others:
        apart = spatial.between(best.transform, other.transform)
        if (
            np.abs(apart * IN_METRES).max() > ELSEWHERE_M
            and _merit(other, prior) > _merit(best, prior) - CLEARLY_BETTER
        ):
            return best, apart
    return best, np.zeros(6)


def _merit(fit: Registration, prior: Belief) -> float:
    offset = spatial.between(prior.transform, fit.transform)
    return fit.on_map - SURPRISE * min(float(offset @ np.linalg.solve(prior.covariance, offset)), 25.0)
