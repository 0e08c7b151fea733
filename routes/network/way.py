"""Legs on several routes, stitched into one route in one frame.

Each leg is moved rigidly so that it meets the one before at their junction. The frame is thus right wherever the robot
is, and all that it remembers carries across; no two distant parts of a way need agree.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Records, fields
from ...core.robot import Pose, Robot
from ...core.route import Route
from ...core.settings import DriveSettings
from .graph import SAME_FRAME, STRAIGHT_ON_RAD, Leg, seconds_for
from .site import Site
from .track import Position, Span, between, moved, wrapped

ROW = fields(x="f8", y="f8", yaw="f8", left="f8", right="f8", speed="f8", leg="i8", vertex="f8")
THERE_M = 0.1
SHORTEST_LEG_M = 0.3
"""A shorter one between two others is left to the curve that joins them."""
LONGEST_BLEND_M, BLEND_PER_MISMATCH = 4.0, 3.0
"""On each side of a junction, and metres of it for each metre or radian by which the two tracks differ there."""
STEP_M, STEP_RAD = 0.1, 0.05
MOST_TILT_RAD = math.radians(3)
"""Lap after lap, a loop's drift in pitch would add up. Beyond this, a leg is tipped back about its junction."""


class Pivot(NamedTuple):
    """A turn on the spot."""

    row: int
    positions: list[Position]
    """Where it is, on each of the routes that meet there."""


class Way:
    def __init__(
        self, site: Site, legs: list[Leg], frame: Floats, pose: Pose, robot: Robot, drive: DriveSettings
    ) -> None:
        """`frame` leads from the first leg's route to the way's own frame, in which the robot is at `pose`."""
        self.site, self.legs = site, legs
        self.frames = [frame]
        self.tips = [SAME_FRAME]
        """How the frame was tipped at the start of each leg."""
        for leg in legs[1:]:
            exact = self.frames[-1] @ leg.entry
            self.tips.append(_tip(exact, site.pose(Position(leg.route, leg.start))[:3]))
            self.frames.append(self.tips[-1] @ exact)
        self.pivots: list[Pivot] = []
        self.rows = rows = self._stitched(pose, drive.corridor)
        self.route: Route | None = None
        """None if the robot is there already."""
        self._p = self._seconds = np.zeros(len(rows))
        poses = np.column_stack([rows["x"], rows["y"], rows["yaw"]])
        if _length(rows) >= THERE_M:
            self.route = Route(poses, rows["left"], rows["right"], rows["speed"])
            self._p = np.array([self.route.p_of_pose(row) for row in range(len(rows))])
            self._seconds = np.r_[0, np.cumsum(seconds_for(poses, np.minimum(rows["speed"], drive.speed), robot))]

    def row_at(self, p: float) -> int:
        return min(int(np.searchsorted(self._p, p)), len(self.rows) - 1)

    def p_of(self, row: int) -> float:
        return float(self._p[row])

    def leg_at(self, p: float) -> int:
        return int(self.rows["leg"][self.row_at(p)])

    def position(self, p: float) -> Position:
        return Position(self.legs[self.leg_at(p)].route, float(self.rows["vertex"][self.row_at(p)]))

    def spans(self, start_p: float, stop_p: float) -> list[Span]:
        """The stretches of routes between two points of the way."""
        rows = self.rows[self.row_at(start_p) : self.row_at(stop_p) + 1]
        legs, firsts = np.unique(rows["leg"], return_index=True)
        parts = dict(zip(legs.tolist(), np.split(rows["vertex"], firsts[1:]), strict=True))
        return [Span(self.legs[leg].route, float(part.min()), float(part.max())) for leg, part in parts.items()]

    def seconds_left(self, p: float) -> float:
        """With nothing in the way."""
        return float(self._seconds[-1] - self._seconds[self.row_at(p)])

    def _rows(self, index: int, corridor: float) -> Records:
        leg = self.legs[index]
        track, vertices = self.site.tracks[leg.route], between(leg.start, leg.stop)
        rows, poses = np.zeros(len(vertices), ROW), moved(track.poses(vertices), self.frames[index], leg.flipped)
        rows["x"], rows["y"], rows["yaw"] = poses[:, [0, 1, 5]].T
        sides = ("right", "left") if leg.flipped else ("left", "right")
        for name, limit in zip((*sides, "speed"), track.stored.limits(corridor), strict=True):
            rows[name] = np.minimum(limit[np.floor(vertices).astype(int)], limit[np.ceil(vertices).astype(int)])
        rows["leg"], rows["vertex"] = index, vertices
        return rows

    def _stitched(self, pose: Pose, corridor: float) -> Records:
        pieces: list[Records] = []
        standing, passed, finished = self._rows(0, corridor)[:1], [], 0
        standing["x"], standing["y"], standing["yaw"] = pose
        for index, leg in enumerate(self.legs):
            rows, before = self._rows(index, corridor), pieces[-1] if pieces else standing
            passed.append(Position(leg.route, leg.start))
            gets_there = index == len(self.legs) - 1 and _length(np.r_[before[-1:], rows]) >= THERE_M
            if _length(rows) >= SHORTEST_LEG_M or (gets_there and (pieces or _length(rows) >= THERE_M)):
                turns = _angle(before[-1], rows[0]) > STRAIGHT_ON_RAD + STEP_RAD
                if turns:
                    self.pivots.append(Pivot(finished + len(before) - 1, passed))
                # At the start, an offset from the route is the planner's business.
                pieces[-1:] = _joined(before, rows, turns) if pieces or turns else [rows]
                finished, passed = sum(map(len, pieces[:-1])), []
            passed.append(Position(leg.route, leg.stop))
        return np.concatenate(pieces or [standing], dtype=ROW)


def _tip(frame: Floats, about: Floats) -> Floats:
    axis = np.cross(frame[:3, 2], (0.0, 0.0, 1.0))
    tilt = math.atan2(sine := float(np.linalg.norm(axis)), frame[2, 2])
    if tilt <= MOST_TILT_RAD:
        return SAME_FRAME
    centre, tip = frame[:3] @ np.r_[about, 1], spatial.exp(np.r_[0, 0, 0, axis / sine * (tilt - MOST_TILT_RAD)])
    tip[:3, 3] = centre - tip[:3, :3] @ centre
    return tip


def _points(rows: Records) -> Floats:
    return np.asarray(rows["x"] + 1j * rows["y"])


def _length(rows: Records) -> float:
    return float(np.abs(np.diff(_points(rows))).sum())


def _angle(a: Records, b: Records) -> float:
    return math.acos(math.cos(b["yaw"] - a["yaw"]))


def _steady(rows: Records, reach: float) -> tuple[int, float]:
    """The last row within `reach` of the first with no cusp or sharp turn before it, and how far ahead that lies."""
    seen = (_points(rows) - _points(rows)[0]) * np.exp(-1j * rows["yaw"][0])
    steady = (np.abs(seen) <= reach) & (np.cos(rows["yaw"] - rows["yaw"][0]) > math.cos(STRAIGHT_ON_RAD))
    steady[1:] &= np.diff(np.abs(seen)) > -STEP_M / 2
    last = int(np.argmin(np.r_[steady, False])) - 1
    return last, float(seen[last].real)


def _joined(before: Records, after: Records, turns: bool) -> list[Records]:
    """What is kept of `before`, and then a turn on the spot if it `turns`, a curve, and the rest of `after`."""
    offset = float(abs(_points(after[:1]) - _points(before[-1:]))[0])
    reach = min(1 + BLEND_PER_MISMATCH * (offset + (0 if turns else _angle(before[-1], after[0]))), LONGEST_BLEND_M)
    (back, behind), (on, ahead) = _steady(before[::-1], reach), _steady(after, reach)
    kept = len(before) - (0 if turns or behind * ahead > 0 else back)  # the robot halts at a turn or a cusp
    replaced = np.r_[before[kept - 1 :], after[: on + 1]]
    pivot = np.repeat(before[-1:], math.ceil(_angle(before[-1], after[0]) / STEP_RAD) if turns else 0)
    if turns:
        turn = wrapped(after["yaw"][:1] - before["yaw"][-1])[0]
        pivot["yaw"] += np.linspace(0, turn, len(pivot) + 1)[1:]
        replaced["yaw"][0] = pivot["yaw"][-1]
    curve = _curve(replaced)
    for side in "left", "right":  # the corridors belong to the tracks, which the curve may be this far from
        curve[side] = max(min(replaced["left"].min(), replaced["right"].min()) - offset, 0.0)
    return [before[:kept], np.r_[pivot, curve[1:-1], after[on:]]]


def _curve(rows: Records) -> Records:
    """A cubic from the first pose to the last, with everything else taken from the rows that it replaces."""
    start, stop = _points(rows)[[0, -1]]
    chord, facings = stop - start, np.exp(1j * rows["yaw"][[0, -1]])
    if abs(chord) < STEP_M:
        return rows[[0, -1]]
    sense = math.copysign(1.0, (chord / facings.sum()).real)
    leaving, arriving = sense * abs(chord) * facings
    t = np.linspace(0, 1, math.ceil(abs(chord) / STEP_M) + 4)
    square, cube = 3 * chord - 2 * leaving - arriving, leaving + arriving - 2 * chord
    curve = rows[np.round(t * (len(rows) - 1)).astype(int)]
    points = start + t * leaving + t**2 * square + t**3 * cube
    curve["x"], curve["y"] = points.real, points.imag
    curve["yaw"] = np.angle(sense * (leaving + 2 * t * square + 3 * t**2 * cube))
    return np.asarray(curve)
