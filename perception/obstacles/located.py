"""A scan with its pose and the taught map round it: what obstacles are found from."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ..cloud import Cloud
from ..ground.submap import Submap


class Located(NamedTuple):
    cloud: Cloud
    transform: Floats
    twist: Floats | None
    """During the sweep. None for a first scan, whose points cannot be placed exactly."""
    submap: Submap | None
    """None when poses are external."""
    matched: float
    lane: Floats = np.empty((0, 6))
    """With no submap: the route nearby, as rows of `[x, y, z, roll, pitch, yaw]`."""
