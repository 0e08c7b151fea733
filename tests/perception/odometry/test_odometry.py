"""Odometry: on thin and fast scans, with sensors that mislead, and where the surroundings leave a direction free."""

import contextlib
import functools
import math

import numpy as np
import pytest
from helpers import box, legs, scene

from sidestep.core import spatial
from sidestep.core.robot import Pose, Robot
from sidestep.perception.cloud import CloudMaker, cloud_of
from sidestep.perception.odometry.odometer import Odometer, OdometryLost
from sidestep.perception.settings import Mount
from sidestep.sim import scanning
from sidestep.sim.devices.lidar import Lidar
from sidestep.sim.world.world import World

RING = legs((2 * math.pi * 6, 2 * math.pi))


def clouds_along(poses, world):
    """Ten a second, each with the true pose at its stamp."""
    lidar, maker = Lidar(world, Mount(), np.random.default_rng(0)), CloudMaker(Mount(), Robot())
    for i, (before, after) in enumerate(zip(np.array(poses), np.array(poses[1:]), strict=False)):
        scan = scanning.sweep(lidar, world.solids(Pose(*after), 0.0), 1, [Pose(*before), Pose(*after)], 0.1 * i)
        yield maker.make(scan), world.body_transform(Pose(*(before + after) / 2))


@functools.cache
def round_the_ring(beams=32, seed=1):
    """Eight metres of it, at 2 m/s from the first scan on."""
    return list(clouds_along(RING[:42], World(scene(RING, lidar={"beams": beams}, terrain={"seed": seed}))))


def follow(drive, wheels=lambda i: None):
    """The steps, and each one's error as a twist."""
    odometer, steps, errors = Odometer(Robot(), np.eye(4)), [], []
    for i, (cloud, truth) in enumerate(drive):
        with contextlib.suppress(OdometryLost):
            steps.append(odometer.add(cloud, wheels(i)))
            errors.append(spatial.between(spatial.inverse(drive[0][1]) @ truth, steps[-1].transform))
    return steps, np.abs(errors)


@pytest.mark.parametrize(("beams", "degrees"), [(16, 0.6), (32, 0.4)])
def test_few_beams_do_not_hide_roll_and_pitch(beams, degrees):
    _, errors = follow(round_the_ring(beams))
    assert errors[:, :3].max() < 0.1 and np.degrees(errors[:, 3:]).max() < degrees


@pytest.mark.parametrize("every", [1, 5], ids=["2 m/s", "10 m/s"])
def test_it_starts_on_the_move_from_thin_scans_alone(every):
    random, drive = np.random.default_rng(0), []
    for i, (cloud, truth) in enumerate(round_the_ring()[::every][:9]):
        points = cloud.points[random.random(len(cloud.points)) < 3000 / len(cloud.points)] * (1, 1, 1, 1 / every)
        drive.append((cloud_of(points.astype(np.float32), 0.1 * i)._replace(height=cloud.height), truth))
    steps, errors = follow(drive)
    assert len(steps) == len(drive) and errors[-1, :3].max() < 0.15


@pytest.mark.parametrize("misread", [np.degrees, lambda gyro: gyro[[2, 0, 1]]], ids=["degrees", "other axes"])
def test_a_wrong_gyro_is_passed_over_and_the_lidar_s_own_turn_is_given(misread):
    drive = [(cloud._replace(gyro=misread(cloud.gyro)), truth) for cloud, truth in round_the_ring()[:20]]
    steps, errors = follow(drive)
    assert errors[-1, :3].max() < 0.03
    assert np.median([step.lidar_turn[2] for step in steps[1:]]) == pytest.approx(2 / 6, abs=0.01)


def test_a_gyro_in_degrees_is_corrected_and_wheels_with_no_counter_are_left_out_with_warnings():
    drive = [(cloud._replace(gyro=np.degrees(cloud.gyro)), truth) for cloud, truth in round_the_ring()[:20]]
    *_, last = follow(drive, lambda _: 0.0)[0]
    assert last.cloud.gyro[2] == pytest.approx(2 / 6, abs=0.02) and last.wheel_speed is None
    assert "deg/s" in last.warnings[0] and "motor.counter" in last.warnings[1]


def test_wheels_that_spin_do_not_move_the_pose():
    _, errors = follow(round_the_ring()[:25], lambda i: 5.0 if 10 < i < 20 else 2.0)
    assert errors[:, :3].max() < 0.05


def test_scans_of_somewhere_else_are_refused_and_then_begin_a_new_map():
    steps, _ = follow(round_the_ring()[:6] + round_the_ring(seed=2)[6:20])
    after = steps[6]
    assert after.broken and after.seconds > 1 and after.drift[0, 0] > 0.3**2 and steps[-1].measured.all()


@pytest.mark.parametrize(("wheel_speed", "least", "most"), [(2.0, 0.03, 0.1), (None, 1.0, 10.0)])
def test_in_a_corridor_the_error_along_it_grows_and_no_other(wheel_speed, least, most):
    walls = box(-99, 3, 99, 4, height=3), box(-99, -4, 99, -3, height=3)
    corridor = World(scene(legs((9, 0)), *walls, terrain={"scenery": 0, "relief": 0}, lidar={"beams": 32}))
    steps, errors = follow(list(clouds_along(legs((5, 0)), corridor)), lambda i: wheel_speed)
    along, across, *_ = np.sqrt(sum(step.drift for step in steps).diagonal())
    assert least < along < most and errors[-1, 0] < 3 * along and errors[-1, 1] < across < 0.03
    assert steps[-1].measured.tolist() == [False, *[True] * 5]


def test_a_robot_at_rest_gathers_no_error():
    world = World(scene(RING, lidar={"beams": 32}))
    steps, errors = follow(list(clouds_along([(0.0, 0.0, 0.0)] * 25, world)), lambda i: 0.0)
    assert errors[:, :3].max() < 0.01 and math.sqrt(sum(step.drift[0, 0] for step in steps)) < 0.005
