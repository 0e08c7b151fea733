"""What stood beside a route when it was taught, from above, so that a person can tell the place on the map."""

import asyncio
import threading
from concurrent.futures import Executor

import numpy as np

from ....autonomy.requests import Reply
from ....core.errors import InputError
from ....perception.mapping.submaps import SubmapStore
from ....routes.network.track import Track
from ....routes.stored_route import StoredRoute
from .exchange import JSON, HttpAnswer, for_many, in_pieces

SQUARE_M, REACH_M, EVERY_M = 0.4, 30.0, 12.0
"""The grain of the picture, how far it reaches from the route, and the spacing of the submaps that are read."""
HIGHEST_M, MOST_LEVEL = 3.0, 0.6
"""Above the track; and the upward part of a surface's normal. Treetops and the ground would hide the rest."""
REST_S = 0.02
"""After each submap, so that a large site takes little of the CPU from a drive."""
MOST_KEPT = 64


class TaughtSurroundings:
    def __init__(self, worker: Executor) -> None:
        self._worker, self._closed = worker, threading.Event()
        self._made: dict[tuple[str, int], asyncio.Future[HttpAnswer]] = {}

    def close(self) -> None:
        self._closed.set()

    async def of(self, track: Track) -> HttpAnswer:
        key = track.stored.name, track.identity
        made = self._made[key] = (
            self._made.pop(key) if key in self._made else asyncio.wrap_future(self._worker.submit(self._make, track))
        )
        if len(self._made) > MOST_KEPT:
            del self._made[next(iter(self._made))]
        return await asyncio.shield(made)

    def _make(self, track: Track) -> HttpAnswer:
        route, patches, read_at = track.stored, [], -EVERY_M
        store, shown = SubmapStore(route), np.empty(0, complex)
        for index, entry in enumerate(route.submaps):
            if track.distances[entry.vertex] >= read_at + EVERY_M or entry is route.submaps[-1]:
                if self._closed.wait(REST_S):
                    break
                read_at, squares = track.distances[entry.vertex], _squares(route, store, index)
                centre = complex(*(route.vertices[entry.vertex, :2] / SQUARE_M).round())
                shown = shown[np.abs(shown - centre) < 2 * REACH_M / SQUARE_M]
                shown = np.r_[shown, (new := squares[~np.isin(squares, shown)])]
                patches.append(_patch(centre, new))
        return for_many(JSON, in_pieces({"square_m": SQUARE_M, "reach_m": REACH_M, "patches": patches}).encode())


def _squares(route: StoredRoute, store: SubmapStore, index: int) -> np.ndarray:
    """Column and row of each, as a complex number. A damaged submap has none."""
    try:
        surfels, (x, y, z) = store.surfels(index), route.vertices[route.submaps[index].vertex, :3]
    except InputError:
        return np.empty(0, complex)
    spots = surfels["x"] + 1j * surfels["y"]
    upright = (np.abs(surfels["nz"]) < MOST_LEVEL) & (surfels["z"] < z + HIGHEST_M)
    return np.unique((spots[upright & (np.abs(spots - complex(x, y)) < REACH_M)] / SQUARE_M).round().astype(complex))


def _patch(centre: complex, squares: np.ndarray) -> Reply:
    """In the route's frame, in squares: its centre, and pairs of offsets from that."""
    offsets = np.column_stack([(squares - centre).real, (squares - centre).imag])
    return {"centre": [centre.real, centre.imag], "squares": offsets.astype(int).ravel().tolist()}
