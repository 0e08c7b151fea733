"""Telling what moves from what stands still, from one obstacle map to the next."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Flags, Floats, Ints, fields
from ...core.jit import kernel
from ...core.messages import Track
from ..voxels import EMPTY, X_STEP, Y_STEP, claim, key_of, lookup, new_table
from .ray_evidence import RayEvidence, View, count_pierced, is_in_view
from .tracked_object import Confirms, Detection, TrackedObject

JOIN_M = 0.2
LARGEST_M = 6.0
"""Across. Anything larger is taken to be still."""
LEAST_UPRIGHT_M = 0.12
"""One ring of the LiDAR slides over a flat top as the robot drives, but it has no height."""
GATE_M = 0.9
"""From where something was expected. At first that is where it was, so this sets the top speed: 9 m/s at 10 Hz."""
FRAGMENT_M = 0.25
COAST_S, HIDDEN_S = 0.6, 4.0
PAUSE_S = 15.0
"""For this long, someone who has halted is expected to walk on, and the way ahead of them is kept clear."""
WAY_AHEAD_S = (0.0, 0.4, 0.8, 1.2, 1.6)
PERSON_ACROSS_M, PERSON_HEIGHT_M = (0.35, 0.75), 0.8
VEHICLE_RADIUS_M = 1.5
"""Once parked, something this large is only its outline: a disc round it would shut ways that are open."""

Hides = Callable[[complex, float], bool]
"""Whether the sensor would miss something at a place, with its top at a height."""


class Tracked(NamedTuple):
    tracks: tuple[Track, ...]
    moving: Flags
    """Which of the discs belong to a track."""
    halted: Floats
    """Discs round those who have moved and now stand, widened to the margin that they are still owed."""
    bystanders: Floats
    """Discs round whatever stands still and is the size of a person."""
    trails: Floats
    """Discs over where the tracks have lately been."""


class Rays(NamedTuple):
    ends: Floats
    """Rows that begin `[x, y, z]`: all the points of a scan."""
    origin: Floats


CELL = fields(x="f8", y="f8", low="f8", high="f8")


def warm_up() -> None:
    """Compile, or load from the cache, every kernel that tracking can call."""
    count_pierced(np.zeros(1, CELL), np.ones((1, 4)), np.zeros(3))
    is_in_view(1.0, 1.0, 1.0, np.ones((1, 4)), np.zeros(3))


class Tracker:
    def __init__(
        self, extra_margin: float, confirms: Confirms = lambda then, now: True, hides: Hides = lambda at, top: False
    ) -> None:
        self._confirms, self._hides = confirms, hides
        self._extra_margin = max(extra_margin, 0.0)
        self._evidence = RayEvidence()
        self._objects: list[TrackedObject] = []

    def update(self, stamp: float, discs: Floats, heights: Floats | None = None, rays: Rays | None = None) -> Tracked:
        """`discs` are what is seen now; `heights`, if known, rows of the lowest and highest point in each."""
        if rays is not None and heights is not None:
            cells = np.column_stack([discs[:, :2], heights]).view(CELL)[:, 0]
            self._evidence.remember(View(stamp, cells, *rays))
            self._confirms, self._hides = self._evidence.saw_it_move, self._evidence.hides
        labels, boxes = _clusters(discs, np.tile((0.0, 1.0), (len(discs), 1)) if heights is None else heights)
        across = np.maximum(boxes[:, 2] - boxes[:, 0], boxes[:, 3] - boxes[:, 1])
        candidates = np.flatnonzero((across < LARGEST_M) & (boxes[:, 5] - boxes[:, 4] >= LEAST_UPRIGHT_M)).tolist()
        detections = [
            Detection(stamp, complex(*box[:2]), complex(*box[2:4]), box[5]) for box in boxes[candidates].tolist()
        ]
        moving = np.zeros(len(discs), bool)
        for label, tracked in zip(candidates, self._associate(stamp, detections), strict=True):
            if tracked.has_moved:
                own, centre = labels == label, tracked.detections[-1].centre
                reach = np.hypot(discs[own, 0] - centre.real, discs[own, 1] - centre.imag) + discs[own, 2]
                tracked.radius = max(float(reach.max()), 0.9 * tracked.radius)
                moving |= own & tracked.moving(stamp)
        people = (
            (PERSON_ACROSS_M[0] < across)
            & (across < PERSON_ACROSS_M[1])
            & (boxes[:, 5] - boxes[:, 4] > PERSON_HEIGHT_M)
        )
        people[labels[moving]] = False
        return self._tracked(stamp, moving, np.column_stack([(boxes[:, :2] + boxes[:, 2:4]) / 2, across / 2])[people])

    def _associate(self, stamp: float, detections: list[Detection]) -> list[TrackedObject]:
        """The thing that each sighting is of, nearest pairs first."""
        objects = [tracked for tracked in self._objects if stamp - tracked.present_at < COAST_S]
        expected = np.array([tracked.expected(stamp) for tracked in objects], complex)
        apart = np.abs(np.array([detection.centre for detection in detections], complex)[:, None] - expected)
        rows, columns = np.nonzero(apart < GATE_M)
        owners: dict[int, TrackedObject] = {}
        # A piece that broke off in the last scan or two must not take over from the whole.
        handicap = np.array([FRAGMENT_M * (len(tracked.detections) < 3) for tracked in objects])
        for pair in np.argsort(apart[rows, columns] + handicap[columns]).tolist():
            row, tracked = int(rows[pair]), objects[columns[pair]]
            if row not in owners and tracked.detections[-1].stamp < stamp:
                tracked.see(detections[row], self._confirms)
                owners[row] = tracked
        for tracked in objects:
            unseen_for = stamp - tracked.detections[-1].stamp
            if (
                tracked.moving(stamp)
                and 0 < unseen_for < HIDDEN_S
                and self._hides(tracked.expected(stamp), tracked.detections[-1].top)
            ):
                tracked.hide(stamp)
        newcomers = {row: TrackedObject(detection) for row, detection in enumerate(detections) if row not in owners}
        self._objects, owners = objects + list(newcomers.values()), owners | newcomers
        return [owners[row] for row in range(len(detections))]

    def _tracked(self, stamp: float, moving: Flags, bystanders: Floats) -> Tracked:
        tracks, halted, trails = [], [], []
        for tracked in (tracked for tracked in self._objects if tracked.has_moved):
            at, velocity = tracked.expected(stamp), tracked.velocity
            if tracked.moving(stamp):
                tracks.append(Track(at.real, at.imag, tracked.radius, velocity.real, velocity.imag, tracked.spread))
                trails += [(seen.centre.real, seen.centre.imag, tracked.radius + JOIN_M) for seen in tracked.detections]
            elif (pausing := stamp - tracked.moved_at < PAUSE_S) or tracked.radius < VEHICLE_RADIUS_M:
                ahead = [at + tracked.course * seconds for seconds in WAY_AHEAD_S[: None if pausing else 1]]
                halted += [(spot.real, spot.imag, tracked.radius + self._extra_margin) for spot in ahead]
        return Tracked(tuple(tracks), moving, np.reshape(halted, (-1, 3)), bystanders, np.reshape(trails, (-1, 3)))


@kernel
def _clusters(discs: Floats, heights: Floats) -> tuple[Ints, Floats]:
    """A label for each disc, and for each label a row of `[least x, least y, most x, most y, lowest, highest]`."""
    table, cells, labels = new_table(len(discs)), np.empty(len(discs), np.int64), np.full(len(discs), EMPTY)
    for i in range(len(discs)):
        cells[i] = claim(table, key_of(discs[i, 0], discs[i, 1], 0.0, JOIN_M), i)
    boxes, stack, count = np.empty((len(discs), 6)), np.empty(len(discs), np.int64), 0
    for i in range(len(discs)):
        if labels[cells[i]] == EMPTY:
            labels[i], stack[0], depth = count, i, 1
            while depth:
                depth -= 1
                key = key_of(discs[stack[depth], 0], discs[stack[depth], 1], 0.0, JOIN_M)
                for around in range(9):
                    other = lookup(table, key + (around // 3 - 1) * X_STEP + (around % 3 - 1) * Y_STEP)
                    if other != EMPTY and labels[other] == EMPTY:
                        labels[other], stack[depth] = count, other
                        depth += 1
            for k in range(6):
                boxes[count, k] = math.inf if k in (0, 1, 4) else -math.inf
            count += 1
        labels[i] = labels[cells[i]]
        box = boxes[labels[i]]
        for axis in range(2):
            box[axis] = min(box[axis], discs[i, axis] - discs[i, 2])
            box[axis + 2] = max(box[axis + 2], discs[i, axis] + discs[i, 2])
        box[4], box[5] = min(box[4], heights[i, 0]), max(box[5], heights[i, 1])
    return labels, boxes[:count]
