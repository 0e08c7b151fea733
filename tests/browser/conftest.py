import shutil

import pytest_asyncio
from browsers import new_page
from helpers import need
from playwright.async_api import async_playwright


@pytest_asyncio.fixture(scope="module", loop_scope="module")
async def browser():
    need(shutil.which("chromium"), "chromium is not installed")
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=shutil.which("chromium"))
        yield browser
        await browser.close()


@pytest_asyncio.fixture(loop_scope="module")
async def page(browser):
    async with new_page(browser) as page:
        yield page
