"""Finding the robot on a whole site, without reading all of its submaps."""

import contextlib
import math
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...routes.network.follower import MOST_OFFSET_M
from ...routes.network.meetings import MEET_M
from ...routes.network.site import Site
from ...routes.network.track import Position
from ..cloud import Cloud
from ..mapping.site_maps import SiteMaps
from . import signatures
from .map_matching import CLEARLY_BETTER
from .relocalization import Ambiguous, NotFound, find_place

ANY_HEADING = tuple(math.radians(degrees) for degrees in (0, 180, 60, -60, 120, -120))
"""A robot may have been stopped in the middle of a turn on the spot."""
STANDPOINTS = 1.4 * (np.indices((3, 3)).reshape(2, -1).T - 1)
"""Round the robot, since the route may be 2 m from it."""
NEAR_LAST_M = 3.0
MOST_TRIED, MOST_PER_ROUTE = 12, 8
WORTH_TRYING = 0.8
"""Of the signature's score where the robot has been found. A place that scores less is no rival."""
SAME_M = 1.0


class Found(NamedTuple):
    position: Position
    transform: Floats
    """In the frame of that route."""
    matched: float
    offset: float


class SiteSearch:
    def __init__(self, site: Site, maps: SiteMaps) -> None:
        self._site, self._maps = site, maps

    def find(self, cloud: Cloud, last: Position | None) -> Found:
        """Raises `NotFound`. A robot that is where it was left is not looked for anywhere else."""
        if last and self._site.tracks[last.route].stored.submaps:
            with contextlib.suppress(Ambiguous):
                found = self._near(cloud, last)
                if found and abs(self._site.metres(found.position) - self._site.metres(last)) <= NEAR_LAST_M:
                    return found
        places, least = list[Found](), 0.0
        for score, position in self._recognized(cloud)[:MOST_TRIED]:
            if score >= least and (found := self._near(cloud, position)):
                places.append(found)
                least = least or WORTH_TRYING * score
        if not places:
            raise NotFound("the surroundings match no place within 2 m of any route")
        return self._only(places)

    def on_route(self, cloud: Cloud, name: str, reverse: bool) -> Found:
        """As at the start of a repeat."""
        store = self._maps.store(self._site.tracks[name])
        place = find_place(store, cloud, range(len(store)), ANY_HEADING[: 1 + reverse], last_first=reverse)
        return self._found(Position(name, place.vertex), place.transform, place.score)

    def _recognized(self, cloud: Cloud) -> list[tuple[float, Position]]:
        query, found = signatures.signatures(cloud.sample[: cloud.raised, :2].astype(float), STANDPOINTS), []
        for name, track in self._site.tracks.items():
            if len(vertices := track.room[:, 0].astype(int)):
                known = signatures.load(track.stored.folder, self._site.surveys[name].signatures_checksum)
                matches = signatures.best_matches(query, known, track.distances[vertices], MOST_PER_ROUTE)
                found += [(match.score, Position(name, float(vertices[match.row]))) for match in matches]
        return sorted(found, reverse=True)

    def _near(self, cloud: Cloud, position: Position) -> Found | None:
        track = self._site.tracks[position.route]
        anchors = [entry.vertex for entry in track.stored.submaps]
        first, last = np.searchsorted(anchors, track.around(position, MOST_OFFSET_M)[1:]).clip(0, len(anchors) - 1)
        try:
            place = find_place(self._maps.store(track), cloud, range(first, last + 1), ANY_HEADING, False)
        except Ambiguous:
            raise
        except NotFound:
            return None
        return self._found(Position(position.route, place.vertex), place.transform, place.score)

    def _found(self, near: Position, transform: Floats, matched: float) -> Found:
        abreast = self._site.tracks[near.route].nearest(spatial.flattened(transform), near, MOST_OFFSET_M)
        return Found(abreast.position, transform, matched, abreast.apart)

    def _only(self, places: list[Found]) -> Found:
        """The nearest route, if all that fit well are one place. A route that only passes near is joined to none."""
        least = max(place.matched for place in places) - CLEARLY_BETTER
        places = [each for each in places if each.matched > least]
        best = min(places, key=lambda place: place.offset)
        for rival in places:
            if rival.offset <= MEET_M and not self._is_same(best, rival):
                sides = best.position, rival.position
                here, there = (f"{self._site.metres(side):.0f} m along {side.route!r}" for side in sides)
                raise Ambiguous(f"the place is ambiguous: it looks like both {here} and {there}")
        return best

    def _is_same(self, a: Found, b: Found) -> bool:
        frames = [each.transform for each in self._site.junctions_near(a.position) if each.b.route == b.position.route]
        frames += [np.eye(4)] * (a.position.route == b.position.route)
        return any(math.dist((frame @ b.transform)[:2, 3], a.transform[:2, 3]) <= SAME_M for frame in frames)
