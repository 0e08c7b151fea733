"""The live page: `/`, `/state.json` and `/site.json` are read-only; `/command` needs the token."""

import asyncio
import contextlib
import errno
import math
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from ipaddress import IPv4Address
from pathlib import Path
from typing import NamedTuple

import structlog

from ...autonomy.requests import Reply
from ...core.errors import InputError
from .clients import Clients
from .protocol import opened, parse_request
from .server import HANG_UP_CHECK_S, Handler
from .web_commands import HttpAnswer, as_json, body_length, refusal

PAGE = Path(__file__).with_name("live.html").read_bytes() + Path(__file__).with_name("site.html").read_bytes()
NOT_FOUND = HttpAnswer("404 Not Found", "text/plain", b"not found\n")
HEADERS = (
    "Cache-Control: no-store\r\nConnection: close\r\nX-Content-Type-Options: nosniff\r\n"
    "Content-Security-Policy: default-src 'none'; connect-src 'self'; frame-ancestors 'none';"
    " script-src 'unsafe-inline'; style-src 'unsafe-inline'\r\n"
)
LONGEST_REQUEST, PATIENCE_S = 8192, 10.0
SPACING_S = 0.01
REFRESH_S = 0.15
RETRY_S = 2.0

log = structlog.get_logger()


class SitePage(NamedTuple):
    """What the page needs to show the site and to take commands."""

    picture: Callable[[], bytes]
    handle: Handler
    token: str


def _is_own_name(host: str) -> bool:
    """Another site could point a name of its own at this machine and so read the page. An address is nobody's name."""
    with contextlib.suppress(ValueError):
        return bool(IPv4Address(host))
    machine = socket.gethostname().lower()
    return host in ("", "localhost", machine, f"{machine}.local")


async def _carried_out(reply: Awaitable[Reply], reader: asyncio.StreamReader) -> HttpAnswer:
    """As on the socket, a start is called off if whoever asked for it has gone."""
    answer = asyncio.ensure_future(reply)
    try:
        while not (await asyncio.wait([answer], timeout=HANG_UP_CHECK_S))[0]:
            if reader.at_eof() or reader.exception():
                raise ConnectionAbortedError
        return as_json("200 OK", ok=True, **answer.result())
    finally:
        answer.cancel()


@contextlib.asynccontextmanager
async def live_page(
    bind: IPv4Address, port: int, state: Callable[[], Reply], site: SitePage | None = None
) -> AsyncIterator[str | None]:
    """Yields the page's address. Driving does not depend on the page, so failing to serve it is only a warning."""
    clients, cached, cached_at = Clients(SPACING_S), NOT_FOUND, -math.inf

    def read_only(path: str) -> HttpAnswer:
        nonlocal cached, cached_at
        if path == "/state.json":
            if time.monotonic() - cached_at > REFRESH_S:
                cached, cached_at = as_json("200 OK", **state(), controls=bool(site and site.token)), time.monotonic()
            return cached
        if path == "/site.json" and site:
            return HttpAnswer("200 OK", "application/json", site.picture())
        return HttpAnswer("200 OK", "text/html; charset=utf-8", PAGE) if path == "/" else NOT_FOUND

    async def answer(head: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> HttpAnswer:
        method, path, *_ = [*head.split(" ", 2), "", ""]
        lines = (line.partition(":") for line in head.split("\r\n")[1:])
        headers = {name.lower(): value.strip() for name, _, value in lines}
        if not (site and method == "POST" and refusal(site.token, headers) is None):  # only a command skips the queue
            await clients.take_turn(writer)
        if not _is_own_name(headers.get("host", "").lower().partition(":")[0]):
            return HttpAnswer("403 Forbidden", "text/plain", b"use the address that the daemon printed\n")
        if method == "GET":
            return read_only(path)
        if (method, path) != ("POST", "/command") or site is None:
            return HttpAnswer("405 Method Not Allowed", "text/plain", b"this address is read-only\n")
        try:
            body = await asyncio.wait_for(reader.readexactly(body_length(headers)), PATIENCE_S)
            request = parse_request(opened(body)[1])
            with clients.protected(writer):
                return refusal(site.token, headers) or await _carried_out(site.handle(request), reader)
        except InputError as error:
            return refusal(site.token, headers) or as_json("400 Bad Request", ok=False, error=str(error))

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.suppress(asyncio.IncompleteReadError, asyncio.LimitOverrunError):
            head = await asyncio.wait_for(reader.readuntil(b"\r\n\r\n"), PATIENCE_S)
            status, kind, body = await answer(head.decode("latin-1"), reader, writer)
            writer.transport.set_write_buffer_limits(0)
            writer.write(
                f"HTTP/1.1 {status}\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\n{HEADERS}\r\n".encode()
                + body
            )
            await asyncio.wait_for(writer.drain(), PATIENCE_S)

    def bound() -> socket.socket | None:
        """None while the address is not this machine's, as before its network is up."""
        try:
            return socket.create_server((str(bind), port))
        except OSError as error:
            if error.errno != errno.EADDRNOTAVAIL:
                raise
            return None

    async def serve(listener: socket.socket | None) -> None:
        with contextlib.suppress(OSError):
            while listener is None:
                await asyncio.sleep(RETRY_S)
                listener = bound()
            async with clients.serving(listener, converse, LONGEST_REQUEST):
                await asyncio.Future()

    serving: asyncio.Task[None] | None = None
    try:
        if port:
            if (listener := bound()) is None:
                log.warning("no live page yet", cause=f"no interface has the address {bind}")
            serving = asyncio.create_task(serve(listener))
    except OSError as error:
        log.warning("no live page", cause=error.strerror, advice="change web.bind or web.port")
    try:
        yield f"http://{bind}:{port}/" if serving else None
    finally:
        if serving:
            serving.cancel()
            await asyncio.wait([serving])
