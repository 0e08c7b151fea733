"""The repeat's localization: each scan against the submap nearest along the route, so the teach's drift is harmless."""

import math

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ..cloud import Cloud
from ..ground.submap import Submap
from ..obstacles.located import Located
from ..odometry.motion import Motion
from ..registration import FAR, STILL, align
from .dead_reckoning import DeadReckoning
from .relocalization import Maps, NotFound, Place, find_place, nearest_vertex

LONGEST_GAP_S = 0.65
BEND_AHEAD_M = 3.0
RECOVERY_REACH_M = 4.0
SEARCH_EVERY_S = 1.0
STEADY_SCANS = 3
"""Good fits in a row before a lost robot is trusted again."""


class Localizer:
    """Starts from a scan taken anywhere along the route, or raises `NotFound`; or from a `place` found already."""

    def __init__(
        self, store: Maps, first: Cloud, least_matched: float, reverse: bool = False, place: Place | None = None
    ) -> None:
        turns = (0.0, math.pi) if reverse else (0.0,)
        place = place or find_place(store, first, range(len(store)), turns, last_first=reverse)
        self.vertex, self.motion = place.vertex, Motion(place.transform, first)
        self.turned_round = math.cos(spatial.flattened(place.transform).yaw - store.route.vertices[place.vertex, 5]) < 0
        self._store, self._least_matched, self._way = store, least_matched, -1 if reverse else 1
        self._facing = math.pi if self.turned_round else 0.0
        self._reckoning, self._searched_at, self._probation = DeadReckoning(), -math.inf, 0
        self._tried = False
        self.first = Located(first, place.transform, None, self._submap(), place.score)

    def locate(self, cloud: Cloud, wheel_speed: float | None = None) -> Located:
        """Raises `NotFound` while the robot is lost."""
        submap, motion = self._submap(), self.motion
        tried, self._tried = self._tried, True  # the first search itself makes a long gap
        if tried and cloud.stamp - motion.stamp > LONGEST_GAP_S:
            self._recover(cloud, submap)
            raise NotFound("checking a recovered position")
        fit = motion.aligned(submap.surface, cloud, wheel_speed)
        moved = math.dist(fit.transform[:2, 3], motion.transform[:2, 3])
        if fit.matched < self._least_matched:
            raise NotFound(f"only {fit.matched:.0%} of the scan fits the taught map")
        self._reckoning.add(fit, moved, wheel_speed is not None)
        if objection := self._reckoning.objection(fit, self._headings_ahead()):
            raise NotFound(objection)
        twist = motion.accept(fit.transform, cloud)
        if better := self._reckoning.corrected(submap.surface, cloud, fit, twist):
            moved += math.dist(fit.transform[:2, 3], better.transform[:2, 3])
            fit, motion.transform, self._probation = better, better.transform, STEADY_SCANS
        self._advance(fit.transform, 1.0 + 1.5 * moved)
        self._store.expect(self._store.serving(self.vertex) + self._way)
        self._probation = max(self._probation - 1, 0)
        if self._probation:
            raise NotFound("checking a recovered position")
        return Located(cloud, fit.transform, twist, submap, fit.matched)

    def _submap(self) -> Submap:
        return self._store.submap(self._store.serving(self.vertex))

    def _headings_ahead(self) -> Floats:
        distances, here = self._store.distances, self._store.distances[self.vertex]
        there = here + self._way * (BEND_AHEAD_M + self._reckoning.error)
        first, stop = np.searchsorted(distances, sorted((here, there)))
        return self._store.route.vertices[min(first, self.vertex) : stop + 1, 5]

    def _advance(self, transform: Floats, reach: float) -> None:
        """Only onward: where the route retraces itself, going back would pick the wrong pass."""
        nearest = nearest_vertex(self._store, transform, self.vertex, reach, self._facing)
        self.vertex = max(nearest, self.vertex) if self._way > 0 else min(nearest, self.vertex)

    def _recover(self, cloud: Cloud, submap: Submap) -> None:
        """The robot braked when it lost its place, so it is looked for only nearby."""
        last = self.motion.transform
        coasted = last @ spatial.exp(self.motion.twist * 0.6)
        fit = align(submap.surface, cloud, coasted, STILL, FAR)
        transform = fit.transform
        reckoning = self._reckoning if self._reckoning.error and not fit.constrained else DeadReckoning()
        if not (fit.constrained or reckoning.error) or fit.matched < max(self._least_matched, 0.6):
            if cloud.stamp - self._searched_at < SEARCH_EVERY_S:
                raise NotFound(f"only {fit.matched:.0%} of the scan fits the taught map")
            self._searched_at, here = cloud.stamp, self._store.serving(self.vertex)
            nearby = range(max(here - 2, 0), min(here + 2, len(self._store)))
            transform = find_place(self._store, cloud, nearby, (self._facing,), last_first=self._way < 0).transform
        if (jump := float(np.linalg.norm(transform[:2, 3] - last[:2, 3]))) > RECOVERY_REACH_M:
            raise NotFound(f"the robot is {jump:.1f} m from where it was lost")
        self.motion, self._probation, self._reckoning = Motion(transform, cloud), STEADY_SCANS, reckoning
        if reckoning.error:  # in a tunnel, how far it ran while it braked is a guess
            reckoning.error += jump / 2
        self._tried = False
        self._advance(transform, RECOVERY_REACH_M)
