"""A drive outlasts the daemon, and goes on by itself only where that is set and safe."""

import math
from dataclasses import replace

import numpy as np
import pytest
from helpers import legs
from robots import ask, events, outcome, robot_in, run, run_until, site_scene

from sidestep.autonomy.robot import DeviceReport
from sidestep.autonomy.scheduler import Lane
from sidestep.core.errors import InputError
from sidestep.drivers.vehicle import VehicleReport

SMALL = {"robot": {"length": 1.0, "width": 0.7}}
AUTO = {"auto_resumes": 1, "start_warning": 2.0, "auto_resume_within": 10}


def patrolling(library, *obstacles, **safety):
    scene = site_scene(*obstacles, routes={"main": legs((30, 0))}, more=SMALL | {"speed": 1.0}, a=(1, 0), b=(12, 0))
    robot = robot_in(scene, library, safety=safety)
    ask(robot, "patrol", places=["a", "b"])
    run_until(robot, lambda: robot.plant.pose.x > 3)
    return robot


def comes_to_rest(robot):
    run(robot, 1.5)
    return run(robot, 10) == 0


@pytest.mark.parametrize("killed", [True, False])
def test_after_a_restart_it_stands_says_what_was_cut_off_and_resumes_at_the_next_place(library, killed):
    robot = patrolling(library)
    if not killed:
        robot.autonomy.retire(), run(robot, 1)
    for _ in range(2):
        robot.restart()
        assert comes_to_rest(robot) and robot.status.state == "idle"
    cut_off = robot.status.interrupted
    assert cut_off["order"] == {"command": "patrol", "places": ["a", "b"]} and cut_off["next_place"] == "b"
    assert ask(robot, "resume")["interrupted"] is None and outcome(robot) == "arrived"
    assert [each["place"] for each in events(robot, "arrived")] == ["a", "b"]
    robot.restart(), run(robot, 0.1)
    assert robot.status.interrupted is None


def test_a_repeat_is_taken_up_with_the_laps_that_are_left(library):
    robot = robot_in(site_scene(routes={"ring": legs((24, 2 * math.pi))}, more=SMALL, home=(0, 0)), library)
    ask(robot, "repeat", name="ring", laps=2)
    run_until(robot, lambda: robot.status.driven_m > 30)
    robot.restart(), run(robot, 2), ask(robot, "resume")
    assert outcome(robot) == "arrived" and 12 < robot.status.driven_m < 20


def test_stop_forgets_it_and_a_damaged_file_is_no_mission(library):
    robot = patrolling(library)
    stored = (library.folder / "mission.json").read_text()
    robot.restart(), run(robot, 2), ask(robot, "stop"), robot.restart(), run(robot, 0.1)
    assert robot.status.interrupted is None
    for text in stored[:40], stored.replace('"patrol"', '"teach"'):
        (library.folder / "mission.json").write_text(text)
        robot.restart(), run(robot, 0.1)
        with pytest.raises(InputError, match="no repeat to resume"):
            ask(robot, "resume")


def test_by_setting_it_goes_on_after_the_start_warning_a_bounded_number_of_times(library):
    robot = patrolling(library, **AUTO)
    robot.restart(), run(robot, 1.5)
    assert run(robot, 2.5) == 0 and robot.status.starting_in_s and run(robot, 2) > 0
    assert events(robot, "resumed") == [{"event": "resumed", "by": "itself", "after": "a restart"}]
    robot.restart()
    assert comes_to_rest(robot) and "by itself 1 times" in robot.status.interrupted["why"]


def press_and_release(robot):
    for report in VehicleReport(emergency_stop="pressed"), VehicleReport():
        robot.devices = DeviceReport(report)
        run(robot, 0.2)


def answered_with_a_slow_disk(word):
    def act(robot):
        robot.workers.ticks[Lane.STORE] = 20
        ask(robot, word)

    return act


@pytest.mark.parametrize("before", [press_and_release, *map(answered_with_a_slow_disk, ("pause", "stop"))])
def test_never_by_itself_after_an_emergency_stop_or_an_operators_word(library, before):
    robot = patrolling(library, **AUTO)
    before(robot)
    robot.restart()
    assert comes_to_rest(robot)


def down_for_long(robot):
    robot.devices = DeviceReport(lidar_silent="no packets")
    run(robot, 11)
    robot.devices = DeviceReport()


def carried_off(robot):
    robot.plant.pose = robot.plant.pose._replace(x=20.0)


@pytest.mark.parametrize("after", [press_and_release, down_for_long, carried_off, lambda robot: ask(robot, "pause")])
def test_nor_after_what_happens_while_it_comes_back(library, after):
    robot = patrolling(library, **AUTO)
    robot.restart(), run(robot, 1)
    after(robot)
    assert run(robot, 10) == 0
    ask(robot, "resume")
    assert outcome(robot) == "arrived"


def test_nor_after_the_computer_was_restarted(library):
    robot = patrolling(library, **AUTO)
    robot.restart(boot="another")
    assert comes_to_rest(robot) and robot.status.interrupted["why"] == "the computer was restarted"


@pytest.mark.parametrize("comes_from", [5, 15])
def test_nor_with_someone_near_before_the_restart_or_after(library, comes_from):
    walker = {"circle": (4, comes_from + 3, 0.25), "velocity": (0, -1), "changes": [(comes_from + 1, 0, 0)]}
    robot = patrolling(library, walker, **AUTO)
    robot.restart()
    assert comes_to_rest(robot) and "someone may be near" in str(events(robot, "warning", "interrupted"))


@pytest.mark.parametrize(
    "down", [DeviceReport(VehicleReport(link="no reply")), DeviceReport(lidar_silent="no packets")]
)
@pytest.mark.parametrize(("safety", "seconds", "goes_on"), [(AUTO, 4, True), (AUTO, 11, False), ({}, 4, False)])
def test_after_a_dropped_link(library, down, safety, seconds, goes_on):
    robot = patrolling(library, **safety)
    for expected in goes_on, False:
        robot.devices = down
        run(robot, seconds)
        robot.devices = DeviceReport()
        assert run(robot, 3.5) == 0 and (run(robot, 2) > 0) == expected


def test_a_second_drop_in_the_start_warning_is_a_drop_like_the_first(library):
    robot = patrolling(library, **AUTO | {"auto_resumes": 2})
    for up_for in 2.5, 7:
        robot.devices = DeviceReport(VehicleReport(link="no reply"))
        run(robot, 1.5 if up_for < 7 else 0.5)
        robot.devices = DeviceReport()
        moved = run(robot, up_for)
    assert moved > 0


@pytest.mark.parametrize("word", ["pause", "stop"])
def test_a_word_holds_while_the_daemon_goes_down(library, word):
    robot = patrolling(library, **AUTO)
    robot.autonomy.retire()
    run_until(robot, robot.ask(word).done), run(robot, 0.1)
    robot.restart()
    assert comes_to_rest(robot)


def test_stop_holds_from_the_daemons_first_moment(library):
    robot = patrolling(library, **AUTO)
    robot.restart()
    ask(robot, "stop")
    assert comes_to_rest(robot) and robot.status.interrupted is None


def test_nor_after_an_operators_word_while_it_finds_itself(library):
    robot = patrolling(library, **AUTO)
    robot.restart(), run(robot, 1)
    robot.workers.ticks[Lane.WAY] = 10
    run_until(robot, lambda: robot.status.order)
    robot.ask("nudge", distance=-0.5)
    assert comes_to_rest(robot) and robot.status.state == "paused"


def test_nor_if_someone_was_hidden_when_the_lidar_fell_silent(library, monkeypatch):
    robot = patrolling(library, **AUTO)
    in_view = robot.sensor._in_view
    with monkeypatch.context() as patch:
        patch.setattr(robot.sensor, "_in_view", lambda *when: replace(in_view(*when), hidden=np.array([[4.0, 0.5]])))
        run(robot, 0.3)
    robot.devices = DeviceReport(lidar_silent="no packets")
    run(robot, 2)
    robot.devices = DeviceReport()
    robot.restart()
    assert comes_to_rest(robot)
