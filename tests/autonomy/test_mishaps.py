"""Operators' mistakes against the real planner, controller and gate, in simulated time."""

import json

import numpy as np
import pytest
from helpers import legs

from sidestep.autonomy.external_pose import ExternalLocalizer, ExternalPoses, PoseJumped
from sidestep.autonomy.lockstep import Lockstep
from sidestep.core.messages import Fix, ObstacleMap, Terrain
from sidestep.core.robot import CONTROL_PERIOD, STILL, Pose
from sidestep.core.route import Route
from sidestep.daemon.config import Config
from sidestep.perception.cloud import cloud_of
from sidestep.perception.localization.relocalization import NotFound
from sidestep.safety.faults import Fault
from sidestep.safety.mission import Refused
from sidestep.sim.world.plant import Plant
from sidestep.sim.world.scene import PlantTruth


class Drive:
    def __init__(self, route, sign=1, **seen):
        self.robot, self.plant = Lockstep(Config(), "yard", route, 0.0), Plant(PlantTruth(), route.pose(0))
        self.mission, self._ticks, self._sign, self._seen = self.robot.mission, 0, sign, seen

    def run(self, seconds, by_remote=(0, 0, 0)):
        """Returns the greatest speed commanded."""
        count, fastest = round(seconds / CONTROL_PERIOD), 0.0
        for _ in range(count):
            now, self._ticks = self._ticks * CONTROL_PERIOD, self._ticks + 1
            self.plant.run_until(now)
            self.plant.pose = Pose(*(np.add(self.plant.pose, np.divide(by_remote, count)).tolist()))
            seen = (Fix(now, self.plant.pose), ObstacleMap(now, **self._seen)) if self._ticks % 3 == 1 else ()
            command = self.robot.tick(now, *seen) or STILL
            self.plant.send(command._replace(speed=self._sign * command.speed))
            fastest = max(fastest, abs(command.speed))
        return fastest

    def paused(self):
        self.run(2)
        self.mission.pause()
        self.run(3)
        return self


def test_wrong_motor_signs_move_the_robot_under_half_a_metre():
    drive = Drive(Route(legs((20, 0))), sign=-1)
    drive.run(5)
    assert Fault.UNEXPECTED_MOTION in drive.mission.faults and -0.5 < drive.plant.pose.x < 0


def test_resume_is_refused_far_from_the_route_and_goes_on_from_where_the_robot_is_brought_back():
    drive = Drive(Route(legs((20, 0)))).paused()
    drive.run(6, by_remote=(4, 9, 0))
    drive.run(1)
    with pytest.raises(Refused, match=r"off-corridor.* 9\.0 m"):
        drive.mission.resume()
    assert drive.run(6, by_remote=(8, -8, 0)) == drive.run(1) == 0
    drive.mission.resume()
    brought_to = drive.plant.pose.x
    drive.run(2)
    assert drive.plant.pose.x > brought_to + 0.5
    drive.run(10)
    assert drive.mission.outcome == "arrived" and drive.plant.pose[:2] == pytest.approx((20, 0), abs=0.3)


@pytest.mark.parametrize("way", [1, -1])
def test_a_robot_that_is_held_still_means_to_go_the_same_way(way):
    drive = Drive(Route(legs((20 * way, 0))))
    assert drive.robot.direction == way
    drive.mission.report(Fault.LIDAR_BLIND, "covered")
    assert drive.run(1) == 0 and drive.robot.direction == way


def test_a_stretchs_limit_binds_the_commands():
    assert Drive(Route(legs((20, 0)), speed=0.2), discs=np.array([[4.0, 0.5, 0.3]])).run(6) == pytest.approx(
        0.2, abs=0.01
    )


def test_a_blocked_robot_says_what_shuts_the_route_and_the_ways_round():
    across = np.arange(-5, 5, 0.25)
    causes = np.where(across > 1.5, Terrain.TOO_STEEP, Terrain.DROP).astype(np.uint8)
    drive = Drive(Route(legs((20, 0))), discs=np.array([(8.0, y, 0.1) for y in across]), causes=causes)
    drive.run(0.5)
    assert drive.mission.waiting_for.endswith("m ahead: drop, too steep")


@pytest.mark.parametrize(("jump", "noticed"), [((0, 4), 1), ((4, 0), 1), ((0, 0.8), 1), ((0.1, 0), 0)])
def test_a_lasting_jump_in_external_poses_is_told_from_a_dropout(library, jump, noticed):
    library.store("lane", np.array(legs((20, 0))))
    poses, localizer, jumps = ExternalPoses(), None, 0
    for tick in range(60):
        now = tick / 20
        x, y = np.array([1.25 * now, 0]) + np.multiply(jump, tick > 30)
        poses.receive(json.dumps({"x": x, "y": y, "yaw": 0}).encode(), now)
        if tick > 4 and tick % 2:
            cloud = cloud_of(np.ones((1, 4), np.float32), now - 0.05)
            localizer = localizer or ExternalLocalizer(library.open("lane"), poses, cloud, False)
            try:
                localizer.locate(cloud)
            except NotFound as error:
                jumps += isinstance(error, PoseJumped)
    assert min(jumps, 1) == noticed
