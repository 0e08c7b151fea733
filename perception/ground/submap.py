"""What the teach knew of one stretch, made ready for driving it."""

from dataclasses import dataclass

from ...core.arrays import Floats, Records
from ...core.jit import leaf
from ..surfels import VOXEL_M, Surface
from .ground_map import GROUND_CELL_M, GroundMap, cell_of

HEADROOM_M = 0.15
"""What passes this near above the roof counts as touching it."""
BRUSHED_CELLS = 3
"""How far round what the teach pushed through it may be pushed aside. Or the way would be no wider than the body."""


@dataclass(frozen=True)
class Submap:
    surface: Surface
    ground: GroundMap
    track: Floats
    """Rows of `[x, y, z, roll, pitch, yaw]`: the taught poses nearby."""
    roof: float
    """The height of the body that drove them."""

    def __post_init__(self) -> None:
        _mark_brushed(self.ground, self.surface.surfels, self.roof)


@leaf
def is_well_within_the_track(ground: GroundMap, x: float, y: float) -> bool:
    """A fence that the teach only grazed can share a cell with the track's edge."""
    for corner in range(4):
        i, j = cell_of(ground, x + (corner // 2 - 0.5) * GROUND_CELL_M, y + (corner % 2 - 0.5) * GROUND_CELL_M)
        if i < 0 or not ground.cells[i, j]["driven"]:
            return False
    return True


@leaf
def _mark_brushed(ground: GroundMap, surfels: Records, roof: float) -> None:
    """Fill in the heights at which the teach mapped something in its own way, for the cells round it."""
    cells = ground.cells
    for n in range(len(surfels)):
        x, y, z = surfels[n]["x"], surfels[n]["y"], surfels[n]["z"]
        i, j = cell_of(ground, x, y)
        in_reach = i >= 0 and VOXEL_M < z - cells[i, j]["height"] < roof + 2 * HEADROOM_M
        if not (in_reach and is_well_within_the_track(ground, x, y)):
            continue
        for a in range(max(i - BRUSHED_CELLS, 0), min(i + BRUSHED_CELLS + 1, len(cells))):
            for b in range(max(j - BRUSHED_CELLS, 0), min(j + BRUSHED_CELLS + 1, len(cells))):
                cells[a, b]["brushed_from"] = min(cells[a, b]["brushed_from"], z - VOXEL_M)
                cells[a, b]["brushed_to"] = max(cells[a, b]["brushed_to"], z + VOXEL_M)


@leaf
def is_brushed(ground: GroundMap, x: float, y: float, z: float) -> bool:
    """Whether the teach pushed through something at about that height, within reach of a place."""
    i, j = cell_of(ground, x, y)
    return bool(i >= 0 and ground.cells[i, j]["brushed_from"] < z < ground.cells[i, j]["brushed_to"])
