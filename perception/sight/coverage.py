"""What a LiDAR can see of level ground from where it is mounted, and how fast that lets the robot go."""

import math
from functools import cache, cached_property

import numpy as np

from ...core.arrays import Floats
from ...core.robot import CRAWL_M, NOTICE_S, Robot
from ..ground.openings import least_depth
from ..settings import PerceptionSettings

PERSON_WIDTH_M, PERSON_HEIGHT_M = 0.3, 0.6
"""The smallest person: a child sitting down."""
SIGHTINGS, SCAN_S = 2, 0.1
"""How often a hole must show its depth before it is passed, and the time between scans."""


class Coverage:
    def __init__(self, slopes: Floats, mount: Floats, robot: Robot, settings: PerceptionSettings) -> None:
        """`slopes` are those of the beams, in the sensor's frame."""
        self._slopes, self._mount, self._robot, self._settings = slopes, mount, robot, settings
        self.speed_limit = cache(self._speed_limit)

    def blind_zone(self, bearing: float, height: float = 0.0) -> float:
        """Metres beyond the body within which nothing so low is seen. The deck may hide more."""
        below, steepest = self._mount[2, 3] - height, float(self._descents(bearing).max())
        reach = 0.0 if below <= 0 else below / steepest if steepest > 0 else math.inf
        return max(reach - self._to_the_edge(bearing), 0.0)

    @cached_property
    def hole_range(self) -> float:
        """Metres from the sensor within which the far wall of the smallest hole shows enough of itself."""
        near, growth = least_depth(self._settings.max_step, 0.0), least_depth(0.0, 1.0)
        shown = self._settings.smallest_hole * self._mount[2, 3]
        return (math.sqrt(near**2 + 4 * growth * max(shown, 0.0)) - near) / (2 * growth)

    def hole_speed(self, bearing: float) -> float:
        """The fastest at which rings of the LiDAR still fall deep into the smallest hole. Zero if none ever does."""
        return float(self._deep_spans(bearing).sum()) / (SIGHTINGS * SCAN_S)

    def _speed_limit(self, bearing: float) -> float:
        """That speed; but where only a standstill would do, the crawl at which any unseen ground is crossed."""
        return max(self.hole_speed(bearing), self._robot.speed_within(CRAWL_M, NOTICE_S))

    def safe_speed(self, bearing: float, margin: float) -> float:
        """The fastest at which the smallest hole is found, with room to stop a margin short of it."""
        room = self.hole_range - self._to_the_edge(bearing) - margin
        return min(self.hole_speed(bearing), self._robot.speed_within(room, NOTICE_S))

    def _deep_spans(self, bearing: float) -> Floats:
        """For each ring, how far the robot travels while that ring strikes the far wall deep enough."""
        descents, settings = self._descents(bearing), self._settings
        descents = descents[descents * self.hole_range > max(self._mount[2, 3], 0.0)]
        depths = np.array([least_depth(settings.max_step, self._mount[2, 3] / each) for each in descents.tolist()])
        return np.asarray(settings.smallest_hole - depths / descents)

    def _descents(self, bearing: float) -> Floats:
        """The metres that each beam falls in a metre, on a bearing in the body's frame."""
        x, y, z = self._mount[:3, 2].tolist()
        tilt = math.atan2(math.copysign(1.0, z) * (x * math.cos(bearing) + y * math.sin(bearing)), abs(z))
        return np.asarray(np.tan((tilt - math.copysign(1.0, z) * np.arctan(self._slopes)).clip(-1.5, 1.5)))

    def _to_the_edge(self, bearing: float) -> float:
        """From the sensor to the body's outline."""
        ways = math.cos(bearing), math.sin(bearing)
        edge: float = min(
            (half - math.copysign(1.0, way) * at) / abs(way)
            for half, at, way in zip(self._robot.body, self._mount[:2, 3].tolist(), ways, strict=True)
            if abs(way) > 1e-9
        )
        return edge
