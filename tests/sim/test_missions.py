"""Missions over several routes, in simulated time."""

import math

import numpy as np
import pytest
from helpers import box, least_gap, legs
from pydantic import ValidationError

from sidestep.autonomy.journey import Journey
from sidestep.autonomy.lockstep import JourneyLockstep
from sidestep.autonomy.navigator import Itinerary, Navigator
from sidestep.autonomy.settings import NetworkSettings
from sidestep.routes.network.track import Position
from sidestep.safety.settings import SafetySettings
from sidestep.sim import closed_loop
from sidestep.sim.network import true_site
from sidestep.sim.outlines import OutlineSensor
from sidestep.sim.simulate import simulate
from sidestep.sim.world.scene import Scene

QUARTER = math.pi / 2
BYPASS = np.array(legs((7, -QUARTER), (7, QUARTER), (6, 0), (7, QUARTER), (7, -QUARTER))) + np.array([3, 0, 0])
ROUTES = {"main": legs((30, 0)), "bypass": BYPASS.tolist()}
WALL = box(17, -4.5, 17.5, 4.5)


def site_scene(*obstacles, routes=ROUTES, **places):
    places = places or {"gate": (30, 0)}
    return Scene(routes=routes, places=places, visit=list(places), obstacles=obstacles, speed=2.0)


def mission(scene, itinerary=None, **settings):
    """The run, its events, and what was left closed."""
    config, closures = scene.config().model_copy(update={"network": NetworkSettings(reroute_after=2, **settings)}), []
    start, itinerary = Position(next(iter(scene.routes)), 0.0), itinerary or Itinerary(tuple(scene.visit))
    robot = JourneyLockstep(
        config, Journey(config, Navigator(config, true_site(scene), itinerary, start, scene.start_pose, closures))
    )
    run = closed_loop.drive(
        scene, robot, OutlineSensor(scene, config.drive, np.random.default_rng(0)), scene.start_pose
    )
    assert not scene.obstacles or least_gap(scene, run) > 0.2
    return run, list(robot.mission.events), closures


def names(events):
    return [event["event"] for event in events]


def test_a_junction_that_runs_straight_on_is_crossed_at_speed():
    onward = np.array(legs((10, 0))) + np.array([10.3, 0.3, 0])
    scene = site_scene(routes={"a": legs((10, 0)), "b": onward.tolist()}, end=(20.3, 0.3))
    log = simulate(scene, scene.config()).trajectory
    assert log[np.abs(log[:, 1] - 10) < 4, 4].min() > 1.7 and math.dist(log[-1, 1:3], (20.3, 0.3)) < 0.1


def test_a_shut_way_is_closed_and_the_robot_backs_out_of_the_lane_to_take_another():
    lane = box(9, 1.4, 17, 1.6), box(9, -1.6, 17, -1.4)
    run, events, closures = mission(site_scene(WALL, *lane))
    assert run.outcome == "arrived" and names(events) == ["rerouted", "arrived"]
    assert events[0]["closed"]["route"] == "main" and events[0]["closed"]["from_m"] == pytest.approx(15.7, abs=0.6)
    log = run.trajectory
    in_lane = (log[:, 1] > 9) & (log[:, 1] < 17) & (np.abs(log[:, 2]) < 1)
    assert closures and log[in_lane, 4].min() < -0.5 and np.abs(log[in_lane, 3]).max() < 0.1


def test_with_every_way_shut_it_tries_each_once_then_waits_and_goes_on_when_one_opens(monkeypatch):
    monkeypatch.setattr(closed_loop, "BLOCKED_AFTER_S", 60)
    run, events, closures = mission(site_scene(box(17, -20, 17.5, 20, until=50)), closed_for=1)
    assert run.outcome == "arrived" and names(events) == ["rerouted", "no-way", "arrived"]
    waiting = run.trajectory[(run.trajectory[:, 0] > 42) & (run.trajectory[:, 0] < 50)]
    assert np.ptp(waiting[:, 1:3], axis=0).max() < 0.05 and waiting[0, 2] < -5
    assert {closure.span.route for closure in closures} == {"main"}


def test_a_patrol_halts_at_each_place_for_each_lap():
    run, events, _ = mission(site_scene(a=(3, 0), b=(0, 0)), Itinerary(("a", "b", "b"), laps=2, wait=2))
    assert [(event["place"], event["lap"]) for event in events] == [(p, lap) for lap in (1, 2) for p in "abb"]
    assert np.count_nonzero(np.abs(run.trajectory[:, 1] - 3) < 0.06) > 2 * 2 * 30


def test_laps_of_a_ring_do_not_stop_where_it_closes():
    run, _, _ = mission(site_scene(routes={"ring": legs((25, 2 * math.pi))}, home=(0, 0)), Itinerary(laps=2))
    assert run.outcome == "arrived" and run.trajectory[-1, 3] == pytest.approx(4 * math.pi, abs=0.1)
    assert run.trajectory[120:-120, 4].min() > 0.8


def test_a_pause_or_a_warning_is_not_taken_for_a_shut_way():
    scene = site_scene(near=(4, 0))
    settings = {"network": NetworkSettings(reroute_after=1), "safety": SafetySettings(start_warning=4)}
    config, closures = scene.config().model_copy(update=settings), []
    navigator = Navigator(
        config, true_site(scene), Itinerary(("near",)), Position("main", 0.0), scene.start_pose, closures
    )
    robot, sensor = (
        JourneyLockstep(config, Journey(config, navigator)),
        OutlineSensor(scene, config.drive, np.random.default_rng(0)),
    )
    operator, sense = {6 * 30: robot.mission.pause, 10 * 30: robot.mission.resume}, sensor.sense
    sensor.sense = lambda plant, mission: operator.get(round(30 * plant.time), int)() or sense(plant, mission)
    run = closed_loop.drive(scene, robot, sensor, scene.start_pose)
    assert run.outcome == "arrived" and run.trajectory[-1, 0] > 14 and names(robot.mission.events) == ["arrived"]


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
        Scene.model_validate({"routes": ROUTES, "places": {"gate": (30, 0)}, "visit": ["gate"]} | change)
