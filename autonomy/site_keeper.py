"""The site as it is on disk now. Commands and editors change it without the daemon, so it is watched."""

from collections.abc import Callable
from functools import partial

import structlog

from ..perception.localization.joining import Interrupted
from ..perception.mapping.suitability import check_mount
from ..routes.network import records
from ..routes.network.rulebook import Rulebook
from ..routes.network.site import Site, load_site
from ..routes.network.track import Position
from ..routes.storage import Library
from .scheduler import SLOW_WORK_S, Lane, Scheduler
from .senses import Senses
from .settings import Settings

LOOK_EVERY_S, AFTER_FAILURE_S = 0.25, 60.0
JOIN_AFTER_S = 2.0
JOINING_S = 4 * 3600.0
"""The longest that joining may take. The first time, it reads every submap of every route."""

log = structlog.get_logger()


class SiteKeeper:
    def __init__(self, settings: Settings, library: Library, scheduler: Scheduler, senses: Senses) -> None:
        self.library = library
        self.book = Rulebook(Site(), settings.robot, settings.drive)
        """Replaced whenever the site changes."""
        self.left_at: tuple[str, float] | None = None
        """The route on which the robot was last known to be, and the metres along it."""
        self._settings, self._scheduler, self._senses = settings, scheduler, senses
        self._loaded = self.book
        """Belongs to the worker."""
        self._joined: int | None = None
        self._joined_routes: set[int] = set()

    @property
    def has_unplaced_rules(self) -> bool:
        """Some route has a mark or a limit, and only junctions that are yet to be found can say where else it holds."""
        tracks = self.book.site.tracks.values()
        ruled = any(track.marks or track.stored.stretches for track in tracks)
        return ruled and not self._joined_routes.issuperset(track.identity for track in tracks)

    async def watch(self) -> None:
        self.left_at = self.left_at or await self._scheduler.run(
            Lane.SITE, partial(records.read_last_position, self.library), SLOW_WORK_S
        )
        while True:
            try:
                await self.current()
            except OSError as error:  # a drive that starts meanwhile reports its own errors
                log.warning("cannot read the site", cause=str(error))
                await self._scheduler.sleep(AFTER_FAILURE_S)
            await self._scheduler.sleep(LOOK_EVERY_S)

    async def join_while(self, idle: Callable[[], bool]) -> None:
        while True:
            await self._scheduler.sleep(JOIN_AFTER_S)
            try:
                if idle() and self._joined != self.book.site.revision:
                    await self.joined(idle)
            except Exception:  # driving does not depend on this
                log.exception("cannot join the routes")
                await self._scheduler.sleep(AFTER_FAILURE_S)

    async def current(self) -> Rulebook:
        """With every change that was made before the call."""
        self.book = await self._scheduler.run(Lane.SITE, self._load, SLOW_WORK_S)
        return self.book

    async def joined(self, go_on: Callable[[], bool]) -> Rulebook:
        """Likewise, with all its junctions. `go_on` is asked from the worker, between submaps."""
        site = (await self.current()).site
        if self._joined != site.revision:
            try:
                problems = await self._scheduler.run(Lane.JOIN, partial(self._senses.join, site, go_on), JOINING_S)
            except Interrupted:
                return self.book
            for route, cause in problems.items():
                log.warning("route not joined", route=route, cause=cause)
            self._joined, self._joined_routes = site.revision, {track.identity for track in site.tracks.values()}
        return await self.current()

    def last_position(self, site: Site) -> Position | None:
        name, metres = self.left_at or ("", 0.0)
        return Position(name, site.tracks[name].vertex_at(metres)) if name in site.tracks else None

    def leave_at(self, position: tuple[str, float]) -> None:
        self.left_at = position
        self._scheduler.start(Lane.SITE, partial(records.write_last_position, self.library, *position), SLOW_WORK_S)

    def _load(self) -> Rulebook:
        settings, before = self._settings, self._loaded.site
        if before.revision != records.revision(self.library):
            site = load_site(self.library, before, partial(check_mount, mount=settings.mount))
            book = Rulebook(site, settings.robot, settings.drive)
            for name in site.tracks:  # or a scan would have to wait for them
                book.limits(name)
            self._loaded = book
        return self._loaded
