"""What the page says when things go wrong: in Chromium, against the daemon, with a robot that sees outlines."""

import asyncio
import contextlib
import re
import shutil
import ssl
import subprocess

import pytest
from browsers import PHONE, TABLET, WIDE, Link, fits_every_screen, go, tab, tap_on, unlock
from daemons import TOKEN, free_port, yard_of
from helpers import box, eventually
from playwright.async_api import expect
from robots import site_scene

from sidestep.autonomy.requests import Request
from sidestep.core.robot import STILL
from sidestep.safety.faults import Fault

pytestmark = pytest.mark.asyncio(loop_scope="module")


def yard_with(*obstacles, start=None, **tables):
    small = {"robot": {"length": 1.2, "width": 0.8}}
    scene = site_scene(*obstacles, start=start, more=small, well=(2, 0), gate=(30, 0))
    return yard_of(scene, web={"port": free_port(), "token": TOKEN}, **tables)


@contextlib.asynccontextmanager
async def console(page, *obstacles, **tables):
    with yard_with(*obstacles, **tables) as yard:
        async with yard.daemon() as daemon:
            await unlock(page, yard.page)
            yield yard, daemon


async def test_a_go_on_a_stalled_link_expires_and_a_stop_with_no_answer_is_loud(page):
    with yard_with() as yard:
        link = Link(yard.config.web.port)
        async with yard.daemon() as daemon, link.serving() as port:
            await page.clock.set_system_time("2001-01-01T00:00:00Z")
            await unlock(page, f"http://127.0.0.1:{port}/")
            await tap_on(page, ".pin[title=gate]")
            link.flowing.clear()
            await page.tap("#go-there")
            await expect(page.locator("#detail")).to_contain_text(re.compile(r"Nothing heard for ([4-9]|\d\d) s"))
            link.flowing.set()
            await eventually(lambda: link.refusals)
            assert b"did not go to gate: it was held up" in link.refusals[0]
            assert daemon.autonomy.status.mission == 0 and yard.plant.pose.x == 0

            await page.tap("#go-there")
            await eventually(lambda: yard.plant.pose.x > 0.05)
            link.flowing.clear()
            await page.tap("#stop")
            await expect(page.locator("#alarm")).to_contain_text("No answer to Stop")
            await fits_every_screen(page, "alarm")
            link.flowing.set()
            await expect(page.locator("#title")).to_have_text("Stopped")
            await expect(page.locator("#alarm")).to_be_hidden()


async def test_stop_stays_in_view_and_no_button_moves_and_a_fixed_fault_says_so(page):
    async def buttons():
        boxes, found = {}, page.locator("#stop, #actions button, #tabs button, #zoom button")
        for viewport in WIDE, TABLET, PHONE:
            await page.set_viewport_size(viewport)
            await expect(page.locator("#stop")).to_be_in_viewport(ratio=1)
            await page.tap("#stop", trial=True)  # nothing covers it
            boxes[viewport["width"]] = await found.evaluate_all("all => all.map(each => each.getBoundingClientRect())")
        return boxes

    async with console(page, recording={"max_mb": 50}) as (yard, daemon):
        idle = await buttons()
        assert min(min(box["width"], box["height"]) for boxes in idle.values() for box in boxes) >= 44
        await expect(page.locator("#facts")).to_contain_text("Recordingoff")
        await go(page, "gate")
        await expect(page.locator("#title")).to_have_text("Going to gate")
        await expect(page.locator("#facts")).to_contain_text("Recordingon")
        assert (await page.locator("#stop").bounding_box()).items() <= idle[390][0].items()
        yard.problems = {"emergency_stop": "it is pressed", "fault": "the controller is too hot"}
        await expect(page.locator(".notice.bad")).to_have_count(2)
        await expect(page.locator("#notices")).to_contain_text("emergency stop when it is safe, then tap Resume")
        await expect(page.locator("#resume")).to_be_disabled()
        assert await buttons() == idle
        await fits_every_screen(page, "fault")

        yard.problems = {}
        await expect(page.locator("#title")).to_have_text("Cleared: tap Resume")
        await expect(page.locator(".notice.bad")).to_have_count(0)
        await fits_every_screen(page, "cleared")
        await page.tap("#resume")
        await expect(page.locator("#title")).to_have_text("Going to gate")

        mission = daemon.autonomy._parts.supervisor.mission
        mission.report(Fault.PERSON_HIDDEN, "someone went out of sight", "this test")
        await expect(page.locator("#notices")).to_contain_text("If nobody is there, tap Resume")
        await page.tap("#resume")
        await eventually(lambda: mission.resumes == 2)


async def test_a_drive_that_a_kill_cut_off_is_said_to_be_and_can_be_resumed(page, tmp_path):
    """The next daemon gets the disk as it was in mid-drive. tour.py kills a real process."""
    with yard_with() as yard:
        folders = yard.library.folder, yard.config.journal_path
        async with yard.daemon() as daemon:
            await unlock(page, yard.page)
            await go(page, "gate")
            await eventually(lambda: yard.plant.pose.x > 0.8)
            for folder in folders:
                shutil.copytree(folder, tmp_path / folder.name)
        for folder in folders:
            shutil.rmtree(folder)
            shutil.copytree(tmp_path / folder.name, folder)
        await expect(page.locator("#title")).to_have_text("No connection")
        await expect(page.locator("#robot")).to_have_class("unsure")
        yard.command(STILL, False)
        async with yard.daemon() as daemon:
            await expect(page.locator("#title")).to_have_text("The drive was cut off")
            await expect(page.locator("#notices")).to_contain_text("Tap Resume to go on to gate")
            await expect(page.locator("#robot")).to_have_class("sure")
            drawn = [await page.locator(each).bounding_box() for each in ("#robot", "[title=well]", "[title=gate]")]
            robot, well, gate = (box["x"] + box["width"] / 2 for box in drawn)
            assert 2 + 28 * (robot - well) / (gate - well) == pytest.approx(yard.plant.pose.x, abs=0.3)
            await expect(page.locator(".pin.chosen")).to_have_count(0)
            await page.tap("#resume")
            await expect(page.locator("#title")).to_have_text("Going to gate")
            await eventually(lambda: daemon.autonomy.status.command and daemon.autonomy.status.command.speed > 0)


async def test_a_refusal_names_buttons_and_the_page_follows_another_client_and_the_arrival(page):
    async with console(page) as (_, daemon):
        await go(page, "well")
        await page.tap("#pause")
        await expect(page.locator("#title")).to_have_text("Paused")
        await go(page, "gate")
        await expect(page.locator("#answer")).to_have_text("Cannot go while going to well: tap Stop first")
        await fits_every_screen(page, "refused")
        await page.tap("#answer")
        await daemon.handle(Request(command="resume"))
        await expect(page.locator("#title")).to_have_text("Going to well")
        await tab(page, "now")
        await expect(page.locator("#title")).to_have_text("Arrived at well")
        assert not re.search("Paused|Going to", await page.inner_text("body"))


async def test_a_shut_way_gives_advice_a_countdown_and_word_of_the_reroute(page):
    async with console(page, box(12, -4, 12.4, 4), start=(10, 0, 0), network={"reroute_after": 3}):
        await go(page, "gate")
        await expect(page.locator("#notices")).to_contain_text(
            re.compile(r"No way through.*It tries another way in [1-3] s.*Nudge.*Stop", re.S)
        )
        await expect(page.locator("#resume")).to_be_disabled()
        await expect(page.locator("#notices")).to_contain_text(
            re.compile("shut. Took another way to gate, by .*bypass")
        )


async def test_stop_works_behind_a_tls_proxy_that_rewrites_the_host(page, tmp_path):
    files = tmp_path / "certificate", tmp_path / "key"
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -days 1"
    await asyncio.to_thread(
        subprocess.run, [*make.split(), "-out", files[0], "-keyout", files[1]], check=True, capture_output=True
    )
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(*files)
    with yard_with() as yard:
        link = Link(yard.config.web.port, lambda request: re.sub(rb"Host: \S+", b"Host: 127.0.0.1:8642", request))
        async with yard.daemon(), link.serving(context) as port:
            await unlock(page, f"https://localhost:{port}/?from=bookmark")
            await go(page, "gate")
            await expect(page.locator("#title")).to_have_text("Going to gate")
            await page.tap("#stop")
            await expect(page.locator("#title")).to_have_text("Stopped")
