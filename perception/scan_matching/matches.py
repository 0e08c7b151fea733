"""The inner loops of registration: pairing points with surfels, and summing the pairs into normal equations."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.geometry import norm
from ...core.jit import kernel, leaf, simd
from ..surfels import VOXEL_M, Surface, has_plane, lies_on, nearest
from ..voxels import EMPTY

RANGE_NOISE_M = 0.025
GATE = 2.0
"""Standard deviations at which a residual has lost three quarters of its weight."""
MOST_REACH = 4
"""Voxels that are searched for a point's surfel."""
EDGE_ON = 0.12
"""The sine of the angle under which a level plane counts as seen edge on: ground at 13 m, from 1.6 m up."""
LEVEL = 0.9
"""The upward part of the normal of what counts as level ground."""
FACING = 0.3
"""The sine of the least angle between a surface and a motion that it measures. Less may be noise in its normal."""
SHAPELESS_M = 0.15
"""The roughness that stands in for that of a surfel with too few points for a plane."""
LONE_RING_M = 0.4
"""The error allowed to such a surfel on the ground. It is part of one ring, to which the next ring tends to cling."""
MOST_SWAY_M = 0.2
GROUND_AS_RAISED = 0.01
"""The ground counts this much toward the share on the map, so that a bare field with one bird in it is a fit."""

Vector = tuple[float, float, float]


class ScanSample(NamedTuple):
    """The points of a scan that are registered."""

    points: Floats
    """Rows of `[x, y, z, weight]` in the body's frame, with the motion during the sweep removed."""
    raised: int
    """How many of the first stand above the ground."""
    height: float
    """Of the sensor."""
    sway: float = 0.0
    """What is rough counts as this much rougher for each metre up."""


class Matches(NamedTuple):
    """A column for each point that has a surfel. The problem is linear from here on."""

    jacobians: Floats
    """Six rows: the change of each residual with a twist in the body's frame."""
    points: Floats
    residuals: Floats
    shares: Floats
    """Each point's weight, over that of all raised points."""
    precisions: Floats
    """Each point's weight over its variance."""
    gates: Floats
    """Squared metres."""
    size: int
    on_map: float
    """The share of the raised points' weight that lies on the map."""


@leaf
def _quadratic(matrix: Floats, columns: Floats, n: int) -> float:
    total = 0.0
    for a in range(6):
        for b in range(6):
            total += columns[a, n] * matrix[a, b] * columns[b, n]
    return total


@leaf
def _in_body_frame(t: Floats, x: float, y: float, z: float) -> Vector:
    return (
        t[0, 0] * x + t[1, 0] * y + t[2, 0] * z,
        t[0, 1] * x + t[1, 1] * y + t[2, 1] * z,
        t[0, 2] * x + t[1, 2] * y + t[2, 2] * z,
    )


@leaf
def _plane(surface: Surface, found: int, t: Floats, x: float, y: float, raised: bool) -> tuple[Vector, float]:
    """A surfel's normal in the body's frame, and its roughness.

    With too few points for a plane, ground is taken as level, and anything else gives only its bearing. Its range
    would mislead: a far wall returns a column of points here and there, and those move along with the robot.
    """
    surfel = surface.surfels[found]
    if has_plane(surface, found):
        return _in_body_frame(t, surfel["nx"], surfel["ny"], surfel["nz"]), float(surfel["roughness"])
    flat = norm(x, y) + 1e-9
    return (-y / flat, x / flat, 0.0) if raised else (0.0, 0.0, 1.0), SHAPELESS_M


@leaf
def _is_edge_on(normal: Vector, x: float, y: float, z: float) -> bool:
    """One ring of returns lies in a plane through the sensor. It matches the next scan's ring, however tilted."""
    across = normal[0] * x + normal[1] * y + normal[2] * z
    return abs(normal[2]) > 0.5 and across**2 < EDGE_ON**2 * (x * x + y * y + z * z)


@kernel
def match(surface: Surface, sample: ScanSample, stride: int, t: Floats, spread: Floats) -> Matches:
    """`spread` is the covariance of the pose `t`. It sets how far each point looks, and what is an outlier."""
    most = len(sample.points) // stride + 1
    jacobians, points = np.empty((6, most)), np.empty((3, most))
    residuals, shares, precisions, gates = np.empty(most), np.empty(most), np.empty(most), np.empty(most)
    shift, turn = max(spread[0, 0], spread[1, 1], spread[2, 2]), max(spread[3, 3], spread[4, 4], spread[5, 5])
    n, off_map, raised_weight = 0, 0.0, 1e-9
    for i in range(0, len(sample.points), stride):
        px, py, pz, weight = sample.points[i, 0], sample.points[i, 1], sample.points[i, 2], sample.points[i, 3]
        x = t[0, 0] * px + t[0, 1] * py + t[0, 2] * pz + t[0, 3]
        y = t[1, 0] * px + t[1, 1] * py + t[1, 2] * pz + t[1, 3]
        z = t[2, 0] * px + t[2, 1] * py + t[2, 2] * pz + t[2, 3]
        raised = i < sample.raised
        reach = min(1 + int(GATE * math.sqrt(shift + turn * (px * px + py * py)) / VOXEL_M), MOST_REACH)
        found = nearest(surface, x, y, z, reach if raised else 0, reach)
        raised_weight += weight if raised else GROUND_AS_RAISED * weight
        off_map += weight if raised and (found == EMPTY or not lies_on(surface, found, x, y, z)) else 0.0
        if found == EMPTY:
            continue
        (nx, ny, nz), roughness = _plane(surface, found, t, px, py, raised)
        if _is_edge_on((nx, ny, nz), px, py, pz - sample.height):
            continue
        for row, value in enumerate((nx, ny, nz, py * nz - pz * ny, pz * nx - px * nz, px * ny - py * nx)):
            jacobians[row, n] = value
        surfel = surface.surfels[found]
        dx, dy, dz = _in_body_frame(t, x - surfel["x"], y - surfel["y"], z - surfel["z"])
        sway = min((1 + sample.sway * max(pz, 0.0)) * roughness, MOST_SWAY_M)
        sway = sway if raised or has_plane(surface, found) else LONE_RING_M
        points[0, n], points[1, n], points[2, n], residuals[n] = px, py, pz, nx * dx + ny * dy + nz * dz
        shares[n] = weight if raised or abs(nz) > LEVEL else 0.0  # rings at the foot of a wall make false planes
        precisions[n] = weight / (RANGE_NOISE_M**2 + sway**2)
        gates[n] = GATE**2 * (RANGE_NOISE_M**2 + roughness**2 + _quadratic(spread, jacobians, n))
        n += 1
    shares[:n] /= raised_weight
    return Matches(jacobians, points, residuals, shares, precisions, gates, n, 1 - off_map / raised_weight)


@simd
def _weigh(matches: Matches, step: Floats, residuals: Floats, weights: Floats) -> None:
    """Geman and McClure's weights, after a step."""
    for n in range(matches.size):
        residual = matches.residuals[n]
        for a in range(6):
            residual += matches.jacobians[a, n] * step[a]
        trust = matches.gates[n] / (matches.gates[n] + residual * residual)
        residuals[n], weights[n] = residual, matches.precisions[n] * trust * trust


@simd
def _weighted_dot(weights: Floats, a: Floats, b: Floats) -> float:
    total = 0.0
    for n in range(len(weights)):
        total += weights[n] * a[n] * b[n]
    return total


@kernel
def normal_equations(matches: Matches, step: Floats) -> tuple[Floats, Floats, Floats]:
    """The Hessian and the gradient after a step from the pose of the matches, and each match's weight there."""
    residuals, weights = np.empty(matches.size), np.empty(matches.size)
    _weigh(matches, step, residuals, weights)
    hessian, gradient = np.empty((6, 6)), np.empty(6)
    for a in range(6):
        gradient[a] = _weighted_dot(weights, matches.jacobians[a], residuals)
        for b in range(a + 1):
            hessian[a, b] = hessian[b, a] = _weighted_dot(weights, matches.jacobians[a], matches.jacobians[b])
    return hessian, gradient, weights


@simd
def facing(matches: Matches, weights: Floats, twist: Floats) -> tuple[float, float]:
    """What faces a motion: as a share of the information about it, and as a share of all that stands around."""
    faced, total, support = 0.0, 1e-12, 0.0
    for n in range(matches.size):
        x, y, z, across = matches.points[0, n], matches.points[1, n], matches.points[2, n], 0.0
        for a in range(6):
            across += matches.jacobians[a, n] * twist[a]
        vx = twist[0] + twist[4] * z - twist[5] * y
        vy = twist[1] + twist[5] * x - twist[3] * z
        vz = twist[2] + twist[3] * y - twist[4] * x
        information = weights[n] * across * across
        total += information
        squared_sine = across * across / (vx * vx + vy * vy + vz * vz + 1e-12)
        faces = squared_sine > FACING**2
        faced += information * faces
        support += matches.shares[n] * weights[n] / matches.precisions[n] * squared_sine * faces
    return faced / total, support
