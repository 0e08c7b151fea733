"""ROS 1 bags, format 2.0."""

import bz2
import io
import struct
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, cast

import lz4.frame

from ....core.errors import InputError
from .container import Message, Topic, take, topic_of

MAGIC = b"#ROSBAG V2.0\n"
MESSAGE, CHUNK, CONNECTION = b"\x02", b"\x05", b"\x07"
Header = dict[bytes, bytes]


class Ros1Bag:
    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size

    def topics(self) -> Iterator[Topic]:
        """A bag that was closed lists its connections again at the end."""
        with self._path.open("rb") as file:
            take(file, len(MAGIC))
            index = int.from_bytes(next(_records(file))[0][b"index_pos"], "little")
            whole = 0 < index < self._size and self._has_index(file, index)
            file.seek(index if whole else len(MAGIC))
            for header, data in _records(file):
                if header[b"op"] == CONNECTION:
                    yield _topic(header, data)

    def messages(self, names: Collection[str]) -> Iterator[Message]:
        topics: dict[bytes, Topic] = {}
        with self._path.open("rb") as file:
            take(file, len(MAGIC))
            for header, data in _records(file):
                if header[b"op"] == CONNECTION:
                    topics[header[b"conn"]] = _topic(header, data)
                elif header[b"op"] == MESSAGE and (topic := topics[header[b"conn"]]).name in names:
                    seconds, nanos = struct.unpack("<II", header[b"time"])
                    yield Message(topic, seconds + nanos / 1e9, data, file.tell() / self._size)

    @staticmethod
    def _has_index(file: IO[bytes], index: int) -> bool:
        file.seek(index)
        try:
            return sum(header[b"op"] == CONNECTION for header, _ in _records(file)) > 0
        except (InputError, KeyError):
            return False


def _records(stream: IO[bytes], in_chunk: bool = False) -> Iterator[tuple[Header, bytes]]:
    """With those inside chunks in their place."""
    while length := stream.read(4):
        header = _fields(take(stream, int.from_bytes(length, "little")))
        size = int.from_bytes(take(stream, 4), "little")
        if header[b"op"] != CHUNK or in_chunk:
            yield header, take(stream, size)
        elif header[b"compression"] != b"none":  # the records of a plain chunk simply follow
            unpacking = {b"bz2": bz2.BZ2File, b"lz4": lz4.frame.LZ4FrameFile}[header[b"compression"]]
            yield from _records(cast(IO[bytes], unpacking(io.BytesIO(take(stream, size)))), in_chunk=True)


def _fields(data: bytes) -> Header:
    fields, stream = {}, io.BytesIO(data)
    while length := stream.read(4):
        name, equals, value = take(stream, int.from_bytes(length, "little")).partition(b"=")
        if not equals:
            raise InputError("a record's header is damaged")
        fields[name] = value
    return fields


def _topic(header: Header, data: bytes) -> Topic:
    return topic_of(header[b"topic"].decode(), _fields(data)[b"type"].decode(), "ros1")
