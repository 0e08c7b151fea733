"""The page's listener, on a loop and a thread of its own. Driving does not depend on it, so it can only warn."""

import asyncio
import contextlib
import errno
import socket
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from functools import partial

import structlog

from ...host.priority import Rank, step_down
from ..clients import Clients
from ..settings import WebSettings
from .access import command_refusal, host_refusal
from .console import OperatorConsole
from .exchange import LONGEST_HEAD, Exchange, HttpAnswer, as_text

SPACING_S = 0.01
"""Between any two answers, except those to commands. The thread shares the GIL with the control loop."""
RETRY_S = 2.0
MOST_PICTURES_QUEUED = 4
"""Requests for surroundings that may be in the queue at once. More would hold up the state of every open page."""

log = structlog.get_logger()


@contextlib.asynccontextmanager
async def live_page(settings: WebSettings, console: OperatorConsole) -> AsyncIterator[str | None]:
    """Yields the page's address, if there is a page."""
    try:
        listener = _bound(settings) if settings.port else None
    except OSError as error:
        log.warning("no live page", cause=error.strerror, advice="change web.bind or web.port")
        settings = settings.model_copy(update={"port": 0})
    if not settings.port:
        yield None
        return
    if listener is None:
        log.warning("no live page yet", cause=f"no interface has the address {settings.bind}")
    ending = Future[None]()
    thread = threading.Thread(target=_run, args=(settings, console, listener, ending), name="page", daemon=True)
    thread.start()
    try:
        yield f"http://{f'[{settings.bind}]' if settings.bind.version == 6 else settings.bind}:{settings.port}/"
    finally:
        ending.cancel()
        await asyncio.to_thread(thread.join, 1.0)


def _bound(settings: WebSettings) -> socket.socket | None:
    """None while the address is not this machine's, as before its network is up."""
    family = socket.AF_INET6 if settings.bind.version == 6 else socket.AF_INET
    try:
        return socket.create_server((str(settings.bind), settings.port), family=family)
    except OSError as error:
        if error.errno != errno.EADDRNOTAVAIL:
            raise
        return None


def _run(settings: WebSettings, console: OperatorConsole, listener: socket.socket | None, ending: Future[None]) -> None:
    step_down(Rank.PERCEPTION)  # above the planner, which would otherwise keep a Stop waiting
    with contextlib.suppress(asyncio.CancelledError, OSError), contextlib.closing(console):
        asyncio.run(_serve(settings, console, listener, ending))


async def _serve(
    settings: WebSettings, console: OperatorConsole, listener: socket.socket | None, ending: Future[None]
) -> None:
    ended, clients = asyncio.wrap_future(ending), Clients(SPACING_S)
    while listener is None:
        if (await asyncio.wait([ended], timeout=RETRY_S))[0]:
            return
        listener = _bound(settings)
    converse = partial(_converse, settings, console, clients, asyncio.Semaphore(MOST_PICTURES_QUEUED))
    async with clients.serving(listener, converse, LONGEST_HEAD):
        await ended


async def _converse(
    settings: WebSettings,
    console: OperatorConsole,
    clients: Clients,
    pictures: asyncio.Semaphore,
    reader: asyncio.StreamReader,
    writer: asyncio.StreamWriter,
) -> None:
    exchange = Exchange(reader, writer)
    with contextlib.suppress(asyncio.IncompleteReadError):
        refusal = await exchange.read_head()
        await exchange.answer(refusal or await _answer(settings, console, clients, pictures, exchange))


async def _answer(
    settings: WebSettings, console: OperatorConsole, clients: Clients, pictures: asyncio.Semaphore, exchange: Exchange
) -> HttpAnswer:
    refusal = host_refusal(settings, exchange.headers)
    if not refusal and (exchange.method, exchange.path) == ("POST", "/command"):
        if not (refusal := command_refusal(settings, exchange.headers)):  # only a command skips the queue
            return await console.command(exchange, clients)
        with contextlib.suppress(ValueError):
            await exchange.read_body()  # or closing the connection could lose the answer
    async with pictures if exchange.path == "/surroundings.json" else contextlib.nullcontext():
        await clients.take_turn(exchange.writer)
    if refusal or exchange.method not in ("GET", "HEAD"):
        return refusal or as_text(405, "this address is read-only")
    try:
        return await console.read(exchange.path, exchange.query)
    except Exception:  # the other addresses, and Stop, still work
        log.exception("the page cannot be served", path=exchange.path[:80])
        return as_text(500, "the daemon's log says what went wrong")
