"""ROS bags of every kind, as drivers write them and as crashes leave them."""

import struct
import sys
import tracemalloc

import numpy as np
import pytest
import zstandard
from recording_files import BAGS, cloud, imu, livox, message, static_yaw, table, vlp16, write_bag

from sidestep.core.errors import InputError
from sidestep.drivers.recordings.reading import Choices, Reading
from sidestep.offline.replay import open_scans
from sidestep.sim.devices.lidar import lidar_packets, metadata

POINTS = np.random.default_rng(0).uniform(-20, 20, (400, 3)).astype(np.float32)
TIMES = np.linspace(0, 0.1, len(POINTS))
START = 1.7e9


def drive(count=4, topic="/points", frame="lidar"):
    rows = table(POINTS, t=(TIMES * 1e9).round().astype("u4"))
    return [(topic, START + (i + 1) / 10, cloud(START + i / 10, rows, frame)) for i in range(count)]


def turning(topic="/imu", frame="lidar", clock=START):
    """The rate about x is the number of the sweep."""
    return [(topic, START + i / 100 + 0.005, imu(clock + i / 100 + 0.005, (i // 10, 0, 0.5), frame)) for i in range(40)]


def read(tmp_path, entries, form="mcap", **choices):
    reading = Reading()
    return list(open_scans(write_bag(tmp_path / "bag", form, entries), Choices(**choices), reading)), reading


@pytest.mark.parametrize("form", BAGS)
def test_every_kind_of_bag_gives_the_same_scans(tmp_path, form):
    scans, reading = read(tmp_path, sorted(drive() + turning(), key=lambda entry: entry[1]), form)
    assert [scan.stamp - START for scan in scans] == pytest.approx([0.05, 0.15, 0.25, 0.35], abs=1e-6)
    assert all((scan.points == POINTS).all() and scan.times == pytest.approx(TIMES - 0.05, abs=1e-6) for scan in scans)
    assert [scan.gyro.tolist() for scan in scans] == [[i, 0, 0.5] for i in range(4)]
    assert not reading.warnings and reading.done > 0.4
    assert len(list(open_scans(tmp_path / "bag"))) == 4


@pytest.mark.parametrize(
    ("name", "values", "middle"),
    [
        ("time", (TIMES - 0.1).astype("f4"), -0.05),
        ("timestamp", START + TIMES, 0.05),
        ("timestamp", (START + TIMES) * 1e9, 0.05),
        ("timestamp", 5000 + TIMES, 0.05),
        ("Time", (TIMES * 1e3).astype("f4"), 0.05),
        ("offset_time", (TIMES * 1e6).round().astype("u4"), 0.05),
        ("times", (TIMES * 10).astype("f4"), 0.05),
        ("t", np.zeros(len(TIMES), "u4"), None),
        ("timestamp", (START + 63.95 + TIMES).astype("f4"), None),
        ("intensity", TIMES, None),
    ],
)
def test_point_times_are_read_by_any_usual_name_and_unit(tmp_path, name, values, middle):
    (scan,), _ = read(tmp_path, [("/points", START, cloud(START, table(POINTS, **{name: values})))])
    assert scan.stamp - START == pytest.approx(middle or 0, abs=1e-5)
    assert scan.times == pytest.approx(TIMES - 0.05 if middle else 0 * TIMES, abs=1e-5)


@pytest.mark.parametrize("kind", ["<f4", ">f4", "<f8"])
def test_padding_and_missing_returns_are_left_out(tmp_path, kind):
    rows = np.zeros(404, {"names": ["z", "x", "y"], "formats": [kind] * 3, "offsets": [1, 12, 20], "itemsize": 35})
    rows["x"], rows["y"], rows["z"] = np.vstack([[np.nan, 1, 1], [0, 0, 0], POINTS, [1, np.inf, 1], [1e-30, -0.0, 0]]).T
    (scan,), _ = read(tmp_path, [("/points", START, cloud(START, rows, height=4, row_padding=7))])
    assert (scan.points == POINTS).all()


def test_stamps_that_are_absent_stuck_or_reset_follow_the_recorder(tmp_path):
    headers = [0, 0, 50, 50, 50.1, 50.05, 2, 9000]
    scans, reading = read(tmp_path, [("/p", START + i / 10, cloud(t, table(POINTS))) for i, t in enumerate(headers)])
    assert [scan.stamp - START for scan in scans] == pytest.approx([0, 0.1, 0.2, 0.3, 0.4, 0.6, 0.7], abs=1e-5)
    assert "out of order" in reading.warnings[0]


def test_an_imu_on_its_own_clock_is_turned_into_the_sensors_frame(tmp_path):
    frames = [
        ("/tf_static", START, static_yaw("os_sensor", *each)) for each in [("os_lidar", np.pi), ("imu", np.pi / 2)]
    ]
    scans, _ = read(tmp_path, frames + drive(frame="os_lidar") + turning(frame="imu", clock=1622.0))
    assert np.array([scan.gyro for scan in scans]) == pytest.approx(np.array([[0, i, 0.5] for i in range(4)]))
    assert scans[0].points == pytest.approx(POINTS * (-1, -1, 1), abs=1e-5)


@pytest.mark.parametrize("parent", [None, "base_link"])
def test_ouster_clouds_that_face_backwards_are_turned_round_without_their_transform(tmp_path, parent):
    frames = [("/tf_static", START, static_yaw(parent, "os_lidar", 1.0))] if parent else []
    scans, reading = read(tmp_path, frames + drive(frame="os_lidar") + turning(frame="os_imu"))
    assert scans[0].points == pytest.approx(POINTS * (-1, -1, 1) + (0, 0, 0.036), abs=1e-5)
    assert scans[2].gyro == pytest.approx((2, 0, 0.5)) and "turned round" in reading.warnings[0]


@pytest.mark.parametrize(("form", "frame"), [("ros1", "livox"), ("sqlite", "livox_frame"), ("mcap message", "mid_360")])
def test_livox_messages_are_read(tmp_path, form, frame):
    entries = [("/livox/lidar", START + 0.1, livox(START, POINTS, TIMES, frame)), *turning(frame=frame)]
    (scan,), reading = read(tmp_path, entries, form)
    assert (scan.points == POINTS).all() and scan.times == pytest.approx(TIMES - 0.05, abs=1e-6)
    assert scan.stamp - START == pytest.approx(0.05, abs=1e-6) and scan.gyro[2] == 0.5 and not reading.warnings


@pytest.mark.parametrize("form", ["ros1", "mcap"])
def test_velodyne_packets_are_decoded(tmp_path, form):
    turns = [vlp16(START + i / 10, lambda degrees: 4.0 if 80 < degrees < 100 else 9.0) for i in range(3)]
    for packet in turns[1]["packets"]:
        packet["data"] = np.full(1206, 255, np.uint8)
    scans, reading = read(tmp_path, [("/velodyne_packets", START + (i + 1) / 10, t) for i, t in enumerate(turns)], form)
    assert [scan.stamp - START for scan in scans] == pytest.approx([0.05, 0.25], abs=0.003)
    assert "a message on /velodyne_packets" in reading.warnings[0]
    points, near = scans[1].points, np.linalg.norm(scans[1].points, axis=1) < 5
    assert len(points) == 75 * 384 and points[near].mean(axis=0) == pytest.approx((0, -3.93, 0), abs=0.03)
    assert scans[1].times[near].mean() == pytest.approx(-0.025, abs=0.002)


def test_clouds_are_preferred_and_other_packets_are_refused_with_the_remedy(tmp_path, monkeypatch):
    velodyne = [("/velodyne_packets", START, vlp16(START, lambda _: 5.0))]
    robosense = [("/rslidar_packets", START, message("rslidar_msg/RslidarPacket", data=np.zeros(9, np.uint8)))]
    monkeypatch.setitem(sys.modules, "velodyne_decoder", None)
    assert len(read(tmp_path, velodyne + robosense + drive())[0]) == 4
    with pytest.raises(InputError, match=r"pip install '\.\[velodyne\]'"):
        read(tmp_path, velodyne)
    with pytest.raises(InputError, match=r"/rslidar_packets \(RslidarPacket\).*record the PointCloud2"):
        read(tmp_path, robosense)


def test_an_imu_that_cannot_be_placed_is_used_only_if_named(tmp_path):
    scans, reading = read(tmp_path, drive() + turning(frame="imu"))
    assert scans[1].gyro is None and "--imu-topic /imu" in reading.warnings[0]
    assert read(tmp_path, drive() + turning(frame="imu"), imu_topic="/imu")[0][1].gyro[0] == 1


def test_a_choice_of_topics_is_refused_with_the_list_and_the_option(tmp_path):
    entries = drive(2, "/front") + drive(3, "/rear") + turning("/a") + turning("/b")
    for choices, error in [
        ({}, r"\(/front, /rear\).*--topic"),
        ({"topic": "/side"}, "no LiDAR topic /side; it has /front, /rear"),
        ({"topic": "rear"}, r"\(/a, /b\).*--imu-topic"),
        ({"rate": 5}, "--rate does not apply"),
    ]:
        with pytest.raises(InputError, match=error):
            read(tmp_path, entries, **choices)
    assert len(read(tmp_path, entries, topic="/rear", imu_topic="none")[0]) == 3
    with pytest.raises(InputError, match=r"no PointCloud2.*/a \(Imu\)"):
        read(tmp_path, turning("/a"))


@pytest.mark.parametrize(("form", "spare"), [("ros1", b"\0"), ("sqlite", b"")])
def test_ouster_packets_are_decoded_by_the_bags_metadata(tmp_path, form, spare):
    ranges = (8 * np.random.default_rng(0).integers(100, 4000, (32, 1024))).astype(np.uint32)
    entries = [("/os/metadata", START, message("std_msgs/String", data=metadata(32)))]
    for i, packet in enumerate(lidar_packets(ranges, 1, 0, 5.0)):
        content = message("ouster_ros/PacketMsg", buf=np.frombuffer(bytes(packet) + spare, np.uint8))
        entries.append(("/os/lidar_packets", START + i / 640, content))
    (scan,), _ = read(tmp_path, entries, form)
    assert (scan.ranges == ranges).all()


def test_a_split_bag_is_read_in_order_and_unrelated_bags_are_refused(tmp_path):
    for part in range(11):
        write_bag(tmp_path, "mcap", drive(11)[part : part + 1]).rename(tmp_path / f"run_{part}.mcap")
    assert np.diff([scan.stamp for scan in open_scans(tmp_path)]) == pytest.approx([0.1] * 10, abs=1e-5)
    write_bag(tmp_path, "ros1", drive())
    with pytest.raises(InputError, match="several bags"):
        list(open_scans(tmp_path))


def scans_or_none(file):
    try:
        return len(list(open_scans(file)))
    except InputError as error:
        assert "\n" not in str(error) and file.name in str(error)
        return 0


@pytest.mark.parametrize("form", [form for form in BAGS if "file" not in form])
def test_a_bag_that_was_cut_short_is_read_as_far_as_it_goes(tmp_path, form):
    file = write_bag(tmp_path / "bag", form, drive(6))
    data, counts = file.read_bytes(), []
    for size in [0, 5, *np.linspace(20, len(data), 25).astype(int)]:
        file.write_bytes(data[:size])
        counts.append(scans_or_none(file))
    assert counts[0] == 0 and counts[-1] == 6 and len(set(counts)) > 4


@pytest.mark.parametrize("form", BAGS)
def test_damage_anywhere_gives_scans_or_one_error(tmp_path, form):
    file, rng = write_bag(tmp_path / "bag", form, drive(3) + turning()[:3]), np.random.default_rng(1)
    data, counts = file.read_bytes(), set()
    for at in [*range(0, 200, 20), *rng.integers(0, len(data), 20)]:
        file.write_bytes(data[:at] + b"\xff" * 8 + data[at + 8 :])
        counts.add(scans_or_none(file))
    assert min(counts) < 3 >= max(counts)


@pytest.mark.parametrize("claimed", [1000, 10**12])
def test_a_chunk_that_unpacks_without_end_is_not_held_in_memory(tmp_path, claimed):
    packed = zstandard.compress(bytes(10**7)) * 200
    chunk = struct.pack("<QQQII4sQ", 0, 0, claimed, 0, 4, b"zstd", len(packed)) + packed
    (tmp_path / "a.mcap").write_bytes(b"\x89MCAP0\r\n" + struct.pack("<BQ", 6, len(chunk)) + chunk)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit of 128 MB" if claimed > 1000 else "damaged"):
            list(open_scans(tmp_path / "a.mcap"))
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_the_public_bags(shared):
    (scan,) = open_scans(shared / "data/bags/ouster_packets_ros1.bag")
    assert scan.ranges.shape[1] == 512 and scan.ranges.any() and scan.gyro is not None
    (scan,) = open_scans(shared / "data/bags/odd/livox_custommsg")
    assert len(scan.points) > 1000 and 5 < np.median(np.linalg.norm(scan.points, axis=1)) < 20
    first, second = open_scans(shared / "data/bags/pointcloud2_ros1.mcap")
    assert second.stamp - first.stamp == pytest.approx(0.1, abs=0.002) and 0.09 < np.ptp(first.times) < 0.1
    assert second.accel[2] == pytest.approx(9.37, abs=0.05)
