"""Writing routes and site files so that a crash or a power cut loses as little as it can."""

import contextlib
import json
import os
import shutil
import uuid
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError
from .sharing import share
from .stored_route import StoredRoute, SubmapEntry

INDEX = "index.jsonl"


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
            if is_new := file.tell() == 0:
                share(file.fileno(), self.folder)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if is_new:
            sync_folder(self.folder)


def replace_file(path: Path, data: bytes) -> None:
    """A reader, or a power cut, finds either the old content or the new."""
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        with draft.open("wb") as file:
            share(file.fileno(), path.parent)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        sync_folder(path.parent)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def sync_folder(folder: Path) -> None:
    """Without this, a power cut can lose the name of a file whose content was synced."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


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
