"""Teaches that go wrong, from the page in Chromium."""

import re

import numpy as np
import pytest
from browsers import fits_every_screen, unlock
from helpers import legs
from lidar_console import begin_teach, rig_of, tell
from playwright.async_api import expect

from benchmarks.woodland import posts_beside, store_route
from sidestep.routes.storage import Library

pytestmark = pytest.mark.asyncio(loop_scope="module")


async def test_a_teach_that_never_moved_has_a_gap_or_joins_nothing_says_what_was_kept(page, tmp_path):
    wood, lane = np.array(legs((3, 0))), np.array(legs((1.6, 0)))
    store_route(Library(tmp_path / "routes"), "wood", wood, posts_beside([wood]))
    with rig_of(tmp_path, {"lane": lane.tolist(), "far": np.add(lane, (0, 60, 0)).tolist()}) as rig:
        await unlock(page, rig.status()["page"])
        await begin_teach(page, "still")
        await tell(rig, "clear", 3)
        await page.tap("#finish")
        await expect(page.locator("#title")).to_have_text("still was not saved")
        await expect(page.locator("#notices")).to_contain_text("The robot did not move")

        await begin_teach(page, "torn")
        for line, scans in ("clear", 3), ("drive", 0), ("fault lidar-silent", 0), ("route far", 0), ("drive", 0):
            await tell(rig, line, scans)
        await tell(rig, "clear")
        await expect(page.locator("#site-lists")).not_to_contain_text(re.compile("cut short|Cannot be used"))
        await page.tap("#finish")
        await expect(page.locator("#title")).to_contain_text("Saved torn: ")
        await expect(page.locator("#notices")).to_contain_text(re.compile(r"It has a gap from [\d.]+ to [\d.]+ m"))
        await expect(page.locator("#notices")).to_contain_text("It joins no other route")
        await fits_every_screen(page, "gap")
