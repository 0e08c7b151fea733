"""Naming places, and marking stretches as one-way or closed."""

import math
from typing import NamedTuple

from ...core.errors import InputError
from ..storage import Library
from ..stored_route import GAP_ROUNDING_M, StoredRoute
from . import records
from .site import Site
from .track import Mark, Position

LENGTH_ROUNDING_M = 0.1
"""How far past a route's end a typed distance may be, since lengths are shown rounded to a decimal."""


class NamedPlace(NamedTuple):
    name: str
    route: str
    at_m: float
    facing: float | None = None
    """Radians anticlockwise from the heading taught there, if the robot must face a given way."""
    dock: bool = False


def all_places(library: Library) -> dict[str, NamedPlace]:
    notes = {route: records.read_notes(library.folder / route) for route in library.names()}
    return {
        name: NamedPlace(name, route, metres, each.facing.get(name), name in each.docks)
        for route, each in notes.items()
        for name, metres in each.places.items()
    }


def check_new_place(library: Library, name: str) -> None:
    records.checked_place_name(name)
    if name in all_places(library):
        raise InputError(f"place {name!r} already exists: choose another name, or `sidestep place remove` it")


def add_place(
    library: Library, name: str, route: str, metres: float, facing: float | None = None, dock: bool = False
) -> NamedPlace:
    """A negative distance counts from the route's end."""
    return note_place(library, NamedPlace(name, route, metres_on(library.open(route), metres), facing, dock))


def position_at(site: Site, route: str, metres: float) -> Position:
    return Position(route, site.track(route).vertex_at(metres_on(site.track(route).stored, metres)))


def metres_on(stored: StoredRoute, metres: float) -> float:
    """From its start, for a distance that an operator gave."""
    route, length = stored.name, float(stored.distances[-1])
    if not stored.submaps:
        raise InputError(f"route {route!r} has no map, so it cannot be part of the network")
    if not abs(metres) <= length + LENGTH_ROUNDING_M:
        raise InputError(f"{metres:g} m is not on {route!r}, which is {length:.1f} m long")
    metres = round(max(length + metres, 0.0) if metres < 0 else min(metres, length), 3)
    for gap in stored.gaps:
        if gap.start + GAP_ROUNDING_M < metres < gap.stop - GAP_ROUNDING_M:
            raise InputError(f"{metres:g} m is in a gap in the teach of {route!r}, which is never driven")
    return metres


def note_place(library: Library, place: NamedPlace) -> NamedPlace:
    """Where the robot is, perhaps on a route that is still being taught."""
    name, route, metres, facing, dock = place = place._replace(at_m=round(place.at_m, 3))
    if facing is not None and (dock or not math.isfinite(facing)):
        raise InputError(
            "a dock is reached as it was taught, so it takes no heading" if dock else f"{facing} is no heading"
        )
    with records.notes_locked(library):
        check_new_place(library, name)
        notes = _without(records.read_notes(folder := library.path(route)), name)
        facings = notes.facing | ({} if facing is None else {name: facing})
        added = {"places": notes.places | {name: metres}, "facing": facings, "docks": notes.docks + [name] * dock}
        records.write(folder / records.NOTES, notes.model_copy(update=added))
    return place


def _without(notes: records.Notes, name: str) -> records.Notes:
    places, facing = (
        {key: value for key, value in each.items() if key != name} for each in (notes.places, notes.facing)
    )
    return notes.model_copy(
        update={"places": places, "facing": facing, "docks": [each for each in notes.docks if each != name]}
    )


def remove_place(library: Library, name: str) -> None:
    if name not in (places := all_places(library)):
        raise InputError(f"there is no place {name[:80]!r}; the site has: {', '.join(sorted(places)) or 'none'}")
    folder = library.folder / places[name].route
    with records.notes_locked(library):
        records.write(folder / records.NOTES, _without(records.read_notes(folder), name))


def mark_stretch(library: Library, route: str, mark: Mark) -> list[Mark]:
    """It replaces whatever was marked there. Returns all of the route's marks."""
    stored = library.open(route)
    length = float(stored.distances[-1])
    mark = mark._replace(stop=min(mark.stop, length))
    if not 0 <= mark.start < mark.stop:
        raise InputError(f"{mark.start:g} to {mark.stop:g} m is no stretch of {route!r}, which is {length:.1f} m long")
    with records.notes_locked(library):
        notes, marks = records.read_notes(stored.folder), [mark]
        for old in notes.marks:
            marks += old._replace(stop=min(old.stop, mark.start)), old._replace(start=max(old.start, mark.stop))
        marks = sorted(each for each in marks if each.start < each.stop and each.access != "open")
        records.write(stored.folder / records.NOTES, notes.model_copy(update={"marks": marks}))
    return marks
