"""Perception from the LiDAR: scans in; a route, or fixes and obstacle maps, out."""

import cmath
import math
from collections.abc import Callable

import numpy as np

from ..core import spatial
from ..core.messages import Fix, ObstacleMap, PointScan, Scan
from ..core.robot import Pose
from ..perception.cloud import Cloud, CloudMaker, blindness
from ..perception.ground.submap import Submap
from ..perception.localization.joining import Joiner
from ..perception.localization.localizer import Localized, Localizer
from ..perception.localization.relocalization import NotFound
from ..perception.localization.site_search import SiteSearch
from ..perception.mapping.site_maps import SiteMaps, track_near
from ..perception.mapping.teacher import OdometryLost, Teacher
from ..perception.obstacles.detector import Detector, Overcrowded
from ..perception.obstacles.foliage import TaughtFoliage
from ..perception.obstacles.located import Located
from ..routes.network.rulebook import Rulebook
from ..routes.network.site import Site
from ..routes.network.track import Anchor, Track
from ..routes.stored_route import DamagedRoute, StoredRoute
from ..routes.writer import RouteWriter
from ..safety.faults import Fault
from ..safety.gate_view import NearbyPoints
from .external_pose import ExternalLocalizer, ExternalPoses, PoseJumped
from .senses import LOAD_AHEAD_M, Guide, Repeat, ScanRejected, Sighting, Taught
from .settings import Settings


class LidarSenses:
    def __init__(self, settings: Settings, external_poses: ExternalPoses | None = None) -> None:
        self._settings, self._external_poses = settings, external_poses

    def driving(self, site: Site) -> "DriveSensing":
        return DriveSensing(self._settings, site, self._external_poses)

    def teaching(self, writer: RouteWriter) -> "TeachSensing":
        return TeachSensing(self._settings, writer)

    def join(self, site: Site, go_on: Callable[[], bool]) -> dict[str, str]:
        return Joiner(site, self._settings.robot, self._settings.perception, go_on).join()


def usable_cloud(clouds: CloudMaker, scan: Scan | PointScan, direction: float) -> Cloud:
    cloud = clouds.make(scan)
    if reason := blindness(cloud, direction):
        raise ScanRejected(Fault.LIDAR_BLIND, reason)
    return cloud


class TeachSensing:
    def __init__(self, settings: Settings, writer: RouteWriter) -> None:
        self.teacher = Teacher(writer, settings.robot, settings.mount, settings.perception)
        self._clouds = CloudMaker(settings.mount, settings.robot)

    def add(self, scan: Scan | PointScan, wheel_speed: float | None = None) -> Fix:
        try:
            transform = self.teacher.add(usable_cloud(self._clouds, scan, 0.0), wheel_speed)
        except OdometryLost as error:
            raise ScanRejected(Fault.LOCALIZATION_LOST, error) from error
        except OSError as error:
            raise ScanRejected(Fault.DISK_FULL, f"cannot write the route: {error.strerror}") from error
        return Fix(scan.stamp, spatial.flattened(transform), scan.received)

    def taught(self) -> Taught:
        teacher = self.teacher
        warnings = teacher.last.warnings if teacher.last else ()
        return Taught(teacher.distance, teacher.unconstrained, tuple(teacher.gaps), warnings)

    def finish(self, now: float | None = None) -> None:
        self.teacher.finish(now)


class DriveSensing:
    """One frame, one obstacle memory and one localizer serve a drive from its start to its end."""

    def __init__(self, settings: Settings, site: Site, external_poses: ExternalPoses | None = None) -> None:
        self._settings, self._external_poses = settings, external_poses or ExternalPoses()
        self._clouds = CloudMaker(settings.mount, settings.robot)
        self._maps = SiteMaps(settings.robot, settings.mount, settings.perception)
        self._nearby = NearbyPoints(settings.robot, self._clouds.mount)
        self._foliage = TaughtFoliage(self._clouds.mount, self._nearby.floor)
        sides = (side for each in site.tracks.values() for side in each.stored.limits(settings.drive.corridor)[:2])
        widest = settings.drive.model_copy(update={"corridor": float(max(map(np.max, sides), default=0.0))})
        self._detector = Detector(settings.robot, widest, settings.perception, self._clouds.mount)
        self._localizer: Localizer | ExternalLocalizer | None = None
        self._sense, self._passed_m = 1.0, 0.0

    def locate(self, scan: Scan | PointScan, guide: Guide, wheel_speed: float | None = None) -> Sighting:
        cloud, site = usable_cloud(self._clouds, scan, guide.direction), guide.book.site
        try:
            whereabouts, twist, matched = self._localized(cloud, guide, wheel_speed)
            anchor, submap = whereabouts.anchor, self._submap(site, whereabouts.anchor, guide.ahead)
        except PoseJumped as error:
            raise ScanRejected(Fault.POSE_JUMP, error) from error
        except NotFound as error:
            raise ScanRejected(Fault.LOCALIZATION_LOST if self._localizer else Fault.NOT_ON_ROUTE, error) from error
        except DamagedRoute as error:  # removed or changed since the drive began
            raise ScanRejected(Fault.ROUTE_DAMAGED, error) from error
        located = Located(cloud, anchor.frame @ whereabouts.transform, twist, submap, matched)
        x, y, _, roll, pitch, yaw = spatial.decompose(located.transform)
        if submap:  # the route's frame has drifted from level
            along = complex(*submap.ground.tilt) * cmath.exp(-1j * yaw)
            roll, pitch = roll + along.imag, pitch - along.real
        else:
            located = located._replace(lane=track_near(site.tracks[anchor.position.route], anchor.position))
        nearby = self._nearby.update(self._foliage.others(located), twist, located.transform)
        return Sighting(
            Fix(scan.stamp, Pose(x, y, yaw), scan.received, nearby, roll, pitch), located, whereabouts, guide, matched
        )

    def detect(self, located: Located) -> ObstacleMap:
        try:
            return self._detector.update(located)
        except Overcrowded as error:
            raise ScanRejected(Fault.MAP_OVERFLOW, error) from error

    def _localized(self, cloud: Cloud, guide: Guide, wheel_speed: float | None) -> Localized:
        site, repeat = guide.book.site, guide.repeat
        localizer = self._localizer
        if localizer is None and repeat and not site.track(repeat.route).stored.submaps:
            localizer = ExternalLocalizer(self._external_poses, repeat)
        elif localizer is None:
            search = SiteSearch(site, self._maps)
            found = search.on_route(cloud, repeat.route, repeat.reverse) if repeat else search.find(cloud, guide.last)
            localizer = Localizer(self._maps, found, cloud, self._settings.perception.least_matched)
        localized = localizer.locate(cloud, site, guide.anchor, wheel_speed)
        self._localizer = localizer
        return localized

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
            self._maps.surface(site, ahead.position)
            self._maps.submap(site, ahead)
        return here.result()


class RouteSensing:
    """Perception alone, along one route and with no mission: for the warm-up, and to measure it."""

    def __init__(
        self, settings: Settings, route: StoredRoute, reverse: bool = False, external_poses: ExternalPoses | None = None
    ) -> None:
        site = Site({route.name: Track(route)})
        self._guide = Guide(Rulebook(site, settings.robot, settings.drive), Repeat(route.name, reverse))
        self._sensing = DriveSensing(settings, site, external_poses)
        self.detect = self._sensing.detect

    def locate(
        self, scan: Scan | PointScan, wheel_speed: float | None = None, direction: float = 0.0
    ) -> tuple[Fix, Located]:
        fix, located, *_ = self._sensing.locate(scan, self._guide._replace(direction=direction), wheel_speed)
        return fix, located
