"""The 30 Hz controller: from fixes, plans and obstacle maps to one command. It has no I/O and no clock."""

import math
from typing import NamedTuple

import numpy as np

from ..core.arrays import Floats, Records
from ..core.geometry import clamp
from ..core.messages import BACKING, NO_PLACES, Fix, ObstacleMap, Plan, Progress
from ..core.obstacles import clearances, index_discs
from ..core.robot import CONTROL_PERIOD, CRAWL_M, NOTICE_S, STILL, Robot, Twist
from ..core.settings import DriveSettings
from . import reference_path, sight, solvers, yielding
from .allowance import Allowance
from .braking import Brake
from .estimator import Estimator
from .model import VehicleState, pose_of
from .mpc import FLOOR, Solution, Unsolved, optimize
from .prediction import Start, shifted
from .problem import HOMOTOPY_GUIDED, TRACKING, Limits, Problem, for_vehicle
from .qp import COMMANDS, KNOTS
from .settings import ControlSettings

LEAST_MARGIN_M = 0.02
ARRIVAL_M = 0.04
EXACT_M, EXACT_RAD = 0.006, 0.01
"""For an end that has to be met exactly. If the vehicle cannot creep that far, `ARRIVAL_M` will do."""
AT_REST = 0.015
STALL_S = 2.0
ASTRAY_M = 0.3


class Decision(NamedTuple):
    command: Twist
    braking_for: str = ""
    """Why the robot is braking or waiting instead of following its plan."""
    at_end: bool = False
    """The robot is at rest at the end of its plan."""


class Controller:
    def __init__(
        self, robot: Robot, drive: DriveSettings, settings: ControlSettings, start_p: float = 0.0, exact: bool = False
    ) -> None:
        self.estimator = Estimator(robot, settings.position_noise, settings.yaw_noise)
        self.plan: Plan | None = None
        self.solution: Solution | None = None
        self._robot, self._margin, self._speed = robot, max(drive.margin, LEAST_MARGIN_M), drive.speed
        self._limits = Limits(robot.max_speed, robot.max_yaw_rate, robot.max_accel, robot.max_yaw_accel)
        self._weights = for_vehicle(HOMOTOPY_GUIDED if settings.controller == "corridor" else TRACKING, self._limits)
        self._solver = solvers.load(settings.solver)
        self._dt = clamp(0.1 + 0.05 * robot.length, 0.1, 0.25)
        self._radius = reference_path.turn_radius(robot)
        self._arrival = min(EXACT_M, EXACT_RAD * self._radius) if exact else ARRIVAL_M
        self._obstacles = ObstacleMap(0.0)
        self._whole: Records = np.empty(0, reference_path.REF_POINT)
        self._narrowed, self._poses = self._whole, np.empty((0, 3))
        self._ref_path: Records | None = None
        self._sigma, self.p = math.nan, start_p
        self._pitch, self._blind = 0.0, NO_PLACES
        self._allowance = Allowance(robot.body, self._margin)
        self._command, self._solved_at, self._brake = STILL, 0.0, Brake(robot, STILL, np.zeros(COMMANDS), self._dt)
        self._moving_margin, self._speed_limit, self._finished = max(drive.moving_margin, drive.margin), math.inf, False
        self._moved_at, self._moved_sigma, self._astray = math.nan, 0.0, False

    def observe(self, fix: Fix) -> None:
        self.estimator.observe(fix)
        if len(fix.blind) or len(self._blind):
            self._blind, self._ref_path = sight.in_route_frame(fix.blind, fix.pose), None
        self._pitch = fix.pitch

    def follow(self, plan: Plan) -> None:
        self.plan, self._whole, self._ref_path = plan, reference_path.from_plan(plan.path, self._robot), None
        self._narrowed = reference_path.narrowed(self._whole, self._robot)
        self._poses = np.column_stack([self._whole["x"], self._whole["y"], self._whole["yaw"]])
        self._sigma, self._moved_at, self._astray, self._finished = math.nan, math.nan, False, False

    def avoid(self, obstacles: ObstacleMap) -> None:
        self._obstacles, self._ref_path = obstacles, None
        self._allowance.see(obstacles)

    def sent(self, now: float, command: Twist) -> None:
        """Report what really went to the motors, which the safety gate may have changed."""
        self._command = command
        self.estimator.sent(now, command)

    @property
    def backing(self) -> bool:
        """Whether the plan is to back out of a tight spot."""
        return self.plan is not None and self.plan.trigger == BACKING

    @property
    def direction(self) -> float:
        """The way that the plan leads from here, even at rest: 1 nose first, -1 tail first, 0 neither."""
        return reference_path.direction(self._whole, self._sigma if self._sigma >= 0 else self._first_sigma())

    def blind_toward(self, now: float) -> str:
        """The side on which the LiDAR cannot see where the plan leads, even while the robot is held; or nothing."""
        if not len(self._blind) or len(self._whole) < 2:
            return ""
        pose, sigma = pose_of(self._predicted(now)), self._sigma if self._sigma >= 0 else self._first_sigma()
        sigma = reference_path.match(self._whole, pose, sigma, self._radius)
        run, place = sight.free_run(self._whole, sigma, self._blind, self._robot.body, self._robot.lookout_m)
        return sight.side_of(self._robot.body, pose, *self._blind[place]) if run < sight.LEAST_RUN_M else ""

    def progress(self, now: float) -> Progress:
        return Progress(pose_of(self._predicted(now)), self.p, self._astray)

    def brake(self, reason: str) -> Decision:
        """Slow down along the last safe trajectory."""
        if self.solution is not None:
            self._brake, self.solution = Brake(self._robot, self._command, self.solution.commands, self._dt), None
        self._moved_at = math.nan
        return Decision(self._brake.next(self._command, CONTROL_PERIOD), reason)

    def step(self, now: float) -> Decision:
        if self.plan is None or self.estimator.stamp is None:
            return self.brake("waiting for a plan")
        state = self._predicted(now)
        resting = self._command == STILL and abs(state.speed) < AT_REST and abs(state.yaw_rate) < 2 * AT_REST
        if len(self._whole) < 2:
            return self.brake("" if self.plan.reaches_end else "the way is blocked")._replace(at_end=resting)
        self._match(state)
        arrival = ARRIVAL_M if now - self._moved_at > 0.9 * STALL_S else self._arrival
        self._finished = self._finished or self._whole["sigma"][-1] - self._sigma < arrival
        if self._finished:
            return self.brake("")._replace(at_end=resting)
        if side := self.blind_toward(now):
            self._astray = resting and self.backing
            return self.brake(f"cannot see {side}")
        self._allowance.update(pose_of(state))
        if self._ref_path is None:
            self._ref_path = self._scheduled()
        if len(self._ref_path) < 2 or self._ref_path["sigma"][-1] <= self._sigma:
            self._astray = resting
            return self.brake("the plan is obstructed")
        movers = yielding.movers_at(self._obstacles.tracks, now + self._robot.delay - self._obstacles.stamp)
        if not self._give_way(state, self._ref_path, movers):
            return self.brake("giving way")
        self._watch_progress(now, state)
        try:
            problem = self._problem(state, self._ref_path, movers)
            solution = optimize(problem, self._shifted(now), self._solver, self._allowance.accepted_gap)
        except Unsolved as error:
            self._astray = self._astray or resting
            return self.brake(str(error))
        self.solution, self._solved_at = solution, now
        return Decision(self._first_command(solution.commands))

    def _problem(self, state: VehicleState, ref_path: Records, movers: Floats) -> Problem:
        accel = reference_path.EFFORT * self._robot.max_accel
        reference = reference_path.references(
            ref_path, self._sigma, state, self._radius, accel, self._speed_limit, self._dt, KNOTS
        )
        start = Start(state, self._command, self.estimator.response, self._dt)
        nodes, body = self._obstacles.nodes, self._robot.body
        return Problem(
            start,
            self._limits,
            self._weights,
            reference,
            ref_path,
            self._sigma,
            self._radius,
            nodes,
            body,
            self._margin,
            self._allowance.metres,
            movers,
            self._moving_margin,
        )

    def _give_way(self, state: VehicleState, ref_path: Records, movers: Floats) -> bool:
        """Set the speed limit that people on the move impose. False if it is to stop."""
        self._speed_limit = math.inf
        if self._command == STILL and yielding.within_reach(movers, self._robot.body, pose_of(state)):
            return False
        if len(movers):
            robot = self._robot
            approach = yielding.Approach(
                ref_path, self._sigma, abs(state.speed), 0.8 * robot.max_accel, robot.body, movers, self._moving_margin
            )
            self._speed_limit = yielding.speed_limit(approach, self._speed, robot)
        return self._speed_limit > 0

    def _predicted(self, now: float) -> VehicleState:
        """The state when the next command bites, less the half tick by which a held command leads its ramp."""
        return self.estimator.at(now + self._robot.delay - CONTROL_PERIOD / 2)

    def _first_sigma(self) -> float:
        """Where to begin looking for the robot on a new plan."""
        rows = self._whole
        return float(rows["sigma"][np.argmax(rows["p"] >= self.p - 0.15)]) if len(rows) else 0.0

    def _match(self, state: VehicleState) -> None:
        ref_path = self._whole
        if math.isnan(self._sigma):
            self._sigma = self._first_sigma()
        self._sigma = reference_path.match(ref_path, pose_of(state), self._sigma, self._radius)
        i, share = reference_path.index_at(ref_path, self._sigma)
        step = ref_path["p"][i + 1] - ref_path["p"][i]
        self.p = float(
            ref_path["p"][i] + step * (share if abs(step) < 0.2 else round(share))
        )  # never inside a wormhole

    def _scheduled(self) -> Records:
        """The plan as far as the latest map leaves it open, with its speeds."""
        robot, seen = self._robot, self._obstacles
        top = min(self._speed, self._speed_within_sight())
        floor, beside = FLOOR * self._allowance.metres - 0.02, self._margin + reference_path.BESIDE_M
        gaps = new_gaps = clearances(seen.nodes, robot.body, self._poses, beside)
        if seen.changed_cells < len(seen.discs) and gaps.min() < beside:
            new_gaps = clearances(index_discs(seen.discs[: seen.changed_cells]), robot.body, self._poses, beside)
        speeds = reference_path.open_speeds(self._whole, gaps, new_gaps, self._sigma, floor, self._margin, top)
        if len(seen.bystanders):
            speeds = np.minimum(speeds, yielding.speeds_past(seen.bystanders, self._poses[: len(speeds)], robot))
        ref_path = self._narrowed[: len(speeds)].copy()
        ref_path["speed"] = np.minimum(ref_path["speed"], min(self._speed, robot.max_speed, seen.speed_limit))
        if len(ref_path) > 1:
            reference_path.schedule(ref_path, robot, self.estimator.response, speeds)
        return ref_path

    def _speed_within_sight(self) -> float:
        """The speed from which the robot can stop, a margin short, within what it has seen."""
        robot, seen = self._robot, self._obstacles
        to_blind, to_unseen = (
            sight.free_run(self._whole, self._sigma, places, robot.body, robot.lookout_m + self._margin)[0]
            for places in (self._blind, seen.unseen)
        )
        room = min(seen.sight - self._margin, to_blind - sight.LEAST_RUN_M / 2, max(to_unseen - self._margin, CRAWL_M))
        notice = self.estimator.response.lag - robot.lag + NOTICE_S
        return robot.speed_within(room, notice, self.direction * self._pitch)

    def _watch_progress(self, now: float, state: VehicleState) -> None:
        """Ask for a new plan if the robot has left this one's corridor, or gets nowhere on it."""
        if math.isnan(self._moved_at) or self._sigma > self._moved_sigma + 0.05:
            self._moved_at, self._moved_sigma = now, self._sigma
        q, _, least, most = reference_path.route_offset(self._whole, self._sigma, pose_of(state))
        far = (
            reference_path.distance_off(self._whole, self._sigma, pose_of(state)) > 2 * ASTRAY_M + self._robot.width / 4
        )
        self._astray = far or not least - ASTRAY_M < q < most + ASTRAY_M or now - self._moved_at > STALL_S

    def _shifted(self, now: float) -> Floats | None:
        if self.solution is None:
            return None
        return shifted(self.solution.commands, min((now - self._solved_at) / self._dt, 1.0))

    def _first_command(self, commands: Floats) -> Twist:
        share, last, limits = CONTROL_PERIOD / self._dt, self._command, self._limits
        speed = last.speed + share * (float(commands[0]) - last.speed)
        yaw_rate = last.yaw_rate + share * (float(commands[KNOTS]) - last.yaw_rate)
        here = self._whole[reference_path.index_at(self._whole, self._sigma)[0]]
        top = min(limits.speed, self._speed, float(here["speed"]))
        return Twist(min(max(speed, -top), top), min(max(yaw_rate, -limits.yaw_rate), limits.yaw_rate))
