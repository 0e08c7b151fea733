"""Poses that a scan might have in a map, and whether one of them is clearly the right one."""

import itertools
import math
from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Records
from ..cloud import Cloud
from ..rays import view_of
from ..surfels import indexed, positions_of
from . import evidence
from .bulk import bulk_weights_in_scan
from .correlation import TopView
from .evidence import Testimony
from .matches import ScanSample
from .registration import STILL, Belief, Registration, register, sample_of
from .search import BASIN, LEAST_SPREAD

UNKNOWN = np.diag(np.array([1.0, 1.0, 1.0, 0.2, 0.2, 0.1]) ** 2)
"""The covariance of a peak of the correlation."""
SAME_M, NEAR_M = 0.25, 1.0
"""Poses this close are one; and this close, they are told apart by which of them the points lie on exactly."""
REPEATS_WITHIN_M, MOST_SHIFTS, WORTH_ASKING = 25.0, 8, 0.6
"""Shifts are looked for this far, and tried if they correlate this well. A lane shifted by its width gives a half."""
NUDGES_M, SLIDES_M = (0.3, 0.45), BASIN[0] * np.arange(-7, 8)
LEAST_VOTES, CONTENDS = 0.6, 0.5
"""A pose close by is a rival if it has this many votes, and this share of the best one's. Else it is a worse fit."""
NEARLY_ALL = 0.8
SIGNIFICANT = 2.0
"""The standard deviations by which the patches that favour one pose must outnumber those that favour another."""


class ReferenceMap:
    """A submap, made ready to localize against."""

    def __init__(self, surfels: Records) -> None:
        self.surface, self.landmarks = indexed(surfels), evidence.landmarks_in(surfels)

    @cached_property
    def standing(self) -> Floats:
        return positions_of(self.surface.surfels)[evidence.standing(self.surface.surfels)]


class Observation(NamedTuple):
    """A scan, made ready to be placed."""

    cloud: Cloud
    twist: Floats
    mount: Floats
    sample: ScanSample

    def rays(self, reference: ReferenceMap, transform: Floats) -> Testimony:
        return evidence.of_rays(reference.landmarks, view_of(self.cloud.image, transform, self.twist, self.mount))


def observed(cloud: Cloud, twist: Floats | None, mount: Floats) -> Observation:
    twist = STILL if twist is None else twist
    raised = (sample := sample_of(cloud, twist)).points[: cloud.raised]
    raised[:, 3] *= bulk_weights_in_scan(raised)
    return Observation(cloud, twist, mount, sample)


class Hypothesis(NamedTuple):
    reference: ReferenceMap
    fit: Registration
    rays: Testimony

    @property
    def merit(self) -> float:
        return self.rays.agreement + self.fit.on_map

    @property
    def matched(self) -> float:
        """The share of what could have matched that did. New things lower one measure, and lost things the other."""
        return max(self.rays.agreement, self.fit.on_map)

    def is_plausible(self, least_matched: float) -> bool:
        """With nothing else to vouch for it. Of a map that is nearly all hidden, nearly all the rest must agree."""
        return self.matched >= (
            least_matched if self.fit.on_map >= least_matched / 2 else max(least_matched, NEARLY_ALL)
        )


def refined(seen: Observation, reference: ReferenceMap, guess: Floats) -> Hypothesis:
    fit = register(reference.surface, seen.sample, Belief(guess, UNKNOWN), Belief(guess, np.diag(BASIN**2)))
    return Hypothesis(reference, fit, seen.rays(reference, fit.transform))


def second_opinion(seen: Observation, first: Hypothesis) -> Hypothesis:
    """The pose that the points which did not fit would have it be. The first may rest on a trailer that has moved."""
    surface, (points, raised, height, _), transform = first.reference.surface, seen.sample, first.fit.transform
    left_over = np.r_[~evidence.on_map(surface, seen.sample, transform), np.ones(len(points) - raised, bool)]
    others, prior = ScanSample(points[left_over], int(left_over[:raised].sum()), height), Belief(transform, UNKNOWN)
    start = register(surface, others, prior, Belief(transform, np.diag((BASIN * (1, 1, 0.2, 0.1, 0.1, 0.2)) ** 2)))
    fit = register(surface, seen.sample, prior, Belief(start.transform, np.diag(LEAST_SPREAD**2)))
    return Hypothesis(first.reference, fit, seen.rays(first.reference, fit.transform))


def slid(seen: Observation, loose: Hypothesis, centre: Floats) -> Iterator[Hypothesis]:
    """Firm fits along the direction that a loose one leaves free. ICP finds the end of a rack only from close by."""
    transform, free = loose.fit.transform, np.linalg.eigh(loose.fit.information[:2, :2])[1][:, 0]
    abreast = float((spatial.inverse(transform) @ centre)[:2, 3] @ free)
    for x, y in np.outer(abreast + SLIDES_M, free).tolist():
        if (each := refined(seen, loose.reference, transform @ spatial.compose(x, y, 0, 0, 0, 0))).fit.measured.all():
            yield each


def nudged(seen: Observation, best: Hypothesis) -> Iterator[Hypothesis]:
    """Poses just too far off to pass for the same, held there. Each is a rival if enough of the scan prefers it."""
    for metres, turn in itertools.product(NUDGES_M, np.arange(0, 2 * math.pi, math.pi / 4)):
        pose = best.fit.transform @ spatial.compose(metres * math.cos(turn), metres * math.sin(turn), 0, 0, 0, 0)
        yield Hypothesis(best.reference, best.fit._replace(transform=pose), seen.rays(best.reference, pose))


def shifted_rivals(seen: Observation, best: Hypothesis) -> list[Hypothesis]:
    """Where else in the same map the scan correlates well, at the same heading: the next aisle, or the next bay."""
    transform = best.fit.transform
    peaks = TopView(best.reference.standing, transform).peaks(
        seen.sample, transform[None, :3, 3], REPEATS_WITHIN_M, np.zeros(1), MOST_SHIFTS + 1
    )
    own = max((peak.score for peak in peaks if apart(peak.transform, transform) < NEAR_M), default=0.0)
    return [
        refined(seen, best.reference, peak.transform)
        for peak in peaks
        if peak.score > WORTH_ASKING * own and apart(peak.transform, transform) >= NEAR_M
    ]


def apart(first: Floats, second: Floats) -> float:
    """In metres, with a turn counted by how far it moves a point 5 m away."""
    x, y, yaw = spatial.flattened(spatial.inverse(first) @ second)
    return max(math.hypot(x, y), 5 * abs(yaw))


def outvotes(seen: Observation, best: Hypothesis, rival: Hypothesis, comparable: bool, near: bool = False) -> bool:
    """McNemar's test, on the patches that tell two poses apart. What fits both or neither has no say.

    Points count only if the maps are `comparable`. Off the taught track, a map lacks much that is really there.
    """
    pairs = [(best.rays, rival.rays)] if best.reference is rival.reference else []
    if comparable:
        mine, theirs = (
            evidence.of_points(each.reference.surface, seen.sample, each.fit.transform, near) for each in (best, rival)
        )
        pairs.append((mine, theirs))
    ayes, noes = (
        sum(mine.against(theirs, near) for mine, theirs in pairs),
        sum(theirs.against(mine, near) for mine, theirs in pairs),
    )
    return noes < max(LEAST_VOTES, CONTENDS * ayes) if near else ayes - noes > SIGNIFICANT * math.sqrt(ayes + noes)


def repeats(seen: Observation, best: Hypothesis, track: Floats) -> bool:
    """Whether the scan would do as well for a place nearby, on the `track` that the map was made from or off it."""
    for rival in shifted_rivals(seen, best):
        on_track = np.linalg.norm(track - rival.fit.transform[:3, 3], axis=1).min() <= NEAR_M
        if apart(rival.fit.transform, best.fit.transform) > SAME_M and not outvotes(seen, best, rival, on_track):
            return True
    return not best.fit.measured.all()


def is_alike(seen: Observation, surfels: Records, transform: Floats, track: Floats) -> bool:
    """For a teach: whether a robot that was started here would have to ask where it is."""
    return repeats(seen, refined(seen, ReferenceMap(surfels), transform), track)
