"""Leaves and reeds that the teach pushed through. They are all that the safety gate is not shown."""

import numpy as np

from ...core.arrays import Flags, Floats, Records
from ...core.jit import kernel, leaf
from ..cloud import deskew_and_transform
from ..ground.ground_map import GroundMap, cell_of
from ..ground.submap import Submap
from ..range_image import View, count_rays, view_of
from ..surfels import Surface, explains
from ..voxels import claim, key_of, new_table
from .located import Located
from .occupancy import DEEP_M, OCCUPANCY_CELL_M, Band
from .verdicts import BRUSHED_CELLS, DENSE_OPACITY

MOST_VOXELS = 8000


class TaughtFoliage:
    """A return is foliage if it lies on something that the teach's body went through, and rays go through it now.

    So a wall or a person in that place is not, even if the robot is wrong about where it is.
    """

    def __init__(self, mount: Floats, floor: float) -> None:
        """Nothing lower than `floor` is asked about."""
        self._mount, self._floor = mount, floor
        self._submap: Submap | None = None
        self._brushed: Flags = np.zeros((0, 0), bool)

    def others(self, located: Located) -> Floats:
        """The cloud's points, without the foliage."""
        if located.submap is None or not self._brushed_in(located.submap).any():
            return located.cloud.points
        return located.cloud.points[~self.flags(located)]

    def flags(self, located: Located) -> Flags:
        """Which of the cloud's points are foliage."""
        submap, cloud, transform = located.submap, located.cloud, located.transform
        assert submap is not None
        twist, band = np.zeros(6) if located.twist is None else located.twist, Band(self._floor, submap.roof)
        points, view = (
            deskew_and_transform(cloud.points, twist, transform),
            view_of(cloud.image, transform, twist, self._mount),
        )
        return _is_foliage(points, view, submap.surface, submap.ground, self._brushed_in(submap), band)

    def _brushed_in(self, submap: Submap) -> Flags:
        if submap is not self._submap:
            band = Band(self._floor, submap.roof)
            self._submap, self._brushed = submap, _pushed_through(submap.surface.surfels, submap.ground, band)
        return self._brushed


@leaf
def _well_within_track(ground: GroundMap, i: int, j: int) -> bool:
    """A fence that the teach only grazed can share a cell with the track's edge."""
    driven = 0
    for around in range(9):
        driven += ground.cells[i + around // 3 - 1, j + around % 3 - 1]["driven"]
    return driven == 9


@kernel
def _pushed_through(surfels: Records, ground: GroundMap, band: Band) -> Flags:
    """The cells round whatever the teach mapped in its own way."""
    brushed, reach = np.zeros(ground.cells.shape, np.bool_), BRUSHED_CELLS + 1
    for surfel in surfels:
        i, j = cell_of(ground, surfel["x"], surfel["y"])
        in_band = i >= 0 and band.lowest < surfel["z"] - ground.cells[i, j]["height"] < band.roof
        if in_band and _well_within_track(ground, i, j):
            brushed[max(i - reach, 0) : i + reach + 1, max(j - reach, 0) : j + reach + 1] = True
    return brushed


@kernel
def _is_foliage(points: Floats, view: View, surface: Surface, ground: GroundMap, brushed: Flags, band: Band) -> Flags:
    """Judged once for each small voxel."""
    foliage, table, judged = np.zeros(len(points), np.bool_), new_table(MOST_VOXELS), 0
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        i, j = cell_of(ground, x, y)
        in_band = i >= 0 and brushed[i, j] and band.lowest < z - ground.cells[i, j]["height"] < band.roof
        if in_band and judged < MOST_VOXELS:
            first = claim(table, key_of(x, y, z, OCCUPANCY_CELL_M), n)
            if first == n:
                rays, judged = count_rays(view, x, y, z, OCCUPANCY_CELL_M, OCCUPANCY_CELL_M, DEEP_M), judged + 1
                porous = rays.stopped < DENSE_OPACITY * (rays.stopped + rays.passed)
                foliage[n] = porous and explains(surface, x, y, z)
            foliage[n] = foliage[first]
    return foliage
