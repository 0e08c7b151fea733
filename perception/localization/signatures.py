"""Place recognition: a short description of what stands round a point, which can be compared at any heading.

It is a blurred polar image of the raised points, kept as the Fourier series of each ring. A match is only a hint of
where to try registration.
"""

import io
import math
import zlib
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Floats, Records
from ...core.errors import InputError
from ...core.text import read_bytes
from ...routes.network.records import LIMIT_MB, SIGNATURES
from ...routes.writer import replace_file
from ..sampling import raised_mask
from ..surfels import positions_of

RINGS_M, RING_WIDTH_M = np.arange(4.0, 25.0, 2.0), 2.0
HARMONICS = np.arange(1, 13)
BLUR_M = 1.2
"""Two tracks that meet may be 1.5 m apart, and each is described once a metre."""
WEIGHTS = np.exp(-0.5 * (BLUR_M * HARMONICS[:, None] / RINGS_M) ** 2)
TURNS = np.linspace(0, 2 * math.pi, 60, endpoint=False)
PHASES = np.exp(-1j * HARMONICS[:, None] * TURNS).astype(np.complex64)
APART_M = 6.0
"""Matches nearer than this along a route are one match."""

Signatures = NDArray[Any]
"""Complex, and of unit length: places by harmonics by rings."""


class Match(NamedTuple):
    score: float
    """A correlation, up to 1."""
    query: int
    row: int
    turn: float
    """From the query's axes to those of the route."""


def landmarks_of(surfels: Records) -> Floats:
    points = positions_of(surfels)
    return np.asarray(points[raised_mask(points), :2], float)


def signatures(landmarks: Floats, centres: Floats) -> Signatures:
    """Both are rows of `[x, y]`. A square metre counts once, so that near things do not outweigh far ones."""
    points = landmarks @ (1, 1j)
    points = points[np.unique(np.round(points), return_index=True)[1]]
    seen = points - (centres @ (1, 1j))[:, None]
    rings = np.maximum(1 - np.abs(np.abs(seen)[..., None] - RINGS_M) / RING_WIDTH_M, 0)
    series = WEIGHTS * (np.exp(1j * HARMONICS[:, None] * np.angle(seen)[:, None]) @ rings)
    return np.asarray(series / np.maximum(np.linalg.norm(series, axis=(1, 2), keepdims=True), 1e-9), np.complex64)


def best_matches(queries: Signatures, known: Signatures, metres: Floats, most: int) -> list[Match]:
    """The best for any of the queries, well apart. `metres` is how far along its route each known one lies."""
    products = known.transpose(1, 0, 2) @ queries.conj().transpose(1, 2, 0)
    scores = (products.transpose(1, 2, 0) @ PHASES).real
    best, matches = scores.max(axis=(1, 2), initial=0.0), list[Match]()
    while len(matches) < most and best.max(initial=0.0) > 0:
        row = int(best.argmax())
        query, turn = divmod(int(scores[row].argmax()), len(TURNS))
        matches.append(Match(float(best[row]), query, row, float(TURNS[turn])))
        best[np.abs(metres - metres[row]) < APART_M] = 0.0
    return matches


def save(folder: Path, described: Signatures) -> int:
    """Returns the file's checksum."""
    np.save(data := io.BytesIO(), described.view(np.float32).astype(np.float16))
    replace_file(folder / SIGNATURES, data.getvalue())
    return zlib.crc32(data.getvalue())


def load(folder: Path, checksum: int) -> Signatures:
    data = read_bytes(folder / SIGNATURES, LIMIT_MB)
    if zlib.crc32(data) != checksum:
        raise InputError(f"{folder / SIGNATURES} is damaged: run `sidestep route join`")
    return np.asarray(np.load(io.BytesIO(data)).astype(np.float32).view(np.complex64))
