"""What the teach saw standing where the LiDAR cannot see at the start of a drive. It is there until seen to be gone."""

import numpy as np

from ...core.arrays import Records
from ...core.geometry import norm
from ...core.jit import kernel, leaf
from ..ground.ground_map import DENSE, GroundMap, cell_of
from ..range_image import SURE_GROUND_M
from ..rays import View, count_rays, is_under_the_view
from ..surfels import VOXEL_M
from ..voxels import key_of
from .occupancy import OCCUPANCY_CELL_M, REMEMBERED_RAYS, VOXEL, Band


@leaf
def _was_avoided(ground: GroundMap, x: float, y: float, z: float, taught_roof: float) -> bool:
    """Beside the track or above it. A taller body may not fit under what the teach did."""
    i, j = cell_of(ground, x, y)
    return bool(i >= 0 and (not ground.cells[i, j]["driven"] or z - ground.cells[i, j]["height"] > taught_roof))


@kernel
def out_of_view(surfels: Records, ground: GroundMap, view: View, band: Band, taught_roof: float) -> Records:
    """Rows of `VOXEL`. A thing whose upper part is in view and seen through has gone altogether, like a parked car."""
    unseen, balance, eye = [0][:0], np.zeros(ground.cells.shape, np.int64), view.origin
    for n in range(len(surfels)):
        x, y, z = surfels[n]["x"], surfels[n]["y"], surfels[n]["z"]
        i, j = cell_of(ground, x, y)
        if not _was_avoided(ground, x, y, z, taught_roof) or norm(x - eye[0], y - eye[1]) > SURE_GROUND_M:
            continue
        least = band.lowest / 2 if ground.cells[i, j]["cover"] >= DENSE else band.lowest  # a surfel lies below the top
        if not least < z - ground.cells[i, j]["height"] - ground.cells[i, j]["doubt"] / 2 < band.roof:
            continue
        if is_under_the_view(view, x, y, z):
            unseen.append(n)
        else:
            rays = count_rays(view, x, y, z, VOXEL_M / 2, VOXEL_M / 2, VOXEL_M)
            balance[max(i - 2, 0) : i + 3, max(j - 2, 0) : j + 3] += 2 if rays.stopped else -(rays.passed > rays.hidden)
    voxels, count = np.zeros(3 * len(unseen), VOXEL), 0
    for n in unseen:
        surfel = surfels[n]
        for step in range(-1, 2):  # along its face
            x, y = surfel["x"] - step * VOXEL_M / 3 * surfel["ny"], surfel["y"] + step * VOXEL_M / 3 * surfel["nx"]
            i, j = cell_of(ground, x, y)
            if not _was_avoided(ground, x, y, surfel["z"], taught_roof) or balance[i, j] < 0:
                continue
            voxel, cell, count = voxels[count], ground.cells[i, j], count + 1
            voxel["key"] = key_of(x, y, surfel["z"], OCCUPANCY_CELL_M)
            voxel["x"], voxel["y"], voxel["z"] = x, y, surfel["z"]
            voxel["height"] = max(surfel["z"] - cell["height"], band.lowest + 0.01)
            voxel["stopped"], voxel["passed"] = REMEMBERED_RAYS / 2, REMEMBERED_RAYS / 2 * (cell["cover"] < DENSE)
            voxel["weight"] = voxel["taught"] = voxel["looks"] = voxel["hit_looks"] = 1.0
            voxel["confirmed"] = True
    return voxels[:count]
