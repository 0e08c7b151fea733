"""One connection to the daemon's socket: a request, its reply, and for `events` the lines that follow."""

import contextlib
import json
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

from ..core.errors import InputError
from .absence import why_absent

Line = dict[str, Any]


class Unreachable(Exception):
    """No daemon answered. A request that had been sent may have been carried out."""


class NoDaemon(Unreachable):
    """None is running, starting or stopping."""


def ask(path: Path, command: str, timeout: float = 5.0, **arguments: object) -> Line:
    """The daemon's reply. A refusal is an `InputError`."""
    with _sent(path, timeout, command=command, **arguments) as client, client.makefile("rb") as stream:
        return _accepted(_read(path, stream))


@contextlib.contextmanager
def following(path: Path, timeout: float = 5.0, **start: object) -> Iterator[tuple[Line, Iterator[Line]]]:
    """The status, and the events from now or from `start` on. Reading raises `Unreachable` when the daemon goes."""
    with _sent(path, timeout, command="events", **start) as client, client.makefile("rb") as stream:
        status = _accepted(_read(path, stream))
        client.settimeout(None)
        yield status, iter(lambda: _read(path, stream), None)


def _sent(path: Path, timeout: float, **request: object) -> socket.socket:
    line, client = json.dumps(request).encode() + b"\n", socket.socket(socket.AF_UNIX)
    try:
        client.settimeout(timeout)
        client.connect(str(path))
        client.sendall(line)
    except OSError as error:
        client.close()
        if isinstance(error, PermissionError):
            raise Unreachable(f"no permission to use {path}: join the group that owns it, and log in again") from error
        if isinstance(error, FileNotFoundError | ConnectionRefusedError):
            absence = why_absent(path)
            raise (Unreachable if absence.has_process else NoDaemon)(absence.explanation) from error
        raise Unreachable(f"the daemon on {path} did not answer: {error}") from error
    return client


def _read(path: Path, stream: BinaryIO) -> Line:
    try:
        if not (line := stream.readline()):
            raise ConnectionError("it closed the connection")
        reply: Line = json.loads(line)
    except (OSError, ValueError) as error:
        raise Unreachable(f"the daemon on {path} did not answer: {error}") from error
    return reply


def _accepted(reply: Line) -> Line:
    if not reply.pop("ok"):
        raise InputError(reply["error"])
    return reply
