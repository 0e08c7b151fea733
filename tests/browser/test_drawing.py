"""The map and the lock in Chromium, on sites and sights that no emulator need make."""

import asyncio
import contextlib
import itertools

import numpy as np
import pytest
from browsers import MARKUP, WIDE, fits_every_screen, next_frame, tab, unlock
from daemons import TOKEN, free_port, yard_of
from helpers import legs
from playwright.async_api import expect
from robots import site_scene

from benchmarks.woodland import posts_beside, store_route
from sidestep.autonomy.requests import Request
from sidestep.core.messages import ObstacleMap, Terrain
from sidestep.daemon.operator.page import view

pytestmark = pytest.mark.asyncio(loop_scope="module")

SIDES = ("x", "width"), ("y", "height")
SITE = site_scene(gate=(30, 0), well=(8, 0), valve=(8.4, 0), pump=(8.8, 0), tank=(9.2, 0), shed=(13, -8.9))
HAS_COLOUR = """colour => {
    const canvas = document.getElementById("map");
    const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return new Uint32Array(data.buffer).filter(pixel => pixel == colour).length > 20;
}"""


@contextlib.asynccontextmanager
async def shown(page, token=TOKEN):
    await page.set_viewport_size(WIDE)
    with yard_of(SITE, web={"port": free_port(), "token": token}) as yard:
        async with yard.daemon() as daemon:
            await page.goto(yard.page)
            await page.locator(".pin").first.wait_for()
            yield yard, daemon


async def shows_colours(page, *colours):
    for rgb in colours:
        while not await page.evaluate(HAS_COLOUR, int.from_bytes(bytes.fromhex(rgb + "ff"), "little")):
            await asyncio.wait_for(next_frame(page), 60)
            assert await page.evaluate("performance.now()") < 90_000, f"nothing is drawn in #{rgb}"


async def test_a_page_with_no_token_says_that_it_is_read_only(page):
    async with shown(page, token=""):
        await expect(page.locator("#read-only")).to_be_visible()
        await expect(page.locator("#stop")).to_have_text("Stopread-only")
        assert await page.locator("fieldset button:enabled, #stop:enabled, #actions:visible").count() == 0
        await fits_every_screen(page, "read-only")


async def test_only_the_token_unlocks_it_and_text_stays_text(page):
    async with shown(page) as (yard, _):
        await page.fill("#token", "wrong")
        await page.press("#token", "Enter")
        await expect(page.locator("#answer")).to_have_text("The token is wrong")
        await expect(page.locator("#stop")).to_be_disabled()
        await unlock(page, yard.page)
        assert TOKEN not in await page.content() + page.url
        yard.problems = {"fault": MARKUP}
        await expect(page.locator("#notices")).to_contain_text(MARKUP)
        await tab(page, "journal")
        await expect(page.locator("#lines")).to_contain_text(MARKUP)
        assert await page.locator("img").count() == 0 and await page.title() == "Sidestep"


async def test_another_sites_page_cannot_send_a_command_even_with_the_token(page):
    async def other_site(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nContent-Length: 2\r\n\r\nhi")
        writer.close()

    send = """([address, token]) => Promise.allSettled(["cors", "no-cors"].map(mode => fetch(address + "command",
        {method: "POST", mode, headers: {Authorization: `Bearer ${token}`},
         body: '{"command": "go", "name": "gate"}'})))"""
    async with shown(page) as (yard, daemon), await asyncio.start_server(other_site, "127.0.0.1") as other:
        await page.goto(f"http://127.0.0.1:{other.sockets[0].getsockname()[1]}")
        await page.evaluate(send, [yard.page, TOKEN])
        assert daemon.autonomy.status.mission == 0


async def test_no_name_covers_another_however_the_map_is_moved(page):
    async def names():
        await next_frame(page)
        boxes = [await each.bounding_box() for each in await page.locator(".label:visible").all()]
        for a, b in itertools.combinations(boxes, 2):
            assert any(p[at] + p[size] <= q[at] + 1 for p, q in ((a, b), (b, a)) for at, size in SIDES)
        return len(boxes), (await page.locator("[title=gate]").bounding_box())["x"]

    async with shown(page):
        count, whole = await names()
        assert count >= 6
        await page.mouse.move(300, 400)
        await page.mouse.down()
        await page.mouse.move(240, 400, steps=3)
        await page.mouse.up()
        assert (await names())[1] == pytest.approx(whole - 60, abs=2)
        for _ in range(3):
            await page.click("#wider")
        assert (await names())[1] < whole - 150
        await page.click("#whole")
        assert (await names())[1] == whole


async def test_the_map_draws_the_taught_surroundings_and_what_the_robot_sees(page, monkeypatch):
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(2, 20, 0.4), np.arange(-4, 9, 0.4)))
    places = [x > 17, y > 6, np.hypot(x - 10, y - 4) < 1.3]
    kinds = np.select(places, [Terrain.UNSEEN, Terrain.TOO_STEEP, Terrain.DROP], Terrain.DRIVABLE)
    discs = np.vstack([np.column_stack([x, y, np.full(len(x), 0.1)])[kinds > 0], (5, 4, 0.6)])
    seen = ObstacleMap(0.0, discs, len(discs), causes=kinds[kinds > 0], ground=np.column_stack([x, y, kinds]))
    monkeypatch.setattr(view, "obstacle_view", lambda _, drawn=view.obstacle_view: drawn(seen))
    async with shown(page) as (yard, daemon):
        await daemon.handle(Request(command="patrol", places=["gate", "well"], laps=0))
        await shows_colours(page, "1668c9", "a11fb8", "dcedd5", "3b2a8c", "8a5a1c", "5f8f9b", "d9482b")
        await daemon.handle(Request(command="stop"))
        wood = np.array(legs((20, 0)))
        store_route(yard.library, "wood", wood, posts_beside([wood]))
        await shows_colours(page, "c5cab9")
