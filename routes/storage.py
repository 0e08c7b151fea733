"""The routes folder and the index of each route in it. docs/formats.md describes the format."""

import contextlib
import json
import math
import os
import re
import shutil
import uuid
import zlib
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.text import read_bytes

FORMAT = "sidestep-route"
VERSION = 2
INDEX = "index.jsonl"
INDEX_LIMIT_MB = 400
GAP_ROUNDING_M = 0.01
NAME = re.compile(r"\w[\w.-]{0,63}")


class DamagedRoute(InputError):
    def __init__(self, name: str, cause: str) -> None:
        super().__init__(f"route {name!r} is damaged: {cause}")


@dataclass(frozen=True)
class SubmapEntry:
    file: str
    checksum: int
    vertex: int
    """The vertex at which it was taken. It holds what had been seen until then."""


@dataclass(frozen=True)
class Stretch:
    """Limits from `start` to `stop` metres along the route. None leaves a limit as it was."""

    start: float
    stop: float
    left: float | None = None
    right: float | None = None
    speed: float | None = None


@dataclass(frozen=True)
class Gap:
    """From `start` to `stop` metres along the route, the teach does not know where the robot went."""

    start: float
    stop: float
    cause: str


@dataclass(frozen=True)
class TaughtVehicle:
    """The body that drove a route, and where its LiDAR was."""

    length: float
    width: float
    height: float
    mount_position: Sequence[float]
    mount_roll_pitch_yaw_deg: Sequence[float]


@dataclass
class StoredRoute:
    name: str
    folder: Path
    vertices: Floats
    """Rows of `[x, y, z, roll, pitch, yaw, stamp]`."""
    submaps: list[SubmapEntry] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)
    complete: bool = False
    """False if the teach was cut short."""
    gaps: list[Gap] = field(default_factory=list)
    vehicle: TaughtVehicle | None = None
    """None for a route that was imported, or stored in format 1."""
    version: int = VERSION

    @property
    def poses(self) -> Floats:
        return self.vertices[:, [0, 1, 5]]

    @property
    def distances(self) -> Floats:
        """Metres along the route to each vertex."""
        return np.asarray(np.r_[0, np.cumsum(np.hypot(*np.diff(self.vertices[:, :2], axis=0).T))])

    def limits(self, corridor: float) -> tuple[Floats, Floats, Floats]:
        """Left, right and speed at each vertex. Later stretches override earlier ones."""
        distances = self.distances
        left, right, speed = (np.full(len(distances), value) for value in (corridor, corridor, math.inf))
        for stretch in self.stretches:
            first = max(int(np.searchsorted(distances, stretch.start, "right")) - 1, 0)
            stop = int(np.searchsorted(distances, stretch.stop)) + (stretch.stop >= distances[-1])
            for values, value in (left, stretch.left), (right, stretch.right), (speed, stretch.speed):
                if value is not None:
                    values[first:stop] = value
        return left, right, speed

    def piece(self, metres: float) -> tuple[float, float]:
        """Where the stretch that holds a place starts and stops, between gaps. Empty if the place is in a gap."""
        start = max((gap.stop for gap in self.gaps if gap.start + GAP_ROUNDING_M < metres), default=-math.inf)
        stop = min((gap.start for gap in self.gaps if gap.start + GAP_ROUNDING_M >= metres), default=math.inf)
        return start - GAP_ROUNDING_M, stop + GAP_ROUNDING_M

    def verify(self) -> None:
        for entry in self.submaps:
            self.read_submap(entry)

    def read_submap(self, entry: SubmapEntry) -> bytes:
        try:
            data = (self.folder / Path(entry.file).name).read_bytes()
        except OSError as error:
            raise DamagedRoute(self.name, f"{entry.file}: {error.strerror}") from error
        if zlib.crc32(data) != entry.checksum:
            raise DamagedRoute(self.name, f"{entry.file} fails its checksum")
        return data


class Library:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def names(self) -> list[str]:
        return sorted(path.parent.name for path in self.folder.glob(f"*/{INDEX}"))

    def path(self, name: str) -> Path:
        if not NAME.fullmatch(name):
            raise InputError(f"{name[:80]!r} cannot name a route: use up to 64 letters, digits, '_', '-' and '.'")
        return self.folder / name

    def create(self, name: str) -> "RouteWriter":
        folder = self.path(name)
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if folder.exists():
                raise InputError(f"route {name!r} already exists: choose another name, or `sidestep route remove` it")
            folder.mkdir()
            writer = RouteWriter(folder)
            try:
                writer.append({"format": FORMAT, "version": VERSION})
                _sync_folder(self.folder)
            except OSError:
                writer.discard()
                raise
        except OSError as error:
            raise InputError(f"cannot create {folder}: {error.strerror}") from error
        return writer

    def store(self, name: str, poses: Floats, origin: tuple[float, float] | None = None) -> None:
        """A route with no map, from rows of `[x, y, yaw]`."""
        writer, vertices = self.create(name), np.zeros((len(poses), 7))
        vertices[:, [0, 1, 5]] = poses
        try:
            writer.add(vertices)
            writer.append({"complete": True, "origin": origin})
        except BaseException:
            writer.discard()
            raise

    def limit(self, name: str, stretch: Stretch) -> None:
        length, limits = self.open(name).distances[-1], (stretch.left, stretch.right, stretch.speed)
        if not stretch.start < min(stretch.stop, length):
            raise InputError(
                f"{stretch.start} to {stretch.stop:.1f} m is no stretch of {name!r}, which is {length:.1f} m long"
            )
        if limits == (None, None, None) or any(limit is not None and not limit >= 0 for limit in limits):
            raise InputError("give a number for at least one of --corridor, --left, --right and --speed")
        index = self.path(name) / INDEX
        os.truncate(index, index.read_bytes().rfind(b"\n") + 1)  # the torn end of a teach that was cut short
        RouteWriter(index.parent).append({"stretch": asdict(stretch)})

    def remove(self, name: str) -> None:
        shutil.rmtree(self._existing(name))

    def open(self, name: str) -> StoredRoute:
        folder = self._existing(name)
        records = _records(name, read_bytes(folder / INDEX, INDEX_LIMIT_MB))
        if not records or records[0].get("format") != FORMAT:
            raise DamagedRoute(name, f"{INDEX} has no header")
        if records[0]["version"] > VERSION:
            raise InputError(f"route {name!r} has format version {records[0]['version']}: upgrade Sidestep to read it")
        route, rows = StoredRoute(name, folder, np.empty(0), version=records[0]["version"]), []
        for record in records[1:]:
            rows += record.get("vertices", [])
            if "submap" in record:
                route.submaps.append(SubmapEntry(record["submap"], record["checksum"], len(rows) - 1))
            if "stretch" in record:
                route.stretches.append(Stretch(**record["stretch"]))
            if "gap" in record:
                route.gaps = with_gap(route.gaps, Gap(**record["gap"]))
            if "vehicle" in record:
                route.vehicle = TaughtVehicle(**record["vehicle"])
            route.complete = route.complete or "complete" in record
        if len(rows) < 2:
            raise DamagedRoute(name, "its teach ended before any of it was written")
        route.vertices = np.array(rows, dtype=float)
        return route

    def _existing(self, name: str) -> Path:
        if not (self.path(name) / INDEX).is_file():
            raise InputError(
                f"there is no route {name!r} in {self.folder}; it has: {', '.join(self.names()) or 'none'}"
            )
        return self.path(name)


class RouteWriter:
    """Only ever appends, and syncs each piece, so a crash loses at most the piece being written."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._submaps = 0

    def add(self, vertices: Floats, submap: bytes | None = None) -> None:
        record: dict[str, Any] = {"vertices": np.round(vertices, 5).tolist()}
        if submap is not None:
            name = f"{self._submaps:06}.submap"
            self._write(name, submap)
            record |= {"submap": name, "checksum": zlib.crc32(submap)}
            self._submaps += 1
        self.append(record)

    def append(self, record: dict[str, Any]) -> None:
        body = json.dumps(record, separators=(",", ":")).encode()
        self._write(INDEX, b'["%08x",%s]\n' % (zlib.crc32(body), body))

    def close(self) -> None:
        self.append({"complete": True})

    def discard(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _write(self, name: str, data: bytes) -> None:
        with (self.folder / name).open("ab") as file:
            is_new = file.tell() == 0
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if is_new:
            _sync_folder(self.folder)


def replace_file(path: Path, data: bytes) -> None:
    """A reader, or a power cut, finds either the old content or the new."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        _sync_folder(path.parent)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def _sync_folder(folder: Path) -> None:
    """Without this, a power cut can lose the name of a file whose content was synced."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def with_gap(gaps: list[Gap], gap: Gap) -> list[Gap]:
    """One more gap, which lengthens the last if it follows straight on."""
    if gaps and gap.start <= gaps[-1].stop + GAP_ROUNDING_M:
        return [*gaps[:-1], Gap(min(gaps[-1].start, gap.start), gap.stop, gaps[-1].cause)]
    return [*gaps, gap]


def _records(name: str, index: bytes) -> list[dict[str, Any]]:
    """The last line, if it has no end, was being written when the teach was cut short."""
    records = []
    for number, line in enumerate(index.split(b"\n")[:-1], 1):
        body = line.rstrip(b"\r")[12:-1]
        if line[2:10] != b"%08x" % zlib.crc32(body) or not body:
            raise DamagedRoute(name, f"line {number} of {INDEX} fails its checksum")
        records.append(json.loads(body))
    return records


class MemoryRoute(RouteWriter, StoredRoute):
    """Stands in for a route that is not to be kept. It holds only the latest piece, in memory."""

    def __init__(self) -> None:
        StoredRoute.__init__(self, "unnamed", Path(), np.empty(0))
        self._data = b""

    def add(self, vertices: Floats, submap: bytes | None = None) -> None:
        self.vertices, self.submaps, self._data = vertices, [SubmapEntry("", 0, len(vertices) - 1)], submap or b""

    def append(self, record: dict[str, Any]) -> None:
        pass

    def discard(self) -> None:
        pass

    def read_submap(self, entry: SubmapEntry) -> bytes:
        return self._data
