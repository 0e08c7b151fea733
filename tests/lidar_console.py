"""The page before `sidestep run` and the emulated robot, with its LiDAR."""

import asyncio
import contextlib
import json

from browsers import tab
from daemons import TOKEN
from helpers import eventually
from playwright.async_api import expect

from sidestep.sim.rig import Rig

SETTINGS = {
    'token = ""': f'token = "{TOKEN}"',
    "reroute_after = 20.0": "reroute_after = 8.0",
    "raw = true": "raw = false",
}


@contextlib.contextmanager
def rig_of(folder, routes, **more):
    def configured(path):
        for old, new in SETTINGS.items():
            path.write_text(path.read_text().replace(old, new))

    places = {"start": next(iter(routes.values()))[0][:2]}
    scene = {"routes": routes, "places": places, "visit": ["start"], "robot": {"length": 1.2, "width": 0.8}}
    (folder / "scene.json").write_text(json.dumps(scene | {"corridor": 1.2, "speed": 1.5} | more))
    with Rig(folder / "scene.json", folder, beams=32) as rig:
        rig.start_daemon(configured)
        yield rig


async def tell(rig, line, scans=15):
    """Returns once the daemon has had so many scans of what followed."""
    await asyncio.to_thread(rig.tell, line)
    before = rig.status()["lidar"]["scans"]
    await eventually(lambda: rig.status()["lidar"]["scans"] >= before + scans)


async def begin_teach(page, name):
    await tab(page, "site")
    await page.fill("#route-name", name)
    await page.tap("#teach")
    await expect(page.locator("#title")).to_have_text(f"Teaching {name}")
