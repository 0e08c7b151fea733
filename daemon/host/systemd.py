"""Talking to systemd: the sd_notify protocol, and the priorities of lines in its journal."""

import contextlib
import os
import socket
import uuid
from pathlib import Path

PRIORITIES = {"critical": 2, "error": 3, "warning": 4, "info": 6, "debug": 7}
"""syslog's number for each level."""


def notify(message: str) -> None:
    """Does nothing unless systemd is listening, and never blocks."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)


def journal_prefix(level: str) -> str:
    """What gives a line on standard error its priority; journald takes it off. Empty if the line goes elsewhere."""
    try:
        stream = os.fstat(2)
    except OSError:
        return ""
    # The variable alone would mislead: it is inherited by a child whose output is redirected.
    return f"<{PRIORITIES[level]}>" * (os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}")


def boot_id() -> str:
    """Differs after each start of the computer. If it cannot be read, it differs on each call."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return uuid.uuid4().hex


class Watchdog:
    """Tells systemd that the daemon is alive, several times within the unit's `WatchdogSec`."""

    EVERY_S = 0.5

    def __init__(self) -> None:
        self._fed_at = 0.0

    def feed(self, now: float, status: str) -> None:
        if now - self._fed_at > self.EVERY_S:
            self._fed_at = now
            notify(f"WATCHDOG=1\nSTATUS={status}")
