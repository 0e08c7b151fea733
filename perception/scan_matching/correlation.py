"""Where a scan might lie in a map, at any heading: what stands in each is correlated as seen from above."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ...core import spatial
from ...core.arrays import Floats, Ints
from ...core.jit import kernel
from .matches import ScanSample

PIXEL_M, PIXELS = 0.5, 320
TALL_M = 2.6
"""What stands higher than this is correlated apart. It outlasts the cars and crops beneath it."""
MOST_PIXELS = 800
EVERY_HEADING = np.radians(np.arange(0, 360, 1.5))
PEAK_PIXELS, PEAK_TURNS = 5, 9
"""The width of a peak, within which there is no other."""


class Peak(NamedTuple):
    score: float
    transform: Floats


class TopView:
    """Of a map, round a pose and in the plane of that pose."""

    def __init__(self, points: Floats, pose: Floats) -> None:
        self._pose, local = pose, (points - pose[:3, 3]) @ pose[:3, :3]
        i, j = (np.round(local[:, :2] / PIXEL_M).astype(int) + PIXELS // 2).clip(0, PIXELS - 1).T
        image = np.zeros((2, PIXELS, PIXELS), np.float32)
        for layer, within in enumerate((local[:, 2] < TALL_M + 1, local[:, 2] > TALL_M - 1)):
            image[layer, i[within], j[within]] = 1.0
        image = np.maximum(image, 0.6 * ndimage.maximum_filter(image, (1, 3, 3)))
        self._image = image - ndimage.uniform_filter(image, (1, 15, 15))  # or a thicket would match anything

    def peaks(self, sample: ScanSample, spots: Floats, reach: float, turns: Floats, most: int) -> list[Peak]:
        """The best poses within `reach` of any of some points, and turned from the view's own by one of `turns`."""
        centres = ((spots - self._pose[:3, 3]) @ self._pose[:3, :3])[:, :2] / PIXEL_M
        low, high = np.floor(centres.min(axis=0) - reach / PIXEL_M), np.ceil(centres.max(axis=0) + reach / PIXEL_M)
        high[1] += -(high[1] - low[1] + 1) % 8  # whole vectors
        scores = np.zeros((len(turns), *(high - low + 1).astype(int)), np.float32)
        _correlate(self._image, _pixels_of(sample), turns, low.astype(np.int64) + PIXELS // 2, scores)
        places = np.moveaxis(np.indices(scores.shape[1:]), 0, -1) + low
        scores *= np.linalg.norm(places[:, :, None] - centres, axis=-1).min(axis=-1) <= reach / PIXEL_M
        peaks = list[Peak]()
        while len(peaks) < most and scores.max() > 0:
            turn, i, j = map(int, np.unravel_index(scores.argmax(), scores.shape))
            x, y = (PIXEL_M * places[i, j]).tolist()
            peaks.append(Peak(float(scores[turn, i, j]), self._pose @ spatial.compose(x, y, 0, 0, 0, turns[turn])))
            near, half = (turn + np.arange(PEAK_TURNS) - PEAK_TURNS // 2) % len(turns), PEAK_PIXELS // 2
            scores[near, max(i - half, 0) : i + half + 1, max(j - half, 0) : j + half + 1] = 0.0
        return peaks


def _pixels_of(sample: ScanSample) -> Floats:
    """Rows of `[x, y, layer, weight]`. Each has the share of the weight that its points have."""
    points = sample.points[: sample.raised]
    rows = np.column_stack([points[:, :2] / PIXEL_M, points[:, 2] > TALL_M, points[:, 3]])
    _, first, pixels = np.unique(np.round(rows[:, :3]) @ (2 * PIXELS, 2, 1), return_index=True, return_inverse=True)
    rows = rows[first]
    rows[:, 3] = np.bincount(pixels, points[:, 3]) / points[:, 3].sum()
    return np.ascontiguousarray(rows[np.argsort(-rows[:, 3])[:MOST_PIXELS]])


@kernel
def _correlate(image: Floats, pixels: Floats, turns: Floats, corner: Ints, scores: Floats) -> None:
    """Indices are unsigned, so that the compiler need not check for wrapping and can use vector instructions."""
    _, rows, columns = scores.shape
    flat, into = image.reshape(image.size), scores.reshape(scores.size)
    for turn in range(len(turns)):
        cos, sin = math.cos(turns[turn]), math.sin(turns[turn])
        for n in range(len(pixels)):
            i = corner[0] + math.floor(cos * pixels[n, 0] - sin * pixels[n, 1] + 0.5)
            j = corner[1] + math.floor(sin * pixels[n, 0] + cos * pixels[n, 1] + 0.5)
            if 0 <= i <= PIXELS - rows and 0 <= j <= PIXELS - columns:
                first, weight = (int(pixels[n, 2]) * PIXELS + i) * PIXELS + j, np.float32(pixels[n, 3])
                for row in range(rows):
                    source, target = np.uint64(first + row * PIXELS), np.uint64((turn * rows + row) * columns)
                    for column in range(np.uint64(columns)):
                        into[target + column] += weight * flat[source + column]
