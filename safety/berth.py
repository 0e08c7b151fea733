"""The ground that the body covered as it was taught into a dock.

A robot that keeps to that track can touch nothing outside this ground, so it needs no margin from what is there.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Flags, Floats
from ..core.messages import Fix, ObstacleMap
from ..core.robot import Body, Pose

EDGE_M = 0.06
"""The rim of the covered ground that counts as outside it. Noise puts returns from a charger this far in."""
SAME_THING_M = 0.09
"""How near to something taught a cell must be to count as its noise, and not as new."""
OFF_TRACK_M = 0.08
"""How far a corner of the body may be from where it was in the teach."""


class Berth:
    def __init__(self, track: Floats, body: Body) -> None:
        """`track` has rows of `[x, y, yaw]`, a few decimetres apart at most."""
        self._points, self._facings, self._body = track[:, :2] @ (1, 1j), np.exp(1j * track[:, 2]), body

    def holds(self, pose: Pose) -> bool:
        """Whether the robot is on the track."""
        seen = (complex(pose.x, pose.y) - self._points) / self._facings
        turns = np.abs(np.angle(np.exp(1j * pose.yaw) / self._facings))
        nearest = np.argmin(np.abs(seen) + turns * self._body.half_length)
        return bool(abs(seen[nearest].imag) + turns[nearest] * self._body.half_length <= OFF_TRACK_M)

    def for_the_gate(self, fix: Fix) -> Fix:
        """With only the points on the covered ground, unless the robot is off the track."""
        if fix.nearby is None or not self.holds(fix.pose):
            return fix
        places = np.asarray(fix.nearby[:, :2] @ (1, 1j) * np.exp(1j * fix.pose.yaw) + complex(*fix.pose[:2]))
        return replace(fix, nearby=fix.nearby[self._covers(places, np.full(len(places), EDGE_M))])

    def for_the_planner(self, obstacles: ObstacleMap) -> ObstacleMap:
        """With what is on the covered ground, as a lintel may be, and what is new beside it."""
        places, count = obstacles.discs[:, :2] @ (1, 1j), len(obstacles.causes)
        new, taught = places[: obstacles.changed_cells], places[obstacles.changed_cells : count]
        kept = self._covers(places, obstacles.discs[:, 2])
        kept[: len(new)] |= np.abs(new[:, None] - taught).min(axis=1, initial=math.inf) > SAME_THING_M
        kept[count:] = True
        causes, changed = obstacles.causes[kept[:count]], int(kept[: len(new)].sum())
        return replace(obstacles, discs=obstacles.discs[kept], causes=causes, changed_cells=changed)

    def _covers(self, places: NDArray[Any], rims: Floats) -> Flags:
        (ends, sides), covered = self._body, np.zeros(len(places), bool)
        near = np.abs(places - self._points[0]) < np.abs(self._points - self._points[0]).max() + math.hypot(ends, sides)
        seen, rims = (places[near, None] - self._points) / self._facings, np.maximum(rims[near, None], EDGE_M)
        covered[near] = ((np.abs(seen.real) < ends - rims) & (np.abs(seen.imag) < sides - rims)).any(axis=1)
        return covered
