"""What the navigator knows of the way to one place, or along one route."""

import math
from dataclasses import dataclass, field

from ..routes.network.track import Span
from .senses import Repeat


@dataclass
class Trip:
    goal: str | Repeat
    patience: float
    """Seconds without progress before it takes another way; infinite for never."""
    skip_after: float
    stalled_since: float
    """On the present way."""
    waiting_since: float
    """On any way."""
    furthest: float = 0.0
    retry_at: float = -math.inf
    misses: int = 0
    """Ways that ended too far from the goal."""
    impossible: list[Span] = field(default_factory=list)
    shut_ahead: tuple[float, list[Span]] | None = None
    """With no other way left: the p at which this one was found shut, and what was closed there."""
    tried: dict[Span, float] = field(default_factory=dict)
    """What was found shut on this trip, and when the robot last waited there."""
    shut_since: float = math.inf
    """When it found the first of those."""
    reopened: int = 0
    """How many of those it has seen open again."""
    no_way: bool = False
    """It has looked for another way, and found none."""
    changed: bool = False
    """The way was given up, and whoever follows the events has yet to hear of another."""
    told: bool = False
    """That there is no way."""

    def wait_anew(self, now: float) -> None:
        self.stalled_since = self.waiting_since = now
        self.no_way = False

    def is_hopeless(self, now: float) -> bool:
        return self.no_way and now - self.waiting_since >= self.skip_after
