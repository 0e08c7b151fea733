import math
from itertools import pairwise

import numpy as np
import pytest
import shapely
from helpers import bodies, distance, legs
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from sidestep.core.messages import ObstacleMap, Progress
from sidestep.core.robot import Pose, Robot
from sidestep.core.settings import DriveSettings
from sidestep.planning import Circle, InputError, Polygon, Route, plan
from sidestep.planning.metric import edge_cost, heuristic, informed_offset
from sidestep.planning.replanner import Replanner
from sidestep.planning.settings import PlannerSettings
from sidestep.planning.singularities import find_wormholes, unfolded

J8 = {"length": 3.04, "width": 1.56, "margin": 0.3}
ALPHAS, OFFSETS = st.floats(0, 3).map(lambda a: round(a, 3)), st.floats(-3, 3)
POINTS = st.lists(st.tuples(st.floats(-2, 17), OFFSETS), max_size=6)


def wall(x0, y0, x1, y1):
    return Polygon([(x0, y0), (x1, y0), (x1, y1), (x0, y1)])


def cost_of(alpha, points):
    return sum(edge_cost(alpha, b[0] - a[0], a[1], b[1]) for a, b in pairwise(points))


@given(ALPHAS, st.floats(-5, 5), OFFSETS, OFFSETS)
def test_the_edge_cost_is_its_integral(alpha, dp, q1, q2):
    integral = quad(lambda t: 1 + alpha * (q1 + t * (q2 - q1)) ** 2, 0, 1)[0] * math.hypot(dp, q2 - q1)
    assert edge_cost(alpha, dp, q1, q2) == pytest.approx(integral, abs=1e-9)


@given(ALPHAS, OFFSETS, POINTS, OFFSETS)
def test_the_heuristic_never_exceeds_a_true_cost(alpha, q1, between, q2):
    assert heuristic(alpha, 15.0, q1, q2) <= cost_of(alpha, [(0.0, q1), *between, (15.0, q2)]) + 1e-9


def test_the_heuristic_is_tight_where_the_papers_is_too_high():
    assert 2 * heuristic(0.5, 7.5, 0.0, 1.0) == pytest.approx(16.06, abs=0.005)


@given(ALPHAS, OFFSETS, POINTS)
def test_the_informed_band_holds_every_cheaper_path(alpha, start, between):
    points = [(0.0, start), *between, (15.0, 0.0)]
    assert max(abs(q) for _, q in points) <= informed_offset(alpha, cost_of(alpha, points) + 1e-9, 15.0, start) + 1e-6


def clutter(rng, route, count, largest):
    shapes = []
    for p, q, size in rng.uniform((4, -2.5, 0.1), (route.end - 4, 2.5, largest), (count, 3)).tolist():
        x, y, _ = route.pose(p, q)
        angles = np.sort(rng.uniform(0, 2 * math.pi, 3))
        triangle = Polygon(np.column_stack([x + size * np.cos(angles), y + size * np.sin(angles)]))
        shapes.append(triangle if len(shapes) % 2 else Circle(x, y, size))
    return shapes


ROUTES = [legs((20, 0)), legs((6, 0), (6, 1.5), (8, -1)), legs((9, 0), (0, 1.5), (9, 0)), legs((10, 0.5), (-10, 0.5))]


@settings(max_examples=40)
@given(st.integers(0, 10_000), st.sampled_from(ROUTES))
def test_a_points_plan_is_free_under_exact_geometry(seed, poses):
    route = Route(poses)
    shapes = clutter(np.random.default_rng(seed), route, 18, 0.5)
    result = plan(route, shapes, batches=2, seed=seed)
    assert result.found
    assert min(distance(shapely.LineString(result.path[:, 2:4]), shape) for shape in shapes) > 0
    assert np.hypot(*np.diff(result.path[:, 2:4], axis=0).T).max() <= 0.1
    assert result.path[[0, -1], :2] == pytest.approx(np.array([(0, 0), (route.end, 0)]), abs=1e-6)
    assert (result.corridor[:, 0] <= result.path[:, 1]).all() and (result.path[:, 1] <= result.corridor[:, 1]).all()


@settings(max_examples=25)
@given(st.integers(0, 10_000), st.sampled_from(ROUTES))
def test_a_bodys_plan_keeps_its_margin_under_exact_geometry(seed, poses):
    route = Route(poses)
    shapes = clutter(np.random.default_rng(seed), route, 4, 0.3)
    result = plan(route, shapes, length=1.2, width=0.7, margin=0.2, batches=2, seed=seed)
    assert result.found
    assert min(distance(bodies(1.2, 0.7, result.path[:, 2:]), shape).min() for shape in shapes) > 0.16


def test_the_cost_is_the_known_optimum():
    """Round the tip of a thin wall, the heuristic's bound is attained."""
    result = plan(Route(legs((15, 0))), [wall(7.499, -3, 7.501, 1)], batches=10)
    assert 16.06 <= result.cost <= 16.06 * 1.004


def test_alpha_trades_length_for_staying_near_the_route():
    weighted, shortest = (plan(Route(legs((15, 0))), [Circle(7, 0.1, 0.6)], alpha=a, batches=10) for a in (0.5, 0.0))
    assert np.std(weighted.path[:, 1]) and np.abs(weighted.path[:, 1]).mean() < 0.5 * np.abs(shortest.path[:, 1]).mean()
    assert shortest.cost == pytest.approx(math.hypot(7, 0.5) + math.hypot(8, 0.5), abs=0.005)


def test_a_seed_and_a_batch_count_repeat():
    route = Route(legs((20, 0)))
    first, second = (plan(route, clutter(np.random.default_rng(1), route, 25, 0.5), batches=4, seed=3) for _ in "ab")
    assert np.array_equal(first.path, second.path)


@pytest.mark.parametrize("centre", np.linspace(-2.3, 2.3, 7).tolist())
def test_a_slot_with_room_to_spare_is_found(centre):
    slot = [wall(7, -4, 9, centre - 0.1), wall(7, centre + 0.1, 9, 4)]
    assert plan(Route(legs((15, 0))), slot, batches=0).found


@pytest.mark.parametrize("centre", np.linspace(-2.2, 2.2, 7).tolist())
def test_a_gate_with_room_to_spare_is_found_for_a_j8(centre):
    gate = [wall(14, -6, 16, centre - 1.18), wall(14, centre + 1.18, 16, 6)]
    assert plan(Route(legs((30, 0))), gate, batches=0, **J8).found


def test_no_path_says_where():
    result = plan(Route(legs((15, 0))), [Circle(3, 0, 0.5), wall(9, -4, 9.02, 4)])
    assert not result.found
    assert result.blocked_at == pytest.approx((9, 9, 0), abs=0.15)


def test_the_corridor_can_differ_by_side_and_place():
    poses = legs((20, 0))
    route = Route(
        poses, left=[0.1 if x < 10 else 2 for x, _, _ in poses], right=[2 if x < 10 else 0.1 for x, _, _ in poses]
    )
    p, q = plan(route, [Circle(5, -0.3, 0.5), Circle(15, 0.3, 0.5)], batches=5).path[:, :2].T
    assert q[p < 10].min() < -0.79 and q[p > 10].max() > 0.79


@pytest.mark.parametrize("side", [1, -1])
def test_a_wormhole_takes_the_inside_of_a_corner(side):
    route, corner = Route(legs((8, 0), (0, side * math.pi / 2), (8, 0))), [wall(7, -3 * side, 11, side)]
    cheap, dear = (plan(route, corner, turn_cost=cost, batches=5) for cost in (0.0, 2.0))
    jump = np.argmax(np.diff(cheap.path[:, 0]))
    assert np.diff(cheap.path[:, 0])[jump] > 3
    assert cheap.path[jump, 2:4] == pytest.approx(cheap.path[jump + 1, 2:4], abs=0.003)
    assert dear.cost - cheap.cost == pytest.approx(math.pi, abs=0.1)


@pytest.mark.parametrize("poses", [legs((20 * math.pi, 4 * math.pi)), legs((6, 0), (24, 1.5 * math.pi), (12, 0))])
def test_laps_and_crossings_are_not_singular(poses):
    route = Route(poses)
    assert not len(find_wormholes(route, unfolded(route)))
    assert (unfolded(route)["left"] == 2.5).all()


def test_a_wormhole_does_not_skip_a_hairpin():
    route = Route(legs((8, 0), (0, 2.8), (8, 0)))
    assert 0 < np.abs(find_wormholes(route, unfolded(route))[:, 2]).max() < 0.5


@pytest.mark.parametrize("wrong", [{"alpha": -1}, {"width": math.nan}, {"batches": 1, "budget_ms": 5}, {"seed": -1}])
def test_wrong_arguments_are_refused(wrong):
    with pytest.raises(InputError):
        plan(Route(legs((5, 0))), [], **wrong)


def replanner():
    return Replanner(Route(legs((100, 0))), Robot(), DriveSettings(), PlannerSettings())


def at(x, astray=False):
    return Progress(Pose(x, 0.0, 0.0), x, astray)


def rocks(*discs, stamp=0.0):
    return ObstacleMap(stamp, np.reshape(discs, (-1, 3)).astype(float))


def test_a_replan_needs_a_trigger():
    planner = replanner()
    steps = [
        (0.0, ()),
        (1.0, ()),
        (1.0, (10, 8, 0.5)),
        (1.0, (12, 0.5, 0.5)),
        (1.2, (12, 0.5, 0.5)),
        (1.2, ()),
        (8.0, ()),
    ]
    plans = [planner.update(at(x), rocks(discs)) for x, discs in steps] + [planner.update(at(8.0, True), rocks())]
    assert [p and p.trigger for p in plans] == ["start", None, None, "obstructed", None, "changed", "window", "astray"]
    assert plans[-1].path["p"][-1] == 33


def test_a_noisy_map_does_not_change_the_side_but_a_clear_gain_does():
    planner, rng = replanner(), np.random.default_rng(0)
    sides = [
        planner.update(at(0.0, True), rocks((12, rng.normal(0, 0.06), 0.5))).path["q"].sum() > 0 for _ in range(15)
    ]
    assert len(set(sides)) == 1
    assert (planner.update(at(0.0), rocks((12, 0.8 if sides[0] else -0.8, 0.5))).path["q"].sum() > 0) != sides[0]


def test_a_repaired_tree_gives_a_free_plan():
    planner, rng = replanner(), np.random.default_rng(2)
    for step in range(12):
        discs = np.array([(14, 0.3, 0.5), (24, -0.4, 0.5)]) + rng.normal(0, 0.12, (2, 3))
        rows = planner.update(at(0.4 * step, True), rocks(*discs)).path
        outlines = bodies(3.04, 1.56, np.column_stack([rows["x"], rows["y"], rows["yaw"]]))
        assert min(distance(outlines, Circle(*disc)).min() for disc in discs) > 0.24


@pytest.mark.parametrize("growth", [-0.2, 0.2])
def test_a_mended_plan_is_as_tight_and_as_clear_as_one_made_afresh(growth, monkeypatch):
    planner, rock = replanner(), Circle(12, 0.3, 0.5 + growth)
    afresh = replanner().update(at(1.0), rocks((rock.x, rock.y, rock.radius))).path
    planner.update(at(0.0), rocks((12, 0.3, 0.5)))
    monkeypatch.delattr("sidestep.planning.window.smoothed")
    rows = planner.update(at(1.0), rocks((rock.x, rock.y, rock.radius))).path
    assert rows["q"].min() == pytest.approx(afresh["q"].min(), abs=0.03)
    assert distance(bodies(3.04, 1.56, np.column_stack([rows["x"], rows["y"], rows["yaw"]])), rock).min() > 0.27


def test_a_detour_is_not_mended_round_something_that_has_gone():
    planner = replanner()
    planner.update(at(0.0), rocks((9, 0.3, 0.5), (22, 0.3, 0.5)))
    rows = planner.update(at(0.0), rocks((22, 0.3, 0.5))).path
    assert np.abs(rows["q"][rows["p"] < 12]).max() < 0.1


def test_a_blocked_plan_ends_at_a_place_to_wait():
    planner = replanner()
    blocked = planner.update(at(0.0), rocks((15, 0, 3)))
    assert blocked.blocked_at == pytest.approx(10, abs=0.6) and 6 < blocked.path["p"][-1] < 8
    assert planner.update(at(0.0), rocks(stamp=1.0)).blocked_at is None
