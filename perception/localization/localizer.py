"""Localization: each scan against the nearest submap of the route that the robot is on, so drift is harmless."""

import math
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...routes.network.follower import Follower, Whereabouts
from ...routes.network.site import Site
from ...routes.network.track import Anchor
from ..cloud import Cloud
from ..mapping.site_maps import SiteMaps
from ..odometry.motion import Motion
from ..registration import FAR, STILL, align
from ..surfels import Surface
from .dead_reckoning import DeadReckoning
from .relocalization import NotFound, find_place
from .site_search import ANY_HEADING, Found

LONGEST_GAP_S = 0.65
BEND_AHEAD_M = 3.0
RECOVERY_REACH_M = 4.0
SEARCH_EVERY_S = 1.0
STEADY_SCANS = 3
"""Good fits in a row before a lost robot is trusted again."""


class Localized(NamedTuple):
    whereabouts: Whereabouts
    twist: Floats | None
    """During the sweep. None for a first scan, whose points cannot be placed exactly."""
    matched: float


class Localizer:
    def __init__(self, maps: SiteMaps, found: Found, first: Cloud, least_matched: float) -> None:
        self._maps, self._least_matched = maps, least_matched
        self._follower, self._motion = Follower(found.position), Motion(found.transform, first)
        self._reckoning, self._searched_at, self._probation = DeadReckoning(), -math.inf, 0
        self._first, self._tried = (first, found.matched), False

    def locate(self, cloud: Cloud, site: Site, anchor: Anchor | None, wheel_speed: float | None = None) -> Localized:
        """`anchor` is the point that the robot's way has reached, if it has one. Raises `NotFound` while it is lost."""
        motion, follower = self._motion, self._follower
        if cloud is self._first[0]:
            return Localized(follower.follow(site, motion.transform), None, self._first[1])
        motion.transform = follower.lead(site, anchor) @ motion.transform
        surface = self._maps.surface(site, follower.anchor.position).result()
        tried, self._tried = self._tried, True  # the first search itself makes a long gap
        if tried and cloud.stamp - motion.stamp > LONGEST_GAP_S:
            self._recover(cloud, site, surface)
            raise NotFound("checking a recovered position")
        fit = motion.aligned(surface, cloud, wheel_speed)
        moved = math.dist(fit.transform[:2, 3], motion.transform[:2, 3])
        if fit.matched < self._least_matched:
            raise NotFound(f"only {fit.matched:.0%} of the scan fits the taught map")
        self._reckoning.add(fit, moved, wheel_speed is not None)
        if objection := self._reckoning.objection(fit, self._headings_near(site)):
            raise NotFound(objection)
        twist = motion.accept(fit.transform, cloud)
        if better := self._reckoning.corrected(surface, cloud, fit, twist):
            fit, motion.transform, self._probation = better, better.transform, STEADY_SCANS
        whereabouts = follower.follow(site, fit.transform)
        self._probation = max(self._probation - 1, 0)
        if self._probation:
            raise NotFound("checking a recovered position")
        return Localized(whereabouts, twist, fit.matched)

    def _headings_near(self, site: Site) -> Floats:
        track = site.tracks[(position := self._follower.anchor.position).route]
        _, start, stop = track.around(position, BEND_AHEAD_M + self._reckoning.error)
        return track.stored.vertices[int(start) : int(stop) + 1, 5]

    def _recover(self, cloud: Cloud, site: Site, surface: Surface) -> None:
        """The robot braked when it lost its place, so it is looked for only nearby."""
        last, position = self._motion.transform, self._follower.anchor.position
        coasted = last @ spatial.exp(self._motion.twist * 0.6)
        fit = align(surface, cloud, coasted, STILL, FAR)
        transform = fit.transform
        reckoning = self._reckoning if self._reckoning.error and not fit.constrained else DeadReckoning()
        if not (fit.constrained or reckoning.error) or fit.matched < max(self._least_matched, 0.6):
            if cloud.stamp - self._searched_at < SEARCH_EVERY_S:
                raise NotFound(f"only {fit.matched:.0%} of the scan fits the taught map")
            self._searched_at, store = cloud.stamp, self._maps.store(site.tracks[position.route])
            here = store.serving(position.vertex)
            nearby = range(max(here - 2, 0), min(here + 2, len(store)))
            transform = find_place(store, cloud, nearby, ANY_HEADING[:2], last_first=False).transform
        if (jump := float(np.linalg.norm(transform[:2, 3] - last[:2, 3]))) > RECOVERY_REACH_M:
            raise NotFound(f"the robot is {jump:.1f} m from where it was lost")
        self._motion, self._probation, self._reckoning = Motion(transform, cloud), STEADY_SCANS, reckoning
        if reckoning.error:  # in a tunnel, how far it ran while it braked is a guess
            reckoning.error += jump / 2
        self._tried = False
        self._follower.follow(site, transform)
