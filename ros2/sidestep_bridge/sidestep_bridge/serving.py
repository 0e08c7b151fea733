"""A Unix socket on which each connection gets a thread."""

import contextlib
import errno
import json
import os
import socket
import threading
from collections.abc import Callable
from pathlib import Path


def json_line(fields: dict[str, object]) -> bytes:
    return json.dumps(fields, allow_nan=False).encode() + b"\n"


class Server:
    """For its owner and its group only. Whoever can connect to the base's socket can drive."""

    def __init__(self, path: str, converse: Callable[[socket.socket], None]) -> None:
        self._path, self._converse = Path(path), converse
        self._connections: dict[socket.socket, threading.Thread] = {}
        self._path.parent.mkdir(parents=True, exist_ok=True)
        if self._path.is_socket():
            with socket.socket(socket.AF_UNIX) as probe:
                probe.setblocking(False)
                if probe.connect_ex(path) != errno.ECONNREFUSED:
                    raise OSError(errno.EADDRINUSE, "Another bridge is listening", path)
            self._path.unlink()
        self._listener = socket.socket(socket.AF_UNIX)
        self._listener.bind(path)
        os.chmod(path, 0o660)
        self._listener.listen()
        self._accepting = threading.Thread(target=self._accept, daemon=True)
        self._accepting.start()

    def close(self) -> None:
        """Returns once every conversation has ended."""
        self._listener.shutdown(socket.SHUT_RDWR)
        self._accepting.join()
        self._listener.close()
        self._path.unlink(missing_ok=True)
        for connection, thread in list(self._connections.items()):
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                thread = self._connections[connection] = threading.Thread(
                    target=self._serve, args=(connection,), daemon=True
                )
                thread.start()

    def _serve(self, connection: socket.socket) -> None:
        try:
            with connection, contextlib.suppress(OSError):
                self._converse(connection)
        finally:
            del self._connections[connection]
