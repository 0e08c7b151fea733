"""The dry run as a user runs it, on a simulated drive saved as other tools save theirs."""

import io
import json
import re

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import box, legs, scene, sidestep_json
from recording_files import cloud, pcd, table, write_bag

from sidestep.cli.main import sidestep as commands
from sidestep.core.errors import InputError
from sidestep.core.messages import PointScan
from sidestep.core.robot import Pose
from sidestep.daemon.config import Config
from sidestep.offline.dry_run import DryRepeat, dry_teach
from sidestep.sim.devices.lidar import Lidar
from sidestep.sim.scanning import sweep
from sidestep.sim.world.world import World

STEP_M, SCANS = 0.5, 33
"""At 10 Hz, four times the speed that the robot would be told to go."""
WALL_X, STOPS_AT = 15.0, 20


def drive(time, wall_x=WALL_X, height=1.5):
    """Each scan's points. With a `time`, the scene's obstacles are there."""
    world = World(scene(legs((24, 0)), box(wall_x, -6, wall_x + 0.5, 6, height=height)))
    lidar = Lidar(world, Config().mount, np.random.default_rng(0), 32)
    for i in range(SCANS):
        pose = Pose(STEP_M * i, 0, 0)
        scan = sweep(lidar, world.solids(pose, time), 1, [pose, pose], i / 10)
        yield (scan.beams.origins + scan.ranges[..., None] / 1000 * scan.beams.directions)[scan.ranges > 0]


def test_teach_from_scan_files_then_repeat_from_a_bag_and_learn_why_it_would_stop(tmp_path):
    (tmp_path / "scans").mkdir()
    for i, points in enumerate(drive(None)):
        (tmp_path / f"scans/{i}.pcd").write_bytes(pcd(table(points), "binary"))
    run = "run", "--routes", tmp_path / "routes", "--report", tmp_path / "report.html", "--dry-run"
    taught = sidestep_json(*run, tmp_path / "scans", "--teach", "yard")
    assert taught["localized_scans"] == SCANS and "--rate" in taught["warnings"]
    assert taught["distance_m"] == pytest.approx(STEP_M * (SCANS - 1), rel=0.01)
    assert (tmp_path / "report.html").read_text().count("<img") == 2

    clouds = list(drive(0.0))[:STOPS_AT]
    clouds[2] = clouds[2][:0]
    entries = [("/points", 100 + i / 10, cloud(100 + i / 10, table(points))) for i, points in enumerate(clouds)]
    bag = write_bag(tmp_path / "bag", "mcap zstd", entries)
    repeated = sidestep_json(*run, bag, "--repeat", "yard", "--trace", tmp_path / "trace.jsonl")
    assert (repeated["scans"], repeated["localized_scans"]) == (STOPS_AT, STOPS_AT - 1)

    rows = [json.loads(line) for line in (tmp_path / "trace.jsonl").read_text().splitlines()]
    assert [row["stamp"] for row in rows] == pytest.approx(100 + np.arange(STOPS_AT) / 10)
    assert "lidar-blind" in rows[2]["trouble"] and "pose" not in rows[2] and not rows[0]["blocked"]
    last = rows[-1]
    assert last["pose"][0] == pytest.approx(STEP_M * (STOPS_AT - 1), abs=0.15)
    assert last["blocked"] and last["cause"] == "solid"
    assert last["blocked_in_m"] == pytest.approx(WALL_X - last["pose"][0] - 3.04 / 2 - 0.3, abs=0.7)
    assert np.hypot(*(np.array(last["obstacles"]) - (WALL_X, 0)).T).min() < 0.3
    stops = re.search('id="stops".*?</table>', (tmp_path / "report.html").read_text())[0]
    assert "lidar-blind" in stops and "ahead: solid" in stops


def test_commands_go_on_after_the_recording_has_driven_where_the_robot_would_wait(library):
    def scans(time):
        for i, points in enumerate(drive(time, wall_x=5.0, height=0.6)):
            yield PointScan(i / 10, i / 10, points, np.zeros(len(points)))

    dry_teach(Config(), scans(None), library, "yard")
    trace = io.StringIO()
    summary = DryRepeat(Config(), library, "yard", False).run(scans(0.0), trace)
    rows = [json.loads(line) for line in trace.getvalue().splitlines()]
    assert rows[3]["cause"] == "solid" and not rows[-5]["blocked"]
    assert summary.commands > 30


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--trace", "trace.jsonl"], "--trace goes with --repeat"),
        (["--report", "drive.bag"], "would be overwritten"),
        (["--report", "absent/report.html"], "cannot write"),
        (["--rate", "nan"], "scans a second"),
    ],
)
def test_bad_options_are_refused_before_anything_is_read_or_written(tmp_path, monkeypatch, options, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "drive.bag").write_text("precious")
    with pytest.raises(InputError, match=cause):
        CliRunner().invoke(commands, ["run", "--dry-run", "drive.bag", *options], catch_exceptions=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["precious"]
