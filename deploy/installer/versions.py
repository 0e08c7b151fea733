"""The installed versions. Each has its own environment, which an upgrade does not change.

    /opt/sidestep/versions/NAME    a virtual environment
    /opt/sidestep/current          a link to one of them; moving it is the upgrade
    /opt/sidestep/bin              a launcher for each of the current version's commands

Earlier releases were one environment in /opt/sidestep itself: the flat layout.
"""

import contextlib
import os
import shutil
import sys
from pathlib import Path
from typing import NamedTuple

from .steps import write_whole

BUILT = "built"
"""A file in a version's folder, written once all its packages are there."""
FLAT_LAYOUT = "pyvenv.cfg", "lib64", "lib", "include", "share"
PACKAGES = Path("lib", f"python{sys.version_info.major}.{sys.version_info.minor}", "site-packages")
LAUNCHER = """#!/bin/sh
# The link is resolved once, so a process keeps its version through an upgrade.
exec "$(readlink -f "{current}")/bin/{command}" "$@"
"""


class Versions(NamedTuple):
    home: Path = Path("/opt/sidestep")

    def folder(self, name: str) -> Path:
        return self.home.resolve() / "versions" / name

    def current(self) -> Path | None:
        """The environment that a start would use now."""
        if (self.home / "current").exists():
            return (self.home / "current").resolve()
        return self.home if (self.home / "pyvenv.cfg").exists() else None

    def switch_to(self, name: str) -> None:
        draft, launchers = self.home / ".current.draft", self.home / "bin"
        draft.unlink(missing_ok=True)
        draft.symlink_to(Path("versions", name))
        draft.replace(self.home / "current")
        commands = {path.name for path in (self.folder(name) / "bin").iterdir() if os.access(path, os.X_OK)}
        for command in sorted(commands):
            write_whole(launchers / command, LAUNCHER.format(current=self.home / "current", command=command), 0o755)
        for path in launchers.iterdir():
            if path.name not in commands:
                remove(path)

    def discard(self, name: str) -> None:
        """Unless it is the current version, or a process is running it."""
        folder = self.folder(name)
        if folder != self.current() and not _is_running(folder):
            (folder / BUILT).unlink(missing_ok=True)
            remove(folder)

    def prune(self) -> None:
        """After a switch: remove the versions that nothing uses."""
        for folder in list(self.home.glob("versions/*")):
            self.discard(folder.name)
        if not _is_running(self.home):
            for name in FLAT_LAYOUT:
                remove(self.home / name)


def runs_from(process: Path, environment: Path) -> bool:
    """Whether a process, given by its folder in /proc, is that environment's Python or has loaded its libraries."""
    with contextlib.suppress(OSError):
        if (process / "cmdline").read_bytes().startswith(os.fsencode(environment / "bin/python")):
            return True
        return os.fsencode(f" {environment.resolve()}/lib/") in (process / "maps").read_bytes()
    return False


def _is_running(environment: Path) -> bool:
    return any(runs_from(process, environment) for process in Path("/proc").glob("[0-9]*"))


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
