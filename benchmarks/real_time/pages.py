"""The loop's timing over a drive on a site of 50 routes, with no page open and with 50."""

import asyncio
import contextlib
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import numpy as np

from sidestep.core.errors import InputError
from sidestep.routes.storage import Library
from sidestep.sim.demo import demo_scene
from sidestep.sim.rig import Rig

from ..timing import Figure
from ..woodland import posts_beside, store_route

PAGES, ROUTES, ROUTE_M = 50, 50, 100.0
MOST_REFUSALS = 15
POLL_S, JOURNAL_EVERY = 0.2, 5
"""As in the page's link.js and journal.js."""


async def _get(address: str, path: str) -> bytes:
    """The whole answer, still compressed."""
    parts = urlsplit(address)
    reader, writer = await asyncio.open_connection(parts.hostname, parts.port)
    writer.write(f"GET /{path} HTTP/1.1\r\nHost: {parts.netloc}\r\nAccept-Encoding: gzip\r\n\r\n".encode())
    answer = await reader.read()
    writer.close()
    if not answer.startswith(b"HTTP/1.1 200"):
        raise RuntimeError(f"{path}: {answer[:80]!r}")
    return answer


async def _page(address: str, routes: list[str], waits: list[float]) -> None:
    """What a browser asks for with the Journal tab open and every route in view. Fifty of them would need more CPU."""

    async def load() -> None:
        for path in "", "site.json", *(f"surroundings.json?route={name}" for name in routes):
            await _get(address, path)

    async with asyncio.TaskGroup() as tasks:
        tasks.create_task(load())
        while True:
            for _ in range(JOURNAL_EVERY):
                began = time.monotonic()
                await _get(address, "state.json")
                waits.append(time.monotonic() - began)
                await asyncio.sleep(POLL_S)
            tasks.create_task(_get(address, "journal.json"))


def _set_out(rig: Rig) -> dict[str, Any]:
    """On two cores, joining and searching so many routes can starve the emulator. A start is then refused."""
    rig.tell("reset")
    for _ in range(MOST_REFUSALS):
        time.sleep(2)
        with contextlib.suppress(InputError):
            return rig.ask("repeat", name="yard")
    return rig.ask("repeat", name="yard")


async def _repeat(rig: Rig, pages: int, waits: list[float]) -> dict[str, Any]:
    status = await asyncio.to_thread(_set_out, rig)
    names = Library(rig.config.daemon.routes_path).names()
    browsers = [asyncio.create_task(_page(status["page"], names, waits)) for _ in range(pages)]
    while status["order"]:
        await asyncio.sleep(0.5)
        status = await asyncio.to_thread(rig.ask, "status")
        if status["state"] == "fault" and not any(each["active"] for each in status["faults"]):
            rig.ask("resume")
    for browser in browsers:
        browser.result() if browser.done() else browser.cancel()
    return status


def _add_routes(library: Library) -> None:
    """Made up, with maps, so that the page has their surroundings to draw."""
    along = np.arange(0, ROUTE_M, 0.2)
    tracks = [np.column_stack([along, 0 * along + 80 * row, 0 * along]) for row in range(ROUTES - 1)]
    posts = posts_beside(tracks)
    for row, poses in enumerate(tracks):
        store_route(library, f"wood{row}", poses, posts)


def with_pages_open() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        (scene := Path(name, "scene.json")).write_text(demo_scene().model_dump_json(exclude_defaults=True))
        _add_routes(Library(Path(name, "routes")))
        with Rig(scene, Path(name)) as rig:
            rig.start_daemon()
            rig.ask("teach", name="yard")
            rig.tell("drive")
            rig.ask("finish")
            for pages in 0, PAGES:
                waits: list[float] = []
                status = asyncio.run(_repeat(rig, pages, waits))
                detail = f"{status['outcome']}; {status['figures']['cpu_stolen_pct']}% of the CPU stolen"
                yield Figure(f"late_ticks_pct_{pages}_pages", status["figures"]["late_ticks_pct"], detail)
            yield Figure("page_answer_p99_ms", 1000 * float(np.percentile(waits, 99)), f"of {len(waits)} states")
