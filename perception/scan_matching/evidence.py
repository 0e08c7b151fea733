"""Judging a pose by what could have matched.

A point in front of the map is something new, and says nothing. So the question is asked of the map: of the taught
things that rays were aimed at, which stopped them, and which let them through? The answers are counted by the patch,
so that a lorry alongside weighs little more than a lamp post far off.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.arrays import Flags, Floats, Ints, Records
from ...core.jit import kernel
from ..rays import View, count_rays
from ..sampling import raised_mask
from ..surfels import Surface, has_plane, lies_on, nearest, positions_of
from ..voxels import EMPTY, claim, key_of, new_table
from .bulk import bulk_weights, bulk_weights_in_scan, heights_in
from .matches import ScanSample
from .registration import PATCH_M

MOST_LANDMARKS = 4000
BOX_M, DEEP_M = 0.2, 0.35
"""Rays count as aimed at a surfel within the first of it, and as stopped by it within the second."""
GRAZING = 0.25
"""The sine of the angle under which a ray may skim a surface that is there."""
SOLID_M = 0.06
"""Rougher surfels are taken for leaves. They may have fallen, so a ray through them is no evidence."""
REACH_M = 45.0
CLEAR = 0.75
"""The share of a patch's answers that must agree, for it to tell two poses apart."""

STOPPED, UNASKED, PASSED = 1, 0, -1


class Landmarks(NamedTuple):
    """An even sample of the surfels that stand above the ground."""

    surfels: Records
    patches: Ints
    weights: Floats


class Testimony(NamedTuple):
    """For each patch, how many of its landmarks or points speak for a pose, and how many against."""

    ayes: Floats
    noes: Floats
    weights: Floats

    @property
    def agreement(self) -> float:
        """The share of the patches with a say that speak for the pose."""
        say = self.weights / (self.ayes + self.noes + 1)
        return float(say @ self.ayes) / max(float(say @ (self.ayes + self.noes)), 1e-9)

    def against(self, rival: "Testimony", near: bool) -> float:
        """About how many patches speak clearly for this pose, and clearly against another.

        A vehicle is often parked a little off its old spot, so between `near` poses its bulk counts for little.
        A lone point is then no evidence either: in a thin map, any small shift gains a few.
        """
        mine, theirs = self.ayes + self.noes, rival.ayes + rival.noes
        telling, asked = (self.ayes >= CLEAR * mine) & (rival.noes >= CLEAR * theirs), np.minimum(mine, theirs)
        votes = telling * asked / (asked + 1)
        return float(self.weights @ (votes * (asked > 1)) if near else votes.sum())


def standing(surfels: Records) -> Flags:
    return raised_mask(positions_of(surfels))


def landmarks_in(surfels: Records) -> Landmarks:
    raised, heights = np.compress(stands := standing(surfels), surfels), heights_in(positions_of(surfels))
    weights = bulk_weights(positions_of(raised), heights[stands])
    patches = patches_of(positions_of(raised))
    sizes = np.bincount(patches)[patches]
    # Full patches are thinned first, so that a post keeps all of its few surfels.
    kept = np.sort(np.argsort(sizes * np.random.default_rng(0).random(len(raised)))[:MOST_LANDMARKS])
    return Landmarks(raised.take(kept), patches[kept], weights[kept])


def of_rays(landmarks: Landmarks, view: View) -> Testimony:
    """By the patches of the map."""
    fates, solid = fates_of(landmarks.surfels, view), landmarks.surfels["roughness"] < SOLID_M
    return _tallied(landmarks.patches, landmarks.weights, fates == STOPPED, (fates == PASSED) & solid)


def on_map(surface: Surface, sample: ScanSample, transform: Floats) -> Flags:
    """For each raised point."""
    points = sample.points[: sample.raised, :3] @ transform[:3, :3].T + transform[:3, 3]
    return np.asarray(_on_and_near(surface, points)[0])


def of_points(surface: Surface, sample: ScanSample, transform: Floats, exactly: bool) -> Testimony:
    """By the patches of the scan.

    A point is against the pose if it has no surfel anywhere near; or, `exactly`, if it is just off a plane.
    """
    points = sample.points[: sample.raised, :3]
    on, near, planar = _on_and_near(surface, points @ transform[:3, :3].T + transform[:3, 3])
    ayes, noes = (on & planar, planar & ~on) if exactly else (near, ~near)
    return _tallied(patches_of(points.astype(np.float32)), bulk_weights_in_scan(points), ayes, noes)


def _tallied(patches: Ints, weights: Floats, ayes: Flags, noes: Flags) -> Testimony:
    for_it, against_it, weight = (np.bincount(patches, each).astype(float) for each in (ayes, noes, weights))
    return Testimony(for_it, against_it, weight / np.bincount(patches).clip(1))


@kernel
def patches_of(points: Floats) -> Ints:
    table, patches, count = new_table(len(points)), np.empty(len(points), np.int64), 0
    for n in range(len(points)):
        patches[n] = claim(table, key_of(points[n, 0], points[n, 1], points[n, 2], PATCH_M), count)
        count += patches[n] == count
    return patches


@kernel
def fates_of(surfels: Records, view: View) -> Ints:
    """What became of the rays that were aimed at each surfel."""
    fates = np.full(len(surfels), UNASKED, np.int8)
    for n in range(len(surfels)):
        surfel = surfels[n]
        dx, dy, dz = surfel["x"] - view.origin[0], surfel["y"] - view.origin[1], surfel["z"] - view.origin[2]
        distance, facing = (
            math.sqrt(dx * dx + dy * dy + dz * dz),
            dx * surfel["nx"] + dy * surfel["ny"] + dz * surfel["nz"],
        )
        if distance < REACH_M and not (0 < abs(facing) < GRAZING * distance and surfel["roughness"] < SOLID_M):
            rays = count_rays(view, surfel["x"], surfel["y"], surfel["z"], BOX_M, BOX_M, DEEP_M)
            fates[n] = STOPPED if rays.stopped else PASSED if rays.passed and not rays.hidden else UNASKED
    return fates


@kernel
def _on_and_near(surface: Surface, points: Floats) -> Flags:
    """Three rows: whether each point lies on a surfel, is near one, and is near one that has a plane."""
    flags = np.zeros((3, len(points)), np.bool_)
    for n in range(len(points)):
        found = nearest(surface, points[n, 0], points[n, 1], points[n, 2], 1, 1)
        if found != EMPTY:
            flags[0, n] = lies_on(surface, found, points[n, 0], points[n, 1], points[n, 2])
            flags[1, n], flags[2, n] = True, has_plane(surface, found)
    return flags
