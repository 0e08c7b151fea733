"""Reading a journal, also while a daemon writes it."""

import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from ...autonomy.requests import Reply
from .segments import numbered_files, segment_bytes, sound_entries

TIME = re.compile(rb'"time": (-?\d+(?:\.\d+)?)')


def read_entries(folder: Path, after: int = 0) -> Iterator[Reply]:
    """Each entry that can be read and has a number above `after`, once and in order."""
    segments = numbered_files(folder)
    passed = max(sum(first <= after + 1 for first, _ in segments) - 1, 0)
    for _, path in segments[passed:]:
        for entry in sound_entries(segment_bytes(path)):
            if entry["number"] > after:
                after = entry["number"]
                yield entry


def read_backwards(folder: Path, before: float = math.inf) -> Iterator[Reply]:
    """Likewise those with a number below `before`, the newest first."""
    for first, path in reversed(numbered_files(folder)):
        if first < before:
            for entry in reversed(list(sound_entries(segment_bytes(path)))):
                if entry["number"] < before:
                    before = entry["number"]
                    yield entry


def number_before(folder: Path, since: float) -> int:
    """The last entry before the first that has a time of `since` or later, or 0.

    Every segment is looked at, because a clock that was set leaves the times out of order.
    """
    start = 0
    for first, path in numbered_files(folder):
        times = TIME.findall(segment_bytes(path))
        if any(float(each) >= since for each in times):
            break
        start = first - 1 if times else start
    number = 0
    for entry in read_entries(folder, start):
        if entry["time"] >= since:
            break
        number = entry["number"]
    return number or start


def missed(first: int, last: int, time: float) -> Reply:
    """What stands in for entries that have been deleted or damaged."""
    return {"number": last, "event": "missed", "mission": 0, "time": time, "first": first, "last": last}


def with_gaps_told(entries: Iterable[Reply], after: int) -> Iterator[Reply]:
    for entry in entries:
        if entry["number"] > after + 1:
            yield missed(after + 1, entry["number"] - 1, entry["time"])
        after = entry["number"]
        yield entry
