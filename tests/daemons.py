"""The real daemon in real time, on outlines: a simulated vehicle in this process, and no LiDAR to compile for."""

import asyncio
import contextlib
import socket
import tempfile
import time
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
from helpers import eventually

from sidestep.core.robot import STILL
from sidestep.daemon import devices
from sidestep.daemon.config import Config
from sidestep.daemon.service import Daemon
from sidestep.drivers.lidar.driver import LidarReport
from sidestep.drivers.vehicle import VehicleReport
from sidestep.routes.network.site import load_site
from sidestep.routes.storage import Library
from sidestep.sim.network import join_by_poses, store_routes
from sidestep.sim.outlines import OutlineSensor
from sidestep.sim.world.plant import Plant

TOKEN = "only-for-this-test-0123"


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


class Yard:
    """The vehicle and the world, which outlast a daemon. `problems` are the vehicle's, as in `VehicleReport`."""

    on_traffic = None

    def __init__(self, scene, folder, **tables):
        paths = {"socket": f"{folder}/s", "routes": f"{folder}/routes"}
        settings = scene.config().model_dump(mode="json")
        for name, values in ({"daemon": paths, "web": {"port": 0}, "recording": {"max_mb": 0}} | tables).items():
            settings[name] |= values
        self.config, self.problems, self.began = Config.model_validate(settings), {}, time.monotonic()
        self.socket, self.library = self.config.daemon.socket_path, Library(self.config.daemon.routes_path)
        self.plant = Plant(scene.plant, scene.start_pose, self.began)
        self.show(scene)
        store_routes(scene, self.library)
        join_by_poses(load_site(self.library))

    @property
    def page(self):
        return f"http://127.0.0.1:{self.config.web.port}/"

    def show(self, scene):
        """From now on, the obstacles are this scene's."""
        self.sensor = OutlineSensor(scene, self.config.drive, np.random.default_rng(0))

    async def run(self):
        await asyncio.Event().wait()

    def command(self, twist, engage):
        self.plant.run_until(time.monotonic())
        self.plant.send(twist or STILL)

    def report(self):
        return VehicleReport(**{"battery_v": 48.0} | self.problems)

    def _lidar(self, settings, on_scan):
        async def run():
            while True:
                self.plant.run_until(now := time.monotonic())
                fix, obstacles = self.sensor.measure([self.plant.pose], now - self.began)[0]
                fix, obstacles = replace(fix, stamp=now, received=now), replace(obstacles, stamp=now)
                on_scan(SimpleNamespace(fix=fix, obstacles=obstacles, stamp=now, received=now))
                await asyncio.sleep(0.1)

        return SimpleNamespace(run=run, report=LidarReport, close=lambda: None)

    @contextlib.asynccontextmanager
    async def daemon(self):
        with mock.patch.object(devices, "open_lidar", self._lidar):
            daemon = Daemon(self.config, self, self.sensor.new_senses())
        running = asyncio.create_task(daemon.run())
        await eventually(lambda: daemon.ready.is_set() or running.done())
        try:
            yield daemon
        finally:
            daemon.shut_down()
            assert await running == 0


@contextlib.contextmanager
def yard_of(scene, **tables):
    with tempfile.TemporaryDirectory() as folder:  # pytest's own paths can be too long for a socket
        yield Yard(scene, Path(folder), **tables)
