"""From localized scans to the obstacle map."""

import math

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Records
from ...core.messages import ObstacleMap
from ...core.obstacles import NO_DISCS
from ...core.robot import Robot
from ...core.settings import DriveSettings
from ..cloud import deskew_and_transform
from ..ground import hazards
from ..ground.present_ground import PresentGround
from ..ground.submap import HEADROOM_M
from ..ground.survey import Footprint
from ..rays import view_of
from ..settings import PerceptionSettings
from ..sight.coverage import Coverage
from ..surfels import NO_SURFACE
from ..tracking.blind_zone import BlindZone
from ..tracking.tracker import Tracked, Tracker
from . import taught_standing
from .columns import obstacle_columns
from .discs import cells_beside, discs_of, keep_clear_of, overhung
from .guy_wires import with_anchors
from .located import Located
from .occupancy import Band, Occupancy, PlacedScan, Scenery
from .table import PresentBody

BEYOND_CORRIDOR_M = 2.0
"""Still things further than this from anywhere that the body may go are left off the map."""
SLOPE_AHEAD_M = 2.0
MOVING = 0.1
"""m/s, above which the robot counts as under way."""


class Overcrowded(Exception):
    """More voxels than the grid can hold, so some would go unrecorded."""


class Detector:
    def __init__(self, robot: Robot, drive: DriveSettings, settings: PerceptionSettings, mount: Floats) -> None:
        self._robot, self._drive, self._settings, self._mount = robot, drive, settings, mount
        self._ground, self._occupancy = PresentGround(robot.body, settings), Occupancy()
        self._tracker = Tracker(drive.moving_margin - drive.margin)
        self._start: tuple[float, float, float] | None = None
        self._coverage: Coverage | None = None
        self._direction, self._resumes = 1.0, 0
        self._new_solids = NO_DISCS

    def update(self, located: Located) -> ObstacleMap:
        robot, settings, submap, twist = self._robot, self._settings, located.submap, located.motion
        self._direction = math.copysign(1.0, twist[0]) if abs(twist[0]) > MOVING else self._direction
        coverage = self._coverage = self._coverage or Coverage(located.cloud.image.slopes, self._mount, robot, settings)
        lane = Footprint(submap.track if submap else located.lane, robot.body)
        body = PresentBody(
            robot.height + located.overhang.above, HEADROOM_M, settings.least_height, settings.grass_height
        )
        scan, scenery = self._take_in(located, lane, body, coverage)
        ground, region, openings = scenery.ground, scenery.region, self._ground.openings.cells
        columns, movers = self._without_movers(located, scan, scenery, body)
        self._new_solids = discs_of(columns[columns["new"] & (columns["steps"] == 0)])
        terrain = hazards.judged(ground, openings, region)
        edges = hazards.edges(ground, terrain, region)
        edges["new"] |= submap is None  # no teach has shown that the route passes them safely
        discs, causes, new = keep_clear_of(
            with_anchors(columns), edges, located, movers, scenery, lane, self._drive.margin
        )
        on_the_slope = self._drive.speed * hazards.speed_share(ground, region.pose, self._direction * SLOPE_AHEAD_M)
        return ObstacleMap(
            located.cloud.stamp,
            np.vstack([discs, overhung(movers.halted, located)]),
            new,
            movers.tracks,
            bystanders=movers.bystanders,
            causes=causes,
            ground=hazards.coarse_view(ground, terrain),
            speed_limit=min(on_the_slope, coverage.speed_limit(math.acos(self._direction))),
            unseen=hazards.unseen_ground(openings, region, robot.lookout_m),
            hidden=movers.missing,
        )

    def _take_in(
        self, located: Located, lane: Footprint, body: PresentBody, coverage: Coverage
    ) -> tuple[PlacedScan, Scenery]:
        """Add a scan to the ground and to the voxels."""
        submap, transform, pose = located.submap, located.transform, spatial.flattened(located.transform)
        view = view_of(located.cloud.image, transform, located.motion, self._mount)
        points = deskew_and_transform(located.cloud.points, located.motion, transform)
        taught = submap.ground if submap else None
        lane_reach = (located.corridor or self._drive.corridor) + self._drive.margin + BEYOND_CORRIDOR_M
        ground, heights = self._ground.add(taught, points, transform, view, lane, lane_reach, coverage.hole_range)
        band = Band(body.least_height, body.roof + body.headroom)
        if self._start is None:
            self._start = view.origin[0], view.origin[1], coverage.hole_range
            if submap:
                surfels = submap.surface.surfels
                self._occupancy.recall(taught_standing.out_of_view(surfels, ground, view, band, submap.roof))
        reach = self._settings.detection_range
        region = hazards.RegionOfInterest(pose, self._robot.body, reach, lane_reach, self._start)
        scenery = Scenery(ground, submap.surface if submap else NO_SURFACE, region, band)
        # A first scan is smeared by a motion that is not yet known, so it adds no points.
        scan = PlacedScan(view, points, heights if located.twist is not None else heights[:0])
        self._occupancy.update(scan, scenery, cells_beside(ground, self._new_solids))
        if self._occupancy.overflowed:
            raise Overcrowded("too many obstacle cells to keep: lower perception.detection_range")
        return scan, scenery

    def _without_movers(
        self, located: Located, scan: PlacedScan, scenery: Scenery, body: PresentBody
    ) -> tuple[Records, Tracked]:
        ground, roof = scenery.ground, located.submap.roof + located.overhang.above if located.submap else math.inf
        columns = obstacle_columns(self._occupancy.voxels, ground, roof, body)
        hit = columns[columns["new"] & np.isfinite(columns["low"]) & self._drive.predict]
        if located.resumes != self._resumes:
            self._resumes = located.resumes
            self._tracker.forget_missing()
        is_still = bool(np.abs(located.motion).max() < MOVING)
        blind = BlindZone(scan.rays, self._robot.body, np.ascontiguousarray(located.transform), is_still)
        found = self._tracker.update(
            located.cloud.stamp, discs_of(hit), np.column_stack([hit["low"], hit["high"]]), blind
        )
        if len(found.trails):
            self._occupancy.erase(found.trails, hit["key"][found.moving])
            columns = obstacle_columns(self._occupancy.voxels, ground, roof, body)
        return columns[~np.isin(columns["key"], hit["key"][found.moving])], found
