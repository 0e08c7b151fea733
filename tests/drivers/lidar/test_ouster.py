import asyncio
import contextlib
import hashlib
import http.server
import json
import socket
import struct
import threading

import numpy as np
import pytest
from helpers import SHARED, eventually
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core.errors import InputError
from sidestep.drivers.lidar import ouster
from sidestep.drivers.lidar.ouster import ScanAssembler, Sensor
from sidestep.drivers.lidar.ouster_link import OusterLink, fetch_sensor
from sidestep.drivers.lidar.settings import LidarSettings
from sidestep.drivers.recordings.reading import Choices
from sidestep.offline.replay import open_scans
from sidestep.sim.devices.lidar import INIT_ID, imu_packet, lidar_packets, metadata

SENSOR = Sensor(metadata(32), "test")
RANGES = (8 * np.random.default_rng(0).integers(100, 4000, (32, 1024))).astype(np.uint32)
CAPTURES = SHARED / "data/ouster"


def sweep(frame, clock=None, init_id=INIT_ID, at=None):
    """Packets, each with its time of arrival."""
    packets = lidar_packets(RANGES, frame, 0, 0.1 * frame if clock is None else clock, init_id)
    return [(packet, 500 + (0.1 * frame if at is None else at) + (i + 1) / 640) for i, packet in enumerate(packets)]


def assembled(packets, sensor=SENSOR):
    assembler = ScanAssembler(sensor)
    return [scan for packet in packets for scan in assembler.feed(*packet)], assembler


def test_a_scan_has_its_ranges_column_times_and_host_stamp():
    (scan,), _ = assembled(sweep(3))
    assert np.array_equal(scan.ranges, RANGES)
    assert scan.times == pytest.approx(np.linspace(-0.05, 0.05, 1024), abs=1e-4)
    assert scan.stamp == pytest.approx(500.35, abs=1e-3)


def test_reordering_and_duplicates_change_nothing():
    packets = sweep(0)
    shuffled = [packets[i] for i in np.random.default_rng(0).permutation(64)]
    scans, assembler = assembled(shuffled[:30] + shuffled[:9] + shuffled[30:] + packets[:5])
    assert len(scans) == 1 and np.array_equal(scans[0].ranges, RANGES)
    assert (assembler.counts["duplicate"], assembler.counts["late"]) == (9, 5)


def test_loss_leaves_holes_and_heavy_loss_drops_the_scan():
    scans, assembler = assembled(sweep(0)[:-1] + sweep(1)[::2] + sweep(3))
    assert len(scans) == 2 and not scans[0].ranges[:, -16:].any()
    assert (assembler.counts["scans_incomplete"], assembler.counts["scans_missed"]) == (1, 1)


def test_a_very_late_packet_does_not_end_a_scan_early():
    scans, _ = assembled([*sweep(7)[:20], (sweep(2)[40][0], 500.735), *sweep(7)[20:]])
    assert len(scans) == 1 and np.array_equal(scans[0].ranges, RANGES)


def test_frame_numbers_wrap():
    assert len(assembled(sweep(65535, 0, at=0) + sweep(65536, 0.1, at=0.1))[0]) == 2


def test_truncated_and_foreign_packets_are_counted_and_ignored():
    packet, arrival = sweep(0)[0]
    scans, assembler = assembled([(packet[:999], arrival), (packet[:7] + b"\1" * 5 + packet[12:], arrival), *sweep(0)])
    assert len(scans) == 1 and assembler.counts["wrong_size"] == assembler.counts["foreign"] == 1


def test_a_reboot_drops_the_partial_scan_and_goes_on():
    scans, assembler = assembled(
        sweep(40)[:50] + sweep(0, init_id=INIT_ID + 1, at=4.1) + sweep(1, init_id=INIT_ID + 1, at=4.2)
    )
    assert [scan.stamp for scan in scans] == pytest.approx([504.15, 504.25], abs=1e-3)
    assert assembler.init_id == INIT_ID + 1


@pytest.mark.parametrize("mode", ["512x10", "2048x10"])
def test_a_reboot_into_another_mode_is_not_misread(mode):
    columns = int(mode[:-3])
    other = Sensor(metadata(32).replace("1024", str(columns)).replace("1023", str(columns - 1)), "test")
    scans, assembler = assembled(sweep(0, init_id=INIT_ID + 1) + sweep(1, init_id=INIT_ID + 1), other)
    assert not scans and "lidar mode" in assembler.objection


@pytest.mark.parametrize("jump", [37.0, -37.0, 1.7e9])
@pytest.mark.parametrize("within", [0, 30])
def test_a_jump_of_the_sensors_clock_does_not_reach_the_stamps(jump, within):
    before, after = (lambda frame, shift=shift: sweep(frame, 100 + shift + 0.1 * frame) for shift in (0, jump))
    scans, _ = assembled(before(0) + before(1)[:within] + after(1)[within:] + after(2))
    assert [scan.stamp for scan in scans] == pytest.approx([500.05, 500.15, 500.25], abs=2e-3)
    assert np.ptp(scans[1].times) == pytest.approx(0.1, abs=1e-3)


def test_packets_that_were_held_up_are_stamped_when_they_were_measured():
    scans, _ = assembled(sweep(0) + sweep(1, at=0.16))
    assert scans[1].stamp == pytest.approx(500.15, abs=1e-3)


def test_the_imu_comes_with_the_scan_in_si_units():
    readings = [(imu_packet(np.array([0, 0, 0.5]), np.array([0, 0, 9.8]), 0), 500 + 0.01 * i) for i in range(1, 9)]
    (scan,), _ = assembled(readings + sweep(0))
    assert (*scan.gyro, *scan.accel) == pytest.approx((0, 0, 0.5, 0, 0, 9.8), abs=1e-3)


@pytest.mark.parametrize("packets", [1, 2, 8])
def test_the_newer_imu_profile_is_read_at_any_rate(packets):
    described = json.loads(metadata(32).replace('"LEGACY"', '"ACCEL32_GYRO32_NMEA"'))
    described["imu_data_format"] = {"imu_measurements_per_packet": 8, "imu_packets_per_frame": packets}
    stream = sweep(0) + sweep(1)
    for end in np.arange(1, 2 * packets + 1) / packets / 10:
        times = end - np.arange(8)[::-1] / packets / 80
        rows = [
            struct.pack("<QHH6f", round(t * 1e9), 0, i != 3, 0, 0, 9.8, 0, 0, 0.5 * (i != 3))
            for i, t in enumerate(times)
        ]
        stream.append((bytes(132) + b"".join(rows) + bytes(32), 500.001 + end))  # just after the sweep's last packet
    scans, _ = assembled(sorted(stream, key=lambda each: each[1]), Sensor(json.dumps(described), "test"))
    assert (*scans[1].gyro, *scans[1].accel) == pytest.approx((0, 0, 0.5, 0, 0, 9.8), abs=1e-3)


@pytest.mark.parametrize(("first", "last"), [(507, 499), (500, 300), (3, 1020)])
def test_an_azimuth_window_may_end_inside_a_packet(first, last):
    sensor = Sensor(metadata(32).replace("[0, 1023]", f"[{first}, {last}]"), "test")
    measured, packets = np.array(sensor.measured), []
    for (data, arrival), valid in zip(sweep(0), measured.reshape(64, 16), strict=True):
        packet = np.frombuffer(data, np.uint8).copy()
        packet[32:-32].reshape(16, -1)[~valid] = 0
        packets += [(packet.tobytes(), arrival)] * bool(valid.any())
    (scan,), assembler = assembled(packets, sensor)
    assert np.array_equal(scan.ranges, RANGES * measured) and not measured.all() and not assembler.objection


@given(st.lists(st.binary(max_size=60) | st.binary(min_size=48, max_size=48)), st.integers(0, 1 << 30))
def test_arbitrary_bytes_never_crash_it_or_jam_it(junk, seed):
    rng, damaged = np.random.default_rng(seed), []
    for packet, arrival in sweep(0):
        noisy = np.frombuffer(packet, np.uint8).copy()
        noisy[rng.integers(len(noisy), size=rng.choice([0, 30, 3000]))] = rng.integers(256)
        damaged.append((noisy.tobytes(), arrival))
    scans, _ = assembled([(data, 500.0) for data in junk] + damaged + sweep(5) + sweep(6))
    assert np.array_equal(scans[-1].ranges, RANGES) and scans[-1].stamp == pytest.approx(500.65, abs=0.01)
    assert all(np.abs(scan.times).max() < 0.2 for scan in scans)


def test_ranges_match_the_vendors_digests(shared, monkeypatch):
    monkeypatch.setattr(ouster, "_nearer_return", lambda first, _: first)  # they are of the first returns
    digests = sorted(CAPTURES.glob("*_digest.json"))
    assert len(digests) == 5
    for digest in digests:
        capture = digest.with_name(digest.name.replace("_digest.json", ".pcap"))
        (scan,) = open_scans(capture)
        assert hashlib.md5(scan.ranges.tobytes()).hexdigest() == json.loads(digest.read_text())["scans"][0]["RANGE"]


def test_an_azimuth_window_that_wraps_completes_without_a_full_turn(shared):
    (scan,) = open_scans(CAPTURES / "windowed_frame2.pcap")
    assert scan.window == pytest.approx(228 / 512) and scan.ranges[:, 370:].any() and not scan.ranges[:, 86:370].any()


def test_every_capture_decodes_or_is_refused_with_its_cause(shared):
    decoded = 0
    for capture in CAPTURES.glob("*.pcap"):
        beside = [path for path in CAPTURES.glob("*.json") if path.name.startswith(capture.stem + ".")]
        given_ = [CAPTURES / "OS-1-64_sensor_config_reduced.json"] if "fw20" in capture.name else beside or [None]
        for choice in given_:
            try:
                decoded += bool(list(open_scans(capture, Choices(choice))))
            except InputError as error:
                assert "holds no scan: " in str(error) or "as a packet capture: " in str(error)
    assert decoded == 10


def test_every_metadata_file_loads_or_is_refused_with_its_cause(shared):
    refusals = []
    for path in [*CAPTURES.glob("metadata/*.json"), *(p for p in CAPTURES.glob("*.json") if "digest" not in p.name)]:
        try:
            assert np.linalg.norm(Sensor.from_file(path).beams.directions, axis=2) == pytest.approx(1, abs=1e-6)
        except InputError as error:
            refusals.append(str(error))
    assert len(refusals) == 3 and all("beam_altitude_angles" in refusal for refusal in refusals)


def test_pcapng_and_a_cut_pcap_are_read(shared, tmp_path):
    name, data = (
        CAPTURES / "OS-1-128_v2.3.0_1024x10.json",
        (CAPTURES / "OS-1-128_v2.3.0_1024x10_lb_n3.pcap").read_bytes(),
    )

    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    blocks, at = (
        [block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1)), block(1, struct.pack("<HHI", 1, 0, 0))],
        24,
    )
    while at < len(data):
        seconds, micros, size, _ = struct.unpack_from("<4I", data, at)
        blocks.append(
            block(
                6,
                struct.pack("<5I", 0, *divmod(seconds * 10**6 + micros, 2**32), size, size)
                + data[at + 16 : at + 16 + size],
            )
        )
        at += 16 + size
    for file, content, count in ("a.pcapng", b"".join(blocks), 3), ("b.pcap", data[: len(data) * 3 // 4], 2):
        (tmp_path / file).write_bytes(content)
        assert len(list(open_scans(tmp_path / file, Choices(name)))) == count


@pytest.fixture
def sensor_api():
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_response(200 if self.path == "/api/v1/sensor/metadata" else 404)
            self.end_headers()
            self.wfile.write(self.server.metadata.encode())

        def log_message(self, *_):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.metadata, server.host = metadata(32), f"127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.shutdown()


def test_something_that_is_not_a_sensor_is_refused(sensor_api):
    sensor_api.metadata = "<html>"
    with pytest.raises(InputError, match="not usable Ouster metadata"):
        fetch_sensor(sensor_api.host)


@contextlib.asynccontextmanager
async def listening(**settings):
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port, scans = probe.getsockname()[1], []
    link = OusterLink(LidarSettings(port=port, imu_port=0, **settings), scans.append)
    task = asyncio.create_task(link.run())
    await eventually(lambda: link.assembler)
    try:
        yield link, scans, ("127.0.0.1", port)
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
        link.close()


async def send(sender, address, packets):
    for packet in packets:
        sender.sendto(packet, address)
        await asyncio.sleep(0)


async def test_a_second_sender_is_ignored(sensor_api):
    async with listening(host=sensor_api.host) as (link, scans, address):
        with socket.socket(type=socket.SOCK_DGRAM) as ours, socket.socket(type=socket.SOCK_DGRAM) as other:
            for real, fake in zip(lidar_packets(RANGES, 0, 0, 0), lidar_packets(0 * RANGES, 9, 0, 0), strict=True):
                await send(ours, address, [real])
                await send(other, address, [fake])
        await eventually(lambda: scans and link.strangers == 64)
        assert np.array_equal(scans[0].ranges, RANGES)


async def test_metadata_is_fetched_again_after_a_reboot(sensor_api):
    async with listening(host=sensor_api.host) as (link, scans, address):
        sensor_api.metadata, taller = metadata(64, INIT_ID + 1), np.vstack([RANGES, RANGES])
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            await send(sender, address, lidar_packets(taller, 0, 0, 0, INIT_ID + 1))
            await eventually(lambda: link.assembler.sensor.rows == 64)
            await send(sender, address, lidar_packets(taller, 1, 0, 0.1, INIT_ID + 1))
        assert np.array_equal((await eventually(lambda: scans))[0].ranges, taller)


async def test_a_receive_buffer_smaller_than_asked_for_is_known(sensor_api):
    async with listening(host=sensor_api.host, receive_buffer=2**30) as (link, _, _):
        assert 0 < link.receive_buffer < 2**30
