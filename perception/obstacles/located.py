"""A scan with its pose and the taught map round it: what obstacles are found from."""

from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats
from ..cloud import Cloud
from ..fixtures import Overhang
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
    overhang: Overhang = Overhang()
    """Of what is fixed to the robot. The cloud's points are without it."""
    stopped_for: Floats = np.empty((0, 3))
    """Rows of `[x, y, new]`: what the safety gate has had in its way, and has not seen go."""
    corridor: float = 0.0
    """The widest on the site. Zero for the configured one."""
    resumes: int = 0
    """How often an operator has resumed this drive, which each time vouches that nobody is in the blind zone."""

    @property
    def motion(self) -> Floats:
        return np.zeros(6) if self.twist is None else self.twist
