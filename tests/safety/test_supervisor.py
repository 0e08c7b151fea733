"""The supervisor and its monitors, round a vehicle that need not do as it is told."""

import math

import numpy as np
import pytest

from sidestep.core.messages import Fix
from sidestep.core.robot import CONTROL_PERIOD, STILL, Pose, Robot, Twist
from sidestep.safety.corridor_monitor import CorridorMonitor, Footing
from sidestep.safety.faults import Fault, Remedy
from sidestep.safety.gate import Demand
from sidestep.safety.mission import Refused, State
from sidestep.safety.settings import SafetySettings
from sidestep.safety.supervisor import SLIPPING_SPEED, Proposal, Supervisor


class Vehicle:
    """Its response is delayed by 0.1 s, multiplied by `wiring` and lagged. `push` is added: along, turn, sideways."""

    def __init__(self, wiring=((1, 0), (0, 1)), lag=0.2, noise=0.01, obeys=True, **settings):
        self.supervisor = Supervisor(Robot(), SafetySettings(**settings), obeys=obeys)
        self.mission = self.supervisor.mission
        self.mission.begin(State.REPEATING)
        self.pose, self.velocity, self.sent, self.seen = np.zeros(3), np.zeros(2), [STILL] * 3, set()
        self._wiring, self._lag, self._noise, self._rng = np.array(wiring), lag, noise, np.random.default_rng(0)

    def run(self, seconds, want=(1.25, 0), push=(0, 0, 0), tilt=(0, 0), posts=(), **more):
        for _ in range(round(seconds / CONTROL_PERIOD)):
            now, last = len(self.sent) * CONTROL_PERIOD, np.array(self.sent[-1])
            if len(self.sent) % 3 == 0:
                noisy = self.pose + self._rng.normal(0, self._noise * np.array([1, 1, 0.3]))
                self.supervisor.observe(Fix(now, Pose(*noisy), now, None, *tilt), Footing())
                self.supervisor.set_out()
            command = last + np.clip(want - last, -CONTROL_PERIOD, CONTROL_PERIOD)
            command = command if self.supervisor.pilot_may_drive else last * 0.9 * (np.abs(last).max() > 0.05)
            points = np.reshape(posts, (-1, 2)).repeat(2, axis=0) - self.pose[:2]
            proposal = Proposal(Demand(Twist(*command.tolist()), now, points), **more)
            self.sent.append(self.supervisor.release(now, proposal) or STILL)
            self.velocity += (self._wiring @ self.sent[-4] - self.velocity) * CONTROL_PERIOD / self._lag
            (along, turn, left), yaw = np.r_[self.velocity, 0] + push, self.pose[2]
            step = complex(along, left) * np.exp(1j * yaw)
            self.pose += CONTROL_PERIOD * np.array([step.real, step.imag, turn])
            self.seen |= self.faults.keys()
        return self

    @property
    def faults(self):
        return {each.fault: each.detail for each in self.mission.faults}


@pytest.mark.parametrize(
    ("wiring", "want", "words"),
    [
        (((-1, 0), (0, -1)), (2, 0), "moved backward"),
        (((0, 1), (1, 0)), (2, 0), "turned left"),
        (((1, 0), (0, -1)), (0, 1), "turned right"),
    ],
)
def test_wrong_wiring_is_stopped_at_once_and_for_good(wiring, want, words):
    vehicle = Vehicle(wiring).run(6, want)
    assert words in vehicle.faults[Fault.UNEXPECTED_MOTION] and vehicle.sent[-1] == STILL
    assert np.abs(vehicle.pose).max() < 0.7


@pytest.mark.parametrize("push", [(0.3, 0, 0), (-0.06, 0, 0), (0, 0.2, 0)])
def test_moving_while_paused_is_a_fault_until_an_operator_resumes(push):
    vehicle = Vehicle().run(2)
    vehicle.mission.pause()
    assert not vehicle.run(4).seen and vehicle.run(6, push=push).run(1).seen == {Fault.UNEXPECTED_MOTION}
    vehicle.mission.resume()
    assert vehicle.run(2).mission.may_drive


@pytest.mark.parametrize(("gains", "lag", "noise"), [((1, 0.5), 0.45, 0.01), ((1.3, 1.4), 0.1, 0), ((1, 1), 0.2, 0.05)])
def test_sound_driving_raises_nothing(gains, lag, noise):
    vehicle = Vehicle(np.diag(gains), lag, noise)
    for want in (2, 0), (1, 0.8), (0, -1), (-1, 0.3), (2, 0):
        vehicle.run(3, want)
    vehicle.mission.pause()
    assert not vehicle.run(20).seen and not vehicle.supervisor.slipping


def test_a_correction_of_the_pose_is_not_motion():
    vehicle = Vehicle().run(2)
    vehicle.pose += (-3, 0.8, 0)
    assert not vehicle.run(2).seen


def test_a_recording_is_not_blamed_for_ignoring_the_commands():
    assert not Vehicle(obeys=False).run(3, push=(-4, 0.2, 1), stuck=True).seen
    assert Vehicle().run(0.1, stuck=True).seen == {Fault.NO_PROGRESS}


def test_a_slip_slows_the_robot_and_a_slide_stops_it():
    vehicle = Vehicle().run(2).run(1.5, push=(0, 0, -0.35))
    assert vehicle.supervisor.slipping and vehicle.sent[-1].speed == SLIPPING_SPEED and not vehicle.seen
    assert vehicle.run(4).sent[-1].speed == pytest.approx(1.25)
    assert "to its right" in vehicle.run(3, push=(0, 0, -0.4)).faults[Fault.SLIDING]


def test_the_gate_looks_where_the_robot_really_goes():
    assert Fault.OBSTACLE_IN_PATH in Vehicle().run(0.4, (0, 0), push=(-1, 0, 0), posts=[(-2.4, 0)]).seen


def test_tilt_counts_roll_and_pitch_together_and_bars_a_resume():
    vehicle = Vehicle().run(1, tilt=(0.35, 0)).run(1, tilt=(0, -0.35))
    assert not vehicle.seen and vehicle.run(1, tilt=(0.35, -0.35)).sent[-1] == STILL
    with pytest.raises(Refused, match="tilted 28 degrees"):
        vehicle.mission.resume()
    vehicle.mission.end("stopped")
    vehicle.supervisor.forget_drive()
    assert not vehicle.run(0.1).faults


@pytest.mark.parametrize(("seconds", "goes_on"), [(2, True), (4, False)])
def test_a_fault_that_lasted_needs_an_operator(seconds, goes_on):
    vehicle = Vehicle().run(1)
    mission = vehicle.mission
    mission.report(Fault.LIDAR_BLIND, "covered")
    vehicle.run(seconds)
    if not goes_on:
        assert mission.faults[0].remedy is Remedy.OPERATOR
        with pytest.raises(Refused, match="covered"):
            mission.resume()
    mission.report(Fault.LIDAR_BLIND, None)
    assert (vehicle.run(1).sent[-1] != STILL) == goes_on
    mission.resume()
    assert vehicle.run(1).sent[-1] != STILL


@pytest.mark.parametrize("speed", [0.05, 2.0])
def test_the_gate_stops_short_never_inches_and_goes_on_when_the_way_clears(speed):
    post = (1.52 + 0.3 + 2 * speed, 0.2)
    vehicle = Vehicle().run(12, (speed, 0), posts=[post])
    assert 0.15 < post[0] - 1.52 - vehicle.pose[0] < 0.4 and list(vehicle.faults) == [Fault.OBSTACLE_IN_PATH]
    assert vehicle.run(1, (speed, 0)).sent[-1].speed > 0


def test_a_robot_that_the_gate_has_stopped_may_back_away():
    vehicle = Vehicle().run(3, posts=[(2.5, 0)]).run(1.5, (-0.4, 0), posts=[(2.5, 0)])
    assert vehicle.sent[-1].speed < -0.3


def test_each_start_from_rest_waits_for_its_warning():
    vehicle = Vehicle(start_warning=2.0)
    for halt in lambda: vehicle.run(3, (0, 0)), lambda: (vehicle.mission.pause(), vehicle.run(2)), lambda: None:
        before = len(vehicle.sent)
        assert vehicle.run(1.5).supervisor.starting_in_s == pytest.approx(0.5, abs=0.1)
        assert set(vehicle.sent[before:]) == {STILL}
        assert vehicle.run(1.5).sent[-1].speed > 0.5 and vehicle.supervisor.starting_in_s is None
        halt()
        vehicle.mission.resume()
    assert vehicle.run(3, (-0.5, 0)).sent[-1].speed < -0.4  # a cusp is no new start


def test_lateness_holds_the_robot_for_a_moment():
    supervisor = Vehicle().supervisor
    for now, detail, held in (1.0, "late", True), (1.1, None, True), (1.4, None, False):
        supervisor.report_lateness(now, detail)
        assert bool(supervisor.mission.faults) == held


def test_a_robot_that_was_moved_is_not_driven_until_it_has_set_out_anew():
    vehicle = Vehicle().run(0.1, (0, 0))
    vehicle.supervisor.set_out = lambda: None
    vehicle.mission.pause()
    vehicle.run(3).run(1, push=(1, 0, 0)).run(1).mission.resume()
    assert vehicle.supervisor.at_rest and vehicle.run(1).sent[-1] == STILL


def moved(monitor, start, stop, driven):
    """Beside a route along x, with a corridor of 0.5 m."""
    for x, y, yaw in np.linspace(start, stop, 40).tolist():
        monitor.update(Pose(x, y, yaw), Footing(max(abs(y) - 0.5, 0), abs(y), abs(yaw)), driven)
    return monitor.problem


def set_out(pose):
    monitor = CorridorMonitor(Robot())
    moved(monitor, pose, pose, driven=False)
    monitor.set_out()
    return monitor


def test_leaving_the_corridor_is_a_problem_but_coming_into_it_from_a_start_is_not():
    monitor = set_out((0, 2, 0))
    assert moved(monitor, (0, 2, 0), (8, 0, 0), driven=True) is None
    assert "1.5 m outside" in moved(monitor, (8, 0, 0), (20, 2, 0), driven=True)


def test_a_pause_in_a_detour_needs_no_nearness():
    monitor = set_out((0, 0, 0))
    moved(monitor, (0, 0, 0), (8, 0.4, 0.8), driven=True)
    assert moved(monitor, (8, 0.4, 0.8), (8.1, 0.4, 0.8), driven=False) is None and not monitor.displaced


@pytest.mark.parametrize(("place", "near"), [((9, 1, 0.3), True), ((3, 3, 0), False), ((0, 0, math.pi / 2), False)])
def test_a_robot_that_was_moved_must_be_as_near_as_for_a_start(place, near):
    monitor = set_out((0, 0, 0))
    assert (moved(monitor, (0, 0, 0), place, driven=False) is None) == near and monitor.displaced
    monitor.set_out()
    assert monitor.displaced != near


def test_a_way_that_cannot_be_seen_is_one_steady_fault_that_a_late_pilot_does_not_clear():
    vehicle = Vehicle().run(2).run(4, blind_toward="ahead").run(0.5)
    assert "cannot see ahead: its window" in vehicle.faults[Fault.LIDAR_BLIND] and vehicle.sent[-1] == STILL
    assert vehicle.run(1, blind_toward="").sent[-1] == STILL, "someone may have just wiped it"
    vehicle.mission.resume()
    assert vehicle.run(1, blind_toward="").sent[-1].speed > 0.5
