"""Perception from the LiDAR: scans in; a route, or fixes and obstacle maps, out."""

import cmath
import contextlib
import math
import time
from collections.abc import Callable

import numpy as np

from ..core import spatial
from ..core.messages import Fix, ObstacleMap, PointScan, Scan
from ..core.robot import Pose, Twist
from ..perception.cloud import Cloud, CloudMaker, blindness
from ..perception.fixtures import Fixtures
from ..perception.ground.submap import Submap
from ..perception.localization.joining import Joiner
from ..perception.localization.localizer import Localized
from ..perception.localization.positioner import Bearings, Positioner, bearings_of
from ..perception.localization.queries import Query
from ..perception.localization.site_search import NotFound
from ..perception.mapping.site_maps import SiteMaps, track_near
from ..perception.mapping.teacher import Teacher
from ..perception.obstacles.detector import Detector, Overcrowded
from ..perception.obstacles.located import Located
from ..perception.odometry.odometer import OdometryLost, Step
from ..routes.network.follower import MOST_OFFSET_M
from ..routes.network.rulebook import Rulebook
from ..routes.network.site import Site
from ..routes.network.track import Anchor, Track
from ..routes.stored_route import DamagedRoute, StoredRoute
from ..routes.writer import RouteWriter
from ..safety.faults import Fault
from .external_pose import ExternalLocalizer, ExternalPoses, PoseJumped
from .senses import LOAD_AHEAD_M, Guide, Repeat, ScanRejected, Sighting, Taught
from .settings import Settings
from .watch import Watch

RESTING_S = 0.25
"""An idle robot at rest passes over the scans that come within this of the last that it used."""
EXTERNAL = "the robot is being driven on external poses"


class LidarSenses:
    def __init__(
        self,
        settings: Settings,
        external_poses: ExternalPoses | None = None,
        calendar: Callable[[], float] | None = time.time,
    ) -> None:
        """With no `calendar`, drives leave no record beside the routes, and refresh nothing."""
        self.settings, self.external_poses = settings, external_poses or ExternalPoses()
        self.clouds = CloudMaker(settings.mount, settings.robot)
        self.positioner = Positioner(settings.robot, self.clouds.mount, settings.perception, calendar)
        self.fixture_warnings: tuple[str, ...] = ()
        """Of the latest teach or drive."""
        self.external_bearings: Bearings | None = None
        """In place of the positioner's, while a route with no map is being driven."""
        self._odometry_warnings: tuple[str, ...] = ()
        self._latest: tuple[float, Step | ScanRejected] | None = None
        self._rested_to = -math.inf

    @property
    def bearings(self) -> Bearings:
        return self.external_bearings or self.positioner.bearings

    @property
    def warnings(self) -> tuple[str, ...]:
        return self._odometry_warnings + self.fixture_warnings

    def step(self, scan: Scan | PointScan, wheel_speed: float | None) -> Step:
        """Odometry. A scan that is no newer than the last gives that one's result. Raises `ScanRejected`."""
        if self._latest is None or scan.received > self._latest[0]:
            self._latest = scan.received, self._stepped(scan, wheel_speed)
        if isinstance(step := self._latest[1], ScanRejected):
            raise ScanRejected(step.fault, step)
        self._odometry_warnings = step.warnings
        return step

    def roll(self, seconds: float, wheels: Twist) -> None:
        self.positioner.roll(seconds, wheels)

    def follow(
        self, scan: Scan | PointScan, site: Site, wheel_speed: float | None = None, may_rest: bool = False
    ) -> None:
        if may_rest and wheel_speed == 0 and self._rests(scan.received):
            return
        with contextlib.suppress(ScanRejected, NotFound, DamagedRoute):  # `bearings` tells of it
            self.step(scan, wheel_speed)
            self.positioner.locate(site)
        self.external_bearings = None

    def search(self, site: Site, query: Query) -> None:
        if query.route and not site.track(query.route).stored.submaps:
            return  # it is driven on external poses
        if query.on_mission and self.external_bearings:
            raise ScanRejected(Fault.NOT_ON_ROUTE, EXTERNAL)
        if self._latest and isinstance(rejection := self._latest[1], ScanRejected):
            raise ScanRejected(rejection.fault, rejection)
        try:
            self.positioner.search(site, query)
        except NotFound as error:
            raise ScanRejected(Fault.NOT_ON_ROUTE, error) from error
        except DamagedRoute as error:
            raise ScanRejected(Fault.ROUTE_DAMAGED, error) from error

    def chore(self) -> Callable[[], None] | None:
        upkeep = self.positioner.upkeep
        return upkeep.chores.popleft() if upkeep and upkeep.chores else None

    def driving(self, site: Site) -> "DriveSensing":
        return DriveSensing(self, site)

    def teaching(self, writer: RouteWriter) -> "TeachSensing":
        return TeachSensing(self, writer)

    def join(self, site: Site, go_on: Callable[[], bool]) -> dict[str, str]:
        return Joiner(site, self.settings.robot, self.settings.perception, go_on).join()

    def _rests(self, now: float) -> bool:
        used_at, step = self._latest or (-math.inf, None)
        if (
            isinstance(step, Step)
            and 0 < now - used_at < RESTING_S
            and self.positioner.rest(now - max(used_at, self._rested_to))
        ):
            self._rested_to = now
        return self._rested_to == now

    def _stepped(self, scan: Scan | PointScan, wheel_speed: float | None) -> Step | ScanRejected:
        if reason := blindness(cloud := self.clouds.make(scan)):
            self.positioner.lose(reason)
            return ScanRejected(Fault.LIDAR_BLIND, reason)
        try:
            return self.positioner.add(cloud, wheel_speed)
        except OdometryLost as error:
            return ScanRejected(Fault.LOCALIZATION_LOST, error)


class TeachSensing:
    def __init__(self, senses: LidarSenses, writer: RouteWriter) -> None:
        self.teacher = Teacher(writer, senses.settings.robot, senses.settings.mount, senses.settings.perception)
        self._senses, self._writer = senses, writer
        self._step: Step | None = None
        self._fixtures = Fixtures(senses.settings.robot)

    def add(self, scan: Scan | PointScan, wheel_speed: float | None = None) -> Fix:
        self._step = self._senses.step(scan, wheel_speed)
        self._senses.positioner.lose("the robot is being taught")
        cloud = self._step.cloud
        cloud = cloud._replace(points=self._fixtures.without(cloud.points, self._step.transform))
        self._senses.fixture_warnings = self._fixtures.warnings
        try:
            transform = self.teacher.add(self._step._replace(cloud=cloud))
        except OSError as error:
            raise ScanRejected(Fault.DISK_FULL, f"cannot write the route: {error.strerror}") from error
        return Fix(scan.stamp, spatial.flattened(transform), scan.received)

    def taught(self) -> Taught:
        teacher = self.teacher
        return Taught(
            teacher.metres, teacher.unconstrained, tuple(teacher.gaps), tuple(teacher.alike), teacher.wheels.slipped
        )

    def finish(self, now: float | None = None) -> None:
        """The robot is then known to be at the route's end, however alike its surroundings."""
        teacher = self.teacher
        teacher.finish(now)
        if len(self._fixtures.boxes):
            self._writer.append({"fixtures": self._fixtures.boxes.round(3).tolist()})
        if self._step and teacher.last and not (teacher.gaps and teacher.gaps[-1].stop >= round(teacher.distance, 3)):
            name = self._writer.folder.name
            self._senses.positioner.end_teach(name, teacher.vertices, teacher.last.transform, self._step)


class DriveSensing:
    """One frame and one obstacle memory serve a drive from its start to its end."""

    def __init__(self, senses: LidarSenses, site: Site) -> None:
        self._senses, self._settings, self._clouds = senses, (settings := senses.settings), senses.clouds
        self._maps = SiteMaps(settings.robot, settings.mount, settings.perception)
        self._watch: Watch | None = None
        self._site, self._corridor = site, _widest_corridor(site, settings.drive.corridor)
        self._detector = Detector(settings.robot, settings.drive, settings.perception, self._clouds.mount)
        self._external: ExternalLocalizer | None = None
        self._begun = False
        self._sense, self._passed_m = 1.0, 0.0

    def locate(self, scan: Scan | PointScan, guide: Guide, wheel_speed: float | None = None) -> Sighting:
        site = guide.book.site
        try:
            cloud, (whereabouts, twist, matched, error_m, *_) = self._localized(scan, guide, wheel_speed)
            anchor, submap = whereabouts.anchor, self._submap(site, whereabouts.anchor, guide.ahead)
        except PoseJumped as error:
            raise ScanRejected(Fault.POSE_JUMP, error) from error
        except NotFound as error:
            raise ScanRejected(Fault.LOCALIZATION_LOST if self._begun else Fault.NOT_ON_ROUTE, error) from error
        except DamagedRoute as error:  # removed or changed since the drive began
            raise ScanRejected(Fault.ROUTE_DAMAGED, error) from error
        if site is not self._site:  # a corridor may have been widened under way
            self._site, self._corridor = site, _widest_corridor(site, self._settings.drive.corridor)
        located = Located(cloud, anchor.frame @ whereabouts.transform, twist, submap, matched, corridor=self._corridor)
        x, y, _, roll, pitch, yaw = spatial.decompose(located.transform)
        if submap:  # the route's frame has drifted from level
            along = complex(*submap.ground.tilt) * cmath.exp(-1j * yaw)
            roll, pitch = roll + along.imag, pitch - along.real
        else:
            located = located._replace(lane=track_near(site.tracks[anchor.position.route], anchor.position))
        self._watch = self._watch or Watch(self._settings, site.tracks[anchor.position.route].stored.fixtures)
        located, nearby, blind = self._watch.look(located, guide.resumes)
        self._senses.fixture_warnings = self._watch.fixtures.warnings
        fix = Fix(cloud.stamp, Pose(x, y, yaw), scan.received + cloud.stamp - scan.stamp, nearby, roll, pitch, blind)
        return Sighting(fix, located, whereabouts, guide, matched, error_m)

    def detect(self, located: Located) -> ObstacleMap:
        try:
            return self._detector.update(located)
        except Overcrowded as error:
            raise ScanRejected(Fault.MAP_OVERFLOW, error) from error

    def _localized(self, scan: Scan | PointScan, guide: Guide, wheel_speed: float | None) -> tuple[Cloud, Localized]:
        site, repeat, senses = guide.book.site, guide.repeat, self._senses
        if not self._begun and repeat and not site.track(repeat.route).stored.submaps:
            self._external = ExternalLocalizer(senses.external_poses, repeat)
        if self._external:
            cloud, localized = self._localized_externally(self._external, scan, guide, wheel_speed)
        else:
            cloud = senses.step(scan, wheel_speed).cloud
            if not self._begun:
                senses.positioner.begin_mission(site)
            localized = senses.positioner.locate(site, guide.anchor, driving=True)
            if not self._begun and (apart := localized.whereabouts.nearest.apart) > MOST_OFFSET_M:
                raise NotFound(f"the robot is {apart:.1f} m from the nearest route")
        self._begun = True
        return cloud, localized

    def _localized_externally(
        self, external: ExternalLocalizer, scan: Scan | PointScan, guide: Guide, wheel_speed: float | None
    ) -> tuple[Cloud, Localized]:
        """It needs no odometry, which has nothing to hold on to in a bare field."""
        senses, site = self._senses, guide.book.site
        try:
            try:
                cloud = senses.step(scan, wheel_speed).cloud
            except ScanRejected:
                if reason := blindness(cloud := self._clouds.make(scan)):
                    raise ScanRejected(Fault.LIDAR_BLIND, reason) from None
            localized = external.locate(cloud, site, guide.anchor)
        except (ScanRejected, NotFound) as error:
            senses.external_bearings = senses.bearings._replace(doubt=str(error))
            raise
        senses.external_bearings = bearings_of(site, localized, cloud.stamp)
        senses.positioner.lose(EXTERNAL)
        return cloud, localized

    def _submap(self, site: Site, anchor: Anchor, ahead: Anchor | None) -> Submap | None:
        """With no way to say what lies ahead, the map is loaded in the direction that the robot has been going."""
        track, metres = site.tracks[anchor.position.route], site.metres(anchor.position)
        if not track.stored.submaps:
            return None
        here = self._maps.submap(site, anchor)
        if abs(metres - self._passed_m) > 1:
            self._sense, self._passed_m = math.copysign(1.0, metres - self._passed_m), metres
        onward = anchor.position._replace(vertex=track.vertex_at(metres + self._sense * LOAD_AHEAD_M))
        ahead = ahead or anchor._replace(position=onward)
        if ahead.position.route in site.tracks:
            self._senses.positioner.references.at(site, ahead.position)
            self._maps.submap(site, ahead)
        return here.result()


def _widest_corridor(site: Site, configured: float) -> float:
    sides = (side for each in site.tracks.values() for side in each.stored.limits(configured)[:2])
    return float(max(map(np.max, sides), default=0.0))


class RouteSensing:
    """Perception alone, along one route and with no mission: for the warm-up, and to measure it."""

    def __init__(
        self, settings: Settings, route: StoredRoute, reverse: bool = False, external_poses: ExternalPoses | None = None
    ) -> None:
        site = Site({route.name: Track(route)})
        self._guide = Guide(Rulebook(site, settings.robot, settings.drive), Repeat(route.name, reverse))
        self.senses, self._found = LidarSenses(settings, external_poses, calendar=None), False
        self._sensing, self._searched_at = self.senses.driving(site), -math.inf
        self.detect = self._sensing.detect

    def locate(self, scan: Scan | PointScan, wheel_speed: float | None = None, resumes: int = 0) -> tuple[Fix, Located]:
        """With a search whenever one is wanted, as the robot would make in another thread."""
        senses, site, repeat = self.senses, self._guide.book.site, self._guide.repeat
        assert repeat is not None
        if not self._found:
            senses.follow(scan, site, wheel_speed)
            senses.search(site, Query(route=repeat.route, reverse=repeat.reverse))
        elif (
            senses.bearings.wants_search
            and scan.stamp > self._searched_at + 1
            and site.track(repeat.route).stored.submaps
        ):
            self._searched_at = scan.stamp
            with contextlib.suppress(ScanRejected):
                senses.search(site, Query(on_mission=True))
        fix, located, *_ = self._sensing.locate(scan, self._guide._replace(resumes=resumes), wheel_speed)
        self._found = True
        return fix, located
