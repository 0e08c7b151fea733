"""The quickest way over a site. A node is a station on a route, with the robot facing as taught or the other way."""

import cmath
import math
from collections.abc import Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ...core.arrays import Flags, Floats, Ints
from ...core.errors import InputError
from ...core.robot import Pose, Robot
from ...core.settings import DriveSettings
from .rulebook import Rulebook
from .site import Site
from .track import SAME_FRAME, Junction, Position, Span, moved, wrapped

STRAIGHT_ON_RAD = math.radians(45)
"""The sharpest junction that is driven as a curve; beyond it, the robot turns on the spot.
A sharper curve would leave both tracks by most of a metre."""
SLIGHT_TURN_RAD = 0.1
"""The largest turn on the spot that needs no room."""
BACKING_COST = 3.0
"""Seconds counted for each one spent backing, which people do not expect. A J8 then backs at most about 4 m to save
turning round."""
HALT_S = 2.0
CROSSING_S = 1.0
"""The cost of crossing any junction, so that the way does not hop between routes that run together."""
UNTAUGHT_S_PER_M = 5.0
"""The cost of the step between the two sides of a junction, so that it is never taken as a short cut."""
TURNING_SHARE = 0.6
"""The mean yaw rate in a turn on the spot, as a share of the robot's greatest."""
CRAMPED_CORNER_S, CRAMPED_TURN_S = 20.0, 600.0
"""The extra cost of a sharp junction, and of turning round, where the teach found no room for a turn on the spot.
The robot may find a manoeuvre once it is there."""
STATION_EVERY = 2
"""The spacing of the graph's stations, counted in the vertices at which the room is known."""
MOST_LAPPED_M = 50_000.0
"""The greatest total length of a repeat's laps. They make one way, which is held in memory whole."""

Edges = tuple[Ints, Ints, Floats]


class Leg(NamedTuple):
    """From one vertex of a route to another, which may be an earlier one."""

    route: str
    start: float
    stop: float
    flipped: bool
    """The robot faces the other way than in the teach."""
    entry: Floats = SAME_FRAME
    """From this route's frame to that of the leg before."""


class Turns(NamedTuple):
    """What the robot has found out for itself about room to turn."""

    cramped: Sequence[Span] = ()
    """It sees no room there for a turn on the spot."""
    impossible: Sequence[Span] = ()
    """It found no manoeuvre there."""


def turning_radius(robot: Robot, drive: DriveSettings) -> float:
    return math.hypot(*robot.body) + drive.margin


def seconds_for(poses: Floats, speeds: Floats, robot: Robot) -> Floats:
    """For each step between rows of `[x, y, yaw]`."""
    dx, dy, turn = np.diff(poses, axis=0).T
    driving = np.hypot(dx, dy) / np.maximum(speeds[:-1], 0.01)
    return np.asarray(np.maximum(driving, np.abs(wrapped(turn)) / (TURNING_SHARE * robot.max_yaw_rate)))


def quickest(
    book: Rulebook, start: Position, flipped: bool, goal: Position, turns: Turns, facing: float | None = None
) -> list[Leg] | None:
    """With `facing`, the robot is to end turned by that angle from the heading taught at the goal."""
    return _Graph(book, (start, goal), turns).search(start, flipped, goal, facing)


def laps(site: Site, start: Position, flipped: bool, count: int, reverse: bool, begun: bool = False) -> list[Leg]:
    """Along a route to its end, or with `reverse` to its start; round a closed one `count` times.

    From just short of the end, what is left of the route counts as a lap only if the laps have `begun`.
    """
    name, track = start.route, site.tracks[start.route]
    end = 0.0 if reverse else float(track.last)
    if count == 1:
        return [Leg(name, start.vertex, end, flipped)]
    if (junction := lap_junction(site, name)) is None:
        raise InputError(f"route {name!r} has no laps: its end does not lead on into its start")
    late, early, transform = junction
    if count * track.distances[-1] > MOST_LAPPED_M and not begun:
        raise InputError(f"{count} laps of {name!r} are over {MOST_LAPPED_M / 1000:.0f} km: `patrol` has no such limit")
    if reverse:
        late, early, transform = early, late, np.linalg.inv(transform)
    legs = [Leg(name, start.vertex, late.vertex, flipped)]
    is_past = start.vertex <= late.vertex if reverse else start.vertex >= late.vertex
    legs += [Leg(name, early.vertex, late.vertex, flipped, transform)] * (count - 1 + (is_past and not begun))
    return [*legs[:-1], legs[-1]._replace(stop=end)]


def lap_junction(site: Site, name: str) -> Junction | None:
    """Where one lap of a closed route leads into the next."""
    loops = (each for each in site.junctions_on[name] if _closes(site, name, each))
    return max(loops, key=lambda each: each.a.vertex - each.b.vertex, default=None)


def _closes(site: Site, name: str, junction: Junction) -> bool:
    """Whether it leads straight on from the last quarter of a route into the first."""
    if not junction.a.route == junction.b.route == name:
        return False
    quarter = site.tracks[name].distances[-1] / 4
    spans = site.metres(junction.b) < quarter < 3 * quarter < site.metres(junction.a)
    return spans and abs(_step(site, junction).yaw) <= STRAIGHT_ON_RAD


def _step(site: Site, junction: Junction) -> Pose:
    """Side b as seen from side a."""
    a, b = site.pose(junction.a), moved(site.pose(junction.b)[None], junction.transform)[0]
    step = complex(*(b - a)[:2]) * cmath.exp(-1j * a[5])
    return Pose(step.real, step.imag, float(wrapped(b[5:] - a[5])[0]))


def _offset_across(site: Site, junction: Junction) -> float:
    """How far apart two lanes are. A route that points at another and stops short of it is not beside it."""
    a, b, transform = junction
    return min(abs(_step(site, junction).y), abs(_step(site, Junction(b, a, np.linalg.inv(transform))).y))


class _Graph:
    def __init__(self, book: Rulebook, ends: Sequence[Position], turns: Turns) -> None:
        site = book.site
        self._book, self._site, self._robot, self._drive = book, site, book.robot, book.drive
        wanted: dict[str, list[float]] = {name: [] for name in site.tracks}
        for route, vertex in *ends, *(side for each in site.junctions for side in each[:2]):
            wanted[route].append(vertex)
        self._stations = {
            name: np.unique(np.r_[wanted[name], track.room[::STATION_EVERY, 0]]) for name, track in site.tracks.items()
        }
        self._firsts = np.cumsum([0, *map(len, self._stations.values())])
        self._first = dict(zip(site.tracks, self._firsts.tolist(), strict=False))
        self._may_turn = np.concatenate([self._turn_allowed(name, turns.impossible) for name in site.tracks])
        self._roomy = np.concatenate([self._has_room(name, turns.cramped) for name in site.tracks])
        self._crossings: dict[tuple[int, int], tuple[float, Floats]] = {}
        for junction in (each for junctions in site.junctions_on.values() for each in junctions):
            self._add_crossings(junction)

    def search(self, start: Position, flipped: bool, goal: Position, facing: float | None) -> list[Leg] | None:
        crossings = np.reshape(list(self._crossings), (-1, 2)).astype(int)
        edges = [(crossings[:, 0], crossings[:, 1], np.array([cost for cost, _ in self._crossings.values()]))]
        edges += [self._turns(), *(each for name in self._stations for each in self._stretches(name))]
        sources, targets, costs = map(np.concatenate, zip(*edges, strict=True))
        matrix = csr_array((costs, (sources, targets)), shape=(2 * self._firsts[-1],) * 2)
        seconds, before = dijkstra(matrix, indices=self._node(start, flipped), return_predecessors=True)
        ends = (self._node(goal, False), self._node(goal, True))
        total, last = min((seconds[node] + self._facing_s(node, facing), node) for node in ends)
        if math.isinf(total):
            return None
        nodes = [last]
        while before[nodes[-1]] >= 0:
            nodes.append(int(before[nodes[-1]]))
        return self._legs(Leg(start.route, start.vertex, start.vertex, flipped), nodes[::-1])

    def _legs(self, first: Leg, nodes: list[int]) -> list[Leg]:
        legs, names = [first], list(self._stations)
        for source, target in pairwise(nodes):
            name = names[int(np.searchsorted(self._firsts, target // 2, "right")) - 1]
            vertex = float(self._stations[name][target // 2 - self._first[name]])
            if crossing := self._crossings.get((source, target)):
                legs.append(Leg(name, vertex, vertex, bool(target % 2), crossing[1]))
            elif source // 2 == target // 2:
                legs.append(Leg(name, vertex, vertex, bool(target % 2)))
            else:
                legs[-1] = legs[-1]._replace(stop=vertex)
        return legs

    def _node(self, position: Position, flipped: bool) -> int:
        station = int(np.searchsorted(self._stations[position.route], position.vertex))
        return 2 * (int(self._first[position.route]) + station) + flipped

    def _turn_allowed(self, name: str, impossible: Sequence[Span]) -> Flags:
        """Turning on the spot swings the body's corners out of its lane, which the corridor must allow."""
        (left, right, _), body = self._book.limits(name), self._robot.body
        wide = np.minimum(left, right)[self._stations[name].astype(int)] >= math.hypot(*body) - body.half_width
        return np.asarray(wide & ~self._within(name, impossible))

    def _has_room(self, name: str, cramped: Sequence[Span]) -> Flags:
        room, stations = self._site.tracks[name].room, self._stations[name]
        metres = np.interp(stations, *room.T) if len(room) else np.zeros(len(stations))
        return np.asarray((metres >= turning_radius(self._robot, self._drive)) & ~self._within(name, cramped))

    def _within(self, name: str, spans: Sequence[Span]) -> Flags:
        stations = self._stations[name]
        inside = [(span.start <= stations) & (stations <= span.stop) for span in spans if span.route == name]
        return np.asarray(np.any([np.zeros(len(stations), bool), *inside], axis=0))

    def _turning_s(self, angle: float) -> float:
        return HALT_S + angle / (TURNING_SHARE * self._robot.max_yaw_rate)

    def _facing_s(self, node: int, facing: float | None) -> float:
        """For the turn at the goal."""
        angle = 0.0 if facing is None else math.acos(math.cos(facing + math.pi * (node % 2)))
        return 0.0 if angle < SLIGHT_TURN_RAD else self._corner_s(node, angle)

    def _corner_s(self, node: int, angle: float) -> float:
        cramped = CRAMPED_TURN_S if angle > math.pi - STRAIGHT_ON_RAD else CRAMPED_CORNER_S
        seconds = self._turning_s(angle) + (0.0 if self._roomy[node // 2] else cramped)
        return seconds if self._may_turn[node // 2] else math.inf

    def _turns(self) -> Edges:
        nodes = np.flatnonzero(np.repeat(self._may_turn, 2))
        return nodes, nodes ^ 1, self._turning_s(math.pi) + CRAMPED_TURN_S * ~self._roomy[nodes // 2]

    def _add_crossings(self, junction: Junction) -> None:
        along, across, turn = _step(self._site, junction)
        if _offset_across(self._site, junction) > self._book.lane_width:
            return
        for before, after in product((False, True), repeat=2):
            source, target = self._node(junction.a, before), self._node(junction.b, after)
            angle = math.acos(math.cos(turn + math.pi * (after != before)))
            seconds = self._corner_s(source, angle) if angle > STRAIGHT_ON_RAD else angle
            if math.isfinite(seconds):
                seconds += CROSSING_S + UNTAUGHT_S_PER_M * math.hypot(along, across)
                self._crossings[source, target] = seconds, junction.transform

    def _stretches(self, name: str) -> list[Edges]:
        """Between each station and the next, in both directions and facing both ways."""
        track, stations = self._site.tracks[name], self._stations[name]
        poses = track.stored.poses
        seconds = seconds_for(poses, np.minimum(self._book.limits(name).speed, self._drive.speed), self._robot)
        ahead = (np.diff(poses[:, :2] @ (1, 1j)) * np.exp(-1j * poses[:-1, 2])).real
        costs = []
        for backs in ahead < 0, ahead > 0:
            total = np.r_[0, np.cumsum(seconds * np.where(backs, BACKING_COST, 1.0))]
            costs.append(np.diff(np.interp(stations, np.arange(len(total)), total)) + 1e-6)  # zero would be no edge
        edges, lower = [], 2 * (self._first[name] + np.arange(len(stations) - 1))
        for flipped, backward in product((0, 1), repeat=2):
            allowed = self._open(name, bool(backward))
            ends = lower[allowed] + flipped, lower[allowed] + flipped + 2
            edges.append((ends[backward], ends[1 - backward], costs[flipped ^ backward][allowed]))
        return edges

    def _open(self, name: str, backward: bool) -> Flags:
        stations = self._stations[name]
        is_open = np.ones(max(len(stations) - 1, 0), bool)
        for bar in self._book.bars(name):
            if bar.forbids(backward):
                is_open &= (stations[1:] <= bar.start) | (bar.stop <= stations[:-1])
        return is_open
