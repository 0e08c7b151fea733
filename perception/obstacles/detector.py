"""From localized scans to the obstacle map."""

import math

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Ints, Records
from ...core.messages import ObstacleMap, Terrain
from ...core.obstacles import NO_DISCS
from ...core.robot import Robot
from ...core.settings import DriveSettings
from ..cloud import deskew_and_transform
from ..ground import hazards
from ..ground.ground_map import GROUND_CELL_M, GroundMap, heights_above
from ..ground.live_ground import LiveGround
from ..ground.openings import Openings
from ..ground.sight import Sight
from ..ground.survey import Footprint
from ..range_image import view_of
from ..settings import PerceptionSettings
from ..surfels import NO_SURFACE
from ..tracking.tracker import Tracked, Tracker
from .discs import cells_beside, size_discs
from .located import Located
from .occupancy import Band, Occupancy, PlacedScan, Scenery
from .verdicts import Rules, obstacle_columns

COLUMN_RADIUS_M = 0.01
"""A column lies at the mean of its points, which is about this far inside a curved surface."""
OUTLYING_STEPS, TAPER_M = 3, 0.14
"""A low part this many cells from the rest gets this radius: it tapers off below what can be told from the ground."""
LIP_M = 0.3
"""The radius for a cell on the edge of a drop: the lip can lie a cell nearer, and gives way under a tyre."""
HEADROOM_M = 0.15
BEYOND_CORRIDOR_M = 2.0
"""Still things further than this from anywhere that the body may go are left off the map."""
CRAWL_M, TAUGHT_CRAWL_M = 0.25, 0.4
"""Unseen ground slows the robot until it can stop in this, and less so where the teach has driven.
Stopping altogether would never bring that ground out of the blind zone."""
SLOPE_AHEAD_M = 2.0


class Overcrowded(Exception):
    """More voxels than the grid can hold, so some would go unrecorded."""


class Detector:
    def __init__(self, robot: Robot, drive: DriveSettings, settings: PerceptionSettings, mount: Floats) -> None:
        self._robot, self._drive, self._settings, self._mount = robot, drive, settings, mount
        self._occupancy, self._sight, self._openings = Occupancy(), Sight(), Openings(settings.max_step)
        self._tracker = Tracker(drive.moving_margin - drive.margin, robot.body)
        self._live_ground: LiveGround | None = None
        self._start: tuple[float, float] | None = None
        self._direction = 1.0
        self._new_solids = NO_DISCS

    def update(self, located: Located) -> ObstacleMap:
        settings, submap = self._settings, located.submap
        twist = np.zeros(6) if located.twist is None else located.twist
        self._direction = math.copysign(1.0, twist[0]) if abs(twist[0]) > 0.1 else self._direction
        region, lane = (
            self._outlook(located.transform),
            Footprint(submap.track if submap else located.lane, self._robot.body),
        )
        ground, sweep = self._on_the_ground(located, twist, lane)
        band = Band(settings.least_height, self._robot.height + HEADROOM_M)
        scenery = Scenery(ground, submap.surface if submap else NO_SURFACE, region, band)
        # A first scan is smeared by a motion that is not yet known, so it adds no points.
        exact = sweep if located.twist is not None else sweep._replace(heights=sweep.heights[:0])
        self._occupancy.update(exact, scenery, cells_beside(ground, self._new_solids))
        if self._occupancy.overflowed:
            raise Overcrowded("too many obstacle cells to keep: lower perception.detection_range")
        rules = Rules(settings.least_height, settings.grass_height, submap.roof if submap else math.inf)
        columns, movers = self._without_movers(located.cloud.stamp, sweep, scenery, rules)
        self._new_solids = _discs(columns[columns["new"] & (columns["steps"] == 0)])
        terrain = hazards.judged(ground, self._openings.cells, region)
        edges = hazards.edges(ground, terrain, region)
        edges["new"] |= submap is None  # no teach has shown that the route passes them safely
        discs, causes, new = self._keep_clear_of(columns, edges, scenery, lane)
        return ObstacleMap(
            located.cloud.stamp,
            np.vstack([discs, movers.halted]),
            new,
            movers.tracks,
            self._sight_ahead(sweep, located),
            movers.bystanders,
            causes,
            hazards.coarse_view(ground, terrain),
            self._drive.speed * hazards.speed_share(ground, region.pose, self._direction * SLOPE_AHEAD_M),
        )

    def _outlook(self, transform: Floats) -> hazards.RegionOfInterest:
        pose, drive = spatial.flattened(transform), self._drive
        self._start = self._start or (pose.x, pose.y)
        lane_reach = drive.corridor + drive.margin + BEYOND_CORRIDOR_M
        return hazards.RegionOfInterest(pose, self._robot.body, self._settings.detection_range, lane_reach, self._start)

    def _on_the_ground(self, located: Located, twist: Floats, lane: Footprint) -> tuple[GroundMap, PlacedScan]:
        """The taught ground, or with no map the ground as seen so far; and the scan placed on it."""
        view = view_of(located.cloud.image, located.transform, twist, self._mount)
        points = deskew_and_transform(located.cloud.points, twist, located.transform)
        if located.submap:
            ground = located.submap.ground
            heights = heights_above(ground, points, view.origin, self._settings.detection_range)
            self._openings.add(ground, points, heights, view.origin)
        else:
            self._live_ground = self._live_ground or LiveGround(self._robot.body, self._settings)
            ground, heights = self._live_ground.add(points, located.transform, view.origin, lane)
            self._openings = self._live_ground.openings
        return ground, PlacedScan(view, points, heights)

    def _without_movers(
        self, stamp: float, sweep: PlacedScan, scenery: Scenery, rules: Rules
    ) -> tuple[Records, Tracked]:
        ground = scenery.ground
        columns = obstacle_columns(self._occupancy.voxels, ground, rules)
        hit = columns[columns["new"] & np.isfinite(columns["low"]) & self._drive.predict]
        heights = np.column_stack([hit["low"], hit["high"]])
        found = self._tracker.update(stamp, _discs(hit), heights, sweep.rays, scenery.region.pose)
        if len(found.trails):
            self._occupancy.erase(found.trails, hit["key"][found.moving])
            columns = obstacle_columns(self._occupancy.voxels, ground, rules)
        return columns[~np.isin(columns["key"], hit["key"][found.moving])], found

    def _keep_clear_of(
        self, columns: Records, edges: Records, scenery: Scenery, lane: Footprint
    ) -> tuple[Floats, Ints, int]:
        """Discs, the new ones first; the cause of each; and how many are new."""
        rims = np.column_stack(
            [edges["x"], edges["y"], np.where(edges["terrain"] == Terrain.DROP, LIP_M, GROUND_CELL_M / 2)]
        )
        discs, new = np.vstack([_discs(columns), rims]), np.r_[columns["new"], edges["new"]]
        near = size_discs(discs, new, scenery.ground, lane, scenery.region, self._drive.margin)
        causes = np.r_[np.full(len(columns), Terrain.SOLID, np.uint8), edges["terrain"]]
        order = np.r_[np.flatnonzero(near & new), np.flatnonzero(near & ~new)]
        return discs[order], causes[order], int(np.count_nonzero(near & new))

    def _sight_ahead(self, sweep: PlacedScan, located: Located) -> float:
        seen = self._sight.update(sweep.points, sweep.heights, sweep.rays.origin, located.transform, self._direction)
        crawl = TAUGHT_CRAWL_M if located.submap else CRAWL_M
        return max(seen - self._robot.length / 2, self._drive.margin + crawl)


def _discs(columns: Records) -> Floats:
    return np.column_stack(
        [columns["x"], columns["y"], np.where(columns["steps"] < OUTLYING_STEPS, COLUMN_RADIUS_M, TAPER_M)]
    )
