"""The control socket: for its owner and group only, with every client bounded in size, rate and number."""

import asyncio
import contextlib
import fcntl
import json
import os
import select
import socket
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from pathlib import Path
from typing import TypeVar

from ...autonomy.requests import QUERIES, Reply, Request
from ...core.errors import InputError
from ...core.folders import lock_beside
from .clients import Clients
from .protocol import LONGEST_REQUEST, opened, parse_request

IDLE_S = 60.0
HANG_UP_CHECK_S = 0.02
REQUEST_SPACING_S = 0.005
"""Between any two requests for the status, and any two on one connection. A flood then costs the loop little."""
EVENTS_IN_A_TURN = 50
"""A longer replay waits its turn between pieces, as a request for the status does."""

Handler = Callable[[Request], Awaitable[Reply]]
Follow = Callable[[int], AsyncIterator[list[Reply]]]
Result = TypeVar("Result")


@contextlib.contextmanager
def sole_daemon(path: Path) -> Iterator[None]:
    """A lock beside the socket, which the kernel releases however the process ends."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = os.open(lock_beside(path), os.O_CREAT | os.O_RDWR, 0o660)
    except OSError as error:
        raise InputError(f"cannot create the socket {path}: {error.strerror}") from error
    try:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            fcntl.lockf(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # the kind that a client can test without taking it
        except OSError as error:
            raise InputError(f"another daemon is already running on {path}") from error
        yield
    finally:
        os.close(lock)


def bound_socket(path: Path, kind: socket.SocketKind) -> socket.socket:
    """Call while holding `sole_daemon`: a socket that is already there is then a dead daemon's."""
    if path.is_socket():
        path.unlink()
    listener, mask = socket.socket(socket.AF_UNIX, kind), os.umask(0o117)
    try:
        listener.bind(str(path))
    except OSError as error:
        listener.close()
        raise InputError(f"cannot create the socket {path}: {error.strerror or error}") from error
    finally:
        os.umask(mask)
    listener.setblocking(False)
    return listener


@contextlib.asynccontextmanager
async def control_socket(path: Path, handle: Handler, follow: Follow | None = None) -> AsyncIterator[None]:
    """Only requests that change nothing wait their turn. No crowd delays a `stop`, and no `stop` overtakes a `go`."""
    clients = Clients(REQUEST_SPACING_S)

    async def answer(line: bytes, writer: asyncio.StreamWriter) -> None:
        echo: Reply = {}
        try:
            echo, data = opened(line)
            request = parse_request(data)
            if request.command in QUERIES:
                await clients.take_turn(writer)
            with clients.protected(writer):
                reply = await _unless_hung_up(handle(request), writer)
                writer.write(_encoded(ok=True, **echo, **reply))
                if request.command == "events" and follow:
                    await _unless_hung_up(stream(follow(reply["after"]), writer), writer)
                    raise ConnectionAbortedError
        except InputError as error:
            writer.write(_encoded(ok=False, **echo, error=str(error)))

    async def stream(batches: AsyncIterator[list[Reply]], writer: asyncio.StreamWriter) -> None:
        async for batch in batches:
            for first in range(0, len(batch), EVENTS_IN_A_TURN):
                if len(batch) > EVENTS_IN_A_TURN:
                    await clients.take_turn(writer)
                writer.write(b"".join(_encoded(**event) for event in batch[first : first + EVENTS_IN_A_TURN]))
                await asyncio.wait_for(writer.drain(), IDLE_S)

    async def converse(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while line := await asyncio.wait_for(reader.readline(), IDLE_S):
                await answer(line, writer)
                await asyncio.wait_for(writer.drain(), IDLE_S)
                await asyncio.sleep(REQUEST_SPACING_S)
        except ValueError:
            writer.write(_encoded(ok=False, error=f"a request may be at most {LONGEST_REQUEST} bytes"))

    try:
        async with clients.serving(bound_socket(path, socket.SOCK_STREAM), converse, LONGEST_REQUEST):
            yield
    finally:
        _remove(path)


async def _unless_hung_up(reply: Awaitable[Result], writer: asyncio.StreamWriter) -> Result:
    """Cancels the wait if the client goes. One that has only finished sending, as `nc` does, is still listening."""
    answer = asyncio.ensure_future(reply)
    try:
        while not (await asyncio.wait([answer], timeout=HANG_UP_CHECK_S))[0]:
            if _has_hung_up(writer):
                raise ConnectionAbortedError
        return answer.result()
    finally:
        answer.cancel()


def _has_hung_up(writer: asyncio.StreamWriter) -> bool:
    if writer.is_closing():
        return True
    poll = select.poll()
    poll.register(writer.get_extra_info("socket").fileno(), select.POLLHUP)
    return bool(poll.poll(0))


@contextlib.asynccontextmanager
async def datagram_socket(path: Path, receive: Callable[[bytes, float], None]) -> AsyncIterator[None]:
    """Passes on each datagram with its time. One is read for each turn of the loop, so a flood cannot hold it."""
    listener, loop = bound_socket(path, socket.SOCK_DGRAM), asyncio.get_running_loop()

    def read() -> None:
        with contextlib.suppress(BlockingIOError):
            receive(listener.recv(LONGEST_REQUEST), time.monotonic())

    loop.add_reader(listener, read)
    try:
        yield
    finally:
        loop.remove_reader(listener)
        listener.close()
        _remove(path)


def _remove(path: Path) -> None:
    path.unlink(missing_ok=True)


def _encoded(**reply: object) -> bytes:
    return json.dumps(reply).encode() + b"\n"
