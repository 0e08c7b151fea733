"""The true battery. It drains, faster while the robot moves, and charges while it stands in a dock."""

import math

from ...core.robot import Pose
from .scene import Scene

FULL_V, FLAT_V = 50.4, 42.0
STANDING_SHARE = 0.2
"""The power drawn at rest, as a share of that while the robot moves."""
CONTACT_M = 0.06
"""How near to a dock the robot must stand for its contacts to meet."""


class Battery:
    def __init__(self, scene: Scene) -> None:
        self.level, self._truth = scene.battery.level, scene.battery
        self._chargers = [scene.places[name][:2] for name in scene.docks]

    @property
    def volts(self) -> float:
        return FLAT_V + self.level * (FULL_V - FLAT_V)

    def run(self, seconds: float, pose: Pose, moving: bool) -> None:
        if not moving and any(math.dist(pose[:2], charger) <= CONTACT_M for charger in self._chargers):
            self.level = min(self.level + seconds / 3600 / self._truth.charging_hours, 1.0)
        else:
            self.level = max(self.level - (1.0 if moving else STANDING_SHARE) * seconds / 3600 / self._truth.hours, 0.0)
