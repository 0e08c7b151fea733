"""A dock is reached and left along one stretch of its taught track, facing as in the teach."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.robot import Pose, Robot
from .follower import Whereabouts
from .site import SAME_PLACE_M, Site
from .track import Position, Span

LEAST_RUN_M, RUN_LENGTHS = 3.0, 1.5
"""The least length of an approach, in metres and in body lengths. The robot settles onto the track within it."""


class DockApproach(NamedTuple):
    """From the staging point, where the robot lines up, to the dock. Both are vertices of the route."""

    route: str
    staging: float
    dock: float

    @property
    def span(self) -> Span:
        return Span(self.route, *sorted((self.staging, self.dock)))


class OnApproach(NamedTuple):
    """Where the robot stands to an approach."""

    approach: DockApproach
    frame: Floats
    """From the route's frame to the mission's."""
    vertex: float
    offset: Pose
    """The robot as seen from that vertex."""


def approach_to(site: Site, dock: str, robot: Robot) -> DockApproach:
    """The way that the teach came in; or, if it began at the dock, the way that it left."""
    position = site.place(dock)
    track = site.tracks[position.route]
    _, before, after = track.around(position, max(LEAST_RUN_M, RUN_LENGTHS * robot.length))
    here = track.metres(position.vertex)
    came_in = here - track.metres(before) >= min(track.metres(after) - here, LEAST_RUN_M)
    return DockApproach(position.route, before if came_in else after, position.vertex)


def standing_to(site: Site, approach: DockApproach, whereabouts: Whereabouts) -> OnApproach | None:
    """None if the robot is nowhere near."""
    options = _passes(site, approach, whereabouts)
    return min(options, key=lambda each: round(math.hypot(*each.offset[:2]), 1), default=None)


def _passes(site: Site, approach: DockApproach, whereabouts: Whereabouts) -> Iterator[OnApproach]:
    track, dock_m = site.tracks[approach.route], site.metres(Position(approach.route, approach.dock))
    for position, _, transform in whereabouts.abreast:
        if position.route == approach.route and abs(site.metres(position) - dock_m) < SAME_PLACE_M:
            pose = spatial.flattened(spatial.inverse(transform) @ whereabouts.transform)
            vertices, offsets = track.abreast(np.array([pose]), approach.span, position.vertex)
            frame = whereabouts.anchor.frame @ transform
            yield OnApproach(approach, frame, float(vertices[0]), Pose(*offsets[0].tolist()))
