"""The live page and the report, in headless Chromium."""

import asyncio
import contextlib
import dataclasses
import errno
import json
import os
import shutil
import socket
from ipaddress import IPv4Address
from pathlib import Path

import numpy as np
import pytest
from helpers import eventually, legs, need, sidestep, sidestep_json
from playwright.async_api import async_playwright, expect
from robots import site_of

from sidestep.core.errors import InputError
from sidestep.core.messages import ObstacleMap, Terrain
from sidestep.core.text import validated
from sidestep.daemon.config import Config
from sidestep.daemon.operator import web
from sidestep.daemon.operator.view import obstacle_view
from sidestep.daemon.operator.web import SitePage, live_page
from sidestep.offline.report.page import report_html
from sidestep.routes.network.layout import drawing
from sidestep.routes.network.track import Mark
from sidestep.sim.history import load_history
from sidestep.sim.rig import Rig
from sidestep.sim.world.scene import Scene

SIZES = {"desktop": {"width": 1440, "height": 900}, "tablet": {"width": 800, "height": 1180}}
MARKUP = "<script>document.title='ran'</script><img src=x>=1+1"
SCENE = {
    "route": legs((10, 0.3), (12, -0.3)),
    "speed": 2.0,
    "obstacles": [{"circle": [9, 2.0, 0.5]}, {"circle": [15, 9, 0.3], "height": 1.75, "velocity": [0, -0.8]}],
}
COUNT_PIXELS = """colour => {
    const canvas = document.getElementById("map");
    const data = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data;
    return new Uint32Array(data.buffer).filter(pixel => pixel == colour).length > 20;
}"""


@pytest.fixture
async def page():
    need(shutil.which("chromium"), "chromium is not installed")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page, problems = await browser.new_page(), []
        page.on("pageerror", lambda error: problems.append(error))
        page.on(
            "request",
            lambda request: (
                request.url.startswith(("http://127.0.0.1", "file:", "data:")) or problems.append(request.url)
            ),
        )
        yield page
        await browser.close()
    assert not problems


async def fits_every_screen(page, name):
    """Set SCREENSHOTS to a folder to keep the pictures."""
    for size, viewport in SIZES.items():
        await page.set_viewport_size(viewport)
        await page.evaluate("typeof draw == 'function' && draw()")
        assert await page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        if folder := os.environ.get("SCREENSHOTS"):
            await page.screenshot(path=Path(folder, f"{name}-{size}.png"), full_page=True)


@pytest.fixture(scope="module")
def scene_file(tmp_path_factory):
    file = tmp_path_factory.mktemp("pages") / "scene.json"
    file.write_text(json.dumps(SCENE))
    return file


@pytest.fixture(scope="module")
def run(scene_file):
    assert sidestep_json("sim", scene_file, "--out", scene_file.parent / "run")["outcome"] == "arrived"
    return scene_file.parent / "run"


@pytest.fixture
def repeating(scene_file, tmp_path):
    with Rig(scene_file, tmp_path) as rig:
        rig.start_daemon()
        rig.ask("teach", name="yard")
        rig.tell("drive")
        rig.ask("finish")
        yield rig


async def test_the_live_page_shows_a_repeat_a_fault_and_a_lost_connection(page, repeating):
    await page.goto(repeating.status()["page"])
    repeating.tell("reset")
    scans = repeating.status()["lidar"]["scans"]
    await page.wait_for_function(f"() => latest?.lidar.scans > {scans + 2}")
    repeating.ask("repeat", name="yard")
    await expect(page.locator("#state")).to_have_text("repeating")
    for rgb in "d9482b", "e58a00", "1668c9", "a11fb8", "cfe2f8":  # obstacles, tracks, plan, prediction, passage
        await page.wait_for_function(COUNT_PIXELS, arg=int.from_bytes(bytes.fromhex(rgb + "ff"), "little"), polling=200)
    await expect(page.locator("#robot")).to_contain_text("50.4 V")
    await fits_every_screen(page, "live")
    repeating.tell("fault estop")
    await expect(page.locator("#faults")).to_contain_text("Release the emergency stop")
    await fits_every_screen(page, "fault")
    repeating.daemon.terminate()
    await expect(page.locator("#state")).to_have_text("No connection", timeout=30_000)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


async def test_the_live_page_draws_the_ground_and_says_why_the_robot_waits(page):
    x, y = (axis.ravel() for axis in np.meshgrid(np.arange(-4, 14, 0.4), np.arange(-4, 4, 0.4)))
    places = [x > 11, y > 2, np.hypot(x - 7, y) < 1.3]
    kinds = np.select(places, [Terrain.UNSEEN, Terrain.TOO_STEEP, Terrain.DROP], Terrain.DRIVABLE)
    discs = np.vstack([np.column_stack([x, y, np.full(len(x), 0.1)])[kinds > 0], (7, -2.5, 0.6)])
    seen = ObstacleMap(0.0, discs, len(discs), causes=kinds[kinds > 0], ground=np.column_stack([x, y, kinds]))
    shapes = {"robot": [3, 1.5], "route": [[-5, 0], [20, 0]], "passage": [[0, -1], [4, -1], [4, 1], [0, 1]]}
    state = {"state": "blocked", "faults": [], "figures": {}, "pose": {"x": 0, "y": 0, "yaw": 0}, "backing_up": True}
    state |= {"waiting_for": "no way through, 4.0 m ahead: drop", "view": shapes | obstacle_view(seen)}
    async with live_page(IPv4Address("127.0.0.1"), free_port(), lambda: state) as address:
        await page.goto(address)
        await expect(page.locator("#note")).to_have_text("backing up; no way through, 4.0 m ahead: drop")
        for rgb in "bfe0b4", "3b2a8c", "8a5a1c", "5f8f9b", "d9482b":  # drivable, drop, too steep, unseen, solid
            await page.wait_for_function(COUNT_PIXELS, arg=int.from_bytes(bytes.fromhex(rgb + "ff"), "little"))
        await fits_every_screen(page, "ground")


async def test_the_live_page_appears_once_its_address_does(monkeypatch):
    tries, create = [], socket.create_server

    def late(address):
        tries.append(address)
        if len(tries) < 3:
            raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")
        return create(address)

    monkeypatch.setattr(socket, "create_server", late)
    monkeypatch.setattr(web, "RETRY_S", 0.001)
    async with live_page(IPv4Address("127.0.0.1"), port := free_port(), dict):
        await eventually(lambda: len(tries) == 3)
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"GET / HTTP/1.1\r\n\r\n")
        assert (await reader.read()).split()[1] == b"200"
        writer.close()


async def test_text_on_the_live_page_stays_text(page):
    fault = dict.fromkeys(("name", "class", "detail", "advice"), MARKUP)
    async with live_page(
        IPv4Address("127.0.0.1"),
        free_port(),
        lambda: {"state": "idle", "route": MARKUP, "faults": [fault], "figures": {}},
    ) as address:
        await page.goto(address)
        await expect(page.locator("#route")).to_have_text(MARKUP)
        assert await page.locator("img").count() == 0 and await page.title() == "Sidestep"


@pytest.mark.parametrize(
    ("request_", "status"),
    [("POST / HTTP/1.1", 405), ("GET /../config.toml HTTP/1.1", 404), ("GET / HTTP/1.1\r\nHost: other.example", 403)],
)
async def test_the_live_page_is_read_only(request_, status):
    async with live_page(IPv4Address("127.0.0.1"), port := free_port(), dict):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(f"{request_}\r\n\r\n".encode())
        assert (await reader.read()).split()[1] == b"%d" % status
        writer.close()


@pytest.mark.parametrize(("host", "status"), [("other.example", 403), ("127.0.0.1:8642", 200), ("localhost", 200)])
async def test_the_host_is_checked_on_a_bind_that_is_not_loopback(host, status):
    class Outward(IPv4Address):
        is_loopback = False

    async with live_page(Outward("127.0.0.1"), port := free_port(), dict):
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(f"GET / HTTP/1.1\r\nHost: {host}\r\n\r\n".encode())
        assert (await reader.read()).split()[1] == b"%d" % status
        writer.close()


@pytest.mark.parametrize("source", [".", "run.mcap"])
async def test_the_report_measures_each_pass(page, run, source):
    done = sidestep("report", run / source)
    await page.goto(Path(done.stdout.strip()).as_uri())
    await expect(page.locator("#outcome")).to_contain_text("arrived")
    at, side, _, widest, _, gap = await page.locator("#passes td").all_text_contents()
    assert side == "right" and (float(at), float(widest), float(gap)) == pytest.approx((9.2, 0.83, 0.3), rel=0.1)
    assert await page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True, True]
    await fits_every_screen(page, "report")


async def test_text_in_the_report_stays_text(page, run):
    event = {"state": "fault", "faults": [MARKUP], "waiting_for": "", "outcome": ""}
    await page.set_content(
        report_html(dataclasses.replace(load_history(run), name=MARKUP, outcome=MARKUP, events=[(0.0, event)]))
    )
    await expect(page.locator("h1")).to_have_text(MARKUP)
    assert await page.locator("script").count() == 0 and await page.locator("img").count() == 2


TOKEN = "only-for-this-test-0123"


@contextlib.asynccontextmanager
async def site_page(token):
    """Yields the address, the state to change, and the requests that got through."""
    bypass = np.array(legs((9, -1.57), (9, 1.57), (14, 0), (9, 1.57), (9, -1.57))) + np.array([6, 0, 0])
    spur = np.array(legs((0, 1.2), (16, 0.6))) + np.array([46, 0, 0])
    routes = {"main": legs((55, 0)), "bypass": bypass.tolist(), "spur": spur.tolist()}
    site = site_of(Scene(routes=routes, places={"gate": (55, 0), "shed": spur[-1, :2].tolist()}, visit=["gate"]))
    site.places[MARKUP[:8]], site.tracks["spur"].marks = site.places["gate"]._replace(vertex=0), [Mark(2, 9, "forward")]
    way = [{"route": "bypass", "from_m": 12, "to_m": 50}, {"route": "main", "from_m": 43, "to_m": 55}]
    overlay = {"revision": 1, "way": way, "closed": [{"route": "main", "from_m": 24, "to_m": 26}]}
    state = {"state": "idle", "faults": [], "figures": {}, "site": overlay | {"robot": {"route": "bypass", "at_m": 12}}}
    requests = []

    async def handle(request):
        if request.name == "taken":
            raise InputError(f"route 'taken' already exists {MARKUP}")
        requests.append((request.command, request.name))
        return {}

    shown = SitePage(lambda: json.dumps(drawing(site) | {"revision": 1}).encode(), handle, token)
    async with live_page(IPv4Address("127.0.0.1"), free_port(), lambda: state, shown) as address:
        yield address, state, requests


async def test_the_page_shows_the_site_and_takes_commands_only_with_the_token(page):
    post = "headers => fetch('command', {method: 'POST', headers, body: '{\"command\": \"stop\"}'}).then(r => r.status)"
    async with site_page("") as (address, _, requests):
        await page.goto(address)
        await expect(page.locator("#site .way")).to_have_count(2)
        await expect(page.locator("#site .closed")).to_have_count(1)
        await expect(page.locator("#site")).to_contain_text(MARKUP[:8])
        await expect(page.locator("#controls")).to_be_hidden()
        assert await page.evaluate(post, {"Authorization": "Bearer "}) == 405 and not requests

    async with site_page(TOKEN) as (address, state, requests):
        await page.goto(address)
        assert await page.evaluate(post, {}) == 401
        for token, answer in ("wrong", "the token is wrong"), (TOKEN, "Unlocked."):
            await expect(page.locator("#stop")).to_be_hidden()
            await page.fill("#token", token)
            await page.press("#token", "Enter")
            await expect(page.locator("#answer")).to_have_text(answer)
        await page.fill("#name", "taken")
        await page.click("#teach")
        await expect(page.locator("#answer")).to_have_text(f"route 'taken' already exists {MARKUP}")
        await page.fill("#name", "yard")
        await page.select_option("#places", "shed")
        pressed = {"teach": "yard", "place": "yard", "finish": "", "go": "shed", "pause": "", "resume": "", "stop": ""}
        for button in pressed:
            await page.click(f"#{button}")
            await expect(page.locator("#answer")).to_contain_text(".")
        assert requests == [("status", ""), *pressed.items()] and TOKEN not in await page.content() + page.url
        await fits_every_screen(page, "site")
        state |= {"state": "repeating", "pose": {"x": 0, "y": 0, "yaw": 0}, "view": {"robot": [3, 1.5]}}
        await expect(page.locator("aside #site")).to_be_visible()
        await fits_every_screen(page, "site-driving")
        await expect(page.locator("#stop")).to_be_in_viewport()


async def test_another_sites_page_cannot_send_a_command_even_with_the_token(page):
    async def other_site(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(b"HTTP/1.1 200 OK\r\nContent-Type: text/html\r\nContent-Length: 2\r\n\r\nhi")
        writer.close()

    send = """([address, token]) => Promise.allSettled(["cors", "no-cors"].map(mode => fetch(address + "command",
        {method: "POST", mode, headers: {Authorization: `Bearer ${token}`}, body: '{"command": "stop"}'})))"""
    async with site_page(TOKEN) as (address, _, requests), await asyncio.start_server(other_site, "127.0.0.1") as other:
        await page.goto(origin := f"http://127.0.0.1:{other.sockets[0].getsockname()[1]}")
        await page.evaluate(send, [address, TOKEN])
        headers = {"Origin": origin, "Authorization": f"Bearer {TOKEN}"}
        assert (await page.request.post(f"{address}command", headers=headers, data={"command": "stop"})).status == 403
        assert not requests


@pytest.mark.parametrize("token", ["hunter2", 1234567890123456789])
def test_a_bad_token_is_refused_without_being_quoted(token):
    with pytest.raises(InputError, match="16 to 200") as refusal:
        validated(Config, {"web": {"token": token}}, "config.toml")
    assert str(token) not in str(refusal.value)
