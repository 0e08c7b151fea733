"""The daemon's control socket. docs/commands.md has the protocol."""

import contextlib
import json
import socket
import threading
from collections.abc import Callable
from typing import Any

from .serving import json_line

Reply = dict[str, Any]
PATIENCE_S = 3.0
SETTING_OUT_S = 120.0
"""`go` and `repeat` are answered once the robot has been found on its map."""
SETS_OUT, HALTS = ("go", "repeat"), ("pause", "stop")


class Daemon:
    """A daemon that cannot be reached gives a reply like any refusal."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._setting_out: list[socket.socket] = []

    def ask(self, command: str, **arguments: object) -> Reply:
        try:
            return self._reply(self._sent(command, arguments))
        except OSError as error:
            return self._unreachable(error)

    def request(self, answer: Callable[[Reply], None], command: str, **arguments: object) -> None:
        """Sent at once, so that requests keep their order. `answer` is called later, from another thread."""
        for waiting in self._setting_out.copy() if command in HALTS else ():
            with contextlib.suppress(OSError):
                waiting.shutdown(socket.SHUT_RDWR)  # hanging up cancels it
        try:
            connection = self._sent(command, arguments)
        except OSError as error:
            answer(self._unreachable(error))
            return
        if command in SETS_OUT:
            self._setting_out.append(connection)
        threading.Thread(target=lambda: answer(self._reply(connection)), daemon=True).start()

    def _sent(self, command: str, arguments: dict[str, object]) -> socket.socket:
        connection = socket.socket(socket.AF_UNIX)
        try:
            connection.setblocking(False)
            connection.connect(self._path)
            connection.sendall(json_line({"command": command, **arguments}))
        except OSError:
            connection.close()
            raise
        connection.settimeout(SETTING_OUT_S if command in SETS_OUT else PATIENCE_S)
        return connection

    def _reply(self, connection: socket.socket) -> Reply:
        try:
            with connection, connection.makefile("rb") as stream:
                line = stream.readline()
            return (
                dict(json.loads(line)) if line else {"ok": False, "error": "it was cancelled, or the daemon has gone"}
            )
        except (OSError, ValueError) as error:
            return self._unreachable(error)
        finally:
            with contextlib.suppress(ValueError):
                self._setting_out.remove(connection)

    def _unreachable(self, error: Exception) -> Reply:
        return {"ok": False, "error": f"no answer from the daemon on {self._path}: {error}"}
