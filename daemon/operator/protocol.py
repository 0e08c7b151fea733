"""The control socket's protocol, and its client: one JSON object on a line, each way."""

import contextlib
import json
import socket
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO, Literal, Self

from pydantic import Field, StrictBool, model_validator

from ...core.errors import InputError
from ...core.settings import Table
from ...core.text import validated

LONGEST_REQUEST = 4096
Reply = dict[str, Any]


class Request(Table):
    command: Literal[
        "status", "teach", "finish", "repeat", "pause", "resume", "stop", "go", "patrol", "place", "events"
    ]
    name: str = ""
    reverse: StrictBool = False
    places: list[str] = Field(default_factory=list)
    laps: int = Field(default=1, ge=0, le=1_000_000)
    """0 is a patrol with no end."""
    wait: float = Field(default=0.0, ge=0, le=86400)

    @model_validator(mode="after")
    def _named(self) -> Self:
        if self.command in ("teach", "repeat") and not self.name:
            raise ValueError(f'{self.command} needs the "name" of a route')
        if self.command in ("go", "place") and not self.name:
            raise ValueError(f'{self.command} needs the "name" of a place')
        if self.command == "patrol" and (self.name or not self.places):
            raise ValueError('patrol needs a list of "places", and no "name"')
        if self.command != "patrol" and (self.places or self.wait or not self.laps):
            raise ValueError('only patrol takes "places", "wait", or 0 "laps"')
        if self.command not in ("patrol", "repeat") and self.laps != 1:
            raise ValueError('only patrol and repeat take "laps"')
        return self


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
