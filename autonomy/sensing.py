"""The perception side of a teach or a repeat: scans in; a route, or fixes and obstacle maps, out."""

import cmath

import numpy as np

from ..core import spatial
from ..core.arrays import Floats
from ..core.messages import Fix, ObstacleMap, PointScan, Scan
from ..core.robot import Pose
from ..core.route import Route, project
from ..daemon.config import Config
from ..perception.cloud import Cloud, CloudMaker, blindness
from ..perception.ground.footprints import densified
from ..perception.localization.localizer import Localizer
from ..perception.localization.relocalization import NotFound
from ..perception.mapping.submaps import TRACK_REACH_M, SubmapStore
from ..perception.mapping.suitability import UnsafeRoute, check_way, surely_driven
from ..perception.mapping.teacher import OdometryLost, Teacher
from ..perception.obstacles.detector import Detector, Overcrowded
from ..perception.obstacles.foliage import TaughtFoliage
from ..perception.obstacles.located import Located
from ..routes.stored_route import DamagedRoute, StoredRoute
from ..routes.writer import RouteWriter
from ..safety.faults import Fault
from ..safety.gate_view import NearbyPoints
from ..safety.mission import Mission
from .external_pose import ExternalLocalizer, ExternalPoses, PoseJumped

LOCATE_FAULTS = (Fault.LIDAR_BLIND, Fault.LOCALIZATION_LOST, Fault.POSE_JUMP)
DETECT_FAULTS = (Fault.MAP_OVERFLOW,)
SCAN_FAULTS = LOCATE_FAULTS + DETECT_FAULTS
"""What a scan that is used proves not to hold."""


class ScanRejected(Exception):
    """A scan could not be used."""

    def __init__(self, fault: Fault, detail: object) -> None:
        super().__init__(str(detail))
        self.fault = fault


def report_scan(mission: Mission, rejection: ScanRejected | None, faults: tuple[Fault, ...] = SCAN_FAULTS) -> None:
    """Tell the mission what became of a scan: each of `faults` is cleared unless it is the cause of the rejection."""
    for fault in faults:
        mission.report(fault, None)
    if rejection:
        mission.report(rejection.fault, str(rejection))


def usable_cloud(clouds: CloudMaker, scan: Scan | PointScan, direction: float) -> Cloud:
    cloud = clouds.make(scan)
    if reason := blindness(cloud, direction):
        raise ScanRejected(Fault.LIDAR_BLIND, reason)
    return cloud


class TeachSensing:
    def __init__(self, config: Config, writer: RouteWriter) -> None:
        self.teacher = Teacher(writer, config.robot, config.mount, config.perception)
        self._clouds = CloudMaker(config.mount, config.robot)

    def add(self, scan: Scan | PointScan, wheel_speed: float | None = None) -> Fix:
        try:
            transform = self.teacher.add(usable_cloud(self._clouds, scan, 0.0), wheel_speed)
        except OdometryLost as error:
            raise ScanRejected(Fault.LOCALIZATION_LOST, error) from error
        except OSError as error:
            raise ScanRejected(Fault.DISK_FULL, f"cannot write the route: {error.strerror}") from error
        return Fix(scan.stamp, spatial.flattened(transform), scan.received)


class Sensing:
    """What every way of driving shares. `locate` and `detect` may run in different threads."""

    def __init__(self, config: Config, widest_corridor: float) -> None:
        self.matched = 0.0
        self._config = config
        self._lane: Floats = np.empty((0, 6))
        self._clouds = CloudMaker(config.mount, config.robot)
        self._nearby = NearbyPoints(config.robot, self._clouds.mount)
        self._foliage = TaughtFoliage(self._clouds.mount, self._nearby.floor)
        drive = config.drive.model_copy(update={"corridor": widest_corridor})
        self._detector = Detector(config.robot, drive, config.perception, self._clouds.mount)
        self._localizer: Localizer | ExternalLocalizer | None = None

    def locate(
        self, scan: Scan | PointScan, wheel_speed: float | None = None, direction: float = 0.0
    ) -> tuple[Fix, Located]:
        """`direction` is the sign of the speed commanded, which is the way that the LiDAR must be able to see."""
        cloud = usable_cloud(self._clouds, scan, direction)
        try:
            located = self._located(cloud, wheel_speed)
        except PoseJumped as error:
            raise ScanRejected(Fault.POSE_JUMP, error) from error
        except NotFound as error:
            raise ScanRejected(Fault.LOCALIZATION_LOST if self._localizer else Fault.NOT_ON_ROUTE, error) from error
        except UnsafeRoute as error:
            raise ScanRejected(Fault.ROUTE_UNSAFE, error) from error
        except DamagedRoute as error:  # removed or changed since the repeat began
            raise ScanRejected(Fault.ROUTE_DAMAGED, error) from error
        self.matched = located.matched
        x, y, _, roll, pitch, yaw = spatial.decompose(located.transform)
        if located.submap:  # the route's frame has drifted from level
            along = complex(*located.submap.ground.tilt) * cmath.exp(-1j * yaw)
            roll, pitch = roll + along.imag, pitch - along.real
        nearby = self._nearby.update(self._foliage.others(located), located.twist, located.transform)
        return Fix(scan.stamp, Pose(x, y, yaw), scan.received, nearby, roll, pitch), located

    def detect(self, located: Located) -> ObstacleMap:
        nearby = (np.abs(self._lane[:, :2] - located.transform[:2, 3]) < TRACK_REACH_M).all(axis=1)
        try:
            return self._detector.update(located._replace(lane=self._lane[nearby]))
        except Overcrowded as error:
            raise ScanRejected(Fault.MAP_OVERFLOW, error) from error

    def _located(self, cloud: Cloud, wheel_speed: float | None) -> Located:
        raise NotImplementedError


class RepeatSensing(Sensing):
    def __init__(
        self, config: Config, stored: StoredRoute, reverse: bool = False, external_poses: ExternalPoses | None = None
    ) -> None:
        self.route = Route(stored.poses, *stored.limits(config.drive.corridor))
        """As it will be driven, once the first scan has been located."""
        super().__init__(config, float(max(self.route.knots["left"].max(), self.route.knots["right"].max())))
        self.start_p = 0.0
        self._stored, self._reverse, self._external = stored, reverse, external_poses or ExternalPoses()
        self._store: SubmapStore | None = None
        if stored.submaps:
            self._store = SubmapStore(stored, config.robot, config.perception, surely_driven(stored, config.mount))
        else:
            self._lane = densified(stored.vertices[:, :6])

    def _located(self, cloud: Cloud, wheel_speed: float | None) -> Located:
        return self._localizer.locate(cloud, wheel_speed) if self._localizer else self._begin(cloud)

    def _begin(self, cloud: Cloud) -> Located:
        localizer: Localizer | ExternalLocalizer
        if self._store:
            localizer = Localizer(self._store, cloud, self._config.perception.least_matched, self._reverse)
        else:
            localizer = ExternalLocalizer(self._stored, self._external, cloud, self._reverse)
        check_way(self._stored, self._config.mount, localizer.vertex, self._reverse)
        near = self.route.p_of_pose(localizer.vertex)
        if self._reverse:
            self.route = self.route.turned_round() if localizer.turned_round else self.route.reversed()
            near = self.route.end - near
        pose = spatial.flattened(localizer.first.transform)
        self.start_p, _ = project(self.route.knots, pose, float(np.clip(near, 0, self.route.end)), 1.0)
        self._localizer = localizer
        return localizer.first
