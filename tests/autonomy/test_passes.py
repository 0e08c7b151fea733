"""A repeat drives all of its route, once a lap, however near its other passes come."""

import math

import numpy as np
import pytest
from helpers import legs
from robots import ask, faults, outcome, robot_in, run, run_until, site_scene, track

from sidestep.routes.stored_route import Stretch

RING_M = 24
RING = {"ring": legs((RING_M, 2 * math.pi))}


def driven(robot, since=0):
    return np.hypot(*np.diff(track(robot)[since:, 1:3], axis=0).T).sum()


def on_ring(metres):
    radius, angle = RING_M / (2 * math.pi), 2 * math.pi * metres / RING_M
    return np.array([radius * math.sin(angle), radius * (1 - math.cos(angle)), angle])


def paused_at(robot, metres):
    run_until(robot, lambda: (robot.status.headway.progress_m or 0) > metres)
    ask(robot, "pause"), run(robot, 2)
    return robot.status.headway.progress_m


def test_a_start_just_behind_a_ring_is_not_its_end(library):
    robot = robot_in(site_scene(routes=RING, start=tuple(on_ring(-1)), home=(0, 0)), library)
    assert ask(robot, "repeat", name="ring")["remaining_m"] == pytest.approx(RING_M, abs=1.2)


def test_a_new_way_at_the_seam_adds_no_lap(library):
    robot = robot_in(site_scene(routes=RING, start=tuple(on_ring(20)), home=(0, 0)), library)
    ask(robot, "repeat", name="ring", laps=2)
    run_until(robot, lambda: robot.status.headway.progress_m > RING_M - 1.2)
    library.limit("ring", Stretch(10, 11, speed=1.5))
    run(robot, 4)
    assert driven(robot) + robot.status.headway.remaining_m == pytest.approx(4 + RING_M, abs=1.5)


@pytest.mark.parametrize(("start", "pause", "to"), [(18, 20, RING_M + 4), (20, RING_M + 0.5, RING_M - 4)])
def test_a_robot_that_is_moved_over_the_seam_keeps_count_of_its_laps(library, start, pause, to):
    robot = robot_in(site_scene(routes=RING, start=tuple(on_ring(start)), home=(0, 0)), library)
    ask(robot, "repeat", name="ring", laps=2)
    run(robot, 3, by_remote=tuple(on_ring(to) - on_ring(paused_at(robot, pause))))
    run(robot, 1.5), ask(robot, "resume"), run(robot, 0.5)
    assert robot.status.headway.remaining_m == pytest.approx(2 * RING_M - to, abs=1)


@pytest.mark.parametrize("turn", [(0.6 * math.pi, math.pi), (0, math.pi)])
def test_a_robot_that_is_moved_toward_the_way_back_still_goes_out(library, turn):
    robot = robot_in(site_scene(routes={"lane": legs((8, 0), turn, (8, 0))}, home=(0, 0)), library)
    ask(robot, "repeat", name="lane")
    paused_at(robot, 3)
    run(robot, 2, by_remote=(0, 1, 0)), run(robot, 1.5), ask(robot, "resume")
    assert outcome(robot) == "arrived" and track(robot)[:, 1].max() > 7.7


def test_a_robot_that_is_moved_well_past_the_last_lap_does_not_begin_another(library):
    robot = robot_in(site_scene(routes=RING, start=tuple(on_ring(18)), home=(0, 0)), library)
    ask(robot, "repeat", name="ring")
    run(robot, 3, by_remote=tuple(on_ring(RING_M + 4) - on_ring(paused_at(robot, 19))))
    assert run(robot, 1.5) == 0 and faults(robot)["off-corridor"]
