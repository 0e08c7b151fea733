"""The margin asked of a robot that finds itself inside it."""

from collections import deque

from ..core.messages import ObstacleMap
from ..core.obstacles import clearance
from ..core.robot import Body, Pose

WELL_INSIDE = 0.8
"""Of the allowance. Noise alone never takes the robot this far in, so it never wears the margin down."""
SLACK_M = 0.01
WATCH_S, CLOSING_M = 1.0, 0.03
"""Something approaches if the maps of this long ago left the body this much more room: more than a cell's noise."""


class Allowance:
    """Eases the margin beside what stands still, regains it as the gap opens, and yields none to what approaches."""

    def __init__(self, body: Body, margin: float) -> None:
        self._body, self._margin = body, margin
        self._maps: deque[ObstacleMap] = deque()
        self.metres = margin
        self.accepted_gap = margin
        """The gap that the robot has now, or the allowance if something is closing in on it."""

    def see(self, obstacles: ObstacleMap) -> None:
        self._maps.append(obstacles)
        while len(self._maps) > 1 and self._maps[1].stamp <= obstacles.stamp - WATCH_S:
            self._maps.popleft()

    def update(self, pose: Pose) -> None:
        if not self._maps:
            return
        # Both from the same pose, so that the robot's own motion does not count.
        gap = clearance(self._maps[-1].nodes, self._body, pose, self._margin + SLACK_M)
        if gap < self.metres and clearance(self._maps[0].nodes, self._body, pose, self._margin) > gap + CLOSING_M:
            self.accepted_gap = self.metres
            return
        self.metres = max(gap, 0.0) if gap < WELL_INSIDE * self.metres else max(self.metres, gap - SLACK_M)
        self.accepted_gap = gap
