"""Where the daemon keeps things, unless its configuration says otherwise."""

import os
from pathlib import Path

SYSTEM_RUNTIME = Path("/run/sidestep")


def data_folder() -> Path:
    if state := os.environ.get("STATE_DIRECTORY"):
        return Path(state)
    return Path(os.environ.get("XDG_DATA_HOME") or os.path.expanduser("~/.local/share"), "sidestep")


def default_socket() -> Path:
    return (SYSTEM_RUNTIME if SYSTEM_RUNTIME.is_dir() else data_folder()) / "sidestep.sock"
