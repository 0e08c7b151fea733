import errno

import numpy as np
import pytest
from helpers import ROOT, until
from mcap.reader import make_reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from sidestep.core.errors import InputError
from sidestep.core.messages import Fix, MovingDisc, ObstacleMap, PointScan
from sidestep.core.robot import Pose
from sidestep.daemon.config import RecordingSettings
from sidestep.daemon.recording.mcap_format import Entry, Recording, RecordingWriter, cloud_rows, pose_row
from sidestep.daemon.recording.recorder import Recorder
from sidestep.offline.replay import open_scans
from sidestep.sim.history import load_history

RUN = {"kind": "repeat", "route": "yard"}


@pytest.fixture
def recorded(tmp_path):
    with (tmp_path / "run.mcap").open("wb") as file:
        writer = RecordingWriter(file, RUN, epoch=1.7e9)
        for i in range(4):
            writer.write(Entry("/pose", 5.0 + i, Fix(5.0 + i, Pose(5e5 + i, 6.4e6, 0.5))))
            writer.write(
                Entry(
                    "/obstacles",
                    5.0 + i,
                    ObstacleMap(0, np.array([[5e5 + 0.01, 6.4e6, 0.3]]), 1, (MovingDisc(1, 2, 3, 4, 5, 6),)),
                )
            )
            writer.flush()
        writer.finish()
    return tmp_path / "run.mcap"


def test_what_is_written_is_read_back(recorded):
    pose, obstacles, tracks, *_ = Recording(recorded).entries("/pose", "/obstacles", "/tracks")
    assert (pose.time, *pose_row(pose.content["pose"])) == pytest.approx((5, 5e5, 6.4e6, 0.5), abs=1e-5)
    assert cloud_rows(obstacles.content)[0] == pytest.approx((5e5 + 0.01, 6.4e6, 0.3), abs=1e-5)
    assert cloud_rows(tracks.content).tolist() == [[1, 2, 3, 4, 5, 6]]


def test_it_is_indexed_mcap_in_foxgloves_schemas(recorded):
    with recorded.open("rb") as file:
        schemas = make_reader(file).get_summary().schemas.values()
    assert {schema.name for schema in schemas} == {"foxglove.PoseInFrame", "foxglove.PointCloud"}


def test_cut_at_any_byte_it_reads_as_far_as_it_goes(recorded):
    data, counts = recorded.read_bytes(), []
    for size in range(len(data) + 1):
        recorded.write_bytes(data[:size])
        try:
            counts.append(len(list(Recording(recorded).entries("/pose"))))
        except InputError as error:
            assert "cut short" in str(error) and not counts
    assert counts == sorted(counts) and set(counts) == {0, 1, 2, 3, 4}


def test_a_recording_of_format_1_opens_whole():
    history = load_history(ROOT / "tests/data/recording-v1.mcap")
    assert history.outcome == "arrived" and history.route.length == pytest.approx(1.0)
    assert history.trajectory[-1, 1] == pytest.approx(1.0, abs=0.06) and history.cells.mean(axis=0) == pytest.approx(
        (5, 3), abs=0.05
    )


def test_the_raw_streams_of_format_1_still_replay():
    path = ROOT / "tests/data/recording-v1-raw.mcap"
    (scan,) = open_scans(path)
    assert (scan.ranges == 8000).all() and scan.stamp == pytest.approx(5.05, abs=1e-3)
    assert [entry.content for entry in Recording(path).entries("/motor/traffic")] == [b"C=1:2\r", b"C=11:22\r"]


def test_raw_streams_replay_and_have_schemas_by_which_a_viewer_can_read_them(tmp_path):
    points, times = np.arange(1, 13, dtype="f4").reshape(4, 3), np.array([-0.5, -0.25, 0.25, 0.5]) / 8
    run = RUN | {"config": {"recording": {"raw": True}, "lidar": {"driver": "socket"}}}
    recorder = Recorder(RecordingSettings(raw=True), tmp_path, run)
    recorder.publish("/motor/traffic", 5.0, b"?FF\r")
    recorder.publish("/lidar/scans", 5.1, PointScan(5.0, 5.1, points, times, None, np.array([0, 0, 9.8])))
    recorder.close(60)
    (scan,) = open_scans(recorder.path)
    assert (scan.stamp, scan.received, *scan.accel) == pytest.approx((5, 5.1, 0, 0, 9.8)) and scan.gyro is None
    assert (scan.points == points).all() and (scan.times == times).all()
    assert [entry.content for entry in Recording(recorder.path).entries("/motor/traffic")] == [b"?FF\r"]
    types, read = get_typestore(Stores.EMPTY), {}
    with recorder.path.open("rb") as file:
        for schema, channel, message in make_reader(file).iter_messages():
            assert (channel.message_encoding, schema.encoding) == ("cdr", "ros2msg")
            types.register(get_types_from_msg(schema.data.decode(), schema.name))
            read[channel.topic] = types.deserialize_cdr(message.data, schema.name)
    assert read["/motor/traffic"].data.tobytes() == b"?FF\r"
    assert read["/lidar/scans"].x_y_z_time[:5].tolist() == [1, 2, 3, -0.0625, 4]


def test_the_oldest_recordings_make_room_and_other_files_stay(tmp_path):
    for name in "20200101T000000Z-teach-a.mcap", "20210101T000000Z-teach-b.mcap", "mine.mcap":
        (tmp_path / name).write_bytes(bytes(600_000))
    recorder = Recorder(RecordingSettings(max_mb=1), tmp_path, RUN)
    recorder.close(60)
    assert {path.name for path in tmp_path.iterdir()} == {
        "20210101T000000Z-teach-b.mcap",
        "mine.mcap",
        recorder.path.name,
    }


def test_one_run_cannot_pass_the_bound(tmp_path):
    recorder, rng = Recorder(RecordingSettings(max_mb=1, raw=True), tmp_path, RUN), np.random.default_rng(0)
    for i in range(300):
        recorder.publish("/lidar/packets", i, rng.bytes(10_000))
    assert "max_mb" in until(lambda: recorder.problem)
    recorder.close(60)
    assert recorder.path.stat().st_size <= 1_000_000


@pytest.mark.parametrize(
    ("error", "cause"),
    [(OSError(errno.ENOSPC, "No space left on device"), "No space left"), (AttributeError("flush"), "AttributeError")],
)
def test_a_full_disk_or_any_other_failure_ends_only_the_recording_and_is_reported(tmp_path, monkeypatch, error, cause):
    def fail(self):
        raise error

    monkeypatch.setattr(RecordingWriter, "flush", fail)
    recorder = Recorder(RecordingSettings(), tmp_path, RUN)
    assert cause in until(lambda: recorder.problem)
    recorder.publish("/pose", 0, Fix(0, Pose(0, 0, 0)))
    recorder.close(60)
