import numpy as np
import pytest
from helpers import least_gap, legs, scene

from benchmarks.encounters import least_gap_while_moving
from sidestep.core.messages import ObstacleMap, Progress, Track
from sidestep.core.robot import Pose, Robot
from sidestep.core.route import Route
from sidestep.core.settings import DriveSettings, PlannerSettings
from sidestep.perception.tracking.tracker import Tracker
from sidestep.planning.replanner import Replanner
from sidestep.sim.simulate import simulate


def walker(x, y, vx, vy):
    return {"circle": (x, y, 0.3), "velocity": (vx, vy), "height": 1.75}


def driven(world):
    run = simulate(world, world.config())
    assert run.outcome == "arrived"
    assert least_gap(world, run) > 0.7
    return run.trajectory


def ring(x, y, radius=0.25):
    angles = np.linspace(0, 2 * np.pi, 16)
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles), np.full(16, 0.02)])


def test_a_walker_gets_a_velocity_and_an_uncertainty():
    tracker, rng = Tracker(0.5), np.random.default_rng(0)
    for scan in range(15):
        found = tracker.update(0.1 * scan, np.vstack([ring(*rng.normal((5, 0.12 * scan), 0.01)), ring(9, 0)]))
    (track,) = found.tracks
    assert (track.vx, track.vy) == pytest.approx((0, 1.2), abs=0.06) and 0 < track.spread < 0.2
    assert found.moving.tolist() == [True] * 16 + [False] * 16


@pytest.mark.parametrize("both_ways", [False, True])
def test_a_wall_that_comes_into_view_does_not_move(both_ways):
    tracker = Tracker(0.5)
    for scan in range(1, 20):
        x = np.arange(-0.04 * scan * both_ways, 0.1 * scan, 0.05)
        assert not tracker.update(0.1 * scan, np.column_stack([x, 0.5 * x, 0 * x])).tracks


def test_someone_who_halts_keeps_the_wider_margin_and_for_a_while_their_way_ahead():
    tracker = Tracker(0.5)
    for scan in range(40):
        found = tracker.update(0.1 * scan, ring(0.1 * min(scan, 15), 0))
    assert not found.tracks and found.halted[[0, -1]] == pytest.approx(
        np.array([[1.5, 0, 0.77], [3.1, 0, 0.77]]), abs=0.2
    )
    for scan in range(40, 200):
        found = tracker.update(0.1 * scan, ring(1.5, 0))
    assert found.halted == pytest.approx(np.array([[1.5, 0, 0.77]]), abs=0.02)


@pytest.mark.parametrize(("hidden", "seconds"), [(True, 4.5), (False, 0.6)])
def test_a_walker_who_vanishes_is_kept_longer_where_the_sensor_could_not_see(hidden, seconds):
    tracker = Tracker(0.5, hides=lambda at, top: hidden)
    for scan in range(15):
        tracker.update(0.1 * scan, ring(0.1 * scan, 0))
    kept = [track.x for scan in range(15, 80) for track in tracker.update(0.1 * scan, np.empty((0, 3))).tracks]
    assert kept[-1] == pytest.approx(1.4 + seconds, abs=0.15)


def test_a_parked_vehicle_shuts_no_more_than_its_outline():
    tracker, side = Tracker(0.5), np.column_stack([np.arange(0, 4.3, 0.05), np.zeros((86, 2))])
    found = [tracker.update(0.1 * scan, side + np.array([0.1 * min(scan, 15), 0, 0])) for scan in range(200)]
    assert found[14].tracks and len(found[40].halted)
    assert not len(found[-1].halted) and not found[-1].moving.any()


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
        seen = ObstacleMap(time, tracks=(Track(30 - 0.9 * time, y, radius, -0.9, vy, 0.1),))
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


@pytest.mark.parametrize("seed", [*range(7), 226])
def test_people_who_change_their_minds_are_not_touched(seed):
    gap, arrived = least_gap_while_moving(seed)
    assert gap > 0 and arrived
