"""Folders of KITTI, PCD and PLY scans."""

import tracemalloc

import numpy as np
import pytest
from recording_files import pcd, ply, table
from scipy.spatial.transform import Rotation

from sidestep.core.errors import InputError
from sidestep.drivers.recordings.lzf import decompress
from sidestep.drivers.recordings.reading import LARGEST_BYTES, Choices, Reading
from sidestep.offline.replay import open_scans

POINTS = np.random.default_rng(0).uniform(-20, 20, (200, 3)).astype(np.float32)
TIMES = np.linspace(0, 0.1, len(POINTS))
ROWS = table(POINTS, ring=np.ones(len(POINTS), "u2"), time=TIMES)
FILES = {
    **{f"{form}.pcd": pcd(ROWS, form) for form in ("ascii", "binary", "binary_compressed")},
    **{f"{form}.ply": ply(ROWS, form) for form in ("ascii", "binary_little_endian", "binary_big_endian")},
    "windows.pcd": pcd(ROWS, "ascii").decode().replace("\n", "\r\n").encode("utf-8-sig"),
    "utf16.ply": ply(ROWS, "ascii").decode().encode("utf-16"),
    "camera first.ply": ply(ROWS, "binary_little_endian")
    .replace(b"element vertex", b"element camera 1\nproperty float f\nelement vertex")
    .replace(b"end_header\n", b"end_header\n1234"),
}


def kitti(x=1.0):
    return np.array([x, 2, 3, 0.5], "<f4").tobytes()


def folder(path, files):
    for name, content in files.items():
        (path / name).parent.mkdir(exist_ok=True, parents=True)
        (path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


@pytest.mark.parametrize("name", FILES)
def test_every_kind_of_file_gives_the_same_scan_and_no_part_of_one_passes_for_it(tmp_path, name):
    (scan,) = open_scans(folder(tmp_path, {name: FILES[name]}) / name)
    assert (scan.points == POINTS).all() and scan.times == pytest.approx(TIMES - 0.05)
    for size in range(0, len(FILES[name]) - 50, 97):
        with pytest.raises(InputError, match=name):
            list(open_scans(folder(tmp_path, {name: FILES[name][:size]}) / name))


@pytest.mark.parametrize("in_map_frame", [True, False])
def test_a_viewpoint_is_applied_unless_the_points_lie_round_the_origin(tmp_path, in_map_frame):
    for i in range(3):
        position, turn = (5e5 * (i > 0) + 0.3, 20.0 * i, 1.0), Rotation.from_rotvec([0, 0.1, i])
        words = " ".join(map(str, [*position, *np.roll(turn.as_quat(), 1)]))
        rows = table(turn.apply(POINTS) + position if in_map_frame else POINTS, "<f8")
        folder(tmp_path, {f"{i}.pcd": pcd(rows, "binary").replace(b"0 0 0 1 0 0 0", words.encode())})
    near = pcd(table(POINTS + (1e3 if in_map_frame else 0)), "binary").replace(b"0 0 0 1 0 0 0", b"1e3 1e3 1e3 1 0 0 0")
    reading = Reading()
    scans = list(open_scans(folder(tmp_path, {"3.pcd": near}), Choices(rate=10), reading))
    assert [scan.points == pytest.approx(POINTS, abs=1e-3) for scan in scans] == [True] * 4
    assert ["no VIEWPOINT is applied" in text for text in reading.warnings] == [True] * (not in_map_frame)


def test_an_ascii_file_with_no_line_ends_is_refused_in_little_memory(tmp_path):
    head, _, body = pcd(table(np.tile(POINTS, (150, 1))), "ascii").partition(b"ascii\n")
    folder(tmp_path, {"0.pcd": head + b"ascii\n" + body.replace(b"\n", b" ")})
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="line ends were missing"):
            list(open_scans(tmp_path))
        assert tracemalloc.get_traced_memory()[1] < 20 * len(body)
    finally:
        tracemalloc.stop()


def test_lzf_copies_from_what_it_has_written():
    plain = np.zeros(17, np.uint8)
    assert decompress(np.array([1, 7, 8, 0x20, 1, 0xE0, 3, 0], np.uint8), plain)
    assert plain.tolist() == [7, 8, 7, 8, 7] + [7] * 12
    assert not decompress(np.array([1, 7, 8, 0x20, 2, 0xE0, 3, 0], np.uint8), plain)


@pytest.mark.parametrize("names", [("s2", "s9", "s10"), ("7.05", "7.25", "7.5")])
def test_files_are_ordered_by_number(tmp_path, names):
    folder(tmp_path, {f"velodyne/{name}.bin": kitti(x) for x, name in enumerate(names)} | {"map.pcd": ""})
    scans = list(open_scans(tmp_path, Choices(rate=4)))
    assert [(scan.stamp, scan.points[0, 0]) for scan in scans] == [(0, 0), (0.25, 1), (0.5, 2)]


THREE = {f"velodyne/{i}.bin": kitti() for i in range(3)}


@pytest.mark.parametrize(
    "times",
    [
        "0.0e0\n2.0e-1\n5.0e-1\n",
        "\ufefftime\r\n10,0\r\n\r\n10,2\r\n10,5",
        "1700000000000000000\n1700000000200000000\n1700000000500000000",
        "2011-09-26 13:04:32.345808896\n2011-09-26 13:04:32.545808896\n2011-09-26 13:04:32.845808896",
        "0\n0.2\n0.5\n0.6\n0.7",
    ],
)
def test_times_come_from_times_txt(tmp_path, times):
    for path in folder(tmp_path, THREE | {"times.txt": times}), tmp_path / "velodyne":
        assert np.diff([scan.stamp for scan in open_scans(path)]) == pytest.approx([0.2, 0.3], abs=1e-5)


@pytest.mark.parametrize(
    ("files", "cause"),
    [
        ({}, "no numbered scan files"),
        (THREE | {"times.txt": "0\n0.1"}, "2 times for 3 scans"),
        (THREE | {"times.txt": "0\n0.2\n0.1"}, "line 3.*not later"),
        (THREE | {"times.txt": "0\nnan\n0.1"}, "line 2.*not one time"),
        (THREE | {"other/0.pcd": ""}, "several sets"),
        ({"0.bin": kitti()[:-2]}, "cut short"),
        ({"0.bin": np.column_stack([POINTS, np.ones((200, 2))]).astype("<f4").tobytes()}, "not KITTI's layout"),
        ({"0.pcd": FILES["binary.pcd"].replace(b"POINTS 200", b"POINTS 9999999999")}, "limit for a scan"),
        ({"0.pcd": FILES["ascii.pcd"].replace(b"POINTS 200", b"POINTS 100")}, "not what follows"),
        ({"0.pcd": FILES["binary.pcd"].replace(b"x y z", b"a y z")}, "no field x"),
        ({"0.pcd": FILES["binary.pcd"].replace(b"0 0 0 1 0 0 0", b"1 2 3 0 0 0 0")}, "VIEWPOINT is not"),
        ({"0.ply": ply(table(POINTS + 5e5), "ascii")}, "sensor's own frame"),
    ],
)
def test_a_folder_that_cannot_be_read_is_refused_with_its_cause(tmp_path, files, cause):
    with pytest.raises(InputError, match=cause):
        list(open_scans(folder(tmp_path, files)))


def test_files_that_are_damaged_empty_or_oversized_are_passed_over_with_a_warning(tmp_path):
    reading = Reading()
    folder(tmp_path, {"0.bin": "", "1.bin": kitti(), "2.bin": "abc", "3.bin": kitti()})
    with (tmp_path / "4.bin").open("wb") as file:
        file.truncate(LARGEST_BYTES + 16)
    assert [scan.stamp for scan in open_scans(tmp_path, Choices(rate=1), reading)] == [1, 3]
    assert [any(cause in text for text in reading.warnings) for cause in ("empty", "cut short", "limit")] == [True] * 3


def test_a_file_of_no_known_format_is_refused_with_the_formats(tmp_path):
    with pytest.raises(InputError, match=r"ROS 1 bag.*pcap.*PLY"):
        list(open_scans(folder(tmp_path, {"notes.txt": "hello"}) / "notes.txt"))
