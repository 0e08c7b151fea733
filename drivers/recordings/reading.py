"""What every reader of recordings shares: the user's choices, progress, warnings and the limits on memory."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import structlog

from ...core.errors import InputError

LARGEST_MB = 128
"""Of one message, chunk or scan file. The densest spinning LiDARs give 25 MB a scan."""
LARGEST_BYTES = LARGEST_MB * 1_000_000
MOST_WARNINGS = 10

log = structlog.get_logger()


class Choices(NamedTuple):
    """What a recording may leave open."""

    metadata: Path | None = None
    topic: str | None = None
    imu_topic: str | None = None
    rate: float | None = None


@dataclass
class Reading:
    """How the reading of a recording is going."""

    done: float = 0.0
    """The share that has been read."""
    warnings: list[str] = field(default_factory=list)
    damage: str = ""
    """The first thing that could not be read."""
    _logged: int = 0

    def warn(self, text: str) -> None:
        if text not in self.warnings and len(self.warnings) < MOST_WARNINGS:
            self.warnings.append(text)

    def skip(self, damage: str) -> None:
        self.damage = self.damage or damage
        self.warn(damage)

    def log_warnings(self) -> None:
        """Called once there is a scan, so that a recording with none gets its one error alone."""
        for text in self.warnings[self._logged :]:
            log.warning("recording", detail=text)
        self._logged = len(self.warnings)


def within_limit(size: int, what: str) -> int:
    if not 0 <= size <= LARGEST_BYTES:
        raise InputError(f"{what} of {size / 1e6:.0f} MB is over the limit of {LARGEST_MB} MB")
    return size


def by_number(path: Path) -> list[str | Decimal]:
    """A sort key that puts 9 before 10, and the time 1.25 before 1.5."""
    parts = re.split(r"([0-9]+(?:\.[0-9]+)?)", path.name)
    return [Decimal(part) if i % 2 else part for i, part in enumerate(parts)]
