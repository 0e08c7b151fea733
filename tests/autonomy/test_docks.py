"""Places with a heading, and docks."""

import math

import numpy as np
import pytest
from helpers import box, legs
from robots import QUARTER, ask, events, nearest_miss, outcome, robot_in, run, run_until, site_scene, track

from sidestep.core.errors import InputError
from sidestep.core.geometry import wrap
from sidestep.routes.network import places
from sidestep.routes.network.track import Mark

SMALL = {"length": 1.0, "width": 0.7}
BAY = [box(10.53, -0.6, 11, 0.6, taught=True), box(9, 0.42, 11, 0.6, taught=True), box(9, -0.6, 11, -0.42, taught=True)]
NOSE_IN, TAIL_IN = legs((10, 0)), legs((5, 0), (0, math.pi), (-5, 0))
TAUGHT_OUT = (np.array(legs((-10, 0))) + np.array([10, 0, 0])).tolist()


def small_robot(library, route, *obstacles, start=(0, 0, 0), more=(), **named):
    more = {"robot": SMALL, "speed": 1.25} | dict(more)
    scene = site_scene(*obstacles, routes={"lane": route}, start=start, more=more, **named)
    return robot_in(scene, library), scene


def docking_robot(library, route=NOSE_IN, *obstacles, start=(0, 0, 0), **more):
    return small_robot(
        library, route, *BAY, *obstacles, start=start, more={"docks": ["dock"]} | more, dock=(10, 0), home=(6, 0)
    )


def is_at(robot, x, y, yaw, metres):
    pose = robot.plant.pose
    return math.dist(pose[:2], (x, y)) < metres and abs(wrap(pose.yaw - yaw)) < math.radians(3)


@pytest.mark.parametrize(
    ("start", "yaw"), [((0, 0, 0), QUARTER), ((0, 0, 0), 3.0), ((4, 0, 0), -0.3), ((4, 1, 0), 2.0)]
)
def test_it_arrives_facing_as_the_place_says(library, start, yaw):
    robot, _ = small_robot(library, legs((8, 0)), start=start, photo=(4, 0, yaw))
    ask(robot, "go", name="photo")
    assert outcome(robot) == "arrived" and is_at(robot, 4, 0, yaw, 0.15)
    (pose,) = (each["pose"] for each in events(robot, "arrived"))
    assert pose == pytest.approx({"route": "lane", "x": 4, "y": 0, "yaw": yaw}, abs=0.15)


def test_with_no_room_to_turn_at_the_place_it_turns_before(library):
    post = {"circle": (4.0, 0.85, 0.15)}
    robot, scene = small_robot(library, legs((8, 0)), post, photo=(4, 0, math.pi))
    ask(robot, "go", name="photo")
    assert outcome(robot) == "arrived" and is_at(robot, 4, 0, math.pi, 0.15)
    assert nearest_miss(scene, robot) > 0.25


@pytest.mark.parametrize(("route", "yaw", "facing"), [(NOSE_IN, 0, math.pi), (TAIL_IN, math.pi, 0), (TAUGHT_OUT, 0, 0)])
def test_it_docks_slowly_as_taught_and_leaves_the_same_way(library, route, yaw, facing):
    robot, scene = docking_robot(library, route, start=(6, 0, facing))
    ask(robot, "go", name="dock")
    assert outcome(robot) == "arrived" and is_at(robot, 10, 0, yaw, 0.04) and robot.status.docked == "dock"
    ask(robot, "go", name="dock")
    assert run(robot, 2) == 0 and robot.status.outcome == "arrived"
    ask(robot, "go", name="home")
    assert outcome(robot) == "arrived" and robot.status.docked is None
    rows = track(robot)
    inside = rows[rows[:, 1] > 7.5]
    assert (
        np.abs(inside[:, 4]).max() <= 0.3 and np.cos(inside[:, 3] - yaw).min() > 0.99 and nearest_miss(scene, robot) > 0
    )


def test_a_repeat_leaves_the_dock_that_it_starts_in_and_comes_back_into_it(library):
    robot, _ = docking_robot(library, TAUGHT_OUT[:26], start=(10, 0, 0))
    ask(robot, "repeat", name="lane")
    assert outcome(robot) == "arrived" and is_at(robot, 5, 0, 0, 0.15)
    ask(robot, "repeat", name="lane", reverse=True)
    assert outcome(robot) == "arrived" and is_at(robot, 10, 0, 0, 0.04)
    ask(robot, "repeat", name="lane", reverse=True)
    assert run(robot, 2) == 0 and outcome(robot) == "arrived"


def test_something_new_in_the_dock_stops_it_until_it_has_gone(library):
    robot, scene = docking_robot(library, NOSE_IN, {"circle": (10.3, 0.2, 0.1), "until": 45}, start=(6, 0, 0))
    ask(robot, "go", name="dock")
    run(robot, 44)
    assert robot.status.state == "blocked" and robot.plant.pose.x < 9.5
    assert outcome(robot) == "arrived" and is_at(robot, 10, 0, 0, 0.04) and nearest_miss(scene, robot) > 0


def test_a_docking_that_ends_too_far_off_is_tried_again(library):
    robot, _ = small_robot(library, NOSE_IN, start=(6, 0, 0), more={"docks": ["dock"]}, dock=(10, 0))
    ask(robot, "go", name="dock")
    run_until(robot, lambda: robot.plant.pose.x > 9.85)
    run(robot, 0.3, by_remote=(0, 0.06, 0))
    run_until(robot, lambda: robot.plant.pose.x < 7.5)
    assert not events(robot, "arrived") and outcome(robot) == "arrived" and is_at(robot, 10, 0, 0, 0.04)


def test_the_status_says_that_it_is_docked_only_while_it_is(library):
    robot, _ = docking_robot(library, start=(10, 0, 0))
    run(robot, 2)
    assert robot.status.docked == "dock"
    run(robot, 1, by_remote=(-0.3, 0, 0))
    assert robot.status.docked is None


def test_a_closed_approach_is_refused(library):
    robot, _ = docking_robot(library)
    places.mark_stretch(library, "lane", Mark(8, 9, "closed"))
    with pytest.raises(InputError, match=r"no way into the dock 'dock': 'lane' is closed from 8\.0"):
        ask(robot, "go", name="dock")


def test_a_dock_is_only_named_where_a_teach_stood(library):
    robot, _ = docking_robot(library, start=(4, 0.5, 0))
    with pytest.raises(InputError, match=r"0\.5 m .* from the taught track"):
        ask(robot, "place", name="charger", dock=True)
