"""Renaming, replacing and removing routes, so that what people have said about them is not lost by accident."""

import contextlib
import shutil
from collections.abc import Iterator
from pathlib import Path

from ...core.errors import InputError
from ..sharing import make_folder
from ..storage import Library
from ..writer import sync_folder
from . import records
from .site import Site, load_site

REPLACED = ".replaced"
"""The folder, among the routes, that keeps the last teach to be replaced under each name."""


def rename(library: Library, old: str, new: str) -> None:
    """Its places, marks and maps are in its folder. Only junctions and the last position name it from outside."""
    library.open(old)
    with records.notes_locked(library):
        if library.path(new).exists():
            raise InputError(f"route {new!r} already exists: choose another name, or see `sidestep route replace`")
        surveys = load_site(library).surveys
        with _reported(library.path(old)):
            library.path(old).rename(library.path(new))
            sync_folder(library.folder)
        # Were this cut short, joining would work the same junctions out again.
        for name, survey in surveys.items():
            if old in survey.compared:
                records.write(library.path(new if name == old else name) / records.SURVEY, _renamed(survey, old, new))
        if (last := records.read_last_position(library)) and last[0] == old:
            records.write_last_position(library, new, last[1])


def swap_in(library: Library, name: str, draft: Path, used_up: str) -> Path:
    """A finished `draft` becomes the route `name`, and the route that it was made from goes. Returns the backup."""
    backup = library.folder / REPLACED / name
    with _reported(library.path(name)):
        make_folder(backup.parent, exist_ok=True)
        shutil.rmtree(backup, ignore_errors=True)
        library.path(name).rename(backup)
        try:
            draft.rename(library.path(name))
        except BaseException:
            backup.rename(library.path(name))
            raise
        sync_folder(library.folder)
        shutil.rmtree(library.path(used_up))
    return backup


def belongings(site: Site, name: str) -> dict[str, list[str]]:
    """What goes with a route if it is removed."""
    if (track := site.tracks.get(name)) is None:
        return {}
    limits = dict.fromkeys(f"{each.start:.1f} to {each.stop:.1f} m" for each in track.stored.stretches)
    found = {
        "places": sorted(place for place, position in site.places.items() if position.route == name),
        "marks": [f"{access} from {start:.1f} to {stop:.1f} m" for start, stop, access in track.marks],
        "limits": list(limits),
        "junctions with": sorted(neighbours(site, name)),
    }
    return {kind: each for kind, each in found.items() if each}


def neighbours(site: Site, name: str) -> set[str]:
    return {junction.b.route for junction in site.junctions_on.get(name, ())} - {name}


def _renamed(survey: records.Survey, old: str, new: str) -> records.Survey:
    compared = {new if name == old else name: identity for name, identity in survey.compared.items()}
    junctions = [each.model_copy(update={"route": new}) if each.route == old else each for each in survey.junctions]
    return survey.model_copy(update={"compared": compared, "junctions": junctions}).sealed()


@contextlib.contextmanager
def _reported(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot move {error.filename or path}: {error.strerror}") from error
