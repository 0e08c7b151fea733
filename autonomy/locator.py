"""Knowing where the robot is: on a mission, between missions, and while someone drives it by remote.

Scans that no job takes are followed here. Whenever the robot is lost, a search runs in a worker of its own.
"""

import contextlib
import math
from functools import partial
from typing import Any, NamedTuple

import structlog

from ..core.errors import InputError
from ..core.robot import Twist
from ..perception.localization.positioner import Bearings
from ..perception.localization.queries import Query
from ..safety.faults import Fault
from .requests import Reply
from .scheduler import SLOW_WORK_S, Lane, Latest, Scheduler, later, until
from .senses import ScanRejected, Senses
from .site_keeper import SiteKeeper

SILENT_S = 1.0
"""With no scan for this long, the position is only the last one known."""
FIRST_PAUSE_S, LONGEST_PAUSE_S = 0.5, 60.0
"""Between searches that find nothing. It doubles each time, so that a lost robot at rest stays cool."""
SEARCH_AGAIN_M = 2.0
"""Unless its wheels have turned this far."""
RECKONING_M = 2.0
"""The status says that the robot is on odometry once the map has not fixed it for this far."""
STORE_EVERY_M, STORE_AFTER_S = 1.0, 5.0
"""The last position is stored again once it is this far out, and no more often than this."""
UNUSABLE_S = 2.0
"""How long a start waits for a scan that odometry can place."""
LONGEST_TICK_S = 0.2

log = structlog.get_logger()


class Measurement(NamedTuple):
    scan: Any
    wheel_speed: float | None = None
    alert: str = ""
    """The sensor's own warning."""


class Locator:
    def __init__(self, scheduler: Scheduler, senses: Senses, keeper: SiteKeeper, obeys: bool) -> None:
        self.taker: Latest[Measurement] | None = None
        """A job sets this to have the scans, and clears it when it ends."""
        self.on_mission = False
        """Set by a drive, whose frame a search must then keep to."""
        self._scheduler, self._senses, self._keeper, self._obeys = scheduler, senses, keeper, obeys
        self._scans = Latest[Measurement]()
        self._followed: Measurement | None = None
        self._scan_at = self._rolled_at = -math.inf
        self._rolled_m, self._finding = 0.0, 0
        for task in self._follow(), self._keep_looking(), *([self._keep_files()] if obeys else []):
            scheduler.spawn(task)

    @property
    def bearings(self) -> Bearings:
        bearings = self._senses.bearings
        if bearings.route is None and (left_at := self._keeper.left_at):
            bearings = bearings._replace(route=left_at[0], metres=left_at[1])
        silent = self._scheduler.now - self._scan_at > SILENT_S
        return bearings._replace(doubt="no scans are arriving") if silent else bearings

    @property
    def doubt(self) -> str:
        """Why the robot's place is not known for sure; empty if it is."""
        return self.bearings.doubt

    def position(self) -> Reply:
        """For the status. docs/commands.md explains each."""
        bearings = self.bearings
        state = "lost" if bearings.doubt else "odometry" if bearings.reckoned_m >= RECKONING_M else "localized"
        if bearings.route is None:
            return {"state": "unknown", "doubt": bearings.doubt}
        reply: Reply = {"state": state, "doubt": bearings.doubt or None, "route": bearings.route}
        reply |= {"at_m": round(bearings.metres, 2)}
        if bearings.pose is None:
            return reply
        figures = {"offset_m": bearings.offset_m, "error_m": bearings.error_m, "odometry_m": bearings.reckoned_m}
        figures |= bearings.pose._asdict()
        return reply | {name: round(value, 3) for name, value in figures.items()} | {"stamp": bearings.stamp}

    def scan(self, now: float, measurement: Measurement) -> None:
        self._scan_at = now
        (self.taker or self._scans).put(measurement)

    def tick(self, now: float, wheels: Twist | None) -> None:
        seconds, self._rolled_at = now - self._rolled_at, now
        if wheels and seconds < LONGEST_TICK_S:
            self._senses.roll(seconds, wheels)
            self._rolled_m += abs(wheels.speed) * seconds

    async def find(self, query: Query) -> Measurement:
        """Returns a fresh scan, from which on the senses know where the robot is. Raises `ScanRejected`."""
        self._finding += 1
        try:
            give_up_at = self._scheduler.now + UNUSABLE_S * self._obeys
            while True:
                await until(partial(self._is_newer_than, self._followed))
                try:
                    await self._search(query)
                    break
                except ScanRejected as rejection:  # odometry takes a moment to begin anew after a robot is set down
                    if rejection.fault is not Fault.LOCALIZATION_LOST or self._scheduler.now >= give_up_at:
                        raise
        finally:
            self._finding -= 1
        assert self._followed is not None
        return self._followed

    async def tell(self, query: Query) -> None:
        """An operator's word, which the scan must bear out. Returns once the status shows it."""
        self._finding += 1
        try:
            await self._search(query)
            asked_at = self._scheduler.now
            await self._scheduler.run(Lane.LOCALIZE, lambda: None)  # a scan that is under way knows nothing of it
            stamp = self.bearings.stamp
            await until(lambda: self.bearings.stamp != stamp or self._scheduler.now > asked_at + 2 * SILENT_S)
        finally:
            self._finding -= 1
        if doubt := self.doubt:
            raise InputError(doubt)

    def _is_newer_than(self, measurement: Measurement | None) -> bool:
        return self._followed is not measurement

    async def _search(self, query: Query) -> None:
        site = self._keeper.book.site
        query = query._replace(hint=self._keeper.last_position(site), on_mission=self.on_mission)
        await self._scheduler.run(Lane.SEARCH, partial(self._senses.search, site, query), SLOW_WORK_S)

    async def _follow(self) -> None:
        while True:
            measurement = await self._scans.get()
            site, may_rest = self._keeper.book.site, self._obeys and not self._finding
            follow = partial(self._senses.follow, measurement.scan, site, measurement.wheel_speed, may_rest)
            await self._scheduler.run(Lane.LOCALIZE, follow, SLOW_WORK_S)
            self._followed = measurement

    async def _keep_looking(self) -> None:
        scheduler, keeper = self._scheduler, self._keeper
        pause, searched_at, rolled_m, site = 0.0, -math.inf, 0.0, keeper.book.site
        while True:
            await later()
            if not self._senses.bearings.wants_search:
                pause = 0.0
            elif self._may_look():
                if site is not keeper.book.site or self._rolled_m > rolled_m + SEARCH_AGAIN_M:
                    pause = min(pause, FIRST_PAUSE_S)
                if scheduler.now >= searched_at + pause:
                    site, rolled_m = keeper.book.site, self._rolled_m
                    with contextlib.suppress(ScanRejected, InputError):  # the bearings tell of it
                        await self._search(Query())
                    pause, searched_at = min(max(2 * pause, FIRST_PAUSE_S), LONGEST_PAUSE_S), scheduler.now

    def _may_look(self) -> bool:
        """Not in a teach, and for a recording not until its repeat has begun."""
        wanted = self.on_mission or (self._obeys and self.taker is None and self._followed is not None)
        fresh = self._scheduler.now - self._scan_at <= SILENT_S
        return wanted and fresh and not self._finding and bool(self._keeper.book.site.tracks)

    async def _keep_files(self) -> None:
        stored_at = -math.inf
        while True:
            await later()
            if chore := self._senses.chore():
                try:
                    await self._scheduler.run(Lane.SEARCH, chore, SLOW_WORK_S)
                except InputError as error:  # driving does not depend on this
                    log.warning("map not kept up", cause=str(error))
            doubt, route, metres, *_ = self._senses.bearings
            if route and not doubt and self._scheduler.now > stored_at + STORE_AFTER_S:
                was_on, was_at = self._keeper.left_at or ("", 0.0)
                if route != was_on or abs(metres - was_at) > STORE_EVERY_M:
                    stored_at = self._scheduler.now
                    self._keeper.leave_at((route, metres))
