"""MCAP files. The mcap library parses each record; framing and unpacking are here, where their sizes are bounded."""

import contextlib
import io
import struct
import zlib
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import IO

import lz4.frame
import zstandard
from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode

from ....core.errors import InputError
from ..reading import within_limit
from .container import ZSTD_MAGIC, Message, Topic, take, topic_of

MAGIC = b"\x89MCAP0\r\n"
FOOTER = struct.Struct("<BQQ12x8s")
"""Opcode, length and the summary's offset; then the magic again."""
PIECE = 1 << 20


class McapBag:
    """Plain, or compressed as a whole by rosbag2."""

    def __init__(self, path: Path) -> None:
        self._path, self._size = path, path.stat().st_size

    def topics(self) -> Iterator[Topic]:
        with self._path.open("rb") as file:
            listed = self._summary(file)
            yield from listed or (each for _, each in _resolved(mcap_records(_plain(file))) if isinstance(each, Topic))

    def messages(self, names: Collection[str]) -> Iterator[Message]:
        topics: dict[int, Topic] = {}
        with self._path.open("rb") as file:
            for channel, each in _resolved(mcap_records(_plain(file))):
                if isinstance(each, Topic):
                    topics[channel] = each
                elif topics[channel].name in names:
                    yield Message(topics[channel], each.log_time / 1e9, each.data, file.tell() / self._size)

    def _summary(self, file: IO[bytes]) -> list[Topic]:
        """Nothing if the file has no summary that can be read."""
        with contextlib.suppress(InputError, OSError, ValueError, OverflowError, struct.error):
            file.seek(self._size - FOOTER.size)
            opcode, _, start, magic = FOOTER.unpack(file.read())
            if opcode == Opcode.FOOTER and magic == MAGIC and start:
                file.seek(start)
                return [each for _, each in _resolved(_records(file)) if isinstance(each, Topic) and each.kind]
        return []


def mcap_records(stream: IO[bytes]) -> Iterator[records.McapRecord]:
    """Schemas, channels, messages and metadata, from the start. Raises where the file is damaged or cut short."""
    if take(stream, len(MAGIC)) != MAGIC:
        raise InputError("it is not an MCAP file")
    yield from _records(stream)


def _plain(file: IO[bytes]) -> IO[bytes]:
    file.seek(0)
    compressed = file.read(len(ZSTD_MAGIC)) == ZSTD_MAGIC
    file.seek(0)
    return zstandard.ZstdDecompressor().stream_reader(file, read_across_frames=True) if compressed else file


def _records(stream: IO[bytes], chunk_size: int | None = None) -> Iterator[records.McapRecord]:
    while chunk_size is None or stream.tell() < chunk_size:
        opcode, length = struct.unpack("<BQ", take(stream, 9))
        if opcode == Opcode.ATTACHMENT:
            for start in range(0, length, PIECE):
                take(stream, min(PIECE, length - start))
            continue
        body = ReadDataStream(io.BytesIO(take(stream, length)))
        if opcode == Opcode.CHUNK and chunk_size is None:
            plain = _unpacked(records.Chunk.read(body))
            yield from _records(io.BytesIO(plain), len(plain))
        elif opcode == Opcode.MESSAGE:
            yield records.Message.read(body, length)
        elif opcode == Opcode.SCHEMA:
            yield records.Schema.read(body)
        elif opcode == Opcode.CHANNEL:
            yield records.Channel.read(body)
        elif opcode == Opcode.METADATA:
            yield records.Metadata.read(body)
        elif opcode == Opcode.FOOTER:
            take(stream, len(MAGIC))
            return
        elif not opcode:
            raise InputError("it is damaged: zeros stand where a record should")


def _unpacked(chunk: records.Chunk) -> bytes:
    size, stream = within_limit(chunk.uncompressed_size, "a chunk"), io.BytesIO(chunk.data)
    if chunk.compression == "zstd":
        plain = take(zstandard.ZstdDecompressor().stream_reader(stream, read_across_frames=True), size)
    elif chunk.compression == "lz4":
        plain = take(lz4.frame.LZ4FrameFile(stream), size)
    elif chunk.compression:
        raise InputError(f"its compression is {chunk.compression[:20]!r}, not zstd or lz4")
    else:
        plain = chunk.data
    if chunk.uncompressed_crc and zlib.crc32(plain) != chunk.uncompressed_crc:
        raise InputError("it is damaged: a chunk fails its checksum")
    return plain


def _resolved(found: Iterable[records.McapRecord]) -> Iterator[tuple[int, Topic | records.Message]]:
    """Each channel as a topic, and each message, with the channel's number."""
    types: dict[int, str] = {}
    for record in found:
        if isinstance(record, records.Schema):
            types[record.id] = record.name
        elif isinstance(record, records.Channel):
            yield record.id, topic_of(record.topic, types.get(record.schema_id, ""), record.message_encoding)
        elif isinstance(record, records.Message):
            yield record.channel_id, record
