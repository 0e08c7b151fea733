"""A mission over the network: which way to each place, when to give a way up, and what to tell whoever follows it."""

import math
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..core import spatial
from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.messages import ObstacleMap
from ..core.robot import Pose
from ..daemon.config import Config
from ..routes.network import graph
from ..routes.network.graph import SAME_FRAME, Leg, Obstructions
from ..routes.network.site import Site
from ..routes.network.track import Position, Span, moved
from ..routes.network.way import Pivot, Way

LOOK_FIRST_S = 0.5
"""Before the first way is chosen. It takes a few scans to confirm what stands beside the robot."""
LEAST_HALT_S = 0.7
DITHERING_S = 10.0
"""A robot that gets nowhere but never comes to rest is made to, this long after its way was due to change."""
PROGRESS_M = 0.5
CRAMPED_AFTER_S = 5.0
"""Long enough for someone who is passing to leave the room that a turn needs."""
MOST_SEARCHES = 12
"""Each rules out one place to turn, and those within sight are two metres apart."""
ABREAST_M = 1.0

Event = dict[str, Any]


class NoWay(InputError):
    """The routes that are joined and open do not lead to a place."""


class Itinerary(NamedTuple):
    """Places to visit in order; or with none, laps of the route that the robot is on."""

    places: tuple[str, ...] = ()
    laps: int = 1
    """0 for no end."""
    wait: float = 0.0
    reverse: bool = False


class Closure(NamedTuple):
    span: Span
    until: float


class Situation(NamedTuple):
    """What the navigator is told with each obstacle map."""

    pose: Pose
    obstacles: ObstacleMap
    may_drive: bool
    """Neither an operator nor a fault holds the robot, though an obstacle may."""
    p: float = 0.0
    at_end: bool = False
    blocked_at: float | None = None
    at_rest: bool = True
    backing_up: bool = False


class Navigator:
    """`closures` outlive a mission, so the caller owns the list."""

    def __init__(
        self, config: Config, site: Site, itinerary: Itinerary, start: Position, pose: Pose, closures: list[Closure]
    ) -> None:
        """`pose` is in the frame of the route that it starts on, which becomes the mission's."""
        self.site, self.itinerary, self.closures = site, itinerary, closures
        self.events: deque[Event] = deque()
        self.done = False
        self.holding = False
        """The robot is to stand, because its way is about to change."""
        self.note = ""
        """Why it waits, beyond what the planner can say."""
        self.p, self.visits = 0.0, 0
        self._config = config
        flipped = math.cos(pose.yaw - site.pose(start)[5]) < 0
        self.way = self._stitched([Leg(start.route, start.vertex, start.vertex, flipped)], SAME_FRAME, pose)
        self.under_way, self._leave_at = False, math.nan
        self._cramped: list[Span] = []
        self._furthest, self._stalled_since, self._gave_up_at = 0.0, math.inf, math.inf
        self._check_possible(start, flipped)

    @property
    def next_place(self) -> str | None:
        places = self.itinerary.places
        return places[self.visits % len(places)] if places and not self.done else None

    def on_route(self, pose: Pose) -> Pose:
        """A pose of the robot in the frame of the route that it is on."""
        (name, vertex), frame = self.position, self.way.frames[self.way.leg_at(self.p)]
        level = moved(self.site.tracks[name].poses([vertex]), frame)
        level[0, [0, 1, 5]] = pose
        return Pose(*moved(level, spatial.inverse(frame))[0, [0, 1, 5]].tolist())

    @property
    def position(self) -> Position:
        return self.way.position(self.p)

    def update(self, now: float, situation: Situation) -> Way | None:
        """A new way for the robot, which is at rest, if one is called for."""
        if self.way.route:
            self.p = situation.p
        if self.done or not situation.may_drive:
            self._stalled_since = now
        elif not self.under_way:
            self._leave_at = now + LOOK_FIRST_S if math.isnan(self._leave_at) else self._leave_at
            return self._set_out(now, situation) if now >= self._leave_at else None
        elif situation.at_end:
            self._arrive(now)
        else:
            return self._watch(now, situation)
        return None

    def _check_possible(self, start: Position, flipped: bool) -> None:
        """Refuse at once what could never be done, whatever is shut for now."""
        places, laps = self.itinerary.places, self.itinerary.laps
        if not places:
            graph.laps(self.site, start, flipped, laps, self.itinerary.reverse)
        for name in (*places, *places[: laps != 1]):
            if (legs := self._search(start, flipped, name, Obstructions())) is None:
                where = f"{self.site.metres(start):.1f} m along {start.route!r}"
                advice = "see `sidestep route junctions` for what joins, and what is closed"
                raise NoWay(f"no way leads to {name!r} from {where}: {advice}")
            start, flipped = self.site.place(name), legs[-1].flipped

    def _set_out(self, now: float, situation: Situation) -> Way | None:
        self.closures[:] = [closure for closure in self.closures if closure.until > now]
        self._cramped, self.note = [], ""
        way = self._choose(situation)
        if way is None and self.closures:  # what was shut on an earlier trip may have opened
            self.closures.clear()
            way = self._choose(situation)
        if way is None:
            self._leave_at, self.note = now + CRAMPED_AFTER_S, f"no room to turn on the way to {self.next_place}"
            return None
        return self._take(now, way)

    def _take(self, now: float, way: Way) -> Way | None:
        self.way, self.p, self.under_way, self.note = way, 0.0, True, ""
        self._furthest, self._stalled_since, self._gave_up_at = 0.0, now, math.inf
        if way.route is None:
            self._arrive(now)
        return way if way.route else None

    def _arrive(self, now: float) -> None:
        places, laps, wait, _ = self.itinerary
        if places:
            self.events.append({"event": "arrived", "place": self.next_place, "lap": self.visits // len(places) + 1})
        self.visits += 1
        self.done = not places or self.visits == laps * len(places)
        self.under_way, self._leave_at = False, now + max(wait, LEAST_HALT_S)
        self.holding = False

    def _watch(self, now: float, situation: Situation) -> Way | None:
        """Closures never lapse on the way to one place, so the robot tries each way once and cannot shuttle."""
        if self.p > self._furthest + PROGRESS_M or situation.backing_up:  # which the planner does only a few times
            self._furthest, self._stalled_since, self.note = self.p, now, ""
        if self.p > self._gave_up_at:  # it has opened after all
            self._reopen(self.way.spans(self._gave_up_at, self.p))
            self._gave_up_at = math.inf
        patience, stalled = self._config.network.reroute_after, now - self._stalled_since
        if not (self.itinerary.places and patience):
            return None
        if math.isfinite(self._gave_up_at):
            self.note = f"no other way to {self.next_place}" if self.note or stalled >= patience else ""
            return None
        blocked_at = max(situation.blocked_at or 0.0, self.p)
        turn = self._turn_without_room(self.way, situation.obstacles, blocked_at + self._config.robot.length)
        overdue = stalled - (min(patience, CRAMPED_AFTER_S) if turn else patience)
        self.holding = overdue >= DITHERING_S
        if overdue < 0 or not situation.at_rest:
            return None
        self.holding = False
        return self._reroute(now, situation, None if turn else blocked_at)

    def _reroute(self, now: float, situation: Situation, blocked_at: float | None) -> Way | None:
        """With no `blocked_at`, only a turn was in question."""
        event: Event = {"place": self.next_place, "closed": None}
        if blocked_at is not None:
            robot, until = self._config.robot, now + self._config.network.closed_for
            blocked_at += ABREAST_M / 2  # clear of where the robot stands
            spans = self.way.spans(blocked_at, blocked_at + max(robot.length / 2, ABREAST_M))
            spans = [span._replace(start=span.start - 1e-3, stop=span.stop + 1e-3) for span in spans]
            self.closures += [Closure(each, until) for span in spans for each in self.site.alongside(span, ABREAST_M)]
            event["closed"] = self.site.describe(spans[0])
        if (way := self._choose(situation)) is None:
            self._gave_up_at = self.p + PROGRESS_M if blocked_at is None else blocked_at
            self.note = f"no other way to {self.next_place}"
            self.events.append({"event": "no-way"} | event)
            return None
        routes = list(dict.fromkeys(leg.route for leg in way.legs))
        length = round(way.route.length, 1) if way.route else 0.0
        self.events.append({"event": "rerouted"} | event | {"routes": routes, "remaining_m": length})
        return self._take(now, way)

    def _reopen(self, driven: Iterable[Span]) -> None:
        for route, start, stop in (each for span in driven for each in self.site.alongside(span, ABREAST_M)):
            self.closures[:] = [
                each
                for each in self.closures
                if not (each.span.route == route and each.span.start <= stop and start <= each.span.stop)
            ]

    def _choose(self, situation: Situation) -> Way | None:
        """The quickest way on which the robot has room for every turn that it can see."""
        pose, (start, flipped, frame) = situation.pose, self._footing(situation.pose)
        if (name := self.next_place) is None:
            legs = graph.laps(self.site, start, flipped, self.itinerary.laps, self.itinerary.reverse)
            return self._stitched(legs, frame, pose)
        for _ in range(MOST_SEARCHES):
            known = Obstructions([closure.span for closure in self.closures], self._cramped)
            if (found := self._search(start, flipped, name, known)) is None:
                return None
            way = self._stitched(found, frame, pose)
            if (turn := self._turn_without_room(way, situation.obstacles, math.inf, 0.0)) is None:
                return way
            self._cramped += [self.site.tracks[each.route].around(each, PROGRESS_M) for each in turn.positions]
        return None

    def _footing(self, pose: Pose) -> tuple[Position, bool, Floats]:
        """Where the robot is on a route, whether it faces against the teach, and that route's frame."""
        (name, vertex), frame = self.position, self.way.frames[self.way.leg_at(self.p)]
        x, y, yaw = self.on_route(pose)
        position = Position(name, self.site.tracks[name].nearest(x, y, vertex, ABREAST_M))
        return position, math.cos(yaw - self.site.pose(position)[5]) < 0, frame

    def _turn_without_room(
        self, way: Way, obstacles: ObstacleMap, before_p: float, after_p: float | None = None
    ) -> Pivot | None:
        discs, needed = obstacles.discs, graph.turning_radius(self._config.robot, self._config.drive)
        after_p = self.p - math.pi if after_p is None else after_p
        for pivot in way.pivots:
            at = way.rows[pivot.row]
            room = (np.hypot(discs[:, 0] - at["x"], discs[:, 1] - at["y"]) - discs[:, 2]).min(initial=math.inf)
            if after_p <= way.p_of(pivot.row) <= before_p and room < needed:
                return pivot
        return None

    def _search(self, start: Position, flipped: bool, place: str, known: Obstructions) -> list[Leg] | None:
        config = self._config
        return graph.quickest(self.site, config.robot, config.drive, start, flipped, self.site.place(place), known)

    def _stitched(self, legs: list[Leg], frame: Floats, pose: Pose) -> Way:
        return Way(self.site, legs, frame, pose, self._config.robot, self._config.drive)
