"""The ground as the robot finds it while it drives: for a teach, and for a route that has no map."""

import math
from collections import deque

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.robot import Body
from ..settings import PerceptionSettings
from .footprints import densified
from .ground_map import GroundLayer, GroundMap, heights_above
from .lowest_returns import REACH_M, LowestReturns
from .openings import Openings
from .survey import Footprint, survey

LIVE_CELLS = 176
"""Across the map that is kept up to date, which reaches 17 m from the robot."""
SURVEY_EVERY_M = 1.0
TRACK_STEP_M, TRACK_POSES = 0.2, 150


class LiveGround:
    def __init__(self, body: Body, settings: PerceptionSettings, openings: Openings | None = None) -> None:
        self.openings = openings or Openings(settings.max_step)
        self._body, self._settings, self._lowest = body, settings, LowestReturns()
        self._track: deque[tuple[float, ...]] = deque(maxlen=TRACK_POSES)
        self._map: GroundMap | None = None
        self._surveyed_at: tuple[float, ...] = (math.inf, math.inf)

    def add(
        self, points: Floats, transform: Floats, origin: Floats, lane: Footprint | None = None, hole_range: float = 0.0
    ) -> tuple[GroundMap, Floats]:
        """Take in a scan. Returns the ground, and the height of each point above it."""
        pose = spatial.decompose(transform)
        if not self._track or math.dist(pose[:2], self._track[-1][:2]) >= TRACK_STEP_M:
            self._track.append(pose)
        if self._map is None:
            self._lowest.add(points, np.zeros(len(points), bool), origin)
        else:
            heights = heights_above(self._map, points, origin, REACH_M)
            self._lowest.add(points, self.openings.add(self._map, points, heights, origin, hole_range), origin)
            if math.dist(pose[:2], self._surveyed_at[:2]) < SURVEY_EVERY_M:
                return self._map, heights
        driven = Footprint(densified(np.array(self._track)), self._body)
        layer = self._lowest.layer(transform[:3, 3], LIVE_CELLS)
        before, self._map, self._surveyed_at = self._map, survey(layer, driven, lane or driven, self._settings), pose
        self.openings.resurveyed(before or self._map, self._map)
        return self._map, heights_above(self._map, points, origin, REACH_M)

    def layer(self, centre: Floats) -> GroundLayer:
        layer = self._lowest.layer(centre)
        layer.cells["open"] = self.openings.within(layer.i, layer.j, len(layer.cells))
        return layer
