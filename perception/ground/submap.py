"""What the teach knew of one stretch, made ready for driving it."""

from typing import NamedTuple

from ...core.arrays import Floats
from ..surfels import Surface
from .ground_map import GroundMap


class Submap(NamedTuple):
    surface: Surface
    ground: GroundMap
    track: Floats
    """Rows of `[x, y, z, roll, pitch, yaw]`: the taught poses nearby."""
    roof: float
    """The height of the body that drove them."""
