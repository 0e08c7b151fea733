"""The tracker on outlines. `test_movers.py` has it on LiDAR."""

import numpy as np
import pytest

from sidestep.core import spatial
from sidestep.core.obstacles import outline_discs
from sidestep.core.robot import Body
from sidestep.perception.tracking.blind_zone import BlindZone
from sidestep.perception.tracking.tracker import Tracker


def ring(x, y, radius=0.25):
    angles = np.linspace(0, 2 * np.pi, 80)
    return np.column_stack([x + radius * np.cos(angles), y + radius * np.sin(angles), np.full(80, 0.02)])


def rectangle(x, y, length, width):
    return outline_discs(np.array([(x, y), (x + length, y), (x + length, y + width), (x, y + width)]))


def followed(seen_at, seconds):
    tracker = Tracker(0.5)
    return [tracker.update(time, seen_at(time)) for time in np.arange(0, seconds, 0.1).tolist()]


def velocities(found):
    return np.array([(track.vx, track.vy) for track in found.tracks])


def test_a_walker_gets_a_velocity_and_an_uncertainty():
    rng = np.random.default_rng(0)
    found = followed(lambda t: np.vstack([ring(*rng.normal((5, 1.2 * t), 0.01)), ring(9, 0)]), 1.5)[-1]
    (track,) = found.tracks
    assert (track.vx, track.vy) == pytest.approx((0, 1.2), abs=0.06) and 0 < track.spread < 0.2
    assert found.moving.tolist() == [True] * 80 + [False] * 80


@pytest.mark.parametrize("speed", [0.1, 0.3, 2.0, 11.0])
@pytest.mark.parametrize("size", [(0.5, 0.5), (16.0, 2.5)])
def test_nothing_is_too_large_too_slow_or_too_fast(size, speed):
    found = followed(lambda t: rectangle(speed * t, 0, *size), 1 + 0.25 / speed)[-1]
    assert len(found.tracks) and np.abs(velocities(found) - (speed, 0)).max() < 0.03 + 0.03 * speed
    assert max(track.radius for track in found.tracks) < 0.65


def test_a_walker_who_brushes_a_wall_moves_and_the_wall_does_not():
    wall = rectangle(0, 0.3, 15, 0.15)
    for found in followed(lambda t: np.vstack([wall, ring(12 - t, 0)]), 5)[10:]:
        assert velocities(found) == pytest.approx(np.array([[-1, 0]]), abs=0.05) and not found.moving[: len(wall)].any()


def test_two_who_pass_through_one_cluster_keep_their_own_velocities():
    found = followed(lambda t: np.vstack([ring(t - 2, 0), ring(2 - t, 0.55)]), 4)
    assert all(len(each.tracks) >= 2 for each in found[5:])
    assert sorted(velocities(found[-1])[:, 0]) == pytest.approx([-1, 1], abs=0.05)


def test_one_outlier_changes_no_velocity_but_a_turn_soon_shows():
    found = followed(lambda t: ring(min(t, 3), 0.25 * (abs(t - 2) < 0.01) + max(t - 3, 0)), 4)
    assert max(abs(velocities(each)[0, 1]) for each in found[10:30]) < 0.03
    assert velocities(found[33])[0] == pytest.approx((0, 1), abs=0.2)


@pytest.mark.parametrize("both_ways", [False, True])
def test_a_wall_that_comes_into_view_does_not_move(both_ways):
    def wall(t):
        x = np.arange(-0.4 * t * both_ways, t + 0.1, 0.02)
        return np.column_stack([x, 0.5 * x, 0 * x])

    assert not any(found.tracks for found in followed(wall, 3))


def test_a_bush_that_sways_does_not_move():
    assert not any(found.tracks for found in followed(lambda t: ring(0.06 * np.sin(5 * t), 0, 0.5), 6))


def test_someone_who_halts_keeps_the_wider_margin_and_for_a_while_their_way_ahead():
    found = followed(lambda t: ring(min(t, 1.5), 0), 20)
    assert not found[40].tracks
    assert found[40].halted[[0, -1]] == pytest.approx(np.array([[1.5, 0, 0.77], [3.1, 0, 0.77]]), abs=0.2)
    assert found[-1].halted == pytest.approx(np.array([[1.5, 0, 0.77]]), abs=0.02)


def test_a_rebound_after_a_sudden_halt_is_no_change_of_course():
    found = followed(lambda t: ring(np.interp(t, (0, 1.5, 1.7, 2.2), (0, 2.2, 2.2, 1.75)), 0), 5)
    assert found[-1].halted[-1, 0] > found[-1].halted[0, 0] + 0.5


def test_a_walker_is_not_forgotten_while_the_sensor_is_out():
    tracker = Tracker(0.5)
    found = [tracker.update(t, ring(t, 0)) for t in [*np.arange(0, 1.5, 0.1).tolist(), 3.0]]
    assert [(track.x, track.vx) for track in found[-1].tracks] == [pytest.approx((3.0, 1.0), abs=0.1)]


def test_someone_who_brakes_gently_keeps_as_long_a_way_ahead_as_their_speed_called_for():
    found = followed(lambda t: ring(2.5 * min(t, 3.5) - 0.5 * np.clip(t - 1, 0, 2.5) ** 2, 0), 8)
    assert found[-1].halted[-1, 0] - found[-1].halted[0, 0] > 2.3


def test_a_walker_who_vanishes_in_plain_view_is_soon_dropped():
    found = followed(lambda t: ring(t, 0)[: None if t < 1.45 else 0], 4)
    assert [track.x for each in found for track in each.tracks][-1] == pytest.approx(1.95, abs=0.1)


def test_a_parked_vehicle_shuts_no_more_than_its_outline():
    found = followed(lambda t: rectangle(min(t, 1.5), 0, 4.3, 1.8), 20)
    assert found[14].tracks and len(found[40].halted)
    assert not len(found[-1].halted) and not found[-1].moving.any()


def beside_a_robot_at_rest(seconds, *walkers):
    """Each gives a place for a time, and is seen only outside the body."""
    tracker, blind, found = Tracker(0.5), BlindZone(body=Body(1.5, 0.8)), []
    for time in np.arange(0, seconds, 0.1).tolist():
        discs = np.vstack([ring(*walker(time)) for walker in walkers])
        found.append(tracker.update(time, discs[(np.abs(discs[:, :2]) > (1.56, 0.86)).any(axis=1)], None, blind))
    return found


@pytest.mark.parametrize("speed", [0.15, 0.6, 1.5])
def test_no_timer_forgets_someone_who_steps_aboard(speed):
    found = beside_a_robot_at_rest(2 / speed + 60, lambda t: (max(3.2 - speed * t, 1.2), 0))
    assert all(len(each.missing) == 1 for each in found[int(20 / speed) + 10 :])


@pytest.mark.parametrize("way_off", [-1, 1])
def test_someone_who_steps_off_again_at_either_end_is_no_longer_missing(way_off):
    found = beside_a_robot_at_rest(13, lambda t: (np.interp(t, (0, 3, 8, 13), (3.2, 0.2, 0.2, 5 * way_off)), 0))
    assert [track.x for track in found[-1].tracks] == [pytest.approx(4.9 * way_off, abs=0.1)]
    assert len(found[70].missing) and not len(found[-1].missing)


def test_someone_who_brushes_past_does_not_account_for_another_who_is_aboard():
    found = beside_a_robot_at_rest(12, lambda t: (max(3.2 - t, 1.0), 0), lambda t: (1.9, t - 7))
    assert all(len(each.missing) == 1 for each in found[30:])


def test_of_two_who_went_aboard_one_who_leaves_is_not_both():
    def leaves(t):
        return np.interp(t, (0, 3, 6, 10), (-3.2, -0.5, -0.5, -4.5)), 0

    found = beside_a_robot_at_rest(10, lambda t: (max(3.2 - t, 1.0), 0), leaves)
    assert (len(found[50].missing), len(found[-1].missing)) == (2, 1)


def test_driving_over_the_place_where_someone_vanished_does_not_put_them_aboard():
    tracker = Tracker(0.5)
    for time in np.arange(0, 4, 0.1).tolist():
        blind = BlindZone(None, Body(1.5, 0.8), spatial.compose(2 * time, 0.0, 0.0, 0.0, 0.0, 0.0), False)
        found = tracker.update(time, ring(7, time - 1.5)[: None if time < 1.45 else 0], None, blind)
    assert not found.tracks and not len(found.missing)
