"""A taught route's submaps, loaded as the robot comes to them."""

from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Ints, Records
from ...core.jit import kernel
from ...core.robot import Body, Robot
from ...routes.stored_route import StoredRoute
from ..ground.footprints import densified
from ..ground.ground_map import GROUND_CELL_M, GroundLayer, blank_layer, cell_index, overlaid
from ..ground.submap import Submap
from ..ground.survey import Footprint, survey
from ..settings import PerceptionSettings
from ..surfels import indexed
from . import submap_file

LOOK_AHEAD_M = 5.0
"""A submap taken a little further on has seen more of the ground ahead."""
TRACK_REACH_M = 30.0
KEPT = 3


class SubmapStore:
    def __init__(
        self,
        route: StoredRoute,
        robot: Robot,
        settings: PerceptionSettings,
        taught: Body | None = None,
        verify: bool = True,
    ) -> None:
        """`taught` is the part of the ground round the route that the teach surely drove over; by default, all."""
        if verify:
            route.verify()  # better to refuse now than to stop half way
        self.route, self.distances, self._robot, self._settings = route, route.distances, robot, settings
        self._taught = taught or robot.body
        self._anchors = self.distances[[entry.vertex for entry in route.submaps]]
        self._loader = ThreadPoolExecutor(1, "submaps")
        self._kept: dict[int, Future[Submap]] = {}

    def __len__(self) -> int:
        return len(self._anchors)

    def transform(self, vertex: int) -> Floats:
        return spatial.compose(*self.route.vertices[vertex, :6].tolist())

    def serving(self, vertex: int) -> int:
        """The submap to use at a vertex."""
        here = self.distances[vertex]
        candidates = self._same_piece(here)
        return int(candidates[np.argmin(np.abs(self._anchors[candidates] - here - LOOK_AHEAD_M))])

    def _same_piece(self, metres: float) -> Ints:
        """The submaps with no gap between them and a place, since the frame may have jumped in one; else all."""
        start, stop = self.route.piece(metres)
        found = np.flatnonzero((start <= self._anchors) & (self._anchors <= stop))
        return found if len(found) else np.arange(len(self))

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
        return self._read(index)[0]

    def _read(self, index: int) -> tuple[Records, GroundLayer | None]:
        return submap_file.decode(self.route.read_submap(self.route.submaps[index]))

    def _loading(self, index: int) -> Future[Submap]:
        self._kept[index] = self._kept.pop(index) if index in self._kept else self._loader.submit(self._load, index)
        if len(self._kept) > KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[index]

    def _load(self, index: int) -> Submap:
        anchor = self._anchors[index]
        start, stop = self.route.piece(anchor)
        start, stop = min(max(start, anchor - TRACK_REACH_M), anchor), min(stop, anchor + TRACK_REACH_M)
        track = self.route.vertices[(start <= self.distances) & (self.distances <= stop), :6]
        return self.surveyed(*self.measured(index), densified(track))

    def measured(self, index: int) -> tuple[Records, GroundLayer]:
        """A submap's surfels, and its ground together with the next one's, which has seen further and from nearer."""
        surfels, layer = self._alone(index)
        if index + 1 in self._same_piece(self._anchors[index]):
            layer = overlaid(layer, self._alone(index + 1)[1])
        return surfels, layer

    def surveyed(self, surfels: Records, layer: GroundLayer, track: Floats) -> Submap:
        ground = survey(layer, Footprint(track, self._taught), Footprint(track, self._robot.body), self._settings)
        return Submap(indexed(surfels), ground, track, (self.route.vehicle or self._robot).height)

    def _alone(self, index: int) -> tuple[Records, GroundLayer]:
        surfels, layer = self._read(index)
        if layer is None:
            layer = blank_layer(self.route.vertices[self.route.submaps[index].vertex])
            _lowest_surfels(surfels, layer)
        return surfels, layer


@kernel
def _lowest_surfels(surfels: Records, layer: GroundLayer) -> None:
    """All that a submap of format 1 can say of the ground."""
    for n in range(len(surfels)):
        surfel = surfels[n]
        i, j, z = cell_index(surfel["x"]), cell_index(surfel["y"]), float(surfel["z"])
        if surfel["nz"] > 0.8:  # along its plane to the centre of the cell
            dx, dy = (i + 0.5) * GROUND_CELL_M - surfel["x"], (j + 0.5) * GROUND_CELL_M - surfel["y"]
            z -= (surfel["nx"] * dx + surfel["ny"] * dy) / surfel["nz"]
        if 0 <= i - layer.i < len(layer.cells) and 0 <= j - layer.j < len(layer.cells):
            cell = layer.cells[i - layer.i, j - layer.j]
            cell["low"] = cell["low"] if cell["low"] < z else z
