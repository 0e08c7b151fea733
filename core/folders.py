"""Where the daemon keeps things, unless its configuration says otherwise."""

import os
from pathlib import Path

SERVICE = "sidestep"
"""The name of the systemd unit, and of the user and the group that it runs as."""
SYSTEM_UNIT = Path("/etc/systemd/system/sidestep.service")
SYSTEM_CONFIG = Path("/etc/sidestep/config.toml")
SYSTEM_RUNTIME = Path("/run/sidestep")
SYSTEM_STATE = Path("/var/lib/sidestep")
SYSTEM_CACHE = Path("/var/cache/sidestep")
SYSTEM_INSTALL = Path("/opt/sidestep")
SOCKET = "sidestep.sock"


def service_installed() -> bool:
    return os.path.exists(SYSTEM_UNIT)


def is_service_config(path: Path) -> bool:
    return service_installed() and os.path.realpath(path) == os.path.realpath(SYSTEM_CONFIG)


def data_folder(of_service: bool = False) -> Path:
    if state := os.environ.get("STATE_DIRECTORY"):
        return Path(state)
    if of_service:
        return SYSTEM_STATE
    return Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share"), "sidestep")


def default_socket() -> Path:
    return (SYSTEM_RUNTIME if SYSTEM_RUNTIME.is_dir() else data_folder()) / SOCKET


def lock_beside(socket: Path) -> Path:
    """The file that a daemon keeps locked from its start to its end, which is longer than it listens."""
    return Path(f"{socket}.lock")
