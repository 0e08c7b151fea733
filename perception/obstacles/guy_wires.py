"""A slanting wire cannot be told from the grass at its foot. But it is straight, and goes on to its anchor."""

import math

import numpy as np

from ...core.arrays import Floats, Records
from ..tracking.clusters import clusters
from .columns import COLUMN, PART_STEPS
from .occupancy import OCCUPANCY_CELL_M

JOIN_M = 0.3
"""The widest gap in one wire, where it has passed between rings."""
LEAST_COLUMNS = 4
LEAST_CORRELATION = 0.9
"""Of height with distance along the wire."""
LEAST_RISE_M = 0.5
"""From the lowest part that is seen to the highest. A shorter line can arise by chance."""
LEAST_SLOPE = 0.25
"""A flatter wire is taken to run on to a post."""


def with_anchors(columns: Records) -> Records:
    """With columns added from the lowest part of each slanting wire to where it meets the ground."""
    new = columns[columns["new"] & (columns["steps"] == 0)]
    if len(new) < LEAST_COLUMNS:
        return columns
    places = np.column_stack([new["x"], new["y"]])
    labels, _ = clusters(np.column_stack([places, np.zeros((len(new), 3))]), JOIN_M)
    # The edge of a crate lets rays by too, but it is joined to something solid.
    thin = (np.bincount(labels) >= LEAST_COLUMNS) & (np.bincount(labels, new["solid"]) == 0)
    groups = (labels == label for label in np.flatnonzero(thin))
    feet = np.vstack([places[:0], *(_down_to_the_ground(places[each], new["height"][each]) for each in groups)])
    added = np.zeros(len(feet), COLUMN)
    added["x"], added["y"] = feet.T
    added["low"], added["high"], added["new"], added["steps"] = math.inf, -math.inf, True, 1
    return np.concatenate([columns, added], dtype=COLUMN)


def _down_to_the_ground(places: Floats, heights: Floats) -> Floats:
    """Rows of `[x, y]`; none unless the places lie on one line, along which the heights fall steadily."""
    middle, level = places.mean(axis=0), float(heights.mean())
    offsets, rises = places - middle, heights - level
    (across, along), axes = np.linalg.eigh(offsets.T @ offsets / len(places))
    covariance = float(offsets @ axes[:, 1] @ rises) / len(places)
    steady = covariance**2 > LEAST_CORRELATION**2 * along * rises.var() and abs(covariance) > LEAST_SLOPE * along
    if not steady or np.ptp(heights) < LEAST_RISE_M or across > (OCCUPANCY_CELL_M / 2) ** 2:
        return places[:0]
    downhill = -math.copysign(1.0, covariance) * axes[:, 1]
    lowest, anchor = (offsets @ downhill).max(), level * along / abs(covariance)
    steps = np.arange(lowest, anchor + OCCUPANCY_CELL_M / 2, OCCUPANCY_CELL_M)[1:]
    return np.asarray(middle + steps[:, None] * downhill) if len(steps) <= 2 * PART_STEPS else places[:0]
