"""The whole robot, from LiDAR, where it cannot see."""

import pytest
from helpers import box, legs, scene
from robots import ask, faults, outcome, run, run_until, track

from sidestep.routes.storage import Library
from sidestep.sim.simulate import NAME, lidar_robot, teach_with_lidar

LANE = {"speed": 2.0, "corridor": 0.5, "terrain": {"scenery": 0.7}}


@pytest.fixture(scope="module")
def taught(tmp_path_factory):
    world, library = scene(legs((10, 0)), lidar={"beams": 32}, **LANE), Library(tmp_path_factory.mktemp("routes"))
    teach_with_lidar(world, world.config(), library)
    return library


def repeating(library, *obstacles, covered=(), **more):
    world = scene(legs((10, 0)), *obstacles, lidar={"beams": 32, "covered": covered}, **LANE | more)
    robot = lidar_robot(world, world.config(), library)
    ask(robot, "repeat", name=NAME)
    return robot


def test_mud_ahead_stops_it_and_is_named_and_it_goes_on_once_wiped_and_resumed(taught):
    robot = repeating(taught, covered=[{"bearings_deg": (-12, 12), "since": 1.5, "until": 5.5}])
    run(robot, 5)
    assert robot.plant.at_rest and robot.plant.pose.x < 2 and "window" in robot.status.faults[0].detail
    assert run(robot, 1.5) == 0 and faults(robot) == {"lidar-blind": False}
    assert [event.name for event in robot.events].count("fault") == 1
    ask(robot, "resume")
    assert run(robot, 1) > 0.3


def test_a_covered_rear_bars_backing_up_and_nothing_else(taught):
    rear, barrier = {"bearings_deg": (135, 225)}, box(2.0, -0.3, 2.3, 0.3, height=1.7, until=4)
    robot = repeating(taught, barrier, covered=[rear], corridor=2.5)
    assert outcome(robot) == "arrived" and track(robot)[:, 1].min() > -0.05
    assert not any(event.details.get("name") == "lidar-blind" for event in robot.events)


def test_it_waits_for_a_child_who_has_walked_into_its_blind_zone_until_an_operator_resumes(taught):
    child = {"circle": (4.6, 0, 0.12), "height": 0.7, "changes": [(0, -0.9, 0), (3, 0, 0)]}
    robot = repeating(taught, child)
    run_until(robot, lambda: faults(robot) == {"person-hidden": True}, 5)
    run(robot, 1)
    assert run(robot, 3) == 0 and faults(robot) == {"person-hidden": True}
    ask(robot, "stop")
    ask(robot, "repeat", name=NAME)
    assert run(robot, 2) == 0 and faults(robot) == {"person-hidden": True}
    ask(robot, "resume")
    run(robot, 0.7)
    assert not faults(robot)
