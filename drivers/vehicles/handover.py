"""When to stop commanding a vehicle whose remote works only while nothing else does."""

import math

from ...core.robot import STILL, Twist

HOLD_S = 1.0
"""Zero is commanded this long before letting go: over three times a vehicle's usual delay and lag."""


class Handover:
    def __init__(self) -> None:
        self.wanted = False
        """Whether commands should reach the vehicle."""
        self.engaged = False
        self.repeat_under_way = False
        self._needed_at = -math.inf

    def note(self, twist: Twist | None, engage: bool, now: float) -> None:
        """Takes the arguments of each `Vehicle.command`."""
        self.repeat_under_way = twist is not None
        self.engaged = engage and twist is not None
        if self.engaged or (self.wanted and twist != STILL):
            self._needed_at = now
        self.wanted = self.engaged or (self.wanted and twist is not None and now - self._needed_at < HOLD_S)
