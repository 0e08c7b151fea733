"""`go`, `patrol` and `repeat --laps`: a job that drives one way after another over the network."""

from collections.abc import Callable
from functools import partial

import structlog

from ..autonomy.journey import Journey, free_to_drive
from ..autonomy.navigator import Itinerary
from ..autonomy.sensing import ScanRejected
from ..autonomy.site_sensing import SiteSensing, drivable_site
from ..perception.localization.joining import Joiner
from ..routes.stored_route import DamagedRoute
from ..safety.faults import Fault
from .drive_job import DriveJob
from .jobs import SLOW_WORK_S, JobFailed, Stages
from .operator.protocol import Reply

JOINING_S = 4 * 3600.0
"""The first time, it reads every submap of every route."""

log = structlog.get_logger()


def join_routes(stages: Stages, go_on: Callable[[], bool]) -> None:
    """Only ever in the `site` worker. It is quick if there is nothing new."""
    config = stages.config
    for route, cause in Joiner(stages.library, config.robot, config.perception, go_on).join().items():
        log.warning("route not joined", route=route, cause=cause)


class JourneyJob(DriveJob):
    sensing: SiteSensing

    def __init__(self, stages: Stages, kind: str, name: str, itinerary: Itinerary) -> None:
        """`name` is the first place, or the route for laps."""
        super().__init__(stages, name)
        self.kind, self._itinerary = kind, itinerary
        self._journey: Journey | None = None
        self._closed = False

    async def open(self) -> None:
        await self._stages.site.run(partial(join_routes, self._stages, lambda: not self._closed), JOINING_S)
        await super().open()

    def _load(self) -> None:
        stages = self._stages
        site = drivable_site(stages.library, stages.config)
        for place in self._itinerary.places:
            site.place(place)
        if not self._itinerary.places:
            site.track(self.name)
        self.sensing = SiteSensing(stages.config, site)

    async def find_robot(self) -> None:
        stages, sensing, itinerary = self._stages, self.sensing, self._itinerary
        laps_of = "" if itinerary.places else self.name
        try:
            find = partial(sensing.find, await self.scans.get(), stages.library, laps_of, itinerary.reverse)
            found = await stages.localize.run(find, SLOW_WORK_S)
            set_out = partial(sensing.set_out, found, itinerary, stages.closures)
            self._journey = await stages.localize.run(set_out, SLOW_WORK_S)
        except ScanRejected as rejection:
            raise self._not_found(rejection) from rejection
        except DamagedRoute as error:
            raise JobFailed(str(error), Fault.ROUTE_DAMAGED, str(error)) from error
        self._journey.report(stages.mission)
        self.scans.dropped = 0

    async def close(self) -> Reply:
        self._closed = True
        return await super().close()

    def whereabouts(self) -> tuple[str, float] | None:
        if self._journey is None:
            return None
        position = self._journey.navigator.position
        return position.route, self.sensing.site.metres(position)

    def way_ahead(self) -> list[Reply]:
        return self._journey.way_ahead() if self._journey else []

    def progress_status(self) -> Reply:
        return self._journey.status() | self._sensing_status() if self._journey else {}

    async def _plan(self) -> None:
        journey, mission = self._journey, self._stages.mission
        assert journey is not None
        while True:
            obstacles = await self._maps_to_plan.get()
            assert self.fix is not None
            try:
                update = partial(journey.update, self.fix, obstacles, free_to_drive(mission))
                plan = await self._stages.plan.run(update, SLOW_WORK_S)
            except DamagedRoute as error:
                return mission.report(Fault.ROUTE_DAMAGED, str(error))
            if journey.pilot is not self.pilot:
                self.pilot = journey.pilot
                self._plans.take()  # it was for the way before
            if plan:
                self._plans.put(plan)
            journey.report(mission)
