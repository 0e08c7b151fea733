"""The tracker on LiDAR."""

import numpy as np
import pytest
from helpers import box
from sites import along, new_cells


def test_a_walker_is_tracked_and_leaves_no_trail_and_a_rock_is_not(site):
    walker, rock = {"circle": (17, 0.3, 0.3), "height": 1.75, "velocity": (-0.9, 0)}, box(8, -4, 10.5, -2, height=0.9)
    maps = site.maps(along(2, 8.5), walker, rock)
    assert {len(each.tracks) for each in maps[15:]} == {1}
    assert np.mean([(each.tracks[0].vx, each.tracks[0].vy) for each in maps[15:]], axis=0) == pytest.approx(
        (-0.9, 0), abs=0.1
    )
    assert new_cells(maps[-1], 15, 0.3, within=2.5) == 0


@pytest.mark.parametrize(
    "mover",
    [
        box(12.85, -5.4, 13.15, -4.6, height=0.5, velocity=(0, 1.2)),
        box(12.7, -10, 13.3, -8.2, height=1.7, velocity=(0, 6.0)),
        box(12.1, -10, 13.9, -5.7, height=1.5, velocity=(0, 2.0)),
    ],
    ids=["dog", "cyclist", "car"],
)
def test_what_is_lower_faster_or_larger_than_a_walker_is_tracked_too(site, mover):
    maps = site.maps(along(4, 6.5), mover)[12:]
    assert all(each.tracks for each in maps)
    largest = [max(each.tracks, key=lambda track: track.radius) for each in maps]
    assert np.median([(track.vx, track.vy) for track in largest], axis=0) == pytest.approx(mover["velocity"], abs=0.3)


def test_something_low_is_accounted_for_all_through_the_blind_zone_until_it_comes_out(site):
    maps = site.maps([(4, 0, 0)] * 80, box(6.1, -5.4, 6.4, -4.6, height=0.5, velocity=(0, 1.2)))
    assert all(each.tracks or len(each.hidden) for each in maps[12:])
    assert len(maps[42].hidden) and maps[-1].tracks and not len(maps[-1].hidden)


def test_someone_who_walks_right_up_to_the_body_is_not_forgotten(site):
    maps = site.maps([(4, 0, 0)] * 40, {"circle": (6.9, 0.45, 0.25), "height": 1.75, "velocity": (-0.7, 0)})
    assert all(each.tracks or len(each.hidden) for each in maps[12:]) and len(maps[-1].hidden)


def test_someone_who_crouches_at_the_bumper_is_still_there_until_an_operator_resumes(site):
    upright = {"circle": (7.6, 0.2, 0.25), "height": 1.75, "changes": [(0, -0.9, 0), (1.6, 0, 0)], "until": 3.2}
    sensing, scans = site.sensing(), list(site.scans([(4, 0, 0)] * 45, upright))
    maps = [sensing.detect(sensing.locate(scan)[1]) for scan in scans[:-1]]
    assert not len(maps[30].hidden) and maps[-1].hidden.tolist() == [pytest.approx((6.0, 0.2), abs=0.4)]
    assert not len(sensing.detect(sensing.locate(scans[-1], resumes=1)[1]).hidden)


def test_a_child_who_has_halted_holds_no_robot_that_passes_them_at_a_distance(site):
    child = {"circle": (9, 3.2, 0.15), "height": 0.7, "changes": [(0, 0, -0.9), (1.4, 0, 0)]}
    maps = site.maps([(3, 0, 0)] * 25 + along(3, 8.5, step=0.2), child)
    assert any(each.tracks for each in maps) and not any(len(each.hidden) for each in maps)
    assert np.hypot(*(maps[-1].discs[:, :2] - (9, 1.95)).T).min() < 0.3


def test_a_parked_car_that_creeps_out_is_tracked_within_a_third_of_a_metre(site):
    car = box(9.2, 1.2, 11.0, 5.5, height=2.0, changes=[(0, 0, 0), (1.5, 0, -0.3)])
    maps = site.maps(along(3, 6.3), car)
    assert not any(each.tracks for each in maps[:16])
    assert [track.vy for track in maps[26].tracks][:1] == [pytest.approx(-0.3, abs=0.1)]
