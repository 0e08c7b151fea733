"""Telling what moves from what stands still, from one scan to the next."""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Flags, Floats, Ints
from ...core.messages import MovingDisc
from ...core.obstacles import NO_DISCS
from ...core.robot import Body
from ..range_image import EMPTY as NO_IMAGE
from ..rays import View, view_of
from ..voxels import EMPTY
from .blind_zone import NOWHERE, BlindZone
from .clusters import clusters, gaps_to
from .evidence import HIGH, Evidence, Frame, Signs, cells_at, frame_of, in_view, is_solid
from .matching import ShapeInScan
from .tracked_object import Birth, Precision, TrackedObject

LIDAR = Precision(spacing=0.08, noise=0.06, stride=0.15, least_cells=2, least_matches=3)
OUTLINES = Precision(spacing=0.025, noise=0.02, stride=0.08, least_cells=1, least_matches=2)
JOIN_M, JOIN_STILL_M = 0.3, 0.2
"""Cells in touching squares of this size are one thing. Only some of a mover's cells show motion."""
MOST_UNCONFIRMED = 12
"""Matched in one scan, nearest first, which bounds the work among leaves."""
COAST_S, HIDDEN_S = 0.6, 4.0
LIKE_HEIGHT_M = 0.3
TOGETHER = 0.5
"""m/s. Two tracks in one cluster are one thing if their velocities differ by less."""
PAUSE_S = 15.0
"""For this long, someone who has halted is expected to walk on, and the way ahead of them is kept clear."""
WAY_AHEAD_S, WAY_AHEAD_M = 1.6, 2.6
BYSTANDER_ACROSS_M, BYSTANDER_HEIGHT_M = (0.35, 0.75), 0.8
BYSTANDER_SOLID = 0.4
"""Of a person's cells. Those at the edges and the feet are not."""


class Tracked(NamedTuple):
    tracks: tuple[MovingDisc, ...]
    """One for a walker, and several with the same velocity for something larger."""
    moving: Flags
    """Which of the discs belong to a track."""
    halted: Floats
    """Discs round those who have moved and now stand, widened to the margin that they are still owed."""
    bystanders: Floats
    """Discs round whatever stands still and is the size of a person."""
    trails: Floats
    """Discs over where the tracks have lately been."""
    missing: Floats
    """Rows of `[x, y]`: where each who is in the blind zone was last seen."""


class Tracker:
    def __init__(self, extra_margin: float) -> None:
        self._extra_margin = max(extra_margin, 0.0)
        self._evidence = Evidence()
        self._objects: list[TrackedObject] = []
        self._stamp = -math.inf

    def update(self, stamp: float, discs: Floats, heights: Floats | None = None, blind: BlindZone = NOWHERE) -> Tracked:
        """`discs` are what is seen now. LiDAR adds rows of the lowest and highest point in each, and its rays."""
        view = blind.view
        cells = np.column_stack([discs, np.tile((0.0, 1.0), (len(discs), 1)) if heights is None else heights])
        precision = OUTLINES if view is None else LIDAR
        frame = frame_of(stamp, cells.astype(float), precision.spacing, view)
        signs = self._evidence.weigh(frame)
        outage = stamp - self._stamp
        if COAST_S < outage < HIDDEN_S:  # or the robot would set off again among people whom it had forgotten
            for each in self._objects:
                each.sit_out(outage - COAST_S / 2)
        self._objects = [each for each in self._objects if each.missing or stamp - each.present_at < COAST_S]
        for each in self._objects:
            each.filter.predict(stamp)
        owners = self._associate(frame, signs, precision, blind)
        self._keep_unseen(frame, owners, blind)
        self._match_leavers(owners)
        self._stamp = stamp
        for each, members in owners.items():
            frame.moving[members] = each.moving(stamp)
        frame.entered[:] = frame.moving & signs.entered
        return self._tracked(frame, signs)

    def _associate(
        self, frame: Frame, signs: Signs, precision: Precision, blind: BlindZone
    ) -> dict[TrackedObject, Ints]:
        """Give each cluster of cells that may be moving to a track. Returns the cells of each that was seen."""
        stamp, cells, known = frame.stamp, frame.cells, [each for each in self._objects if not each.missing]
        expected = [each.expected(stamp) for each in known]
        candidates = signs.moved | signs.entered
        for each, discs in zip(known, expected, strict=True):
            if each.moving(stamp):
                candidates |= signs.novel & (gaps_to(cells, discs) < JOIN_M / 2)
        owners: dict[TrackedObject, Ints] = {}
        continued, started = set[TrackedObject](), 0
        for members in _groups(frame, np.flatnonzero(candidates)):
            sighting = ShapeInScan(cells[members], cells, frame.view)
            parent = _nearest(known, expected, sighting.shape)
            # A confirmed track needs no new evidence. Anything else does, and takes its turn.
            if parent is None or not parent.confirmed or parent in continued:
                if started == MOST_UNCONFIRMED or signs.moved[members].sum() < precision.least_cells:
                    continue
                started += 1
            if parent is None:
                owner = TrackedObject(Birth(stamp, blind.borders(sighting.shape)), sighting, precision)
            else:
                owner = parent.successor()
                owner.see(stamp, sighting, int(signs.entered[members].sum()))
                continued.add(parent)
            owners[owner] = members
        self._objects = [*owners, *(each for each in self._objects if each not in continued)]
        return owners

    def _keep_unseen(self, frame: Frame, owners: dict[TrackedObject, Ints], blind: BlindZone) -> None:
        """Account for the tracks that got no cells: they stand still, have joined another, or are out of sight."""
        stamp = frame.stamp
        for each in [each for each in self._objects if each not in owners]:
            discs = each.expected(stamp)
            joined = [other for other, cells in owners.items() if gaps_to(frame.cells[cells], discs).min() < JOIN_M]
            together = any(math.dist(other.filter.velocity, each.filter.velocity) < TOGETHER for other in joined)
            if not joined and each.confirmed and np.mean(cells_at(frame, each.shape) != EMPTY) > 0.5:
                each.stand(stamp)
            elif each.missing:
                each.present_at = stamp
            elif together:
                self._objects.remove(each)
            elif not each.confirmed:
                continue
            elif not joined and blind.has_swallowed(each.shape):
                # One who stands while the robot's own motion hides them is still where they were.
                in_part = not each.moving(stamp) and (gaps_to(frame.cells, discs) < 0).any()
                each.missing = not in_part and (each.moving(stamp) or (each.seen_at == self._stamp and blind.is_still))
                each.present_at = stamp
            elif each.moving(stamp) and stamp - each.seen_at < HIDDEN_S and (joined or _is_hidden(each, frame)):
                each.hide(stamp)

    def _match_leavers(self, owners: dict[TrackedObject, Ints]) -> None:
        """Each track that came out of the blind zone accounts for one of like height that went in."""
        for each in (each for each in owners if each.confirmed and each.birth.from_the_blind_zone):
            top = each.shape[:, HIGH].max()
            missing = [other for other in self._objects if other.missing and other.seen_at < each.birth.stamp]
            if alike := [other for other in missing if top < other.tallest + LIKE_HEIGHT_M]:
                each.birth.from_the_blind_zone = False
                self._objects = [
                    other for other in self._objects if not other.missing or other.birth is not alike[0].birth
                ]

    def forget_missing(self) -> None:
        """An operator has seen that nobody is there."""
        self._objects = [each for each in self._objects if not each.missing]

    def _tracked(self, frame: Frame, signs: Signs) -> Tracked:
        stamp, tracks, halted, trails = frame.stamp, list[MovingDisc](), [NO_DISCS], [NO_DISCS]
        moving, missing = frame.moving.copy(), [NO_DISCS]
        for each in (each for each in self._objects if each.confirmed):
            discs = each.expected(stamp)
            if each.missing:
                missing.append(discs[:1])
                trails += each.trail
            elif each.moving(stamp):
                (vx, vy), spread = each.filter.velocity.tolist(), each.filter.velocity_spread
                tracks += [MovingDisc(x, y, radius, vx, vy, spread) for x, y, radius in discs.tolist()]
                trails += each.trail
                moving |= (gaps_to(frame.cells, discs) < 0) & ~signs.familiar
            elif each.stood_for(stamp) < PAUSE_S:
                ahead = each.course * min(WAY_AHEAD_S, WAY_AHEAD_M / max(math.hypot(*each.course), 1e-9))
                halted += [discs + np.r_[share * ahead, 0.0] for share in np.linspace(0, 1, 5)]
            elif len(discs) == 1:  # a parked vehicle with a wide margin would shut ways that are open
                halted.append(discs)
        return Tracked(
            tuple(tracks),
            moving,
            np.add(np.vstack(halted), (0.0, 0.0, self._extra_margin)),
            _bystanders(frame.cells[~moving], frame.view),
            np.add(np.vstack(trails), (0.0, 0.0, JOIN_STILL_M)),
            np.vstack(missing)[:, :2],
        )


def _groups(frame: Frame, chosen: Ints) -> list[Ints]:
    """The chosen cells in clusters: first the larger, by powers of two, and of those the nearer to the sensor."""
    labels, boxes = clusters(frame.cells[chosen], JOIN_M)
    ranges = np.hypot(*(boxes[:, :2] - (frame.view.origin[:2] if frame.view else 0.0)).T)
    order = np.lexsort([ranges, -np.log2(np.bincount(labels).clip(max=16)).astype(int)])
    return [chosen[labels == label] for label in order.tolist()]


def _nearest(objects: list[TrackedObject], expected: list[Floats], shape: Floats) -> TrackedObject | None:
    """The track that a cluster is most likely of. One that is confirmed goes before any that is not."""
    best, least = None, (True, math.inf)
    for each, discs in zip(objects, expected, strict=True):
        gaps = gaps_to(shape, discs)
        if gaps.min() < each.window and (rank := (not each.confirmed, float(gaps.mean()))) < least:
            best, least = each, rank
    return best


def _is_hidden(tracked: TrackedObject, frame: Frame) -> bool:
    shape = tracked.expected_shape(frame.stamp)
    return frame.view is not None and bool(in_view(frame.view, shape, JOIN_M).mean() < 0.5)


def _bystanders(still: Floats, view: View | None) -> Floats:
    labels, boxes = clusters(still, JOIN_STILL_M)
    across = np.maximum(boxes[:, 2] - boxes[:, 0], boxes[:, 3] - boxes[:, 1])
    people = (BYSTANDER_ACROSS_M[0] < across) & (across < BYSTANDER_ACROSS_M[1])
    people &= boxes[:, 5] - boxes[:, 4] > BYSTANDER_HEIGHT_M
    if view is not None and people.any():  # a fence post with a piece of rail is as wide, but mostly air
        people &= np.bincount(labels, is_solid(view, still)) >= BYSTANDER_SOLID * np.bincount(labels)
    return np.asarray(np.column_stack([(boxes[:, :2] + boxes[:, 2:4]) / 2, across / 2])[people])


def warm_up() -> None:
    """Compile, or load from the cache, every kernel that tracking can call."""
    view = view_of(NO_IMAGE, np.eye(4), np.zeros(6), np.eye(4))
    in_view(view, np.zeros((1, 5)), 1.0)
    BlindZone(view, Body(1.0, 1.0), np.eye(4)).borders(np.full((1, 5), 3.0))
    for sensor in None, view:
        tracker = Tracker(0.0)
        for scan in range(5):
            tracker.update(0.1 * scan, np.array([[2 + 0.2 * scan, 0.0, 0.3]]), None, BlindZone(sensor))
