"""A command from the page is carried out only if it is fresh, by the daemon's own clock.

Each status that the page is sent has a ticket, and the page returns its newest with each command.
"""

import math
import secrets

from ....autonomy.requests import QUERIES, Request
from ....core.errors import InputError

LIFE_S = 3.0
HALTS = "stop", "pause"
TIMELESS = (*HALTS, "finish", *QUERIES)
"""The commands that can set nothing in motion. Even a change to the site can, as when a stretch is opened."""


class Tickets:
    def __init__(self) -> None:
        self._run, self._halted_at = secrets.token_hex(4), -math.inf

    def issue(self, now: float) -> str:
        return f"{self._run}:{now!r}"

    def note(self, now: float, request: Request) -> None:
        """Call for every request, from the socket too."""
        self._halted_at = now if request.command in HALTS else self._halted_at

    def check(self, now: float, request: Request, ticket: str) -> None:
        if request.command in TIMELESS:
            return
        run, _, seconds = ticket.partition(":")
        try:
            issued_at = float(seconds) if run == self._run else math.nan
        except ValueError:
            issued_at = math.nan
        if not issued_at <= now:
            why = "it was sent before the daemon last started"
        elif now - issued_at > LIFE_S:
            why = f"it was held up on the way for over {LIFE_S:g} s"
        elif issued_at < self._halted_at:
            why = "a Stop or a Pause has come since it was sent"
        else:
            return
        raise InputError(f"did not {request.title}: {why}")
