"""Backing up, starts and goals beside walls, and limits on speed, in closed loop."""

import math

import numpy as np
import pytest
from helpers import box, least_gap, legs, scene
from robots import robot_in

from sidestep.control.controller import Controller
from sidestep.core.robot import Robot
from sidestep.routes.stored_route import Stretch
from sidestep.sim.simulate import drive_scene, simulate

SMALL = {"length": 1.0, "width": 0.67, "max_speed": 1.0, "max_yaw_rate": 1.5, "max_accel": 1.5, "max_yaw_accel": 3}
LOOSE = {"delay": 0.15, "lag": 0.3, "speed_gain": 0.92, "yaw_gain": 0.7, "pose_noise": (0.02, 0.005)}
NOSE = Robot().length / 2
DEAD_END = box(3, 0.8, 6, 0.9), box(3, -0.9, 6, -0.8), box(6, -0.9, 6.1, 0.9, seen_within=1.5)


def run_of(world):
    return simulate(world, world.config())


@pytest.mark.parametrize(
    ("world", "most_m"),
    [
        (scene(legs((10, 0)), *DEAD_END, robot=SMALL, speed=1), 3.5),
        (scene(legs((9, 0)), {"circle": (NOSE + 0.85, 0.2, 0.5)}), 2.5),
        (scene(legs((-13, -0.6)), {"circle": (-6, 0.8, 0.45), "seen_within": 1.1}), 2.5),
        (scene(legs((14, 0)), {"circle": (7, 0.2, 0.5), "seen_within": 1.3}, plant=LOOSE), 2.5),
    ],
    ids=["dead-end", "at-the-start", "reversing-on-a-bend", "after-a-hard-stop"],
)
def test_a_trapped_robot_backs_out_slowly_and_goes_round(world, most_m):
    run = run_of(world)
    backward = np.minimum(run.trajectory[:, 4] * np.sign(world.route[1][0]), 0)
    assert run.outcome == "arrived" and least_gap(world, run) > 0.15
    assert 0.3 < -backward.sum() / 30 < most_m and backward.min() >= -0.4


@pytest.mark.parametrize(
    "wall",
    [box(-2, -2, -NOSE - 0.03, 2), box(-1, 0.81, 1, 2), box(-3, -2, 4, -0.83)],
    ids=["behind", "beside", "all-along"],
)
def test_a_robot_that_starts_against_a_wall_leaves_it_and_keeps_the_margin_from_the_next_thing(wall):
    rock = {"circle": (9.5, 1.2, 0.4)}
    world = scene(legs((15, 0)), wall, rock)
    run = run_of(world)
    assert run.outcome == "arrived" and least_gap(world, run) > 0.01
    assert least_gap(scene(world.route, rock), run) > 0.27


@pytest.mark.parametrize(
    ("wall", "outcome", "miss"),
    [
        (box(5 + NOSE + 0.24, -1, 7, 1), "arrived", 0.06),
        (box(4, 1.02, 7, 1.2), "arrived", 0.06),
        (box(5 + NOSE - 0.2, -4, 7, 4), "blocked", 0.5),
    ],
    ids=["ahead", "beside", "covered"],
)
def test_a_goal_inside_the_margin_is_approached_as_far_as_the_margin_allows(wall, outcome, miss):
    world = scene(legs((5, 0)), wall)
    run = run_of(world)
    assert run.outcome == outcome and least_gap(world, run) > 0.27
    assert math.dist(run.trajectory[-1, 1:3], (5, 0)) == pytest.approx(miss, abs=0.05)


def test_a_robot_that_is_already_as_near_as_it_can_get_has_arrived():
    assert run_of(scene(legs((0.12, 0)), box(NOSE + 0.31, -1, 3, 1))).outcome == "arrived"


def test_the_controller_keeps_to_the_speed_set_and_to_that_of_a_stretch(library, monkeypatch):
    world = scene(legs((7, 0)), box(1.6, -0.4, 2.4, 0.5), robot=SMALL, speed=0.4)
    robot, asked, step = robot_in(world, library), [], Controller.step
    library.limit("scene", Stretch(4.2, 6, speed=0.2))
    monkeypatch.setattr(Controller, "step", lambda *now: asked.append(step(*now)) or asked[-1])  # before the gate
    log = drive_scene(world, robot)
    x = log.trajectory[:, 1]
    assert log.outcome == "arrived" and 0.35 < max(decision.command.speed for decision in asked) <= 0.4
    assert 30 * np.diff(x)[(x[1:] > 4.3) & (x[1:] < 5.9)].max() < 0.205
