"""The real daemon as a process, against the emulated robot, in real time."""

import json
import os
import signal
import socket
import tempfile
from pathlib import Path

import numpy as np
import pytest
from helpers import legs, sidestep, sidestep_json, until

from sidestep.core.errors import InputError
from sidestep.daemon.recording.mcap_format import Recording
from sidestep.routes.storage import Library
from sidestep.sim.rig import Rig

SCENE = {"route": legs((16, 0)), "speed": 1.5, "obstacles": [{"circle": [9, 1.1, 0.3]}]}


@pytest.fixture(scope="module")
def rig():
    with tempfile.TemporaryDirectory() as name, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        folder = Path(name)
        (folder / "scene.json").write_text(json.dumps(SCENE))
        systemd.bind(str(folder / "notify"))
        with pytest.MonkeyPatch.context() as patch, Rig(folder / "scene.json", folder) as rig:
            patch.setenv("NOTIFY_SOCKET", str(folder / "notify"))
            rig.systemd = systemd
            rig.start_daemon()
            rig.library = Library(rig.config.daemon.routes_path)
            assert command(rig, "teach", "yard")["state"] == "teaching"
            rig.tell("drive")
            rig.taught = command(rig, "finish")
            yield rig


@pytest.fixture
def robot(rig):
    """Idle and well, at the start of the route."""
    if rig.daemon.poll() is not None:
        rig.start_daemon()
    rig.ask("stop")
    until(lambda: rig.status()["command"] is None)
    rig.tell("reset")
    scans = until(lambda: (status := rig.status())["state"] == "idle" and status)["lidar"]["scans"]
    until(lambda: rig.status()["lidar"]["scans"] > scans + 1)
    return rig


def command(rig, *words):
    return sidestep_json(*words, "--config", rig.folder / "config.toml")


def speed(rig):
    return rig.truth(400)[-1, 4]


def at_rest(rig):
    rows = rig.truth(900)
    return not rows[:, 4:].any() and np.ptp(rows[:, 1]) < 0.002


def under_way(rig):
    rig.ask("repeat", name="yard")
    until(lambda: speed(rig) > 0.3)


def faults(rig):
    return {fault["name"] for fault in rig.status()["faults"]}


def test_a_teach_measures_the_route_and_sends_no_motion(rig):
    assert rig.taught["length_m"] == pytest.approx(16, abs=0.1) and rig.taught["outcome"] == "taught"
    traffic = until(
        lambda: b"".join(entry.content for entry in Recording(Path(rig.taught["recording"])).entries("/motor/traffic"))
    )
    assert b"?FF" in traffic and b"!" not in traffic


def test_systemd_hears_that_it_is_ready_and_alive(rig):
    assert {b"READY=1", b"WATCHDOG=1"} <= {rig.systemd.recv(99).split(b"\n")[0] for _ in range(8)}


def test_the_loop_outranks_every_stage(robot):
    under_way(robot)
    pid = robot.daemon.pid
    threads = [int(task.name) for task in Path(f"/proc/{pid}/task").iterdir()]
    if robot.status()["real_time"]:
        ranks = [os.sched_getparam(thread).sched_priority for thread in threads]
        assert ranks[threads.index(pid)] == 13 and ranks.count(13) == 1 and {10, 11, 12} <= set(ranks)
    else:
        assert "no real-time priority" in (robot.folder / "daemon.log").read_text()
        assert max(os.getpriority(os.PRIO_PROCESS, thread) for thread in threads) > os.getpriority(os.PRIO_PROCESS, pid)


def test_repeat_pause_resume_status_and_replay(robot):
    assert command(robot, "repeat", "yard")["route"] == "yard"
    until(lambda: robot.status()["state"] == "repeating" and speed(robot) > 0.5)
    command(robot, "pause")
    until(lambda: robot.status()["state"] == "paused" and at_rest(robot))
    status = command(robot, "status")
    assert status["pose"]["x"] == pytest.approx(robot.truth(400)[-1, 1], abs=0.05) and status["battery_v"] == 50.4
    until(lambda: "paused yard" in sidestep("status", "--socket", robot.config.daemon.socket_path).stdout)
    assert all(
        status["timing"][stage]["median_ms"]
        for stage in ("delivery", "ingest", "localize", "occupancy", "plan", "control")
    )
    command(robot, "resume")
    until(lambda: robot.status()["outcome"] == "arrived")
    assert robot.truth(400)[-1, 1:3] == pytest.approx((16, 0), abs=0.12) and robot.truth()[:, 2].min() < -0.25

    recording = Path(status["recording"])
    until(lambda: recording.read_bytes().endswith(b"MCAP0\r\n"))
    (robot.folder / "cut.mcap").write_bytes(recording.read_bytes()[: recording.stat().st_size // 4])
    first, second, cut = (
        command(robot, "run", "--dry-run", file) for file in (recording, recording, robot.folder / "cut.mcap")
    )
    assert first == second and first["commands"] > 200 and first["distance_m"] == pytest.approx(16, abs=0.5)
    assert 0 < cut["localized_scans"] < first["localized_scans"] / 2


@pytest.mark.parametrize(
    ("injected", "named"), [("lidar-silent",) * 2, ("lidar-blind",) * 2, ("lidar-reboot", "lidar-silent")]
)
def test_a_lidar_fault_stops_the_robot_until_it_clears(robot, injected, named):
    under_way(robot)
    robot.tell(f"fault {injected}")
    until(lambda: named in faults(robot))
    until(lambda: speed(robot) == 0)
    robot.tell("clear")
    until(lambda: robot.status()["state"] == "repeating" and speed(robot) > 0.2)
    assert f'"fault": "{named}"' in (robot.folder / "daemon.log").read_text()


@pytest.mark.parametrize(
    ("injected", "named"),
    [
        ("serial-unplug", "motor-link"),
        ("serial-silent", "motor-link"),
        ("serial-refuse", "motor-refused"),
        ("motor-overheat", "motor-fault"),
        ("estop", "emergency-stop"),
        ("stuck", "no-progress"),
    ],
)
def test_a_vehicle_fault_stops_the_robot_until_an_operator_resumes(robot, injected, named):
    under_way(robot)
    robot.tell(f"fault {injected}")
    until(lambda: named in faults(robot) and robot.status()["command"]["speed"] == 0 and at_rest(robot))
    robot.tell("clear")

    def resumed():
        assert speed(robot) == 0 and robot.status()["state"] == "fault"
        try:
            return robot.ask("resume")
        except InputError:
            return None

    until(resumed)
    until(lambda: speed(robot) > 0.2)


def test_a_frozen_daemon_is_stopped_by_the_controllers_watchdog(robot):
    under_way(robot)
    robot.daemon.send_signal(signal.SIGSTOP)
    try:
        until(lambda: at_rest(robot))
    finally:
        robot.daemon.send_signal(signal.SIGCONT)
    until(lambda: "motor-link" in faults(robot))
    assert at_rest(robot)


def test_refusals_say_why_and_harm_nothing(robot):
    robot.library.store("no-map", np.array(legs((5, 0))))
    robot.library.store("damaged", np.array(legs((5, 0))))
    (robot.library.folder / "damaged/index.jsonl").write_text("?\n")
    for verb, name, cause in [
        ("teach", "../out", "cannot name"),
        ("teach", "yard", "already exists"),
        ("repeat", "absent", "no route 'absent'"),
        ("repeat", "damaged", "'damaged' is damaged"),
        ("repeat", "no-map", "no poses"),
    ]:
        with pytest.raises(InputError, match=cause):
            robot.ask(verb, name=name)
        assert robot.status()["state"] == "idle"
    second = sidestep("run", "--config", robot.folder / "config.toml")
    assert second.returncode == 2 and "already running" in second.stderr
    under_way(robot)


def test_sigterm_brakes_and_closes_the_recording_and_check_passes(robot):
    under_way(robot)
    recording = Path(robot.status()["recording"])
    robot.daemon.terminate()
    assert robot.daemon.wait(60) == 0 and speed(robot) == 0
    assert recording.read_bytes().endswith(b"MCAP0\r\n") and not robot.config.daemon.socket_path.exists()
    checked = json.loads(sidestep("check", "--config", robot.folder / "config.toml", "--json").stdout)
    assert {each["name"] for each in checked["checks"] if each["ok"]} >= {"sensor", "serial port", "controller"}


def test_a_killed_daemon_leaves_the_vehicle_at_rest_even_after_a_restart(robot):
    under_way(robot)
    robot.daemon.kill()
    until(lambda: at_rest(robot))
    robot.start_daemon()
    until(lambda: robot.status()["lidar"]["scans"] > 8)
    assert robot.status()["state"] == "idle" and robot.status()["command"] is None and at_rest(robot)


def test_a_teach_cut_short_by_sigkill_keeps_all_but_its_last_metres(robot):
    reached = []

    def kill_at_ten_metres():
        if not reached and (metres := robot.status()["progress_m"]) > 10:
            os.kill(robot.daemon.pid, signal.SIGKILL)
            reached.append(metres)

    robot.ask("teach", name="cut")
    robot.tell("drive", kill_at_ten_metres)
    cut = robot.library.open("cut")
    assert not cut.complete and cut.distances[-1] > reached[0] - 2.5
    for route in cut, robot.library.open("yard"):
        route.verify()
    robot.tell("reset")
    robot.start_daemon()
    until(lambda: robot.status()["lidar"]["scans"] > 5)
    assert robot.ask("repeat", name="cut")["state"] == "repeating"
