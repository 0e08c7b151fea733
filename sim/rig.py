"""The real daemon and an emulated robot, as two processes under this one's control."""

import contextlib
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Self

import numpy as np

from ..autonomy.requests import Reply
from ..client.connection import Unreachable, ask
from ..core.arrays import Floats
from ..daemon.config import Config, load_config
from .devices.emulator import TRUTH_FILE

POLL_S = 0.1
START_PATIENCE_S = 900.0


class RigFailed(Exception):
    """One of the processes ended or stalled; the message points to its log."""


class Rig:
    def __init__(self, scene_file: Path, folder: Path, beams: int = 64) -> None:
        self.folder = folder
        self.config: Config
        self.daemon: subprocess.Popen[bytes] | None = None
        (folder / "config.toml").unlink(missing_ok=True)
        arguments = ["emulate", str(scene_file), "--out", str(folder), "--beams", str(beams)]
        self._emulator = self._launch("emulator", arguments, subprocess.PIPE)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in filter(None, (self.daemon, self._emulator)):
            process.terminate()
            process.send_signal(signal.SIGCONT)
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()
            with contextlib.suppress(OSError, ValueError):
                process.communicate()

    @property
    def emulator_pid(self) -> int:
        return self._emulator.pid

    def start_daemon(self, adjust: Callable[[Path], None] | None = None) -> None:
        """Returns once it answers. `adjust` may edit the configuration file first."""
        self.tell("clear")
        if adjust:
            adjust(self.folder / "config.toml")
        self.config = load_config(self.folder / "config.toml")
        self.daemon = self._launch("daemon", ["run", "--config", str(self.folder / "config.toml")], subprocess.DEVNULL)
        deadline = time.monotonic() + START_PATIENCE_S
        while self.status() is None:
            if self.daemon.poll() is not None or time.monotonic() > deadline:
                raise RigFailed(f"the daemon did not start: {self._last_words('daemon')}")
            time.sleep(POLL_S)

    def ask(self, command: str, **arguments: object) -> Reply:
        return ask(self.config.daemon.socket_path, command, 120.0, **arguments)

    def status(self) -> Reply | None:
        """None if the daemon does not answer."""
        try:
            return ask(self.config.daemon.socket_path, "status", 1.0)
        except Unreachable:
            return None

    def tell(self, line: str, meanwhile: Callable[[], object] = lambda: None) -> None:
        """Give the emulator a line, and wait until it is done."""
        assert self._emulator.stdin and self._emulator.stdout
        with contextlib.suppress(BrokenPipeError):
            self._emulator.stdin.write(f"{line}\n".encode())
        while not select.select([self._emulator.stdout], [], [], POLL_S)[0]:
            meanwhile()
        if (answer := self._emulator.stdout.readline().decode().strip()) != "done":
            raise RigFailed(f"the emulator failed: {answer or self._last_words('emulator')}")

    def truth(self, last_bytes: int | None = None) -> Floats:
        """The emulator's log, or its end."""
        if self._emulator.poll() is not None:
            raise RigFailed(f"the emulator ended: {self._last_words('emulator')}")
        path = self.folder / TRUTH_FILE
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - last_bytes, 0) if last_bytes else 0)
            return np.array([line.split(b",") for line in file.read().split(b"\n")[1:-1]], dtype=float).reshape(-1, 6)

    def _launch(self, name: str, arguments: list[str], pipes: int) -> "subprocess.Popen[bytes]":
        # Its own session keeps Ctrl-C from reaching it before this process can wind it down in order.
        with (self.folder / f"{name}.log").open("ab") as log:
            command = [sys.executable, "-m", "sidestep.cli.main", *arguments]
            return subprocess.Popen(command, 0, stdin=pipes, stdout=pipes, stderr=log, start_new_session=True)

    def _last_words(self, name: str) -> str:
        path = self.folder / f"{name}.log"
        return f"{''.join(path.read_text(errors='replace').splitlines()[-1:])} (see {path})"
