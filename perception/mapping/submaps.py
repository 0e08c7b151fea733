"""A taught route's submaps, loaded as the robot comes to them."""

from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Records
from ...core.robot import Robot
from ...routes.storage import StoredRoute
from ..ground.terrain import Terrain, survey
from ..obstacles.changes import HEADROOM_M, ghosts
from ..surfels import Surface, indexed
from . import submap_file

LOOK_AHEAD_M = 5.0
"""A submap taken a little further on has seen more of the ground ahead."""
TRACK_REACH_M = 30.0
KEPT = 3


class Submap(NamedTuple):
    surface: Surface
    terrain: Terrain
    track: Floats
    """Rows of `[x, y, yaw]`: the taught poses nearby."""


class SubmapStore:
    def __init__(self, route: StoredRoute, robot: Robot) -> None:
        route.verify()  # better to refuse now than to stop half way
        self.route, self.distances, self._robot = route, route.distances, robot
        self._anchors = self.distances[[entry.vertex for entry in route.submaps]]
        self._loader = ThreadPoolExecutor(1, "submaps")
        self._kept: dict[int, Future[Submap]] = {}

    def __len__(self) -> int:
        return len(self._anchors)

    def transform(self, vertex: int) -> Floats:
        return spatial.compose(*self.route.vertices[vertex, :6].tolist())

    def serving(self, vertex: int) -> int:
        """The submap to use at a vertex."""
        return int(np.argmin(np.abs(self._anchors - self.distances[vertex] - LOOK_AHEAD_M)))

    def submap(self, index: int) -> Submap:
        return self._loading(index).result()

    def expect(self, index: int) -> None:
        """Start on a submap that will be needed, if there is one, so that no scan has to wait for it."""
        if 0 <= index < len(self):
            self._loading(index)

    def vertices_of(self, index: int) -> range:
        """The vertices since the submap before, and for the last submap those after it too."""
        entries = self.route.submaps
        last = entries[index].vertex if index + 1 < len(entries) else len(self.distances) - 1
        return range(min(entries[index - 1].vertex + 1, last) if index else 0, last + 1)

    def surfels(self, index: int) -> Records:
        return submap_file.decode(self.route.read_submap(self.route.submaps[index]))

    def _loading(self, index: int) -> Future[Submap]:
        self._kept[index] = self._kept.pop(index) if index in self._kept else self._loader.submit(self._load, index)
        if len(self._kept) > KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[index]

    def _load(self, index: int) -> Submap:
        surfels, centre = self.surfels(index), self.route.vertices[self.route.submaps[index].vertex, :3]
        first, stop = np.searchsorted(self.distances, self._anchors[index] + np.array([-TRACK_REACH_M, TRACK_REACH_M]))
        track = np.ascontiguousarray(self.route.vertices[first:stop, [0, 1, 5]])
        terrain = survey(surfels, centre, self._robot.height)
        real = ~ghosts(surfels, terrain, track, self._robot.body, self._robot.height + HEADROOM_M)
        return Submap(indexed(np.compress(real, surfels)), terrain, track)
