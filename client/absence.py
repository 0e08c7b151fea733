"""Why nothing listens on the daemon's socket, and what to do about it."""

import contextlib
import os
import subprocess
import tomllib
from pathlib import Path
from typing import NamedTuple

from ..core import folders

SEE_LOG = "`journalctl -u sidestep`"


class Absence(NamedTuple):
    explanation: str
    has_process: bool = False
    """A daemon is starting or stopping, and may have the devices."""


def why_absent(path: Path) -> Absence:
    served, locked = _service_socket() if folders.service_installed() else None, _is_locked(path)
    # While the service is stopped its runtime folder is gone, and the default is then the user's own socket.
    if served and (path == served or (path == folders.default_socket() and not locked)):
        absence = _ask_systemd(path, served)
        if absence.has_process or not locked:
            return absence
    if locked:
        return Absence(f"the daemon on {path} is starting or stopping; a start that compiles takes minutes", True)
    return Absence(f"no daemon is listening on {path}: start `sidestep run`, or give --socket")


def _ask_systemd(asked: Path, served: Path) -> Absence:
    unit = _unit_properties()
    match unit.get("ActiveState"):
        case "activating" if unit.get("SubState", "").startswith("auto-restart"):
            return Absence(f"the service has failed, and is starting again: {SEE_LOG} says why", True)
        case "activating":
            return Absence(f"the service is starting: {unit.get('StatusText') or 'loading'}", True)
        case "deactivating":
            return Absence("the service is stopping", True)
        case "active":
            return Absence(f"the service is running, but not on {asked}: give --socket, or restart it", True)
        case "failed":
            return Absence(f"no daemon is listening on {served}: the service has failed, and {SEE_LOG} says why")
    return Absence(f"no daemon is listening on {served}: start the service with `sudo systemctl start sidestep`")


def _unit_properties() -> dict[str, str]:
    """Empty if systemd does not answer."""
    command = ["systemctl", "show", "--property=ActiveState,SubState,StatusText", folders.SERVICE]
    try:
        shown = subprocess.run(command, capture_output=True, text=True, timeout=5, check=True).stdout
    except (OSError, subprocess.SubprocessError):
        return {}
    return {name: value for name, _, value in (line.partition("=") for line in shown.splitlines())}


def _service_socket() -> Path:
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        if chosen := tomllib.loads(folders.SYSTEM_CONFIG.read_text("utf-8-sig"))["daemon"]["socket"]:
            return Path(folders.SYSTEM_CONFIG.parent, chosen)
    return folders.SYSTEM_RUNTIME / folders.SOCKET


def _is_locked(path: Path) -> bool:
    """It only tests the lock: to take it, however briefly, could turn away a daemon that is just starting."""
    try:
        with folders.lock_beside(path).open("rb") as lock:
            try:
                os.lockf(lock.fileno(), os.F_TEST, 0)
            except OSError:
                return True
    except OSError:
        pass
    return False
