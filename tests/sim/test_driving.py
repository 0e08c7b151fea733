"""Closed loop in simulated time, scored with shapely."""

import math

import numpy as np
import pytest
from helpers import box, least_gap, legs, scene

from sidestep.control.settings import ControlSettings
from sidestep.sim.results import offsets
from sidestep.sim.simulate import simulate
from sidestep.sim.world.scene import load_scene

LOOSE = {"delay": 0.15, "lag": 0.3, "speed_gain": 0.92, "yaw_gain": 0.7, "pose_noise": (0.02, 0.005)}
NIMBLE = {
    "length": 0.46,
    "width": 0.42,
    "max_yaw_rate": 2,
    "max_accel": 2,
    "max_yaw_accel": 6,
    "delay": 0.03,
    "lag": 0.05,
}
PI, LINE = math.pi, legs((24, 0))


def arrives(world, control=None, **options):
    run = simulate(world, world.config(control), **options)
    assert run.outcome == "arrived", run.reason
    assert math.dist(run.trajectory[-1, 1:3], world.route[0 if options.get("reverse") else -1][:2]) < 0.12
    return run


@pytest.mark.parametrize("controller", ["corridor", "tracking"])
@pytest.mark.parametrize("plant", [{}, LOOSE])
def test_a_pass_is_as_tight_as_the_margin_allows(controller, plant):
    world = scene(LINE, {"circle": (12, 0.4, 0.5)}, plant=plant)
    run = arrives(world, ControlSettings(controller=controller))
    assert least_gap(world, run) >= 0.27
    assert -run.trajectory[:, 2].min() - (0.78 + 0.1) == pytest.approx(0.305, abs=0.02)


@pytest.mark.parametrize("solver", ["cvxpy", "barrier"])
def test_the_other_solvers_pass_too(solver):
    world = scene(legs((13, 0)), {"circle": (6.5, 1.0, 0.3)})
    assert least_gap(world, arrives(world, ControlSettings(solver=solver))) >= 0.27


def test_pose_noise_does_not_reach_the_motors():
    world = scene(legs((15, 1.0), (15, -1.5), (15, 0)), plant=LOOSE)
    log = arrives(world).trajectory
    assert np.sqrt(np.mean(offsets(world.built_route(), log)[:, 1] ** 2)) < 0.015
    assert np.sqrt(np.mean((30 * np.diff(log[:, 5])) ** 2)) < 0.08


@pytest.mark.parametrize(
    "route",
    [
        legs((4, 0), (3, 0.7), (-4, 1.0), (4, 0)),
        legs((5, 0), (0, PI), (5, 0)),
        legs((4, 0), (0, -PI / 2), (-4, 0)),
        legs((12 * PI, 4 * PI)),
        legs((8, 0), (3 * PI, PI), (6, 0), (3 * PI, PI), (3, 0)),
        legs((0.4, 0)),
        legs((0, 2.0)),
    ],
    ids=["cusps", "out-and-back", "spot-turn-at-cusp", "two-laps", "over-the-goal", "tiny", "only-a-turn"],
)
def test_awkward_routes_are_driven_whole(route):
    world = scene(route)
    log = arrives(world).trajectory
    assert np.hypot(*np.diff(log[:, 1:3], axis=0).T).sum() == pytest.approx(world.built_route().length, abs=0.35)
    assert log[-1, 3] == pytest.approx(route[-1][2], abs=0.06)


@pytest.mark.parametrize(
    ("world", "gap"),
    [
        (scene(LINE, box(12, -5, 13, -0.5), box(12, 1.9, 13, 5)), 0.27),
        (scene(legs((-24, 0)), {"circle": (-12, 0.5, 0.5)}), 0.27),
        (scene(legs((9, 0), (0, PI / 2), (9, 0)), {"circle": (10.3, 1.3, 0.3)}), 0.27),
        (scene(LINE, {"circle": (12, 0.6, 0.4), "seen_within": 3.5}, plant=LOOSE), 0.25),
        (scene(legs((12, 0)), box(-1, 0.92, 1.2, 2)), 0.12),
        (scene(legs((14, 0)), box(20, 0, 21, 1), start=(0, -1.5, -0.4)), 0.3),
    ],
    ids=["gate", "reversing", "wormhole", "late", "inside-the-margin", "beside-the-route"],
)
def test_the_whole_body_stays_clear(world, gap):
    assert least_gap(world, arrives(world)) >= gap


def test_a_small_robot_does_not_stall_nose_on_in_clutter():
    posts = [(3.0, 0.0), (3.15, 0.15), (3.0, 0.3), (4.2, -0.75), (4.2, -0.6), (4.35, -0.45), (5.5, 0.1), (5.5, 0.25)]
    plant = {"delay": 0.03, "lag": 0.05, "yaw_gain": 1, "pose_noise": (0.002, 0.002)}
    world = scene(
        legs((8, 0)), *({"circle": (*post, 0.075)} for post in posts), robot=NIMBLE, plant=plant, margin=0.05, speed=1.5
    )
    assert least_gap(world, arrives(world)) > 0.03


def test_a_route_is_repeated_from_its_end():
    world = scene(legs((12, 0.5), (12, -0.5)), {"circle": (11.5, 3.3, 0.4)})
    run = arrives(world, reverse=True)
    assert least_gap(world, run) > 0.27 and run.trajectory[:, 4].max() < 0.1


def test_a_blocked_robot_waits_and_goes_on_when_the_way_clears():
    walled = scene(LINE, box(14, -6, 14.2, 6))
    run = simulate(walled, walled.config())
    assert run.outcome == "blocked" and "no way through" in run.reason
    assert np.ptp(run.trajectory[-880:, 1]) < 0.01
    assert arrives(scene(LINE, box(14, -6, 14.2, 6, until=25))).trajectory[-1, 0] > 30


def test_a_vehicle_that_does_not_move_is_a_fault():
    world = scene(LINE, plant={"speed_gain": 0.0})
    run = simulate(world, world.config())
    assert (run.outcome, run.reason.split(":")[0]) == ("fault", "no-progress")


def test_a_seed_repeats():
    world = scene(legs((14, 0)), {"circle": (7, 0.8, 0.3)})
    assert np.array_equal(arrives(world, seed=4).trajectory, arrives(world, seed=4).trajectory)


@pytest.mark.parametrize("name", ["norlab_warthog.csv", "vtr3_odometry_path.csv", "autoware_erm.csv"])
def test_recorded_routes_are_driven_to_the_end(shared, tmp_path, name):
    (tmp_path / "scene.json").write_text(f'{{"route": "{shared / "data/routes" / name}", "speed": 1.8}}')
    world = load_scene(tmp_path / "scene.json")
    assert np.abs(offsets(world.built_route(), arrives(world).trajectory)[:, 1]).max() < 0.15
