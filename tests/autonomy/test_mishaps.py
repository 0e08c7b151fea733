"""Operators' mistakes against the real planner, controller and gate, in simulated time."""

import json

import numpy as np
import pytest
from helpers import legs, scene
from robots import ask, faults, outcome, robot_in, run

from sidestep.autonomy.external_pose import ExternalLocalizer, ExternalPoses, PoseJumped
from sidestep.autonomy.senses import Repeat
from sidestep.core.messages import ObstacleMap, Terrain
from sidestep.perception.cloud import cloud_of
from sidestep.perception.localization.site_search import NotFound
from sidestep.routes.network.site import load_site
from sidestep.safety.mission import Refused

LANE = scene(legs((20, 0)))


def repeating(library, world=LANE):
    robot = robot_in(world, library)
    ask(robot, "repeat", name="scene")
    return robot


def test_wrong_motor_signs_move_the_robot_under_half_a_metre(library):
    robot = repeating(library)
    send = robot.plant.send
    robot.plant.send = lambda command: send(command._replace(speed=-command.speed))
    run(robot, 5)
    assert "unexpected-motion" in faults(robot) and -0.5 < robot.plant.pose.x < 0


def test_resume_is_refused_far_from_the_route_and_goes_on_from_where_the_robot_is_brought_back(library):
    run(robot := repeating(library), 2)
    ask(robot, "pause")
    run(robot, 3)
    run(robot, 6, by_remote=(4, 9, 0))
    run(robot, 1)
    with pytest.raises(Refused, match=r"off-corridor.* 9\.0 m"):
        ask(robot, "resume")
    assert run(robot, 6, by_remote=(8, -8, 1)) == run(robot, 1) == 0
    with pytest.raises(Refused, match="faces 57 degrees"):
        ask(robot, "resume")
    assert run(robot, 2, by_remote=(0, 0, -1)) == run(robot, 1) == 0
    ask(robot, "resume")
    brought_to = robot.plant.pose.x
    run(robot, 2)
    assert robot.plant.pose.x > brought_to + 0.5
    assert outcome(robot) == "arrived" and robot.plant.pose[:2] == pytest.approx((20, 0), abs=0.15)


def test_a_blocked_robot_says_what_shuts_the_route_and_the_ways_round(library):
    across, robot = np.arange(-5, 5, 0.25), robot_in(LANE, library)
    causes = np.where(across > 1.5, Terrain.TOO_STEEP, Terrain.DROP).astype(np.uint8)
    discs = np.array([(8.0, y, 0.1) for y in across])
    robot.sensor._in_view = lambda pose, time: ObstacleMap(time, discs, causes=causes)
    ask(robot, "repeat", name="scene")
    run(robot, 0.5)
    assert robot.status.headway.ahead.endswith("m ahead: drop, too steep")


@pytest.mark.parametrize(("jump", "noticed"), [((0, 4), 1), ((4, 0), 1), ((0, 0.8), 1), ((0.1, 0), 0)])
def test_a_lasting_jump_in_external_poses_is_told_from_a_dropout(library, jump, noticed):
    library.store("lane", np.array(legs((20, 0))))
    site, poses, localizer, jumps = load_site(library), ExternalPoses(), None, 0
    for tick in range(60):
        now = tick / 20
        x, y = np.array([1.25 * now, 0]) + np.multiply(jump, tick > 30)
        poses.receive(json.dumps({"x": x, "y": y, "yaw": 0}).encode(), now)
        if tick > 4 and tick % 2:
            cloud = cloud_of(np.ones((1, 4), np.float32), now - 0.05)
            localizer = localizer or ExternalLocalizer(poses, Repeat("lane"))
            try:
                localizer.locate(cloud, site, None)
            except NotFound as error:
                jumps += isinstance(error, PoseJumped)
    assert min(jumps, 1) == noticed
