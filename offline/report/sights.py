"""What the robot saw over a run, and round each stop, gathered from a recording's messages."""

import math

import numpy as np

from ...core.arrays import Floats
from ...core.messages import Terrain
from ...core.obstacles import NO_DISCS
from ...core.robot import Robot
from ...daemon.recording.ground import square_numbers
from ...daemon.recording.mcap_format import Entry, Json, cloud_rows
from .stops import NO_POINTS, DriveStops, Spells, Stop, StopView

TOPICS = "/pose", "/command", "/obstacles", "/tracks", "/ground", "/map", "/events", "/journal"
AROUND_M = 14.0
MOST_CLOSE_UPS = 6
SMALL_DISC_M = 0.15


class Sights:
    def __init__(self, robot: Robot, obeyed: bool) -> None:
        """`obeyed` is false for a teach and a dry run."""
        self._finder = DriveStops(robot) if obeyed else Spells()
        self.stops = self._finder.stops
        self.events: list[tuple[float, Json]] = []
        """Each change of state."""
        self.journal: list[tuple[float, Json]] = []
        self.discs = NO_DISCS
        """The latest obstacles and tracks."""
        self._cells: set[tuple[float, ...]] = set()
        self._ground: dict[int, list[float]] = {}
        self._tracks, self._map = [NO_POINTS], [NO_POINTS]
        self._obstacles = NO_DISCS

    def add(self, entry: Entry) -> None:
        topic, time, message = entry
        count = len(self.stops)
        self._finder.add(entry)
        for stop in self.stops[count:]:
            self._look_round(stop)
        match topic:
            case "/obstacles":
                self.discs = self._obstacles = cloud_rows(message)
                self._cells.update(map(tuple, _rims(self.discs).round(1).tolist()))
            case "/tracks":
                tracks = cloud_rows(message)
                self._tracks += [tracks[:, :2]] if len(tracks) else []
                self.discs = np.vstack([self._obstacles, tracks[:, :3]])
            case "/ground":
                self._add_ground(cloud_rows(message))
            case "/map":
                self._map.append(cloud_rows(message)[:, :2])
            case "/events":
                self.events.append((time, message))
            case "/journal":
                self.journal.append((time, message))

    @property
    def map(self) -> Floats:
        return np.vstack(self._map)

    def whole(self) -> StopView:
        """Every obstacle and track that was ever seen, over the ground as it was last judged."""
        return StopView(self._ground_rows(), np.reshape(sorted(self._cells), (-1, 2)), np.vstack(self._tracks))

    def _ground_rows(self) -> Floats:
        return np.reshape(list(self._ground.values()), (-1, 3))

    def _add_ground(self, rows: Floats) -> None:
        for number, row in zip(square_numbers(rows).tolist(), rows.tolist(), strict=True):
            if row[2] != Terrain.UNSEEN or number not in self._ground:
                self._ground[number] = row

    def _look_round(self, stop: Stop) -> None:
        if stop.blocked and stop.pose is not None and sum(bool(each.view) for each in self.stops) < MOST_CLOSE_UPS:
            ground, tracks = self._ground_rows(), self.discs[len(self._obstacles) :]
            near = np.hypot(*(ground[:, :2] - stop.pose[:2]).T) < math.sqrt(2) * AROUND_M
            stop.view = StopView(ground[near], _rims(self._obstacles), _rims(tracks))


def _rims(discs: Floats) -> Floats:
    """The centres of small discs, and points round large ones."""
    large, angles = discs[discs[:, 2] > SMALL_DISC_M], np.linspace(0, 2 * np.pi, 24)
    rims = large[:, None, :2] + large[:, None, 2:] * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([discs[discs[:, 2] <= SMALL_DISC_M, :2], rims.reshape(-1, 2)])
