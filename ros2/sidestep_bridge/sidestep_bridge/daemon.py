"""The daemon's control socket. docs/commands.md has the protocol."""

import json
import math
import socket
import threading
import time
from collections.abc import Callable
from typing import Any

from .serving import json_line

Reply = dict[str, Any]
PATIENCE_S = 3.0
SETTING_OUT_S = 120.0
"""`go` and `repeat` are answered once the robot has been found on its map."""
SETS_OUT, HALTS = ("go", "repeat"), ("pause", "stop")
OVERTAKING_S = 0.3
"""How far one request may overtake another. ROS keeps no order between its topics and services."""
RESENDING_S = 10.0
"""How long after a halt DDS may still deliver an earlier order that was lost. Fast DDS tries every 3 s."""


class Daemon:
    """A daemon that cannot be reached gives a reply like any refusal."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._unanswered_halts: list[str] = []
        self._listened_at = time.monotonic()
        self._held_up_at = self._halted_at = -math.inf

    def note_listening(self) -> None:
        """Call several times in every `OVERTAKING_S`, from the thread that makes the requests."""
        now = time.monotonic()
        if now - self._listened_at > OVERTAKING_S:
            self._held_up_at = now
        self._listened_at = now

    def ask(self, command: str, **arguments: object) -> Reply:
        try:
            return self._reply(self._sent(command, arguments))
        except OSError as error:
            return self._unreachable(error)

    def request(self, answer: Callable[[Reply], None], command: str, age: float = 0.0, **arguments: object) -> None:
        """Sent at once, so that requests keep their order. `answer` may be called later, from another thread.

        A halt's answer waits for any order that the halt overtook, which is refused. So an answered halt holds.
        `age` is the seconds since it was sent, by the sender's clock.
        """
        if command not in HALTS and (doubt := self._why_outdated(age)):
            answer({"ok": False, "error": f"cannot {command}: {doubt}. Send it again if it is still wanted"})
            return
        try:
            connection = self._sent(command, arguments)
        except OSError as error:
            answer(self._unreachable(error))
            return
        if command in HALTS:
            self._unanswered_halts.append(command)
            self._halted_at = time.monotonic()
        threading.Thread(target=self._await_reply, args=(connection, command, answer), daemon=True).start()

    def _why_outdated(self, age: float) -> str | None:
        """Why an order that arrives now may no longer be meant."""
        self.note_listening()
        if halts := self._unanswered_halts.copy():
            return f"it may have been sent before a {halts[0]} that is yet to be answered"
        if time.monotonic() - self._halted_at < min(age, RESENDING_S):
            return "by its sender's clock, it was sent before the last pause or stop"
        if time.monotonic() - self._held_up_at < OVERTAKING_S:
            return "the bridge was held up, so it may have been sent long ago"
        return None

    def _await_reply(self, connection: socket.socket, command: str, answer: Callable[[Reply], None]) -> None:
        reply = self._reply(connection)
        if command in HALTS:
            time.sleep(OVERTAKING_S)
            self._unanswered_halts.remove(command)
        answer(reply)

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
            return dict(json.loads(line)) if line else {"ok": False, "error": "the daemon has gone"}
        except (OSError, ValueError) as error:
            return self._unreachable(error)

    def _unreachable(self, error: Exception) -> Reply:
        return {"ok": False, "error": f"no answer from the daemon on {self._path}: {error}"}
