"""ROS 2 bags in SQLite. The columns that are read have been the same in every version."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import IO

import zstandard

from ....core.errors import InputError
from ..reading import LARGEST_BYTES
from .container import Message, Topic, topic_of

MAGIC = b"SQLite format 3\0"
PIECE = 1 << 22
LEAST_FREE_BYTES = 500_000_000


class SqliteBag:
    def __init__(self, path: Path, unpack: Callable[[Path], IO[bytes]] | None = None) -> None:
        """`unpack` gives a plain copy of a file that is compressed as a whole."""
        self._path, self._unpack = path, unpack

    def topics(self) -> Iterator[Topic]:
        with contextlib.closing(self._connect()) as database:
            yield from _topics(database).values()

    def messages(self, names: Collection[str]) -> Iterator[Message]:
        with contextlib.closing(self._connect()) as database:
            topics = {number: topic for number, topic in _topics(database).items() if topic.name in names}
            last = 0
            with contextlib.suppress(sqlite3.DatabaseError):  # the end is what a damaged file lacks
                (last,) = database.execute("SELECT max(rowid) FROM messages").fetchone()
            wanted = ",".join("?" * len(topics))
            query = f"SELECT rowid, topic_id, timestamp, data FROM messages WHERE topic_id IN ({wanted}) ORDER BY rowid"
            for row, number, nanos, data in database.execute(query, list(topics)):
                yield Message(topics[number], nanos / 1e9, bytes(memoryview(data)), row / last if last else 0.0)

    def _connect(self) -> sqlite3.Connection:
        path = Path(self._unpack(self._path).name) if self._unpack else self._path.absolute()
        # A recorder that was killed leaves its last messages in a write-ahead log. Otherwise nothing is touched.
        mode = "mode=ro" if Path(f"{path}-wal").exists() else "immutable=1"
        database = sqlite3.connect(f"{path.as_uri()}?{mode}", uri=True)
        database.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, LARGEST_BYTES)
        database.execute("PRAGMA writable_schema = ON")  # which lets SQLite open a file shorter than its header says
        return database


def _topics(database: sqlite3.Connection) -> dict[int, Topic]:
    rows = database.execute("SELECT id, name, type, serialization_format FROM topics")
    return {number: topic_of(*map(str, described)) for number, *described in rows}


def unpacked_copy(path: Path) -> IO[bytes]:
    """SQLite cannot read a stream. The copy is deleted once nothing refers to it."""
    copy = tempfile.NamedTemporaryFile(prefix="sidestep-", suffix=".db3")  # noqa: SIM115
    with path.open("rb") as file, contextlib.suppress(zstandard.ZstdError):
        stream = zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True)
        while piece := stream.read(PIECE):
            if shutil.disk_usage(copy.name).free < LEAST_FREE_BYTES:
                raise InputError(f"there is no room to unpack it in {tempfile.gettempdir()}: set TMPDIR")
            copy.write(piece)
    copy.flush()
    return copy
