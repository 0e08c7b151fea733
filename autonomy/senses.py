"""What the robot needs of perception. `lidar_senses.py` gives it from scans, and the simulator from outlines."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from ..core.messages import Fix, ObstacleMap
from ..core.robot import Twist
from ..perception.localization.positioner import Bearings
from ..perception.localization.queries import Query
from ..routes.network.follower import Whereabouts
from ..routes.network.passes import own_pass
from ..routes.network.rulebook import Rulebook
from ..routes.network.site import Site
from ..routes.network.track import Abreast, Anchor, Position
from ..routes.stored_route import Gap
from ..routes.writer import RouteWriter
from ..safety.corridor_monitor import Footing
from ..safety.faults import Fault
from ..safety.mission import Mission

LOCATE_FAULTS = (Fault.LIDAR_BLIND, Fault.LOCALIZATION_LOST, Fault.POSE_JUMP)
DETECT_FAULTS = (Fault.MAP_OVERFLOW,)
SCAN_FAULTS = LOCATE_FAULTS + DETECT_FAULTS
"""What a scan that is used proves not to hold."""
LOAD_AHEAD_M = 4.0
"""How far along the way the map is loaded in advance."""


class ScanRejected(Exception):
    """A scan could not be used."""

    def __init__(self, fault: Fault, detail: object) -> None:
        super().__init__(str(detail))
        self.fault = fault


class Repeat(NamedTuple):
    """A drive that keeps to one route."""

    route: str
    reverse: bool = False
    laps: int = 1
    """With the one that it is on."""
    reached: float | None = None
    """The vertex that it has come to, once it has had a way."""

    def going_on(self, site: Site, whereabouts: Whereabouts) -> tuple[Abreast, int] | None:
        """Where it goes on from, and with how many laps. None if the robot is not on what is left of the route."""
        if self.reached is None:
            abreast = whereabouts.abreast[0]  # the search chose the pass
            found = abreast if abreast.position.route == self.route else whereabouts.on(self.route)
            return (found, self.laps) if found else None
        if (own := own_pass(site, whereabouts, Position(self.route, self.reached))) is None:
            return None
        laps = self.laps + (own[1] if self.reverse else -own[1])
        return (own[0], laps) if laps else None


class Guide(NamedTuple):
    """What the mission can tell perception, with each scan."""

    book: Rulebook
    repeat: Repeat | None = None
    anchor: Anchor | None = None
    """The point that its way has reached, if it has one."""
    ahead: Anchor | None = None
    """A little further on, so that the map there can be loaded in time."""
    resumes: int = 0
    """How often an operator has asked it to resume, which each time vouches for what the LiDAR cannot see."""


class Sighting(NamedTuple):
    fix: Fix
    located: Any
    """What `detect` needs of the scan."""
    whereabouts: Whereabouts
    guide: Guide
    matched: float = 1.0
    error_m: float = 0.0
    """Two standard deviations of the position, in the direction that is least well known."""

    @property
    def footing(self) -> Footing:
        whereabouts, repeat = self.whereabouts, self.guide.repeat
        outside = min(map(self.guide.book.outside, whereabouts.abreast))
        if repeat is None:
            return Footing(outside, whereabouts.nearest.apart)
        if (going_on := repeat.going_on(self.guide.book.site, whereabouts)) is None:
            return Footing(outside, math.inf)
        abreast, _ = going_on
        turn = abs(abreast.offset.yaw)
        return Footing(outside, abreast.apart, min(turn, math.pi - turn) if repeat.reverse else turn)


class Sensing(Protocol):
    """For one drive. Both raise `ScanRejected`, and they may run in different threads."""

    def locate(self, scan: Any, guide: Guide, wheel_speed: float | None = None) -> Sighting:
        """The first call makes the frame of the route that the robot is on the mission's."""

    def detect(self, located: Any) -> ObstacleMap: ...


class Taught(NamedTuple):
    """A teach so far."""

    length: float = 0.0
    unconstrained: float = 0.0
    gaps: tuple[Gap, ...] = ()
    alike: tuple[tuple[float, float], ...] = ()
    slipped: float = 0.0


class Teaching(Protocol):
    def add(self, scan: Any, wheel_speed: float | None = None) -> Fix:
        """Raises `ScanRejected`."""

    def taught(self) -> Taught: ...

    def finish(self, now: float | None = None) -> None: ...


class Senses(Protocol):
    """For the robot's whole life. Each scan goes to `follow`, or else to a drive's or a teach's own, in one thread."""

    @property
    def bearings(self) -> Bearings:
        """As of the latest scan."""

    @property
    def warnings(self) -> tuple[str, ...]: ...

    def roll(self, seconds: float, wheels: Twist) -> None:
        """What the wheels did over a tick, which bounds how far the robot went if the LiDAR missed it."""

    def follow(self, scan: Any, site: Site, wheel_speed: float | None = None, may_rest: bool = False) -> None:
        """With `may_rest`, a robot that stands still need not use every scan."""

    def search(self, site: Site, query: Query) -> None:
        """In another thread: find the robot, from the latest scan and for the next. Raises `ScanRejected`."""

    def chore(self) -> Callable[[], None] | None:
        """Upkeep of the maps that waits to be done, in another thread."""

    def driving(self, site: Site) -> Sensing: ...

    def teaching(self, writer: RouteWriter) -> Teaching: ...

    def join(self, site: Site, go_on: Callable[[], bool]) -> dict[str, str]:
        """Work out and store the junctions that are missing. Returns why any route could not be joined."""


def report_scan(mission: Mission, rejection: ScanRejected | None, faults: tuple[Fault, ...] = SCAN_FAULTS) -> None:
    """Tell the mission what became of a scan: each of `faults` is cleared unless it is the cause of the rejection."""
    for fault in faults:
        mission.report(fault, None)
    if rejection:
        mission.report(rejection.fault, str(rejection))
