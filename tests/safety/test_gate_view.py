"""What the gate is shown of a few chosen returns."""

import numpy as np
import pytest

from sidestep.core import spatial
from sidestep.core.robot import Robot
from sidestep.perception.cloud import Cloud
from sidestep.perception.fixtures import Overhang
from sidestep.perception.ground.ground_map import GROUND, GroundMap
from sidestep.perception.ground.submap import Submap
from sidestep.perception.obstacles.located import Located
from sidestep.perception.range_image import EMPTY, RangeImage
from sidestep.perception.surfels import SURFEL, indexed
from sidestep.safety.gate_view import STILL_SCANS, GateView

CLEAR_VIEW = RangeImage(np.full((40, 256), 30, np.float32), np.linspace(-0.4, 0.4, 40), np.zeros(256))
"""Every ray goes on for 30 m."""


def post(x, top, y=0.02, foot=0.0):
    return [(x, y, z) for z in np.arange(foot, top, 0.03)]


def shown(*scans, image=EMPTY, speed=0.0, submap=None, **more):
    """Each scan is the robot's x, and returns in the route's frame."""
    view, twist = (
        GateView(Robot(), spatial.compose(0.5, 0.0, 1.6, 0.0, 0.0, 0.0), 0.3),
        np.array([speed, 0, 0, 0, 0, 0.0]),
    )
    for x, returns in scans:
        points = np.array([(px - x, y, z, 0.0) for px, y, z in returns], np.float32).reshape(-1, 4)
        cloud, pose = Cloud(0.0, points, points, 0, 1.0, image=image), spatial.compose(x, 0.0, 0.0, 0.0, 0.0, 0.0)
        nearby = view.update(Located(cloud, pose, twist, submap, 1.0, **more))
    return nearby


def test_only_what_stands_tall_and_near_is_shown():
    assert len(shown((0, post(3.05, 1.5))).points)
    low, far, on_a_rise, overhead = post(3.05, 0.5), post(9.05, 1.5), [(3.55, 0.0, 0.65)] * 3, post(3, 2.5, foot=1.75)
    assert not len(shown((0, low + far + on_a_rise + overhead)).points)


def test_what_stood_still_is_remembered_in_the_blind_zone():
    assert len(shown(*[(0, post(3.05, 0.9))] * STILL_SCANS, (1, [])).points)
    assert not len(shown((0, post(3.05, 0.9)), (1, [])).points)


def test_it_is_forgotten_once_its_place_is_seen_empty_or_is_far_behind():
    seen = [(0, post(3.05, 1.5))] * STILL_SCANS
    assert len(shown(*seen, image=CLEAR_VIEW).points) and not len(shown(*seen, (0, []), image=CLEAR_VIEW).points)
    assert not len(shown(*seen, (20, []), (0, [])).points)


def test_a_knee_in_the_blind_zone_goes_with_the_head_that_is_seen_to_go():
    seen = [(0, post(2.05, 1.7) + post(1.9, 0.85))] * STILL_SCANS
    assert not len(shown(*seen, (0, []), image=CLEAR_VIEW).points)


@pytest.mark.parametrize(("x", "speed", "mapped"), [(2.4, 1.25, True), (2.4, 0.0, False), (1.65, 0.0, True)])
def test_what_is_in_its_way_is_handed_to_the_map_and_kept_when_the_robot_backs_off(x, speed, mapped):
    nearby = shown(*[(0, post(x, 1.5))] * STILL_SCANS, (-6, []), speed=speed)
    assert nearby.stopped_for.tolist() == [pytest.approx((x, 0.02, 1))] * mapped


def test_what_is_fixed_to_the_robot_brings_anything_new_as_much_nearer():
    nearby = shown((0, post(2.5, 1.5, y=1.2)), overhang=Overhang(left=0.3))
    assert nearby.points[0] == pytest.approx((2.5, 0.9))


@pytest.mark.parametrize(("image", "stops"), [(CLEAR_VIEW, False), (EMPTY, True)], ids=["rays pass", "none does"])
def test_only_what_lets_rays_through_may_be_the_leaves_that_the_teach_pushed_through(image, stops):
    cells = np.zeros((30, 30), GROUND)
    cells["driven"] = True
    leaves = indexed(np.array([(3.05, 0.02, 1.3, 0, 0, 0, 0.1)], SURFEL))
    submap = Submap(leaves, GroundMap(0, -15, cells, (0.0, 0.0)), np.zeros((1, 6)), 1.8)
    assert bool(len(shown((0, post(3.05, 1.5, foot=1.1)), image=image, submap=submap).points)) == stops
