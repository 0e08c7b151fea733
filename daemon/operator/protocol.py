"""The control socket's protocol, and its client: one JSON object on a line, each way."""

import contextlib
import json
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from ...autonomy.requests import Reply, Request
from ...core.errors import InputError
from ...core.text import validated

LONGEST_REQUEST = 4096


class Unreachable(Exception):
    """No daemon answered."""


def parse_request(line: bytes) -> Request:
    try:
        data = json.loads(line)
    except (ValueError, RecursionError) as error:
        raise InputError('a request is one line of JSON, such as {"command": "status"}') from error
    return validated(Request, data, "request")


def ask(path: Path, command: str, timeout: float = 5.0, **arguments: object) -> Reply:
    """The daemon's reply. A refusal is an `InputError`."""
    with _sent(path, timeout, command=command, **arguments) as client, client.makefile("rb") as stream:
        return _accepted(_read(path, stream))


@contextlib.contextmanager
def following(path: Path, timeout: float = 5.0) -> Iterator[Iterator[Reply]]:
    """Every event from now on. Reading raises `Unreachable` when the daemon goes."""
    with _sent(path, timeout, command="events") as client, client.makefile("rb") as stream:
        _accepted(_read(path, stream))
        client.settimeout(None)
        yield iter(lambda: _read(path, stream), None)


def _sent(path: Path, timeout: float, **request: object) -> socket.socket:
    client = socket.socket(socket.AF_UNIX)
    try:
        client.settimeout(timeout)
        client.connect(str(path))
        client.sendall(json.dumps(request).encode() + b"\n")
    except OSError as error:
        client.close()
        if isinstance(error, PermissionError):
            raise Unreachable(f"no permission to use {path}: join the group that owns it") from error
        if isinstance(error, FileNotFoundError | ConnectionRefusedError):
            raise Unreachable(f"no daemon is listening on {path}: start `sidestep run`, or give --socket") from error
        raise Unreachable(f"the daemon on {path} did not answer: {error}") from error
    return client


def _read(path: Path, stream: BinaryIO) -> Reply:
    try:
        if not (line := stream.readline()):
            raise ConnectionError("it closed the connection")
        reply: Reply = json.loads(line)
    except (OSError, ValueError) as error:
        raise Unreachable(f"the daemon on {path} did not answer: {error}") from error
    return reply


def _accepted(reply: Reply) -> Reply:
    if not reply.pop("ok"):
        raise InputError(reply["error"])
    return reply


def flat_figures(status: Reply) -> dict[str, float]:
    return dict(status["figures"]) | {f"{stage}_p99_ms": times["p99_ms"] for stage, times in status["timing"].items()}
