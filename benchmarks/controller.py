"""Our MPC, iterated to convergence and as the one step that the robot takes, against CasADi with IPOPT."""

import time
from collections.abc import Iterator
from functools import partial
from typing import Any
from unittest import mock

import casadi as ca
import numba
import numpy as np

from sidestep.control.contacts import ZONES, find_contacts
from sidestep.control.controller import Controller
from sidestep.control.prediction import SUBSTEPS, pose_at, rollout
from sidestep.control.problem import FULL_PULL_M, KNOTS_PER_SLACK, Problem, linearize
from sidestep.control.qp import COMMANDS, KNOTS
from sidestep.control.reference_path import match, route_offset
from sidestep.control.solvers.active_set import minimize
from sidestep.core.arrays import Floats
from sidestep.core.robot import CONTROL_PERIOD
from sidestep.sim.demo import demo_scene
from sidestep.sim.simulate import NAME, outline_robot, scratch_library

from .timing import Figure, ratio, timed

FIRST_TICK, LAST_TICK = 120, 620
"""From approaching the demo's first obstacle until approaching its second."""
FAR_AWAY = 1e3
TOLERANCE, MOST_ITERATIONS = 1e-4, 50


def _step(state: Any, speed: Any, yaw_rate: Any, response: Any, dt: float) -> Any:
    left = ca.exp(-dt / response[2])
    acted, speed, yaw_rate = response[2] * (1 - left), speed * response[0], yaw_rate * response[1]
    distance, turn = speed * dt + (state[3] - speed) * acted, yaw_rate * dt + (state[4] - yaw_rate) * acted
    chord, heading = distance * (1 - turn**2 / 24), state[2] + turn / 2
    pose = state[0] + chord * ca.cos(heading), state[1] + chord * ca.sin(heading), state[2] + turn
    return ca.vertcat(*pose, speed + (state[3] - speed) * left, yaw_rate + (state[4] - yaw_rate) * left)


def _local(x: Any, y: Any, frame: Any) -> tuple[Any, Any]:
    cos, sin, dx, dy = ca.cos(frame[2]), ca.sin(frame[2]), x - frame[0], y - frame[1]
    return dx * cos + dy * sin, dy * cos - dx * sin


def _huber(q: Any) -> Any:
    """The route's pull, which our SQP reaches by reweighting a square."""
    return ca.if_else(ca.fabs(q) < FULL_PULL_M, q**2, FULL_PULL_M * (2 * ca.fabs(q) - FULL_PULL_M))


class Peer:
    """The MPC problem by multiple shooting. It is handed the corridor and the nearest obstacle points for free."""

    def __init__(self, problem: Problem) -> None:
        w, dt, limits, body = problem.weights, problem.start.dt, problem.limits, problem.body
        sizes = {"u": (KNOTS, 2), "x": (5, KNOTS), "slack": (KNOTS, 1), "wall": (KNOTS // KNOTS_PER_SLACK, 1)}
        u, x, slack, wall = unknowns = [ca.SX.sym(name, *size) for name, size in sizes.items()]
        sizes = {"start": (10, 1), "reference": (5, KNOTS), "route": (5, KNOTS), "contact": (3, KNOTS * SUBSTEPS)}
        start, reference, route, contact = given = [ca.SX.sym(name, *size) for name, size in sizes.items()]
        costs, equal, positive, before, state = [w.corridor * wall], [], [], start[5:7], start[:5]
        pull = 0
        for k in range(KNOTS):
            change = u[k, :].T - before
            for j in range(SUBSTEPS):
                command, point = before + (j + 0.5) / SUBSTEPS * change, contact[:, k * SUBSTEPS + j]
                state = _step(state, command[0], command[1], start[7:], dt / SUBSTEPS)
                ahead, left = _local(point[0], point[1], state)
                beyond = (
                    ca.fmax(ca.fabs(ahead) - body.half_length, 0) ** 2
                    + ca.fmax(ca.fabs(left) - body.half_width, 0) ** 2
                )
                positive.append(ca.sqrt(beyond + 1e-12) - point[2] - problem.margin + slack[k])
            equal.append(x[:, k] - state)
            state, before, wanted = x[:, k], u[k, :].T, reference[:, k]
            (ahead, left), half, q = (
                _local(state[0], state[1], wanted),
                (state[2] - wanted[2]) / 2,
                _local(state[0], state[1], route[:, k])[1],
            )
            scale, lateral = 1 - half**2 / 3, w.final_plan if k == KNOTS - 1 else w.plan
            costs += [
                w.along * (scale * ahead + half * left),
                lateral * (scale * left - half * ahead),
                w.heading * 2 * half,
            ]
            costs += [w.speed * (state[3] - wanted[3]), w.yaw_rate * (state[4] - wanted[4])]
            costs += [w.accel * change[0] / dt, w.yaw_accel * change[1] / dt, w.margin * min(1, (k + 1) / 4) * slack[k]]
            pull += w.route**2 * _huber(q)
            reach, give = ca.vertcat(limits.accel, limits.yaw_accel) * dt, wall[k // KNOTS_PER_SLACK]
            positive += [reach - change, reach + change, q - route[3, k] + give, route[4, k] - q + give]
        rows = ca.vertcat(*equal, *positive)
        program = {"x": ca.vvcat(unknowns), "p": ca.vvcat(given), "f": pull + ca.sumsqr(ca.vertcat(*costs)), "g": rows}
        options: dict[str, Any] = {
            "print_level": 0,
            "sb": "yes",
            "tol": TOLERANCE,
            "warm_start_init_point": "yes",
            "mu_init": 1e-4,
        }
        options |= {"warm_start_bound_push": 1e-6, "warm_start_mult_bound_push": 1e-6}
        self._solver = ca.nlpsol("mpc", "ipopt", program, {"print_time": False, "ipopt": options})
        self._upper = np.r_[np.zeros(5 * KNOTS), np.full(rows.numel() - 5 * KNOTS, np.inf)]
        self._duals: dict[str, Any] = {}

    def solve(self, problem: Problem, guess: Floats) -> tuple[Floats, float]:
        """The commands, and the milliseconds in IPOPT alone."""
        states, qp, slacks = rollout(problem.start, guess), linearize(problem, guess), KNOTS + KNOTS // KNOTS_PER_SLACK
        first, free = (
            np.r_[guess, states[SUBSTEPS::SUBSTEPS].ravel(), np.zeros(slacks)],
            np.full(5 * KNOTS + slacks, np.inf),
        )
        bounds = {"lbx": np.r_[guess + qp.least, -free], "ubx": np.r_[guess + qp.most, free]}
        given = _given(problem, states)
        began = time.process_time()
        found = self._solver(x0=first, p=given, lbg=0, ubg=self._upper, **bounds, **self._duals)
        spent = 1000 * (time.process_time() - began)
        self._duals = {"lam_x0": found["lam_x"], "lam_g0": found["lam_g"]}
        return np.array(found["x"]).ravel()[:COMMANDS], spent


def _given(problem: Problem, states: Floats) -> Floats:
    route, contacts, zones, sigma = [], [], np.empty((ZONES, 3)), problem.sigma
    for j in range(1, len(states)):
        pose = pose_at(states, j)
        find_contacts(problem.obstacles, problem.body, pose, 1.0, zones)
        gap, x, y = zones[np.argmin(zones[:, 0])]
        nodes = problem.obstacles[(problem.obstacles["x"] == x) & (problem.obstacles["y"] == y)]
        contacts += [x, y, nodes["radius"].min()] if gap < 1.0 else [FAR_AWAY, FAR_AWAY, 0.0]
        if j % SUBSTEPS == 0:
            sigma = match(problem.ref_path, pose, sigma, problem.radius)
            q, heading, least, most = route_offset(problem.ref_path, sigma, pose)
            route += [pose.x + q * np.sin(heading), pose.y - q * np.cos(heading), heading, least, most]
    start = problem.start
    return np.concatenate(
        [
            start.state,
            start.command,
            start.response,
            np.array(problem.reference.tolist())[:, :5].ravel(),
            route,
            contacts,
        ]
    )


@numba.njit  # type: ignore[untyped-decorator]
def converged(problem: Problem, guess: Floats) -> tuple[Floats, int]:
    """The robot's SQP step, repeated until no command changes by the tolerance. Compiled, as IPOPT's loop is."""
    commands = guess
    for iteration in range(1, MOST_ITERATIONS):
        change = minimize(linearize(problem, commands))
        commands = commands + change
        if np.abs(change).max() < TOLERANCE:
            return commands, iteration
    return commands, MOST_ITERATIONS


def against_ipopt() -> Iterator[Figure]:
    scene = demo_scene()
    ours, posed, step = [], [], Controller.step

    def timed_step(controller: Controller, now: float) -> Any:
        before, began = controller.solution, time.process_time()
        decision = step(controller, now)
        if before and controller.solution and now > FIRST_TICK * CONTROL_PERIOD:
            ours.append(1000 * (time.process_time() - began))
            posed.append((before.commands, controller.solution))
        return decision

    with scratch_library() as library, mock.patch.object(Controller, "step", timed_step):
        robot = outline_robot(scene, scene.config(), library)
        robot.ask("repeat", name=NAME)
        for _ in range(LAST_TICK):
            robot.step()
    peer, rows = Peer(posed[0][1].problem), []
    for guess, solution in posed:
        wanted, peer_ms = peer.solve(solution.problem, guess)
        (commands, count), our_ms = timed(partial(converged, solution.problem, guess))
        apart = [np.abs(wanted - found)[[0, KNOTS]].max() for found in (commands, solution.commands)]
        rows.append((peer_ms, our_ms, count, *apart))
    theirs, iterated, counts, iterated_apart, step_apart = np.array(rows).T
    effort = f"{np.median(counts):.0f} iterations, {np.sum(counts == MOST_ITERATIONS)} of {len(counts)} unconverged"
    differ = "first commands differ by {:.5f}".format
    yield ratio("mpc_vs_ipopt", "IPOPT", theirs, "ours", iterated, f"{effort}; {differ(np.median(iterated_apart))}")
    yield ratio("mpc_step_vs_ipopt", "IPOPT", theirs, "ours", ours, differ(np.median(step_apart)))
