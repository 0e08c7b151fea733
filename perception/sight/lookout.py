"""From each scan to the places round the robot that its LiDAR fails to watch."""

import numpy as np

from ...core.arrays import Floats
from ...core.robot import Robot
from ..cloud import Cloud
from ..ground.ground_map import NO_GROUND
from ..ground.submap import Submap
from ..rays import view_of
from ..surfels import NO_SURFACE
from .blind_places import BlindPlaces
from .window import Expected, Window


class Lookout:
    def __init__(self, robot: Robot, mount: Floats) -> None:
        self._mount, self._window, self._places = mount, Window(), BlindPlaces(robot, mount)

    def blind_places(self, cloud: Cloud, transform: Floats, twist: Floats, submap: Submap | None) -> Floats:
        """Rows of `[x, y]` in the body's frame."""
        taught = (submap.ground, submap.surface) if submap else (NO_GROUND, NO_SURFACE)
        view = view_of(cloud.image, transform, twist, self._mount)
        return self._places.find(self._window.update(view, Expected(*taught, np.ascontiguousarray(transform))))

    def look_afresh(self) -> None:
        self._window.look_afresh()
