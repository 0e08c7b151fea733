"""The ground and the stops, from the daemon's messages through a recording to the report."""

import numpy as np
import pytest
from helpers import box, legs, scene

from sidestep.core.messages import GROUND_VIEW_CELL_M, Fix, ObstacleMap, Terrain
from sidestep.core.robot import Pose
from sidestep.core.route import Route
from sidestep.daemon.config import Config
from sidestep.daemon.recording.mcap_format import Entry, Recording, RecordingWriter, cloud_rows
from sidestep.offline.report.history import route_offsets
from sidestep.offline.report.page import report_html
from sidestep.offline.report.pictures import run_figure, stops_figure
from sidestep.sim.history import load_history
from sidestep.sim.results import Run, save_run

ROUTE = Route(legs((30, 0)))
SQUARES = (np.mgrid[0:75, -8:8].reshape(2, -1).T + 0.5) * GROUND_VIEW_CELL_M


def ground(x):
    """Seen for 8 m each way, with a ditch across at 20 m."""
    terrain = np.where(np.abs(SQUARES[:, 0] - 20.4) < 0.4, Terrain.DROP, Terrain.DRIVABLE)
    terrain = np.where(np.abs(SQUARES[:, 0] - x) < 8, terrain, Terrain.UNSEEN)
    return np.column_stack([SQUARES, terrain])[np.abs(SQUARES[:, 0] - x) < 12]


@pytest.fixture
def recorded(tmp_path):
    """From 5 m along the route to a wait before the ditch, with one short break in the wait."""
    events = {0: "", 100: "no way through, 3.0 m ahead: drop", 120: "", 122: "no way through, 2.9 m ahead: drop"}
    with (tmp_path / "run.mcap").open("wb") as file:
        writer = RecordingWriter(file, {"kind": "repeat", "route": "yard", "config": Config().model_dump(mode="json")})
        writer.write(Entry("/route", 50.0, ROUTE))
        for i in range(151):
            time, x = 50 + i / 10, 5 + min(i, 100) / 10
            writer.write(Entry("/obstacles", time, ObstacleMap(time, ground=ground(x))))
            writer.write(Entry("/pose", time, Fix(time, Pose(x, 0, 0))))
            if i in events:
                event = {"state": "blocked" if events[i] else "repeating", "faults": [], "outcome": ""}
                writer.write(Entry("/events", time, event | {"waiting_for": events[i]}))
        writer.finish()
    return tmp_path / "run.mcap"


def test_each_square_of_ground_is_recorded_only_when_it_changes(recorded):
    written = sum(len(cloud_rows(entry.content)) for entry in Recording(recorded).entries("/ground"))
    judged = load_history(recorded).ground
    assert len(judged) < written < 2 * len(judged)
    assert np.unique(judged[judged[:, 2] == Terrain.DROP, 0].round(1)).tolist() == [20.2, 20.6]
    assert (judged[judged[:, 0] < 19, 2] == Terrain.DRIVABLE).all()


def test_the_report_gives_the_place_cause_and_surroundings_of_a_stop(recorded):
    history = load_history(recorded)
    (stop,) = history.stops
    assert (stop.start, stop.end, *stop.pose) == pytest.approx((10, 15, 15, 0, 0), abs=0.1)
    assert "<td>15.0 m along, at (15.0, 0.0)</td><td>no way through, 3.0 m ahead: drop</td>" in report_html(history)
    assert {"drop", "drivable", "unseen"} <= {text.get_text() for text in stops_figure(history).legends[0].get_texts()}


def test_offsets_follow_a_run_that_starts_midway_and_takes_long_steps():
    trajectory = np.array([(0, x, 0.5, 0) for x in (12, 17, 22)])
    assert route_offsets(ROUTE, trajectory) == pytest.approx(trajectory[:, 1:3], abs=0.02)


def test_a_scenes_picture_tells_each_kind_of_thing_apart(tmp_path):
    things = [box(2, 2, 3, 3, **keys) for keys in ({}, {"until": 1}, {"depth": 1}, {"side": 0.3})]
    world = scene(legs((5, 0)), *things, cover=[box(1, -1, 2, 1), box(3, -1, 4, 1, mirror=0.5)])
    save_run(world, Run("arrived", np.array([(t, t, 0, 0, 1, 0) for t in range(6)], float)), tmp_path)
    labels = {text.get_text() for text in run_figure(load_history(tmp_path)).legends[0].get_texts()}
    assert {"obstacles", "there for a time", "pit", "bank", "grass or leaves", "water"} <= labels
