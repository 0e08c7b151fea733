"""What may be driven, and how. A mark or a limit belongs to the ground, so it holds on every route over that ground."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Flags, Floats, Ints, Records
from ...core.messages import TAUGHT_GROUND
from ...core.robot import Robot
from ...core.settings import DriveSettings
from ..stored_route import GAP_ROUNDING_M
from .follower import Whereabouts
from .meetings import MEET_M
from .site import SAME_PLACE_M, Site
from .track import Abreast, Mark, Position, Span, moved

LEAST_WIDTH_M = 0.5
ALONG_COSINE = 0.5
"""The cosine of the angle, 60 degrees, under which routes run along each other. At more, one crosses the other."""
PAST_THE_END_M = 0.15
GROUND_SPACING_M = 0.25
ONE_WAY = {"forward": "backward", "backward": "forward"}


class Bar(NamedTuple):
    """Why a stretch of a route may not be driven, from one vertex to a later one."""

    start: float
    stop: float
    access: str
    """`gap`, `closed`, or the one way in which it may be driven."""
    reason: str

    def forbids(self, backward: bool) -> bool:
        return self.access != ("backward" if backward else "forward")


class StretchLimits(NamedTuple):
    """Each holds from a vertex to the next."""

    left: Floats
    right: Floats
    speed: Floats


class SharedGround(NamedTuple):
    """The steps of one route that lie on another's lane."""

    route: str
    """The other one."""
    steps: Ints
    vertices: Floats
    """On the other route: a row of the least and the greatest for each step."""
    left: Floats
    """Of the other route."""
    cosine: Floats
    """Between the two routes' directions of travel."""
    facing: Floats
    """Likewise between the ways that the two teaches faced."""


class Rulebook:
    def __init__(
        self, site: Site, robot: Robot, drive: DriveSettings, shut: Sequence[Span] = (), marks_hold: bool = True
    ) -> None:
        """`shut` is what the robot has found closed for itself."""
        self.site, self.robot, self.drive, self._shut = site, robot, drive, shut
        self._marks_hold = marks_hold
        self.lane_width = min(max(robot.width, LEAST_WIDTH_M), MEET_M)
        """Two tracks that are nearer than this are on the same ground."""
        self._limits: dict[str, StretchLimits] = {}
        self._bars: dict[str, list[Bar]] = {}

    def with_shut(self, shut: Sequence[Span]) -> "Rulebook":
        book = Rulebook(self.site, self.robot, self.drive, shut)
        book._limits = self._limits
        return book

    def without_marks(self) -> "Rulebook":
        """Gaps and limits still hold."""
        book = Rulebook(self.site, self.robot, self.drive, marks_hold=False)
        book._limits = self._limits
        return book

    def without_limits(self) -> "Rulebook":
        """Nor marks. Only gaps hold."""
        book = Rulebook(self.site, self.robot, self.drive, marks_hold=False)
        book._limits = {
            name: StretchLimits(*np.full((3, track.last + 1), math.inf)) for name, track in self.site.tracks.items()
        }
        return book

    def limits(self, name: str) -> StretchLimits:
        if name not in self._limits:
            limits = StretchLimits(*self.site.tracks[name].stored.limits(self.drive.corridor))
            for shared in self._shared(
                name, {other for other, each in self.site.tracks.items() if each.stored.stretches}
            ):
                self._narrow(limits, shared)
            self._limits[name] = limits
        return self._limits[name]

    def bars(self, name: str) -> list[Bar]:
        if name not in self._bars:
            track = self.site.tracks[name]
            bars = [
                Bar(
                    track.vertex_at(gap.start + GAP_ROUNDING_M),
                    track.vertex_at(gap.stop - GAP_ROUNDING_M),
                    "gap",
                    f"the teach of {name!r} has a gap from {gap.start:.1f} to {gap.stop:.1f} m: {gap.cause}",
                )
                for gap in track.stored.gaps
            ]
            bars += self._own_bars(name)
            for shared in self._shared(name, {other for other in self.site.tracks if self._own_bars(other)}):
                bars += (each for bar in self._own_bars(shared.route) for each in _carried(bar, shared, name))
            self._bars[name] = bars
        return self._bars[name]

    def barring(self, name: str, start: float, stop: float) -> list[Bar]:
        """What forbids driving from one vertex of a route to another."""
        low, high = sorted((start, stop))
        return [bar for bar in self.bars(name) if bar.start < high and low < bar.stop and bar.forbids(stop < start)]

    def outside(self, abreast: Abreast) -> float:
        """Metres beyond a route's corridor, which reaches as far past its ends as it does to the side."""
        limits, vertex = self.limits(abreast.position.route), int(abreast.position.vertex)
        (along, aside, _), left, right = abreast.offset, limits.left[vertex], limits.right[vertex]
        return float(max(aside - left, -aside - right, abs(along) - max(left, right), 0.0))

    def ground_near(self, whereabouts: Whereabouts) -> Records:
        """Rows of `TAUGHT_GROUND` in the mission's frame, for every route that comes by the robot."""
        pieces = []
        for (name, vertex), _, transform in whereabouts.abreast:
            track = self.site.tracks[name]
            _, start, stop = track.around(Position(name, vertex), SAME_PLACE_M)
            count = math.ceil((track.metres(stop) - track.metres(start)) / GROUND_SPACING_M) + 2
            metres = np.linspace(track.metres(start), track.metres(stop), count)
            vertices = np.interp(metres, track.distances, np.arange(track.last + 1))
            rows, poses = (
                np.zeros(len(vertices), TAUGHT_GROUND),
                moved(track.poses(vertices), whereabouts.anchor.frame @ transform),
            )
            rows["x"], rows["y"], rows["yaw"] = poses[:, [0, 1, 5]].T
            rows["left"], rows["right"], rows["speed"] = (limit[vertices.astype(int)] for limit in self.limits(name))
            backed = (np.gradient(poses[:, :2] @ (1, 1j)) * np.exp(-1j * poses[:, 5])).real < 0
            for bar in self.bars(name):
                within = (math.floor(bar.start) <= vertices) & (vertices <= math.ceil(bar.stop))
                rows["no_ahead"] |= within & np.where(backed, bar.forbids(True), bar.forbids(False))
                rows["no_back"] |= within & np.where(backed, bar.forbids(False), bar.forbids(True))
            pieces.append(rows)
        return np.concatenate(pieces, dtype=TAUGHT_GROUND)

    def _own_bars(self, name: str) -> list[Bar]:
        track = self.site.tracks[name]
        bars = [
            Bar(track.vertex_at(mark.start), track.vertex_at(mark.stop), mark.access, self._reason(name, mark))
            for mark in track.marks
            if mark.access != "open" and self._marks_hold
        ]
        return bars + [
            Bar(*span[1:], "closed", f"{name!r} was found shut") for span in self._shut if span.route == name
        ]

    def _reason(self, name: str, mark: Mark) -> str:
        words = "closed" if mark.access == "closed" else f"one-way, {mark.access},"
        return self.site.unreadable.get(name) or f"{name!r} is {words} from {mark.start:.1f} to {mark.stop:.1f} m"

    def _shared(self, name: str, others: set[str]) -> Iterator[SharedGround]:
        mine = self.site.tracks[name]
        for here, there, transform in self.site.junctions_on[name]:
            _, start, stop = mine.around(here, SAME_PLACE_M)
            vertices = np.arange(math.ceil(start), math.floor(stop) + 1)
            if there.route not in others or len(vertices) < 2:
                continue
            theirs = self.site.tracks[there.route]
            poses = moved(mine.stored.vertices[vertices, :6], spatial.inverse(transform))[:, [0, 1, 5]]
            found, offsets = theirs.abreast(poses, theirs.around(there, SAME_PLACE_M))
            on = (np.abs(offsets[:, 0]) < PAST_THE_END_M) & (np.abs(offsets[:, 1]) < self.lane_width)
            facing, metres = np.cos(offsets[:, 2]), theirs.distances[found.astype(int)]
            # A route that only ends on this one, as a spur does, has no say over it.
            on &= (np.abs(facing) > ALONG_COSINE) | (
                np.minimum(metres, theirs.distances[-1] - metres) > self.lane_width
            )
            if name == there.route:
                on &= np.abs(metres - mine.distances[vertices]) > 2 * MEET_M
            steps = np.flatnonzero(on[:-1] | on[1:])
            step = np.diff(poses[:, :2] @ (1, 1j))[steps]
            before = found[steps].astype(int).clip(0, theirs.last - 1)
            other_step = (theirs.stored.vertices[before + 1, :2] - theirs.stored.vertices[before, :2]) @ (1, 1j)
            ends = np.sort(np.column_stack([found[steps], found[steps + 1]]))
            cosine = np.cos(np.angle(step * other_step.conj()))
            yield SharedGround(there.route, vertices[steps], ends, offsets[steps, 1], cosine, facing[steps])

    def _narrow(self, limits: StretchLimits, shared: SharedGround) -> None:
        """Only what was set for the other route counts, and it never widens anything."""
        first, last = shared.vertices.astype(int).T
        left, right, speed = (
            np.minimum(values[first], values[last]) for values in self.site.tracks[shared.route].stored.limits(math.inf)
        )
        along, against = shared.facing > ALONG_COSINE, shared.facing < -ALONG_COSINE
        aside = shared.left * (along | against)
        left, right = (left - aside.clip(0)).clip(0), (right + aside.clip(max=0)).clip(0)
        for mine, same, opposite in (limits.left, left, right), (limits.right, right, left):
            theirs = np.select([along, against], [same, opposite], np.minimum(left, right))
            mine[shared.steps] = np.minimum(mine[shared.steps], theirs)
        limits.speed[shared.steps] = np.minimum(limits.speed[shared.steps], speed)


def _carried(bar: Bar, shared: SharedGround, name: str) -> Iterator[Bar]:
    """Another route's bar, as it falls on this one."""
    over = (shared.vertices[:, 0] < bar.stop) & (bar.start < shared.vertices[:, 1])
    if shared.route == name:  # a mark over both passes already says what it means for each
        over &= (shared.steps + 1 <= bar.start) | (bar.stop <= shared.steps)
    reason = bar.reason if shared.route == name else f"{name!r} shares its ground with another route: {bar.reason}"
    senses: dict[str, Flags] = {"closed": over}
    if bar.access in ONE_WAY:
        senses = {
            bar.access: over & (shared.cosine > ALONG_COSINE),
            ONE_WAY[bar.access]: over & (shared.cosine < -ALONG_COSINE),
        }
    for access, chosen in senses.items():
        steps = shared.steps[chosen]
        for run in np.split(steps, np.flatnonzero(np.diff(steps) > 1) + 1) if len(steps) else ():
            yield Bar(float(run[0]), float(run[-1] + 1), access, reason)
