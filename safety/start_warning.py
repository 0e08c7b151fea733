"""The wait before a start from rest, during which a horn or a lamp can warn whoever is near."""

import math

HALT_S = 1.0
"""A halt shorter than this, as at a cusp, is part of the same move and needs no new warning."""


class StartWarning:
    def __init__(self, seconds: float) -> None:
        self.remaining: float | None = None
        """Seconds until the robot starts, while the warning lasts."""
        self._seconds = seconds
        self._ends_at = self._warned_until = -math.inf

    def allows(self, now: float) -> bool:
        return not self._seconds or now <= self._warned_until

    def update(self, now: float, may_drive: bool, wants_to_move: bool) -> None:
        if not may_drive:
            self.remaining, self._warned_until = None, -math.inf
        elif self.remaining is not None:
            self.remaining = self._ends_at - now
            if self.remaining <= 0:
                self.remaining, self._warned_until = None, now + HALT_S
        elif wants_to_move and self.allows(now):
            self._warned_until = now + HALT_S
        elif wants_to_move:
            self.remaining, self._ends_at = self._seconds, now + self._seconds
