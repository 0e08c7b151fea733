"""One HTTP request and its answer, by h11. Each has a connection of its own, so no Stop is sent down a dead one."""

import asyncio
import gzip
import json
import re
from http import HTTPStatus
from typing import NamedTuple
from urllib.parse import parse_qsl, urlsplit

import h11

from ....core.errors import InputError
from ..protocol import LONGEST_REQUEST

LONGEST_HEAD = 65_536
"""In bytes. A browser sends every cookie that any other server on this host has set."""
PATIENCE_S = 10.0
HEADERS = {
    "Cache-Control": "no-store",
    "Connection": "close",
    "X-Content-Type-Options": "nosniff",
    "Content-Security-Policy": "default-src 'none'; connect-src 'self'; script-src 'self'; style-src 'self';"
    " img-src 'self'; form-action 'none'; frame-ancestors 'none'",
}
JSON = "application/json"


class HttpAnswer(NamedTuple):
    status: int
    kind: str
    body: bytes
    gzipped: bytes | None = None


def as_json(status: int, /, **reply: object) -> HttpAnswer:
    return HttpAnswer(status, JSON, json.dumps(reply).encode())


def as_text(status: int, text: str) -> HttpAnswer:
    return HttpAnswer(status, "text/plain", f"{text}\n".encode())


def for_many(kind: str, body: bytes) -> HttpAnswer:
    """An answer that is made once and sent often, so that it is worth compressing."""
    return HttpAnswer(200, kind, body, gzip.compress(body, 1))


def in_pieces(value: object, depth: int = 3) -> str:
    """JSON. One call of the encoder would hold the GIL until it was done, and the control loop would wait."""
    if depth and isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)}: {in_pieces(each, depth - 1)}" for key, each in value.items()) + "}"
    if isinstance(value, list) and value and isinstance(value[0], dict | list):
        step = 1 if isinstance(value[0], dict) else 250
        return "[" + ", ".join(json.dumps(value[at : at + step])[1:-1] for at in range(0, len(value), step)) + "]"
    return json.dumps(value)


class Exchange:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer
        self.method = self.path = ""
        self.query: dict[str, str] = {}
        self.headers: dict[str, str] = {}
        self._http = h11.Connection(h11.SERVER, LONGEST_HEAD)

    async def read_head(self) -> HttpAnswer | None:
        """Returns the refusal, if it is no HTTP."""
        try:
            async with asyncio.timeout(PATIENCE_S):
                head = await self.reader.readuntil(b"\r\n\r\n")
            # h11 insists on a Host, which a script on a bare socket may leave out.
            self._http.receive_data(head if re.search(rb"(?i)\nhost:", head) else head[:-2] + b"Host:\r\n\r\n")
            if not isinstance(request := self._http.next_event(), h11.Request):
                return as_text(400, "that is no HTTP request")
            target = urlsplit(request.target.decode("latin-1"))
        except asyncio.LimitOverrunError:
            return as_text(431, f"a request's headers may be at most {LONGEST_HEAD} bytes")
        except (h11.RemoteProtocolError, ValueError):
            return as_text(400, "that is no HTTP request")
        self.method, self.path, self.query = request.method.decode(), target.path, dict(parse_qsl(target.query))
        self.headers = {name.decode(): value.decode("latin-1") for name, value in request.headers}
        return None

    async def read_body(self) -> bytes:
        body, too_long = b"", InputError(f"a request may be at most {LONGEST_REQUEST} bytes")
        if int(self.headers.get("content-length", 0)) > LONGEST_REQUEST:
            raise too_long
        if self._http.they_are_waiting_for_100_continue:
            self.writer.write(self._http.send(h11.InformationalResponse(status_code=100, headers=[])))
        try:
            async with asyncio.timeout(PATIENCE_S):
                while not isinstance(event := self._http.next_event(), h11.EndOfMessage):
                    if not isinstance(event, h11.Data):
                        self._http.receive_data(await self.reader.read(LONGEST_REQUEST))
                    elif len(body := body + event.data) > LONGEST_REQUEST:
                        raise too_long
        except h11.RemoteProtocolError as error:
            raise InputError(f"the request's body cannot be read: {error}") from error
        return body

    async def answer(self, answer: HttpAnswer) -> None:
        status, kind, body, gzipped = answer
        headers = HEADERS | {"Content-Type": kind}
        if gzipped and "gzip" in self.headers.get("accept-encoding", ""):
            body, headers = gzipped, headers | {"Content-Encoding": "gzip"}
        fields = [*headers.items(), ("Content-Length", str(len(body)))]
        head = self._http.send(h11.Response(status_code=status, headers=fields, reason=HTTPStatus(status).phrase))
        self.writer.transport.set_write_buffer_limits(0)
        self.writer.write(head + (b"" if self.method == "HEAD" else body))
        async with asyncio.timeout(PATIENCE_S):
            await self.writer.drain()
