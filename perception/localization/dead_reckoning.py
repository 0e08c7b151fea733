"""Going on by the wheels where the surroundings leave one direction free, as in a tunnel."""

import math

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ..cloud import Cloud
from ..registration import NEAR, Alignment, Stage, align
from ..surfels import Surface

WHEEL_ERROR = 0.02
"""Of the distance. The teach measured it with the same wheels, so a wrong radius cancels and slip is what is left."""
MOST_ACROSS_M, MOST_ALONG_M = 0.15, 4.0
"""The error allowed across the route, half the usual margin; and along it, as far as the far end is searched."""
WITHOUT_WHEELS_M = 1.0
SEARCH_EVERY_M, SEARCH_STEP_M = 2.0, 0.3
CLEARLY_BETTER = 0.01
SCORE_ONLY = (Stage(1, 0.05, 1),)


class DeadReckoning:
    def __init__(self) -> None:
        self.error = 0.0
        """A bound on the error in the free direction, in metres."""
        self._unmeasured = self._unsearched = 0.0

    def add(self, fit: Alignment, moved: float, wheels_known: bool) -> None:
        self._unmeasured = 0.0 if fit.constrained or wheels_known else self._unmeasured + moved + 0.02
        if not fit.constrained:
            self.error, self._unsearched = self.error + WHEEL_ERROR * moved, self._unsearched + moved
        elif self.error < SEARCH_STEP_M:  # within what registration corrects by itself
            self.error = 0.0

    def objection(self, fit: Alignment, headings: Floats) -> str | None:
        """`headings` are the route's, just ahead. A slide along a straight route is harmless, but not into a bend."""
        if fit.constrained:
            return None
        x, y, _, _, _, turn = fit.free.tolist()
        slide = math.atan2(y, x) + spatial.flattened(fit.transform).yaw
        across = float(np.abs(np.sin(headings - slide)).max()) if abs(turn) < 0.5 and math.hypot(x, y) > 0.5 else 1.0
        if self._unmeasured > WITHOUT_WHEELS_M:
            return "the surroundings do not fix the position in every direction, and there is no wheel speed"
        if self.error * across > MOST_ACROSS_M or self.error > MOST_ALONG_M:
            return f"the surroundings do not fix the position, and the wheels may be {self.error:.1f} m out by now"
        return None

    def corrected(self, surface: Surface, cloud: Cloud, fit: Alignment, twist: Floats) -> Alignment | None:
        """A better fit further along, if the error may have outgrown registration's reach and there is one."""
        if self.error < SEARCH_STEP_M or not (fit.constrained or self._unsearched >= SEARCH_EVERY_M):
            return None
        shifts = SEARCH_STEP_M * np.arange(-(steps := math.ceil(2 * self.error / SEARCH_STEP_M)), steps + 1)
        guesses = (fit.transform @ spatial.compose(shift, 0.0, 0.0, 0.0, 0.0, 0.0) for shift in shifts.tolist())
        tried = max((align(surface, cloud, guess, twist, SCORE_ONLY) for guess in guesses), key=lambda one: one.matched)
        best, self._unsearched = align(surface, cloud, tried.transform, twist, NEAR), 0.0
        better = best.constrained and best.matched > fit.matched + CLEARLY_BETTER
        self.error = 0.0 if better or fit.constrained else self.error
        return best if better else None
