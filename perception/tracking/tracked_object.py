"""One thing followed from scan to scan, and whether it moves.

It moves only if both of its edges go the same way. A still thing that comes into view bit by bit
grows at one edge, or at both in opposite ways.
"""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

MEMORY = 8
LEAST_SHIFT_M, LEAST_SPEED = 0.22, 0.33
HALTED_SPEED, HALTED_S = 0.2, 1.0
LEAST_SPREAD, STEADY_SPREAD = 0.03, 0.15


class Detection(NamedTuple):
    stamp: float
    low: complex
    high: complex
    """Opposite corners of the bounding box."""
    top: float

    @property
    def centre(self) -> complex:
        return (self.low + self.high) / 2


Confirms = Callable[[Detection, Detection], bool]
"""A second opinion on whether something moved between two sightings."""


class TrackedObject:
    def __init__(self, detection: Detection) -> None:
        self.detections = deque([detection], MEMORY)
        self.velocity, self.spread, self.radius = 0j, 0.0, 0.0
        self.moved_at = -math.inf
        self.course = 0j
        """The velocity with which it last walked steadily."""
        self.present_at = detection.stamp
        """When it was last seen, or was where it could not be."""

    @property
    def has_moved(self) -> bool:
        return self.moved_at > -math.inf

    def moving(self, now: float) -> bool:
        return now - self.moved_at < HALTED_S

    def expected(self, now: float) -> complex:
        return self.detections[-1].centre + self.velocity * (now - self.detections[-1].stamp)

    def hide(self, now: float) -> None:
        """It is out of sight, so take it to be walking on as before."""
        self.velocity, self.spread = self.course or self.velocity, max(self.spread, STEADY_SPREAD)
        self.present_at = self.moved_at = now

    def see(self, detection: Detection, confirms: Confirms) -> None:
        self.detections.append(detection)
        self.present_at = detection.stamp
        first = self.detections[0]
        low, high, seconds = detection.low - first.low, detection.high - first.high, detection.stamp - first.stamp
        shift = math.hypot(_common(low.real, high.real), _common(low.imag, high.imag))
        shifted = shift >= max(LEAST_SHIFT_M, LEAST_SPEED * seconds)
        if not (self.has_moved or (shifted and self._steady() and confirms(first, detection))):
            return
        whole, lately = _slope(list(self.detections)), _slope(list(self.detections)[-4:])
        # After a turn, a stop or a start, the older sightings only mislead.
        self.velocity = lately if abs(lately - whole) > 0.25 else whole
        self.spread = max(abs(lately - whole), LEAST_SPREAD)
        if abs(self.velocity) > HALTED_SPEED:
            self.moved_at = detection.stamp
        if abs(self.velocity) > LEAST_SPEED and self.spread < STEADY_SPREAD:
            self.course = self.velocity

    def _steady(self) -> bool:
        """A jump in one scan is a change of view, or of what was matched with what."""
        centres = np.array([detection.centre for detection in self.detections])
        steps = np.abs(np.diff(centres))
        return len(steps) >= 3 and bool(steps.max() < 0.55 * abs(centres[-1] - centres[0]))


def _common(a: float, b: float) -> float:
    return min(abs(a), abs(b)) if a * b > 0 else 0.0


def _slope(detections: list[Detection]) -> complex:
    times = np.array([detection.stamp for detection in detections])
    times -= times.mean()
    return complex(times @ np.array([detection.centre for detection in detections]) / max(times @ times, 1e-9))
