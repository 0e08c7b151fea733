"""Saying and running the steps of an install."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path
from typing import Any


class InstallError(Exception):
    """The message names the cause."""


def say(text: str) -> None:
    print(text, flush=True)


def run(failure: str, command: Sequence[str | Path], **options: Any) -> None:
    """The child inherits the install's lock, so that no other install starts while it lives."""
    if subprocess.run(command, stdin=subprocess.DEVNULL, close_fds=False, check=False, **options).returncode:
        raise InstallError(failure)


def answer(*command: str | Path) -> str | None:
    """What a command prints, or None if it is missing or fails."""
    try:
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout.strip()
    except (OSError, subprocess.CalledProcessError):
        return None


def write_whole(path: Path, text: str, mode: int = 0o644) -> None:
    """A reader, or a power cut, finds either the old content or the new."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.draft")
    with draft.open("w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.chmod(mode)
    draft.replace(path)
