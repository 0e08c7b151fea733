"""How far a shape has gone between two scans, and how sure that is in each direction.

Every shift in a window is scored by how well it lays the shape on the other scan, both ways round. So the side of a
lorry, which looks the same however far it has slid, leaves the matter to its ends, or else says that it cannot tell.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from ..rays import View
from .evidence import in_view

STEPS = 12
"""Shifts tried each way from the middle of the window."""
MOST_CELLS = 50
NEAR, FAR = 0.6, 3.0
"""In standard deviations: nearer is a perfect fit, which hides the grid, and further is no fit at all."""
WEIGHT, LEAST_CELLS = 0.3, 3.0
"""Neighbouring cells err together, so each counts for less than one; but a shape counts for at least a few."""


class ShapeInScan(NamedTuple):
    shape: Floats
    """The cells of one thing."""
    scene: Floats
    """All the cells of that scan."""
    view: View | None


class Shift(NamedTuple):
    mean: Floats
    covariance: Floats
    misfit: float
    """From 0, if every cell has its match, to 1."""


class Raster(NamedTuple):
    misfits: Floats
    x: float
    y: float
    pixel: float


def shift_between(then: ShapeInScan, now: ShapeInScan, expected: Floats, window: float, noise: float) -> Shift:
    """The shift is sought within `window` of that `expected`."""
    offsets = np.linspace(-window, window, 2 * STEPS + 1)
    noise = max(noise, 0.7 * window / STEPS)
    ahead, behind = _to_seek(then.shape, expected, now.view, window), _to_seek(now.shape, -expected, then.view, window)
    misfits = _misfits(ahead, now.scene, offsets, noise) + _misfits(behind, then.scene, -offsets, noise)
    if not (count := len(ahead) + len(behind)):
        return Shift(expected, window**2 * np.eye(2), 1.0)
    grid = np.stack([offsets.repeat(len(offsets)), np.tile(offsets, len(offsets))])
    costs = max(WEIGHT, LEAST_CELLS / count) * (FAR - NEAR) ** 2 / 2 * misfits + 2 * (grid**2).sum(axis=0) / window**2
    weights = np.exp(costs.min() - costs)
    weights /= weights.sum()
    mean = grid @ weights
    apart = grid - mean[:, None]
    covariance = (apart * weights) @ apart.T + (0.7 * noise) ** 2 * np.eye(2)
    return Shift(expected + mean, covariance, float(misfits[costs.argmin()]) / count)


def _to_seek(shape: Floats, shift: Floats, view: View | None, window: float) -> Floats:
    """Some of a shape's cells, shifted. Those that the other scan could not have seen would only hold it back."""
    cells = shape[:: len(shape) // MOST_CELLS + 1].copy()
    cells[:, :2] += shift
    return cells if view is None else cells[in_view(view, cells, window)]


@kernel
def _misfits(shape: Floats, scene: Floats, offsets: Floats, noise: float) -> Floats:
    """For each pair of offsets, the sum over the shape's cells."""
    if not len(shape):
        return np.zeros(len(offsets) ** 2)
    reach, pixel = abs(offsets[0]) + noise, 0.7 * noise
    x, y = shape[:, 0].min() - reach, shape[:, 1].min() - reach
    size = int((shape[:, 0].max() + reach - x) / pixel) + 2, int((shape[:, 1].max() + reach - y) / pixel) + 2
    raster, sums = Raster(np.ones(size), x, y, pixel), np.zeros(len(offsets) ** 2)
    for n in range(len(scene)):
        _stamp(raster, scene[n, 0], scene[n, 1], noise)
    for n in range(len(shape)):
        for a in range(len(offsets)):
            row = raster.misfits[int((shape[n, 0] + offsets[a] - x) / pixel + 0.5)]
            for b in range(len(offsets)):
                sums[a * len(offsets) + b] += row[int((shape[n, 1] + offsets[b] - y) / pixel + 0.5)]
    return sums


@leaf
def _stamp(raster: Raster, x: float, y: float, noise: float) -> None:
    """Lower the misfit of the pixels round a cell."""
    u, v, reach = (x - raster.x) / raster.pixel, (y - raster.y) / raster.pixel, FAR * noise / raster.pixel
    for i in range(max(math.ceil(u - reach), 0), min(math.floor(u + reach) + 1, raster.misfits.shape[0])):
        for j in range(max(math.ceil(v - reach), 0), min(math.floor(v + reach) + 1, raster.misfits.shape[1])):
            beyond = max(norm(i - u, j - v) * raster.pixel / noise - NEAR, 0.0) / (FAR - NEAR)
            raster.misfits[i, j] = min(raster.misfits[i, j], beyond * beyond)
