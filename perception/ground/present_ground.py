"""The ground to drive on: the taught ground with what has changed since, or with no map the ground as seen so far."""

import math

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.robot import Body
from ..rays import View
from ..settings import PerceptionSettings
from .changes import ChangedGround
from .ground_map import GroundMap, heights_above
from .live_ground import SURVEY_EVERY_M, LiveGround
from .openings import Openings
from .survey import Footprint

SURVEY_EVERY_SCANS = 10


class PresentGround:
    def __init__(self, body: Body, settings: PerceptionSettings) -> None:
        self.openings = Openings(settings.max_step)
        self._body, self._settings = body, settings
        self._live, self._changes = LiveGround(body, settings, self.openings), ChangedGround(settings)
        self._maps: tuple[GroundMap, GroundMap] | None = None
        """The taught ground, and the same as it is now."""
        self._surveyed_at: Floats = np.zeros(2)
        self._scans = 0

    def add(
        self,
        taught: GroundMap | None,
        points: Floats,
        transform: Floats,
        view: View,
        lane: Footprint,
        lane_reach: float,
        hole_range: float,
    ) -> tuple[GroundMap, Floats]:
        """Take in a scan. Returns the ground, and the height of each point above it."""
        if taught is None:
            return self._live.add(points, transform, view.origin, lane, hole_range)
        reach, fresh = self._settings.detection_range, self._maps is None or self._maps[0] is not taught
        ground = self._surveyed(taught, transform, lane_reach) if fresh or not self._maps else self._maps[1]
        heights = heights_above(ground, points, view.origin, reach)
        reflections = self.openings.add(ground, points, heights, view.origin, hole_range)
        self._changes.add(taught, points, heights, reflections, view)
        self._scans += 1
        if self._scans % SURVEY_EVERY_SCANS == 1 or math.dist(transform[:2, 3], self._surveyed_at) >= SURVEY_EVERY_M:
            before, ground = ground, self._surveyed(taught, transform, lane_reach)
            if ground is not before:
                heights = heights_above(ground, points, view.origin, reach)
        return ground, heights

    def _surveyed(self, taught: GroundMap, transform: Floats, lane_reach: float) -> GroundMap:
        here = Footprint(np.array([spatial.decompose(transform)]), self._body)
        before, self._maps = self._maps, (taught, self._changes.applied(taught, here, lane_reach))
        if before and before[1] is not self._maps[1]:
            self.openings.resurveyed(before[1], self._maps[1])
        self._surveyed_at, self._scans = transform[:2, 3], min(self._scans, 1)
        return self._maps[1]
