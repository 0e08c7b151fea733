"""Headless Chromium, and a link to the daemon that can be stalled."""

import asyncio
import contextlib
import os
from pathlib import Path

from daemons import TOKEN
from playwright.async_api import expect

PHONE, TABLET, WIDE = ({"width": w, "height": h} for w, h in ((390, 720), (768, 1024), (1024, 768)))
MARKUP = "<script>document.title='ran'</script><img src=x>=1+1"
OWN = "http://127.0.0.1", "https://localhost", "file:", "data:"

expect.set_options(timeout=40_000)


@contextlib.asynccontextmanager
async def new_page(browser):
    """On a phone. It fails on any error in a script, and on any request that would leave this machine."""
    page, problems = await browser.new_page(viewport=PHONE, has_touch=True, ignore_https_errors=True), []
    page.set_default_timeout(40_000)
    page.on("pageerror", lambda error: problems.append(error))
    page.on("request", lambda request: request.url.startswith(OWN) or problems.append(request.url))
    try:
        yield page
    finally:
        await page.close()
    assert not problems


async def unlock(page, address):
    await page.goto(address)
    await page.fill("#token", TOKEN)
    await page.press("#token", "Enter")
    await expect(page.locator("#stop")).to_be_enabled()


async def go(page, place):
    await tap_on(page, f".pin[title={place}]")
    await page.tap("#go-there")


async def tab(page, name):
    await page.tap(f"[data-tab={name}]")


async def tap_on(page, selector):
    """As a finger does, whatever lies on top."""
    await page.locator(selector).wait_for()
    await next_frame(page)
    box = await page.locator(selector).bounding_box()
    await page.touchscreen.tap(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)


async def tap_route(page, route, metres):
    where = """async ([route, metres]) => {
        const [{toScreen}, {pointAt}] = await Promise.all([import("./camera.js"), import("./lines.js")]);
        const [u, v] = toScreen(pointAt(route, metres)), box = document.getElementById("chart").getBoundingClientRect();
        return [box.left + u, box.top + v];
    }"""
    await next_frame(page)
    await page.touchscreen.tap(*await page.evaluate(where, [route, metres]))


async def next_frame(page):
    await page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


async def fits_every_screen(page, name):
    """Set SCREENSHOTS to a folder to keep the pictures."""
    before = page.viewport_size
    for viewport in WIDE, TABLET, PHONE:
        await page.set_viewport_size(viewport)
        await next_frame(page)
        assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        if folder := os.environ.get("SCREENSHOTS"):
            await page.screenshot(path=Path(folder, f"{name}-{viewport['width']}.png"), full_page=True)
    await page.set_viewport_size(before)


class Link:
    """A proxy on loopback. While `flowing` is clear it holds every byte, and as a radio link that has faded, it does
    not pass on that the browser has given up."""

    def __init__(self, port, rewrite=lambda data: data):
        self.flowing, self.refusals = asyncio.Event(), []
        self.flowing.set()
        self._port, self._rewrite, self._tasks = port, rewrite, set()

    @contextlib.asynccontextmanager
    async def serving(self, ssl=None):
        async with await asyncio.start_server(self._carry, "127.0.0.1", 0, ssl=ssl) as server:
            yield server.sockets[0].getsockname()[1]
            for task in self._tasks:
                task.cancel()

    async def _carry(self, from_browser, to_browser):
        self._tasks.add(asyncio.current_task())
        with contextlib.suppress(OSError, EOFError, asyncio.CancelledError), contextlib.closing(to_browser):
            request = await from_browser.readuntil(b"\r\n\r\n")
            length = request.lower().partition(b"content-length:")[2].split()[:1]
            request += await from_browser.readexactly(int(length[0]) if length else 0)
            await self.flowing.wait()
            from_daemon, to_daemon = await asyncio.open_connection("127.0.0.1", self._port)
            with contextlib.closing(to_daemon):
                to_daemon.write(self._rewrite(request))
                answer = await from_daemon.read()
            self.refusals += [answer] * answer.startswith(b"HTTP/1.1 400")
            await self.flowing.wait()
            to_browser.write(answer)
            await to_browser.drain()
