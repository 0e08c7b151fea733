"""Numbering events and keeping them. Trouble with the disk is reported in `problem`, and never raised."""

import contextlib
import fcntl
import os
from collections import deque
from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from ...autonomy.requests import Reply
from ...autonomy.status import Event
from .segments import COUNTER, counter_path, encoded_line, numbered_files, segment_bytes, segment_path, sound_entries

LONGEST_SEGMENT = 250_000
"""The most bytes in a segment: about a thousand events. A reader takes in a whole segment at a time."""
LEAST_SEGMENTS = 8
MOST_UNWRITTEN = 10_000
"""Entries that wait in memory while the disk cannot take them."""


def daemon_started(now: float) -> Event:
    """The first event of each run. A mission that has not ended before it was cut off."""
    return Event("daemon-started", now, 0, {"version": version("sidestep")})


class Journal:
    """`entry` touches no file, so one thread may call it while another is in `write`."""

    def __init__(self, folder: Path, max_mb: float) -> None:
        self.folder = folder
        self.problem: str | None = None
        self.unwritten: deque[Reply] = deque(maxlen=MOST_UNWRITTEN)
        self.taken = False
        """Another daemon keeps its journal in the folder, so this one keeps none."""
        self._limit = round(max_mb * 1_000_000)
        self._segment_size = min(self._limit // LEAST_SEGMENTS, LONGEST_SEGMENT)
        self._lock: int | None = None
        with contextlib.suppress(OSError):
            self._claim()
        segments = [] if self.taken else numbered_files(folder)[-1:]
        self._segment = segments[0][1] if segments else None
        numbers = [number for number, _ in numbered_files(folder, COUNTER) if not self.taken]
        for first, path in segments:
            numbers += [first - 1, *(entry["number"] for entry in sound_entries(segment_bytes(path)))]
        self.newest = max(numbers, default=0)
        """The latest number given out, in this run or an earlier one."""

    def record(self, events: Iterable[Event], epoch: float) -> None:
        """`entry` and `write` in one, for a caller with no loop to keep free."""
        if entries := [self.entry(event, epoch) for event in events]:
            self.write(entries)

    def entry(self, event: Event, epoch: float) -> Reply:
        """`epoch` is the Unix time at which the event's own clock read zero."""
        self.newest += 1
        head = {"number": self.newest, "event": event.name, "time": round(epoch + event.time, 3)}
        return head | event.as_reply() | head

    def write(self, entries: Iterable[Reply] = ()) -> None:
        """Returns once they are on the disk. Those that it will not take are tried again in the next call."""
        self.unwritten.extend(entries)
        if not self.unwritten:
            return
        newest = self.unwritten[-1]["number"]
        try:
            self._claim()
            while self.unwritten:
                self._append()
            self.problem = None
        except OSError as error:
            self._segment, self.problem = None, f"cannot write the journal in {self.folder}: {error.strerror}"
        with contextlib.suppress(OSError):
            self._count(newest)

    def close(self) -> None:
        """It writes nothing, so it leaves the journal as a kill would."""
        if self._lock is not None:
            os.close(self._lock)
        self._lock = None

    def _claim(self) -> None:
        if self.taken:
            raise OSError(0, "another daemon keeps its own there, so set journal.folder")
        if self._lock is not None and os.fstat(self._lock).st_nlink:
            return
        self.close()
        self.folder.mkdir(parents=True, exist_ok=True)
        self._lock = os.open(self.folder, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.taken = True
            self.close()
            self._claim()

    def _append(self) -> None:
        """As many entries as fill the newest segment."""
        path = self._segment
        if fresh := not (path and path.is_file() and path.stat().st_size < self._segment_size):
            self._make_room()
        if fresh or path is None:
            path = self._segment = segment_path(self.folder, self.unwritten[0]["number"])
        with path.open("a+b", buffering=0) as file:
            size = file.tell()
            lines = [b"\n" if size and os.pread(file.fileno(), 1, size - 1) != b"\n" else b""]
            end = size
            for entry in self.unwritten:
                lines.append(encoded_line(entry))
                if (end := end + len(lines[-1])) >= self._segment_size:
                    break
            try:
                data = b"".join(lines)
                while data:
                    data = data[os.write(file.fileno(), data) :]
                os.fsync(file.fileno())
            except OSError:
                file.truncate(size) if size else path.unlink()
                raise
        if fresh:
            self._sync_folder()
        for _ in lines[1:]:
            self.unwritten.popleft()

    def _make_room(self) -> None:
        """For one more segment."""
        sizes = {path: path.stat().st_size for _, path in numbered_files(self.folder) if path.is_file()}
        excess = sum(sizes.values()) + 1.5 * self._segment_size - self._limit  # its last line overruns
        for path, size in sizes.items():
            if excess > 0:
                excess -= size
                path.unlink()

    def _count(self, newest: int) -> None:
        """So that no number is given out twice, even if its entry was never written or is later damaged."""
        if self._lock is None:
            return
        counters, path = numbered_files(self.folder, COUNTER), counter_path(self.folder, newest)
        counters[-1][1].rename(path) if counters else path.touch()
        if self.problem:
            self._sync_folder()

    def _sync_folder(self) -> None:
        assert self._lock is not None
        os.fsync(self._lock)
