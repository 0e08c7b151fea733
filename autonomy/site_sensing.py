"""The perception side of a mission over the network. One detector and one frame serve it from start to end."""

from collections import deque

from ..core import spatial
from ..core.messages import PointScan, Scan
from ..daemon.config import Config
from ..perception.cloud import Cloud
from ..perception.localization.relocalization import NotFound, Place
from ..perception.localization.site_search import Found, SiteSearch
from ..perception.localization.way_maps import WayLocalizer, WayMaps
from ..perception.mapping.submaps import SubmapStore
from ..perception.mapping.suitability import UnsafeRoute, check_way, surely_driven
from ..perception.obstacles.located import Located
from ..routes.network import records
from ..routes.network.site import Site, load_site
from ..routes.network.track import Position
from ..routes.network.way import Way
from ..routes.storage import Library
from ..safety.faults import Fault
from .journey import Journey
from .navigator import Closure, Itinerary, Navigator
from .sensing import ScanRejected, Sensing, usable_cloud


def drivable_site(library: Library, config: Config) -> Site:
    """Without the routes that were taught with the LiDAR somewhere else. Gaps are the graph's business."""
    site = load_site(library)
    for name, track in list(site.tracks.items()):
        try:
            check_way(track.stored, config.mount, track.last, reverse=False)
        except UnsafeRoute as error:
            site.leave_out(name, f"route {name!r} cannot be driven: {error}")
    return site


class SiteSensing(Sensing):
    """Call `find`, and then `set_out` before any other scan."""

    def __init__(self, config: Config, site: Site) -> None:
        limits = (track.stored.limits(config.drive.corridor)[:2] for track in site.tracks.values())
        super().__init__(config, max((float(side.max()) for sides in limits for side in sides), default=0.0))
        self.site = site
        self._verified: set[str] = set()
        self._next_maps: deque[WayMaps] = deque(maxlen=1)
        self._cloud: Cloud

    def find(self, scan: Scan | PointScan, library: Library, laps_of: str = "", reverse: bool = False) -> Found:
        """Anywhere on the site, or only on the route `laps_of`."""
        self._cloud, search = usable_cloud(self._clouds, scan, 0.0), SiteSearch(self.site, self._store)
        try:
            return (
                search.on_route(self._cloud, laps_of, reverse)
                if laps_of
                else search.find(self._cloud, self._last_position(library))
            )
        except NotFound as error:
            raise ScanRejected(Fault.NOT_ON_ROUTE, error) from error

    def _last_position(self, library: Library) -> Position | None:
        name, metres = records.read_last_position(library) or ("", 0.0)
        return Position(name, self.site.tracks[name].vertex_at(metres)) if name in self.site.tracks else None

    def set_out(self, found: Found, itinerary: Itinerary, closures: list[Closure], seed: int = 0) -> Journey:
        config, pose = self._config, spatial.flattened(found.transform)
        navigator = Navigator(config, self.site, itinerary, found.position, pose, closures)
        maps, place = self._maps(navigator.way), Place(found.matched, 0, found.transform)
        self._localizer = WayLocalizer(maps, self._cloud, config.perception.least_matched, place=place)
        self._localizer.follow(maps)
        return Journey(config, navigator, lambda way: self._next_maps.append(self._maps(way)), seed)

    def _located(self, cloud: Cloud, wheel_speed: float | None) -> Located:
        assert isinstance(self._localizer, WayLocalizer)
        if self._next_maps:
            self._localizer.follow(self._next_maps.pop())
        return self._localizer.locate(cloud, wheel_speed)

    def _maps(self, way: Way) -> WayMaps:
        """With the first one loaded. Better to refuse a damaged route now than to stop half way."""
        for name in {leg.route for leg in way.legs if leg.start != leg.stop} - self._verified:
            self.site.tracks[name].stored.verify()
            self._verified.add(name)
        maps = WayMaps(way, self._store)
        maps.submap(0)
        return maps

    def _store(self, name: str) -> SubmapStore:
        config, stored = self._config, self.site.track(name).stored
        return SubmapStore(stored, config.robot, config.perception, surely_driven(stored, config.mount), verify=False)
