"""Are two submaps of one place? They must register, and must not fit nearly as well in any other way."""

import math

import numpy as np
from scipy import ndimage

from ...core import spatial
from ...core.arrays import Floats, Records
from ..cloud import Cloud, cloud_of
from ..registration import FAR, STILL, Alignment, align
from ..surfels import indexed
from . import relocalization
from .relocalization import CELL_M, CELLS, LEAST_MATCHED, OFFSETS
from .signatures import landmarks_of, positions_of

CLOUD_RADIUS_M, SEEN_RADIUS_M = 25.0, 30.0
"""Of what is taken from one submap; and of what the other can be relied on to have seen."""
TURNS = np.radians(np.arange(-12, 12.1, 2))
FFT_CELLS = 256
LEAST_OVERLAP = 0.4
RIVAL_APART_M = 3.0
RIVAL_SHARE = 0.75
"""Of the true fit's excess over chance. In simulated woodland the best rival reaches under half."""


def cloud_around(surfels: Records, transform: Floats) -> Cloud:
    """A submap as if it were one scan, taken from a pose."""
    points = (positions_of(surfels) - transform[:3, 3]) @ transform[:3, :3]
    points = points[np.hypot(points[:, 0], points[:, 1]) < CLOUD_RADIUS_M]
    cloud = cloud_of(np.column_stack([points, np.zeros(len(points))]).astype(np.float32))
    return cloud._replace(height=CLOUD_RADIUS_M)  # as from high above: a map has no rings to mistake for the ground


def registered(cloud: Cloud, surfels: Records, near: Floats, turn: float) -> Alignment | None:
    """The cloud's pose in a submap, within 2 m of the pose `near` and turned from it by about `turn`."""
    points, corner = relocalization.landmarks(cloud), near[:2, 3] - CELL_M * CELLS / 2
    if len(points) < relocalization.LEAST_LANDMARKS:
        return None
    grid = relocalization.likelihood(surfels, corner)
    _, x, y, turn = relocalization.correlate(grid, corner, near, points, OFFSETS, turn + TURNS)
    fit = align(indexed(surfels), cloud, near @ spatial.compose(x, y, 0.0, 0.0, 0.0, turn), STILL, FAR)
    return fit if fit.constrained and fit.matched >= LEAST_MATCHED else None


def rival_fit(cloud: Cloud, surfels: Records, transform: Floats) -> float:
    """How well the cloud fits anywhere else in the submap, also facing back, as a share of its fit at `transform`.

    Rows of trees, racks and parked trailers repeat. Only the points that land where the submap has seen are counted.
    """
    offsets = (cloud.sample[: cloud.raised, :3] @ transform[:3, :3].T)[:, :2]
    steps = CELL_M * np.fft.fftfreq(FFT_CELLS, 1 / FFT_CELLS)
    distance = np.hypot(steps[:, None], steps)
    seen = distance < SEEN_RADIUS_M
    standing = ndimage.maximum_filter(_image(landmarks_of(surfels) - transform[:2, 3]), 3, mode="wrap") * seen
    spectra, fits = np.fft.rfft2([standing, seen]), []
    for image in _image(offsets), _image(-offsets):
        hits, covered = np.fft.irfft2(spectra * np.fft.rfft2(image).conj())
        fits.append(np.where(covered >= LEAST_OVERLAP * image.sum(), hits / np.maximum(covered, 1), math.nan))
    chance, own = np.nanmedian(fits), fits[0][0, 0]
    fits[0][distance < RIVAL_APART_M] = math.nan
    return float((np.nanmax(fits) - chance) / max(own - chance, 1e-6))


def _image(offsets: Floats) -> Floats:
    """With the origin in the first cell, as the FFT has it."""
    image, cells = np.zeros((FFT_CELLS, FFT_CELLS)), np.round(offsets / CELL_M).astype(int) % FFT_CELLS
    image[cells[:, 0], cells[:, 1]] = 1.0
    return image
