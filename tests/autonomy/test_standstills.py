"""The events of a stop, against the simulator's truth."""

import numpy as np
import pytest
from helpers import box, legs
from robots import ask, flicker_the_lidar, outcome, robot_in, run, run_until, site_scene, standstills

from sidestep.autonomy.standstills import Holdup, Standstills
from sidestep.core.robot import STILL, Twist


def test_each_standstill_is_told_once_with_its_place_length_and_cause(library):
    scene = site_scene(box(12, -4, 12.4, 4, until=14), routes={"main": legs((32, 0))}, well=(18, 0), gate=(32, 0))
    robot = robot_in(scene, library)
    ask(robot, "patrol", places=["well", "gate"], wait=4)
    run_until(robot, lambda: robot.plant.pose.x > 20)
    ask(robot, "pause")
    run(robot, 5)
    ask(robot, "resume")
    run_until(robot, lambda: robot.plant.pose.x > 25)
    flicker_the_lidar(robot)
    assert outcome(robot) == "arrived"

    truth = [each for each in standstills(robot) if min(abs(each[2] - x) for x in (0, 18, 32)) > 0.3]
    began, ended = ([each for each in robot.events if each.name == name] for name in ("halted", "halt-ended"))
    assert [each.details["cause"] for each in began] == ["blocked", "pause", "fault"]
    for start, end, (since, until, x, _) in zip(began, ended, truth, strict=True):
        assert start.time - start.details["stood_s"] == pytest.approx(since, abs=0.5)
        assert end.details["stood_s"] == pytest.approx(until - since, abs=0.5)
        assert start.position == ("main", pytest.approx(x, abs=0.1))


def told(*pieces):
    """Pieces of seconds, speed and cause."""
    stops, now, events = Standstills(0.0), 0.0, []
    for seconds, speed, cause in pieces:
        for _ in np.arange(0, seconds - 0.01, 0.1):
            events += stops.add(now := now + 0.1, Twist(speed, 0.0) if speed else STILL, cause and Holdup(cause, ""))
    events += stops.finish(now)
    return [(*each["causes"], round(each["stood_s"])) for name, each in events if name == "halt-ended"]


@pytest.mark.parametrize(
    ("pieces", "stops"),
    [
        ([(0.6, 0, "blocked"), (2, 1, None)], []),
        ([(30, 0, None), (0.3, 0, "fault"), (30, 0, None)], []),
        ([(30, 0, None), (10, 0, "pause"), (30, 0, None)], [("pause", 10)]),
        (
            [(0.7, 0, None), (4.3, 0, "blocked"), (1, 0.1, None), (4, 0, "pause"), (2, 1, None)],
            [("blocked", "pause", 10)],
        ),
        ([(3, 0, "blocked"), (1, 0.5, None), (4, 0, "blocked")], [("blocked", 3), ("blocked", 4)]),
    ],
)
def test_what_counts_as_one_stop(pieces, stops):
    assert told((1, 1, None), *pieces) == stops
