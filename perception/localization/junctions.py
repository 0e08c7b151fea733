"""Where one route meets others, or itself, from their maps alone: recognize, register, and refuse what is in doubt."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from ...routes.network.meetings import LEAST_LOOP_M, MEET_M, meeting
from ...routes.network.track import Junction, Position, Track, between, moved
from ..cloud import Cloud
from ..mapping.submaps import SubmapStore
from . import map_matching
from .signatures import Match, Signatures, best_matches

LEAST_SCORE = 0.45
"""Of two signatures. In simulation one place scores over 0.7, and the best of the others 0.3 to 0.7."""
MOST_PER_ROUTE, MOST_MISSES = 4, 3
SLACK_M, DRIFT_SHARE = 2.0, 0.05
"""How far two matches may disagree: more than any odometry that can be repeated drifts over the way between them."""
SEARCH_M = 10.0


class Described(NamedTuple):
    """A route with a signature about every metre."""

    track: Track
    store: SubmapStore
    vertices: Ints
    signatures: Signatures

    @property
    def name(self) -> str:
        return self.track.stored.name


class Candidate(NamedTuple):
    junction: Junction
    matched: float
    doubt: str = ""


def candidates_in(route: Described, rows: Ints, others: list[Described]) -> Iterator[Candidate]:
    """For the signatures `rows` of a route, which share a submap. `others` may include the route itself."""
    matches = [(match, other) for other in others for match in _recognized(route, rows, other)]
    surfels, misses = route.store.surfels(route.store.serving(int(route.vertices[rows[0]]))), 0
    for match, other in sorted(matches, key=lambda each: -each[0].score):
        if match.score < LEAST_SCORE or misses == MOST_MISSES:
            return
        vertex = int(route.vertices[rows[match.query]])
        cloud = map_matching.cloud_around(surfels, route.store.transform(vertex))
        try:
            candidate = _verified(route, rows, other, match, cloud)
        except InputError:  # the other route is damaged, which whoever drives it will be told
            candidate = None
        misses += candidate is None
        if candidate:
            yield candidate


def with_contradictions(candidates: list[Candidate], tracks: dict[str, Track]) -> list[Candidate]:
    """Two matches with one route that no drift could reconcile show that a place looks like another."""
    judged = []
    for candidate in candidates:
        least = candidate.matched - map_matching.CLEARLY_BETTER
        rivals = (each.junction for each in candidates if each.matched > least and not (each.doubt or candidate.doubt))
        for rival in rivals:
            if rival.b.route == candidate.junction.b.route and not _agree(candidate.junction, rival, tracks):
                metres = tracks[rival.b.route].metres(rival.b.vertex)
                candidate = candidate._replace(doubt=f"the match at {metres:.0f} m along it contradicts this one")
                break
        judged.append(candidate)
    return judged


def distinct(candidates: list[Candidate], tracks: dict[str, Track]) -> list[Candidate]:
    """A crossing at the edge of a submap is found from both sides. Of such a pair, the closer meeting is kept."""

    def apart(candidate: Candidate) -> float:
        a, b, transform = candidate.junction
        here, there = (tracks[route].poses([vertex]) for route, vertex in (a, b))
        return math.dist(here[0, :2], moved(there, transform)[0, :2])

    def is_near(first: Position, second: Position) -> bool:
        metres = tracks[first.route].metres
        return first.route == second.route and abs(metres(first.vertex) - metres(second.vertex)) < 2 * MEET_M

    kept: list[Candidate] = []
    for candidate in sorted(candidates, key=apart):
        a, b, _ = candidate.junction
        if not any(is_near(a, other.junction.a) and is_near(b, other.junction.b) for other in kept):
            kept.append(candidate)
    return kept


def _recognized(route: Described, rows: Ints, other: Described) -> list[Match]:
    metres = other.track.distances[other.vertices]
    count = len(metres)
    if other.name == route.name:
        count = int(np.searchsorted(metres, metres[rows[0]] - LEAST_LOOP_M))
    return best_matches(route.signatures[rows], other.signatures[:count], metres[:count], MOST_PER_ROUTE)


def _verified(route: Described, rows: Ints, other: Described, match: Match, cloud: Cloud) -> Candidate | None:
    vertex, other_vertex = int(route.vertices[rows[match.query]]), int(other.vertices[match.row])
    here, near = route.store.transform(vertex), other.store.transform(other_vertex)
    turn = spatial.flattened(here).yaw + match.turn - spatial.flattened(near).yaw
    surfels = other.store.surfels(other.store.serving(other_vertex))
    if (fit := map_matching.registered(cloud, surfels, near, turn)) is None:
        return None
    transform = here @ spatial.inverse(fit.transform)
    mine = _vertices_near(route.track, vertex)
    mine = mine[(route.vertices[max(rows[0] - 1, 0)] <= mine) & (mine <= route.vertices[rows[-1]])]
    theirs = _vertices_near(other.track, other_vertex)
    if other.name == route.name:
        theirs = theirs[other.track.distances[theirs] < route.track.distances[mine[0]] - LEAST_LOOP_M / 2]
    if not len(theirs):
        return None
    met = meeting(route.track.stored.vertices[mine], moved(other.track.stored.vertices[theirs], transform))
    if met is None:
        return None
    junction = Junction(Position(route.name, int(mine[met[0]])), Position(other.name, int(theirs[met[1]])), transform)
    if other.name == route.name and not _within_drift(junction, route.track):
        return Candidate(junction, fit.on_map, "they look alike, but the teach has them too far apart to be one place")
    if map_matching.rival_fit(cloud, surfels, fit.transform) > map_matching.RIVAL_SHARE:
        return Candidate(junction, fit.on_map, "the surroundings repeat, so the place is ambiguous")
    return Candidate(junction, fit.on_map)


def _vertices_near(track: Track, vertex: int) -> Ints:
    _, start, stop = track.around(Position("", vertex), SEARCH_M)
    return np.unique(np.round(between(start, stop)).astype(int))


def _drift(track: Track, a: float, b: float) -> float:
    """The most that a teach can have drifted between two vertices. Across a gap there is no telling."""
    here, there = track.metres(a), track.metres(b)
    start, stop = track.stored.piece(here)
    return DRIFT_SHARE * abs(there - here) if start <= there <= stop else math.inf


def _disagreement(first: Floats, second: Floats, point: Floats) -> float:
    return float(np.linalg.norm((first - second)[:2] @ np.r_[point[:3], 1.0]))


def _within_drift(loop: Junction, track: Track) -> bool:
    apart = _disagreement(loop.transform, np.eye(4), track.poses([loop.b.vertex])[0])
    return apart <= SLACK_M + _drift(track, loop.a.vertex, loop.b.vertex)


def _agree(first: Junction, second: Junction, tracks: dict[str, Track]) -> bool:
    mine, theirs = tracks[first.a.route], tracks[first.b.route]
    drift = _drift(mine, first.a.vertex, second.a.vertex) + _drift(theirs, first.b.vertex, second.b.vertex)
    return _disagreement(first.transform, second.transform, theirs.poses([first.b.vertex])[0]) <= SLACK_M + drift
