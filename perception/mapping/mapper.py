"""All that a teach learns of its surroundings: surfaces to localize against, the ground, and what grows on it."""

import math
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Records
from ...core.robot import Robot
from ..cloud import Cloud, deskew_and_transform
from ..ground.ground_map import SPAN, GroundLayer
from ..ground.hazards import RegionOfInterest
from ..ground.live_ground import LiveGround
from ..obstacles.kinds import note_cover
from ..obstacles.occupancy import Band, Occupancy, PlacedScan, Scenery
from ..obstacles.table import UNDERGROWTH_M
from ..odometry.local_map import LocalMap
from ..rays import view_of
from ..settings import PerceptionSettings
from ..surfels import NO_SURFACE, VOXEL_M, Surface
from . import carving, submap_file

MAP_RADIUS_M = 42.0
DETAIL_RADIUS_M = 22.0
"""Beyond this a submap keeps only a little of the ground, which is most of its size."""
COVER_REACH_M, COVER_ROOF_M = 8.0, UNDERGROWTH_M + 0.4
NOWHERE = np.zeros((SPAN, SPAN), bool)


class Snapshot(NamedTuple):
    """A copy, so that another thread can encode it."""

    surfels: Records
    counts: Floats
    centre: Floats
    ground: GroundLayer

    def encoded(self) -> bytes:
        return submap_file.encode(_worth_keeping(self.surfels, self.counts, self.centre), self.centre, self.ground)


class Mapper:
    def __init__(self, robot: Robot, settings: PerceptionSettings, mount: Floats) -> None:
        self._body, self._roof, self._settings, self._mount = robot.body, robot.height, settings, mount
        self._start: Floats | None = None
        self._map, self._ground, self._cover = LocalMap(), LiveGround(robot.body, settings), Occupancy()
        self._first_stamp = self._stamp = math.nan

    @property
    def surface(self) -> Surface:
        return self._map.surface

    def add(self, cloud: Cloud, transform: Floats, twist: Floats) -> None:
        self._first_stamp, self._stamp = min(cloud.stamp, self._first_stamp), cloud.stamp
        points, view = (
            deskew_and_transform(cloud.points, twist, transform),
            view_of(cloud.image, transform, twist, self._mount),
        )
        ground, heights = self._ground.add(points, transform, view.origin)
        self._map.add(points, cloud.stamp)
        carving.look_through(self._map.voxels, self.surface.surfels, ground, view, cloud.stamp)
        self._start = transform[:2, 3].copy() if self._start is None else self._start
        carving.note_passage(self._map.voxels, ground, self._roof, self._start, cloud.stamp)
        region = RegionOfInterest(spatial.flattened(transform), self._body, COVER_REACH_M, math.inf, (0.0, 0.0, 0.0))
        scenery = Scenery(ground, NO_SURFACE, region, Band(self._settings.least_height, COVER_ROOF_M))
        self._cover.update(PlacedScan(view, points, heights), scenery, NOWHERE)

    def snapshot(self, centre: Floats, tilt: tuple[float, float] = (0.0, 0.0)) -> Snapshot:
        surfels, counts = self._map.crop(centre, MAP_RADIUS_M)
        lasting = carving.lasting(self._map.voxels, self._stamp - self._first_stamp)
        layer = self._ground.layer(centre)._replace(tilt=tilt)
        note_cover(self._cover.voxels, self._settings.least_height, layer)
        return Snapshot(surfels[lasting], counts[lasting], centre, layer)


def _worth_keeping(surfels: Records, counts: Floats, centre: Floats) -> Records:
    """Without lone returns, or most of the distant ground."""
    far = np.hypot(surfels["x"] - centre[0], surfels["y"] - centre[1]) > DETAIL_RADIUS_M
    sparse = (np.floor(surfels["x"] / VOXEL_M) % 3 == 0) & (np.floor(surfels["y"] / VOXEL_M) % 3 == 0)
    ground = (surfels["nz"] > 0.9) & (surfels["roughness"] < 0.12)
    lone = (counts < 2) & (surfels["roughness"] == 0)
    return np.compress(~(far & ground & ~sparse) & ~lone, surfels)
