"""The sd_notify protocol: one datagram for each message."""

import contextlib
import os
import socket


def notify(message: str) -> None:
    """Does nothing unless systemd is listening, and never blocks."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(), "\0" + address[1:] if address.startswith("@") else address)
