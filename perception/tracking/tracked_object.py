"""One thing followed from scan to scan, and whether it is going anywhere."""

import copy
import math
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from ...core.arrays import Floats
from .clusters import cover, gaps_to
from .evidence import HIGH
from .matching import ShapeInScan, shift_between
from .motion_filter import MotionFilter

LEAST_WINDOW_M, MOST_WINDOW_M = 0.35, 3.0
"""The least holds two scans of a walker who has turned about."""
KEYFRAME_S = (0.35, 2.0)
"""Shifts are measured from one sighting for this long: longer if they are small, lest their errors add up."""
MOST_MISFIT = 0.6
HALTED_S = (1.0, 2.5)
"""Something has halted if its next stride is three times overdue, but within these limits."""
STEADY_SPEED = 0.3
TURNED_BACK_M = 0.6
"""After a sudden halt the estimate overshoots and comes back, by less than this."""
COURSE_KEPT = 0.97
"""Of its speed, from one stride to the next. What has braked to a halt goes on at the speed that it had before."""
TRAIL = 10
BROAD_FRONT_M = 1.0
"""So much solid surface in space that was free is no flutter of leaves, and one stride is then proof enough."""


class Precision(NamedTuple):
    """Of a sensor."""

    spacing: float
    """Cells nearer than this are in the same place."""
    noise: float
    """Of a cell's position."""
    stride: float
    """A shift that noise does not reach."""
    least_cells: int
    """With fewer that show motion, nothing new is followed."""
    least_matches: int
    """In a row, before something is believed to move."""


@dataclass
class Birth:
    """Shared by the parts that a track comes apart into."""

    stamp: float
    from_the_blind_zone: bool
    """Until it has been matched with someone who went in there."""


class TrackedObject:
    def __init__(self, birth: Birth, sighting: ShapeInScan, precision: Precision) -> None:
        self.birth, stamp = birth, birth.stamp
        self.filter, self._precision = MotionFilter(stamp), precision
        self._key, self._key_position, self._key_stamp = sighting, self.filter.position, stamp
        self._matches, self._misses = 0, 0
        self._origin = self._last_stride = self._last_on_course = self._seen_position = self.filter.position
        self._moved_at, self._patience = stamp, HALTED_S[0]
        self.confirmed, self.tallest = False, -math.inf
        self.missing = False
        """It went out of sight beside the robot, and could be anywhere in the blind zone."""
        self.course: Floats = np.zeros(2)
        """The velocity with which it last went steadily."""
        self.trail: deque[Floats] = deque(maxlen=TRAIL)
        self._show(stamp, sighting.shape)

    def moving(self, now: float) -> bool:
        return self.confirmed and not self.missing and now - self._moved_at < self._patience

    def stood_for(self, now: float) -> float:
        return now - self._moved_at

    @property
    def window(self) -> float:
        """How far it may be from where it is expected."""
        return min(max(3 * self.filter.position_spread, LEAST_WINDOW_M), MOST_WINDOW_M)

    def expected(self, now: float) -> Floats:
        """Discs that cover it."""
        return self._carried_on(self.trail[-1], now)

    def expected_shape(self, now: float) -> Floats:
        return self._carried_on(self.shape, now)

    def _carried_on(self, rows: Floats, now: float) -> Floats:
        rows = rows.copy()
        if self.moving(now) or not self.confirmed:
            rows[:, :2] += self.filter.velocity * (now - self.seen_at)
        return rows

    def successor(self) -> Self:
        """A copy to take the next sighting. If the thing has come apart, each part gets one."""
        part = copy.copy(self)
        part.filter, part.trail = copy.copy(self.filter), self.trail.copy()
        return part

    def see(self, stamp: float, sighting: ShapeInScan, entered: int) -> None:
        """`entered` of its cells are in places that were free, which only rays can show for sure."""
        expected, window = self.filter.position - self._key_position, self.window
        self._show(stamp, sighting.shape)
        # Of the keyframe, only what could be this part.
        shape = self._key.shape[gaps_to(self._key.shape, self.trail[-1] - (*expected, 0.0)) < window]
        shift = shift_between(self._key._replace(shape=shape), sighting, expected, window, self._precision.noise)
        fits, position = shift.misfit < MOST_MISFIT, self._key_position + shift.mean
        if fits and self.filter.correct(position, shift.covariance):
            self._matches, self._misses = self._matches + 1, 0
            self._judge(stamp, sighting.view is not None and entered * self._precision.spacing >= BROAD_FRONT_M)
            small = math.hypot(*shift.mean) < 3 * self._precision.stride
            if stamp - self._key_stamp > KEYFRAME_S[small]:
                self._key, self._key_position, self._key_stamp = sighting, position, stamp
            return
        self._matches, self._misses, self._origin = 0, self._misses + 1, self.filter.position
        if self._misses > 1:  # it no longer looks like its keyframe, or is not where it was sought
            self._key, self._key_position, self._key_stamp = sighting, self.filter.position, stamp
            self.filter.expect_manoeuvre()

    def stand(self, stamp: float) -> None:
        """It shows no motion, and is where it was."""
        self.filter.correct(self._seen_position, self._precision.noise**2 * np.eye(2))
        self.seen_at = self.present_at = stamp
        self.missing = False

    def hide(self, stamp: float) -> None:
        """It is out of sight, so take it to be going on as before."""
        self.present_at = self._moved_at = stamp

    def sit_out(self, seconds: float) -> None:
        """The sensor saw nothing for this long, which is no sign that a confirmed thing has gone or halted."""
        if self.confirmed:
            self.present_at, self._moved_at = self.present_at + seconds, self._moved_at + seconds

    def _show(self, stamp: float, shape: Floats) -> None:
        self.shape, self.tallest = shape, max(self.tallest, shape[:, HIGH].max())
        self.seen_at = stamp
        self.present_at = stamp
        """When it was last seen, or was where it could not be."""
        self._seen_position = self.filter.position
        self.trail.append(cover(shape))

    def _judge(self, stamp: float, broad_front: bool) -> None:
        """Motion is distance covered, so no speed is too low: it only takes longer to show."""
        position, stride = self.filter.position, self._precision.stride
        self._seen_position = position
        if math.dist(position, self._last_stride) > stride:
            self._patience = min(max(3 * (stamp - self._moved_at), HALTED_S[0]), HALTED_S[1])
            self._last_stride, self._moved_at = position, stamp
            self._note_course(position)
        doubt = 2 * self.filter.position_spread
        far = math.dist(position, self._origin) > (max(stride, doubt) if broad_front else 1.5 * stride + doubt)
        self.confirmed |= far and self._matches >= self._precision.least_matches

    def _note_course(self, position: Floats) -> None:
        velocity = self.filter.velocity
        speed, onward = math.hypot(*velocity), bool(velocity @ self.course >= 0)
        rebound = not onward and math.dist(position, self._last_on_course) < TURNED_BACK_M
        if speed > STEADY_SPEED and self._matches > 2 and not rebound:
            cruising = max(speed, onward * COURSE_KEPT * math.hypot(*self.course))
            self.course, self._last_on_course = velocity * (cruising / speed), position
