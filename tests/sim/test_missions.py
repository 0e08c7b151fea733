"""Missions over several routes, in simulated time."""

import math

import numpy as np
import pytest
from helpers import box, least_gap, legs
from pydantic import ValidationError
from robots import ROUTES, ask, events, outcome, robot_in, run, site_scene, track

from sidestep.sim.results import Run
from sidestep.sim.simulate import simulate
from sidestep.sim.world.scene import Scene

WALL = box(17, -4.5, 17.5, 4.5)


def mission(scene, library, order=(), **network):
    """The robot once it has arrived, and what it told of its way."""
    robot = robot_in(scene, library, network={"reroute_after": 2} | network)
    ask(robot, **dict(order) or {"command": "patrol", "places": scene.visit})
    assert outcome(robot) == "arrived"
    assert not scene.obstacles or least_gap(scene, Run("arrived", track(robot))) > 0.2
    return robot, events(robot, "rerouted", "no-way", "arrived")


def names(told):
    return [event["event"] for event in told]


def test_a_junction_that_runs_straight_on_is_crossed_at_speed():
    onward = np.array(legs((10, 0))) + np.array([10.3, 0.3, 0])
    scene = site_scene(routes={"a": legs((10, 0)), "b": onward.tolist()}, end=(20.3, 0.3))
    log = simulate(scene, scene.config()).trajectory
    assert log[np.abs(log[:, 1] - 10) < 4, 4].min() > 1.7 and math.dist(log[-1, 1:3], (20.3, 0.3)) < 0.1


def test_a_shut_way_is_closed_and_the_robot_backs_out_of_the_lane_to_take_another(library):
    lane = box(9, 1.4, 17, 1.6), box(9, -1.6, 17, -1.4)
    robot, told = mission(site_scene(WALL, *lane), library)
    assert names(told) == ["rerouted", "arrived"]
    assert told[0]["closed"]["route"] == "main" and told[0]["closed"]["from_m"] == pytest.approx(15.7, abs=0.6)
    log = track(robot)
    in_lane = (log[:, 1] > 9) & (log[:, 1] < 17) & (np.abs(log[:, 2]) < 1)
    assert robot.autonomy.closed and log[in_lane, 4].min() < -0.5 and np.abs(log[in_lane, 3]).max() < 0.1


def test_with_every_way_shut_it_tries_each_once_then_waits_and_goes_on_when_one_opens(library):
    robot, told = mission(site_scene(box(17, -20, 17.5, 20, until=50)), library)
    assert names(told) == ["rerouted", "no-way", "arrived"]
    waiting = track(robot)[42 * 30 : 50 * 30]
    assert np.ptp(waiting[:, 1:3], axis=0).max() < 0.05 and waiting[0, 2] < -5
    assert not robot.autonomy.closed  # it saw both open


def test_a_patrol_halts_at_each_place_for_each_lap(library):
    order = {"command": "patrol", "places": ["a", "b", "b"], "laps": 2, "wait": 2}
    robot, told = mission(site_scene(a=(3, 0), b=(0, 0)), library, order)
    assert [(event["place"], event["lap"]) for event in told] == [(p, lap) for lap in (1, 2) for p in "abb"]
    assert np.count_nonzero(np.abs(track(robot)[:, 1] - 3) < 0.06) > 2 * 2 * 30


def test_laps_of_a_ring_do_not_stop_where_it_closes(library):
    ring = site_scene(routes={"ring": legs((25, 2 * math.pi))}, home=(0, 0))
    log = track(mission(ring, library, {"command": "repeat", "name": "ring", "laps": 2})[0])
    assert log[-1, 3] == pytest.approx(4 * math.pi, abs=0.1) and log[120:-120, 4].min() > 0.8


def test_a_pause_or_a_warning_is_not_taken_for_a_shut_way(library):
    robot = robot_in(site_scene(near=(4, 0)), library, network={"reroute_after": 1}, safety={"start_warning": 4})
    for command, more, seconds in ("go", {"name": "near"}, 6), ("pause", {}, 4), ("resume", {}, 0.1):
        ask(robot, command, **more)
        run(robot, seconds)
    assert outcome(robot) == "arrived" and robot.now > 14 and not events(robot, "rerouted", "no-way")


def test_a_place_that_no_route_leads_to_is_refused_before_any_motion():
    far = np.array(legs((5, 0))) + np.array([0, 9, 0])
    scene = site_scene(routes={"a": legs((5, 0)), "b": far.tolist()}, there=(5, 9))
    run = simulate(scene, scene.config())
    assert run.outcome == "fault" and "no way leads to 'there'" in run.reason and not run.trajectory[:, 4:].any()


@pytest.mark.parametrize(
    ("change", "cause"),
    [({"visit": ["x"]}, "not among"), ({"places": {}}, "go together"), ({"route": legs((1, 0))}, "either")],
)
def test_a_scene_must_be_one_site(change, cause):
    with pytest.raises(ValidationError, match=cause):
        Scene.model_validate(
            {"routes": {"main": ROUTES["main"]}, "places": {"gate": (30, 0)}, "visit": ["gate"]} | change
        )
