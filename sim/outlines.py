"""Perception without LiDAR: noisy poses and the outlines in view."""

import contextlib
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..autonomy.external_pose import start_on
from ..autonomy.senses import Guide, Repeat, ScanRejected, Senses, Sighting, Teaching
from ..core import spatial
from ..core.arrays import Flags, Floats
from ..core.errors import InputError
from ..core.messages import Fix, ObstacleMap, Terrain
from ..core.obstacles import NO_DISCS, clearance, index_discs
from ..core.robot import Body, Pose, Twist
from ..core.settings import DriveSettings
from ..perception.localization.localizer import Localized
from ..perception.localization.positioner import Bearings, bearings_of
from ..perception.localization.queries import TOLD_WITHIN_M, Query
from ..perception.localization.site_search import NotFound
from ..perception.tracking.tracker import Tracker
from ..routes.network.follower import MOST_OFFSET_M, Follower, Whereabouts
from ..routes.network.site import Site
from ..routes.network.track import Anchor, Position
from ..routes.stored_route import DamagedRoute
from ..routes.writer import RouteWriter
from ..safety.faults import Fault
from .network import join_by_poses
from .world.scene import Scene
from .world.true_obstacles import TrueObstacles

MEMORY_M, RECEDED_M = 12.0, 1e-4
STEP_M = 1.0
"""More than the robot moves between two glimpses."""


class OutlineMemory:
    """What the occupancy grid is to LiDAR: something still that drops out of view as the robot draws away is kept,
    until the robot is as near again as when it last saw it."""

    def __init__(self, body: Body, sure_within: float) -> None:
        """What vanishes nearer than `sure_within` has gone, and is not merely out of view."""
        self._body, self._sure_within = body, sure_within
        self._before = self._last = NO_DISCS
        self._pose = Pose(0.0, 0.0, 0.0)
        self._kept: list[tuple[Floats, float]] = []

    def recall(self, pose: Pose, seen: Floats) -> Floats:
        """The discs to add to those seen."""
        if len(seen) < len(self._last):
            lost = self._last[_among(self._last, self._before) & ~_among(self._last, seen)]
            if (last_gap := self._gap(lost, self._pose)) >= self._sure_within:
                self._kept.append((lost, last_gap))
        self._before, self._last, self._pose = self._last, seen, pose
        self._kept = [
            (discs, last_gap)
            for discs, last_gap in self._kept
            if last_gap + RECEDED_M < self._gap(discs, pose) < MEMORY_M and not _among(discs, seen).any()
        ]
        return np.vstack([NO_DISCS, *(discs for discs, _ in self._kept)])

    def _gap(self, discs: Floats, pose: Pose) -> float:
        return clearance(index_discs(discs), self._body, pose, MEMORY_M)


def _among(discs: Floats, others: Floats) -> Flags:
    return np.isin(discs[:, 0] + 1j * discs[:, 1], others[:, 0] + 1j * others[:, 1])


class Glimpse(NamedTuple):
    """What stands in for a scan."""

    fix: Fix
    obstacles: ObstacleMap


class OutlineSensor:
    """It stands in for the LiDAR and for all of perception. Every route is in the world's own frame."""

    ticks_to_locate = 0

    def __init__(self, scene: Scene, drive: DriveSettings, rng: np.random.Generator) -> None:
        self._tracker, self._predict = Tracker(drive.moving_margin - drive.margin), drive.predict
        self._scene, self._rng = scene, rng
        self._truth = TrueObstacles(scene, scene.margin)
        self.timetable = self._truth.timetable
        sure_within = min((obstacle.seen_within for obstacle in scene.obstacles), default=0.0) - STEP_M
        self._memory, self._taught_memory = (OutlineMemory(scene.robot.body, sure_within) for _ in range(2))
        self._range = max((obstacle.seen_within for obstacle in scene.obstacles), default=0.0)

    def new_senses(self) -> Senses:
        return OutlineSenses()

    def measure(self, poses: list[Pose], time: float) -> tuple[Glimpse, None]:
        position, yaw = self._scene.plant.pose_noise
        noisy = Pose(*self._rng.normal(poses[-1], (position, position, yaw)).tolist())
        return Glimpse(Fix(time, noisy, time), self._in_view(poses[-1], time)), None

    def _in_view(self, pose: Pose, time: float) -> ObstacleMap:
        gaps = self._truth.gaps(time, pose, self._range)
        obstacles = self._scene.obstacles
        seen = [i for i, gap in gaps.items() if gap <= obstacles[i].seen_within]
        known = {i for i in seen if obstacles[i].taught and not obstacles[i].moves}
        discs = np.vstack([NO_DISCS, *(self._truth.discs(i, time) for i in seen if i not in known)])
        discs = np.vstack([discs, self._memory.recall(pose, discs)])
        taught = np.vstack([NO_DISCS, *(self._truth.discs(i, time) for i in sorted(known))])
        taught = np.vstack([taught, self._taught_memory.recall(pose, taught)])
        found = self._tracker.update(time, discs) if self._predict else None
        new = discs[~found.moving] if found else discs
        causes = np.full(len(new) + len(taught), Terrain.SOLID, np.uint8)
        if found is None:
            return ObstacleMap(time, np.vstack([new, taught]), len(new), causes=causes)
        discs = np.vstack([new, taught, found.halted])
        return ObstacleMap(time, discs, len(new), found.tracks, bystanders=found.bystanders, causes=causes)


class OutlineSenses:
    """A pose is handed over with each glimpse, so no two places look alike."""

    warnings = ()

    def __init__(self) -> None:
        self.bearings = Bearings()
        self._follower: Follower | None = None
        self._pose = Pose(0.0, 0.0, 0.0)

    def roll(self, seconds: float, wheels: Twist) -> None:
        """The next pose says how far it went."""

    def follow(self, scan: Glimpse, site: Site, wheel_speed: float | None = None, may_rest: bool = False) -> None:
        with contextlib.suppress(ScanRejected):
            self.whereabouts(scan, site, None)

    def whereabouts(self, scan: Glimpse, site: Site, anchor: Anchor | None) -> Whereabouts:
        self._pose = x, y, yaw = scan.fix.pose
        if self._follower is None:
            raise ScanRejected(Fault.NOT_ON_ROUTE, self.bearings.doubt)
        try:
            self._follower.lead(site, anchor)
        except DamagedRoute as error:
            self._follower, self.bearings = None, self.bearings._replace(doubt=str(error))
            raise ScanRejected(Fault.ROUTE_DAMAGED, error) from error
        found = self._follower.follow(site, spatial.compose(x, y, 0.0, 0.0, 0.0, yaw))
        self.bearings = bearings_of(site, Localized(found, None, 1.0), scan.fix.stamp)
        return found

    def search(self, site: Site, query: Query) -> None:
        try:
            if query.told and (metres := math.dist(site.pose(query.told)[:2], self._pose[:2])) > TOLD_WITHIN_M:
                raise NotFound(f"the robot is {metres:.1f} m from there")
            if not query.on_mission:
                repeat = Repeat(query.route, query.reverse) if query.route else None
                self._follower = Follower(query.told or _start(site, repeat, self._pose))
        except NotFound as error:
            raise ScanRejected(Fault.NOT_ON_ROUTE, error) from error

    def begin_mission(self) -> None:
        if self._follower:
            self._follower.stay()

    def chore(self) -> None:
        """There is no map to keep up."""

    def driving(self, site: Site) -> "OutlineSensing":
        return OutlineSensing(self)

    def teaching(self, writer: RouteWriter) -> Teaching:
        raise InputError("a teach needs the LiDAR")

    def join(self, site: Site, go_on: Callable[[], bool]) -> dict[str, str]:
        join_by_poses(site)
        return {}


class OutlineSensing:
    def __init__(self, senses: OutlineSenses) -> None:
        self._senses, self._begun = senses, False

    def locate(self, scan: Glimpse, guide: Guide, wheel_speed: float | None = None) -> Sighting:
        if not self._begun:
            self._senses.begin_mission()
        self._begun = True
        return Sighting(scan.fix, scan, self._senses.whereabouts(scan, guide.book.site, guide.anchor), guide)

    def detect(self, located: Glimpse) -> ObstacleMap:
        return located.obstacles


def _start(site: Site, repeat: Repeat | None, pose: Pose) -> Position:
    if repeat:
        return start_on(site, repeat, pose)
    options = []
    for name, track in site.tracks.items():
        apart = np.where(track.taught, np.hypot(*(track.stored.vertices[:, :2] - pose[:2]).T), np.inf)
        vertex = float(apart.round(1).argmin())
        options.append(track.nearest(pose, Position(name, vertex), MOST_OFFSET_M))
    if (nearest := min(options, key=lambda each: round(each.apart, 1))).apart > MOST_OFFSET_M:
        raise NotFound(f"the robot is {nearest.apart:.1f} m from the nearest route")
    return nearest.position
