"""Legs on several routes, stitched into one route in one frame.

Each leg is moved rigidly so that it meets the one before at their junction. The frame is thus right wherever the robot
is, and all that it remembers carries across; no two distant parts of a way need agree.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats, Records, fields
from ...core.geometry import wrap
from ...core.robot import Pose
from ...core.route import Route, project
from .docks import DockApproach
from .graph import STRAIGHT_ON_RAD, Leg, seconds_for
from .rulebook import Bar, Rulebook
from .track import SAME_FRAME, Anchor, Position, Span, between, moved

# `leg` is `MANOEUVRE` in the rows of one. `no_return` marks ground that may not be driven the other way.
ROW = fields(x="f8", y="f8", yaw="f8", left="f8", right="f8", speed="f8", leg="i8", vertex="f8", no_return="?")
MANOEUVRE = -1
THERE_M, FACED_RAD = 0.1, 0.025
SHORTEST_LEG_M = 0.3
"""The shortest leg that is driven between two others. A shorter one is left to the curve that joins them."""
LONGEST_BLEND_M, BLEND_PER_MISMATCH = 4.0, 3.0
"""The most that a joining curve reaches to each side of a junction, and its growth in metres for each metre or
radian by which the two tracks differ there."""
STEP_M, STEP_RAD = 0.1, 0.05
DOCKING_SPEED = 0.3
MOST_TILT_RAD = math.radians(3)
"""The tilt beyond which a leg is tipped back about its junction. Lap after lap, a drift in pitch would add up."""


class Pivot(NamedTuple):
    """A turn on the spot."""

    row: int
    onward_row: int
    """The first after it that lies on a route again."""
    positions: list[Position]
    """Where it is, on each of the routes that meet there."""


class Course(NamedTuple):
    """All that a way is made from, but for the site."""

    legs: list[Leg]
    frame: Floats
    """From the first leg's route to the mission's frame."""
    pose: Pose
    """Of the robot, in the mission's frame."""
    behind: float | None = None
    """The vertex back to which the first leg is drawn. A repeat is measured from its route's start."""
    manoeuvre: Floats | None = None
    """Rows of `[x, y, yaw, speed]` from the robot to the start of the first leg; or, with no leg to drive, the end."""
    facing: float | None = None
    """It ends with a turn on the spot, to this angle from the heading taught there."""
    approach: DockApproach | None = None
    """It leads into a dock or out of one, so it is driven slowly and exactly."""
    interim: bool = False
    """It ends at a dock's staging point, where the next way is chosen."""


class Way:
    """Never changed once it is made, so any thread may read it."""

    def __init__(self, book: Rulebook, course: Course) -> None:
        self.book, self.site, self.course, self.legs = book, book.site, course, course.legs
        self.frames, self._tips = [course.frame], [SAME_FRAME]
        for leg in self.legs[1:]:
            exact = self.frames[-1] @ leg.entry
            self._tips.append(_tip(exact, self.site.pose(Position(leg.route, leg.start))[:3]))
            self.frames.append(self._tips[-1] @ exact)
        self.pivots: list[Pivot] = []
        self.rows = rows = self._stitched()
        if course.approach:
            rows["left"], rows["right"], rows["no_return"] = 0.0, 0.0, True
            rows["speed"] = np.minimum(rows["speed"], DOCKING_SPEED)
        self.route: Route | None = None
        """None if there is nothing to drive."""
        self.start_p = 0.0
        self._p: Floats = np.zeros(len(rows))
        self._seconds = np.zeros(len(rows))
        poses = np.column_stack([rows["x"], rows["y"], rows["yaw"]])
        if _length(rows) >= THERE_M - 1e-6 or np.ptp(np.unwrap(rows["yaw"])) > FACED_RAD:
            self.route = Route(poses, rows["left"], rows["right"], rows["speed"])
            self._p = self.route.p_of_poses
            seconds = seconds_for(poses, np.minimum(rows["speed"], book.drive.speed), book.robot)
            self._seconds = np.r_[0, np.cumsum(seconds)]
        if self.route and course.behind is not None:
            row = min(len(between(course.behind, self.legs[0].start)), len(rows)) - 1
            self.start_p, _ = project(
                self.route.knots,
                course.pose,
                self.p_of(row),
                float(np.diff(self._p[max(row - 1, 0) : row + 1]).sum()) + 1.0,
            )

    @property
    def goal(self) -> Pose:
        last, facing = self.legs[-1], self.course.facing
        x, y, yaw = self.taught_pose(len(self.legs) - 1, last.stop)
        return Pose(x, y, yaw if facing is None else yaw + facing - math.pi * last.flipped)

    @property
    def heeds_heading(self) -> bool:
        return self.course.facing is not None or self.course.approach is not None

    def missed_by(self, pose: Pose, metres: float, radians: float) -> str:
        """How far a pose is from the goal, in words; empty if it is within both tolerances."""
        apart, turn = math.dist(pose[:2], self.goal[:2]), math.acos(math.cos(pose.yaw - self.goal.yaw))
        if apart > metres:
            return f"{apart:.2f} m"
        return f"{math.degrees(turn):.0f} degrees" if self.heeds_heading and turn > radians else ""

    def taught_pose(self, leg: int, vertex: float) -> Pose:
        """In the mission's frame, facing as the robot will."""
        own = self.site.tracks[self.legs[leg].route].poses([vertex])
        return Pose(*moved(own, self.frames[leg], self.legs[leg].flipped)[0, [0, 1, 5]].tolist())

    def row_at(self, p: float) -> int:
        return min(int(np.searchsorted(self._p, p)), len(self.rows) - 1)

    def p_of(self, row: int) -> float:
        return float(self._p[row])

    def poses(self, start_p: float, stop_p: float) -> Floats:
        """Rows of `[x, y, yaw]` between two points of the way."""
        rows = self.rows[self.row_at(start_p) : self.row_at(stop_p) + 1]
        return np.column_stack([rows["x"], rows["y"], rows["yaw"]])

    def anchor(self, p: float) -> Anchor | None:
        """None during a manoeuvre, which is on no one route."""
        row = self.rows[self.row_at(p)]
        if (leg := int(row["leg"])) == MANOEUVRE:
            return None
        return Anchor(Position(self.legs[leg].route, float(row["vertex"])), self.frames[leg], self._tips[leg])

    def legs_from(self, p: float) -> tuple[int, list[Leg]]:
        """The index of the leg at a point of the way, and the legs that are left from there."""
        row = self.rows[self.row_at(p)]
        leg = max(int(row["leg"]), 0)
        return leg, [self.legs[leg]._replace(start=float(row["vertex"]), entry=SAME_FRAME), *self.legs[leg + 1 :]]

    def spans(self, start_p: float, stop_p: float = math.inf) -> list[Span]:
        """The stretches of routes between two points of the way."""
        (first, legs), last = self.legs_from(start_p), self.rows[self.row_at(stop_p)]
        legs = legs[: max(int(last["leg"]), 0) - first + 1]
        legs[-1] = legs[-1]._replace(stop=float(last["vertex"]))
        return [Span(leg.route, *sorted((leg.start, leg.stop))) for leg in legs]

    def bars(self, p: float) -> list[Bar]:
        """What forbids the rest of the way."""
        return [bar for leg in self.legs_from(p)[1] for bar in self.book.barring(leg.route, leg.start, leg.stop)]

    def may_back(self, p: float) -> bool:
        """Whether the robot may back up from here, as far as it ever does."""
        return not self.rows["no_return"][self.row_at(p - self.book.drive.back_up) : self.row_at(p) + 1].any()

    def seconds_left(self, p: float) -> float:
        """With nothing in the way."""
        return float(self._seconds[-1] - self._seconds[self.row_at(p)])

    def _rows(self, index: int) -> Records:
        leg, behind = self.legs[index], self.course.behind
        track = self.site.tracks[leg.route]
        vertices = between(leg.start if index or behind is None else behind, leg.stop)
        rows, poses = np.zeros(len(vertices), ROW), moved(track.poses(vertices), self.frames[index], leg.flipped)
        rows["x"], rows["y"], rows["yaw"] = poses[:, [0, 1, 5]].T
        middles = (vertices[:-1] + vertices[1:]) / 2
        steps = np.r_[middles, middles[-1:] if len(middles) else vertices].astype(int)
        sides = ("right", "left") if leg.flipped else ("left", "right")
        for name, limit in zip((*sides, "speed"), self.book.limits(leg.route), strict=True):
            rows[name] = limit[steps]
        for bar in self.book.bars(leg.route):
            rows["no_return"] |= (bar.start <= vertices) & (vertices <= bar.stop) & bar.forbids(leg.start < leg.stop)
        rows["leg"], rows["vertex"] = index, vertices
        return rows

    def _stitched(self) -> Records:
        pieces: list[Records] = []
        standing, passed, finished = self._rows(0)[:1], [], 0
        manoeuvre = self.course.manoeuvre
        standing["x"], standing["y"], standing["yaw"] = self.course.pose if manoeuvre is None else manoeuvre[-1, :3]
        for index, leg in enumerate(self.legs):
            rows, before = self._rows(index), pieces[-1] if pieces else standing
            passed.append(Position(leg.route, leg.start))
            gets_there = index == len(self.legs) - 1 and _length(np.r_[before[-1:], rows]) >= THERE_M
            on_its_way = not pieces and self.course.behind is not None  # a repeat drives even a mere turn
            if on_its_way or _length(rows) >= SHORTEST_LEG_M or (gets_there and (pieces or _length(rows) >= THERE_M)):
                turns = not on_its_way and _angle(before[-1], rows[0]) > STRAIGHT_ON_RAD + STEP_RAD
                # At the start, an offset from the route is the planner's business.
                pieces[-1:] = _joined(before, rows, turns) if pieces or turns else [rows]
                if turns:
                    row = finished + len(before) - 1
                    taught = len(rows) - _steady(rows, _blend_reach(before, rows, turns))[0]
                    self.pivots.append(Pivot(row, row + 1 + len(pieces[-1]) - taught, passed))
                finished, passed = sum(map(len, pieces[:-1])), []
            passed.append(Position(leg.route, leg.stop))
        pieces = pieces or [standing]
        if self.course.facing is not None and abs(wrap(self.goal.yaw - pieces[-1]["yaw"][-1])) > FACED_RAD:
            row = sum(map(len, pieces)) - 1
            pieces.append(_turn(pieces[-1], self.goal.yaw))
            self.pivots.append(Pivot(row, row + len(pieces[-1]), passed[-1:]))
        return np.concatenate([self._manoeuvre_rows(), *pieces], dtype=ROW)

    def _manoeuvre_rows(self) -> Records:
        """They have no corridor: the manoeuvre was fitted into the routes' own."""
        poses = np.empty((0, 4)) if self.course.manoeuvre is None else self.course.manoeuvre[:-1]
        rows = np.zeros(len(poses), ROW)
        rows["x"], rows["y"], rows["yaw"], rows["speed"] = poses.T
        rows["leg"], rows["vertex"], rows["no_return"] = MANOEUVRE, self.legs[0].start, True
        self.pivots = [Pivot(row + len(rows), onward + len(rows), where) for row, onward, where in self.pivots]
        return rows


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


def _blend_reach(before: Records, after: Records, turns: bool) -> float:
    offset = float(abs(_points(after[:1]) - _points(before[-1:]))[0])
    return min(1 + BLEND_PER_MISMATCH * (offset + (0 if turns else _angle(before[-1], after[0]))), LONGEST_BLEND_M)


def _joined(before: Records, after: Records, turns: bool) -> list[Records]:
    """What is kept of `before`, and then a turn on the spot if it `turns`, a curve, and the rest of `after`."""
    offset = float(abs(_points(after[:1]) - _points(before[-1:]))[0])
    reach = _blend_reach(before, after, turns)
    (back, behind), (on, ahead) = _steady(before[::-1], reach), _steady(after, reach)
    kept = len(before) - (0 if turns or behind * ahead > 0 else back)  # the robot halts at a turn or a cusp
    replaced = np.r_[before[kept - 1 :], after[: on + 1]]
    pivot = _turn(before, after["yaw"][0]) if turns else before[:0]
    if turns:
        replaced["yaw"][0] = pivot["yaw"][-1]
    curve = _curve(replaced)
    for side in "left", "right":  # the corridors belong to the tracks, which the curve may be this far from
        curve[side] = max(min(replaced["left"].min(), replaced["right"].min()) - offset, 0.0)
    curve["speed"], curve["no_return"] = replaced["speed"].min(), replaced["no_return"].any()
    return [before[:kept], np.r_[pivot, curve[1:-1], after[on:]]]


def _turn(before: Records, yaw: float) -> Records:
    """On the spot, from the last of some rows to a heading."""
    turn = wrap(yaw - before["yaw"][-1])
    rows = np.repeat(before[-1:], math.ceil(abs(turn) / STEP_RAD))
    rows["yaw"] += np.linspace(0, turn, len(rows) + 1)[1:]
    return rows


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
