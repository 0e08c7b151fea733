import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import legs, scene
from robots import ask, robot_in, run

from sidestep.control import reference_path, solvers
from sidestep.control.allowance import Allowance
from sidestep.control.contacts import gap_gradient
from sidestep.control.estimator import Estimator
from sidestep.control.model import Response, VehicleState
from sidestep.control.prediction import Start, pose_error, rollout, sensitivities, shifted
from sidestep.control.problem import linearize
from sidestep.control.qp import COMMANDS, KNOTS
from sidestep.core import spatial
from sidestep.core.geometry import body_distance, seen_from
from sidestep.core.messages import Fix, ObstacleMap
from sidestep.core.robot import CONTROL_PERIOD, Body, Pose, Robot, Twist
from sidestep.routes.storage import Library
from sidestep.sim.world.plant import Plant
from sidestep.sim.world.scene import PlantTruth


def differences(function, at):
    return np.stack(
        [(np.array(function(at + h)) - np.array(function(at - h))) / 2e-6 for h in 1e-6 * np.eye(len(at))], -1
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_sensitivities_match_finite_differences(seed):
    rng = np.random.default_rng(seed)
    start = Start(VehicleState(*rng.normal(size=5).tolist()), Twist(0.5, -0.2), Response(0.9, 0.7, 0.3), 0.25)
    commands = rng.normal(size=COMMANDS) * (seed > 0)
    expected = differences(lambda u: rollout(start, u), commands)
    assert sensitivities(start, rollout(start, commands)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_the_pose_error_is_the_lie_logarithm_with_its_jacobian(seed):
    reference, pose = np.random.default_rng(seed).uniform(-1.2, 1.2, (2, 3))
    along, across, turn, *gradients = pose_error(Pose(*reference), Pose(*pose))
    a, b = (spatial.compose(x, y, 0, 0, 0, yaw) for x, y, yaw in (reference, pose))
    assert (along, across, turn) == pytest.approx(spatial.log(spatial.inverse(a) @ b)[[0, 1, 5]])
    assert np.array(gradients) == pytest.approx(
        differences(lambda p: pose_error(Pose(*reference), Pose(*p))[:2], pose), abs=1e-6
    )


@pytest.mark.parametrize("point", [(3.0, 2.5), (0.2, -1.5), (-2.5, -0.8), (0.5, 0.4)])
def test_the_gap_gradient_matches_finite_differences(point):
    body, pose = Body(1.5, 0.8), np.array([0.1, -0.2, 0.3])
    expected = differences(lambda p: body_distance(body, *seen_from(Pose(*p), *point)), pose)
    assert gap_gradient(body, Pose(*pose), *point) == pytest.approx(expected, abs=1e-6)


class Drive:
    def __init__(self, world):
        self._folder = tempfile.TemporaryDirectory()
        self.robot = robot_in(world, Library(Path(self._folder.name)))
        self.plant = self.robot.plant
        ask(self.robot, "repeat", name="scene")

    @property
    def controller(self):
        return self.robot.autonomy._pipeline()._pilot._controller

    def tick(self, count=1):
        run(self.robot, count * CONTROL_PERIOD)
        return self.plant.command


@pytest.fixture(scope="module")
def problems():
    drive, found = Drive(scene(legs((25, 0)), {"circle": (11, 0.3, 0.5)})), []
    for _ in range(8):
        drive.tick(45)
        solution = drive.controller.solution
        found.append(
            linearize(solution.problem, solution.commands + np.random.default_rng(0).normal(0, 0.02, COMMANDS))
        )
    assert max(qp.intrusion for qp in found) > 0
    return found


@pytest.mark.parametrize(("name", "tolerance"), [("cvxpy", 1e-3), ("barrier", 0.03)])
def test_the_solvers_agree(problems, name, tolerance):
    for qp in problems:
        assert solvers.load(name)(qp) == pytest.approx(solvers.load("sqp")(qp), abs=tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_the_active_set_solver_agrees_where_many_constraints_bind_and_some_repeat(problems, seed):
    for qp in problems[seed::4]:
        pushed = qp._replace(residuals=np.random.default_rng(seed).normal(0, 10, len(qp.residuals)))
        twice = pushed._replace(
            **{key: np.repeat(getattr(qp, key), 2, 0) for key in ("rows", "slacks", "lower", "upper")}
        )
        change = solvers.load("sqp")(twice)
        assert np.isclose(qp.rows @ change, qp.lower).sum() + np.isclose(qp.rows @ change, qp.upper).sum() > 10
        assert change == pytest.approx(solvers.load("cvxpy")(pushed), abs=1e-3)


def test_the_active_set_solver_refuses_limits_that_conflict_and_numbers_that_are_not(problems):
    qp = problems[0]
    leap = np.where(np.arange(COMMANDS) == KNOTS // 2, 50.0, 0.0)  # beyond what the rate limits can reach
    assert solvers.load("sqp")(qp._replace(least=qp.least + leap, most=qp.most + leap)) is None
    assert solvers.load("sqp")(qp._replace(residuals=qp.residuals * np.nan)) is None


def test_shifted_commands_move_up_each_ramp_and_hold_its_end():
    assert shifted(np.array([0.0, 1.0, 3.0, 8.0, 4.0, 4.0]), 0.25).tolist() == [0.25, 1.5, 3.0, 7.0, 4.0, 4.0]


def test_speeds_drop_beside_obstacles_and_end_short_of_one_that_shuts_the_plan():
    ref_path = np.zeros(8, reference_path.REF_POINT)
    ref_path["sigma"], ref_path["left"] = 0.25 * np.arange(8), [1, 1, 1, 0.1, 1, 1, 1, 1]
    gaps = np.array([0.0, 0.5, 0.4, 0.4, 0.5, 0.5, 0.1, 0.5])  # the first is behind the robot
    assert reference_path.open_speeds(ref_path, gaps, gaps, 0.1, 0.15, 0.25, 2.0).tolist() == [1.7, 2.0, 1.7, 1.0]
    ref_path["q"][3] = 0.2  # what the teach passed slows the robot only off the route
    assert reference_path.open_speeds(ref_path, gaps, gaps + 9, 0.1, 0.15, 0.25, 2.0).tolist() == [2.0, 2.0, 2.0, 1.0]


def test_slip_and_lag_are_learnt_and_noise_is_filtered():
    plant = Plant(PlantTruth(delay=0.1, lag=0.35, speed_gain=0.9, yaw_gain=0.65), Pose(0.0, 0.0, 0.0))
    estimator, rng, errors = Estimator(Robot(), 0.015, 0.004), np.random.default_rng(0), []
    for tick in range(1200):
        plant.run_until(now := tick * CONTROL_PERIOD)
        if tick % 3 == 0:
            estimator.observe(Fix(now, Pose(*rng.normal(plant.pose, (0.02, 0.02, 0.005)).tolist())))
        plant.send(Twist(min(now, 1.0), 0.4 * np.sin(now)))
        estimator.sent(now, plant.command)
        errors.append(estimator.at(now).y - plant.pose.y)
    assert estimator.response == pytest.approx((0.9, 0.65, 0.35), abs=0.04)
    assert np.std(errors[300:]) < 0.008


def test_the_estimate_follows_a_shift_that_the_model_cannot_explain():
    estimator = Estimator(Robot(), 0.015, 0.004)
    for scan in range(60):
        estimator.observe(Fix(0.1 * scan, Pose(0.0, 0.3 * (scan >= 55), 0.0)))
    assert estimator.at(5.9).y == pytest.approx(0.3, abs=0.03)


def test_a_failed_solver_brakes_along_the_bend_and_says_why():
    drive = Drive(scene(legs((30, 4.0))))
    speed = drive.tick(240).speed
    drive.controller._solver = lambda qp: None
    speeds = [drive.tick().speed for _ in range(60)]
    assert speed > 1 and speeds == sorted(speeds, reverse=True) and speeds[25] == 0
    assert np.hypot(drive.plant.pose.x, drive.plant.pose.y - 7.5) == pytest.approx(7.5, abs=0.03)
    assert drive.robot.status.waiting_for == "the solver failed"


def test_a_wall_that_appears_within_the_horizon_is_not_hit():
    drive = Drive(scene(legs((30, 0)), {"polygon": [(10, -6), (11, -6), (11, 6), (10, 6)], "seen_within": 1.3}))
    drive.tick(400)
    assert drive.plant.at_rest and 7 < drive.plant.pose.x < 10 - 1.52 - 0.2
    assert drive.robot.status.state == "blocked"


def test_the_robot_can_stop_within_its_sight():
    drive = Drive(scene(legs((30, 0))))
    drive.robot.sensor._in_view = lambda pose, time: ObstacleMap(time, sight=0.8)
    speed = drive.tick(200).speed
    assert speed > 0.3 and Robot().stopping_distance(speed) < 0.8 - 0.3


@pytest.mark.parametrize(("speed", "allowed"), [(0.0, 0.1), (0.1, 0.3)])
def test_the_margin_is_eased_beside_what_stands_but_not_for_what_approaches(speed, allowed):
    allowance = Allowance(Body(1.0, 0.5), 0.3)
    for time in np.arange(0, 4.01, 0.1).tolist():
        allowance.see(ObstacleMap(time, np.array([[1.1 + speed * (4 - time), 0.0, 0.0]])))
        allowance.update(Pose(0.0, 0.0, 0.0))
    assert allowance.metres == pytest.approx(allowed)


@pytest.mark.parametrize(("route", "way"), [(legs((5, 0)), 1), (legs((-5, 0)), -1), (legs((0, 1.0), (-5, 0)), -1)])
def test_the_controller_tells_which_way_it_means_to_go_before_it_moves(route, way):
    drive = Drive(scene(route))
    drive.tick(5)
    assert drive.controller.direction == way
