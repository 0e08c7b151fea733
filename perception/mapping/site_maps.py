"""The submaps of a site, loaded as the robot comes to them, to find what has changed since the teach."""

from collections.abc import Callable, Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.robot import Body, Robot
from ...routes.network.site import Site
from ...routes.network.track import SAME_FRAME, Anchor, Position, Track, between, moved
from ...routes.stored_route import DamagedRoute
from ..ground.footprints import densified
from ..ground.ground_map import GROUND_CELL_M, GroundLayer, blank_layer, overlaid
from ..ground.submap import Submap
from ..ground.survey import Footprint, survey
from ..settings import Mount, PerceptionSettings
from ..surfels import indexed, moved_surfels
from .submaps import SubmapStore
from .suitability import surely_driven

TRACK_REACH_M = 35.0
"""How much of a track, each way, goes with a submap. The ground's grid ends before that."""
MOST_NEIGHBOURS = 3
"""Other routes, the nearest first, whose maps fill in the ground that this one has not seen."""
KEPT = 4

Loaded = TypeVar("Loaded")


class Prefetcher(Generic[Loaded]):
    """Loads in a thread of its own, and keeps the few that were asked for last."""

    def __init__(self) -> None:
        self._loader = ThreadPoolExecutor(1, "submaps")
        self._kept: dict[Hashable, Future[Loaded]] = {}

    def get(self, key: Hashable, load: Callable[[], Loaded]) -> Future[Loaded]:
        """What failed to load is tried again, since the file may have been restored."""
        kept = self._kept.pop(key, None)
        self._kept[key] = kept if kept and not (kept.done() and kept.exception()) else self._loader.submit(load)
        if len(self._kept) > KEPT:
            del self._kept[next(iter(self._kept))]
        return self._kept[key]


class SiteMaps:
    """Ask for a map before it is needed, and no scan has to wait for it."""

    def __init__(self, robot: Robot, mount: Mount, settings: PerceptionSettings) -> None:
        self._robot, self._mount, self._settings = robot, mount, settings
        self._stores: dict[str, SubmapStore] = {}
        self._submaps = Prefetcher[Submap]()

    def store(self, track: Track) -> SubmapStore:
        store = self._stores.get(name := track.stored.name)
        if store is None or store.route is not track.stored:
            store = self._stores[name] = SubmapStore(track.stored)
        return store

    def submap(self, site: Site, anchor: Anchor) -> Future[Submap]:
        """In the mission's frame, with the ground and the tracks of every route that comes by."""
        track = site.tracks[anchor.position.route]
        index = self.store(track).serving(anchor.position.vertex)
        key = track.identity, index, anchor.frame.tobytes()
        return self._submaps.get(key, partial(self._load, site, track, index, anchor.frame))

    def _load(self, site: Site, track: Track, index: int, frame: Floats) -> Submap:
        store = self.store(track)
        middle = Position(track.stored.name, store.middle_of(index))
        centre = moved(track.poses([middle.vertex]), frame)[0]
        surfels, layer = store.measured(index)
        if not np.array_equal(frame, SAME_FRAME):
            surfels, layer = moved_surfels(surfels, frame), moved_layer(layer, frame, centre)
        routes, tracks = [track.stored], [track_near(track, middle, frame)]
        for _, there, transform in site.junctions_near(middle)[:MOST_NEIGHBOURS]:
            other, across = site.tracks[there.route], frame @ transform
            own = spatial.flattened(spatial.inverse(transform) @ store.transform(int(middle.vertex)))
            there = other.nearest(own, there, TRACK_REACH_M / 2).position
            try:
                theirs = self.store(other).measured(self.store(other).serving(there.vertex))[1]
            except DamagedRoute:  # that ground then has to be seen to be free
                continue
            layer = overlaid(moved_layer(theirs, across, centre), layer)._replace(tilt=layer.tilt)
            routes.append(other.stored)
            tracks.insert(0, track_near(other, there, across))
        bodies = [surely_driven(route, self._mount) or self._robot.body for route in routes]
        taught, poses = Body(*np.min(bodies, axis=0).tolist()), np.vstack(tracks)
        ground = survey(layer, Footprint(poses, taught), Footprint(poses, self._robot.body), self._settings)
        return Submap(indexed(surfels), ground, poses, min((route.vehicle or self._robot).height for route in routes))


def track_near(track: Track, position: Position, frame: Floats = SAME_FRAME) -> Floats:
    """Only poses that were taught. The curves and turns that join two routes have to be seen to be free."""
    _, start, stop = track.around(position, TRACK_REACH_M)
    return densified(moved(track.poses(between(start, stop)), frame))


def moved_layer(layer: GroundLayer, frame: Floats, centre: Floats) -> GroundLayer:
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
