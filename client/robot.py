"""The robot, as another program sees it."""

import contextlib
import os
import time
from collections.abc import Generator, Sequence
from pathlib import Path
from typing import Any, Literal, cast

from ..core.folders import default_socket
from .connection import Line, Unreachable, ask, following
from .replies import Access, EventReply, MarkReply, PlaceReply, RouteReply, StatusReply

RECONNECT_S = 0.25


class Client:
    """Each call has a connection of its own, so threads may share a client, and it outlasts the daemon's restarts.

    A refusal raises `InputError`, and a daemon that does not answer `Unreachable`. No request is ever sent twice.
    """

    def __init__(self, socket: str | os.PathLike[str] | None = None, timeout: float = 120.0) -> None:
        """`timeout` is the longest wait for a reply. A drive that has not been answered by then is called off."""
        self._socket, self._timeout = socket, timeout

    def request(self, command: str, **arguments: object) -> dict[str, Any]:
        """Any request of the socket protocol. Arguments that are None are left out."""
        given = {key: value for key, value in arguments.items() if value is not None}
        return ask(self._path(), command, self._timeout, **given)

    def status(self) -> StatusReply:
        return self._status("status")

    def events(self, after: int | None = None, since: float | None = None) -> Generator[EventReply, None, None]:
        """Every event from this call on, or after a number, or from a Unix time: each once, and in order.

        It never ends. While the daemon is away it waits, and then catches up from the journal.
        """
        if after is None and since is None:
            after = self.status()["last_event"]
        return self._follow({key: value for key, value in (("after", after), ("since", since)) if value is not None})

    def go(self, place: str) -> StatusReply:
        """Like `repeat` and `patrol`, it returns once the robot has been found and the drive is under way."""
        return self._status("go", name=place)

    def repeat(self, route: str, *, reverse: bool = False, laps: int = 1) -> StatusReply:
        return self._status("repeat", name=route, reverse=reverse, laps=laps)

    def patrol(
        self,
        places: Sequence[str],
        *,
        laps: int = 1,
        wait: float = 0.0,
        hold: float = 0.0,
        skip_after: float | None = None,
        dock: str | None = None,
    ) -> StatusReply:
        """With `hold`, the robot stays at each place until `release`, but for at most that many seconds."""
        names = [places] if isinstance(places, str) else list(places)
        return self._status("patrol", places=names, laps=laps, wait=wait, hold=hold, skip_after=skip_after, dock=dock)

    def release(self, place: str | None = None) -> StatusReply:
        """With a name it is refused unless the robot is still holding at that place."""
        return self._status("release", name=place)

    def nudge(self, *, distance: float = 0.0, turn: float = 0.0) -> StatusReply:
        """A short move in metres, or a turn in radians. It returns when that has ended."""
        return self._status("nudge", distance=distance, turn=turn)

    def locate(
        self,
        place: str | None = None,
        *,
        route: str | None = None,
        at: float | None = None,
        way: Literal["forward", "backward"] | None = None,
    ) -> StatusReply:
        """Say which of several like places the robot is at: a named one, or `at` metres along a route."""
        return self._status("locate", name=place, route=route, at=at, way=way)

    def pause(self) -> StatusReply:
        return self._status("pause")

    def resume(self) -> StatusReply:
        return self._status("resume")

    def stop(self) -> StatusReply:
        return self._status("stop")

    def routes(self) -> list[RouteReply]:
        return cast(list[RouteReply], self.request("routes")["routes"])

    def places(self) -> list[PlaceReply]:
        return cast(list[PlaceReply], self.request("places")["places"])

    def add_place(
        self,
        name: str,
        *,
        route: str | None = None,
        at: float | None = None,
        facing: float | Literal["here"] | None = None,
        dock: bool = False,
    ) -> PlaceReply:
        """Where the robot stands, or `at` metres along a route."""
        return cast(PlaceReply, self.request("place", name=name, route=route, at=at, facing=facing, dock=dock)["place"])

    def remove_place(self, name: str) -> None:
        self.request("remove-place", name=name)

    def mark(self, route: str, access: Access, from_m: float = 0.0, to_m: float | None = None) -> list[MarkReply]:
        """Close a stretch, make it one-way or open it. Returns all of the route's marks."""
        return cast(list[MarkReply], self.request("mark", name=route, access=access, from_m=from_m, to_m=to_m)["marks"])

    def _path(self) -> Path:
        """Looked up each time, as the service's folder is there only while it runs."""
        return Path(self._socket or default_socket())

    def _status(self, command: str, **arguments: object) -> StatusReply:
        return cast(StatusReply, self.request(command, **arguments))

    def _follow(self, start: Line) -> Generator[EventReply, None, None]:
        while True:
            with contextlib.suppress(Unreachable), following(self._path(), self._timeout, **start) as (status, events):
                start = {"after": status["after"]}
                for event in events:
                    start = {"after": event["number"]}
                    yield cast(EventReply, event)
            time.sleep(RECONNECT_S)
