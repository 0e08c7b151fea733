"""A site: the stored routes, each in its own frame, with the junctions between them and the named places."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.errors import InputError
from ..storage import Library
from . import records
from .track import Junction, Position, Span, Track, moved

SAME_PLACE_M = 15.0
"""How far from a junction its transform is trusted: the drift over that is a few centimetres."""


@dataclass
class Site:
    tracks: dict[str, Track] = field(default_factory=dict)
    junctions: list[Junction] = field(default_factory=list)
    places: dict[str, Position] = field(default_factory=dict)
    left_out: dict[str, str] = field(default_factory=dict)
    """The stored routes that are no part of it, and why."""

    def track(self, name: str) -> Track:
        if name not in self.tracks:
            raise InputError(self.left_out.get(name) or f"there is no route {name[:80]!r}")
        return self.tracks[name]

    def leave_out(self, name: str, reason: str) -> None:
        del self.tracks[name]
        self.left_out[name] = reason
        self.junctions = [each for each in self.junctions if name not in (each.a.route, each.b.route)]

    def place(self, name: str) -> Position:
        if name not in self.places:
            known = ", ".join(sorted(self.places)) or "none: see `sidestep place add`"
            raise InputError(f"there is no place {name[:80]!r}; the site has: {known}")
        self.track(self.places[name].route)
        return self.places[name]

    def metres(self, position: Position) -> float:
        return self.tracks[position.route].metres(position.vertex)

    def describe(self, span: Span) -> dict[str, Any]:
        start, stop = (round(self.tracks[span.route].metres(vertex), 1) for vertex in span[1:])
        return {"route": span.route, "from_m": start, "to_m": stop}

    def pose(self, position: Position) -> Floats:
        """`[x, y, z, roll, pitch, yaw]` in its route's frame."""
        return np.asarray(self.tracks[position.route].poses([position.vertex])[0])

    def from_either_side(self) -> list[Junction]:
        return [*self.junctions, *(Junction(b, a, spatial.inverse(transform)) for a, b, transform in self.junctions)]

    def junctions_near(self, position: Position) -> list[Junction]:
        """Each with its side `a` on the position's route."""
        route, start, stop = self.tracks[position.route].around(position, SAME_PLACE_M)
        return [each for each in self.from_either_side() if each.a.route == route and start <= each.a.vertex <= stop]

    def alongside(self, span: Span, within: float) -> list[Span]:
        """A short span, and the parts of other routes that run over the same ground."""
        ends = self.tracks[span.route].poses([span.start, span.stop])
        spans = [span]
        for _, other, transform in self.junctions_near(Position(span.route, span.start)):
            track, there = self.tracks[other.route], moved(ends, spatial.inverse(transform))
            vertices = [track.nearest(x, y, other.vertex, SAME_PLACE_M) for x, y in there[:, :2].tolist()]
            if max(map(math.dist, track.poses(vertices)[:, :2], there[:, :2])) <= within:
                spans.append(Span(other.route, min(vertices), max(vertices)))
        return spans


def load_site(library: Library) -> Site:
    """Reads the indexes, and no submap. A route that cannot be used is left out, and the rest still can."""
    site, surveys = Site(), {}
    for name in library.names():
        try:
            stored = library.open(name)
            if not stored.submaps:
                raise InputError(f"route {name!r} has no map, so it cannot be part of the network")
            notes = records.read_notes(stored.folder)
        except InputError as error:
            site.left_out[name] = str(error)
            continue
        site.tracks[name] = track = Track(stored, notes.marks)
        site.places |= {place: Position(name, track.vertex_at(metres)) for place, metres in notes.places.items()}
        if survey := records.read_survey(stored):
            track.room, surveys[name] = np.reshape(survey.room, (-1, 2)), survey
    for name, survey in surveys.items():
        for found in survey.junctions:
            # A route that was removed, or taught again under the same name, takes its junctions with it.
            if found.route in surveys and surveys[found.route].identity == survey.compared.get(found.route):
                here, there = Position(name, found.vertex), Position(found.route, found.other_vertex)
                site.junctions.append(Junction(here, there, spatial.compose(*found.transform)))
    return site
