"""What the network keeps beside each route, so that it goes wherever the route goes. See docs/network.md."""

import contextlib
import fcntl
import json
import os
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, TypeVar

from pydantic import AfterValidator, Field

from ...core.errors import InputError
from ...core.settings import Table
from ...core.text import read_text, validated
from ..storage import NAME, Library
from ..stored_route import StoredRoute
from ..writer import INDEX, replace_file
from .track import Mark

NOTES, SURVEY, SIGNATURES, LAST_POSITION = "places.json", "junctions.json", "signatures.npy", "last-position.json"
LIMIT_MB = 50
Record = TypeVar("Record", bound=Table)


def checked_place_name(name: str) -> str:
    if not NAME.fullmatch(name):
        raise InputError(f"{name[:80]!r} cannot name a place: use up to 64 letters, digits, '_', '-' and '.'")
    return name


def _checked_mark(mark: Mark) -> Mark:
    if not mark.start <= mark.stop:
        raise ValueError(f"a mark runs from {mark.start:g} back to {mark.stop:g} m")
    return mark


class Notes(Table):
    """What people have said about a route."""

    version: Literal[1] = 1
    places: dict[Annotated[str, AfterValidator(checked_place_name)], float] = Field(default_factory=dict)
    """Metres along the route."""
    marks: list[Annotated[Mark, AfterValidator(_checked_mark)]] = Field(default_factory=list)
    facing: dict[str, float] = Field(default_factory=dict)
    """For the places that have a heading: radians anticlockwise from the heading taught there."""
    docks: list[str] = Field(default_factory=list)


class FoundJunction(Table):
    vertex: int
    route: str
    other_vertex: int
    transform: tuple[float, float, float, float, float, float]
    """`[x, y, z, roll, pitch, yaw]` of the other route's frame in this one's."""


class Survey(Table):
    """What was worked out from a route's maps. It can always be worked out again."""

    version: Literal[1] = 1
    identity: int
    room: list[tuple[int, float]]
    """A vertex and the free radius round it, for each row of the signatures."""
    compared: dict[str, int] = Field(default_factory=dict)
    """The identity of each route that was searched for junctions with this one."""
    junctions: list[FoundJunction] = Field(default_factory=list)
    refused: list[str] = Field(default_factory=list)
    signatures_checksum: int = 0
    checksum: int = 0
    """Of all the above. A survey that fails it is worked out again."""

    def sealed(self) -> "Survey":
        return self.model_copy(update={"checksum": zlib.crc32(self.model_dump_json(exclude={"checksum"}).encode())})


class LastPosition(Table):
    route: str
    metres: float


def read_notes(folder: Path) -> Notes:
    """Only a file that is surely not there means that there are none."""
    try:
        os.lstat(folder / NOTES)
    except FileNotFoundError:
        return Notes()
    except OSError as error:
        raise InputError(f"cannot read {folder / NOTES}: {error.strerror}") from error
    return read(Notes, folder / NOTES)


def may_have_rules(folder: Path) -> bool:
    """For a route that cannot be opened: whether it may have had a mark or a limit."""
    try:
        marked = any(mark.access != "open" for mark in read_notes(folder).marks)
        return marked or b'"stretch"' in (folder / INDEX).read_bytes()
    except FileNotFoundError:
        return False
    except (InputError, OSError):
        return True


@contextlib.contextmanager
def notes_locked(library: Library) -> Iterator[None]:
    """From reading to writing, since the daemon and the command line both change them."""
    try:
        folder = os.open(library.folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"cannot open {library.folder}: {error.strerror}") from error
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)


def read_survey(route: StoredRoute) -> Survey | None:
    """None if there is none that is whole and holds for the route as it is now."""
    with contextlib.suppress(InputError):
        survey = read(Survey, route.folder / SURVEY)
        return survey if survey.identity == route.identity and survey == survey.sealed() else None
    return None


def read_last_position(library: Library) -> tuple[str, float] | None:
    with contextlib.suppress(InputError):
        last = read(LastPosition, library.folder / LAST_POSITION)
        return last.route, last.metres
    return None


def write_last_position(library: Library, route: str, metres: float) -> None:
    """It only saves a search, so a full disk is no reason to fail."""
    with contextlib.suppress(InputError):
        write(library.folder / LAST_POSITION, LastPosition(route=route, metres=metres))


def write(path: Path, record: Table) -> None:
    replace_file(path, record.model_dump_json().encode() + b"\n")


def stamp(path: Path) -> tuple[int, ...]:
    """Changes when a file does."""
    try:
        found = os.stat(path)
    except OSError as error:
        return (error.errno or 0,)
    return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns


def revision(library: Library) -> int:
    """Changes whenever anything that makes up the site does."""
    files = INDEX, NOTES, SURVEY, SIGNATURES
    return zlib.crc32(
        repr([(name, stamp(library.folder / name / file)) for name in library.names() for file in files]).encode()
    )


def read(model: type[Record], path: Path) -> Record:
    text = read_text(path, LIMIT_MB)
    try:
        fields = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}") from error
    return validated(model, fields, path)
