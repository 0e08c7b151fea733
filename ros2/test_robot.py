"""The bridge with real rclpy and DDS, on a robot that speaks only ROS 2. Run it with `make test-ros2`.

The tests share one robot, which is taught once. Its LiDAR's stamps count from boot.
"""

import math
import signal

import numpy as np
import pytest
import shapely
from helpers import bodies, sidestep, sidestep_json, until

from ros2.emulated.trial import ROCK, ROUTE, ROUTE_M, SCENE, Trial

STOPS_WITHIN_S = 0.5


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    with Trial(tmp_path_factory.mktemp("ros2"), lidar_clock="boot") as trial:
        trial.start()
        trial.taught = trial.teach()
        trial.rig.ask("place", name="end")
        yield trial


def faults(status):
    return {fault["name"] for fault in status["faults"]}


def test_the_route_is_taught_and_its_recording_replays(robot):
    stored = sidestep_json("route", "info", ROUTE, "--config", robot.folder / "config.toml")
    assert stored["length_m"] == pytest.approx(ROUTE_M, abs=0.2) and stored["complete"] and not stored["gaps"]
    replayed = sidestep_json("run", "--config", robot.folder / "config.toml", "--dry-run", robot.taught["recording"])
    assert replayed["distance_m"] == pytest.approx(ROUTE_M, abs=0.2)
    assert robot.taught["battery_v"] == pytest.approx(50.4, abs=0.5) and robot.operate("heard")["commands"] == 0


def test_it_repeats_past_an_obstacle_and_obeys_ros(robot):
    assert "nowhere" in robot.operate("go nowhere")["error"] and not robot.operate("resume")["ok"]
    robot.set_down()
    start = len(robot.rig.truth())
    assert robot.operate(f"repeat {ROUTE}")["ok"]
    robot.wait_for_speed()
    assert robot.operate("pause") == {"ok": True, "message": "paused"}
    robot.wait_for_rest()
    counts = []
    until(lambda: counts.append(robot.operate("heard")["commands"]) or counts[-20:] == [counts[-1]] * 20)
    heard = robot.operate("heard")
    assert heard["status"]["state"] == "paused" and math.dist(heard["pose"], robot.rig.truth()[-1, 1:3]) < 0.1
    assert np.abs(heard["path"])[:, 1].max() > 0.8, "the published path goes round the rock"
    assert robot.operate("resume")["ok"]
    status = robot.wait_until(lambda status: status["state"] == "idle", "it arrives")
    driven = robot.rig.truth()[start:, 1:4]
    outlines = bodies(SCENE.robot.length, SCENE.robot.width, driven)
    gap = shapely.distance(outlines, shapely.Point(ROCK.circle[:2])).min() - ROCK.circle[2]
    assert status["outcome"] == "arrived" and math.dist(driven[-1, :2], (ROUTE_M, 0)) < 0.2 and gap > 0.2


def test_the_emergency_stop_holds_it_until_an_operator_resumes(robot):
    robot.set_down()
    assert robot.operate("go end")["ok"]
    robot.wait_for_speed()
    robot.rig.tell("fault estop")
    robot.wait_until(lambda status: "emergency-stop" in faults(status), "the emergency stop is shown")
    assert not robot.operate("resume")["ok"]
    robot.wait_for_rest()
    robot.rig.tell("clear")
    until(lambda: robot.operate("resume")["ok"])
    robot.wait_for_speed()
    assert robot.operate("stop") == {"ok": True, "message": "idle"}
    robot.wait_for_rest()


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "frozen"])
@pytest.mark.parametrize("name", ["bridge", "lidar", "daemon"])
def test_it_stops_when_a_process_fails(robot, name, how):
    robot.set_down()
    robot.rig.ask("repeat", name=ROUTE)
    stop = robot.fail(name, how)
    print(f"\n{name} {how.name}:", *(f"{key} {value:.2f}" for key, value in stop._asdict().items()))
    # Without scans the daemon brakes down a ramp, which takes 0.6 s from this speed.
    assert (stop.told_s if name == "lidar" else stop.zero_s) < STOPS_WITHIN_S and stop.distance_m < 1.4
    if name != "daemon":
        assert {"bridge": "motor-link", "lidar": "lidar-silent"}[name] in faults(robot.rig.status())
    # The rest run on a bridge that has started again, and sends the other kind of command.
    robot.bridge_parameters |= {"command_topic": "cmd_vel_stamped", "stamped_commands": True}
    robot.recover(name, how)
    if (name, how) != ("daemon", signal.SIGKILL):
        robot.rig.ask("stop")
    robot.wait_until(lambda status: not faults(status), "every fault clears")
    robot.wait_for_rest()


def test_check_names_a_wrong_topic_and_a_wrong_kind_of_command(robot):
    robot.bridge_parameters |= {"points_topic": "odom", "stamped_commands": False}
    robot.restart("bridge")
    robot.wait_until(lambda status: "stamped_commands" in str(status) and "PointCloud2" in str(status), "both show")
    checked = sidestep("check", "--config", robot.folder / "config.toml")
    assert checked.returncode == 1 and "/odom is a nav_msgs/msg/Odometry" in " ".join(checked.stdout.split())
