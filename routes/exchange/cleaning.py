"""From recorded positions to poses that a robot can drive."""

import math

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ...core.arrays import Floats
from ...core.errors import InputError

STANDSTILL_M, STANDSTILL_RAD = 0.12, 0.1
HEADLESS_STANDSTILL_M = 0.3
SPACING = 0.1
SMOOTHING, HEADLESS_SMOOTHING = 0.2, 0.5
AGREEMENT = 0.93
"""The mean |cosine| between heading and travel, below which they describe different things."""


def moving(xy: Floats, yaw: Floats | None) -> list[int]:
    """The rows left once standstills and their jitter are dropped."""
    least = HEADLESS_STANDSTILL_M if yaw is None else STANDSTILL_M
    rows, kept = np.column_stack([xy, np.zeros(len(xy)) if yaw is None else yaw]).tolist(), [0]
    for i, (x, y, angle) in enumerate(rows):
        last = rows[kept[-1]]
        if math.hypot(x - last[0], y - last[1]) >= least or abs(angle - last[2]) >= STANDSTILL_RAD:
            kept.append(i)
    if len(kept) < 2:
        raise InputError(f"it does not move: every position is within {least} m of the first")
    return [*kept[:-1], len(rows) - 1]


def headings(xy: Floats, yaw: Floats, in_radians: bool) -> Floats | None:
    """The file's headings in radians, checked against the direction of travel. None if they are only placeholders."""
    if not yaw.any():
        return None
    kept = moving(xy, None)
    travel = np.diff(xy[kept] @ (1, 1j))

    def agreement(angles: Floats) -> float:
        unwrapped = np.unwrap(angles)[kept]
        candidates = unwrapped[:-1], unwrapped[1:], (unwrapped[:-1] + unwrapped[1:]) / 2
        return max(float(np.abs((travel * np.exp(-1j * at)).real).sum() / np.abs(travel).sum()) for at in candidates)

    best = yaw if in_radians else max(yaw, np.radians(yaw), key=agreement)
    if agreement(best) < AGREEMENT:
        raise InputError(
            "its headings do not point along the path (they must be anticlockwise from x, not compass bearings):"
            " give --ignore-heading to take them from the positions"
        )
    return np.unwrap(best)


def drivable(xy: Floats, yaw: Floats | None) -> Floats:
    """Rows of `[x, y, yaw]`, close together, facing along the path except where the robot turned on the spot."""
    kept = moving(xy, yaw)
    if yaw is not None and _is_clean(xy, yaw):
        return np.column_stack([xy, yaw])
    rows = xy[kept] if yaw is None else np.column_stack([xy, yaw])[kept]
    progress = np.r_[0, np.cumsum(np.linalg.norm(np.diff(rows, axis=0), axis=1))]
    even = np.linspace(0, progress[-1], math.ceil(progress[-1] / SPACING) + 2)
    rows = np.column_stack([np.interp(even, progress, column) for column in rows.T])
    rows = _smoothed(rows, (HEADLESS_SMOOTHING if yaw is None else SMOOTHING) / SPACING)
    velocity = np.gradient(rows[:, :2] @ (1, 1j), even)
    if yaw is None:
        return np.column_stack([rows, np.unwrap(np.angle(velocity))])
    # Sideslip, and a sensor off the centre of turning, leave the recorded heading a little off the path.
    slip = np.angle((velocity * np.exp(-1j * rows[:, 2])) ** 2) / 2
    rows[:, 2] += _smoothed((slip * np.clip((np.abs(velocity) - 0.3) / 0.3, 0, 1))[:, None], 2.0)[:, 0]
    return rows


def _is_clean(xy: Floats, yaw: Floats) -> bool:
    steps = np.diff(xy @ (1, 1j)) * np.exp(-0.5j * (yaw[1:] + yaw[:-1]))
    return bool(np.abs(steps).max() < 0.5 and (np.abs(steps.imag) <= 0.05 * np.abs(steps) + 1e-4).all())


def _smoothed(rows: Floats, sigma: float) -> Floats:
    """Mirrored through each end, which keeps the ends where they are."""
    pad = int(4 * sigma) + 1
    padded = np.pad(rows, ((pad, pad), (0, 0)), "reflect", reflect_type="odd")
    return np.asarray(gaussian_filter1d(padded, sigma, axis=0)[pad:-pad])
