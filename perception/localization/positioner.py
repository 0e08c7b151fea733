"""Where the robot is, for as long as the daemon runs: odometry on every scan, a localizer once it has been found."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.robot import Pose, Robot, Twist
from ...routes.network.follower import MOST_OFFSET_M, Whereabouts
from ...routes.network.site import Site
from ...routes.network.track import SAME_FRAME, Anchor, Position
from ...routes.stored_route import DamagedRoute
from ..cloud import Cloud
from ..odometry.odometer import LONGEST_BREAK_S, Odometer, OdometryLost, Step
from ..scan_matching.hypotheses import Observation, observed
from ..settings import PerceptionSettings
from .localizer import MAP_ERROR, Localized, Localizer
from .queries import Expectation, Query, answer
from .references import References
from .site_search import Ambiguous, Found, NotFound, SiteSearch
from .upkeep import Upkeep

NOT_FOUND_YET = "the robot has not been found yet"
UNMOVED_M = 0.1
"""A robot that is found this near after a break has not moved, rather than moved to a place that is just alike."""
SKID, LEAST_BLIND_M, CARRIED_M_S = 1.3, 0.5, 0.02
"""Unseen, it may go this many times as far as its wheels; and this far; and this fast, on a trailer for all we know."""
AT_REST = 0.03
"""In m/s and rad/s. Odometry has this much noise."""
LOADING_S = 30.0
CARRIED_ON = 0.005
"""The standard deviation of the travel while a search was running, as a share of it."""


class Bearings(NamedTuple):
    """Where the robot is; or, with a `doubt`, where it was last known to be."""

    doubt: str = NOT_FOUND_YET
    route: str | None = None
    metres: float = 0.0
    pose: Pose | None = None
    """In that route's frame."""
    offset_m: float = 0.0
    error_m: float = 0.0
    reckoned_m: float = 0.0
    stamp: float | None = None
    unmatched: bool = False

    @property
    def wants_search(self) -> bool:
        return bool(self.doubt) or self.unmatched or self.offset_m > MOST_OFFSET_M


def bearings_of(site: Site, localized: Localized, stamp: float) -> Bearings:
    abreast = localized.whereabouts.nearest
    pose = spatial.flattened(spatial.inverse(abreast.transform) @ localized.whereabouts.transform)
    where = abreast.position.route, site.metres(abreast.position), pose, abreast.apart
    return Bearings("", *where, localized.error_m, localized.reckoned_m, stamp, localized.unmatched)


class Outset(NamedTuple):
    """What a search starts from."""

    step: Step
    breaks: int
    expected: Expectation | None
    frame: Floats = SAME_FRAME
    """From the frame of what is expected to the mission's."""


class Positioner:
    """`search` is for a thread of its own and `roll` for any. All else is for one thread."""

    def __init__(
        self, robot: Robot, mount: Floats, settings: PerceptionSettings, calendar: Callable[[], float] | None = None
    ) -> None:
        """With a `calendar`, which gives Unix time, drives keep the maps up to date."""
        self.bearings, self.references = Bearings(), References(settings.refresh)
        self._odometer, self._mount, self._least_matched = Odometer(robot, mount), mount, settings.least_matched
        self.upkeep = Upkeep(self._odometer, settings.refresh, calendar) if calendar else None
        self._max_speed = robot.max_speed
        self._localizer: Localizer | None = None
        self._track: tuple[str, int] | None = None
        """The name and the identity of the route that the localizer is on."""
        self._taught: tuple[str, int, float] | None = None
        """A route that has just been taught, its count of vertices, and the stamp by which the site should have it."""
        self._outset: Outset | None = None
        self._found: tuple[Found, Outset] | None = None
        self._settled = True
        """False from when a search succeeds until the bearings show it."""
        self._why_not_found = NOT_FOUND_YET
        self._rolled = self._rolled_before = (0.0, 0.0)
        """The metres that the wheels have turned, and the seconds for which that was counted."""

    def roll(self, seconds: float, wheels: Twist) -> None:
        """Also while no scans come. A radian counts as a metre."""
        self._rolled = self._rolled[0] + (abs(wheels.speed) + abs(wheels.yaw_rate)) * seconds, self._rolled[1] + seconds

    def add(self, cloud: Cloud, wheel_speed: float | None) -> Step:
        """Raises `OdometryLost`."""
        before, outset = self._odometer.last, self._outset
        rolled_m = self._rolled[0] - self._rolled_before[0]
        try:
            step = self._odometer.add(cloud, wheel_speed, rolled_m)
        except OdometryLost as error:
            self.lose(str(error))
            raise
        blind = self._blind_travel(before, step) if before and (step.broken or step.seconds > LONGEST_BREAK_S) else 0.0
        if self._localizer and blind:
            self._localizer.skip_to(step, blind)
        elif self._localizer:
            self._localizer.predict(step)
        self._rolled_before = self._rolled
        self._outset = (
            outset._replace(step=step, breaks=outset.breaks + bool(blind)) if outset else Outset(step, 0, None)
        )
        self._note_expectation(None if blind or not (outset and outset.expected) else outset.expected.whereabouts)
        return step

    def rest(self, seconds: float) -> bool:
        """In place of a scan, if both the last step and the wheels since say that the robot stands. Returns whether."""
        last = self._odometer.last
        if last is None or last.twist is None or np.abs(last.twist).max() > AT_REST:
            return False
        if resting := self._rolled[0] - self._rolled_before[0] <= AT_REST * seconds:
            self._odometer.wait(seconds)
        return resting

    def locate(self, site: Site, anchor: Anchor | None = None, driving: bool = False) -> Localized:
        """The latest step against the map. Raises `NotFound` while the robot is lost, and `DamagedRoute`."""
        try:
            return self._located(site, anchor, driving)
        finally:
            self._settled = self._found is None

    def _located(self, site: Site, anchor: Anchor | None, driving: bool) -> Localized:
        assert self._outset is not None
        step, seen = self._outset.step, self._observed(self._outset.step)
        try:
            localized = self._localizer_on(site, driving).correct(seen, site, anchor)
        except (NotFound, DamagedRoute) as error:
            self._localizer = None if isinstance(error, DamagedRoute) else self._localizer
            searched = self._why_not_found not in (NOT_FOUND_YET, str(error))
            self.lose(f"{error}; {self._why_not_found}" if searched else str(error))
            raise
        track = site.tracks[(position := localized.whereabouts.anchor.position).route]
        self._track = position.route, track.identity
        if localized.doubt:
            self.lose(localized.doubt)
            raise NotFound(localized.doubt)
        self.bearings, self._why_not_found = bearings_of(site, localized, step.cloud.stamp), NOT_FOUND_YET
        self._note_expectation(localized.whereabouts)
        if self.upkeep and driving:
            self.upkeep.note(track, self.references.store(track).serving(position.vertex), localized, seen)
        elif self.upkeep:
            self.upkeep.close()
        return localized

    def lose(self, why: str) -> None:
        """The latest scan was of no use."""
        self.bearings = self.bearings._replace(doubt=why)
        self._note_expectation(None)
        if self.upkeep:
            self.upkeep.close(sure=False)

    def begin_mission(self, site: Site) -> None:
        """The frame of the route that the robot is on becomes the mission's."""
        follower = self._localizer_on(site, driving=False).follower
        follower.anchor = Anchor(follower.anchor.position, SAME_FRAME)
        follower.stay()

    def end_teach(self, name: str, vertices: int, transform: Floats, step: Step) -> None:
        """At that step, the robot was at the end of the route that it has just taught."""
        found = Found(Position(name, vertices - 1.0), transform, MAP_ERROR)
        if self._outset and not self._outset.step.broken:
            self._adopt(found, step)
            self._taught, self._found = (name, vertices, step.cloud.stamp + LOADING_S), None

    def search(self, site: Site, query: Query) -> None:
        """Find the robot, unless it is known well enough. The next `locate` takes it up. Raises `NotFound`."""
        if not (self._settled or query.told or query.route):
            return
        if (outset := self._outset) is None:
            raise NotFound(self.bearings.doubt)
        self._check_loaded(site)
        expected = outset.expected if outset.expected and outset.expected.position.route in site.tracks else None
        sure = expected if expected and expected.whereabouts and not query.told else None
        if sure and not (query.route or self.bearings.wants_search):
            return
        search = SiteSearch(site, self.references, self._observed(outset.step), self._least_matched)
        doubted = expected._replace(whereabouts=None) if expected and self.bearings.unmatched else expected
        try:
            self._found, self._settled = (answer(site, search, query, doubted), outset), False
        except NotFound as error:
            self._why_not_found = self._why_not_found if query.told or query.route else str(error)
            if sure is None or sure is doubted or isinstance(error, Ambiguous):
                raise
            if query.route:  # nothing matches here or elsewhere, so odometry stands
                self._found, self._settled = (answer(site, search, query, sure), outset), False

    def _observed(self, step: Step) -> Observation:
        return observed(step.cloud, step.twist, self._mount)

    def _localizer_on(self, site: Site, driving: bool) -> Localizer:
        found, self._found = self._found, None
        if found and self._outset and found[1].breaks == self._outset.breaks:
            self._take_up(*found, driving)
        if (localizer := self._localizer) is None:
            raise NotFound(self._why_not_found)
        self._check_loaded(site)
        self._taught = None
        if self._track and self._track[0] not in site.tracks and not driving:  # it may only have been renamed
            for name in (name for name, track in site.tracks.items() if track.identity == self._track[1]):
                anchor = localizer.follower.anchor
                localizer.follower.anchor = anchor._replace(position=anchor.position._replace(route=name))
        return localizer

    def _check_loaded(self, site: Site) -> None:
        name, vertices, until = self._taught or ("", 0, -math.inf)
        awaited = self._outset is not None and self._outset.step.cloud.stamp < until
        if awaited and (name not in site.tracks or site.tracks[name].last < vertices - 1):
            raise NotFound("the route that was just taught is being loaded")

    def _take_up(self, found: Found, outset: Outset, driving: bool) -> None:
        """A drive that has passed a junction during the search has no use for a pose in the frame that it has left."""
        before = self._localizer
        anchor = before.follower.anchor if before else None
        same = anchor and anchor.position.route == found.position.route and np.array_equal(anchor.frame, outset.frame)
        if before and same:
            self._adopt(found, outset.step).go_on_from(before, driving)
        elif not (before and driving):
            self._adopt(found, outset.step)

    def _adopt(self, found: Found, then: Step) -> Localizer:
        assert self._outset is not None
        now = self._outset.step
        self._localizer = Localizer(self.references, self._least_matched, found, then)
        moved = math.dist(then.transform[:3, 3], now.transform[:3, 3])
        self._localizer.predict(now._replace(drift=MAP_ERROR * (CARRIED_ON * moved) ** 2 / MAP_ERROR[0, 0]))
        self._track = self._taught = None
        return self._localizer

    def _blind_travel(self, before: Step, step: Step) -> float:
        if (moved := math.dist(before.transform[:3, 3], step.transform[:3, 3])) < UNMOVED_M and not step.broken:
            return 0.0
        metres, seconds = np.subtract(self._rolled, self._rolled_before).tolist()
        if step.wheel_speed is None:  # the wheels count nothing
            metres = seconds = 0.0
        unknown = max(step.seconds - seconds, 0.0)
        travel = LEAST_BLIND_M + SKID * metres + self._max_speed * unknown + CARRIED_M_S * step.seconds
        return max(float(travel), SKID * moved * step.measured.all())

    def _note_expectation(self, whereabouts: Whereabouts | None) -> None:
        if self._outset is None:
            return
        expected, frame = None, SAME_FRAME
        if localizer := self._localizer:
            transform, covariance = localizer.belief
            reach = localizer.blind_travel + 3 * math.sqrt(covariance[0, 0] + covariance[1, 1])
            (position, frame, _), followed = localizer.follower.anchor, not localizer.blind_travel
            expected = Expectation(position, transform, covariance, reach, followed, whereabouts)
        self._outset = self._outset._replace(expected=expected, frame=frame)
