"""From located scans to the obstacle map."""

import math

import numpy as np

from ...core.arrays import Flags, Floats, Records
from ...core.jit import kernel
from ...core.messages import ObstacleMap
from ...core.robot import Body, Robot
from ...core.settings import DriveSettings, PerceptionSettings
from ..cloud import placed
from ..ground.sight import Sight
from ..ground.terrain import survey
from ..localization.localizer import Located
from ..mapping.submaps import Submap
from ..range_image import View, view_of
from ..surfels import SURFEL, indexed
from ..tracking.tracker import Tracked, Tracker
from .changes import HEADROOM_M, gap_to_track, standing_points
from .occupancy import Occupancy, left_behind

CELL_RADIUS_M = 0.02
TRACK_TOLERANCE_M = 0.06
BEYOND_CORRIDOR_M = 2.0
"""Still things further than this from anywhere that the body may go are left off the map."""
CRAWL_SIGHT_M = 0.25
"""Unseen ground slows the robot to a crawl. Stopping would never bring it out of the blind zone."""


class Overcrowded(Exception):
    """More obstacle cells than the grid can hold, so some would go unrecorded."""


class Detector:
    def __init__(self, robot: Robot, drive: DriveSettings, settings: PerceptionSettings, mount: Floats) -> None:
        self._robot, self._drive, self._settings, self._mount = robot, drive, settings, mount
        self._occupancy, self._sight = Occupancy(), Sight()
        self._tracker = Tracker(drive.moving_margin - drive.margin)
        self._direction = 1.0

    def update(self, located: Located) -> ObstacleMap:
        robot, settings, transform = self._robot, self._settings, located.transform
        twist = np.zeros(6) if located.twist is None else located.twist
        points = placed(located.cloud.points, twist, transform)
        submap = located.submap or _from_the_scan_alone(located, twist, robot.height + HEADROOM_M)
        origin = (transform @ self._mount)[:3, 3].copy()
        velocity = transform[:3, :3] @ (twist[:3] + np.cross(twist[3:], self._mount[:3, 3]))
        reach = settings.detection_range
        hits = standing_points(
            points, submap.surface, submap.terrain, origin, reach, settings.least_height, robot.height
        )
        cells = self._occupancy.update(hits if located.twist is not None else hits[:0], points, origin, velocity, reach)
        if self._occupancy.overflowed:
            raise Overcrowded("too many obstacle cells to keep: lower perception.detection_range")
        self._direction = math.copysign(1.0, twist[0]) if abs(twist[0]) > 0.1 else self._direction
        sight = max(
            self._sight.update(points, transform, self._direction) - robot.length / 2,
            self._drive.margin + CRAWL_SIGHT_M,
        )
        view = view_of(located.cloud.image, transform, twist, self._mount)
        new, found = self._still_and_moving(located.cloud.stamp, cells[cells["new"]], view)
        matters = self._drive.corridor + self._drive.margin + BEYOND_CORRIDOR_M
        new = new[_near_track(new, submap.track, robot.body, matters)]
        taught = _taught_discs(cells[~cells["new"]], submap.track, robot.body, self._drive.margin)
        taught = taught[_near_track(taught, submap.track, robot.body, matters)]
        in_the_way = taught[:, 2] == math.inf
        taught[in_the_way, 2] = CELL_RADIUS_M
        discs = np.vstack([new, taught[in_the_way], taught[~in_the_way], found.halted])
        return ObstacleMap(
            located.cloud.stamp, discs, len(new) + int(in_the_way.sum()), found.tracks, sight, found.bystanders
        )

    def _still_and_moving(self, stamp: float, cells: Records, view: View) -> tuple[Floats, Tracked]:
        discs = np.column_stack([cells["x"], cells["y"], np.full(len(cells), CELL_RADIUS_M)])
        seen = (cells["unseen"] == 0) & self._drive.predict
        found = self._tracker.update(stamp, discs[seen], np.column_stack([cells["low"], cells["high"]])[seen], view)
        if not found.tracks:
            return discs, found
        gone = left_behind(cells, found.trails)
        gone[seen] = found.moving
        self._occupancy.erase(found.trails)
        return discs[~gone], found


def _from_the_scan_alone(located: Located, twist: Floats, roof: float) -> Submap:
    """With no taught map, the ground is the lowest of what the scan sees, and all that stands on it is new."""
    centre = located.transform[:3, 3]
    points = placed(located.cloud.points[::3].copy(), twist, located.transform)[:, :3] - (*centre[:2], 0)
    surfels = np.zeros(len(points), SURFEL)  # single precision, hence about the robot and not in UTM
    surfels["x"], surfels["y"], surfels["z"], surfels["roughness"] = *points.T, 0.03
    terrain = survey(surfels, centre * (0, 0, 1), roof)
    terrain = terrain._replace(x=terrain.x + float(centre[0]), y=terrain.y + float(centre[1]))
    return Submap(indexed(surfels[:0]), terrain, np.empty((0, 3)))


@kernel
def _near_track(discs: Floats, track: Floats, body: Body, within: float) -> Flags:
    """All of them, if there is no track."""
    near = np.ones(len(discs), np.bool_)
    for n in range(len(discs) if len(track) else 0):
        near[n] = gap_to_track(track[::3], body, discs[n, 0], discs[n, 1], within) < within
    return near


@kernel
def _taught_discs(cells: Records, track: Floats, body: Body, margin: float) -> Floats:
    """Discs for what the teach saw too. The teach drove past it, so it is shrunk until the route itself is open.

    On the track, undergrowth was driven through and is dropped. Anything taller there cannot have been, whatever
    it resembles, and is marked with an infinite radius.
    """
    discs, count = np.empty((len(cells), 3)), 0
    for n in range(len(cells)):
        x, y = cells[n]["x"], cells[n]["y"]
        gap = gap_to_track(track, body, x, y, margin + 0.2)
        if gap > TRACK_TOLERANCE_M or cells[n]["undergrowth"] < 0.5:
            radius = min(CELL_RADIUS_M, gap - margin - min(TRACK_TOLERANCE_M, gap / 2)) if gap > 0 else math.inf
            discs[count, 0], discs[count, 1], discs[count, 2] = x, y, radius
            count += 1
    return discs[:count]
