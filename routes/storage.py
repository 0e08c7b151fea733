"""The routes folder and the index of each route in it. docs/formats.md describes the format."""

import json
import os
import re
import shutil
import zlib
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.text import read_bytes
from .sharing import make_folder
from .stored_route import (
    VERSION,
    DamagedRoute,
    Gap,
    StoredRoute,
    Stretch,
    SubmapEntry,
    TaughtVehicle,
    with_gap,
    with_stretch,
)
from .writer import INDEX, RouteWriter, sync_folder

FORMAT = "sidestep-route"
INDEX_LIMIT_MB = 400
NAME = re.compile(r"\w[\w.-]{0,63}")
BESIDE_THE_INDEX = re.compile(r"\d+\.submap|upkeep|\.?(places\.json|junctions\.json|signatures\.npy)(\.\w+)?")


class Library:
    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def names(self) -> list[str]:
        """A folder that cannot be entered is listed too, so that opening it says what is wrong."""
        folders = (path for path in self.folder.glob("*/") if NAME.fullmatch(path.name))
        return sorted(path.name for path in folders if not os.access(path, os.X_OK) or (path / INDEX).is_file())

    def path(self, name: str) -> Path:
        if not NAME.fullmatch(name):
            raise InputError(f"{name[:80]!r} cannot name a route: use up to 64 letters, digits, '_', '-' and '.'")
        return self.folder / name

    def create(self, name: str) -> RouteWriter:
        folder = self.path(name)
        try:
            make_folder(self.folder, parents=True, exist_ok=True)
            if _is_wreck(folder):
                shutil.rmtree(folder)
            if folder.exists():
                raise InputError(f"route {name!r} already exists: choose another name, or `sidestep route remove` it")
            make_folder(folder)
            writer = RouteWriter(folder)
            try:
                writer.append({"format": FORMAT, "version": VERSION})
                sync_folder(self.folder)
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
        shutil.rmtree(self.path(name) if _is_wreck(self.path(name)) else self._existing(name))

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
            if "alike" in record:
                route.alike = with_stretch(route.alike, (record["alike"][0], record["alike"][1]))
            if "vehicle" in record:
                route.vehicle = TaughtVehicle(**record["vehicle"])
            route.fixtures = record.get("fixtures", route.fixtures)
            route.complete = route.complete or "complete" in record
        if len(rows) < 2:
            raise DamagedRoute(name, "its teach ended before any of it was written")
        route.vertices = np.array(rows, dtype=float)
        return route

    def _existing(self, name: str) -> Path:
        folder = self.path(name)
        if not (folder.is_dir() and (not os.access(folder, os.X_OK) or (folder / INDEX).is_file())):
            raise InputError(
                f"there is no route {name!r} in {self.folder}; it has: {', '.join(self.names()) or 'none'}"
            )
        return self.path(name)


def _is_wreck(folder: Path) -> bool:
    """A route's folder that has lost its index. One that holds anything else is somebody's, and is left alone."""
    return folder.is_dir() and all(BESIDE_THE_INDEX.fullmatch(path.name) for path in folder.iterdir())


def _records(name: str, index: bytes) -> list[dict[str, Any]]:
    """The last line, if it has no end, was being written when the teach was cut short."""
    records = []
    for number, line in enumerate(index.split(b"\n")[:-1], 1):
        body = line.rstrip(b"\r")[12:-1]
        if line[2:10] != b"%08x" % zlib.crc32(body) or not body:
            raise DamagedRoute(name, f"line {number} of {INDEX} fails its checksum")
        records.append(json.loads(body))
    return records
