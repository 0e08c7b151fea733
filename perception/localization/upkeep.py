"""Keeping the maps up to date: what a drive gathers over each submap's stretch, and the chore that stores it."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Records
from ...routes import upkeep_files
from ...routes.network.track import SAME_FRAME, Track
from ...routes.stored_route import StoredRoute
from ..mapping import refresh, submap_file
from ..mapping.submaps import SubmapStore
from ..odometry.odometer import Odometer
from ..rays import View, view_of
from ..scan_matching.hypotheses import Observation
from ..surfels import moved_surfels
from .localizer import Localized

VIEW_EVERY_M, MOST_VIEWS = 1.0, 8
MOST_ERROR_M = 0.1
"""What is seen from a pose that may be further out than this is not stored, or the error would be too."""
MOST_ASIDE_M = 3.0
MOST_CHORES = 3
"""Waiting. More are dropped, since another drive will do as well."""

Chore = Callable[[], None]


@dataclass
class Crossing:
    """One drive over the stretch that a submap serves."""

    track: Track
    index: int
    metres: float
    """Along the route, at the last view."""
    fits: list[tuple[float, bool]] = field(default_factory=list)
    views: deque[View] = field(default_factory=lambda: deque(maxlen=MOST_VIEWS))
    frame: Floats | None = None
    """From odometry's frame to the route's, while that is well known."""


class Upkeep:
    def __init__(self, odometer: Odometer, refreshes: bool, calendar: Callable[[], float]) -> None:
        """`calendar` gives Unix time."""
        self.chores: deque[Chore] = deque(maxlen=MOST_CHORES)
        """For another thread to do. Each may raise `InputError`."""
        self._odometer, self._refreshes, self._calendar = odometer, refreshes, calendar
        self._crossing: Crossing | None = None

    def note(self, track: Track, index: int, localized: Localized, seen: Observation) -> None:
        """For each scan of a drive."""
        whereabouts, crossing, step = localized.whereabouts, self._crossing, self._odometer.last
        metres = track.metres(whereabouts.anchor.position.vertex)
        if crossing is None or (crossing.track.identity, crossing.index) != (track.identity, index):
            self.close()
            crossing = self._crossing = Crossing(track, index, -np.inf)
        sure = localized.error_m <= MOST_ERROR_M and whereabouts.abreast[0].apart <= MOST_ASIDE_M
        crossing.frame = whereabouts.transform @ spatial.inverse(step.transform) if step and sure else None
        if abs(metres - crossing.metres) >= VIEW_EVERY_M and len(crossing.fits) < 10 * MOST_VIEWS:
            crossing.metres = metres
            crossing.fits.append((localized.matched, localized.unmatched))
            crossing.views.extend([view_of(seen.cloud.image, whereabouts.transform, seen.twist, seen.mount)] * sure)

    def close(self, sure: bool = True) -> None:
        """The robot has left the stretch, or its drive has ended; or, if not `sure`, it is lost."""
        crossing, self._crossing = self._crossing, None
        if crossing and len(crossing.fits) > 1:
            wanted = sure and self._refreshes and crossing.frame is not None
            surroundings = self._odometer.surroundings() if wanted else None
            self.chores.append(partial(_store, crossing, surroundings, self._calendar()))


def carry_layer(route: StoredRoute, index: int, to: StoredRoute, to_index: int, frame: Floats) -> None:
    """To another route, which has stored the same submap as moved by `frame`."""
    if upkeep_files.layer_path(route, index).exists():
        layer = refresh.read(route, index, taught := SubmapStore(route).surfels(index))
        if frame is not SAME_FRAME:
            order = submap_file.stored_order(moved_surfels(taught, frame))
            layer = refresh.RefreshLayer(layer.gone[order], moved_surfels(layer.added, frame))
        refresh.write(to, to_index, layer)


def _store(crossing: Crossing, surroundings: Records | None, time: float) -> None:
    route, index, store = crossing.track.stored, crossing.index, SubmapStore(crossing.track.stored)
    fit, unmatched = np.mean(crossing.fits, axis=0).round(3).tolist()
    start, stop = store.distances[store.served_by(index)[[0, -1]]].round(1).tolist()
    upkeep_files.note_drive(
        route, index, upkeep_files.DayFit(time=time, from_m=start, to_m=stop, fit=fit, unmatched=unmatched)
    )
    if surroundings is not None and crossing.frame is not None:
        taught, seen = store.surfels(index), moved_surfels(surroundings, crossing.frame)
        if layer := refresh.renewed(taught, refresh.read(route, index, taught), seen, crossing.views):
            refresh.write(route, index, layer)
