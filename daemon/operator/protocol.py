"""The control socket's protocol, and its client: one JSON object on a line, each way."""

import json
import socket
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import StrictBool, model_validator

from ...core.errors import InputError
from ...core.settings import Table
from ...core.text import validated

LONGEST_REQUEST = 4096
Reply = dict[str, Any]


class Request(Table):
    command: Literal["status", "teach", "finish", "repeat", "pause", "resume", "stop"]
    name: str = ""
    reverse: StrictBool = False

    @model_validator(mode="after")
    def _named(self) -> Self:
        if self.command in ("teach", "repeat") and not self.name:
            raise ValueError(f'{self.command} needs the "name" of a route')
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
    try:
        with socket.socket(socket.AF_UNIX) as client:
            client.settimeout(timeout)
            client.connect(str(path))
            client.sendall(json.dumps({"command": command, **arguments}).encode() + b"\n")
            with client.makefile("rb") as stream:
                reply: Reply = json.loads(stream.readline())
    except PermissionError as error:
        raise Unreachable(f"no permission to use {path}: join the group that owns it") from error
    except (FileNotFoundError, ConnectionRefusedError) as error:
        raise Unreachable(f"no daemon is listening on {path}: start `sidestep run`, or give --socket") from error
    except (OSError, ValueError) as error:
        raise Unreachable(f"the daemon on {path} did not answer: {error}") from error
    if not reply.pop("ok"):
        raise InputError(reply["error"])
    return reply
