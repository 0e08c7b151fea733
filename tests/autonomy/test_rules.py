"""The seven rules of docs/architecture.md, each in the cases where two features meet."""

import contextlib
import math
import shutil

import numpy as np
import pytest
from helpers import box, least_gap, legs
from robots import ROUTES, ask, events, faults, outcome, robot_in, run, run_until, shifted, site_scene, track

from sidestep.autonomy.robot import DeviceReport
from sidestep.autonomy.scheduler import Hung, Lane
from sidestep.core.errors import InputError
from sidestep.drivers.vehicle import VehicleReport
from sidestep.routes.network import places
from sidestep.routes.network.track import Mark
from sidestep.routes.stored_route import Stretch
from sidestep.routes.writer import RouteWriter
from sidestep.sim.results import Run
from sidestep.sim.simulate import outline_robot

LANE = {"main": legs((14, 0))}
TWINS = LANE | {"twin": shifted(legs((14, 0)), y=0.1)}
GATE = box(9, -4.5, 9.3, 4.5)


def lane_robot(library, *obstacles, routes=LANE, start=None, **tables):
    return robot_in(site_scene(*obstacles, routes=routes, start=start, home=(0, 0), end=(14, 0)), library, **tables)


@pytest.mark.parametrize("lane", [Lane.SITE, Lane.JOIN, Lane.LOCALIZE, Lane.WAY])
@pytest.mark.parametrize("word", ["stop", "pause"])
def test_1_a_stop_or_a_pause_holds_however_far_the_start_has_got(library, lane, word):
    robot = lane_robot(library)
    robot.workers.ticks[lane] = 5
    start = robot.ask("go", name="end")
    run(robot, 0.1)
    ask(robot, word)
    robot.workers.ticks[lane] = 0
    assert run(robot, 4) == 0 and (start.exception() is None) == (word == "pause")
    assert robot.status.state == {"stop": "idle", "pause": "paused"}[word]


def test_1_an_emergency_stop_while_the_site_is_being_read_refuses_the_start(library):
    robot = lane_robot(library)
    robot.workers.ticks[Lane.SITE] = 15
    start = robot.ask("go", name="end")
    for report in VehicleReport(), VehicleReport(emergency_stop="pressed"), VehicleReport():
        robot.devices = DeviceReport(report)
        run(robot, 0.04)
    assert run(robot, 4) == 0 and "emergency-stop" in str(start.exception())


@pytest.mark.parametrize(
    "order", [{"command": "go", "name": "end"}, {"command": "patrol", "places": ["home", "end"], "wait": 9}]
)
def test_2_moved_off_the_taught_ground_before_its_first_way_it_does_not_set_out(library, order):
    robot = lane_robot(library)
    ask(robot, **order)
    ask(robot, "pause") if order["command"] == "go" else run(robot, 1)
    run(robot, 4, by_remote=(0, 6, 0))
    with pytest.raises(InputError, match=r"off-corridor.* 6\.0 m"):
        run(robot, 1), ask(robot, "resume")
    assert run(robot, 8) == 0
    run(robot, 4, by_remote=(3, -5.5, 2)), run(robot, 1), ask(robot, "resume")
    assert outcome(robot) == "arrived"


@pytest.mark.parametrize("laps", [1, 2])
def test_2_no_lap_crosses_a_gap(library, laps):
    robot = robot_in(site_scene(routes={"ring": legs((30, 2 * math.pi))}, home=(0, 0)), library)
    RouteWriter(library.path("ring")).append({"gap": {"start": 12, "stop": 15, "cause": "no scans"}})
    with pytest.raises(InputError, match="gap from 12"):
        ask(robot, "repeat", name="ring", laps=laps)
    assert faults(robot) == {"route-unsafe": True} and run(robot, 1) == 0


def test_3_a_closure_holds_on_the_other_route_over_the_same_lane(library):
    robot = lane_robot(library, routes=TWINS)
    places.mark_stretch(library, "main", Mark(6, 7, "closed"))
    with pytest.raises(InputError, match=r"no way leads .*'main' is closed from 6\.0 to 7\.0 m"):
        ask(robot, "go", name="end")


@pytest.mark.parametrize("order", [{"command": "go", "name": "end"}, {"command": "repeat", "name": "twin"}])
@pytest.mark.parametrize("under_way", [False, True])
def test_3_so_does_a_speed_limit_even_one_that_is_set_under_way(library, order, under_way):
    robot = lane_robot(library, routes=TWINS)
    if under_way:
        ask(robot, **order), run(robot, 1.5)
    library.limit("main", Stretch(7, 9, 0.2, 0.2, 0.3))
    if not under_way:
        ask(robot, **order)
    assert outcome(robot) == "arrived"
    assert track(robot)[np.abs(track(robot)[:, 1] - 8) < 0.6, 4].max() <= 0.301


def test_3_and_even_if_the_repeat_set_out_before_the_routes_were_joined(library):
    scene = site_scene(routes=TWINS, home=(0, 0))
    robot = outline_robot(scene, scene.config(), library)
    ask(robot, "repeat", name="twin")
    library.limit("main", Stretch(5, 7, speed=0.6))
    run_until(robot, lambda: robot.plant.pose.x > 6)
    assert 0 < robot.plant.command.speed <= 0.6


@pytest.mark.parametrize("marked", [True, False])
def test_3_a_damaged_route_does_not_take_its_marks_off_the_ground(library, marked):
    robot, index = lane_robot(library, routes=TWINS | {"main": legs((10, 0))}), library.path("main") / "index.jsonl"
    places.mark_stretch(library, "main", Mark(6, 7, "closed" if marked else "open"))
    index.write_bytes(index.read_bytes().replace(b"0.0", b"0.1", 1))
    with pytest.raises(InputError, match="marks and limits of 'main'") if marked else contextlib.nullcontext():
        assert ask(robot, "go", name="end")["state"] == "repeating"


@pytest.mark.parametrize("text", ['{"marks": [[9, 3, "closed"]]}', f'{{"places": {{"a": {"1" * 5000}}}}}'], ids=len)
def test_3_marks_that_make_no_sense_close_their_route(library, text):
    robot = lane_robot(library, routes=TWINS)
    (library.path("twin") / "places.json").write_text(text)
    with pytest.raises(InputError, match=r"places\.json"):
        ask(robot, "go", name="end")


def test_3_a_repeat_warns_of_a_mark_that_is_set_under_way(library):
    robot = lane_robot(library)
    ask(robot, "repeat", name="main")
    places.mark_stretch(library, "main", Mark(9, 10, "closed"))
    assert run(robot, 1) > 0 and "does not heed" in robot.status.headway.warnings[0]


def test_3_a_new_mark_holds_at_once_and_the_patrol_goes_on_when_it_is_lifted(library):
    robot = lane_robot(library)
    ask(robot, "patrol", places=["end"]), run(robot, 2)
    places.mark_stretch(library, "main", Mark(7, 8, "closed"))
    run(robot, 6)
    assert robot.plant.pose.x < 6 and robot.status.state == "blocked" and "closed from 7.0" in robot.status.waiting_for
    places.mark_stretch(library, "main", Mark(7, 8, "open"))
    assert outcome(robot) == "arrived" and len(events(robot, "no-way", "rerouted")) == 2


def test_3_a_repeat_takes_no_notice_of_a_mark_but_warns(library):
    robot = lane_robot(library, routes=TWINS)
    places.mark_stretch(library, "main", Mark(6, 7, "closed"))
    (warning,) = ask(robot, "repeat", name="twin")["warnings"]
    assert "'main' is closed from 6.0" in warning and outcome(robot) == "arrived"
    assert events(robot, "warning") == [{"event": "warning", "detail": warning}]


@pytest.mark.parametrize("walls", [[], [box(-9, 2.4, 20, 2.6), box(-9, -1.5, 20, -1.3)]], ids=["open", "lane"])
@pytest.mark.parametrize("order", [{"command": "go", "name": "end"}, {"command": "repeat", "name": "main"}])
def test_5_a_place_abreast_of_the_robot_is_driven_to(library, walls, order):
    scene = site_scene(*walls, routes=LANE, start=(14, 1, 0), end=(14, 0))
    ask(robot := robot_in(scene, library), **order)
    assert outcome(robot) == "arrived" and math.dist(robot.plant.pose[:2], (14, 0)) < 0.15
    assert not walls or least_gap(scene, Run("arrived", track(robot))) > 0.25


def test_6_it_is_blocked_only_at_rest_and_names_its_route(library):
    robot = lane_robot(library, GATE)
    assert ask(robot, "go", name="end")["route"] == "main"
    run_until(robot, lambda: robot.status.headway.ahead and robot.plant.velocity.speed > 1)
    assert (robot.status.state, robot.status.waiting_for) == ("repeating", None)
    run_until(robot, lambda: robot.status.state == "blocked")
    assert abs(robot.plant.velocity.speed) < 0.02 and events(robot, "blocked")[0]["route"] == "main"


@pytest.mark.parametrize("order", [{"command": "teach", "name": "main"}, {"command": "go", "name": "nowhere"}])
def test_6_a_refusal_changes_nothing(library, order):
    robot = lane_robot(library, start=(5, 4, 0))
    with pytest.raises(InputError, match="m from"):
        ask(robot, "repeat", name="main")
    run(robot, 0.1)
    before, robot.events = robot.status, []
    with pytest.raises(InputError):
        ask(robot, **order)
    run(robot, 0.1)
    assert robot.status._replace(mission=1) == before and not robot.events and faults(robot) == {"not-on-route": True}


def test_6_it_says_when_the_cause_of_a_fault_has_gone(library):
    ask(robot := lane_robot(library), "go", name="end")
    for report, active in (VehicleReport(emergency_stop="engaged"), True), (VehicleReport(), False):
        robot.devices = DeviceReport(report)
        assert run(robot, 1) == 0 and ask(robot, "status")["faults"][0]["active"] is active
    assert [each["event"] for each in events(robot, "fault", "cause-gone", "cleared")] == ["fault", "cause-gone"]
    ask(robot, "resume")
    assert outcome(robot) == "arrived" and events(robot, "cleared") == [{"event": "cleared", "name": "emergency-stop"}]


@pytest.mark.parametrize("taught_again", [False, True])
def test_7_a_closure_goes_with_its_route(library, taught_again):
    scene = site_scene(box(17, -4.5, 17.5, 4.5), start=(11, 0, 0), gate=(30, 0), bend=ROUTES["bypass"][40, :2].tolist())
    ask(robot := robot_in(scene, library, network={"reroute_after": 1}), "go", name="gate")
    run_until(robot, lambda: events(robot, "rerouted")), ask(robot, "stop"), run(robot, 2)
    library.remove("main")
    if taught_again:
        library.store("main", np.array(legs((29, 0))))
    run(robot, 3, by_remote=np.subtract((3, 0, 0), robot.plant.pose).tolist())
    assert ask(robot, "go", name="bend")["closed"] == [] and outcome(robot) == "arrived"


def test_7_a_route_or_a_place_that_is_removed_under_way_ends_the_drive_with_its_cause(library):
    robot = lane_robot(library)
    for remove, fault in (
        (lambda: places.remove_place(library, "end"), "place-gone"),
        (lambda: library.remove("main"), "route-damaged"),
    ):
        ask(robot, "go", name="end") if fault == "place-gone" else ask(robot, "repeat", name="main")
        run(robot, 1.5), remove()
        assert outcome(robot, 5) == "fault" and faults(robot) == {fault: True}


def test_7_a_damaged_junction_file_does_not_lift_a_mark_under_way(library):
    robot = lane_robot(library, routes=TWINS)
    library.limit("main", Stretch(7, 9, speed=0.3))
    ask(robot, "repeat", name="twin")
    shutil.copy(library.path("main") / "places.json", library.path("twin") / "junctions.json")
    assert outcome(robot) == "arrived" and track(robot)[np.abs(track(robot)[:, 1] - 8) < 0.6, 4].max() <= 0.301


@pytest.mark.parametrize("order", [{"command": "go", "name": "end"}, {"command": "repeat", "name": "main"}])
def test_7_a_planner_that_hangs_is_a_fault_after_ten_seconds_even_if_its_drive_was_stopped(library, order):
    ask(robot := lane_robot(library), **order), run(robot, 1)
    robot.workers.ticks[Lane.PLAN] = math.inf
    run(robot, 2), ask(robot, "stop"), run(robot, 7.5)
    for _ in range(30):
        robot.step()
    assert isinstance(robot.autonomy.failure, Hung) and "task-failed" in faults(robot)


def test_7_a_turn_that_was_impossible_is_tried_again_after_a_move(library):
    routes = LANE | {"spur": [[14, y, math.pi / 2] for y in np.arange(0, 5.1, 0.2)]}
    walls = [dict(box(5, y, 20, y + 0.2), until=22) for y in (1.25, -1.45)]
    robot = robot_in(site_scene(*walls, routes=routes, start=(7, 0, 0), shed=(14, 5)), library)
    ask(robot, "go", name="shed")
    run_until(robot, lambda: events(robot, "no-way"), 20)
    ask(robot, "pause"), run(robot, 1), run(robot, 1, by_remote=(-1, 0, 0)), run(robot, 1), ask(robot, "resume")
    assert outcome(robot, 40) == "arrived"


def test_7_stop_cancels_the_search_for_a_new_place(library):
    robot = lane_robot(library)
    robot.workers.ticks[Lane.JOIN] = 60
    adding = robot.ask("place", name="here")
    run(robot, 0.5), ask(robot, "stop")
    assert "it was stopped" in str(adding.exception(0)) and ask(robot, "repeat", name="main")["state"] == "repeating"
    assert outcome(robot) == "arrived" and "here" not in places.all_places(library)
