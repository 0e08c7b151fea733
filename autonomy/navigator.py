"""The one way of driving: choose a way from where the robot is, follow it, and choose again when it fails."""

import math
from collections.abc import Callable, Sequence
from functools import partial

from ..core import spatial
from ..core.errors import InputError
from ..core.geometry import body_travel
from ..core.messages import BACKING
from ..core.robot import Pose
from ..planning.manoeuvre import REACH_M
from ..routes.network.track import Span
from ..routes.network.way import Pivot, Way
from ..routes.stored_route import DamagedRoute
from ..safety.berth import Berth
from ..safety.faults import Fault
from . import docking, wayfinding
from .closures import Blockage
from .parts import JobFailed, Parts
from .pipeline import Passage, Pipeline, passage_for
from .requests import Reply
from .scheduler import SLOW_WORK_S, Lane, later
from .senses import Repeat
from .standpoint import NoWay, Standpoint
from .trip import Trip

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
LEAST_SHUT_S = 120.0
"""With every way shut, the least time before it goes back to look at one, however short `network.closed_for` is."""
LOOK_AGAIN_S, MOST_REOPENINGS = 1.0, 3
"""Between looks at what shut a way; and how often on one trip it believes that one has opened."""
ARRIVED_M, ARRIVED_RAD = 0.15, 0.035
"""How far from a place, beyond `drive.goal_tolerance`, and from its heading the robot may end and have arrived."""
MOST_MISSES = 3
STALE_M = 0.4
"""If the body has moved this far since a way was asked for, that way is not taken."""
LEFT_BEHIND_M = 4.0
"""A recording drives on where the robot would wait. Once it is this far from the pilot, the way is chosen anew."""


class Navigator:
    def __init__(self, parts: Parts, pipeline: Pipeline) -> None:
        self._parts, self._pipeline, self._scheduler = parts, pipeline, parts.scheduler
        self.warnings: tuple[str, ...] = ()
        self._book = parts.keeper.book
        self._looked_round_at = parts.scheduler.now + LOOK_FIRST_S
        self._verified: set[int] = set()
        self._trip: Trip | None = None
        self._blockages: list[Blockage] = []
        self._seen_gone: list[Blockage] = []
        self._note, self._look_again_at = "", -math.inf

    @property
    def waiting_for(self) -> str:
        steering = self._pipeline.steering
        return "; ".join(filter(None, (steering.waiting_for if steering else "", self._note if self._trip else "")))

    def countdowns(self) -> tuple[float | None, float | None]:
        """For a robot that gets nowhere: the seconds until it looks for another way, and until it gives up."""
        trip, now, passage = self._trip, self._scheduler.now, self._pipeline.passage
        if trip is None or not (self.waiting_for and self._parts.supervisor.at_rest and now > trip.waiting_since):
            return None, None
        may_reroute = passage and not (trip.no_way or passage.berth)
        ends = trip.stalled_since + trip.patience if may_reroute else math.inf, trip.waiting_since + trip.skip_after
        reroute, skip = (round(max(end - now, 0.0), 1) if math.isfinite(end) else None for end in ends)
        return reroute, skip

    def is_out_of(self, dock: str) -> bool:
        site, passes = self._parts.keeper.book.site, self._pipeline.sighting.whereabouts.abreast
        return dock in site.docks & site.places.keys() and docking.docked_at(site, passes) is None

    def pose_on(self, place: str | None) -> Reply:
        """The robot's pose in the frame of the route that a place is on, which is the same on every visit."""
        whereabouts, position = self._pipeline.sighting.whereabouts, self._book.site.places.get(place or "")
        abreast = (position and whereabouts.on(position.route)) or whereabouts.abreast[0]
        pose = spatial.flattened(spatial.inverse(abreast.transform) @ whereabouts.transform)
        return {"route": abreast.position.route} | {key: round(value, 3) for key, value in pose._asdict().items()}

    async def prepare(self, repeat: Repeat) -> None:
        """Choose the first way of a repeat, so that one that cannot be driven is refused."""
        here = Standpoint(self._book.without_marks(), self._pipeline.sighting, None)
        _, passage = await self._made(partial(wayfinding.way_along, here, repeat))
        if passage:  # or else it stands in the dock that the route ends in
            self._pipeline.follow(passage)
            await self._warn_of_marks(passage.way)

    async def reach(
        self, goal: str | Repeat, skip_after: float = math.inf, unless: Callable[[], bool] = lambda: False
    ) -> str | None:
        """Returns None once the robot stands at a place, or at the end of a repeat; or else why it gave up."""
        parts, pipeline, now = self._parts, self._pipeline, self._scheduler.now
        reroute_after = parts.settings.network.reroute_after if isinstance(goal, str) else 0.0
        patience = min(reroute_after, skip_after) if reroute_after else math.inf
        self._trip, self._note = (trip := Trip(goal, patience, skip_after, now, now, pipeline.p)), ""
        if pipeline.passage and parts.obeys and wayfinding.needs_a_look(pipeline.passage.way, pipeline.sighting):
            pipeline.follow(None)
        elif pipeline.passage:
            parts.supervisor.set_out()
        try:
            while not await self._step(trip):
                if trip.is_hopeless(self._scheduler.now) or unless():
                    return self.waiting_for or "it got no further"
                await later()
            return None
        finally:
            self._trip = None
            pipeline.follow(None)

    async def _step(self, trip: Trip) -> bool:
        """Returns whether the robot has arrived."""
        await self._check_way(trip)
        self._lift_closures(trip)
        parts, now, passage, steering = (
            self._parts,
            self._scheduler.now,
            self._pipeline.passage,
            self._pipeline.steering,
        )
        if parts.obeys and not parts.supervisor.mission.has_the_way:
            trip.wait_anew(now)
            trip.misses = 0
        elif parts.supervisor.starting_in_s is not None:
            trip.stalled_since = now
        elif passage is None:
            return now >= trip.retry_at and self._may_choose() and await self._set_out(trip)
        elif not (steering and steering.at_end):
            await self._watch(trip, passage)
        elif parts.obeys:
            return self._ends_there(trip, passage.way, (steering.progress or self._pipeline.sighting.fix).pose)
        return False

    def _ends_there(self, trip: Trip, way: Way, pose: Pose) -> bool:
        """The only place where the robot is held to have arrived."""
        tolerances = docking.tolerances(way) or (ARRIVED_M + self._parts.settings.drive.goal_tolerance, ARRIVED_RAD)
        miss, self._note = way.missed_by(pose, *tolerances), ""
        self._drop_way(trip)
        if miss or (way.course.interim and way.route is None):
            self._missed(trip, f"it ended {miss or 'too far'} from its goal")
        return not (miss or way.course.interim)

    def _missed(self, trip: Trip, how: str) -> None:
        trip.misses += 1
        trip.no_way = trip.misses >= MOST_MISSES
        self._note = f"{how}, and has tried {trip.misses} times" if trip.no_way else ""

    def _lift_closures(self, trip: Trip) -> None:
        """Those that were seen to be open on two looks running."""
        if self._scheduler.now < self._look_again_at or not self._blockages:
            return
        self._look_again_at, here = self._scheduler.now + LOOK_AGAIN_S, self._standpoint()
        closed, ahead = self._parts.closures.spans(self._book.site), trip.shut_ahead[1] if trip.shut_ahead else []
        self._blockages = [each for each in self._blockages if each.spans[0] in closed]
        gone = [each for each in self._blockages if each.spans is not ahead and each.is_gone(here)]
        for each in gone:
            if any(each is earlier for earlier in self._seen_gone) and trip.reopened < MOST_REOPENINGS:
                self._reopen(trip, each.spans)
                trip.reopened, trip.retry_at = trip.reopened + 1, -math.inf
        self._seen_gone = gone

    def _reopen(self, trip: Trip, spans: list[Span]) -> None:
        self._parts.closures.reopen(spans)
        trip.tried = {span: when for span, when in trip.tried.items() if span not in spans}

    async def _check_way(self, trip: Trip) -> None:
        """Give the way up if the robot has been moved off it, or if the site no longer allows it."""
        parts, pipeline = self._parts, self._pipeline
        if pipeline.passage and (parts.supervisor.displaced or self._is_left_behind(pipeline.passage)):
            self._drop_way(trip)
        if self._book is parts.keeper.book:
            return
        if parts.obeys and parts.keeper.has_unplaced_rules:
            pipeline.held, self._note = True, "joining the routes, to see where a new mark or limit holds"
            await parts.keeper.joined(lambda: self._trip is trip)
            pipeline.held, self._note = False, ""
            trip.wait_anew(self._scheduler.now)
        before, self._book, trip.retry_at = self._book, parts.keeper.book, -math.inf
        if isinstance(trip.goal, str) and self._book.site.about(trip.goal) != before.site.about(trip.goal):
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
            await self._warn_of_marks(passage.way)

    async def _warn_of_marks(self, way: Way) -> None:
        """Those that a repeat drives through."""
        if self._pipeline.repeat:
            look = partial(wayfinding.marks_on, way, self._book)
            reasons = await self._scheduler.run(Lane.WAY, look, SLOW_WORK_S)
            self.warnings = tuple(f"{reason}, which a repeat does not heed" for reason in reasons)

    def _is_left_behind(self, passage: Passage) -> bool:
        if self._parts.obeys:
            return False
        expected = passage.assignment.route.pose(self._pipeline.p)
        return math.dist(expected[:2], self._pipeline.sighting.fix.pose[:2]) > LEFT_BEHIND_M

    def _drop_way(self, trip: Trip) -> None:
        self._pipeline.follow(None)
        trip.shut_ahead, trip.impossible, trip.retry_at = None, [], -math.inf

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
        if not trip.tried:  # on the way to one place nothing lapses, or the robot would shuttle between two shut ways
            self._parts.closures.lapse(self._scheduler.now)
        way = await self._chosen(trip)
        if way is None and trip.tried:  # wait before one of those that were shut, and see it open
            self._reopen(trip, list(trip.tried)[-1:])
        if trip.changed:
            self._tell(trip, way, None)
        return way is not None and way.route is None and self._ends_there(trip, way, way.course.pose)

    async def _watch(self, trip: Trip, passage: Passage) -> None:
        """For a robot that is free to drive and gets nowhere: try a manoeuvre, and then another way."""
        pipeline, now, way = self._pipeline, self._scheduler.now, passage.way
        p, plan = pipeline.p, pipeline.steering and pipeline.steering.plan
        if p > trip.furthest + PROGRESS_M or (plan and plan.trigger == BACKING):  # which it does only a few times
            trip.furthest, self._note = p, ""
            trip.wait_anew(now)
        if trip.shut_ahead and p > trip.shut_ahead[0]:  # it has opened after all
            self._reopen(trip, trip.shut_ahead[1])
            trip.shut_ahead, trip.told = None, False
        stalled = now - trip.stalled_since
        if passage.berth:
            return self._watch_docking(trip, passage.berth, stalled)
        trip.no_way |= math.isinf(trip.patience) and stalled >= TRY_AGAIN_S
        if isinstance(trip.goal, Repeat) or stalled < min(MANOEUVRE_AFTER_S, trip.patience):
            return None
        pipeline.held = stalled >= trip.patience + DITHERING_S and now >= trip.retry_at
        if now < trip.retry_at or not self._may_choose():
            return None
        blocked_at = max((plan and plan.blocked_at) or 0.0, p)
        if pivot := self._tight_turn(way, blocked_at):
            await self._manoeuvre(trip, way, pivot, stalled)
        elif stalled >= trip.patience and (self.waiting_for or stalled >= TRY_AGAIN_S):  # not for a halt at a cusp
            await self._reroute(trip, way, blocked_at)
        pipeline.held = False
        return None

    def _watch_docking(self, trip: Trip, berth: Berth, stalled: float) -> None:
        """There is no other way, so it waits for what is new to go. If it is off the track, it tries afresh."""
        if stalled >= TRY_AGAIN_S and self._parts.supervisor.at_rest:
            trip.no_way = True
            if not berth.holds(self._pipeline.sighting.fix.pose) and self._parts.supervisor.mission.faults:
                self._drop_way(trip)
                self._missed(trip, "it is off the track of the dock")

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
        if math.isfinite(trip.patience):
            trip.impossible = list(dict.fromkeys([*trip.impossible, *wayfinding.spans_of(way, pivot)]))
            self._tell(trip, await self._chosen(trip), None)

    async def _reroute(self, trip: Trip, way: Way, blocked_at: float) -> None:
        parts, now = self._parts, self._scheduler.now
        if trip.shut_ahead is None:
            start, length = blocked_at + SHUT_M / 2, self._book.robot.length  # clear of where the robot stands
            spans = way.spans(start, start + max(length / 2, SHUT_M))
            spans = [span._replace(start=span.start - 1e-3, stop=span.stop + 1e-3) for span in spans]
            parts.closures.add(way.site, spans, now + parts.settings.network.closed_for)
            trip.shut_ahead, blockage = (start, spans), Blockage(spans, way.poses(blocked_at, start + length + SHUT_M))
            self._blockages += [] if blockage.is_gone(self._standpoint()) else [blockage]
        trip.tried |= dict.fromkeys(trip.shut_ahead[1], now)
        trip.shut_since = min(trip.shut_since, now)
        closed = way.site.describe(trip.shut_ahead[1][0])
        if (other := await self._chosen(trip)) is None:
            self._note = f"no other way to {trip.goal}"
        self._tell(trip, other, closed)

    def _tell(self, trip: Trip, way: Way | None, closed: Reply | None) -> None:
        event = {"place": trip.goal, "closed": closed}
        if way and isinstance(trip.goal, str):
            routes, length = list(dict.fromkeys(leg.route for leg in way.legs)), way.route.length if way.route else 0.0
            self._parts.emit("rerouted", event | {"routes": routes, "remaining_m": round(length, 1)})
        elif not trip.told and isinstance(trip.goal, str):
            self._parts.emit("no-way", event)
        trip.told, trip.changed = way is None, way is None

    def _standpoint(self, reopened: Sequence[Span] = ()) -> Standpoint:
        shut = [span for span in self._parts.closures.spans(self._book.site) if span not in reopened]
        return Standpoint(self._book.with_shut(shut), self._pipeline.sighting, self._pipeline.obstacles)

    async def _chosen(self, trip: Trip) -> Way | None:
        """If there is no way round what was found shut, it looks again at what it has not seen for long."""
        if repeat := self._pipeline.repeat:
            here = self._standpoint()._replace(book=self._book.without_marks())
            return await self._take(trip, partial(wayfinding.way_along, here, repeat, trip.misses > 0))
        assert isinstance(trip.goal, str)
        try:
            self._book.site.place(trip.goal)
        except InputError as error:
            if math.isinf(trip.skip_after):
                raise JobFailed(Fault.PLACE_GONE, error) from error
            self._note, trip.no_way, trip.retry_at = str(error), True, math.inf
            return None
        way_to = partial(wayfinding.way_to, place=trip.goal, impossible=tuple(trip.impossible), again=trip.misses > 0)
        long_ago = self._scheduler.now - max(self._parts.settings.network.closed_for, LEAST_SHUT_S)
        if self._scheduler.now - trip.shut_since >= trip.skip_after:  # or it would shuttle between two far gates
            long_ago = -math.inf
        old = [
            span for span in self._parts.closures.spans(self._book.site) if trip.tried.get(span, long_ago) <= long_ago
        ]
        way = await self._take(trip, partial(way_to, self._standpoint()))
        if way is None and old and (way := await self._take(trip, partial(way_to, self._standpoint(old)))):
            self._reopen(trip, old)
        return way

    async def _take(self, trip: Trip, choose: Callable[[], Way | None]) -> Way | None:
        """Stand while a way is chosen, and then follow it."""
        pipeline, parts = self._pipeline, self._parts
        pipeline.held, trip.retry_at = True, self._scheduler.now + TRY_AGAIN_S
        try:
            way, passage = await self._made(choose)
        except NoWay as refusal:
            self._note, trip.no_way = str(refusal), True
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
        trip.furthest, trip.stalled_since, trip.shut_ahead = way.start_p, self._scheduler.now, None
        trip.no_way, self._note = False, ""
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
            return way, passage_for(way, settings, parts.seed, displaced)

        try:
            return await self._scheduler.run(Lane.WAY, make, SLOW_WORK_S)
        except DamagedRoute as error:
            raise JobFailed(Fault.ROUTE_DAMAGED, error) from error
