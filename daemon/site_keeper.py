"""The site between missions: joining new routes while the robot is idle, its picture, and naming places."""

import asyncio
import time
from functools import partial

import structlog

from ..autonomy.sensing import ScanRejected
from ..autonomy.site_sensing import SiteSensing, drivable_site
from ..core.messages import Scan
from ..perception.localization.joining import Interrupted
from ..routes.network import places, records
from ..routes.network.layout import drawing
from ..routes.network.site import Site, load_site
from ..safety.mission import Refused
from .channels import Latest
from .devices import Devices
from .jobs import SLOW_WORK_S, Job, Stages
from .journey_job import JOINING_S, join_routes
from .operator.protocol import Reply

LOOK_EVERY_S, AFTER_FAILURE_S = 2.0, 60.0
SCAN_PATIENCE_S = 5.0

log = structlog.get_logger()


class SiteKeeper:
    def __init__(self, stages: Stages, devices: Devices) -> None:
        self.picture: Reply = drawing(Site()) | {"revision": 0}
        self.locating = False
        """The scans are in use, to find where a place is."""
        self._stages, self._devices = stages, devices
        self._site, self._last = Site(), records.read_last_position(stages.library)
        self._joined: int | None = None
        self._closed = False

    async def run(self) -> None:
        """The routes folder is watched, because commands change it without the daemon."""
        try:
            while True:
                await asyncio.sleep(LOOK_EVERY_S)
                try:
                    await self._stages.site.run(self._refresh, JOINING_S)
                except Exception:  # driving does not depend on this, and a `go` reports its own errors
                    log.exception("cannot read the site")
                    await asyncio.sleep(AFTER_FAILURE_S)
        finally:
            self._closed = True

    def overlay(self, job: Job | None) -> Reply:
        """What changes on the picture: the robot, its way, and what it has found shut."""
        where, now = job.whereabouts() if job else self._last, time.monotonic()
        closures = [each for each in tuple(self._stages.closures) if each.span.route in self._site.tracks]
        return {
            "revision": self.picture["revision"],
            "robot": {"route": where[0], "at_m": where[1]} if where else None,
            "way": job.way_ahead() if job else [],
            "closed": [self._site.describe(each.span) for each in closures if job or each.until > now],
        }

    async def add_place(self, name: str, job: Job | None) -> Reply:
        """Where the robot stands. With no job under way, the caller has set `locating`, and it is looked for."""
        library, extra = self._stages.library, {}
        try:
            await asyncio.to_thread(places.check_new_place, library, name)
            if job is None:
                route, metres, extra["offset_m"] = await self._locate(name)
            elif where := job.whereabouts():
                route, metres = where
            else:
                raise Refused(f"cannot add {name}: the robot has not been found on a route with a map")
        finally:
            if job is None:
                self.locating, self._devices.scans = False, None
        await asyncio.to_thread(places.note_place, library, name, route, metres)
        return {"place": {"name": name, "route": route, "at_m": round(metres, 2)} | extra}

    async def _locate(self, name: str) -> tuple[str, float, float]:
        stages = self._stages
        await stages.site.run(partial(join_routes, stages, lambda: self.locating), JOINING_S)
        sensing = await stages.site.run(self._open, SLOW_WORK_S)
        self._devices.scans = scans = Latest[Scan]()
        try:
            scan = await asyncio.wait_for(scans.get(), SCAN_PATIENCE_S)
            found = await stages.site.run(partial(sensing.find, scan, stages.library), SLOW_WORK_S)
        except TimeoutError as error:
            raise Refused(f"cannot add {name}: no scans are arriving from the LiDAR") from error
        except ScanRejected as rejection:
            raise Refused(f"cannot add {name}: {rejection}. {rejection.fault.advice}") from rejection
        where = found.position.route, sensing.site.metres(found.position)
        await asyncio.to_thread(records.write_last_position, stages.library, *where)
        return *where, round(found.offset, 2)

    def _open(self) -> SiteSensing:
        return SiteSensing(self._stages.config, drivable_site(self._stages.library, self._stages.config))

    def _refresh(self) -> None:
        stages, mission = self._stages, self._stages.mission
        if mission.teaching:
            return
        self._last = records.read_last_position(stages.library)
        if mission.idle and self._joined != (revision := records.revision(stages.library)):
            self._joined = revision
            try:
                join_routes(stages, lambda: mission.idle and not self._closed)
            except Interrupted:
                self._joined = None
        if self.picture["revision"] != (revision := records.revision(stages.library)):
            self._site = load_site(stages.library)
            self.picture = drawing(self._site) | {"revision": revision}
