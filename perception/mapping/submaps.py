"""A taught route's submaps, as they are stored: which one serves where, and what it holds."""

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Ints, Records
from ...core.jit import kernel
from ...routes.stored_route import GAP_ROUNDING_M, StoredRoute
from ..ground.ground_map import GROUND_CELL_M, GroundLayer, blank_layer, cell_index, overlaid
from . import submap_file

LOOK_AHEAD_M = 5.0
"""How far on the submap in use was taken. From there it has seen more of the ground ahead."""


class SubmapStore:
    def __init__(self, route: StoredRoute) -> None:
        self.route, self.distances = route, route.distances
        self._anchors = self.distances[[entry.vertex for entry in route.submaps]]

    def __len__(self) -> int:
        return len(self._anchors)

    def transform(self, vertex: int) -> Floats:
        return spatial.compose(*self.route.vertices[vertex, :6].tolist())

    def serving(self, vertex: float) -> int:
        """The submap to use at a vertex."""
        here = self.distances[round(vertex)]
        candidates = self._same_piece(here)
        return int(candidates[np.argmin(np.abs(self._anchors[candidates] - here - LOOK_AHEAD_M))])

    def middle_of(self, index: int) -> int:
        """A vertex amid those that a submap serves."""
        anchor = self._anchors[index]
        vertex = np.searchsorted(
            self.distances, max(anchor - LOOK_AHEAD_M, self.route.piece(anchor)[0]) + 2 * GAP_ROUNDING_M
        )
        return min(int(vertex), self.route.submaps[index].vertex)

    def served_by(self, index: int) -> Ints:
        """The vertices at which a submap is used. There may be none."""
        anchors = np.r_[-np.inf, self._anchors, np.inf]
        first, stop = np.searchsorted(self.distances, (anchors[index] - LOOK_AHEAD_M, anchors[index + 2]))
        return np.array([vertex for vertex in range(first, stop) if self.serving(vertex) == index], int)

    def surfels(self, index: int) -> Records:
        return self._read(index)[0]

    def measured(self, index: int) -> tuple[Records, GroundLayer]:
        """A submap's surfels, and its ground together with the next one's, which has seen further and from nearer."""
        surfels, layer = self.alone(index)
        if index + 1 in self._same_piece(self._anchors[index]):
            layer = overlaid(layer, self.alone(index + 1)[1])
        return surfels, layer

    def _same_piece(self, metres: float) -> Ints:
        """The submaps with no gap between them and a place, since the frame may have jumped in one; else all."""
        start, stop = self.route.piece(metres)
        found = np.flatnonzero((start <= self._anchors) & (self._anchors <= stop))
        return found if len(found) else np.arange(len(self))

    def _read(self, index: int) -> tuple[Records, GroundLayer | None]:
        return submap_file.decode(self.route.read_submap(self.route.submaps[index]))

    def alone(self, index: int) -> tuple[Records, GroundLayer]:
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
