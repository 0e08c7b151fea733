"""A site's whole work from the page alone, against `sidestep run` and the emulated robot. `make tour` runs it."""

import asyncio
import math
import re

import numpy as np
import pytest
from browsers import fits_every_screen, go, tab, tap_on, tap_route, unlock
from helpers import box, eventually, legs
from lidar_console import begin_teach, rig_of, tell
from playwright.async_api import expect

pytestmark = pytest.mark.asyncio(loop_scope="module")

QUARTER = math.pi / 2
BYPASS = np.array(legs((3.5, -QUARTER), (3.5, QUARTER), (3, 0), (3.5, QUARTER), (3.5, -QUARTER))) + np.array([2, 0, 0])
ROUTES = {
    "main": legs((17, 0)),
    "bypass": BYPASS.tolist(),
    "bay": (np.array(legs((3, -QUARTER), (2, 0))) * (-1, -1, 1) + (3, 0, math.pi)).tolist(),
}


async def test_a_sites_work_from_the_page_alone(page, tmp_path):
    with rig_of(tmp_path, ROUTES, obstacles=[box(8, -2, 8.4, 2)]) as rig:
        await unlock(page, rig.status()["page"])
        await teach_the_site(page, rig)
        await tell(rig, "route main")
        await mark_locate_and_nudge(page, rig)
        await patrol_and_dock(page, rig)
        await tidy_up(page)
        await tell(rig, "reset")
        await reroute_and_outlast_a_kill(page, rig)


def is_at(rig, x, y, within=0.3):
    return math.dist(rig.truth(400)[-1, 1:3], (x, y)) < within


async def name_the_place(page, name, kind="Any heading"):
    await page.fill("#here-form input", name)
    await page.select_option("#here-form select", label=kind)
    await page.tap("#here-form button")
    await expect(page.locator("#here-form input")).to_have_value("")


async def teach_the_site(page, rig):
    await expect(page.locator("#detail")).to_contain_text("There are no routes yet")
    await fits_every_screen(page, "empty")
    for name, place, kind, joins in (
        ("main", "gate", "Any heading", "only route"),
        ("bypass", None, None, "It joins main"),
        ("bay", "dock", "Dock", r"It joins .*main"),
    ):
        await tell(rig, f"route {name}")
        await begin_teach(page, name)
        await tell(rig, "drive", 0)
        if place:
            await name_the_place(page, place, kind)
            await fits_every_screen(page, "teaching")
        await page.tap("#finish")
        await expect(page.locator("#title")).to_contain_text(f"Saved {name}: ")
        await expect(page.locator("#notices")).to_contain_text(re.compile(joins))
    await fits_every_screen(page, "taught")
    for name, metres in ("well", 4.5), ("valve", 12):
        await tap_route(page, "main", metres)
        await page.fill("#spot-form input", name)
        await page.tap("#spot-form button")
        await page.locator(f".pin[title={name}]").wait_for()


async def mark_locate_and_nudge(page, rig):
    await tap_route(page, "main", 7.5)
    await page.tap("#other-end")
    await tap_route(page, "main", 9.5)
    await fits_every_screen(page, "stretch")
    await page.tap("[data-access=closed]")
    await tab(page, "site")
    await expect(page.locator(".item", has_text="Closed")).to_contain_text(re.compile(r"main, 7\.\d to 9\.\d m"))
    await fits_every_screen(page, "site")

    await tap_on(page, ".pin[title=gate]")
    await page.tap("#is-at-place")
    await expect(page.locator("#answer")).to_contain_text("Cannot locate the robot at gate")
    await page.tap("#answer")
    await tap_route(page, "main", 0)
    await page.tap("#is-at-spot")
    await expect(page.locator("#facts")).to_be_visible()
    await expect(page.locator("#facts")).to_contain_text(re.compile(r"main at 0\.\d m"))

    await tab(page, "nudge")
    await page.tap("text=0.5 m, 30°")
    await page.tap("[data-move='1']")
    await expect(page.locator("#title")).to_have_text("Nudged")
    assert is_at(rig, 0.5, 0, 0.15)
    await fits_every_screen(page, "nudge")


async def patrol_and_dock(page, rig):
    await tab(page, "patrol")
    await tap_on(page, ".pin[title=gate]")
    for button in "#patrol-places >> text=valve", "#patrol-undo", "#patrol-places >> text=well":
        await page.tap(button)
    await page.select_option("#end-dock", "dock")
    await expect(page.locator("#patrol-order")).to_have_text("gate → well")
    await fits_every_screen(page, "patrol")
    await page.tap("#patrol-start")
    await expect(page.locator("#title")).to_have_text("Patrolling to gate")
    await eventually(lambda: rig.truth(400)[-1, 2] < -4)  # round the closed stretch
    await fits_every_screen(page, "patrolling")
    await expect(page.locator("#title")).to_have_text("Patrolling to well")
    await expect(page.locator("#title")).to_have_text("Docked at dock", timeout=120_000)
    assert is_at(rig, *ROUTES["bay"][-1][:2], 0.1)

    await tab(page, "journal")
    await expect(page.locator("#lines")).to_contain_text(re.compile("Arrived at dock.*at well.*at gate.*Saved main"))
    await fits_every_screen(page, "journal")


async def tidy_up(page):
    await tab(page, "site")
    await page.tap(".item:has-text('Closed')")
    await page.tap("[data-access=open]")
    await expect(page.locator(".item", has_text="Closed")).to_have_count(0)
    await tap_on(page, ".pin[title=valve]")
    await fits_every_screen(page, "place")
    for _ in "Remove", "Really remove?":
        await page.tap("#remove-place")
    await expect(page.locator(".pin[title=valve]")).to_have_count(0)


async def reroute_and_outlast_a_kill(page, rig):
    await go(page, "gate")
    await expect(page.locator("#detail")).to_have_text(re.compile(r"It tries another way in [0-5] s"))
    await fits_every_screen(page, "held-up")
    await eventually(lambda: rig.truth(400)[-1, 2] < -3)
    await expect(page.locator("#notices")).to_contain_text("Took another way to gate")
    await fits_every_screen(page, "rerouted")
    rig.daemon.kill()
    rig.daemon.wait()
    await expect(page.locator("#title")).to_have_text("No connection")
    await asyncio.to_thread(rig.start_daemon)
    await expect(page.locator("#title")).to_have_text("The drive was cut off")
    await expect(page.locator("#robot")).to_have_class("sure")
    await fits_every_screen(page, "cut-off")
    await page.tap("#resume")
    await expect(page.locator("#title")).to_have_text("Arrived at gate", timeout=90_000)
    assert is_at(rig, 17, 0)
