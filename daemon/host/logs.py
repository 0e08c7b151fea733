"""Logging to standard error: readable on a terminal, JSON anywhere else, and never in the control loop's way."""

import atexit
import contextlib
import queue
import sys
import threading

import structlog
from structlog.typing import EventDict, Processor, WrappedLogger

from ...core.text import printable
from .systemd import PRIORITIES, journal_prefix

BACKLOG = 1000


class _Background:
    """A file whose writes return at once. If the reader stalls or the disk is full, lines are lost instead."""

    def __init__(self) -> None:
        self._lines: queue.Queue[str | None] = queue.Queue(BACKLOG)
        self._thread = threading.Thread(target=self._drain, name="log", daemon=True)
        self._thread.start()

    def msg(self, line: str) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(line)

    debug = info = warning = error = msg

    def close(self) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(None)
        self._thread.join(1.0)

    def _drain(self) -> None:
        while (line := self._lines.get()) is not None:
            with contextlib.suppress(OSError, ValueError):
                print(line, file=sys.stderr, flush=True)


def _as_text(_: WrappedLogger, __: str, event: EventDict) -> EventDict:
    return {key: printable(value) if isinstance(value, str) else value for key, value in event.items()}


def _json_lines() -> Processor:
    render, prefixes = structlog.processors.JSONRenderer(), {level: journal_prefix(level) for level in PRIORITIES}
    return lambda logger, method, event: f"{prefixes[event['level']]}{render(logger, method, event)!s}"


def start_logging() -> _Background:
    output = _Background()
    atexit.register(output.close)
    ending: list[Processor] = [structlog.processors.format_exc_info, _json_lines()]
    if sys.stderr.isatty():
        ending = [_as_text, structlog.dev.ConsoleRenderer(exception_formatter=structlog.dev.plain_traceback)]
    stamp = structlog.processors.TimeStamper("%H:%M:%S" if sys.stderr.isatty() else "iso", utc=not sys.stderr.isatty())
    structlog.configure([structlog.processors.add_log_level, stamp, *ending], logger_factory=lambda *_: output)
    return output
