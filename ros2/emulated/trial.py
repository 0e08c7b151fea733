"""The daemon, the bridge and the emulated ROS robot, each a process that can be killed, frozen and started again."""

import contextlib
import json
import os
import select
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from sidestep.autonomy.requests import Reply
from sidestep.core.arrays import Floats
from sidestep.core.errors import InputError
from sidestep.daemon.config import RecordingSettings, config_text, load_config
from sidestep.daemon.host.priority import LOOP_PRIORITY, Rank
from sidestep.daemon.host.timing import cpu_times
from sidestep.drivers.lidar.settings import LidarSettings
from sidestep.drivers.vehicles.settings import MotorSettings
from sidestep.sim.rig import POLL_S, Rig, RigFailed
from sidestep.sim.world.scene import Obstacle, Scene

ROOT = Path(__file__).parents[2]
PACKAGE = ROOT / "ros2/sidestep_bridge"
ROS_PYTHON = Path(sys.prefix, "ros2/bin/python")
PATIENCE_S = 90.0
ROUTE, ROUTE_M = "yard", 20.0
ROCK = Obstacle(circle=(12.0, 0.3, 0.4), height=0.8)
SCENE = Scene(route=[(x, 0.0, 0.0) for x in np.linspace(0, ROUTE_M, 101).tolist()], obstacles=[ROCK])
CRUISING = 1.2
"""m/s"""
SET_DOWN_S = 0.4
RECOVERY_S = 15.0
NODES = "lidar", "base", "bridge", "operator"
MOST_STALLS = 5
"""A machine that stalls for 0.25 s breaks the motor link, as it should. More often than this, the code is suspect."""


class Stop(NamedTuple):
    """Seconds and metres from a failure."""

    told_s: float
    """Until the motors are asked for less, for good."""
    zero_s: float
    """Until they are asked for nothing."""
    braking_s: float
    """Until the vehicle, which answers 0.1 s late, has lost 2% of its speed for good."""
    distance_m: float
    stolen_s: float
    """CPU time that a hypervisor gave to other machines meanwhile."""


class Trial:
    def __init__(self, folder: Path, lidar_clock: str, scene: Scene = SCENE, beams: int = 64) -> None:
        if [name for _, name in socket.if_nameindex()] != ["lo"]:
            raise RigFailed("this drives whatever hears cmd_vel, so run it under ros2/emulated/isolated")
        self.folder, self._lidar_clock = folder, lidar_clock
        self.bridge_parameters: dict[str, object] = {}
        self.stalls = 0
        """How often the motor link broke by itself, and the mission had to be resumed."""
        self._nodes: dict[str, subprocess.Popen[bytes]] = {}
        (folder / "scene.json").write_text(scene.model_dump_json(exclude_defaults=True))
        self.rig = Rig(folder / "scene.json", folder, beams)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for node in self._nodes.values():
            node.kill()
            node.communicate()
        self.rig.__exit__()

    def start(self) -> None:
        self.rig.start_daemon(self._put_behind_ros)
        with contextlib.suppress(OSError):  # like the driver nodes, it must not wait while the daemon searches a map
            os.sched_setscheduler(self.rig.emulator_pid, os.SCHED_RR, os.sched_param(LOOP_PRIORITY - Rank.CONTROL))
        self._wait_for_devices(PATIENCE_S)

    def teach(self) -> Reply:
        self.insist("teach", name=ROUTE)
        self.rig.tell("drive")
        return self.rig.ask("finish")

    def set_down(self) -> None:
        """At the start, with the obstacles in place."""
        self.rig.tell("reset")
        time.sleep(SET_DOWN_S)

    def operate(self, line: str) -> Any:
        """Through ROS: see `operator_node.py`."""
        node = self._nodes["operator"]
        assert node.stdin and node.stdout
        node.stdin.write(f"{line}\n".encode())
        if not select.select([node.stdout], [], [], PATIENCE_S)[0] or not (answer := node.stdout.readline()):
            raise RigFailed(f"no answer to {line!r}: see the logs in {self.folder}")
        return json.loads(answer)

    def insist(self, command: str, **arguments: object) -> None:
        """Ask the daemon until it accepts. The robot may still be braking, or a cloud may be late."""
        deadline = time.monotonic() + PATIENCE_S
        while True:
            try:
                self.rig.ask(command, **arguments)
                return
            except InputError as refusal:
                if time.monotonic() > deadline:
                    raise RigFailed(f"{refusal}; see the logs in {self.folder}") from refusal
            time.sleep(POLL_S)

    def wait_until(self, condition: Callable[[Reply], object], expected: str, patience: float = PATIENCE_S) -> Reply:
        deadline = time.monotonic() + patience
        while not ((status := self.rig.status()) and condition(status)):
            if time.monotonic() > deadline:
                raise RigFailed(f"expected that {expected}, but the status is {status}; see the logs in {self.folder}")
            time.sleep(POLL_S)
        return status

    def drive_until(self, condition: Callable[[Reply], object], expected: str) -> Reply:
        """Resumes after a stall, as an operator would."""

        def stalled(status: Reply) -> bool:
            return any(fault["name"] == "motor-link" and not fault["active"] for fault in status["faults"])

        while stalled(status := self.wait_until(lambda status: stalled(status) or condition(status), expected)):
            self.stalls += 1
            print(f"\nstall {self.stalls}: {status['faults']}")
            if self.stalls > MOST_STALLS:
                raise RigFailed(f"the motor link keeps breaking; see the logs in {self.folder}")
            self.insist("resume")
        return status

    def wait_for_speed(self) -> None:
        def cruising(status: Reply) -> bool:
            return not status["faults"] and _speeds(self.rig.truth(600)).min() > CRUISING

        self.drive_until(cruising, "it gets up to speed")

    def wait_for_rest(self) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while (rows := self.rig.truth(600))[:, 4:].any() or _speeds(rows).max() > 0.005:
            if time.monotonic() > deadline:
                raise RigFailed("the vehicle does not stop")
            time.sleep(POLL_S)

    def fail(self, name: str, how: signal.Signals) -> Stop:
        """Send a signal to the bridge, the daemon or the LiDAR's node, once the robot is under way."""
        self.wait_for_speed()
        began, stolen_before = time.monotonic(), cpu_times()[0]
        self._process(name).send_signal(how)
        self.wait_for_rest()
        truth, stolen_s = self.rig.truth(), (cpu_times()[0] - stolen_before) / os.sysconf("SC_CLK_TCK")
        after = truth[np.searchsorted(truth[:, 0], began) - 1 :]
        speeds = _speeds(after)
        told, zero, braking = (
            after[np.flatnonzero(still_going).max(initial=-1) + 1, 0] - began
            for still_going in (after[:, 4] > 0.98 * after[0, 4], after[:, 4:].any(axis=1), speeds > 0.98 * speeds[0])
        )
        return Stop(told, zero, braking, float(speeds @ np.diff(after[:, 0])), stolen_s)

    def recover(self, name: str, how: signal.Signals) -> None:
        """Until the robot is idle, with no fault."""
        if how == signal.SIGSTOP:
            self._process(name).send_signal(signal.SIGCONT)
        else:
            self.restart(name)
        self.rig.ask("stop")
        try:
            self._wait_for_devices(RECOVERY_S)
        except RigFailed as failure:  # Fast DDS's shared memory may stay jammed by a process that failed as it wrote
            print(f"\nrestarting every node: {failure}")
            for node in NODES:
                self._nodes[node].kill()
            for node in NODES:
                self.restart(node)
            self._wait_for_devices(PATIENCE_S)

    def restart(self, name: str) -> None:
        self._process(name).terminate()
        self._process(name).communicate()
        if name == "daemon":
            self.rig.start_daemon()
        else:
            self._launch(name)

    def _wait_for_devices(self, patience: float) -> None:
        self.wait_until(lambda status: not status["faults"] and status["battery_v"], "the robot appears", patience)

    def _process(self, name: str) -> "subprocess.Popen[bytes]":
        assert self.rig.daemon is not None
        return self.rig.daemon if name == "daemon" else self._nodes[name]

    def _put_behind_ros(self, file: Path) -> None:
        """The driver nodes get the emulator's devices, and the daemon only the bridge's sockets."""
        config = load_config(file)
        (self.folder / "devices.toml").write_text(file.read_text())
        lidar = LidarSettings(driver="socket", socket=str(self.folder / "lidar.sock"))
        motor = MotorSettings(driver="socket", socket=str(self.folder / "base.sock"))
        behind = {"lidar": lidar, "motor": motor, "recording": RecordingSettings(raw=True)}
        file.write_text(config_text(config.model_copy(update=behind)))
        sockets = {"lidar_socket": lidar.socket, "motor_socket": motor.socket, "daemon_socket": config.daemon.socket}
        self.bridge_parameters |= sockets
        for name in NODES:
            self._launch(name)

    def _launch(self, name: str) -> None:
        arguments = [f"ros2.emulated.{name}_node", str(self.folder / "devices.toml"), self._lidar_clock]
        if name == "bridge":
            arguments = ["sidestep_bridge", "--ros-args", "--params-file", str(PACKAGE / "config/bridge.yaml")]
            arguments += [word for key, value in self.bridge_parameters.items() for word in ("-p", f"{key}:={value}")]
        environment = os.environ | {
            "PYTHONPATH": str(PACKAGE if name == "bridge" else ROOT),
            "ROS_LOG_DIR": str(self.folder / "ros"),
            "OPENBLAS_NUM_THREADS": "1",
        }
        if name == "lidar":
            environment["FASTDDS_DEFAULT_PROFILES_FILE"] = str(PACKAGE / "config/fastdds.xml")
        with (self.folder / f"{name}.log").open("ab") as log:
            pipe = subprocess.PIPE
            self._nodes[name] = subprocess.Popen(
                [ROS_PYTHON, "-m", *arguments], 0, stdin=pipe, stdout=pipe, stderr=log, env=environment
            )


def _speeds(truth: Floats) -> Floats:
    return np.asarray(np.hypot(*np.diff(truth[:, 1:3], axis=0).T) / np.diff(truth[:, 0]))
