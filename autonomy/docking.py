"""The ways into a dock and out of it. Each follows from where the robot stands, so a docking keeps no state."""

import math

from ..core import spatial
from ..core.obstacles import clearance
from ..perception.localization.positioner import Bearings
from ..routes.network.docks import DockApproach, OnApproach, approach_to, standing_to
from ..routes.network.graph import Leg
from ..routes.network.rulebook import Rulebook
from ..routes.network.site import Site
from ..routes.network.track import Abreast, Position
from ..routes.network.way import Course, Way
from .standpoint import NoWay, Standpoint

DOCKED, STILL_DOCKED, STAGED = (0.025, math.radians(2)), (0.04, math.radians(3)), (0.25, 0.15)
"""Metres and radians within which the robot must reckon itself: on coming into a dock, which leaves room for the error
in that reckoning; to stay there when sent again; and at the staging point."""
SHORT_M = 0.008
"""How far short of a dock the robot aims. Vehicles coast, and the charger may be only 3 cm further."""
ON_TRACK_M, ON_TRACK_RAD = 0.3, 0.2
"""How near to an approach, and to its heading, the robot must stand in order to drive along it."""
IN_THE_DOCK_M = 0.5
SHOWN_DOCKED_M = 0.07
"""Wide enough that noise in one fix does not make the status flicker."""
TIGHT_M = 0.1
"""Beyond the margin: a robot on an approach that is this near to anything leaves as it came in."""


def way_in(here: Standpoint, approach: DockApproach, again: bool) -> Way | None:
    """None unless the robot is lined up at the staging point; or is docked already, and is not to try `again`."""
    if (on := standing_to(here.book.site, approach, here.sighting.whereabouts)) is None or not _is_lined_up(on):
        return None
    docked = _along(here, on._replace(vertex=approach.dock), approach.dock)
    if not (again or docked.missed_by(here.sighting.fix.pose, *STILL_DOCKED)):
        return docked
    if _metres(here, on, approach.staging) > ON_TRACK_M:
        return None
    track = here.book.site.tracks[approach.route]
    aim = track.vertex_at(track.metres(approach.dock) + math.copysign(SHORT_M, approach.staging - approach.dock))
    if bars := (way := _along(here, on, aim)).bars(0.0):
        raise NoWay(f"no way into the dock: {bars[0].reason}")
    return way


def way_out(here: Standpoint) -> Way | None:
    """Back to the staging point; None unless the robot stands in a dock that may be left that way."""
    book, sighting = here.book, here.sighting
    assert here.obstacles is not None
    enough = book.drive.margin + TIGHT_M
    tight = clearance(here.obstacles.nodes, book.robot.body, sighting.fix.pose, enough) < enough
    for dock in sorted(book.site.docks & book.site.places.keys()):
        on = standing_to(book.site, approach := approach_to(book.site, dock, book.robot), sighting.whereabouts)
        if on is None or not _is_lined_up(on) or _metres(here, on, approach.staging) <= ON_TRACK_M:
            continue
        if tight or _metres(here, on, approach.dock) < IN_THE_DOCK_M:
            way = _along(here, on, approach.staging, interim=True)
            return None if way.bars(0.0) else way
    return None


def at_the_end_of(book: Rulebook, leg: Leg, reverse: bool) -> DockApproach | None:
    """The approach that a repeat ends along, if its route ends in a dock."""
    site = book.site
    for dock in sorted(site.docks & site.places.keys()):
        approach, track = approach_to(site, dock, book.robot), site.tracks[leg.route]
        at_the_end = (
            approach.route == leg.route and abs(track.metres(approach.dock) - track.metres(leg.stop)) < SHOWN_DOCKED_M
        )
        if at_the_end and (approach.dock < approach.staging) == reverse:
            return approach
    return None


def tolerances(way: Way) -> tuple[float, float] | None:
    """For the end of a way that is part of a docking."""
    if way.course.interim:
        return STAGED
    return None if way.course.approach is None else DOCKED if way.route else STILL_DOCKED


def docked_at(site: Site, passes: list[Abreast], within: float = SHOWN_DOCKED_M) -> str | None:
    """The dock that the robot stands in, if any, given where it stands to each route that comes by."""
    for dock in sorted(site.docks & site.places.keys()):
        for other, offset, _ in (each for each in passes if each.position.route == site.places[dock].route):
            along = abs(site.metres(other) - site.metres(site.places[dock])) + abs(offset.x)
            if math.hypot(along, offset.y) <= within and abs(offset.yaw) <= ON_TRACK_RAD:
                return dock
    return None


class DockWatch:
    """Which dock the robot stands in, on a mission or not. It is worked out once for each scan."""

    def __init__(self) -> None:
        self._known: tuple[Site, Bearings, str | None] | None = None

    def docked(self, site: Site, bearings: Bearings) -> str | None:
        if bearings.doubt or bearings.pose is None or bearings.route not in site.tracks or not site.docks:
            return None
        if self._known is None or self._known[0] is not site or self._known[1] is not bearings:
            position = Position(bearings.route, site.tracks[bearings.route].vertex_at(bearings.metres))
            (x, y, yaw), (_, _, z, roll, pitch, _) = bearings.pose, site.pose(position)
            passes = site.abreast(position, spatial.compose(x, y, z, roll, pitch, yaw), IN_THE_DOCK_M)
            self._known = site, bearings, docked_at(site, passes)
        return self._known[2]


def _is_lined_up(on: OnApproach) -> bool:
    return math.hypot(*on.offset[:2]) <= ON_TRACK_M and abs(on.offset.yaw) <= ON_TRACK_RAD


def _metres(here: Standpoint, on: OnApproach, vertex: float) -> float:
    track = here.book.site.tracks[on.approach.route]
    return abs(track.metres(vertex) - track.metres(on.vertex))


def _along(here: Standpoint, on: OnApproach, vertex: float, interim: bool = False) -> Way:
    legs = [Leg(on.approach.route, on.vertex, vertex, False)]
    return Way(here.book, Course(legs, on.frame, here.sighting.fix.pose, approach=on.approach, interim=interim))
