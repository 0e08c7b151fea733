"""The maps that the robot localizes against: each taught submap, with whatever its refresh layer has changed."""

from concurrent.futures import Future
from functools import partial

from ...routes import upkeep_files
from ...routes.network import records
from ...routes.network.site import Site
from ...routes.network.track import Position, Track
from ..mapping.refresh import RefreshedStore
from ..mapping.site_maps import Prefetcher
from ..mapping.submaps import SubmapStore
from ..scan_matching.hypotheses import ReferenceMap


class References:
    """Each is in its route's own frame."""

    def __init__(self, refreshed: bool) -> None:
        self._refreshed, self._loaded = refreshed, Prefetcher[ReferenceMap]()
        self._stores: dict[str, SubmapStore] = {}

    def store(self, track: Track) -> SubmapStore:
        store = self._stores.get(name := track.stored.name)
        if store is None or store.route is not track.stored:
            store = self._stores[name] = (RefreshedStore if self._refreshed else SubmapStore)(track.stored)
        return store

    def at(self, site: Site, position: Position) -> Future[ReferenceMap]:
        """For one thread. Ask for a map before it is needed, and no scan has to wait for it."""
        index = self.store(track := site.tracks[position.route]).serving(position.vertex)
        layer = upkeep_files.layer_path(track.stored, index)
        key = track.stored.name, track.identity, index, self._refreshed and records.stamp(layer)
        return self._loaded.get(key, partial(self.load, track, index))

    def load(self, track: Track, index: int) -> ReferenceMap:
        """For any thread."""
        return ReferenceMap(self.store(track).surfels(index))
