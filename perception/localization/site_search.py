"""Finding the robot: every place that the scan might be from is tried, and one must clearly beat all the rest."""

import contextlib
import math
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.errors import InputError
from ...routes.network.follower import MOST_OFFSET_M, MOST_TURN_RAD, NEARER_M
from ...routes.network.meetings import MEET_M
from ...routes.network.site import Site
from ...routes.network.track import Abreast, Position, between
from ...routes.stored_route import DamagedRoute
from ..scan_matching import hypotheses
from ..scan_matching.correlation import EVERY_HEADING, Peak, TopView
from ..scan_matching.hypotheses import NEAR_M, SAME_M, Hypothesis, Observation, apart
from . import signatures
from .references import References

STANDPOINTS = 1.4 * (np.indices((3, 3)).reshape(2, -1).T - 1)
"""Round the robot, since the route may be 2 m from it."""
MOST_RECOGNIZED, MOST_PER_ROUTE = 12, 8
FEW_SUBMAPS = 16
"""A site with no more is searched whole."""
PEAKS_A_SUBMAP, MOST_REFINED, LEAST_ON_OWN_ROUTE = 5, 12, 4
DRIFT_SHARE = 0.03
"""Two matches are one place, visited twice, if the teach's drift between the visits could explain their distance."""
ONE_MAP_M = 25.0
"""Poses this close along a route can both be judged against one submap."""
FAR_BETTER = 0.25
"""Of merit, by which another place must beat an operator's word. A vehicle that has come or gone makes less odds."""


class NotFound(Exception):
    """The message says why the robot's place is not known."""


class Ambiguous(NotFound):
    """It fits more than one place, or another than the one that it should."""


class Found(NamedTuple):
    position: Position
    transform: Floats
    """In the frame of that route."""
    covariance: Floats


class Option(NamedTuple):
    """A hypothesis, and where it stands to its route."""

    hypothesis: Hypothesis
    abreast: Abreast

    @property
    def transform(self) -> Floats:
        return self.hypothesis.fit.transform

    @property
    def is_firm(self) -> bool:
        """The scan fixes the whole pose."""
        return bool(self.hypothesis.fit.measured.all())

    @property
    def found(self) -> Found:
        return Found(self.abreast.position, self.transform, self.hypothesis.fit.covariance)


class Lead(NamedTuple):
    """A peak of the correlation, in one submap."""

    peak: Peak
    near: Position
    submap: int


def faces_along(abreast: Abreast, either_way: bool) -> bool:
    facing = math.cos(abreast.offset.yaw)
    return (abs(facing) if either_way else facing) >= math.cos(MOST_TURN_RAD)


class SiteSearch:
    """For one scan. Each search raises `NotFound`."""

    def __init__(self, site: Site, references: References, seen: Observation, least_matched: float) -> None:
        self._site, self._references, self._seen, self._least_matched = site, references, seen, least_matched
        self._load = cache(lambda route, index: references.load(site.tracks[route], index))
        self._damage: dict[str, DamagedRoute] = {}

    def anywhere(self, hint: Position | None = None, route: str = "") -> list[Option]:
        """The one place that fits, as seen from each route and pass that comes by; the nearest first.

        The `hint` and the `route` only say where else to look. They never settle which of two like places this is.
        """
        options = self._candidates(hint, route)
        damage = self._damage.get(route or (hint.route if hint else ""))
        if damage and not (options and options[0].hypothesis.is_plausible(self._least_matched)):
            raise damage
        best = self._best(options, "no place within 2 m of any route")
        same = [best, *(each for each in options if self._is_same(best, each))]
        same = [each for each in same if each.hypothesis.is_plausible(self._least_matched)]
        for rival in options:
            if self._is_same(best, rival) or self._outvotes(best, rival):
                continue
            if not _only_passes_near(best, rival):
                raise self._ambiguous(best, rival)
            same.append(rival)
        track = self._site.tracks[best.abreast.position.route]
        driven = track.poses(between(*track.around(best.abreast.position, ONE_MAP_M)[1:]))
        if hypotheses.repeats(self._seen, best.hypothesis, driven[:, :3]):
            raise Ambiguous(f"the place is ambiguous: it may be {self._name(best)}, but the surroundings repeat")
        return sorted(same, key=lambda each: round(each.abreast.apart, 1))

    def within(self, near: Position, centre: Floats, reach: float, turn: float = math.pi) -> list[Option]:
        """The best pose within `reach` metres and `turn` radians of `centre`, and then any that it cannot beat."""
        self._check_view()
        track = self._site.tracks[near.route]
        index = self._references.store(track).serving(near.vertex)
        view = TopView(self._load(near.route, index).standing, centre)
        turns = np.sort((EVERY_HEADING + math.pi) % (2 * math.pi) - math.pi)
        peaks = view.peaks(self._seen.sample, centre[None, :3, 3], reach, turns[np.abs(turns) <= turn], MOST_REFINED)
        options = self._refined([Lead(peak, near, index) for peak in (Peak(0.0, centre), *peaks)], reach)
        loose = [
            each.hypothesis
            for each in options
            if not each.is_firm and each.hypothesis.is_plausible(self._least_matched)
        ]
        for each in hypotheses.slid(self._seen, loose[0], centre) if loose else ():
            options.append(self._placed(each, near, reach))
        options = [each for each in options if math.dist(each.transform[:2, 3], centre[:2, 3]) <= reach]
        options.sort(key=lambda each: -each.hypothesis.merit)
        undecided = [best := self._best(options, f"no place within {reach:.0f} m of {self._at(near)}")]
        for rival in options:
            if not (any(self._is_same(each, rival) for each in undecided) or self._outvotes(best, rival)):
                undecided.append(rival)
        return undecided

    def only(self, options: list[Option]) -> Option:
        if len(options) > 1:
            raise self._ambiguous(*options[:2])
        return options[0]

    def check_unbeaten(self, told: Option, hint: Position | None) -> None:
        """Half of a row fits at the row's end. That must not pass, if the whole scan fits further in."""
        for rival in self._candidates(hint, "")[:1]:
            far_better = rival.hypothesis.merit > told.hypothesis.merit + FAR_BETTER
            if far_better and not self._is_same(told, rival) and self._outvotes(rival, told):
                raise NotFound(f"the surroundings match {self._name(rival)} far better")

    def _check_view(self) -> None:
        if not self._seen.sample.raised:
            raise NotFound("there is too little in view to localize against")

    def _candidates(self, hint: Position | None, route: str) -> list[Option]:
        """From the whole site; the best first."""
        self._check_view()
        submaps = (each for each in self._worth_searching(hint, route) if self._can_tell_from(route, each[0]))
        leads = sorted(self._leads_along(submaps), key=lambda lead: -lead.peak.score)
        own = [lead for lead in leads[MOST_REFINED:] if lead.near.route == route][:LEAST_ON_OWN_ROUTE]
        return [each for each in self._refined([*leads[:MOST_REFINED], *own]) if each.abreast.apart <= MOST_OFFSET_M]

    def _worth_searching(self, hint: Position | None, route: str) -> Iterator[tuple[str, int]]:
        site = self._site
        small = sum(len(track.stored.submaps) for track in site.tracks.values()) <= FEW_SUBMAPS
        positions = [hint] if hint and site.tracks[hint.route].stored.submaps else []
        for name, track in site.tracks.items():
            if name == route or (small if name in site.surveys else not route):
                yield from ((name, index) for index in range(len(track.stored.submaps)))
        for position in positions + ([] if small else self._recognized()):
            track = site.tracks[position.route]
            for vertex in track.around(position, MOST_OFFSET_M)[1:]:
                yield position.route, self._references.store(track).serving(vertex)

    def _can_tell_from(self, route: str, other: str) -> bool:
        """Until a repeat's route has been joined to another, the same ground on both would pass for a look-alike."""
        surveys, pairs = self._site.surveys, ((route, other), (other, route))
        return route in ("", other) or any(a in surveys and b in surveys[a].compared for a, b in pairs)

    def _recognized(self) -> list[Position]:
        points, raised, *_ = self._seen.sample
        query, found = signatures.signatures(points[:raised, :2], STANDPOINTS), []
        for name, track in self._site.tracks.items():
            with contextlib.suppress(InputError):  # damaged signatures, which the next joining makes anew
                if len(vertices := track.room[:, 0].astype(int)):
                    known = signatures.load(track.stored.folder, self._site.surveys[name].signatures_checksum)
                    matches = signatures.best_matches(query, known, track.distances[vertices], MOST_PER_ROUTE)
                    found += [(match.score, Position(name, float(vertices[match.row]))) for match in matches]
        return [position for _, position in sorted(found, reverse=True)[:MOST_RECOGNIZED]]

    def _leads_along(self, submaps: Iterable[tuple[str, int]]) -> Iterator[Lead]:
        for route, index in dict.fromkeys(submaps):
            store = self._references.store(track := self._site.tracks[route])
            vertices = store.served_by(index)
            if len(vertices := vertices[track.taught[vertices]]):
                middle, spots = int(vertices[len(vertices) // 2]), track.stored.vertices[vertices, :3]
                try:
                    view = TopView(self._references.load(track, index).standing, store.transform(middle))
                except DamagedRoute as error:  # it must not keep the robot from being found elsewhere
                    self._damage[route] = error
                    continue
                for peak in view.peaks(self._seen.sample, spots, MOST_OFFSET_M, EVERY_HEADING, PEAKS_A_SUBMAP):
                    nearest = vertices[np.linalg.norm(spots - peak.transform[:3, 3], axis=1).argmin()]
                    yield Lead(peak, Position(route, float(nearest)), index)

    def _refined(self, leads: list[Lead], reach: float = MOST_OFFSET_M) -> list[Option]:
        """The best first. It has had a second opinion, which is among them."""
        options = []
        for peak, near, index in leads:
            hypothesis = hypotheses.refined(self._seen, self._load(near.route, index), peak.transform)
            options.append(self._placed(hypothesis, near, reach))
        if best := max(options, key=lambda each: each.hypothesis.merit, default=None):
            options.append(
                self._placed(hypotheses.second_opinion(self._seen, best.hypothesis), best.abreast.position, reach)
            )
        return sorted(options, key=lambda each: -each.hypothesis.merit)

    def _placed(self, hypothesis: Hypothesis, near: Position, reach: float) -> Option:
        pose = spatial.flattened(hypothesis.fit.transform)
        return Option(hypothesis, self._site.tracks[near.route].nearest(pose, near, reach))

    def _best(self, options: list[Option], where: str) -> Option:
        if options and (best := options[0]).hypothesis.is_plausible(self._least_matched):
            for rival in (best._replace(hypothesis=each) for each in hypotheses.nudged(self._seen, best.hypothesis)):
                if not self._outvotes(best, rival):
                    raise self._ambiguous(best, rival)
            return best
        fit = f"; at best {options[0].hypothesis.fit.on_map:.0%} of the scan fits" if options else ""
        raise NotFound("; ".join([f"the surroundings match {where}{fit}", *map(str, self._damage.values())]))

    def _between(self, a: Option, b: Option) -> float:
        """Metres along their route; infinite if they are on two."""
        here, there = a.abreast.position, b.abreast.position
        return abs(self._site.metres(here) - self._site.metres(there)) if here.route == there.route else math.inf

    def _is_same(self, a: Option, b: Option) -> bool:
        metres, there = self._between(a, b), b.abreast.position
        if metres < ONE_MAP_M and apart(a.transform, b.transform) <= SAME_M:
            return True
        if ONE_MAP_M <= metres < math.inf and apart(a.transform, b.transform) <= SAME_M + DRIFT_SHARE * metres:
            return True
        junctions = (each for each in self._site.junctions_near(a.abreast.position) if each.b.route == there.route)
        return any(apart(a.transform, each.transform @ b.transform) <= NEAR_M for each in junctions)

    def _outvotes(self, best: Option, rival: Option) -> bool:
        theirs, reference, one_map = rival.hypothesis, best.hypothesis.reference, self._between(best, rival) < ONE_MAP_M
        if one_map and theirs.reference is not reference:
            theirs = Hypothesis(reference, theirs.fit, self._seen.rays(reference, rival.transform))
        near = one_map and apart(best.transform, rival.transform) < NEAR_M
        comparable = near or rival.abreast.apart <= MOST_OFFSET_M
        return hypotheses.outvotes(self._seen, best.hypothesis, theirs, comparable, near)

    def _ambiguous(self, best: Option, rival: Option) -> Ambiguous:
        if self._between(best, rival) < NEAR_M and (metres := apart(best.transform, rival.transform)) < NEAR_M:
            two = f"two poses {metres:.1f} m apart fit"
            return Ambiguous(f"the place is ambiguous: so much has moved at {self._name(best)} that {two}")
        return Ambiguous(f"the place is ambiguous: it looks like both {self._name(best)} and {self._name(rival)}")

    def _name(self, option: Option) -> str:
        aside = f", {option.abreast.apart:.0f} m aside" * (option.abreast.apart > MEET_M)
        return self._at(option.abreast.position) + aside + ", facing back" * option.abreast.flipped

    def _at(self, position: Position) -> str:
        return f"{self._site.metres(position):.1f} m along {position.route!r}"


def _only_passes_near(best: Option, rival: Option) -> bool:
    """Two routes that come near without meeting are not joined. A look-alike would be as far from its route."""
    offsets = best.abreast.apart, rival.abreast.apart
    other_route = best.abreast.position.route != rival.abreast.position.route
    return other_route and max(offsets) > MEET_M and max(offsets) - min(offsets) > NEARER_M
