"""`sidestep check` on a LiDAR that is too slow, absent or unreadable."""

import asyncio
import time

import pytest
from fake_lidars import FakeRosLidar, ros_cloud

from sidestep.daemon import check
from sidestep.daemon.config import Config
from sidestep.drivers.lidar.settings import LidarSettings


async def findings(folder, hertz, frame="lidar"):
    bench = FakeRosLidar(folder, print)
    bench.clouds.silence = None if hertz else "nothing publishes /points"
    config = Config(lidar=LidarSettings(driver="socket", socket=str(folder / "lidar.sock")))
    checking, stamp = asyncio.create_task(check._lidar(config)), time.monotonic()
    while hertz and not checking.done():
        stamp += 1 / hertz
        await asyncio.sleep(stamp - time.monotonic())
        bench.clouds.hear_cloud(ros_cloud(stamp, frame=frame))
    found = await checking
    bench.close()
    return {each.name: each for each in found}


async def test_ten_scans_a_second_pass_and_a_warning_does_not_fail(tmp_path):
    found = await findings(tmp_path, 10, "os_lidar")
    assert "500 points are arriving at 10 Hz" in found["sensor"].detail and "turned round" in found["warning"].detail
    assert not any(each.remedy for each in found.values())


async def test_five_scans_a_second_fail(tmp_path):
    slow = (await findings(tmp_path, 5))["scan rate"]
    assert "5 Hz" in slow.detail and slow.remedy


async def test_no_scans_fail_with_the_senders_own_reason(tmp_path, monkeypatch):
    monkeypatch.setattr(check, "LISTEN_S", 0.5)
    sensor = (await findings(tmp_path, 0))["sensor"]
    assert sensor.detail == "no scan: nothing publishes /points" and sensor.remedy


@pytest.mark.parametrize(("hertz", "slow"), [(None, False), (20, False), (7, False), (5, True)])
def test_the_least_rate(hertz, slow):
    assert bool(check.too_slow(hertz)) is slow
