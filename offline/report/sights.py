"""What the robot saw over a run, and where and why it stopped, gathered from a recording's messages."""

import math
from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Floats
from ...core.messages import Terrain
from ...core.obstacles import NO_DISCS
from ...daemon.recording.ground import square_numbers
from ...daemon.recording.mcap_format import Entry, Json, cloud_rows, pose_row

TOPICS = ("/pose", "/obstacles", "/tracks", "/ground", "/map", "/events")
STOPPED = ("blocked", "fault", "paused")
SAME_STOP_S = 1.0
"""A stop that follows one of the same kind this soon is the same stop."""
AROUND_M = 14.0
MOST_CLOSE_UPS = 6
SMALL_DISC_M = 0.15
NO_POINTS: Floats = np.empty((0, 2))


@dataclass
class StopView:
    ground: Floats = field(default_factory=lambda: NO_DISCS)
    """Rows of `[x, y, Terrain]`."""
    cells: Floats = field(default_factory=lambda: NO_POINTS)
    tracks: Floats = field(default_factory=lambda: NO_POINTS)


@dataclass
class Stop:
    start: float
    end: float
    state: str
    cause: str
    pose: Floats | None
    """None if the robot had not yet been localized."""
    view: StopView | None = None
    """What lay around it then."""


def cause_of(event: Json) -> str:
    return str("; ".join(event["faults"]) or event.get("waiting_for") or event["outcome"])


def _kind(cause: str) -> str:
    """Without the distances and counts, which change from scan to scan."""
    return "".join(character for character in cause if not character.isdigit())


class Sights:
    def __init__(self) -> None:
        self.stops: list[Stop] = []
        self.events: list[tuple[float, Json]] = []
        self.discs = NO_DISCS
        """The latest obstacles and tracks."""
        self._cells: set[tuple[float, ...]] = set()
        self._ground: dict[int, list[float]] = {}
        self._tracks, self._map = [NO_POINTS], [NO_POINTS]
        self._obstacles = NO_DISCS
        self._pose: Floats | None = None
        self._stopped = False

    def add(self, entry: Entry) -> None:
        topic, time, message = entry
        if self._stopped:
            self.stops[-1].end = max(self.stops[-1].end, time)
        match topic:
            case "/pose":
                self._pose = np.array(pose_row(message["pose"]))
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
                self._add_event(time, message)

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

    def _add_event(self, time: float, event: Json) -> None:
        self.events.append((time, event))
        self._stopped, cause = event["state"] in STOPPED, cause_of(event) or event["state"]
        if not self._stopped:
            return
        last = self.stops[-1] if self.stops else None
        if last and time - last.end < SAME_STOP_S and _kind(last.cause) == _kind(cause):
            last.end = time
            return
        stop = Stop(time, time, event["state"], cause, self._pose)
        if (
            stop.state == "blocked"
            and self._pose is not None
            and sum(bool(s.view) for s in self.stops) < MOST_CLOSE_UPS
        ):
            ground, tracks = self._ground_rows(), self.discs[len(self._obstacles) :]
            near = np.hypot(*(ground[:, :2] - self._pose[:2]).T) < math.sqrt(2) * AROUND_M
            stop.view = StopView(ground[near], _rims(self._obstacles), _rims(tracks))
        self.stops.append(stop)


def _rims(discs: Floats) -> Floats:
    """The centres of small discs, and points round large ones."""
    large, angles = discs[discs[:, 2] > SMALL_DISC_M], np.linspace(0, 2 * np.pi, 24)
    rims = large[:, None, :2] + large[:, None, 2:] * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([discs[discs[:, 2] <= SMALL_DISC_M, :2], rims.reshape(-1, 2)])
