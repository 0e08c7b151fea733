"""Point-to-plane ICP in SE(3), as a Kalman filter's update: a prior goes in, and a pose with a covariance comes out.

Every covariance is of a twist in the body's frame, `[x, y, z, roll, pitch, yaw]`. Along a direction that the
surroundings leave free there is no information, so the prior stands and its variance stays.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Flags, Floats
from ...core.jit import kernel
from ..cloud import Cloud, deskew_and_transform
from ..surfels import Surface
from .matches import GATE, RANGE_NOISE_M, Matches, ScanSample, facing, match, normal_equations

PATCH_M, PATCHES = 2.0, 64
PATCH_POINTS = 3
"""The points in one square of `PATCH_M` are of one object, which may have moved. However many, they count as this."""
LEVER_M = 10.0
"""Turns are compared with shifts by how far they move a point at this range."""
IN_METRES = np.array([1, 1, 1, LEVER_M, LEVER_M, LEVER_M])
LEAST_SUPPORT = 0.01
"""The share of the surroundings that must face a motion to say anything of it. From twice this they count in full."""
MEASURED_M = 0.15
"""A part of the pose counts as measured when the scan alone fixes it to this, as a standard deviation."""
COARSE_POINTS = 700
"""The most that are matched while the pose is still rough."""
SETTLED_M = 0.01
MOST_ROUNDS, STEPS_A_ROUND = 12, 3
STILL = np.zeros(6)


class Belief(NamedTuple):
    transform: Floats
    covariance: Floats


class Registration(NamedTuple):
    transform: Floats
    covariance: Floats
    information: Floats
    """What the scan alone says: the inverse of a covariance, which is singular in a tunnel."""
    on_map: float
    """The share of what stands around the robot that lies on the map."""
    support: float
    """The share of it that faces the motion which is least well held."""

    @property
    def measured(self) -> Flags:
        """For each part of the pose, whether the scan alone fixes it."""
        within_a_metre = np.linalg.inv(self.information / IN_METRES / IN_METRES[:, None] + np.eye(6))
        return np.asarray(within_a_metre.diagonal() < MEASURED_M**2)


def sample_of(cloud: Cloud, twist: Floats = STILL, sway: float = 0.0) -> ScanSample:
    points = deskew_and_transform(cloud.sample, twist, np.eye(4))
    _weigh_by_patch(points, cloud.raised)
    return ScanSample(points, cloud.raised, float(cloud.height), sway)


def register(
    surface: Surface, sample: ScanSample, prior: Belief, start: Belief | None = None, rounds: int = MOST_ROUNDS
) -> Registration:
    """Matches are first looked for around `start`, by default the prior, and then ever closer."""
    (transform, spread), prior_information = start or prior, np.linalg.inv(prior.covariance)
    for _ in range(rounds):
        coarse = extent(spread) > GATE * RANGE_NOISE_M
        matches = match(surface, sample, len(sample.points) // COARSE_POINTS + 1 if coarse else 1, transform, spread)
        offset = spatial.between(prior.transform, transform)
        step, information, support = _solve(matches, prior_information, offset)
        transform, moved = transform @ spatial.exp(step), float(np.abs(step * IN_METRES).max())
        if not coarse and moved < SETTLED_M:
            break
        spread = spread * min(max(moved / extent(spread), 0.4), 0.8) ** 2
    transform = spatial.compose(*spatial.decompose(transform))
    covariance = np.linalg.inv(information + prior_information)
    return Registration(transform, covariance, information, matches.on_map, support)


def extent(covariance: Floats) -> float:
    """The greatest standard deviation, in metres at `LEVER_M`."""
    return math.sqrt((covariance.diagonal() * IN_METRES**2).max())


def _solve(matches: Matches, prior_information: Floats, offset: Floats) -> tuple[Floats, Floats, float]:
    """The step, by reweighted least squares; and the scan's information and support."""
    step = np.zeros(6)
    hessian, gradient, weights = normal_equations(matches, step)
    kept, support = _without_noise(matches, hessian, weights)
    for remaining in reversed(range(STEPS_A_ROUND)):
        information = kept @ hessian @ kept.T
        step -= np.linalg.solve(
            information + prior_information, kept @ kept @ gradient + prior_information @ (offset + step)
        )
        if remaining:
            hessian, gradient, _ = normal_equations(matches, step)
    return step, information, support


def _without_noise(matches: Matches, hessian: Floats, weights: Floats) -> tuple[Floats, float]:
    """A matrix that scales down each direction that only seems to be held, by noisy normals or by a stray few."""
    directions = np.linalg.eigh(hessian / IN_METRES / IN_METRES[:, None])[1]
    faced, support = np.array([facing(matches, weights, direction / IN_METRES) for direction in directions.T]).T
    kept = np.sqrt(np.minimum(2 * faced, 1) * (support / LEAST_SUPPORT - 1).clip(0, 1))
    return IN_METRES[:, None] * (directions * kept) @ directions.T / IN_METRES, float(support.min())


@kernel
def _weigh_by_patch(points: Floats, raised: int) -> None:
    """Overwrites the points' times. What stands on a patch is counted apart from its ground."""
    counts, patches = np.zeros(2 * PATCHES * PATCHES), np.empty(len(points), np.int64)
    for n in range(len(points)):
        i, j = math.floor(points[n, 0] / PATCH_M) % PATCHES, math.floor(points[n, 1] / PATCH_M) % PATCHES
        patches[n] = 2 * (i * PATCHES + j) + (n < raised)
        counts[patches[n]] += 1
    for n in range(len(points)):
        points[n, 3] = PATCH_POINTS / (PATCH_POINTS + counts[patches[n]])
