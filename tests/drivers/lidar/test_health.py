"""What is said of a sensor that is unwell or set up wrongly, and what is kept of two returns."""

import asyncio
import errno
import json
import socket

import numpy as np
import pytest
from helpers import eventually

from sidestep.drivers.lidar import ouster_link
from sidestep.drivers.lidar.ouster import ScanAssembler, Sensor
from sidestep.drivers.lidar.ouster_link import OusterLink
from sidestep.drivers.lidar.settings import LidarSettings
from sidestep.sim.devices.lidar import lidar_packets, metadata

RANGES = np.full((32, 1024), 8000, np.uint32)


def fed(packets, text=None):
    assembler = ScanAssembler(Sensor(text or metadata(32), "test"))
    return assembler, [scan for packet in packets for scan in assembler.feed(packet, 1.0)]


@pytest.fixture
def link_to(tmp_path):
    links = []

    def make(status="RUNNING", on_scan=None, **config):
        described = json.loads(metadata(32))
        described["config_params"] |= config
        described["sensor_info"]["status"] = status
        (tmp_path / "sensor.json").write_text(json.dumps(described))
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        links.append(OusterLink(LidarSettings(metadata=str(tmp_path / "sensor.json"), port=port, imu_port=0), on_scan))
        return links[-1], port

    yield make
    for link in links:
        link.close()


@pytest.mark.parametrize(
    ("setup", "cause"),
    [
        ({"operating_mode": "STANDBY"}, "standby: set its operating_mode"),
        ({"status": "WARMUP"}, "status is WARMUP"),
        ({"udp_dest": ""}, "no udp_dest"),
        ({"udp_dest": "127.0.0.9"}, "udp_dest is 127.0.0.9, but lidar.bind is 127.0.0.1"),
        ({"udp_dest": "127.0.0.1"}, "udp_port_lidar is 7502"),
    ],
)
def test_a_silence_is_explained_by_the_metadata(link_to, setup, cause):
    assert cause in link_to(**setup)[0].why_silent


def test_packets_for_metadata_with_no_destination_are_refused_with_that_cause(link_to):
    assembler = link_to(udp_dest="")[0].assembler
    assert not assembler.feed(lidar_packets(RANGES, 0, 0, 0)[0], 1.0) and "no udp_dest" in assembler.objection


@pytest.mark.parametrize(("byte", "cause"), [(18, "thermal shutdown"), (19, "shot limiting")])
def test_a_thermal_alert_is_named_and_outlasts_the_packets(link_to, byte, cause):
    link, packet = link_to()[0], bytearray(lidar_packets(RANGES, 0, 0, 0)[0])
    link.assembler.feed(bytes(packet), 1.0)
    assert link.alert == "" and link.why_silent == "no complete scan is arriving"
    packet[byte] = 1
    link.assembler.feed(bytes(packet), 1.0)
    assert cause in link.alert and cause in link.why_silent


def test_a_blocked_window_is_named_but_not_sky_a_mast_or_lost_packets():
    ranges = RANGES.copy()
    ranges[:20], ranges[:, 100:130] = 0, 0
    packets = lidar_packets(ranges, 0, 0, 0)
    assembler, _ = fed(packets[:30] + packets[45:] + lidar_packets(ranges, 1, 0, 0.1)[:1])
    assert assembler.counts["scans"] == 1 and assembler.alert == ""
    ranges[:, 512 - 140 : 512 + 140] = 96  # mud, straight ahead
    assert "blocked: nothing returns over 90°, around its bearing 0°" in fed(lidar_packets(ranges, 0, 0, 0))[0].alert


def test_of_two_returns_the_nearer_is_kept_unless_it_is_the_windows_echo():
    text = metadata(32).replace("RNG15_RFL8_NIR8", "RNG15_RFL8_NIR8_DUAL")
    both = np.zeros((32, 2, 1024), np.uint32)
    both[:5] = np.array([(8000, 2400), (2400, 8000), (8000, 400), (0, 2400), (8000, 0)])[:, :, None]
    _, (scan,) = fed(lidar_packets(both.reshape(64, 1024), 0, 0, 0), text)  # a pixel is two words
    assert scan.ranges[:5, 7].tolist() == [2400, 2400, 8000, 2400, 8000]


async def test_an_address_that_the_machine_does_not_have_yet_is_waited_for(link_to, monkeypatch):
    class NoAddress(socket.socket):
        def bind(self, _):
            raise OSError(errno.EADDRNOTAVAIL, "Cannot assign requested address")

    scans = []
    monkeypatch.setattr(ouster_link, "RETRY_S", 0.01)
    monkeypatch.setattr(ouster_link, "_listener", lambda _: NoAddress(type=socket.SOCK_DGRAM | socket.SOCK_NONBLOCK))
    link, port = link_to(on_scan=scans.append)
    running = asyncio.create_task(link.run())
    assert "no interface has the address 127.0.0.1 yet" in link.why_silent
    del NoAddress.bind
    await eventually(lambda: "address" not in link.why_silent)
    with socket.socket(type=socket.SOCK_DGRAM) as sender:
        for packet in lidar_packets(RANGES, 0, 0, 0):
            sender.sendto(packet, ("127.0.0.1", port))
            await asyncio.sleep(0)
    await eventually(lambda: scans)
    running.cancel()
    await asyncio.wait([running])
