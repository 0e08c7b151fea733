"""A way can end beside its goal. That is no arrival."""

import math

import pytest
from helpers import legs
from robots import ask, outcome, robot_in, run_until, site_scene


@pytest.mark.parametrize("order", [{"command": "go", "name": "end"}, {"command": "repeat", "name": "main"}])
def test_a_robot_that_is_put_off_its_line_in_the_last_half_metre_arrives_only_at_its_goal(library, order):
    ask(robot := robot_in(site_scene(routes={"main": legs((5, 0))}, end=(5, 0)), library), **order)
    run_until(robot, lambda: robot.plant.pose.x > 4.6)
    robot.plant.pose = robot.plant.pose._replace(y=0.5)
    assert outcome(robot) == "arrived" and math.dist(robot.plant.pose[:2], (5, 0)) < 0.25
