import math

import numpy as np
import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule

from sidestep.core.robot import CONTROL_PERIOD, STILL, Robot, Twist
from sidestep.safety.faults import Fault
from sidestep.safety.gate import CLOSING_TICKS, FRESH_S, Demand, Gate

ROBOT, NOTHING = Robot(), np.empty((0, 2))


def ask(gate, speed, yaw_rate=0.0, age=0.0, points=NOTHING, may_drive=True, **more):
    return gate.decide(10.0, Demand(Twist(speed, yaw_rate), 10.0 - age, np.array(points), **more), may_drive)


def cruising(speed=1.0, yaw_rate=0.0):
    gate = Gate(ROBOT)
    for share in np.linspace(0, 1, 41).tolist():
        assert ask(gate, share * speed, share * yaw_rate) == ((share * speed, share * yaw_rate), None)
    return gate


def test_it_starts_silent():
    assert Gate(ROBOT).decide(0.0, None, True) == (None, None)


@pytest.mark.parametrize("command", [(math.nan, 0), (1, math.inf), (1.1, 0), (1, 0.1), (-0.2, 0), (-0.03, 0), (2.5, 0)])
def test_an_impossible_command_brakes(command):
    verdict = ask(cruising(), *command)
    assert verdict.fault is Fault.BAD_COMMAND and verdict.command == pytest.approx((1 - 2 * CONTROL_PERIOD, 0))


@pytest.mark.parametrize("age", [FRESH_S + 0.01, math.nan])
def test_stale_data_brakes(age):
    assert ask(cruising(), 1.0, age=age).fault is Fault.STALE_DATA


@pytest.mark.parametrize(
    ("command", "point", "stops"),
    [
        ((1, 0), (2.0, 0.7), True),
        ((1, 0), (2.3, 0), True),
        ((1, 0), (2.4, 0), False),
        ((1, 0), (1.8, 0.9), False),
        ((1, 0), (-1.7, 0), False),
        ((-1, 0), (-2.0, 0), True),
        ((0, 0.8), (1.2, 1.0), True),
        ((0, -0.8), (1.2, 1.0), False),
        ((0, 0), (1.5, 0), False),
    ],
)
def test_points_stop_the_robot_only_in_its_stopping_path(command, point, stops):
    assert (ask(cruising(*command), *command, points=[point] * 2).fault is Fault.OBSTACLE_IN_PATH) == stops


@pytest.mark.parametrize(
    ("command", "stops"), [((0.03, 0), False), ((0.03, 0.005), False), ((-0.001, 0), True), ((0, 0.04), True)]
)
def test_only_motion_that_opens_the_gap_is_allowed_three_centimetres_from_a_wall(command, stops):
    wall = [(-1.549, y) for y in np.linspace(-2, 2, 41)]
    assert (ask(Gate(ROBOT), *command, points=wall).fault is Fault.OBSTACLE_IN_PATH) == stops


@pytest.mark.parametrize(
    ("speed", "pitch", "stops"), [(2, 0, False), (2, 0.25, True), (2, -0.25, False), (-2, -0.25, True)]
)
def test_the_stopping_path_is_longer_downhill(speed, pitch, stops):
    gate = Gate(ROBOT)
    for step in np.linspace(0, speed, 70).tolist():
        verdict = ask(gate, step, points=[(math.copysign(3.8, speed), 0)] * 2, pitch=pitch)
        if verdict.fault:
            break
    assert (verdict.fault is Fault.OBSTACLE_IN_PATH) == stops


def test_a_speed_limit_is_reached_by_braking_on_the_same_curve_and_then_held():
    gate, sent = cruising(1.0, 0.5), [Twist(1.0, 0.5)]
    for _ in range(20):
        verdict = ask(gate, sent[-1].speed + 0.02, sent[-1].yaw_rate + 0.01, speed_limit=0.2)
        sent.append(verdict.command)
        assert verdict.fault is None
    assert sent[1].speed == pytest.approx(1 - 2 * CONTROL_PERIOD) and sent[-1] == pytest.approx((0.2, 0.1))


@pytest.mark.parametrize(
    ("command", "place", "stops"),
    [
        ((1, 0), (1.7, 0), True),
        ((-1, 0), (1.7, 0), False),
        ((-1, 0), (-1.7, 0), True),
        ((1, 0.5), (-1.0, -0.85), False),
        ((0, 0.5), (-1.4, -0.95), True),
    ],
    ids=["ahead", "away from it", "behind", "the tail follows", "a turn on the spot"],
)
def test_a_place_that_cannot_be_seen_bars_only_the_way_into_it(command, place, stops):
    assert (ask(cruising(*command), *command, blind=np.array([place])).fault is Fault.LIDAR_BLIND) == stops


@pytest.mark.parametrize("command", [(0.02, 0), (-0.02, 0), (0, 0.02)])
def test_it_does_not_stir_with_someone_in_the_blind_zone(command):
    assert ask(Gate(ROBOT), *command, someone_hidden=True) == (STILL, Fault.PERSON_HIDDEN)


def test_one_stray_point_does_not():
    assert ask(cruising(), 1.0, points=[(2.0, 0.0)]).fault is None


def test_without_leave_only_braking_passes():
    assert ask(cruising(), 0.9, 0.02, may_drive=False).command == (0.9, 0.02)
    assert ask(cruising(), 0.99, may_drive=False).command.speed == pytest.approx(1 - 2 * CONTROL_PERIOD)
    assert ask(Gate(ROBOT), 0.01, may_drive=False).command == STILL


def test_after_a_repeat_it_brakes_on_the_curve_says_zero_and_falls_silent():
    gate = cruising(1.0, 0.5)
    sent = [gate.decide(10.0, None, False).command for _ in range(40)]
    assert all(command.yaw_rate == pytest.approx(command.speed / 2) for command in sent if command)
    assert sent.index(STILL) <= 15 and sent.count(STILL) >= CLOSING_TICKS and sent[-1] is None


class AnySequence(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self.gate, self.last = Gate(ROBOT), STILL

    def check(self, command, must_brake):
        assert command is not None or self.last == STILL
        command = command or STILL
        assert abs(command.speed) <= ROBOT.max_speed + 1e-3 and abs(command.yaw_rate) <= ROBOT.max_yaw_rate + 1e-3
        assert abs(command.speed) - abs(self.last.speed) <= ROBOT.max_accel * CONTROL_PERIOD + 1e-3
        assert abs(command.yaw_rate) - abs(self.last.yaw_rate) <= ROBOT.max_yaw_accel * CONTROL_PERIOD + 1e-3
        if must_brake:
            effort = [max(abs(each.speed), abs(each.yaw_rate) / 1.5) for each in (self.last, command)]
            assert effort[1] <= max(effort[0] - 1.9 * CONTROL_PERIOD, 0)
        self.last = command

    @rule(step=st.tuples(st.floats(-0.03, 0.03), st.floats(-0.05, 0.05)), ticks=st.integers(1, 80))
    def accelerate(self, step, ticks):
        for _ in range(ticks):
            self.check(ask(self.gate, *np.add(self.last, step).tolist()).command, must_brake=False)

    @rule(speed=st.floats(), yaw_rate=st.floats(), age=st.floats(0, 1), may_drive=st.booleans())
    def anything(self, speed, yaw_rate, age, may_drive):
        self.check(
            ask(self.gate, speed, yaw_rate, age, may_drive=may_drive).command, age > FRESH_S + 1e-9 or not may_drive
        )

    @rule(may_drive=st.booleans())
    def no_repeat(self, may_drive):
        self.check(self.gate.decide(10.0, None, may_drive).command, must_brake=True)


TestAnySequence = AnySequence.TestCase
