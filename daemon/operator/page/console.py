"""What each of the page's addresses gives. docs/page.md lists them."""

import asyncio
import math
import time
from collections.abc import Coroutine
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from ....autonomy.requests import QUERIES, Reply
from ....core.errors import InputError
from ...host.priority import Rank, step_down
from ...journal.reader import read_backwards
from ...journal.sentences import sentence
from ..clients import Clients
from ..protocol import opened, parse_request
from ..server import HANG_UP_CHECK_S
from .exchange import JSON, Exchange, HttpAnswer, as_json, as_text, for_many, in_pieces
from .site_view import SiteView
from .situation import situation
from .snapshot import PageSetup, RobotSnapshot, ShownRobot
from .surroundings import TaughtSurroundings
from .tickets import HALTS
from .view import view
from .wording import for_the_page

STATIC = Path(__file__).with_name("static")
KINDS = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
NOT_FOUND = as_text(404, "not found")
REFRESH_S = 0.15
"""The state is made at most this often, however many pages are open."""
MOST_LINES, MOST_SCANNED = 50, 2000
"""Of the journal, in one answer: the lines that are told, and the events that are looked at for them."""
ONE_STEP = Rank(Rank.BACKGROUND - Rank.PERCEPTION)
"""From the page's thread, which starts the workers, down to the background."""

Result = TypeVar("Result")


class OperatorConsole:
    """Make it on the control loop's thread, and use it on the page's."""

    def __init__(self, setup: PageSetup, robot: ShownRobot) -> None:
        self._setup, self._robot, self._robots_loop = setup, robot, asyncio.get_running_loop()
        self._drawer, self._reader = (ThreadPoolExecutor(1, name, step_down, (ONE_STEP,)) for name in ("draw", "read"))
        self._site_view = SiteView(setup.least_matched, self._drawer)
        self._surroundings = TaughtSurroundings(self._reader)
        self._state: asyncio.Future[tuple[RobotSnapshot, HttpAnswer]] | None = None
        self._state_at = -math.inf

    def close(self) -> None:
        self._surroundings.close()
        for worker in self._drawer, self._reader:
            worker.shutdown(wait=False, cancel_futures=True)

    async def read(self, path: str, query: dict[str, str]) -> HttpAnswer:
        match path:
            case "/state.json":
                return (await self._current())[1]
            case "/site.json":
                return (await self._site_view.drawn((await self._current())[0])).answer
            case "/surroundings.json":
                track = (await self._current())[0].site.tracks.get(query.get("route", ""))
                return await self._surroundings.of(track) if track else NOT_FOUND
            case "/journal.json":
                before, recent = query.get("before", ""), (await self._current())[0].recent
                limit = int(before) if before.isdecimal() and len(before) < 20 else math.inf
                return await asyncio.wrap_future(self._drawer.submit(partial(self._journal, recent, limit)))
        return _static_files().get("/index.html" if path == "/" else path, NOT_FOUND)

    async def command(self, exchange: Exchange, clients: Clients) -> HttpAnswer:
        """As on the socket, a start is called off if whoever asked for it has gone."""
        echo: Reply = {}
        try:
            echo, data = opened(await exchange.read_body())
            request = parse_request(data)
            if request.command in QUERIES:
                await clients.take_turn(exchange.writer)
            reply = self._on_the_robots_loop(self._robot.handle_fresh(request, exchange.headers.get("sidestep-ticket")))
            with clients.protected(exchange.writer):
                while not (await asyncio.wait([reply], timeout=HANG_UP_CHECK_S))[0]:
                    if request.command not in HALTS and (exchange.reader.at_eof() or exchange.reader.exception()):
                        reply.cancel()
                        raise ConnectionAbortedError
            self._state = self._state if request.command in QUERIES else None
            return as_json(200, ok=True, **echo, **reply.result())
        except InputError as error:
            return as_json(400, ok=False, **echo, error=str(error), words=for_the_page(str(error)))

    def _on_the_robots_loop(self, work: Coroutine[Any, Any, Result]) -> asyncio.Future[Result]:
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._robots_loop))

    async def _current(self) -> tuple[RobotSnapshot, HttpAnswer]:
        if self._state is None or (self._state.done() and time.monotonic() - self._state_at > REFRESH_S):
            self._state, self._state_at = asyncio.ensure_future(self._made_state()), time.monotonic()
        return await asyncio.shield(self._state)

    async def _made_state(self) -> tuple[RobotSnapshot, HttpAnswer]:
        setup, snapshot = self._setup, await self._on_the_robots_loop(self._robot.snapshot())
        state = snapshot.status | {
            "view": view(setup.robot, snapshot.picture),
            "site": self._site_view.overlay(snapshot),
            "controls": bool(setup.web.token),
            "ticket": snapshot.ticket,
            "situation": situation(snapshot),
        }
        return snapshot, for_many(JSON, in_pieces(state).encode())

    def _journal(self, recent: tuple[Reply, ...], before: float) -> HttpAnswer:
        """The newest first. `before` in the answer leads on to older ones, if there are any."""
        stored = read_backwards(self._setup.journal_path, min(before, recent[0]["number"] if recent else before))
        entries = chain((each for each in reversed(recent) if each["number"] < before), stored)
        lines: list[Reply] = []
        for entry in islice(entries, MOST_SCANNED):
            if told := sentence(entry):
                lines.append({key: entry[key] for key in ("number", "time")} | {"tone": told.tone})
                lines[-1]["text"] = for_the_page(told.text)
            before = entry["number"]
            if len(lines) == MOST_LINES:
                break
        newest = recent[-1]["number"] if recent else None
        return as_json(200, lines=lines, before=before if next(entries, None) else None, newest=newest)


@cache
def _static_files() -> dict[str, HttpAnswer]:
    files = (path for path in STATIC.iterdir() if path.suffix in KINDS)
    return {f"/{path.name}": for_many(f"{KINDS[path.suffix]}; charset=utf-8", path.read_bytes()) for path in files}
