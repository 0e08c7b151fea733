"""Which route the robot is on, and where along it: as its way says, or else wherever someone has driven it."""

import math
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ..stored_route import DamagedRoute
from .site import Site
from .track import SAME_FRAME, Abreast, Anchor, Position

MOST_OFFSET_M, MOST_TURN_RAD = 2.5, math.radians(37.5)
"""How far from a route, and from its heading, a robot may start."""
REACH_M = 5.0
"""How far along a route the robot is looked for, on either side of where it was."""
NEARER_M = 0.5
"""How much nearer another route must be before a robot with no way is taken to be on that one."""


class Whereabouts(NamedTuple):
    anchor: Anchor
    transform: Floats
    """The body's pose in the frame of the anchor's route."""
    abreast: list[Abreast]
    """Of that route first, and then of each that comes by."""

    @property
    def nearest(self) -> Abreast:
        """The route that it is on, unless another is clearly nearer."""
        best = min(self.abreast, key=lambda each: each.apart)
        return best if best.apart < self.abreast[0].apart - NEARER_M else self.abreast[0]

    def on(self, route: str) -> Abreast | None:
        passes = [each for each in self.abreast if each.position.route == route]
        return self._replace(abreast=passes).nearest if passes else None


class Follower:
    """Poses are in the frame of the route that the robot is on. `lead` says how to convert them when that changes."""

    def __init__(self, position: Position) -> None:
        self.anchor = Anchor(position, SAME_FRAME)
        self._latest: Whereabouts | None = None
        self._site: Site | None = None

    def lead(self, site: Site, anchor: Anchor | None) -> Floats:
        """Before each scan, with the point that the way has reached. Returns the transform from the old frame."""
        before, latest = self.anchor, self._latest
        if anchor is None and latest and site is self._site and (other := latest.nearest) is not latest.abreast[0]:
            anchor = Anchor(other.position, before.frame @ other.transform)
        self.anchor, self._latest = anchor or before, None
        name = self.anchor.position.route
        known = self._site.tracks.get(name) if self._site else None
        if name not in site.tracks or (known and known.identity != site.tracks[name].identity):
            raise DamagedRoute(name, "it was removed or replaced while the robot was on it")
        if np.array_equal(self.anchor.frame, before.frame):
            return SAME_FRAME
        return spatial.inverse(self.anchor.frame) @ self.anchor.tip @ before.frame

    def stay(self) -> None:
        """The next `lead` keeps to this route, even if another is nearer."""
        self._latest = None

    def follow(self, site: Site, transform: Floats) -> Whereabouts:
        abreast = site.abreast(self.anchor.position, transform, REACH_M)
        self.anchor = self.anchor._replace(position=abreast[0].position)
        self._latest, self._site = Whereabouts(self.anchor, transform, abreast), site
        return self._latest
