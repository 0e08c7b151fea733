"""A site: the stored routes, each in its own frame, with the junctions between them and the named places."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.errors import InputError
from ..storage import Library
from ..stored_route import DamagedRoute, StoredRoute
from ..writer import INDEX
from . import records
from .track import Abreast, Junction, Mark, Position, Span, Track

SAME_PLACE_M = 15.0
"""How far from a junction its transform is trusted. The drift over that is a few centimetres."""
ONE_PASS_M = 5.0
"""How far along a route two junctions' offsets may disagree and still lead to the same pass of it."""
END_ROUNDING_M = 0.1


@dataclass
class Site:
    """Never changed once it is in use: a change on disk gives a new one."""

    tracks: dict[str, Track] = field(default_factory=dict)
    junctions: list[Junction] = field(default_factory=list)
    places: dict[str, Position] = field(default_factory=dict)
    facing: dict[str, float] = field(default_factory=dict)
    """For the places that have a heading: radians anticlockwise from the heading taught there."""
    docks: set[str] = field(default_factory=set)
    surveys: dict[str, records.Survey] = field(default_factory=dict)
    """Of the routes that have been joined."""
    left_out: dict[str, InputError] = field(default_factory=dict)
    """The stored routes that cannot be used, and why."""
    unreadable: dict[str, str] = field(default_factory=dict)
    """The routes whose marks are not known, and why. They count as closed from end to end."""
    doubtful_places: dict[str, str] = field(default_factory=dict)
    revision: int | None = None

    def track(self, name: str) -> Track:
        if name not in self.tracks:
            known = ", ".join(self.tracks) or "none"
            raise self.left_out.get(name) or InputError(f"there is no route {name[:80]!r}; the site has: {known}")
        return self.tracks[name]

    def place(self, name: str) -> Position:
        if name in self.doubtful_places:
            raise InputError(self.doubtful_places[name])
        if name not in self.places:
            if problems := [*self.unreadable.values(), *map(str, self.left_out.values())]:
                raise InputError(f"there is no place {name[:80]!r} on the routes that can be read: {problems[0]}")
            known = ", ".join(sorted(self.places)) or "none: see `sidestep place add`"
            raise InputError(f"there is no place {name[:80]!r}; the site has: {known}")
        return self.places[name]

    def about(self, place: str) -> tuple[Position | None, float | None, bool]:
        """All that is known of a place, to tell whether it has changed."""
        return self.places.get(place), self.facing.get(place), place in self.docks

    def metres(self, position: Position) -> float:
        return self.tracks[position.route].metres(position.vertex)

    def describe(self, span: Span) -> dict[str, Any]:
        start, stop = (round(self.tracks[span.route].metres(vertex), 1) for vertex in span[1:])
        return {"route": span.route, "from_m": start, "to_m": stop}

    def pose(self, position: Position) -> Floats:
        """`[x, y, z, roll, pitch, yaw]` in its route's frame."""
        return np.asarray(self.tracks[position.route].poses([position.vertex])[0])

    @cached_property
    def junctions_on(self) -> dict[str, list[Junction]]:
        """For each route, the junctions with their side `a` on it."""
        found: dict[str, list[Junction]] = {name: [] for name in self.tracks}
        for a, b, transform in self.junctions:
            found[a.route].append(Junction(a, b, transform))
            found[b.route].append(Junction(b, a, spatial.inverse(transform)))
        return found

    def junctions_near(self, position: Position) -> list[Junction]:
        """The nearest junction to each other route, or other pass of a route, that comes by a position."""
        _, start, stop = self.tracks[position.route].around(position, SAME_PLACE_M)
        here, chosen = self.metres(position), list[Junction]()
        near = (each for each in self.junctions_on[position.route] if start <= each.a.vertex <= stop)
        for junction in sorted(near, key=lambda each: abs(self.metres(each.a) - here)):
            if not any(self._same_pass(junction, other) for other in chosen):
                chosen.append(junction)
        return chosen

    def abreast(self, position: Position, transform: Floats, reach: float) -> list[Abreast]:
        """Where a pose stands to its own route, within `reach` of a position, and then to each route that comes by."""
        found = [self.tracks[position.route].nearest(spatial.flattened(transform), position, reach)]
        for _, other, across in self.junctions_near(found[0].position):
            pose = spatial.flattened(spatial.inverse(across) @ transform)
            found.append(self.tracks[other.route].nearest(pose, other, SAME_PLACE_M)._replace(transform=across))
        return found

    def _same_pass(self, first: Junction, second: Junction) -> bool:
        if first.b.route != second.b.route:
            return False
        here, there = (
            abs(self.metres(one) - self.metres(other)) for one, other in zip(first[:2], second[:2], strict=True)
        )
        return abs(there - here) < ONE_PASS_M


def load_site(
    library: Library, before: Site | None = None, check: Callable[[StoredRoute], None] = lambda route: None
) -> Site:
    """Reads the indexes, and no submap. A route that cannot be read, or that `check` refuses, is left out.

    What has not changed since `before` is taken from it. So are junctions whose file has been damaged meanwhile:
    without them, a mark would stop holding on the routes that share its ground.
    """
    site, before = Site(revision=records.revision(library)), before or Site()
    places = defaultdict(list)
    for name in library.names():
        stamp, old = records.stamp(library.folder / name / INDEX), before.tracks.get(name)
        try:
            track = Track(old.stored if old and old.stamp == stamp else library.open(name), stamp=stamp)
            check(track.stored)
        except InputError as error:
            site.left_out[name] = error
            continue
        site.tracks[name] = track
        try:
            notes = records.read_notes(track.stored.folder)
        except InputError as error:
            site.unreadable[name], notes = str(error), records.Notes(marks=[Mark(0.0, track.distances[-1], "closed")])
        track.marks = notes.marks
        site.facing |= {place: angle for place, angle in notes.facing.items() if place in notes.places}
        site.docks |= notes.places.keys() & notes.docks
        for place, metres in notes.places.items():
            places[place].append((name, metres))
        survey = records.read_survey(track.stored) or before.surveys.get(name)
        if survey and survey.identity == track.identity:
            track.room, site.surveys[name] = np.reshape(survey.room, (-1, 2)), survey
    _add_places(site, places)
    _add_junctions(site)
    for name, cause in site.left_out.items():
        if isinstance(cause, DamagedRoute) and records.may_have_rules(library.folder / name):
            _close_all(site, f"the marks and limits of {name!r} could lie on any route: restore or remove it ({cause})")
    return site


def _close_all(site: Site, why: str) -> None:
    for name, track in site.tracks.items():
        site.unreadable.setdefault(name, why)
        track.marks = [Mark(0.0, track.distances[-1], "closed")]


def _add_places(site: Site, places: dict[str, list[tuple[str, float]]]) -> None:
    for place, ((name, metres), *others) in places.items():
        length = site.tracks[name].distances[-1]
        if others:
            site.doubtful_places[place] = f"place {place!r} is on both {name!r} and {others[0][0]!r}: remove one"
        elif not 0 <= metres <= length + END_ROUNDING_M:
            site.doubtful_places[place] = f"place {place!r} is at {metres:g} m, but {name!r} is {length:.1f} m long"
        else:
            site.places[place] = Position(name, site.tracks[name].vertex_at(metres))


def _add_junctions(site: Site) -> None:
    for name, survey in site.surveys.items():
        for found in survey.junctions:
            # A route that was removed, or taught again under the same name, takes its junctions with it.
            if found.route in site.tracks and site.tracks[found.route].identity == survey.compared.get(found.route):
                here, there = Position(name, found.vertex), Position(found.route, found.other_vertex)
                site.junctions.append(Junction(here, there, spatial.compose(*found.transform)))
