"""Are two submaps of one place? They must register, and must not fit nearly as well in any other way."""

import math

import numpy as np
from scipy import ndimage

from ...core.arrays import Floats, Records
from ..cloud import Cloud, cloud_of
from ..scan_matching.correlation import PIXEL_M, TopView
from ..scan_matching.hypotheses import UNKNOWN, ReferenceMap
from ..scan_matching.registration import Belief, Registration, register, sample_of
from ..scan_matching.search import BASIN
from ..surfels import positions_of
from .signatures import landmarks_of

REACH_M, LEAST_ON_MAP = 3.0, 0.6
CLOUD_RADIUS_M = 25.0
"""Of what is taken from one submap, so that the other, made up to 10 m away, has seen all of it."""
TURNS = np.radians(np.arange(-12, 12.1, 2))
FFT_CELLS = 256
CLEARLY_BETTER = 0.25
"""Two maps of one place can differ by 0.2 in the share matched, from what each happened to see."""
OBJECT_CELLS = 11
"""Across the crown of a tree."""
RIVAL_APART_M = 3.0
RIVAL_SHARE = 0.78
"""In simulation, places 20 m apart that are copies reach 0.87 or more, and sparse woodland up to 0.72 by chance."""


def cloud_around(surfels: Records, transform: Floats) -> Cloud:
    """A submap as if it were one scan, taken from a pose."""
    points = (positions_of(surfels) - transform[:3, 3]) @ transform[:3, :3]
    points = points[np.hypot(points[:, 0], points[:, 1]) < CLOUD_RADIUS_M]
    cloud = cloud_of(np.column_stack([points, np.zeros(len(points))]).astype(np.float32))
    return cloud._replace(height=CLOUD_RADIUS_M)  # as from high above: a map has no rings to mistake for the ground


def registered(
    cloud: Cloud, surfels: Records, near: Floats, turn: float, reach: float = REACH_M
) -> Registration | None:
    """The cloud's pose in a submap, within `reach` of the pose `near` and turned from it by about `turn`."""
    sample, reference = sample_of(cloud), ReferenceMap(surfels)
    for _, guess in TopView(reference.standing, near).peaks(sample, near[None, :3, 3], reach, turn + TURNS, 1):
        fit = register(reference.surface, sample, Belief(guess, UNKNOWN), Belief(guess, np.diag(BASIN**2)))
        if fit.measured.all() and fit.on_map >= LEAST_ON_MAP:
            return fit
    return None


def rival_fit(cloud: Cloud, surfels: Records, transform: Floats) -> float:
    """How well the cloud fits anywhere else in the submap, also facing back, as a share of its fit at `transform`.

    Rows of trees, racks and trailers repeat. This is judged from above and coarsely, because a copy is seen from
    another side and would not register. Each object counts about the same, or two trees would pass for a place.
    """
    offsets = (cloud.sample[: cloud.raised, :3] @ transform[:3, :3].T)[:, :2]
    standing = ndimage.maximum_filter(_image(landmarks_of(surfels) - transform[:2, 3]), 3, mode="wrap")
    images = np.array([_image(offsets), _image(-offsets)])
    images /= np.maximum(ndimage.uniform_filter(images, (1, OBJECT_CELLS, OBJECT_CELLS), mode="wrap"), 1e-3)
    peaks = _prominence(np.fft.irfft2(np.fft.rfft2(standing) * np.fft.rfft2(images).conj()))
    steps, own = PIXEL_M * np.fft.fftfreq(FFT_CELLS, 1 / FFT_CELLS), peaks[0, 0, 0]
    peaks[0][np.hypot(steps[:, None], steps) < RIVAL_APART_M] = 0.0
    return float(peaks.max() / max(own, 1e-6))


def _prominence(scores: Floats) -> Floats:
    """How far each shift stands above any ridge through it. A wall fits all along itself, which makes no rival."""
    ridges = np.zeros_like(scores)
    for angle in np.linspace(0, math.pi, 12, endpoint=False):
        i, j = (round(RIVAL_APART_M / PIXEL_M * along) for along in (math.cos(angle), math.sin(angle)))
        ridges = np.maximum(ridges, np.minimum(np.roll(scores, (i, j), (1, 2)), np.roll(scores, (-i, -j), (1, 2))))
    return np.asarray(scores - ridges)


def _image(offsets: Floats) -> Floats:
    """With the origin in the first cell, as the FFT has it."""
    image, cells = np.zeros((FFT_CELLS, FFT_CELLS)), np.round(offsets / PIXEL_M).astype(int) % FFT_CELLS
    image[cells[:, 0], cells[:, 1]] = 1.0
    return image
