import numpy as np
import pytest
from helpers import box, least_gap, legs, scene

from benchmarks.encounters import least_gap_while_moving
from sidestep.core.messages import MovingDisc, ObstacleMap, Progress
from sidestep.core.robot import Pose, Robot
from sidestep.core.route import Route
from sidestep.core.settings import DriveSettings
from sidestep.planning.replanner import Replanner
from sidestep.planning.settings import PlannerSettings
from sidestep.sim.results import least_gaps
from sidestep.sim.simulate import simulate


def walker(x, y, vx, vy):
    return {"circle": (x, y, 0.3), "velocity": (vx, vy), "height": 1.75}


def driven(world):
    run = simulate(world, world.config())
    assert run.outcome == "arrived"
    assert least_gap(world, run) > 0.7
    return run.trajectory


def test_something_the_size_of_a_person_is_passed_slowly():
    world = scene(legs((20, 0)), {"circle": (10, 1.5, 0.3)})
    log = simulate(world, world.config()).trajectory
    assert log[np.abs(log[:, 1] - 10) < 2.5, 4].max() < 0.45


def test_the_robot_stays_on_the_route_and_passes_behind_someone_crossing():
    log = driven(scene(legs((24, 0)), walker(15, -13, 0, 1.0)))
    assert np.abs(log[:, 2]).max() < 0.05
    assert log[np.argmax(log[:, 1] > 15 - 1.52 - 0.3), 0] > 14.5


def test_the_robot_moves_aside_for_someone_oncoming():
    assert driven(scene(legs((28, 0)), walker(26, 0.2, -0.9, 0)))[:, 2].min() < -1.6


@pytest.mark.parametrize("seed", range(10))
def test_noise_in_the_track_of_someone_dead_ahead_does_not_change_the_side_taken(seed):
    rng, route, sides = np.random.default_rng(seed), Route([(x, 0.0, 0.0) for x in range(51)]), set()
    replanner = Replanner(route, Robot(), DriveSettings(), PlannerSettings(), seed)
    for time in np.arange(0, 3, 0.1).tolist():
        y, radius, vy = rng.normal((0, 0.3, 0), (0.025, 0.025, 0.05)).tolist()
        seen = ObstacleMap(time, tracks=(MovingDisc(30 - 0.9 * time, y, radius, -0.9, vy, 0.1),))
        if plan := replanner.update(Progress(Pose(15 + 1.25 * time, 0.0, 0.0), 15 + 1.25 * time, False), seen):
            sides.add(np.sign(max(plan.path["q"], key=abs)))
    assert sides in ({1}, {-1})


def test_someone_walking_close_by_is_passed_slowly():
    log = driven(scene(legs((24, 0)), walker(24, 2.2, -1.0, 0)))
    abreast = np.abs(24 - log[:, 0] - log[:, 1]) < 1.5
    assert log[abreast, 4].max() < 0.7


def test_someone_slow_is_followed_unless_there_is_ample_room():
    narrow, wide = (driven(scene(legs((36, 0)), walker(11, 0, 0.4, 0), corridor=width)) for width in (2.5, 4.0))
    assert np.abs(narrow[:, 2]).max() < 0.05
    assert np.abs(wide[:, 2]).max() > 2.3 and wide[-1, 0] < 0.7 * narrow[-1, 0]


def test_the_robot_waits_for_a_lorry_to_cross():
    log = driven(scene(legs((11, 0)), box(6, 9, 8.5, 19, velocity=(0, -2.5))))
    assert np.abs(log[:, 2]).max() < 0.05


@pytest.mark.parametrize(("x", "speed"), [(8, -0.25), (3.4, 0.12)])
def test_someone_very_slow_is_passed_wide(x, speed):
    assert np.abs(driven(scene(legs((14, 0)), walker(x, 0.1, speed, 0)))[:, 2]).max() > 1.6


def test_a_robot_that_was_walked_into_does_not_stir_until_they_are_clear():
    world = scene(legs((24, 0)), walker(30.45, -6.33, -1.142, 0.399) | {"changes": [(12.33, -0.28, 1.18)]})
    log = simulate(world, world.config(), seed=226).trajectory
    gaps = least_gaps(world, log)
    assert gaps.min() < 0.2 and np.ptp(log[gaps < 0.2, 1:4], axis=0).max() < 0.005


@pytest.mark.parametrize("seed", range(7))
def test_people_who_change_their_minds_are_not_touched(seed):
    gap, arrived = least_gap_while_moving(seed)
    assert gap > 0 and arrived
