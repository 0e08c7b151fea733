"""What the gate is shown of a few chosen returns."""

import numpy as np

from sidestep.core import spatial
from sidestep.core.robot import Robot
from sidestep.safety.gate_view import STILL_SCANS, NearbyPoints

GROUND = [(5.0, y, 0.0) for y in np.linspace(-1, 1, 60)]


def post(x, top):
    return [(x, 0.02, z) for z in np.arange(0, top, 0.03)]


def shown(*scans):
    """Each scan is the robot's x, and returns in the route's frame."""
    view = NearbyPoints(Robot(), spatial.compose(0.5, 0.0, 1.6, 0.0, 0.0, 0.0))
    for x, returns in scans:
        points = np.array([(px - x, y, z, 0.0) for px, y, z in returns], np.float32).reshape(-1, 4)
        rows = view.update(points, None, spatial.compose(x, 0.0, 0.0, 0.0, 0.0, 0.0))
    return rows


def test_only_what_stands_tall_and_near_is_shown():
    assert len(shown((0, post(3.05, 1.5))))
    assert not len(shown((0, post(3.05, 0.5) + post(9.05, 1.5) + [(3.55, 0.0, 0.65)] * 3)))


def test_what_stood_still_is_remembered_in_the_blind_zone():
    assert len(shown(*[(0, post(3.05, 0.8))] * STILL_SCANS, (1, [(9.0, 0.0, 1.5)])))
    assert not len(shown((0, post(3.05, 0.8)), (1, [])))


def test_it_is_forgotten_once_its_place_is_seen_empty_or_is_far_behind():
    seen = [(0, post(3.05, 1.5))] * STILL_SCANS
    assert not len(shown(*seen, (0, GROUND)))
    assert not len(shown(*seen, (20, []), (0, [])))


def test_a_corner_of_the_view_that_the_grid_does_not_reach_is_still_shown():
    view = NearbyPoints(Robot(), spatial.compose(0.5, 0.0, 1.6, 0.0, 0.0, 0.0))
    points = np.array([(5.4, 4.6, 1.5, 0.0)] * 3, np.float32)
    assert len(view.update(points, None, spatial.compose(0.0, 0.0, 0.0, 0.0, 0.0, 0.8)))
