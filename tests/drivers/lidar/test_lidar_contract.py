"""The contract that every LiDAR driver meets, and drivers from other packages."""

import asyncio
import sys
import time
import types

import fake_lidars
import numpy as np
import pytest
from fake_lidars import ROOM_POINTS, FakeOuster, FakeRosLidar

from sidestep.drivers.lidar.contract import LidarContract
from sidestep.drivers.lidar.driver import InputError, LidarReport, PointScan
from sidestep.drivers.lidar.registry import open_lidar
from sidestep.drivers.lidar.settings import LidarSettings


class TestOuster(LidarContract):
    bench = FakeOuster


class TestSocket(LidarContract):
    bench = FakeRosLidar


def test_a_driver_with_a_mirrored_axis_fails(tmp_path, monkeypatch):
    cloud = fake_lidars.ros_cloud
    monkeypatch.setattr(fake_lidars, "ros_cloud", lambda stamp: cloud(stamp, ROOM_POINTS * (1, -1, 1)))
    with pytest.raises(AssertionError, match="check the axes"):
        TestSocket().test_scans_are_in_metres_and_on_the_hosts_clock(tmp_path)


class Canned:
    def __init__(self, options, on_scan):
        self.on_scan, self.age = on_scan, options["age"]

    async def run(self):
        now, points = time.monotonic(), [[1, 2, 3], [np.nan, 0, 0], [0, 0, 0], [4, 5, 6]]
        self.on_scan(PointScan(now - self.age, now, np.array(points), np.arange(4) / 100))

    def report(self):
        return LidarReport()

    def close(self):
        pass


@pytest.fixture
def installed(tmp_path, monkeypatch):
    (info := tmp_path / "canned-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: canned\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[sidestep.lidars]\ncanned = canned:Driver\nhollow = builtins:slice")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setitem(sys.modules, "canned", types.SimpleNamespace(Driver=Canned))


def test_a_driver_is_found_by_its_entry_point_and_its_scans_are_cleaned(installed):
    scans = []
    asyncio.run(open_lidar(LidarSettings(driver="canned", options={"age": 0.05}), scans.append).run())
    assert scans[0].points.tolist() == [[1, 2, 3], [4, 5, 6]] and scans[0].times.tolist() == [0, 0.03]


def test_scans_stamped_on_another_clock_are_refused(installed):
    driver = open_lidar(LidarSettings(driver="canned", options={"age": -1.7e9}), pytest.fail)
    asyncio.run(driver.run())
    assert "time.monotonic" in driver.report().mismatch


@pytest.mark.parametrize(
    ("driver", "cause"),
    [
        ("ouster", "lidar.host"),
        ("socket", "lidar.socket"),
        ("velodyne", "installed are ouster, socket, canned"),
        ("canned", "cannot start: KeyError"),
        ("hollow", "lacks run, report, close"),
    ],
)
def test_a_driver_that_cannot_start_says_why(installed, driver, cause):
    with pytest.raises(InputError, match=cause):
        open_lidar(LidarSettings(driver=driver), print)
