"""What is fixed to the robot outside its configured box."""

import numpy as np
import pydantic
import pytest
from helpers import legs
from sites import Site, along

from sidestep.core import spatial
from sidestep.core.robot import Robot
from sidestep.perception.fixtures import Fixtures
from sidestep.perception.settings import Mount

MIRROR = (1.1, 0.9, 1.2), (1.25, 1.1, 1.4)


def after_driving(metres, returns, fixtures=None):
    """`returns` gives points in the body's frame for the distance driven."""
    fixtures = fixtures or Fixtures(Robot())
    for x in np.arange(0, metres, 0.31).tolist():
        points = np.array([(*point, 0.0) for point in returns(x)], np.float32).reshape(-1, 4)
        left = fixtures.without(points, spatial.compose(x, 0.0, 0.0, 0.0, 0.0, 0.0))
    return fixtures, left


def test_what_keeps_its_place_is_found_even_if_it_seldom_returns():
    fixtures, left = after_driving(8, lambda x: [(9, 0, 0)] + [(1.15, -1.05, 1.25)] * (round(x / 0.31) % 3 == 1))
    assert fixtures.overhang.right == pytest.approx(0.3, abs=0.1) and sum(fixtures.overhang) == fixtures.overhang.right
    assert len(left) == 1 and "robot.width = 2.1" in fixtures.warnings[0] and "mount.mask" in fixtures.warnings[0]


@pytest.mark.parametrize(
    "returns",
    [
        lambda x: [(ahead, 1.05, 1.0) for ahead in np.arange(-5, 5, 0.05)],
        lambda x: [(ahead - x % 1.24, 1.05, 1.0) for ahead in np.arange(-6.2, 6.2, 1.24)],
        lambda x: [(8 - x, 1.05, 1.0)],
        lambda x: [(0.3, 1.05, 1.0)] * (4 < x < 6),
    ],
    ids=["rail", "posts", "post", "rock that it swerves round"],
)
def test_what_it_drives_past_is_not(returns):
    assert not after_driving(7, returns)[0].warnings and not after_driving(15, returns)[0].warnings


def test_what_has_been_taken_off_masked_or_added_to_the_body_is_forgotten():
    known = [np.ravel(MIRROR).tolist()]
    assert (
        Fixtures(Robot(), known).warnings and not after_driving(15, lambda x: [], Fixtures(Robot(), known))[0].warnings
    )
    assert (
        not Fixtures(Robot(), known, [(1, 0.7, 1, 1.5, 1.3, 1.6)]).warnings
        and not Fixtures(Robot(width=2.3), known).warnings
    )


def test_a_mirror_leaves_no_trail_and_gets_its_room(tmp_path):
    site = Site(tmp_path, route=legs((9, 0)), lidar={"fixtures": [MIRROR]}, beams=32, relief=0.3)
    assert len(site.stored.fixtures)
    maps = site.maps(along(0, 2), {"circle": (10, 0, 0.3)})
    x, y, radius = maps[-1].discs[: maps[-1].changed_cells].T
    assert x.min() > 9 and not any(each.tracks for each in maps)
    assert (y + radius).max() == pytest.approx(0.3, abs=0.07) and (y - radius).min() == pytest.approx(-0.65, abs=0.1)


def test_a_mask_must_be_a_box():
    with pytest.raises(pydantic.ValidationError, match="least x, y and z first"):
        Mount(mask=[(1, 1, 1, 0, 2, 2)])
