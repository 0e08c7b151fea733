"""A drive: `repeat`, `go` or `patrol`. Each is a mission on the one navigator, and a repeat is a mission of one leg."""

from functools import partial

from ..core import spatial
from ..core.geometry import advance, seen_from
from ..core.messages import BACKING
from ..perception.mapping.suitability import UnsafeRoute
from ..routes.network.rulebook import Rulebook
from ..routes.network.way import Way
from ..routes.stored_route import DamagedRoute
from ..safety.faults import Fault
from . import wayfinding
from .navigator import Navigator
from .parts import JobFailed, Parts
from .pipeline import Pipeline
from .requests import Reply, Request
from .scheduler import SLOW_WORK_S, Lane
from .senses import Repeat
from .status import Headway, Picture

LEAST_HALT_S = 0.7


class Drive:
    def __init__(self, parts: Parts, order: Request) -> None:
        self.pipeline: Pipeline | None = None
        """None until the robot has been found."""
        self._parts, self._order = parts, order
        self._repeat = Repeat(order.name, order.reverse, order.laps) if order.command == "repeat" else None
        self._places = [] if self._repeat else order.places or [order.name]
        self._navigator: Navigator | None = None
        self._visits, self._activity, self._closed = 0, "joining the routes", False
        self._warnings: tuple[str, ...] = ()

    @property
    def waiting_for(self) -> str:
        steering, note = self.pipeline and self.pipeline.steering, self._navigator.note if self._navigator else ""
        return "; ".join(filter(None, (steering.waiting_for if steering else "", note)))

    @property
    def driven_m(self) -> float:
        return self.pipeline.driven_m if self.pipeline else 0.0

    async def accept(self) -> None:
        site = (await self._parts.keeper.current()).site
        for place in self._places:
            site.place(place)
        try:
            if self._repeat:
                site.track(self._repeat.route)
        except (DamagedRoute, UnsafeRoute) as error:
            raise JobFailed(
                Fault.ROUTE_DAMAGED if isinstance(error, DamagedRoute) else Fault.ROUTE_UNSAFE, error
            ) from error

    async def start(self) -> None:
        parts, order = self._parts, self._order
        if parts.obeys and self._needs_junctions(parts.keeper.book):
            await parts.keeper.joined(lambda: not self._closed)
        self._activity = "finding the robot"
        pipeline = await found_robot(parts, self._repeat)
        navigator = Navigator(parts, pipeline)
        if self._repeat:
            await navigator.prepare(self._repeat)
            assert pipeline.passage is not None
            await self._warn_of_marks(pipeline.passage.way)
        else:
            visits = [*self._places, *self._places[: order.laps != 1]]
            check = partial(wayfinding.check_places, pipeline.sighting.guide.book, pipeline.sighting, visits)
            await parts.scheduler.run(Lane.WAY, check, SLOW_WORK_S)
        self.pipeline, self._navigator, self._activity = pipeline, navigator, "driving"
        pipeline.start()

    async def run(self) -> None:
        parts, order, navigator = self._parts, self._order, self._navigator
        assert navigator is not None
        if self._repeat:
            await navigator.reach(self._repeat)
            parts.emit("arrived", {"place": None})
        while place := self._next_place:
            if self._visits:
                await parts.scheduler.sleep(max(order.wait, LEAST_HALT_S))
            self._activity = "driving"
            await navigator.reach(place)
            parts.emit("arrived", {"place": place, "lap": self._visits // len(self._places) + 1})
            self._visits, self._activity = self._visits + 1, f"waiting at {place}"

    def close(self) -> None:
        self._closed = True
        if self.pipeline:
            self.pipeline.close()

    async def save(self) -> Reply:
        return {}

    def position(self) -> tuple[str, float] | None:
        return position_of(self.pipeline) if self.pipeline else None

    def turn(self) -> float:
        return self.pipeline.sighting.whereabouts.abreast[0].offset.yaw if self.pipeline else 0.0

    def headway(self) -> Headway:
        headway = Headway(next_place=self._next_place, activity=self._activity, warnings=self._warnings)
        if (pipeline := self.pipeline) is None:
            return headway
        (fix, _, whereabouts, guide, matched), steering = pipeline.sighting, pipeline.steering
        site, own = guide.book.site, spatial.flattened(whereabouts.transform)
        headway = headway._replace(
            pose=fix.pose._asdict() | {"stamp": fix.stamp},
            route_pose=own._asdict() | {"stamp": fix.stamp, "route": whereabouts.anchor.position.route},
            matched=round(matched, 2),
            obstacle_cells=pipeline.obstacles.changed_cells if pipeline.obstacles else None,
            closed=None if self._repeat else list(map(site.describe, self._parts.closures.spans(site))),
        )
        if pipeline.passage is None:
            return headway
        route, plan = pipeline.passage.assignment.route, steering and steering.plan
        driven = route.distance_to(pipeline.p)
        return headway._replace(
            progress_m=round(driven, 2),
            length_m=round(route.length, 2),
            remaining_m=round(max(route.length - driven, 0.0), 2),
            remaining_s=round(pipeline.passage.way.seconds_left(pipeline.p), 1),
            ahead=steering.waiting_for if steering and plan and plan.blocked_at is not None else None,
            backing_up=bool(plan and plan.trigger == BACKING and self._parts.supervisor.mission.may_drive),
        )

    def picture(self) -> Picture:
        if (pipeline := self.pipeline) is None:
            return Picture()
        way, steering = pipeline.passage.way if pipeline.passage else None, pipeline.steering
        picture = Picture(pipeline.sighting.fix, self.position(), way, pipeline.p, pipeline.obstacles)
        return picture._replace(plan=steering.plan, prediction=steering.prediction) if steering else picture

    @property
    def _next_place(self) -> str | None:
        places, laps = self._places, self._order.laps
        return (
            places[self._visits % len(places)] if places and (not laps or self._visits < laps * len(places)) else None
        )

    def _needs_junctions(self, book: Rulebook) -> bool:
        """A single lap of one route does only if some mark or limit might reach it from another."""
        ruled = any(track.marks or track.stored.stretches for track in book.site.tracks.values())
        return ruled or self._repeat is None or self._repeat.laps > 1

    async def _warn_of_marks(self, way: Way) -> None:
        book = self._parts.keeper.book

        def reasons() -> list[str]:
            legs = dict.fromkeys(leg[:3] for leg in way.legs if leg.route in book.site.tracks)
            return list(dict.fromkeys(bar.reason for leg in legs for bar in book.barring(*leg)))

        for reason in await self._parts.scheduler.run(Lane.WAY, reasons, SLOW_WORK_S):
            self._warnings = (*self._warnings, f"{reason}, which a repeat does not heed")


async def found_robot(parts: Parts, repeat: Repeat | None) -> Pipeline:
    """Stages that know where the robot is, and have yet to be started."""
    sensing = await parts.scheduler.run(
        Lane.LOCALIZE, partial(parts.senses.driving, parts.keeper.book.site), SLOW_WORK_S
    )
    pipeline = Pipeline(parts, sensing, repeat)
    await pipeline.find_robot()
    return pipeline


def position_of(pipeline: Pipeline) -> tuple[str, float]:
    position = pipeline.sighting.whereabouts.anchor.position
    return position.route, pipeline.sighting.guide.book.site.metres(position)


def reckoned_position(pipeline: Pipeline) -> tuple[str, float]:
    """Likewise, with the commands since the last fix allowed for: a robot that goes blind brakes for a metre or two."""
    sighting, progress = pipeline.sighting, pipeline.steering and pipeline.steering.progress
    if progress is None:
        return position_of(pipeline)
    ahead, _ = seen_from(sighting.fix.pose, *progress.pose[:2])
    site, near = sighting.guide.book.site, sighting.whereabouts.anchor.position
    pose = advance(spatial.flattened(sighting.whereabouts.transform), ahead, 0.0)
    return near.route, site.metres(site.tracks[near.route].nearest(pose, near, abs(ahead) + 1.0).position)
