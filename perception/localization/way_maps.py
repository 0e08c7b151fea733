"""The submaps along a way, each moved into the way's frame as it is loaded. Perception then sees one route."""

from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Records
from ...routes.network.track import Position, between, moved
from ...routes.network.way import Way
from ...routes.stored_route import StoredRoute
from ..cloud import Cloud
from ..ground.footprints import densified
from ..ground.ground_map import GROUND_CELL_M, GroundLayer, blank_layer, overlaid
from ..ground.submap import Submap
from ..mapping.submaps import KEPT, TRACK_REACH_M, SubmapStore
from ..obstacles.located import Located
from .localizer import Localizer

OVERRUN_M = 10.0
"""Of each route beyond the part that is driven, which is known ground too."""
NEIGHBOUR_M = 15.0
"""Within this of a junction, the other route's map fills in the ground that this one has not seen."""
ASK_EVERY = 5
"""Vertices, for which submap serves."""


class Run(NamedTuple):
    """The vertices of the way that one submap serves."""

    leg: int
    submap: int
    vertices: range


class WayMaps:
    """Stands in for a `SubmapStore`. Vertices are in the order driven, and face as the robot will."""

    def __init__(self, way: Way, open_store: Callable[[str], SubmapStore]) -> None:
        self.way = way
        self._stores = {name: open_store(name) for name in dict.fromkeys(leg.route for leg in way.legs)}
        self._runs: list[Run] = []
        self._own: list[Floats] = []
        poses, steps = [], []
        for index, leg in enumerate(way.legs):
            track, own = way.site.tracks[leg.route], between(leg.start, leg.stop)
            self._add_runs(index, own)
            poses.append(moved(track.poses(own), way.frames[index], leg.flipped))
            steps.append(np.r_[0, np.hypot(*np.diff(poses[-1][:, :2], axis=0).T)])
        self.route = StoredRoute("way", Path(), np.vstack(poses))
        self.distances = np.cumsum(np.concatenate(steps))
        self._starts = np.array([run.vertices.start for run in self._runs])
        self._own_vertices = np.concatenate(self._own)
        self._loader = ThreadPoolExecutor(1, "submaps")
        self._kept: dict[int, Future[Submap]] = {}

    def __len__(self) -> int:
        return len(self._runs)

    def transform(self, vertex: int) -> Floats:
        return spatial.compose(*self.route.vertices[vertex].tolist())

    def serving(self, vertex: int) -> int:
        return int(np.searchsorted(self._starts, vertex, "right")) - 1

    def leg_at(self, vertex: int) -> int:
        return self._runs[self.serving(vertex)].leg

    def vertices_of(self, index: int) -> range:
        return self._runs[index].vertices

    def surfels(self, index: int) -> Records:
        return self.submap(index).surface.surfels

    def submap(self, index: int) -> Submap:
        return self._loading(index).result()

    def expect(self, index: int) -> None:
        """Round a junction, runs can be so short that the one after is needed as soon."""
        for ahead in range(index, min(index + 2, len(self))):
            self._loading(ahead)
            if len(self._runs[ahead].vertices) > 2 * ASK_EVERY:
                return

    def _add_runs(self, leg: int, own: Floats) -> None:
        store, first = self._stores[self.way.legs[leg].route], self._runs[-1].vertices.stop if self._runs else 0
        serving = np.repeat([store.serving(round(vertex)) for vertex in own[::ASK_EVERY]], ASK_EVERY)[: len(own)]
        for rows in np.split(np.arange(len(own)), np.flatnonzero(np.diff(serving)) + 1):
            self._runs.append(Run(leg, int(serving[rows[0]]), range(first + rows[0], first + rows[-1] + 1)))
        self._own.append(own)

    def _loading(self, index: int) -> Future[Submap]:
        self._kept[index] = self._kept.pop(index) if index in self._kept else self._loader.submit(self._load, index)
        if len(self._kept) > KEPT + 1:
            del self._kept[next(iter(self._kept))]
        return self._kept[index]

    def _load(self, index: int) -> Submap:
        run = self._runs[index]
        store, frame = self._stores[self.way.legs[run.leg].route], self.way.frames[run.leg]
        centre = self.route.vertices[run.vertices[len(run.vertices) // 2]]
        surfels, layer = store.measured(run.submap)
        layer = _moved_layer(layer, frame, centre)
        nearest_first = sorted(self._runs_near(run, NEIGHBOUR_M), key=lambda each: abs(each - index))
        for leg, other in {self._runs[each].leg: self._runs[each] for each in nearest_first[::-1]}.items():
            name = self.way.legs[leg].route
            if name != self.way.legs[run.leg].route or not np.array_equal(self.way.frames[leg], frame):
                theirs = _moved_layer(self._stores[name].measured(other.submap)[1], self.way.frames[leg], centre)
                layer = overlaid(theirs, layer)._replace(tilt=layer.tilt)
        return store.surveyed(_moved_surfels(surfels, frame), layer, self._track_near(run))

    def _runs_near(self, run: Run, metres: float) -> range:
        ends = self.distances[run.vertices.start] - metres, self.distances[run.vertices.stop - 1] + metres
        first, last = np.searchsorted(self.distances, ends).tolist()
        return range(self.serving(first), self.serving(last) + 1)

    def _track_near(self, run: Run) -> Floats:
        """Only poses that were taught. The curves and turns that join them have to be seen to be free."""
        pieces, near = [], [self._runs[each] for each in self._runs_near(run, TRACK_REACH_M - OVERRUN_M)]
        for leg in sorted({each.leg for each in near}, key=lambda leg: leg == run.leg):
            own = np.concatenate([self._own_vertices[each.vertices] for each in near if each.leg == leg])
            name = self.way.legs[leg].route
            track = self.way.site.tracks[name]
            start = track.around(Position(name, own.min()), OVERRUN_M).start
            stop = track.around(Position(name, own.max()), OVERRUN_M).stop
            pieces.append(densified(moved(track.poses(between(start, stop)), self.way.frames[leg])))
        return np.vstack(pieces)


class WayLocalizer(Localizer):
    """Follows the robot along one way after another, all in one frame."""

    maps: WayMaps
    _leg = 0

    def follow(self, maps: WayMaps) -> None:
        """The robot is at the start of their way."""
        self.maps = self._store = maps
        self.vertex = self._leg = 0
        self._facing = 0.0

    def locate(self, cloud: Cloud, wheel_speed: float | None = None) -> Located:
        while self._leg < self.maps.leg_at(self.vertex):
            self._leg += 1
            self.motion.transform = self.maps.way.tips[self._leg] @ self.motion.transform
        return super().locate(cloud, wheel_speed)


def _moved_surfels(surfels: Records, frame: Floats) -> Records:
    result = surfels.copy()
    for names, shift in (("x", "y", "z"), frame[:3, 3]), (("nx", "ny", "nz"), np.zeros(3)):
        values = frame[:3, :3] @ np.array([surfels[name] for name in names]) + shift[:, None]
        for name, row in zip(names, values, strict=True):
            result[name] = row
    return result


def _moved_layer(layer: GroundLayer, frame: Floats, centre: Floats) -> GroundLayer:
    """Each cell of a grid round `centre` takes what was measured in the cell that its middle falls in."""
    result, size, back = blank_layer(centre), len(layer.cells), spatial.inverse(frame)
    steps = np.arange(len(result.cells)) + 0.5
    x, y = GROUND_CELL_M * (result.i + steps)[:, None], GROUND_CELL_M * (result.j + steps)
    own_x, own_y = (row[0] * x + row[1] * y + row[2] * centre[2] + row[3] for row in back[:2])
    i, j = np.floor(own_x / GROUND_CELL_M).astype(int) - layer.i, np.floor(own_y / GROUND_CELL_M).astype(int) - layer.j
    inside = (np.minimum(i, j) >= 0) & (np.maximum(i, j) < size)
    result.cells[inside] = layer.cells[i[inside], j[inside]]
    result.cells["low"] = frame[2, 0] * own_x + frame[2, 1] * own_y + frame[2, 2] * result.cells["low"] + frame[2, 3]
    up = frame[:3, :3] @ (*layer.tilt, 1.0)
    return result._replace(tilt=(float(up[0] / up[2]), float(up[1] / up[2])))
