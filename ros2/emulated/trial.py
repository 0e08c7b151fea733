"""The daemon, the bridge and the emulated ROS robot, each a process that can be killed, frozen and started again."""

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
from sidestep.daemon.config import RecordingSettings, config_text, load_config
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


class Stop(NamedTuple):
    """Seconds and metres from a failure."""

    told_s: float
    """Until the motors are asked for less, for good."""
    zero_s: float
    """Until they are asked for nothing."""
    braking_s: float
    """Until the vehicle, which answers 0.1 s late, has lost 2% of its speed for good."""
    distance_m: float


class Trial:
    def __init__(self, folder: Path, lidar_clock: str, scene: Scene = SCENE) -> None:
        if [name for _, name in socket.if_nameindex()] != ["lo"]:
            raise RigFailed("this drives whatever hears cmd_vel, so run it under ros2/emulated/isolated")
        self.folder, self._lidar_clock = folder, lidar_clock
        self.bridge_parameters: dict[str, object] = {}
        self._nodes: dict[str, subprocess.Popen[bytes]] = {}
        (folder / "scene.json").write_text(scene.model_dump_json(exclude_defaults=True))
        self.rig = Rig(folder / "scene.json", folder)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for node in self._nodes.values():
            node.kill()
            node.communicate()
        self.rig.__exit__()

    def start(self) -> None:
        self.rig.start_daemon(self._put_behind_ros)
        self.wait_until(lambda status: not status["faults"] and status["battery_v"], "the robot appears")

    def teach(self) -> Reply:
        self.rig.ask("teach", name=ROUTE)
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

    def wait_until(self, condition: Callable[[Reply], object], expected: str) -> Reply:
        deadline = time.monotonic() + PATIENCE_S
        while not ((status := self.rig.status()) and condition(status)):
            if time.monotonic() > deadline:
                raise RigFailed(f"expected that {expected}, but the status is {status}; see the logs in {self.folder}")
            time.sleep(POLL_S)
        return status

    def wait_for_speed(self) -> None:
        self.wait_until(lambda _: _speeds(self.rig.truth(600)).min() > CRUISING, "it gets up to speed")

    def wait_for_rest(self) -> None:
        deadline = time.monotonic() + PATIENCE_S
        while (rows := self.rig.truth(600))[:, 4:].any() or _speeds(rows).max() > 0.005:
            if time.monotonic() > deadline:
                raise RigFailed("the vehicle does not stop")
            time.sleep(POLL_S)

    def fail(self, name: str, how: signal.Signals) -> Stop:
        """Send a signal to the bridge, the daemon or the LiDAR's node, once the robot is under way."""
        self.wait_for_speed()
        began = time.monotonic()
        self._process(name).send_signal(how)
        self.wait_for_rest()
        truth = self.rig.truth()
        after = truth[np.searchsorted(truth[:, 0], began) - 1 :]
        speeds = _speeds(after)
        told, zero, braking = (
            after[np.flatnonzero(still_going)[-1] + 1, 0] - began
            for still_going in (after[:, 4] > 0.98 * after[0, 4], after[:, 4:].any(axis=1), speeds > 0.98 * speeds[0])
        )
        return Stop(told, zero, braking, float(speeds @ np.diff(after[:, 0])))

    def recover(self, name: str, how: signal.Signals) -> None:
        if how == signal.SIGSTOP:
            self._process(name).send_signal(signal.SIGCONT)
            return
        self.restart(name)
        if name == "bridge":
            # Fast DDS may never again deliver from a node that was writing to the killed one's shared memory.
            for driver in "lidar", "base":
                self.restart(driver)

    def restart(self, name: str) -> None:
        self._process(name).terminate()
        self._process(name).communicate()
        if name == "daemon":
            self.rig.start_daemon()
        else:
            self._launch(name)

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
        for name in "lidar", "base", "bridge", "operator":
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
