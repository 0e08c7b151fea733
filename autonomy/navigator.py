"""The one way of driving: choose a way from where the robot is, follow it, and choose again when it fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

from ..core.errors import InputError
from ..core.geometry import body_travel
from ..core.messages import BACKING
from ..planning.manoeuvre import REACH_M
from ..planning.replanner import Replanner
from ..routes.network.track import Span
from ..routes.network.way import Pivot, Way
from ..routes.stored_route import DamagedRoute
from ..safety.faults import Fault
from . import wayfinding
from .parts import JobFailed, Parts
from .pilot import Assignment
from .pipeline import Passage, Pipeline
from .requests import Reply
from .scheduler import SLOW_WORK_S, Lane, later
from .senses import Repeat
from .wayfinding import NoWay, Standpoint

LOOK_FIRST_S = 0.5
"""How long the robot looks round before its first way is chosen. It takes a few scans to confirm what stands there."""
TRY_AGAIN_S = 5.0
"""Between searches that found nothing. Someone who is passing leaves the room that a turn needs in this time."""
MANOEUVRE_AFTER_S = 1.5
DITHERING_S = 10.0
"""A robot that gets nowhere but never comes to rest is made to, this long after its way was due to change."""
PROGRESS_M = 0.5
SHUT_M = 1.0
"""The least length of a stretch that is closed because it was found shut."""
ARRIVED_M = 0.15
"""How far from a place the robot may end its way, beyond `drive.goal_tolerance`, and have arrived."""
MOST_MISSES = 3
STALE_M = 0.4
"""If the body has moved this far since a way was asked for, that way is not taken."""
LEFT_BEHIND_M = 4.0
"""A recording drives on where the robot would wait. Once it is this far from the pilot, the way is chosen anew."""


@dataclass
class Trip:
    """What is known of the way to one place, or along one route."""

    goal: str | Repeat
    stalled_since: float
    furthest: float = 0.0
    retry_at: float = -math.inf
    misses: int = 0
    """Ways that ended too far from the goal."""
    impossible: list[Span] = field(default_factory=list)
    shut_ahead: tuple[float, list[Span]] | None = None
    """With no other way left: the p at which this one was found shut, and what was closed there."""
    tried: list[Span] = field(default_factory=list)
    """What was found shut on this trip."""
    changed: bool = False
    """The way was given up, and whoever follows the events has yet to hear of another."""
    told: bool = False
    """That there is no way."""


class Navigator:
    def __init__(self, parts: Parts, pipeline: Pipeline) -> None:
        self.note = ""
        """Why the robot waits, beyond what the pilot can say."""
        self._parts, self._pipeline, self._scheduler = parts, pipeline, parts.scheduler
        self._book = parts.keeper.book
        self._looked_round_at = parts.scheduler.now + LOOK_FIRST_S
        self._verified: set[int] = set()

    async def prepare(self, repeat: Repeat) -> None:
        """Choose the first way of a repeat, so that one that cannot be driven is refused."""
        here = Standpoint(self._book.without_marks(), self._pipeline.sighting, None)
        _, passage = await self._made(partial(wayfinding.way_along, here, repeat))
        self._pipeline.follow(passage)

    async def reach(self, goal: str | Repeat) -> None:
        """Returns once the robot stands at a place, or at the end of a repeat."""
        parts, pipeline = self._parts, self._pipeline
        trip = Trip(goal, self._scheduler.now, pipeline.p)
        if pipeline.passage and parts.obeys and wayfinding.is_too_short(pipeline.passage.way):
            pipeline.follow(None)
        elif pipeline.passage:
            parts.supervisor.set_out()
        while True:
            await self._check_way(trip)
            now, passage, steering = self._scheduler.now, pipeline.passage, pipeline.steering
            if parts.obeys and not (parts.supervisor.mission.has_the_way and parts.supervisor.starting_in_s is None):
                trip.stalled_since, trip.misses = now, 0
            elif passage is None:
                if now >= trip.retry_at and self._may_choose() and await self._set_out(trip):
                    return
            elif not (steering and steering.at_end):
                await self._watch(trip, passage.way)
            elif parts.obeys and self._ends_there(trip, passage.way):
                return
            await later()

    def _ends_there(self, trip: Trip, way: Way) -> bool:
        """The only place where the robot is held to have arrived."""
        miss = math.dist(self._pipeline.sighting.fix.pose[:2], way.goal[:2])
        self._drop_way(trip)
        if miss <= ARRIVED_M + self._parts.settings.drive.goal_tolerance:
            self.note = ""
            return True
        trip.misses += 1
        self.note = f"it ended {miss:.1f} m from its goal"
        return False

    async def _check_way(self, trip: Trip) -> None:
        """Give the way up if the robot has been moved off it, or if the site no longer allows it."""
        parts, pipeline = self._parts, self._pipeline
        if pipeline.passage and (parts.supervisor.displaced or self._is_left_behind(pipeline.passage)):
            self._drop_way(trip)
        if self._book is parts.keeper.book:
            return
        before, self._book, trip.retry_at = self._book, parts.keeper.book, -math.inf
        if isinstance(trip.goal, str) and self._book.site.places.get(trip.goal) != before.site.places.get(trip.goal):
            self._drop_way(trip)
        if passage := pipeline.passage:
            book = self._book if isinstance(trip.goal, str) else self._book.without_marks()
            way = await self._scheduler.run(
                Lane.WAY, partial(wayfinding.revised, passage.way, book, pipeline.p), SLOW_WORK_S
            )
            if way:
                pipeline.passage = passage._replace(way=way)
            else:
                self._drop_way(trip)
                trip.changed = True

    def _is_left_behind(self, passage: Passage) -> bool:
        if self._parts.obeys:
            return False
        expected = passage.assignment.route.pose(self._pipeline.p)
        return math.dist(expected[:2], self._pipeline.sighting.fix.pose[:2]) > LEFT_BEHIND_M

    def _drop_way(self, trip: Trip) -> None:
        if (passage := self._pipeline.passage) and isinstance(trip.goal, Repeat):
            trip.goal = trip.goal._replace(laps=min(trip.goal.laps, len(passage.way.legs_from(self._pipeline.p)[1])))
        self._pipeline.follow(None)
        trip.shut_ahead, trip.retry_at = None, -math.inf

    def _may_choose(self) -> bool:
        pipeline, parts = self._pipeline, self._parts
        fresh = pipeline.sighting.guide.book is self._book and pipeline.obstacles is not None
        return fresh and (
            not parts.obeys or (parts.supervisor.at_rest and self._scheduler.now >= self._looked_round_at)
        )

    async def _set_out(self, trip: Trip) -> bool:
        """Returns whether the robot is there already."""
        if trip.misses >= MOST_MISSES:
            return False
        closures, site = self._parts.closures, self._book.site
        if not trip.tried:  # on the way to one place nothing lapses, or the robot would shuttle between two shut ways
            closures.lapse(self._scheduler.now)
        earlier, way = [span for span in closures.spans(site) if span not in trip.tried], await self._chosen(trip)
        if way is None and earlier:  # what was shut on an earlier trip may have opened
            closures.reopen(earlier)
            way = await self._chosen(trip)
        if way is None and trip.tried:  # wait before one of those that were shut, and see it open
            closures.reopen(trip.tried[-1:])
            trip.tried.pop()
        if trip.changed:
            self._tell(trip, way, None)
        return way is not None and way.route is None and self._ends_there(trip, way)

    async def _watch(self, trip: Trip, way: Way) -> None:
        """For a robot that is free to drive and gets nowhere: try a manoeuvre, and then another way."""
        pipeline, now, patience = self._pipeline, self._scheduler.now, self._parts.settings.network.reroute_after
        p, plan = pipeline.p, pipeline.steering and pipeline.steering.plan
        if p > trip.furthest + PROGRESS_M or (plan and plan.trigger == BACKING):  # which it does only a few times
            trip.furthest, trip.stalled_since, self.note = p, now, ""
        if trip.shut_ahead and p > trip.shut_ahead[0]:  # it has opened after all
            self._parts.closures.reopen(trip.shut_ahead[1])
            trip.shut_ahead, trip.told = None, False
        stalled = now - trip.stalled_since
        if isinstance(trip.goal, Repeat) or stalled < min(MANOEUVRE_AFTER_S, patience or math.inf):
            return
        pipeline.held = bool(patience) and stalled >= patience + DITHERING_S and now >= trip.retry_at
        if now < trip.retry_at or not self._may_choose():
            return
        blocked_at = max((plan and plan.blocked_at) or 0.0, p)
        if pivot := self._tight_turn(way, blocked_at):
            await self._manoeuvre(trip, way, pivot, stalled)
        elif patience and stalled >= patience:
            await self._reroute(trip, way, blocked_at)
        pipeline.held = False

    def _tight_turn(self, way: Way, blocked_at: float) -> Pivot | None:
        """The turn that the robot is held up by, if it is."""
        first, last = self._pipeline.p - math.pi, min(blocked_at + self._book.robot.length, self._pipeline.p + REACH_M)
        near = (pivot for pivot in way.pivots if first <= way.p_of(pivot.row) <= last)
        return next((pivot for pivot in near if not wayfinding.has_room(self._standpoint(), way, pivot)), None)

    async def _manoeuvre(self, trip: Trip, way: Way, pivot: Pivot, stalled: float) -> None:
        if (
            await self._take(trip, partial(wayfinding.by_manoeuvre, self._standpoint(), way, pivot))
            or stalled < TRY_AGAIN_S
        ):
            return
        if self._parts.settings.network.reroute_after:
            trip.impossible = list(dict.fromkeys([*trip.impossible, *wayfinding.spans_of(way, pivot)]))
            self._tell(trip, await self._chosen(trip), None)

    async def _reroute(self, trip: Trip, way: Way, blocked_at: float) -> None:
        parts = self._parts
        if trip.shut_ahead is None:
            start = blocked_at + SHUT_M / 2  # clear of where the robot stands
            spans = way.spans(start, start + max(self._book.robot.length / 2, SHUT_M))
            spans = [span._replace(start=span.start - 1e-3, stop=span.stop + 1e-3) for span in spans]
            parts.closures.add(way.site, spans, self._scheduler.now + parts.settings.network.closed_for)
            trip.shut_ahead, trip.tried = (start, spans), [*trip.tried, *spans]
        closed = way.site.describe(trip.shut_ahead[1][0])
        if (other := await self._chosen(trip)) is None:
            self.note = f"no other way to {trip.goal}"
        self._tell(trip, other, closed)

    def _tell(self, trip: Trip, way: Way | None, closed: Reply | None) -> None:
        event = {"place": trip.goal, "closed": closed}
        if way and isinstance(trip.goal, str):
            routes, length = list(dict.fromkeys(leg.route for leg in way.legs)), way.route.length if way.route else 0.0
            self._parts.emit("rerouted", event | {"routes": routes, "remaining_m": round(length, 1)})
        elif not trip.told and isinstance(trip.goal, str):
            self._parts.emit("no-way", event)
        trip.told, trip.changed = way is None, way is None

    def _standpoint(self) -> Standpoint:
        book = self._book.with_shut(self._parts.closures.spans(self._book.site))
        return Standpoint(book, self._pipeline.sighting, self._pipeline.obstacles)

    async def _chosen(self, trip: Trip) -> Way | None:
        here = self._standpoint()
        if isinstance(trip.goal, Repeat):
            return await self._take(
                trip, partial(wayfinding.way_along, here._replace(book=here.book.without_marks()), trip.goal)
            )
        try:
            here.book.site.place(trip.goal)
        except InputError as error:
            raise JobFailed(Fault.PLACE_GONE, error) from error
        return await self._take(trip, partial(wayfinding.way_to, here, trip.goal, tuple(trip.impossible)))

    async def _take(self, trip: Trip, choose: Callable[[], Way | None]) -> Way | None:
        """Stand while a way is chosen, and then follow it."""
        pipeline, parts = self._pipeline, self._parts
        pipeline.held, trip.retry_at = True, self._scheduler.now + TRY_AGAIN_S
        try:
            way, passage = await self._made(choose)
        except NoWay as refusal:
            self.note = str(refusal)
            return None
        finally:
            pipeline.held = False
        if way is None:
            return None
        moved = body_travel(self._book.robot.body, way.course.pose, pipeline.sighting.fix.pose) > STALE_M
        trip.retry_at = -math.inf
        if parts.obeys and (moved or self._book is not parts.keeper.book):
            self._drop_way(trip)
            return None
        pipeline.follow(passage)
        parts.supervisor.set_out()
        trip.furthest, trip.stalled_since, trip.shut_ahead, self.note = way.start_p, self._scheduler.now, None, ""
        return way

    async def _made(self, choose: Callable[[], Way | None]) -> tuple[Way | None, Passage | None]:
        parts, settings = self._parts, self._parts.settings
        displaced = parts.supervisor.displaced or not parts.obeys

        def make() -> tuple[Way | None, Passage | None]:
            if (way := choose()) is None or way.route is None:
                return way, None
            for track in (way.site.tracks[leg.route] for leg in way.legs if leg.start != leg.stop):
                if track.identity not in self._verified:  # better to refuse a damaged route now than to stop half way
                    track.stored.verify()
                    self._verified.add(track.identity)
            planner = Replanner(way.route, settings.robot, settings.drive, settings.planner, parts.seed)
            return way, Passage(way, Assignment(way.route, way.start_p, displaced), planner)

        try:
            return await self._scheduler.run(Lane.WAY, make, SLOW_WORK_S)
        except DamagedRoute as error:
            raise JobFailed(Fault.ROUTE_DAMAGED, error) from error
