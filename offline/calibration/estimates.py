"""What a calibration finds, and how sure it is."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats

STRETCHES = 10
COVERAGE = 2.26
"""Standard errors for 95%, by Student's t with one degree of freedom fewer than there are stretches."""


class Estimate(NamedTuple):
    value: float
    uncertainty: float
    """Half the width of a 95% interval."""

    def widened(self, bias: float) -> "Estimate":
        """With an error that is the same all through a drive, and so does not show as scatter."""
        return Estimate(self.value, math.hypot(self.uncertainty, bias))


@dataclass
class Findings:
    """Keyed by setting, such as `motor.track`, or by a part of one, such as `mount.z`."""

    estimates: dict[str, Estimate] = field(default_factory=dict)
    not_shown: dict[str, str] = field(default_factory=dict)
    """Why not, and what would show it."""
    notes: list[str] = field(default_factory=list)

    def offer(self, name: str, estimate: Estimate, useful: float, remedy: str) -> None:
        """Keep an estimate if its uncertainty is at most `useful`."""
        if estimate.uncertainty <= useful:
            self.estimates[name] = estimate
        else:
            self.not_shown[name] = f"too uncertain; {remedy}"

    def lack(self, why: str, *names: str) -> None:
        self.not_shown |= dict.fromkeys(names, why)


def jackknife(fit: Callable[[Floats], Floats], rows: Floats) -> list[Estimate]:
    """Fit again without each stretch of the drive in turn. Whole stretches, because neighbouring rows share errors."""
    stretches = np.array_split(np.arange(len(rows)), STRETCHES)
    refits = np.array([fit(np.delete(rows, stretch, axis=0)) for stretch in stretches])
    errors = math.sqrt(STRETCHES - 1) * refits.std(axis=0)
    return [Estimate(float(value), COVERAGE * float(error)) for value, error in zip(fit(rows), errors, strict=True)]


def robust_fit(inputs: Floats, outputs: Floats) -> Floats:
    """Linear least squares with Cauchy weights, so that a skid, a tuft or a garbled count does not pull it."""
    weights = np.ones(len(outputs))
    for _ in range(8):
        solution: Floats = np.linalg.lstsq(inputs * weights[:, None], outputs * weights, rcond=None)[0]
        residuals = outputs - inputs @ solution
        scale = 3.5 * np.median(np.abs(residuals)) + 1e-9  # 95% efficient on Gaussian noise
        weights = 1 / np.hypot(1, residuals / scale)
    return solution
