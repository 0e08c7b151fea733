"""A drive: `repeat`, `go`, `patrol` or `nudge`. Each is a mission on the one navigator; a repeat has one leg."""

import math
from functools import partial

from ..core import spatial
from ..core.geometry import advance, seen_from
from ..core.messages import BACKING
from ..perception.mapping.suitability import UnsafeRoute
from ..routes.stored_route import DamagedRoute
from ..safety.faults import Fault
from . import wayfinding
from .navigator import Navigator
from .nudge import Nudge
from .parts import JobFailed, Parts
from .patrol import Bookmark, Patrol
from .pipeline import Pipeline
from .requests import Reply, Request
from .scheduler import SLOW_WORK_S, Lane
from .senses import Repeat
from .status import Headway, Picture


class Drive:
    def __init__(self, parts: Parts, order: Request, bookmark: Bookmark, nudge: Nudge | None = None) -> None:
        self.pipeline: Pipeline | None = None
        """None until the robot has been found."""
        self.nudge = nudge
        """While one is under way, by itself or in the middle of the drive."""
        self.patrol = Patrol(parts, order, bookmark) if order.command in ("go", "patrol") else None
        self._parts, self._order = parts, order
        self._repeat = Repeat(order.name, order.reverse, order.laps) if order.command == "repeat" else None
        self._navigator: Navigator | None = None
        self._activity, self._closed = "joining the routes", False

    @property
    def waiting_for(self) -> str:
        return self._navigator.waiting_for if self._navigator else ""

    @property
    def bookmark(self) -> Bookmark:
        return self.patrol.bookmark if self.patrol else Bookmark()

    def rest(self) -> Request | None:
        """The order that, with the bookmark, would take the drive up again. None if nothing is left of it."""
        if self.pipeline and (repeat := self.pipeline.repeat):
            laps = repeat.laps
            return self._order if laps >= self._order.laps else self._order.model_copy(update={"laps": laps})
        return self._order if self.patrol and (self.patrol.next_place or self.patrol.end_dock) else None

    @property
    def driven_m(self) -> float:
        return self.pipeline.driven_m if self.pipeline else 0.0

    async def accept(self) -> None:
        site = (await self._parts.keeper.current()).site
        if self.patrol:
            self.patrol.accept(site)
        try:
            if self._repeat:
                site.track(self._repeat.route)
        except (DamagedRoute, UnsafeRoute) as error:
            raise JobFailed(
                Fault.ROUTE_DAMAGED if isinstance(error, DamagedRoute) else Fault.ROUTE_UNSAFE, error
            ) from error

    async def start(self) -> Reply:
        parts = self._parts
        one_lap = self._repeat and self._repeat.laps == 1  # which need not wait for the junctions
        if parts.obeys and (parts.keeper.has_unplaced_rules or not one_lap):
            await parts.keeper.joined(lambda: not self._closed)
        self._activity = "finding the robot"
        pipeline = await found_robot(parts, self._repeat)
        navigator = Navigator(parts, pipeline)
        if self._repeat:
            await navigator.prepare(self._repeat)
        elif self.patrol:
            check = wayfinding.check_patrol if math.isfinite(self.patrol.skip_after) else wayfinding.check_places
            sighting, places = pipeline.sighting, self.patrol.places_left(pipeline.sighting.guide.book.site)
            await parts.scheduler.run(Lane.WAY, partial(check, sighting.guide.book, sighting, places), SLOW_WORK_S)
        self.pipeline, self._navigator, self._activity = pipeline, navigator, "driving"
        pipeline.start()
        return await self.nudge.drive(pipeline, await self.nudge.prepare(pipeline)) if self.nudge else {}

    async def run(self) -> str:
        """It may be cancelled for a nudge, and called again."""
        assert self._navigator is not None
        if self._repeat:
            await self._navigator.reach(self._repeat)
            self._parts.emit("arrived", {"place": None, "pose": self._navigator.pose_on(None)})
            return "arrived"
        return await self.patrol.run(self._navigator) if self.patrol else "nudged"

    def close(self) -> None:
        self._closed = True
        if self.pipeline:
            self.pipeline.close()

    async def save(self) -> Reply:
        return {}

    def position(self) -> tuple[str, float] | None:
        return position_of(self.pipeline) if self.pipeline else None

    def headway(self) -> Headway:
        headway = self.patrol.headway() if self.patrol else Headway(activity=self._activity)
        if (pipeline := self.pipeline) is None or self._navigator is None:
            return headway._replace(activity=self._activity)
        reroute_in_s, skip_in_s = self._navigator.countdowns()
        (fix, _, whereabouts, guide, matched, _), steering = pipeline.sighting, pipeline.steering
        site, own = guide.book.site, spatial.flattened(whereabouts.transform)
        headway = headway._replace(
            pose=fix.pose._asdict() | {"stamp": fix.stamp},
            route_pose=own._asdict() | {"stamp": fix.stamp, "route": whereabouts.anchor.position.route},
            matched=round(matched, 2),
            warnings=(*headway.warnings, *self._navigator.warnings),
            activity="nudging" if self.nudge else headway.activity,
            reroute_in_s=reroute_in_s,
            skip_in_s=skip_in_s,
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
