import math

import numpy as np
import pytest
import shapely
from helpers import bodies, legs
from hypothesis import given
from hypothesis import strategies as st

from sidestep.core import spatial
from sidestep.core.errors import InputError
from sidestep.core.obstacles import clearances, index_discs
from sidestep.core.robot import Body
from sidestep.core.route import Route, project


@given(st.integers(0, 10_000), st.integers(1, 60))
def test_clearance_is_the_exact_distance(seed, count):
    rng = np.random.default_rng(seed)
    discs, poses = rng.uniform((-8, -8, 0), (8, 8, 0.4), (count, 3)), rng.uniform(-9, 9, (20, 3))
    centres = shapely.distance(bodies(3, 1.5, poses)[:, None], shapely.points(discs[:, :2]))
    found, outside = clearances(index_discs(discs), Body(1.5, 0.75), poses, 100.0), (centres > 0).all(axis=1)
    assert found[outside] == pytest.approx((centres - discs[:, 2]).min(axis=1)[outside])
    assert (found[~outside] <= 0).all()


def test_p_counts_turning_as_the_paper_does():
    route = Route(legs((3, 0), (0, 1.0), (-2, 0)))
    assert (route.end, route.length) == pytest.approx((6, 5))
    assert route.pose(3.5, 1.0) == pytest.approx((3 - math.sin(0.5), math.cos(0.5), 0.5))


def test_a_standstill_is_not_a_run_of_cusps():
    poses = np.repeat(legs((4, 0)), [1] * 10 + [50] + [1] * 10, axis=0)
    route = Route(poses + np.random.default_rng(0).normal(0, 0.003, poses.shape))
    assert (route.knots["direction"] == 1).all()
    assert route.end == pytest.approx(4, abs=0.05)
    assert route.given_p(np.array(route.end)) > 4.2


def test_projection_stays_on_its_own_lap():
    route = Route(legs((20 * math.pi, 4 * math.pi)))
    p = 0.75 * route.end
    assert project(route.knots, route.pose(p, 0.4), p - 0.5, 2.0) == pytest.approx((p, 0.4), abs=0.03)


def test_limits_keep_their_side_of_the_ground_in_reverse():
    route = Route(legs((4, 0)), left=np.linspace(1, 2, 21), right=0.5)
    assert route.reversed().knots["left"][0] == pytest.approx(1.95)


@pytest.mark.parametrize(
    "poses", [[], [(0, 0, 0)], [(0, 0, 0)] * 3, [(0, 0), (1, 1)], [(0, 0, 0), (math.nan, 0, 0)], "x"]
)
def test_an_unusable_route_is_refused(poses):
    with pytest.raises(InputError, match="route"):
        Route(poses)


@given(st.lists(st.floats(-1.5, 1.5), min_size=6, max_size=6))
def test_log_undoes_exp(twist):
    assert spatial.log(spatial.exp(np.array(twist))) == pytest.approx(twist, abs=1e-6)
    assert spatial.decompose(spatial.compose(*twist)) == pytest.approx(twist, abs=1e-9)
