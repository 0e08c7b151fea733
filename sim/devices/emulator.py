"""An emulated robot in real time: its LiDAR on loopback UDP or a socket, and its motors on a pseudo-terminal."""

import contextlib
import gc
import hashlib
import math
import os
import select
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

from ...core.geometry import wrap
from ...core.robot import CONTROL_PERIOD, STILL, Pose, Twist
from ...daemon.config import Config, DaemonSettings, RecordingSettings, config_text
from ...daemon.host.priority import Rank, claim_priority
from ...daemon.operator.settings import WebSettings
from ...drivers.lidar.settings import LidarSettings
from ...drivers.vehicles.settings import MotorSettings
from ..results import COLUMNS as LOG_COLUMNS
from ..world.battery import Battery
from ..world.plant import Plant
from ..world.remote import Remote
from ..world.scene import Scene
from ..world.world import World
from .injection import DEVICE_FAULTS
from .motor import EMERGENCY_STOP, STALL, MotorController, SerialPort
from .streaming import CHUNK_S, LOOPBACK, LidarStream, Moment

REBOOT_S = 1.0
SLIPPING_GRIP = 0.05
BY_REMOTE = Twist(-0.4, 0.0)
LONGEST_SOCKET_PATH = 100
TRUTH_FILE = "truth.csv"
"""Rows of `results.COLUMNS` at 30 Hz on `time.monotonic`, for whoever scores the run. The daemon never reads it."""


class Emulator:
    def __init__(self, scene: Scene, folder: Path, beams: int = 64, seed: int = 0) -> None:
        self.config = _config_for(scene, folder)
        self.faults: set[str] = set()
        self.motors = MotorController(self.config.motor)
        self._scene, self._remote, start = scene, Remote(scene), Pose(*scene.route[0])
        self._lidar = LidarStream(World(scene), self.config, start, beams, seed)
        (folder / "metadata.json").write_text(self._lidar.metadata)
        self._battery = Battery(scene)
        self._port = SerialPort(folder / "motors")
        self._truth: TextIO = (folder / TRUTH_FILE).open("w", buffering=1)
        self._truth.write(LOG_COLUMNS + "\n")
        now = time.monotonic()
        self.plant = Plant(scene.plant, start, now)
        self.driving_since: float | None = None
        self._scene_start: float | None = None
        self._next_row = now
        self._lidar.boot(now)
        (folder / "config.toml").write_text(config_text(self.config))  # last: its presence says that all is ready

    def close(self) -> None:
        self._port.unplug()
        self._lidar.close()
        self._truth.close()

    def obey(self, line: str) -> str | None:
        """The answer to a line of input, or None if it comes when the drive ends."""
        now = time.monotonic()
        match line.split():
            case ["drive"]:
                self.driving_since, self._scene_start = now, None
                return None
            case ["route", name] if name in self._scene.routes:
                self._run_plant(now)
                self._remote, self._scene_start = Remote(self._scene.along(name)), None
                self.plant = Plant(self._scene.plant, self._remote.pose(0.0), now)
                self._lidar.set_down(self.plant.pose)
            case ["reset"]:
                self._run_plant(now)
                self.plant = Plant(self._scene.plant, self._scene.start_pose, now)
                self._scene_start = now
                self._lidar.set_down(self.plant.pose)
                self._set_faults(set())
            case ["fault", "lidar-reboot"]:
                self._lidar.boot(now + REBOOT_S)
            case ["fault", name] if name in DEVICE_FAULTS:
                self._set_faults(self.faults | {name})
            case ["clear"]:
                self._set_faults(set())
            case _:
                return (
                    f"error: say drive, reset, clear, route and a name, or fault and one of {', '.join(DEVICE_FAULTS)}"
                )
        return "done"

    def step(self, also: list[int]) -> list[int]:
        """Wait for the next thing to do and do it. Returns those of the descriptors `also` that are readable."""
        serial = [] if self._port.descriptor is None else [self._port.descriptor]
        lidar = self._lidar
        wait = 0.0 if lidar.backlog else min(max(lidar.due - time.monotonic(), 0), CHUNK_S)
        readable = select.select(serial + also, [], [], wait)[0]
        now = time.monotonic()
        while lidar.due <= now:
            self._run_plant(lidar.due)
            lidar.sweep_to(self._moment(lidar.due))
        # A real controller answers however busy the host is, so the motors never wait for more than one chunk.
        self._run_plant(now)
        self._serve_motors(now)
        if "lidar-silent" in self.faults:
            lidar.backlog.clear()
        elif lidar.backlog:
            lidar.send_oldest(blind="lidar-blind" in self.faults)
        return [descriptor for descriptor in readable if descriptor in also]

    def _set_faults(self, faults: set[str]) -> None:
        self.faults = faults
        self.motors.flags = EMERGENCY_STOP * ("estop" in faults) + ("motor-overheat" in faults)
        self.motors.refusing = "serial-refuse" in faults
        self.motors.motor_flags = [STALL * ("motor-stall" in faults), 0]
        self.motors.settings["MXMD"] = [int("mixed-mode" in faults)]
        self.motors.remote = BY_REMOTE if "remote" in faults else None
        self.plant.grip = SLIPPING_GRIP if "wheel-slip" in faults else 1.0
        if "serial-unplug" in faults:
            self._port.unplug()
        else:
            self._port.plug()

    def _serve_motors(self, now: float) -> None:
        replies = self.motors.receive(self._port.read(), now)
        if "serial-silent" not in self.faults:
            self._port.write(replies)
        demand = STILL if "stuck" in self.faults else self.motors.demand(now)
        if demand != self.plant.command:
            self.plant.send(demand)

    def _run_plant(self, until: float) -> None:
        while self._next_row <= until:
            self._move(self._next_row)
            row = (self._next_row, *self.plant.pose, *self.plant.command)
            self._truth.write(",".join(f"{value:.6f}" for value in row) + "\n")
            # Commands that queued while this process was held up must not seem to have come within one tick.
            self._next_row += CONTROL_PERIOD * (1 + int((time.monotonic() - self._next_row) / CONTROL_PERIOD))
        self._move(until)

    def _move(self, until: float) -> None:
        before, slipped, then = self.plant.pose, self.plant.slipped, self.plant.time
        self.plant.run_until(until)
        if self.driving_since is not None:
            self.plant.pose = self._remote.pose(self.plant.time - self.driving_since)
            if until - self.driving_since > self._remote.duration:
                self.driving_since = None
        x, y, yaw = self.plant.pose
        self._battery.run(
            self.plant.time - then, self.plant.pose, not self.plant.at_rest or self.driving_since is not None
        )
        self.motors.battery_v = self._battery.volts
        self.motors.roll((x - before.x) * math.cos(yaw) + (y - before.y) * math.sin(yaw), wrap(yaw - before.yaw))
        self.motors.roll(self.plant.slipped[0] - slipped[0], self.plant.slipped[1] - slipped[1])

    def _moment(self, now: float) -> Moment:
        scene_time = None if self._scene_start is None else max(now - self._scene_start, 0.0)
        follower = None if self.driving_since is None else self._remote.follower(now - self.driving_since)
        return Moment(self.plant.pose, scene_time, follower)


def serve(emulator: Emulator) -> None:
    """Take lines from standard input, one at a time, until it closes. With no input at all, run until killed."""
    gc.freeze()
    claim_priority(max(Rank) + 1)  # it stands in for hardware, but must not hold up the daemon
    pending, ended, owed, used = b"", False, False, False
    while not (ended and used) or pending or owed:
        if emulator.step([] if ended else [sys.stdin.fileno()]):
            data = os.read(sys.stdin.fileno(), 4096)
            pending, ended, used = pending + (data or b"\n"), not data, used or bool(data)
        if owed and emulator.driving_since is None:
            owed = False
            print("done", flush=True)
        while not owed and b"\n" in pending:
            line, _, pending = pending.partition(b"\n")
            if line.strip():
                answer = emulator.obey(line.decode(errors="replace"))
                owed = answer is None
                print(answer or "", end="\n" if answer else "", flush=True)


def _config_for(scene: Scene, folder: Path) -> Config:
    folder = folder.absolute()
    (folder / "config.toml").unlink(missing_ok=True)
    control = folder / "sidestep.sock"
    if len(os.fsencode(control)) > LONGEST_SOCKET_PATH:
        control = Path(tempfile.gettempdir(), f"sidestep-{hashlib.sha256(os.fsencode(folder)).hexdigest()[:16]}.sock")
    with _free_port() as port, _free_port() as imu_port, _free_port(socket.SOCK_STREAM) as web_port:
        extras = {"web": WebSettings(port=web_port), "recording": RecordingSettings(raw=True)}
        lidar = LidarSettings(metadata=str(folder / "metadata.json"), port=port, imu_port=imu_port)
    if scene.lidar.model != "ouster":
        lidar = LidarSettings(driver="socket", socket=str(control.with_suffix(".scan")))
    daemon = DaemonSettings(socket=str(control), routes=str(folder / "routes"))
    return scene.config().model_copy(
        update=extras | {"daemon": daemon, "lidar": lidar, "motor": MotorSettings(port=str(folder / "motors"))}
    )


@contextlib.contextmanager
def _free_port(kind: socket.SocketKind = socket.SOCK_DGRAM) -> Iterator[int]:
    with socket.socket(socket.AF_INET, kind) as probe:
        probe.bind((LOOPBACK, 0))
        yield probe.getsockname()[1]
