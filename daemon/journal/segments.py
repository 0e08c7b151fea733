"""The journal's files. A segment is named by its first number, and holds a JSON object with a checksum on each line."""

import contextlib
import json
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from ...autonomy.requests import Reply

SEGMENT = re.compile(r"(\d{12})\.jsonl")
COUNTER = re.compile(r"newest-(\d{12})")
"""An empty file, named by the newest number given out. Renaming it needs no room on the disk."""
CHECKSUM = b', "crc32": "%08x"}'
CHECKSUM_BYTES = len(CHECKSUM % 0)


def segment_path(folder: Path, first: int) -> Path:
    return folder / f"{first:012}.jsonl"


def counter_path(folder: Path, newest: int) -> Path:
    return folder / f"newest-{newest:012}"


def numbered_files(folder: Path, pattern: re.Pattern[str] = SEGMENT) -> list[tuple[int, Path]]:
    """In order. A folder that cannot be read has none."""
    with contextlib.suppress(OSError):
        return sorted((int(match[1]), path) for path in folder.iterdir() if (match := pattern.fullmatch(path.name)))
    return []


def encoded_line(entry: Reply) -> bytes:
    body = json.dumps(entry, default=str).encode()[:-1]
    return body + CHECKSUM % zlib.crc32(body) + b"\n"


def segment_bytes(path: Path) -> bytes:
    """Nothing for a segment that cannot be read, or has just been deleted."""
    try:
        return path.read_bytes()
    except OSError:
        return b""


def sound_entries(data: bytes) -> Iterator[Reply]:
    """Lines that are cut short or damaged are passed over."""
    for line in data.split(b"\n"):
        body = line[line.rfind(b"\0") + 1 : -CHECKSUM_BYTES]  # a power cut can leave zeros before it
        if body and line.endswith(CHECKSUM % zlib.crc32(body)):
            yield json.loads(body + b"}")
