"""Patrols that finish with nobody on site, and freeing the robot from afar."""

import math

import pytest
from helpers import box, legs
from robots import ROUTES, ask, events, outcome, robot_in, run, run_until, shifted, site_scene, track

from sidestep.autonomy import navigator
from sidestep.autonomy.robot import DeviceReport
from sidestep.core.errors import InputError
from sidestep.drivers.vehicle import VehicleReport
from sidestep.routes.network import places
from sidestep.routes.network.track import Mark
from sidestep.sim.world.battery import Battery

SMALL = {"robot": {"length": 1.0, "width": 0.7}, "corridor": 1.0}
LANE = {"main": legs((12, 0))}


def lane_robot(library, *obstacles, more=(), start=None, **tables):
    scene = site_scene(*obstacles, routes=LANE, start=start, more=SMALL | dict(more), a=(3, 0), b=(12, 0), dock=(0, 0))
    robot = robot_in(scene, library, **tables)
    robot.battery = Battery(scene)
    return robot


def visits(robot):
    return [(each["event"], each["place"], each["lap"]) for each in events(robot, "arrived", "skipped")]


def test_a_place_with_no_way_is_passed_over_in_time_and_tried_again_next_lap(library):
    robot = lane_robot(library, box(8, -3, 8.2, 3, until=20))
    ask(robot, "patrol", places=["b", "a"], laps=2, skip_after=6)
    run_until(robot, lambda: robot.status.state == "blocked")
    blocked_at, left = robot.now, robot.status.headway.skip_in_s
    (skip,) = run_until(robot, lambda: events(robot, "skipped"))
    assert robot.now - blocked_at == pytest.approx(left, abs=0.2) and "no other way to b" in skip["why"]
    assert robot.status.headway.skipped == ["b"] and outcome(robot) == "arrived"
    assert visits(robot) == [("skipped", "b", 1), ("arrived", "a", 1), ("arrived", "b", 2), ("arrived", "a", 2)]


def test_a_closed_or_removed_place_is_passed_over_and_the_outcome_says_so(library):
    robot = lane_robot(library)
    places.mark_stretch(library, "main", Mark(8, 9, "closed"))
    with pytest.raises(InputError, match="is closed"):
        ask(robot, "patrol", places=["b"])
    ask(robot, "patrol", places=["a", "dock", "b"], skip_after=1)
    places.remove_place(library, "dock")
    assert outcome(robot) == "skipped"
    assert visits(robot) == [("arrived", "a", 1), ("skipped", "dock", 1), ("skipped", "b", 1)]


def test_it_holds_at_each_place_until_released_or_out_of_time(library):
    robot = lane_robot(library)
    ask(robot, "patrol", places=["a", "dock"], hold=5)
    with pytest.raises(InputError, match="not holding"):
        ask(robot, "release")
    run_until(robot, lambda: events(robot, "arrived"))
    assert robot.status.headway.holding == {"place": "a", "remaining_s": 5.0} and run(robot, 3) == 0
    with pytest.raises(InputError, match="not holding at dock"):
        ask(robot, "release", name="dock")
    assert ask(robot, "release", name="a")["holding"] is None and run(robot, 1) > 0
    assert outcome(robot) == "arrived" and [each["by"] for each in events(robot, "released")] == ["request", "time"]


def test_with_a_low_battery_it_docks_charges_and_finishes_its_patrol_in_the_dock(library):
    more = {"docks": ["dock"], "battery": {"hours": 0.06, "charging_hours": 0.005, "level": 0.4}}
    robot = lane_robot(library, more=more, start=(4, 0, 0), patrol={"battery_low_v": 45, "battery_charged_v": 50})
    with pytest.raises(InputError, match="'a' is no dock"):
        ask(robot, "patrol", places=["b"], dock="a")
    ask(robot, "patrol", places=["b", "a"], laps=2, dock="dock")
    run_until(robot, lambda: robot.status.headway.activity == "charging")
    assert robot.status.docked == "dock" and robot.status.headway.charging
    assert outcome(robot) == "arrived" and robot.status.docked == "dock"
    assert [each.battery_v > 49.9 for each in robot.events if each.name in ("battery-low", "charged")] == [False, True]
    assert [each[1:] for each in visits(robot) if each[2]] == [("b", 1), ("a", 1), ("b", 2), ("a", 2)]


def test_moved_a_little_off_its_charger_it_docks_again(library):
    more = {"docks": ["dock"], "battery": {"level": 0.1}}
    robot = lane_robot(library, more=more, patrol={"battery_low_v": 45, "battery_charged_v": 50})
    run(robot, 10.5), ask(robot, "patrol", places=["a"])
    run_until(robot, lambda: robot.status.headway.activity == "charging")
    ask(robot, "pause"), run(robot, 1, by_remote=(0.25, 0, 0)), run(robot, 2)
    assert robot.status.headway.activity != "charging"
    ask(robot, "resume")
    run_until(robot, lambda: robot.status.headway.activity == "charging" and robot.status.docked, 40)


def test_a_patrol_that_could_not_reach_its_charger_is_refused(library):
    routes = LANE | {"apart": shifted(legs((5, 0)), y=20)}
    scene = site_scene(routes=routes, more=SMALL | {"docks": ["dock"]}, a=(3, 0), dock=(5, 20))
    robot = robot_in(scene, library, patrol={"battery_low_v": 45, "battery_charged_v": 50})
    with pytest.raises(InputError, match="no way leads to 'dock'"):
        ask(robot, "patrol", places=["a"])


def test_a_sag_under_load_is_no_low_battery(library):
    robot = lane_robot(
        library, more={"docks": ["dock"]}, start=(4, 0, 0), patrol={"battery_low_v": 45, "battery_charged_v": 50}
    )
    robot.battery = None
    assert "reports no battery voltage" in ask(robot, "patrol", places=["a", "b"], wait=9)["warnings"][0]
    for volts, seconds in (44, 8), (46, 1), (44, 8):
        robot.devices = DeviceReport(VehicleReport(battery_v=volts))
        run(robot, seconds)
    assert not events(robot, "battery-low")


SIDE = {"main": legs((26, 0)), "side": shifted(legs((4, 1.0), (4, -1.0), (10, 0), (4, -1.0), (4, 1.0)), x=1)}


@pytest.mark.parametrize(("second_at", "closed_for", "arrives_by"), [(9, 600, 60), (20, 0, 180)])
def test_with_every_way_shut_it_takes_the_one_that_has_opened(library, second_at, closed_for, arrives_by):
    """From the first of these it sees that. From the second it goes back to look."""
    first, second = box(6, -1.6, 6.2, 1.3, until=22), box(second_at, 1.9, second_at + 0.2, 6)
    scene = site_scene(first, second, routes=SIDE, more=SMALL, end=(26, 0))
    robot = robot_in(scene, library, network={"reroute_after": 3, "closed_for": closed_for})
    ask(robot, "go", name="end")
    assert outcome(robot, arrives_by) == "arrived" and len(events(robot, "rerouted")) == 2


def test_a_patrol_does_not_shuttle_for_ever_between_two_shut_ways(library, monkeypatch):
    """Each closure is old by the time that the robot stands at the other, as on a large site."""
    monkeypatch.setattr(navigator, "LEAST_SHUT_S", 5.0)
    scene = site_scene(box(6, -1.6, 6.2, 1.3), box(12, 1.9, 12.2, 6), routes=SIDE, more=SMALL, end=(26, 0))
    robot = robot_in(scene, library, network={"reroute_after": 2, "closed_for": 0})
    ask(robot, "patrol", places=["end"], skip_after=5)
    assert outcome(robot, 70) == "skipped"


@pytest.mark.parametrize("move", [{"distance": 0.6}, {"distance": -0.1}, {"turn": -1.2}])
def test_a_nudge_is_slow_and_ends_by_itself(library, move):
    robot = lane_robot(library, start=(5, 0, 0))
    reply = ask(robot, "nudge", **move)
    expected = {"distance": 0.0, "turn": 0.0} | move
    assert reply["nudged"] == pytest.approx(expected | {"cut_short": None}, abs=0.05) and reply["state"] == "idle"
    assert robot.plant.pose == pytest.approx((5 + expected["distance"], 0, expected["turn"]), abs=0.05)
    assert abs(track(robot)[:, 4]).max() <= 0.2 and run(robot, 2) == 0


def test_a_nudge_keeps_to_the_rules(library):
    robot = lane_robot(library, box(3, 1.6, 7, 2), start=(5, 0.5, math.pi / 2))
    with pytest.raises(InputError, match="would leave the corridor"):
        ask(robot, "nudge", distance=0.9)
    robot.devices = DeviceReport(VehicleReport(emergency_stop="pressed"))
    run(robot, 0.1)
    with pytest.raises(InputError, match="emergency-stop"):
        ask(robot, "nudge", distance=-0.3)
    assert abs(track(robot)[:, 4:]).max() == 0


def test_an_emergency_stop_ends_a_nudge_that_has_yet_to_move(library):
    robot = lane_robot(library, start=(5, 0, 0))
    call = robot.ask("nudge", distance=0.5)
    for report in VehicleReport(), VehicleReport(emergency_stop="pressed"), VehicleReport():
        robot.devices = DeviceReport(report)
        run(robot, 0.15)
    assert run(robot, 2) == 0 and "emergency-stop" in str(call.exception(0))


def test_a_nudge_in_a_drive_leaves_it_paused_and_it_goes_on_from_there(library):
    robot = robot_in(site_scene(box(9, -5, 9.2, 5, until=25), routes={"main": ROUTES["main"]}, end=(14, 0)), library)
    ask(robot, "go", name="end")
    run(robot, 2)
    with pytest.raises(InputError, match="while the robot is moving"):
        ask(robot, "nudge", distance=-0.5)
    run_until(robot, lambda: robot.status.state == "blocked"), run(robot, 1)
    x = robot.plant.pose.x
    reply = ask(robot, "nudge", distance=-0.5)
    assert reply["state"] == "paused" and robot.plant.pose.x == pytest.approx(x - 0.5, abs=0.05)
    assert run(robot, 26 - robot.now) == 0
    ask(robot, "resume")
    assert outcome(robot) == "arrived" and len(events(robot, "started")) == 1


def test_a_nudge_goes_inside_the_margin_but_touches_nothing(library):
    robot = lane_robot(library, box(6.2, -3, 6.4, 3), start=(5, 0, 0))
    with pytest.raises(InputError, match="something is in the way"):
        ask(robot, "nudge", distance=0.7)
    assert ask(robot, "nudge", distance=0.5)["nudged"]["cut_short"] is None


@pytest.mark.parametrize("in_a_drive", [False, True])
@pytest.mark.parametrize("word", ["pause", "stop", "hang up"])
def test_a_nudge_ends_at_a_word_or_with_its_client(library, in_a_drive, word):
    robot = lane_robot(library, start=(5, 0, 0))
    if in_a_drive:
        ask(robot, "go", name="b"), ask(robot, "pause")
    call = robot.ask("nudge", distance=1.0)
    run_until(robot, lambda: robot.plant.pose.x > 5.2)
    call.cancel() if word == "hang up" else ask(robot, word)
    run(robot, 2)
    assert run(robot, 3) == 0 and robot.plant.pose.x < 5.45 and call.done()
    assert robot.status.state == ("paused" if in_a_drive and word != "stop" else "idle")
