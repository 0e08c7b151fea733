"""Where two tracks that are in one frame come together: the geometry of a junction."""

import numpy as np

from ...core.arrays import Floats, Ints
from .track import Track

MEET_M = 1.5
"""Further apart than a J8 is wide, two tracks have ground between them that neither teach drove over."""
LEAST_LOOP_M = 12.0
"""A route meets itself only after this far. Anything shorter is a manoeuvre."""
SKEW_M = 0.2
"""What a right angle between two tracks counts for, so that a fork is joined where it is still smooth."""


def meeting(a: Floats, b: Floats) -> tuple[int, int] | None:
    """The rows at which two runs of `[x, y, z, roll, pitch, yaw]` meet best, if they meet."""
    if not len(a) or not len(b):
        return None
    apart = np.linalg.norm(a[:, None, :3] - b[:, :3], axis=2)
    cost = np.where(apart <= MEET_M, apart + SKEW_M * np.abs(np.sin(a[:, None, 5] - b[:, 5])), np.inf)
    i, j = np.unravel_index(np.argmin(cost), cost.shape)
    return (int(i), int(j)) if np.isfinite(cost[i, j]) else None


def well_before(track: Track, vertex: int) -> Ints:
    """The vertices that a route could meet again at `vertex`."""
    return np.flatnonzero(track.distances < track.distances[vertex] - LEAST_LOOP_M)
