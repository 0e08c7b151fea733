"""The stretches that the robot has found shut. They outlast a mission, but not the route that they were found on."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats
from ..core.obstacles import clearances
from ..routes.network.site import Site
from ..routes.network.track import Span
from .standpoint import Standpoint

IN_VIEW_M = 12.0
"""Within this, what was in the way stays on the obstacle map until its place is seen to be empty."""


class Closure(NamedTuple):
    span: Span
    identity: int
    """Of the route, since another may be taught under its name."""
    until: float


class Blockage(NamedTuple):
    """What shut some stretches, as one mission saw it."""

    spans: list[Span]
    poses: Floats
    """Along the way there, in that mission's frame."""

    def is_gone(self, here: Standpoint) -> bool:
        assert here.obstacles is not None
        body, margin = here.book.robot.body, here.book.drive.margin
        in_view = np.hypot(*(self.poses[:, :2] - here.sighting.fix.pose[:2]).T).max() < IN_VIEW_M
        return bool(in_view and clearances(here.obstacles.nodes, body, self.poses, math.inf).min() >= margin)


class Closures:
    def __init__(self) -> None:
        self._found: list[Closure] = []

    def spans(self, site: Site, now: float | None = None) -> list[Span]:
        """With the time, only those that have not lapsed."""
        return [
            span
            for span, identity, until in self._found
            if span.route in site.tracks
            and site.tracks[span.route].identity == identity
            and (now is None or now < until)
        ]

    def add(self, site: Site, spans: list[Span], until: float) -> None:
        self._found += [Closure(span, site.tracks[span.route].identity, until) for span in spans]

    def lapse(self, now: float) -> None:
        self._found = [each for each in self._found if each.until > now]

    def reopen(self, spans: list[Span]) -> None:
        self._found = [each for each in self._found if each.span not in spans]
