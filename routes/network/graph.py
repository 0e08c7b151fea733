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
from ..stored_route import GAP_ROUNDING_M
from .site import Site
from .track import Junction, Position, Span, Track, moved, wrapped

STRAIGHT_ON_RAD = math.radians(45)
"""A sharper junction is turned on the spot. A curve through it would leave both tracks by most of a metre."""
BACKING_COST = 3.0
"""Seconds counted for each one spent backing, which people do not expect. A J8 then backs at most about 4 m to save
turning round."""
HALT_S = 2.0
CROSSING_S = 1.0
"""For any junction, so that the way does not hop between routes that run together."""
UNTAUGHT_S_PER_M = 5.0
"""For the step between the two sides of a junction, so that it is never taken as a short cut."""
TURNING_SHARE = 0.6
"""Of the robot's greatest yaw rate, on average over a turn on the spot."""
LEAST_WIDTH_M = 0.5
STATION_EVERY = 2
"""Of the vertices at which the room is known."""
MOST_LAPPED_M = 50_000.0
"""Laps are one way, which is held in memory whole."""
SAME_FRAME: Floats = np.eye(4)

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


class Obstructions(NamedTuple):
    """What the robot has found out for itself."""

    shut: Sequence[Span] = ()
    cramped: Sequence[Span] = ()
    """No room to turn round."""


def turning_radius(robot: Robot, drive: DriveSettings) -> float:
    return math.hypot(*robot.body) + drive.margin


def seconds_for(poses: Floats, speeds: Floats, robot: Robot) -> Floats:
    """For each step between rows of `[x, y, yaw]`."""
    dx, dy, turn = np.diff(poses, axis=0).T
    driving = np.hypot(dx, dy) / np.maximum(speeds[:-1], 0.01)
    return np.asarray(np.maximum(driving, np.abs(wrapped(turn)) / (TURNING_SHARE * robot.max_yaw_rate)))


def quickest(
    site: Site, robot: Robot, drive: DriveSettings, start: Position, flipped: bool, goal: Position, known: Obstructions
) -> list[Leg] | None:
    return _Graph(site, robot, drive, (start, goal), known).search(start, flipped, goal)


def laps(site: Site, start: Position, flipped: bool, count: int, reverse: bool) -> list[Leg]:
    """Round a closed route `count` times, to its end or with `reverse` to its start."""
    name, track = start.route, site.tracks[start.route]
    loops = [each for each in site.from_either_side() if _closes(site, name, each)]
    if not loops:
        raise InputError(f"route {name!r} has no laps: its end does not lead on into its start")
    late, early, transform = max(loops, key=lambda each: each.a.vertex - each.b.vertex)
    if count * track.distances[-1] > MOST_LAPPED_M:
        raise InputError(f"{count} laps of {name!r} are over {MOST_LAPPED_M / 1000:.0f} km: `patrol` has no such limit")
    if reverse:
        late, early, transform = early, late, np.linalg.inv(transform)
    legs = [Leg(name, start.vertex, late.vertex, flipped)]
    is_past = start.vertex <= late.vertex if reverse else start.vertex >= late.vertex  # so that leg is no lap
    legs += [Leg(name, early.vertex, late.vertex, flipped, transform)] * (count - 1 + is_past)
    return [*legs[:-1], legs[-1]._replace(stop=0.0 if reverse else float(track.last))]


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


class _Graph:
    def __init__(
        self, site: Site, robot: Robot, drive: DriveSettings, ends: Sequence[Position], known: Obstructions
    ) -> None:
        self._site, self._robot, self._drive, self._known = site, robot, drive, known
        wanted: dict[str, list[float]] = {name: [] for name in site.tracks}
        for route, vertex in *ends, *(side for each in site.junctions for side in each[:2]):
            wanted[route].append(vertex)
        self._stations = {
            name: np.unique(np.r_[wanted[name], track.room[::STATION_EVERY, 0]]) for name, track in site.tracks.items()
        }
        self._firsts = np.cumsum([0, *map(len, self._stations.values())])
        self._first = dict(zip(site.tracks, self._firsts.tolist(), strict=False))
        self._roomy = np.concatenate([self._has_room(name) for name in site.tracks])
        self._crossings: dict[tuple[int, int], tuple[float, Floats]] = {}
        for junction in site.from_either_side():
            self._add_crossings(junction)

    def search(self, start: Position, flipped: bool, goal: Position) -> list[Leg] | None:
        crossings = np.reshape(list(self._crossings), (-1, 2)).astype(int)
        edges = [(crossings[:, 0], crossings[:, 1], np.array([cost for cost, _ in self._crossings.values()]))]
        edges += [self._turns(), *(each for name in self._stations for each in self._stretches(name))]
        sources, targets, costs = map(np.concatenate, zip(*edges, strict=True))
        matrix = csr_array((costs, (sources, targets)), shape=(2 * self._firsts[-1],) * 2)
        seconds, before = dijkstra(matrix, indices=self._node(start, flipped), return_predecessors=True)
        nodes = [min((self._node(goal, facing) for facing in (False, True)), key=lambda node: seconds[node])]
        if math.isinf(seconds[nodes[0]]):
            return None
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

    def _has_room(self, name: str) -> Flags:
        """Turning on the spot swings the body's corners out of its lane, which the corridor must allow too."""
        track, stations, body = self._site.tracks[name], self._stations[name], self._robot.body
        if not len(track.room):
            return np.zeros(len(stations), bool)
        left, right, _ = track.stored.limits(self._drive.corridor)
        roomy = np.interp(stations, *track.room.T) >= turning_radius(self._robot, self._drive)
        roomy &= np.minimum(left, right)[stations.astype(int)] >= math.hypot(*body) - body.half_width
        for span in self._known.cramped:
            roomy &= (span.route != name) | (stations < span.start) | (span.stop < stations)
        return np.asarray(roomy)

    def _turning_s(self, angle: float) -> float:
        return HALT_S + angle / (TURNING_SHARE * self._robot.max_yaw_rate)

    def _turns(self) -> Edges:
        nodes = np.flatnonzero(np.repeat(self._roomy, 2))
        return nodes, nodes ^ 1, np.full(len(nodes), self._turning_s(math.pi))

    def _add_crossings(self, junction: Junction) -> None:
        along, across, turn = _step(self._site, junction)
        apart = math.hypot(along, across)
        if abs(across) > max(self._robot.width, LEAST_WIDTH_M):  # the two lanes do not touch
            return
        for before, after in product((False, True), repeat=2):
            source, target = self._node(junction.a, before), self._node(junction.b, after)
            angle = math.acos(math.cos(turn + math.pi * (after != before)))
            if angle <= STRAIGHT_ON_RAD or self._roomy[source // 2]:
                cost = (
                    CROSSING_S
                    + UNTAUGHT_S_PER_M * apart
                    + (angle if angle <= STRAIGHT_ON_RAD else self._turning_s(angle))
                )
                self._crossings[source, target] = cost, junction.transform

    def _stretches(self, name: str) -> list[Edges]:
        """Between each station and the next, in both directions and facing both ways."""
        track, stations = self._site.tracks[name], self._stations[name]
        poses = track.stored.poses
        seconds = seconds_for(poses, np.minimum(track.stored.limits(0.0)[2], self._drive.speed), self._robot)
        ahead = (np.diff(poses[:, :2] @ (1, 1j)) * np.exp(-1j * poses[:-1, 2])).real
        costs = []
        for backs in ahead < 0, ahead > 0:
            total = np.r_[0, np.cumsum(seconds * np.where(backs, BACKING_COST, 1.0))]
            costs.append(np.diff(np.interp(stations, np.arange(len(total)), total)) + 1e-6)  # zero would be no edge
        edges, lower = [], 2 * (self._first[name] + np.arange(len(stations) - 1))
        for flipped, backward in product((0, 1), repeat=2):
            allowed = self._open(name, track, bool(backward))
            ends = lower[allowed] + flipped, lower[allowed] + flipped + 2
            edges.append((ends[backward], ends[1 - backward], costs[flipped ^ backward][allowed]))
        return edges

    def _open(self, name: str, track: Track, backward: bool) -> Flags:
        allowed = "backward" if backward else "forward"
        metres = [(gap.start + GAP_ROUNDING_M, gap.stop - GAP_ROUNDING_M) for gap in track.stored.gaps]
        metres += [(mark.start, mark.stop) for mark in track.marks if mark.access not in (allowed, "open")]
        barred = [(track.vertex_at(start), track.vertex_at(stop)) for start, stop in metres]
        barred += [(span.start, span.stop) for span in self._known.shut if span.route == name]
        stations = self._stations[name]
        is_open = np.ones(max(len(stations) - 1, 0), bool)
        for start, stop in barred:
            is_open &= (stations[1:] <= start) | (stop <= stations[:-1])
        return is_open
