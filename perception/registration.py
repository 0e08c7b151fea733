"""Point-to-plane ICP in SE(3) against a surfel map."""

from typing import NamedTuple

import numpy as np

from ..core import spatial
from ..core.arrays import Floats
from ..core.jit import kernel, leaf
from .cloud import Cloud, deskew_and_transform
from .surfels import Surface, distances, has_plane, lies_on, nearest
from .voxels import EMPTY

RANGE_NOISE_M = 0.025
LEVER_M = 10.0
"""Turns are compared with shifts by how far they move a point at this range, or less between near walls."""
LEAST_SUPPORT = 8.0
"""A direction of motion counts as constrained when this many points' worth of flat surface face it."""
EDGE_ON = 0.12
"""The sine of the angle under which a level plane counts as seen edge on: ground at 13 m, from 1.6 m up."""
SETTLED = 4e-4
STILL = np.zeros(6)


class Stage(NamedTuple):
    reach: int
    """Voxels searched for a match."""
    tolerance: float
    """Residuals beyond this many metres are trusted less and less."""
    iterations: int


NEAR = (Stage(1, 0.15, 2), Stage(1, 0.05, 6))
FAR = (Stage(3, 0.8, 6), Stage(2, 0.3, 6), Stage(1, 0.1, 4), Stage(1, 0.05, 8))


class Alignment(NamedTuple):
    transform: Floats
    matched: float
    """The share of the raised points that lie on the map."""
    constrained: bool
    """False if the geometry leaves some direction free. The guess is kept along it."""
    free: Floats = STILL
    """The least constrained direction, as a unit twist with turns in metres, as for `LEVER_M`."""


def align(surface: Surface, cloud: Cloud, guess: Floats, twist: Floats, stages: tuple[Stage, ...]) -> Alignment:
    transform, points = guess, deskew_and_transform(cloud.sample, twist, np.eye(4))
    squares = np.einsum("ij,ij->j", points, points)[:3] / max(len(points), 1)
    scale = np.r_[1, 1, 1, 1 / np.sqrt(squares.sum() - squares).clip(1, LEVER_M)]
    matched, constrained, free = 0, False, STILL
    for stage in stages:
        for _ in range(stage.iterations):
            hessian, gradient, support, matched = _normal_equations(
                surface, points, cloud.raised, cloud.height, transform, stage
            )
            strengths, directions = np.linalg.eigh(support * scale * scale[:, None])
            basis = scale[:, None] * directions[:, strengths >= LEAST_SUPPORT]
            constrained, free = basis.shape[1] == 6, directions[:, 0] if basis.shape[1] >= 5 else np.eye(6)[5]
            step = -basis @ np.linalg.solve(basis.T @ hessian @ basis + np.eye(basis.shape[1]), basis.T @ gradient)
            transform = transform @ spatial.exp(step)
            if np.abs(step / scale).max() < SETTLED * stage.tolerance / 0.05:
                break
    return Alignment(spatial.compose(*spatial.decompose(transform)), matched / max(cloud.raised, 1), constrained, free)


@leaf
def _is_edge_on(normal: Floats, x: float, y: float, z: float) -> bool:
    """One ring of returns lies in a plane through the sensor. It matches the next scan's ring, however tilted."""
    return bool((normal[0] * x + normal[1] * y + normal[2] * z) ** 2 < EDGE_ON**2 * (x * x + y * y + z * z))


@kernel
def _normal_equations(
    surface: Surface, points: Floats, raised: int, sensor_height: float, t: Floats, stage: Stage
) -> tuple[Floats, Floats, Floats, int]:
    """The Hessian and gradient for a step in the body's frame, the support for each direction, and the matches."""
    hessian, gradient, support, row, matched = np.zeros((6, 6)), np.zeros(6), np.zeros((6, 6)), np.empty(6), 0
    for i in range(len(points)):
        px, py, pz = points[i, 0], points[i, 1], points[i, 2]
        x = t[0, 0] * px + t[0, 1] * py + t[0, 2] * pz + t[0, 3]
        y = t[1, 0] * px + t[1, 1] * py + t[1, 2] * pz + t[1, 3]
        z = t[2, 0] * px + t[2, 1] * py + t[2, 2] * pz + t[2, 3]
        found = nearest(surface, x, y, z, stage.reach if i < raised else 0, stage.reach)
        if found == EMPTY:
            continue
        matched += i < raised and lies_on(surface, found, x, y, z)
        if not has_plane(surface, found):
            continue
        surfel, residual = surface.surfels[found], distances(surface, found, x, y, z)[1]
        for axis in range(3):
            row[axis] = t[0, axis] * surfel["nx"] + t[1, axis] * surfel["ny"] + t[2, axis] * surfel["nz"]
        if abs(row[2]) > 0.5 and _is_edge_on(row, px, py, pz - sensor_height):
            continue
        row[3], row[4], row[5] = py * row[2] - pz * row[1], pz * row[0] - px * row[2], px * row[1] - py * row[0]
        variance = RANGE_NOISE_M**2 + surfel["roughness"] ** 2
        trust = 1 / (1 + residual**2 / (stage.tolerance**2 + 4 * surfel["roughness"] ** 2)) ** 2
        for a in range(6):
            gradient[a] += trust / variance * row[a] * residual
            for b in range(6):
                hessian[a, b] += trust / variance * row[a] * row[b]
        if i >= raised and abs(surfel["nz"]) > 0.9:  # the noise in the ground's normals says nothing about sliding
            row[0], row[1], row[3], row[4], row[5] = 0.0, 0.0, py * row[2], -px * row[2], 0.0
        for a in range(6):
            for b in range(6):
                support[a, b] += trust * row[a] * row[b]
    return hessian, gradient, support, matched
