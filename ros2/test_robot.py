"""The bridge with real rclpy and DDS, on a robot that speaks only ROS 2. Run it with `make test-ros2`.

The tests share one robot, which is taught once. Its LiDAR's stamps count from boot, and it has 32 beams, so that six
processes fit on two slow cores.
"""

import math
import signal

import numpy as np
import pytest
import shapely
from helpers import bodies, sidestep, sidestep_json, until

from ros2.emulated.trial import ROCK, ROUTE, ROUTE_M, SCENE, Trial

STOPS_WITHIN_S, STOPS_WITHIN_M = 0.5, 1.4
MOST_STOLEN_S, MOST_TRIES = 0.05, 3
"""A late stop is measured again only if a hypervisor took more CPU time than this."""


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    with Trial(tmp_path_factory.mktemp("ros2"), lidar_clock="boot", beams=32) as trial:
        trial.start()
        trial.taught = trial.teach()
        trial.insist("place", name="end")
        yield trial


def order(robot, line):
    """Through ROS, until it is accepted."""
    until(lambda: robot.operate(line)["ok"])


def faults(status):
    return {fault["name"] for fault in status["faults"]}


def test_the_route_is_taught_and_its_recording_replays(robot):
    stored = sidestep_json("route", "info", ROUTE, "--config", robot.folder / "config.toml")
    assert stored["length_m"] == pytest.approx(ROUTE_M, abs=0.2) and stored["complete"] and not stored["gaps"]
    replayed = sidestep_json("run", "--config", robot.folder / "config.toml", "--dry-run", robot.taught["recording"])
    assert replayed["distance_m"] == pytest.approx(ROUTE_M, abs=0.2)
    assert until(lambda: robot.rig.ask("status")["battery_v"]) == pytest.approx(50.4, abs=0.5)
    assert robot.operate("heard")["commands"] == 0


def test_it_repeats_past_an_obstacle_and_obeys_ros(robot):
    until(lambda: "nowhere" in robot.operate("go nowhere")["error"])
    assert not robot.operate("resume")["ok"]
    robot.set_down()
    start = len(robot.rig.truth())
    order(robot, f"repeat {ROUTE}")
    robot.wait_for_speed()
    robot.operate("send resume")  # the pause may overtake it, and must still have the last word
    assert robot.operate("pause")["ok"]
    robot.wait_for_rest()
    counts = []
    until(lambda: counts.append(robot.operate("heard")["commands"]) or counts[-20:] == [counts[-1]] * 20)
    heard = robot.operate("heard")
    assert (
        heard["status"]["state"] in ("paused", "fault") and math.dist(heard["pose"], robot.rig.truth()[-1, 1:3]) < 0.1
    )
    assert np.abs(heard["path"])[:, 1].max() > 0.8, "the published path goes round the rock"
    order(robot, "resume")
    status = robot.drive_until(lambda status: status["state"] == "idle", "it arrives")
    driven = robot.rig.truth()[start:, 1:4]
    outlines = bodies(SCENE.robot.length, SCENE.robot.width, driven)
    gap = shapely.distance(outlines, shapely.Point(ROCK.circle[:2])).min() - ROCK.circle[2]
    assert status["outcome"] == "arrived" and math.dist(driven[-1, :2], (ROUTE_M, 0)) < 0.2 and gap > 0.2


def test_the_emergency_stop_holds_it_until_an_operator_resumes(robot):
    robot.set_down()
    robot.insist("locate", route=ROUTE, at=0.0, way="forward")  # no real robot gets there between two scans
    order(robot, "go end")
    robot.wait_for_speed()
    robot.rig.tell("fault estop")
    robot.wait_until(lambda status: "emergency-stop" in faults(status), "the emergency stop is shown")
    assert not robot.operate("resume")["ok"]
    robot.wait_for_rest()
    robot.rig.tell("clear")
    order(robot, "resume")
    robot.wait_for_speed()
    assert robot.operate("stop")["ok"] and robot.rig.ask("status")["outcome"] == "stopped"
    robot.wait_for_rest()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
@pytest.mark.parametrize("name", ["bridge", "lidar", "daemon"])
def test_it_stops_when_a_process_fails(robot, name, how):
    for _ in range(MOST_TRIES):
        robot.set_down()
        robot.insist("repeat", name=ROUTE)
        stop = robot.fail(name, how)
        print(f"\n{name} {how.name}:", *(f"{key} {value:.2f}" for key, value in stop._asdict().items()))
        if name != "daemon":
            assert {"bridge": "motor-link", "lidar": "lidar-silent"}[name] in faults(robot.rig.ask("status"))
        # The rest run on a bridge that has started again, and sends the other kind of command.
        robot.bridge_parameters |= {"command_topic": "cmd_vel_stamped", "stamped_commands": True}
        robot.recover(name, how)
        robot.wait_for_rest()
        # Without scans the daemon brakes down a ramp, which takes 0.6 s from this speed.
        in_time = (stop.told_s if name == "lidar" else stop.zero_s) < STOPS_WITHIN_S
        if in_time and stop.distance_m < STOPS_WITHIN_M:
            return
        assert stop.stolen_s > MOST_STOLEN_S, stop
    pytest.fail(f"it stopped late {MOST_TRIES} times, on a machine that kept stalling")


def test_check_names_a_wrong_topic_and_a_wrong_kind_of_command(robot):
    robot.bridge_parameters |= {"points_topic": "odom", "stamped_commands": False}
    robot.restart("bridge")
    robot.wait_until(lambda status: "stamped_commands" in str(status) and "PointCloud2" in str(status), "both show")
    checked = sidestep("check", "--config", robot.folder / "config.toml")
    assert checked.returncode == 1 and "/odom is a nav_msgs/msg/Odometry" in " ".join(checked.stdout.split())
