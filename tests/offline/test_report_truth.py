"""The report's stops, places and reroutes, against the simulator's truth; and the report of a span of the journal."""

import dataclasses
import json
import re
from datetime import datetime
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from helpers import box, legs, sidestep, sidestep_json
from robots import ROUTES, ask, flicker_the_lidar, outcome, run, run_until, site_scene, standstills

from sidestep.autonomy.status import Event
from sidestep.core.messages import Fix
from sidestep.core.robot import Pose
from sidestep.daemon.config import Config
from sidestep.daemon.journal.reader import read_entries
from sidestep.daemon.journal.writer import Journal, daemon_started
from sidestep.daemon.recording.mcap_format import Entry, Recording, RecordingWriter
from sidestep.offline.report.history import broken_at_silences, recorded_history
from sidestep.offline.report.night import night_of
from sidestep.offline.report.night_page import night_html
from sidestep.offline.report.page import report_html
from sidestep.routes.network.site import load_site
from sidestep.routes.storage import Library
from sidestep.sim.history import load_history
from sidestep.sim.network import join_by_poses
from sidestep.sim.simulate import outline_robot

MARKUP = "<script>alert(1)</script><img src=x>$1$"
DUSK = datetime(2031, 5, 4, 22).timestamp()


def rows(page, name):
    found = re.search(f'<table id="{name}">.*?</table>', page)
    return (
        [list(map(unescape, re.findall("<td>(.*?)</td>", row))) for row in found[0].split("<tr>")[2:]] if found else []
    )


def recorded(path, kind, entries):
    with path.open("wb") as file:
        writer = RecordingWriter(file, {"kind": kind, "route": "yard", "config": Config().model_dump(mode="json")})
        for entry in entries:
            writer.write(entry)
        writer.finish()
    return recorded_history(Recording(path))


@pytest.fixture(scope="module")
def patrol(tmp_path_factory):
    """A gate that stays shut, a pause, and a LiDAR that comes and goes. Returns the robot and all that it published."""
    library, published = Library(tmp_path_factory.mktemp("site") / "routes"), []
    scene = site_scene(box(14, -3, 14.4, 3), routes=ROUTES | {"main": legs((40, 0))}, well=(5, 0), gate=(40, 0))
    config = scene.config()
    config = config.model_copy(update={"network": config.network.model_copy(update={"reroute_after": 4.0})})
    robot = outline_robot(scene, config, library, publish=lambda *entry: published.append(Entry(*entry)))
    join_by_poses(load_site(library))
    ask(robot, "patrol", places=["well", "gate"], wait=3)
    run_until(robot, lambda: robot.plant.pose.y < -8)
    ask(robot, "pause")
    run(robot, 6)
    ask(robot, "resume")
    run_until(robot, lambda: robot.plant.pose.x > 30)
    flicker_the_lidar(robot)
    assert outcome(robot) == "arrived"
    truth = [each for each in standstills(robot) if min(abs(each[2] - x) for x in (0, 5, 40)) > 0.3]
    assert len(truth) == 3
    return robot, published, np.array(truth)


@pytest.mark.parametrize("journal", [True, False], ids=["today's recording", "one with no journal"])
def test_the_stops_of_a_recording_are_the_true_ones(patrol, tmp_path, journal):
    _, published, truth = patrol
    history = recorded(tmp_path / "run.mcap", "patrol", (e for e in published if journal or e.topic != "/journal"))
    found = np.array([(stop.start, stop.end, *stop.pose[:2]) for stop in history.stops])
    assert found.shape == truth.shape
    assert np.abs(found - truth)[:, :2].max() < 1 and np.hypot(*(found - truth)[:, 2:].T).max() < 0.3
    assert [stop.cause[:6] for stop in history.stops] == ["no way", "paused", "lidar-"]
    assert np.isnan(broken_at_silences(history.trajectory)[:, 0]).sum() == 3
    standing = np.interp(truth[:, :2].mean(axis=1), *history.commands.T)
    assert not standing.any() and history.commands[:, 1].max() > 1.5
    if journal:
        told = [what for _, _, what in rows(report_html(history), "milestones")]
        assert [each.split()[0] for each in told] == ["Arrived", "Found", "Arrived"] and "bypass" in told[1]
        assert history.places["gate"] == pytest.approx((40, 0), abs=0.2)


def test_a_teach_has_gaps_and_no_stops(tmp_path):
    def state(time, name, *faults):
        return Entry("/events", time, {"state": name, "faults": list(faults), "outcome": "", "waiting_for": ""})

    gap = Event("gap", 0.0, 1, {"start": 2.0, "stop": 5.0, "cause": "no scans for 3.0 s"}, ("yard", 5.0))
    entries = [Entry("/pose", t, Fix(t, Pose(t, 0, 0))) for t in np.arange(0, 8, 0.1).tolist() if not 2 < t < 5]
    entries += state(0, "teaching"), state(2.3, "fault", "lidar-silent: none"), state(5, "teaching")
    entries.append(Entry("/journal", 5.1, gap.as_reply()))
    page = report_html(recorded(tmp_path / "run.mcap", "teach", sorted(entries, key=lambda each: each.time)))
    assert 'id="stops"' not in page and "from 2.0 to 5.0 m" in rows(page, "milestones")[0][2]


def test_the_report_of_a_run_measures_each_pass_and_text_stays_text(tmp_path):
    obstacles = [{"circle": [9, 2.0, 0.5]}, {"circle": [15, 9, 0.3], "height": 1.75, "velocity": [0, -0.8]}]
    scene, folder = {"route": legs((10, 0.3), (12, -0.3)), "speed": 2.0, "obstacles": obstacles}, tmp_path / "run"
    (tmp_path / "scene.json").write_text(json.dumps(scene))
    assert sidestep_json("sim", tmp_path / "scene.json", "--out", folder)["outcome"] == "arrived"
    of_recording = Path(sidestep("report", folder / "run.mcap").stdout.strip()).read_text()
    event = {"state": "fault", "faults": [MARKUP], "waiting_for": "", "outcome": ""}
    of_folder = report_html(dataclasses.replace(load_history(folder), name=MARKUP, outcome=MARKUP, events=[(0, event)]))
    for page in of_recording, of_folder:
        ((at, side, _, widest, _, gap),) = rows(page, "passes")
        assert side == "right" and (float(at), float(widest), float(gap)) == pytest.approx((9.2, 0.83, 0.3), rel=0.1)
        assert page.count("<img") == 2 and "<script" not in page
    assert "<b>arrived</b>" in of_recording and rows(of_folder, "events")[0][2] == MARKUP


@pytest.fixture(scope="module")
def journal(patrol):
    """That patrol at 22:00, killed as it stands before the gate; and the whole of it an hour later."""
    robot = patrol[0]
    halted = next(each.time for each in robot.events if each.name == "halted")
    for hour, events in enumerate(([each for each in robot.events if each.time <= halted], robot.events)):
        journal = Journal(robot.library.folder.parent / "journal", 1)
        journal.record([daemon_started(0.0), *events], DUSK + 3600 * hour)
        journal.close()
    return journal.folder


def test_the_mornings_page_tells_of_missions_places_and_stops(patrol, journal, tmp_path):
    span = "--since", "2031-05-04T21:30", "--until", "06:00"
    done = sidestep("report", *span, "--journal", journal, "--out", tmp_path / "night.html")
    assert done.returncode == 0, done.stderr
    page, truth = (tmp_path / "night.html").read_text(), patrol[2]
    assert [(row[0], *row[4:]) for row in rows(page, "missions")] == [
        ("23:00", "2", "0", "3", "arrived"),
        ("22:00", "1", "0", "1", "cut off"),
    ]
    assert [row[:2] for row in rows(page, "places")] == [["gate", "1"], ["well", "2"]]
    _, where, count, *_ = next(row for row in rows(page, "stops") if "no way through" in row[-1])
    assert count == "2" and float(where.split()[2]) == pytest.approx(truth[0, 2], abs=0.3)
    assert rows(page, "every-stop")[0][1] == "1 s or more" and "took another way" in page


def test_a_span_counts_only_what_falls_in_it(patrol, journal):
    robot, _, truth = patrol
    since = truth[1, 0] + 2  # during the pause
    night = night_of(read_entries(journal), DUSK + 3600 + since, DUSK + 7200)
    log = np.array(robot.rows)
    assert night.driven_m == pytest.approx(np.hypot(*np.diff(log[log[:, 0] > since, 1:3], axis=0).T).sum(), abs=1)
    assert list(night.places) == ["gate"] and len(night.missions) == 1 and not night.reroutes
    stops = np.array([(each.start, each.start + each.seconds) for each in night.stops]) - DUSK - 3600
    assert stops == pytest.approx(truth[1:, :2], abs=1)
    assert "nothing in this span" in night_html(night_of(read_entries(journal), 0, 1), {"routes": []}, [])
    damaged = night_of((each for each in read_entries(journal) if each["number"] not in (1, 2, 3, 20)), 0, 2 * DUSK)
    assert damaged.missing == 1 and damaged.kept_from == list(read_entries(journal))[3]["time"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [([], "either a RUN"), (["--since", "dusk"], "is not a time"), (["--since", "8h"], "there is no journal")],
)
def test_a_report_that_cannot_be_made_says_why(arguments, cause):
    done = sidestep("report", *arguments)
    assert done.returncode == 2 and cause in done.stderr
