"""`sidestep check` on a LiDAR that is too slow, absent or unreadable; and what it says that one can see."""

import asyncio
import time

import numpy as np
import pytest
from fake_lidars import FakeRosLidar, ros_cloud
from helpers import legs, scene

from sidestep.core.robot import Pose
from sidestep.daemon import check
from sidestep.daemon.check_view import view_report
from sidestep.daemon.config import Config
from sidestep.drivers.lidar.settings import LidarSettings
from sidestep.sim.devices.lidar import Lidar, metadata
from sidestep.sim.scanning import sweep
from sidestep.sim.world.world import World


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


@pytest.mark.parametrize(("hole", "warning"), [(0.7, None), (0.6, "no faster than 0.9 m/s"), (0.3, "crawls")])
def test_the_blind_zone_and_the_safe_speed_follow_from_the_metadata(tmp_path, hole, warning):
    (tmp_path / "sensor.json").write_text(metadata(16, elevations_deg=(-15, 15)))
    config = Config(lidar={"metadata": str(tmp_path / "sensor.json")}, perception={"smallest_hole": hole})
    facts, warnings = view_report(config, [])
    assert "5.0 m ahead" in facts["blind zone"] and "2.7 m ahead" in facts["hidden child"]
    assert [warning in each for each in warnings] == [True] * bool(warning)


def test_a_side_that_the_scans_show_to_be_covered_is_named():
    world, pose = World(scene(legs((5, 0)), lidar={"covered": [{"bearings_deg": (165, 195)}]})), Pose(0.0, 0.0, 0.0)
    scan = sweep(Lidar(world, Config().mount, np.random.default_rng(0)), world.solids(pose, 0.0), 1, [pose] * 2, 0.0)
    assert [each.split(",")[0] for each in view_report(Config(), [scan]).warnings] == [
        "the LiDAR would not see a person behind"
    ]
