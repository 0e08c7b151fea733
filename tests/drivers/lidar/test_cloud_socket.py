"""The socket driver: its clocks, and senders that misbehave."""

import asyncio
import json
import time

import numpy as np
import pytest
from fake_lidars import ROOM_POINTS, FakeRosLidar, ros_cloud, ros_imu
from helpers import eventually
from recording_files import table

from sidestep.drivers.contract import running
from sidestep.drivers.lidar.cloud_socket import CloudSocket
from sidestep.drivers.lidar.cloud_stream import LINES, CloudStream
from sidestep.drivers.lidar.settings import LidarSettings

UNIX = 1.7e9
ROWS = table(ROOM_POINTS, t=np.linspace(0, 0.1, len(ROOM_POINTS)).astype("f4"))
CLOUD = {"type": "cloud", "points": len(ROWS), "point_bytes": 16}
CLOUD["fields"] = [[name, "f4", 4 * i] for i, name in enumerate("xyzt")]


def stamps(*clouds):
    """For each header's stamp and time of arrival, the scan's stamp or None; and the stream."""
    stream = CloudStream()
    lines = [(LINES.validate_json(json.dumps(CLOUD | {"stamp": stamp})), arrival) for stamp, arrival in clouds]
    scans = [stream.scan(line, ROWS.tobytes(), arrival, UNIX) for line, arrival in lines]
    return [scan and round(scan.stamp, 3) for scan in scans], stream


@pytest.mark.parametrize("clock", [UNIX + 37, UNIX - 37, UNIX + 0.4, -495.0])
def test_on_another_clock_the_soonest_cloud_sets_the_offset(clock):
    delays = 0.0, 0.08, 0.02, 0.0
    found, _ = stamps(*((clock + 500 + i / 10, 500.1 + i / 10 + delay) for i, delay in enumerate(delays)))
    assert found == [500.05, 500.15, 500.25, 500.35]


def test_stamps_on_unix_time_are_believed_however_late_the_clouds_come():
    assert stamps((UNIX + 500, 500.3))[0] == [500.05]
    found, stream = stamps(*((UNIX + 500 + i / 10, 500.5 + i / 10 + 2 * (i > 3)) for i in range(12)))
    assert found == [None] * 12 and "2.40 s after their stamps" in stream.trouble


def test_a_backlog_is_dropped_and_never_passes_for_a_step_of_the_clock():
    found, stream = stamps((1.0, 500.1), *((1 + i / 10, 503.1 + i / 1000) for i in range(1, 31)))
    assert found[1:28] == [None] * 27 and found[-1] == pytest.approx(503.05, abs=0.005) and stream.counts["late"] == 27


def test_a_queue_that_fills_slowly_never_passes_for_a_step_of_the_clock():
    found, stream = stamps(*((1 + i / 10, 500.1 + i / 10 + min(i / 100, 2)) for i in range(250)))
    assert not any(found[30:]) and "after their stamps" in stream.trouble


def test_a_clock_that_paused_or_restarted_is_followed():
    assert stamps((9.0, 500.1), *((9 + i / 10, 505 + i / 10) for i in range(1, 5)))[0][1:] == [None] * 3 + [505.35]
    assert stamps((9.0, 500.1), (0.5, 505.1))[0] == [500.05, 505.05]


def test_clouds_with_no_stamps_are_timed_by_arrival_and_one_sent_again_is_dropped():
    found, stream = stamps((0, 500.1), (0, 500.2), (0, 500.5))
    assert found == [500.05, 500.15, 500.45] and stream.counts["scans_missed"] == 2
    found, stream = stamps((7.0, 500.1), (7.0, 500.2))
    assert found == [500.05, None] and "stand still" in stream.trouble


async def test_an_ousters_padded_cloud_is_turned_round_and_a_tilted_imu_on_its_own_clock_is_paired(tmp_path):
    scans = []
    bench = FakeRosLidar(tmp_path, scans.append, imu_rpy_deg=(90, 0, 90))
    async with running(bench.driver.run()):
        bench.clouds.warning = "the IMU is warm\x1b"
        await eventually(lambda: bench.driver.report().warning)
        while not scans or scans[-1].gyro is None:
            bench.clouds.hear_imu(ros_imu(77.0, gyro=(1, 2, 3)))
            bench.clouds.hear_cloud(ros_cloud(time.time() - 0.1, frame="ouster/os_lidar", height=4, row_padding=5))
            await asyncio.sleep(0.05)
        warning = bench.driver.report().warning
    bench.close()
    assert scans[-1].points == pytest.approx(ROOM_POINTS * (-1, -1, 1) + (0, 0, 0.036), abs=1e-5)
    assert scans[-1].gyro == pytest.approx((3, 1, 2)) and "turned round" in warning and warning.endswith("warm\\x1b")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("hello", "Invalid JSON"),
        ("x" * 9000, "over 8192 bytes"),
        (CLOUD | {"stmap": 1.0}, "stmap"),
        (CLOUD | {"fields": [["x", "O", 0]]}, "fields"),
        (CLOUD | {"points": 3_000_000, "point_bytes": 1000}, "limit of 128 MB"),
        (CLOUD | {"fields": [["x", "f4", 14]]}, "outside a point"),
        (CLOUD | {"fields": [[name, "i2", 0] for name in "xyz"]}, "whole numbers"),
        (CLOUD | {"received": UNIX}, "CLOCK_MONOTONIC"),
    ],
    ids=range(8),
)
async def test_a_bad_message_gives_no_scan_and_names_its_cause(tmp_path, line, cause):
    def send(_, writer):
        writer.write((line if isinstance(line, str) else json.dumps(line)).encode() + b"\n" + ROWS.tobytes())
        writer.close()

    scans, path = [], str(tmp_path / "s")
    driver = CloudSocket(LidarSettings(socket=path), scans.append)
    async with await asyncio.start_unix_server(send, path), running(driver.run()):
        assert cause in await eventually(lambda: driver.report().mismatch) and not scans
