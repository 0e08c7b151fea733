"""Naming places, and marking stretches as one-way or closed."""

from ...core.errors import InputError
from ..storage import Library
from ..stored_route import GAP_ROUNDING_M
from . import records
from .track import Mark

LENGTH_ROUNDING_M = 0.1
"""Lengths are shown to a decimal, so one that is typed back may be this much too long."""


def all_places(library: Library) -> dict[str, tuple[str, float]]:
    """The route of each place, and the metres along it."""
    notes = {name: records.read_notes(library.folder / name) for name in library.names()}
    return {place: (name, metres) for name in notes for place, metres in notes[name].places.items()}


def check_new_place(library: Library, name: str) -> None:
    records.checked_place_name(name)
    if name in all_places(library):
        raise InputError(f"place {name!r} already exists: choose another name, or `sidestep place remove` it")


def add_place(library: Library, name: str, route: str, metres: float) -> float:
    """A negative distance counts from the route's end. Returns the metres from its start."""
    if not (stored := library.open(route)).submaps:
        raise InputError(f"route {route!r} has no map, so it cannot be part of the network")
    length = float(stored.distances[-1])
    if not abs(metres) <= length + LENGTH_ROUNDING_M:
        raise InputError(f"{metres:g} m is not on {route!r}, which is {length:.1f} m long")
    metres = round(max(length + metres, 0.0) if metres < 0 else min(metres, length), 3)
    for gap in stored.gaps:
        if gap.start + GAP_ROUNDING_M < metres < gap.stop - GAP_ROUNDING_M:
            raise InputError(f"{metres:g} m is in a gap in the teach of {route!r}, which is never driven")
    note_place(library, name, route, metres)
    return metres


def note_place(library: Library, name: str, route: str, metres: float) -> None:
    """Where the robot is, perhaps on a route that is still being taught."""
    with records.notes_locked(library):
        check_new_place(library, name)
        notes = records.read_notes(folder := library.path(route))
        records.write(
            folder / records.NOTES, notes.model_copy(update={"places": notes.places | {name: round(metres, 3)}})
        )


def remove_place(library: Library, name: str) -> None:
    if name not in (places := all_places(library)):
        raise InputError(f"there is no place {name[:80]!r}; the site has: {', '.join(sorted(places)) or 'none'}")
    folder = library.folder / places[name][0]
    with records.notes_locked(library):
        notes = records.read_notes(folder)
        kept = {place: metres for place, metres in notes.places.items() if place != name}
        records.write(folder / records.NOTES, notes.model_copy(update={"places": kept}))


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
