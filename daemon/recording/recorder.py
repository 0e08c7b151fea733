"""Recording a run in the background. Whatever goes wrong ends the recording and nothing else."""

import contextlib
import shutil
import threading
import time
from collections import deque
from pathlib import Path
from typing import BinaryIO

import structlog

from ..config import RecordingSettings
from ..host.priority import Rank, step_down
from .mcap_format import CHUNK_BYTES, RAW_TOPICS, SCANS, Entry, Json, RecordingWriter

BACKLOG, SCAN_BACKLOG = 8000, 20
"""How many entries, and how many whole scans, may wait for the disk. A scan is a megabyte or more."""
WAKE_S, FLUSH_S = 0.05, 1.0
RAW_SHARE = 0.9
"""The share of the allowance at which raw streams stop. The rest is for poses, plans and commands."""
LEAST_FREE_MB = 300
"""The free disk space at which recording stops, to leave room for routes."""
OURS = "[0-9]" * 8 + "T" + "[0-9]" * 6 + "Z-*.mcap"

log = structlog.get_logger()


class Recorder:
    def __init__(self, settings: RecordingSettings, folder: Path, run: Json) -> None:
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        self.path = folder / f"{stamp}-{run['kind']}-{run['route']}.mcap"
        self.problem: str | None = None
        self._limit, self._raw = settings.max_mb * 1_000_000, settings.raw
        self._entries: deque[Entry] = deque(maxlen=BACKLOG)
        self._scans: deque[Entry] = deque(maxlen=SCAN_BACKLOG)
        self._full, self._largest = False, 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, args=(run,), name="recorder", daemon=True)
        self._thread.start()

    def publish(self, topic: str, when: float, content: object) -> None:
        """Never blocks. If the disk falls behind, the oldest entries are lost."""
        if not self._closing.is_set() and (self._raw or topic not in RAW_TOPICS):
            (self._scans if topic == SCANS else self._entries).append(Entry(topic, when, content))

    def close(self, patience: float = 0.0) -> None:
        self._closing.set()
        self._thread.join(patience)

    def _run(self, run: Json) -> None:
        step_down(Rank.BACKGROUND)
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            while self.path.exists():
                self.path = self.path.with_stem(self.path.stem + "+")
            with self.path.open("xb") as file:
                self._record(file, RecordingWriter(file, run, time.time() - time.monotonic()))
        except OSError as error:
            self._give_up(f"cannot write {self.path}: {error.strerror}")
        except Exception as error:  # a thread has nobody else to raise it to
            self._give_up(f"the recorder failed: {error!r}")

    def _record(self, file: BinaryIO, writer: RecordingWriter) -> None:
        flushed_at, last_round = 0.0, False
        while not last_round:
            last_round = self._closing.wait(WAKE_S)
            while (self._entries or self._scans) and not self._full:
                entry, before = (self._entries or self._scans).popleft(), file.tell()
                if self._raw or entry.topic not in RAW_TOPICS:
                    writer.write(entry)
                    self._largest = max(self._largest, file.tell() - before)
                    self._keep_within_limit(file.tell())
            if time.monotonic() - flushed_at > FLUSH_S:
                flushed_at = time.monotonic()
                writer.flush()
                self._make_room(file.tell())
        writer.finish()

    def _make_room(self, written: int) -> None:
        """Delete the oldest recordings as needed. This one is cut back only when it alone is too large."""
        older = sorted(path for path in self.path.parent.glob(OURS) if path != self.path)
        sizes = [path.stat().st_size for path in older]
        while older and sum(sizes) + written > RAW_SHARE * self._limit:
            sizes.pop(0)
            with contextlib.suppress(FileNotFoundError):
                older.pop(0).unlink()
        if shutil.disk_usage(self.path.parent).free < LEAST_FREE_MB * 1_000_000:
            self._give_up(f"less than {LEAST_FREE_MB} MB of disk is free")

    def _keep_within_limit(self, written: int) -> None:
        written += 2 * CHUNK_BYTES  # what is still buffered, and the index
        if written > 0.98 * self._limit:
            self._give_up("the recording reached recording.max_mb")
        elif self._raw and written + self._largest > RAW_SHARE * self._limit:
            self._raw, self.problem = False, "raw streams stopped, near recording.max_mb"

    def _give_up(self, problem: str) -> None:
        self.problem, self._full = problem, True
        self._closing.set()
        log.warning("recording stopped", cause=problem)
