"""When each of a scene's obstacles begins. All do at time 0, unless a long run has them come and go."""

from collections.abc import Sequence

from .scene import Obstacle


class Timetable:
    def __init__(self, obstacles: Sequence[Obstacle]) -> None:
        self.starts = [0.0] * len(obstacles)
        """An obstacle's `until` and `changes` count from its start, which may be set again."""
        self._obstacles = obstacles

    def is_there(self, index: int, time: float) -> bool:
        return 0 <= time - self.starts[index] < self._obstacles[index].until

    def shift(self, index: int, time: float) -> tuple[float, float]:
        return self._obstacles[index].shift(time - self.starts[index])
