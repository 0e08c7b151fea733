"""Choosing a way from where the robot stands. It is slow, so it runs in a worker, on frozen values alone."""

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from ..core.obstacles import clearances
from ..planning.manoeuvre import find_manoeuvre
from ..routes.network import graph
from ..routes.network.docks import approach_to
from ..routes.network.graph import Leg, Turns
from ..routes.network.rulebook import Rulebook
from ..routes.network.track import Position, Span
from ..routes.network.way import Course, Pivot, Way
from ..safety.faults import Fault
from . import docking
from .parts import JobFailed
from .senses import Repeat, Sighting
from .standpoint import NoWay, Standpoint

MOST_SEARCHES = 12
"""Each rules out one place to turn, and those within sight are two metres apart."""
TURN_SPAN_M = 0.5
"""How much of a route, each way, is ruled out with a turn."""
THERE_M = 0.15
"""A robot that is asked to go to a place this near it stays where it is."""
RUN_IN = 3.0
"""Metres along a route that the robot needs for each metre that it starts beside it."""
REJOIN_AFTER_M = (0.0, 1.5, 3.5, 6.0)
"""Past a turn: where a manoeuvre may come back onto the way."""


def check_places(book: Rulebook, sighting: Sighting, places: Sequence[str]) -> None:
    """Raises `NoWay` for what could not be done even if nothing stood in the way."""
    start, flipped = sighting.whereabouts.nearest.position, sighting.whereabouts.nearest.flipped
    for name in places:
        goal, facing = _target(book, name)
        if (legs := graph.quickest(book, start, flipped, goal, Turns(), facing)) is None:
            raise _no_way(book, start, name)
        if bars := book.barring(*goal, book.site.place(name).vertex):
            raise NoWay(f"no way into the dock {name!r}: {bars[0].reason}")
        start, flipped = goal, legs[-1].flipped


def check_patrol(book: Rulebook, sighting: Sighting, places: Sequence[str]) -> None:
    """For one that passes over places. A mark may be lifted by the next lap, so it is enough that one is open."""
    check_places(book.without_marks(), sighting, places)
    for name in places[1:]:
        with contextlib.suppress(NoWay):
            return check_places(book, sighting, [name])
    return check_places(book, sighting, places[:1])


def way_along(here: Standpoint, repeat: Repeat, again: bool = False) -> Way:
    """`again` is after a way that missed its end."""
    book, whereabouts = here.book, here.sighting.whereabouts
    if (going_on := repeat.going_on(book.site, whereabouts)) is None:
        raise NoWay(f"the robot is not on what is left of {repeat.route!r}")
    (abreast, laps), begun = going_on, repeat.reached is not None
    legs = graph.laps(book.site, abreast.position, abreast.flipped and repeat.reverse, laps, repeat.reverse, begun)
    behind = float(book.site.tracks[repeat.route].last) if repeat.reverse else 0.0
    course = Course(legs, whereabouts.anchor.frame @ abreast.transform, here.sighting.fix.pose, behind)
    if approach := docking.at_the_end_of(book, legs[-1], repeat.reverse):
        if len(legs) == 1 and (way := docking.way_in(here, approach, again)):
            return way
        legs[-1] = legs[-1]._replace(stop=approach.staging)
        passed = len(legs) == 1 and approach.span.start <= legs[0].start <= approach.span.stop
        course = course._replace(behind=None if passed else behind, facing=0.0, interim=True)
    if bars := (way := Way(book, course)).bars(way.start_p):
        raise JobFailed(Fault.ROUTE_UNSAFE, bars[0].reason)
    if here.obstacles is None:
        return way
    out = docking.way_out(here)
    return out if out and _begins_with(way, out) else _run_in(here, way)


def way_to(here: Standpoint, place: str, impossible: Sequence[Span] = (), again: bool = False) -> Way:
    """The quickest, turning where the robot sees room if it can. `again` is after a way that missed its end."""
    book, abreast, turns = here.book, here.sighting.whereabouts.nearest, Turns((), impossible)
    frame = here.sighting.whereabouts.anchor.frame @ abreast.transform
    (goal, facing), dock = _target(book, place), place in book.site.docks
    if way := (dock and docking.way_in(here, approach_to(book.site, place, book.robot), again)) or docking.way_out(
        here
    ):
        return way
    for _ in range(MOST_SEARCHES):
        legs = graph.quickest(book, abreast.position, abreast.flipped, goal, turns, facing)
        if legs is None:
            if turns.impossible:
                break
            raise _no_way(book, abreast.position, place)
        way = Way(book, Course(legs, frame, here.sighting.fix.pose, facing=facing, interim=dock))
        tight = [pivot for pivot in way.pivots if not has_room(here, way, pivot)]
        if new := [span for pivot in tight for span in spans_of(way, pivot) if span not in turns.cramped]:
            turns = turns._replace(cramped=[*turns.cramped, *new])
        elif not tight or way.p_of(tight[0].row) > book.robot.length / 2:
            return _run_in(here, way)
        elif manoeuvred := by_manoeuvre(here, way, tight[0]):
            return manoeuvred
        elif set(spans_of(way, tight[0])) <= set(turns.impossible):
            break
        else:
            turns = turns._replace(impossible=[*turns.impossible, *spans_of(way, tight[0])])
    raise NoWay(f"no room to turn on the way to {place}")


def revised(way: Way, book: Rulebook, p: float) -> Way | None:
    """The same way on a site that has changed; None if the rest would now be driven differently, or not at all."""
    old, new = way.site.tracks, book.site.tracks
    if not all(leg.route in new and new[leg.route].identity == old[leg.route].identity for leg in way.legs):
        return None
    same, rest, limits = (
        Way(book, way.course),
        slice(way.row_at(p - book.drive.back_up), None),
        ["left", "right", "speed"],
    )
    if not np.array_equal(same.rows[limits][rest], way.rows[limits][rest]) or way.anchor(p) is None:
        return None
    return None if same.bars(p) else same


def marks_on(way: Way, book: Rulebook) -> list[str]:
    """In words: what would bar a way if it heeded marks."""
    legs = dict.fromkeys(leg[:3] for leg in way.legs if leg.route in book.site.tracks)
    return list(dict.fromkeys(bar.reason for leg in legs for bar in book.barring(*leg)))


def has_room(here: Standpoint, way: Way, pivot: Pivot) -> bool:
    """For a turn on the spot, in what the robot sees now."""
    assert here.obstacles is not None
    body, margin = here.book.robot.body, here.book.drive.margin
    poses = way.poses(way.p_of(pivot.row), way.p_of(min(pivot.onward_row, len(way.rows) - 1)))
    poses = poses[(poses[:, :2] == poses[0, :2]).all(axis=1)]
    if np.ptp(poses[:, 2]) < graph.SLIGHT_TURN_RAD:
        return True
    return bool(clearances(here.obstacles.nodes, body, poses, margin).min() >= margin)


def spans_of(way: Way, pivot: Pivot) -> list[Span]:
    return [way.site.tracks[each.route].around(each, TURN_SPAN_M) for each in pivot.positions]


def by_manoeuvre(here: Standpoint, way: Way, pivot: Pivot | None) -> Way | None:
    """The same way, but with a manoeuvre from here to past a turn; or with no turn, to its end."""
    assert here.obstacles is not None
    book, pose, end = here.book, here.sighting.fix.pose, way.p_of(-1)
    first = end if pivot is None else way.p_of(min(pivot.onward_row, len(way.rows) - 1))
    last = min((way.p_of(each.row) for each in way.pivots if way.p_of(each.row) > first), default=end)
    options, targets = [], []
    for p in sorted({min(first + metres, last) for metres in REJOIN_AFTER_M}):
        index, legs = way.legs_from(p) if p < end else (len(way.legs) - 1, [_end_of(way.legs[-1])])
        options.append(Course(legs, way.frames[index], pose, facing=way.course.facing, interim=way.course.interim))
        targets.append((*(way.taught_pose(index, legs[0].start) if p < end else way.goal), end - p))
    ground = book.ground_near(here.sighting.whereabouts)
    found = find_manoeuvre(pose, np.array(targets), here.obstacles, ground, book.robot.body, book.drive.margin)
    return Way(book, options[found[0]]._replace(manoeuvre=found[1])) if found else None


def needs_a_look(way: Way, sighting: Sighting) -> bool:
    """Whether a repeat's first way, which was chosen before the robot had looked round, must be chosen again."""
    return (
        _is_too_short(way)
        or docking.docked_at(way.site, sighting.whereabouts.abreast, docking.IN_THE_DOCK_M) is not None
    )


def _is_too_short(way: Way) -> bool:
    """For the robot to come onto it from beside."""
    start = way.route.pose(way.start_p) if way.route else way.goal
    offset = math.dist(way.course.pose[:2], start[:2])
    ends_beside = math.dist((way.rows["x"][-1], way.rows["y"][-1]), way.goal[:2]) > THERE_M
    return ends_beside or (offset > THERE_M and way.p_of(-1) - way.start_p < RUN_IN * offset)


def _run_in(here: Standpoint, way: Way) -> Way:
    """A way that is too short is replaced by a manoeuvre to its end."""
    if not _is_too_short(way):
        return way
    if manoeuvred := by_manoeuvre(here, way, None):
        return manoeuvred
    raise NoWay(f"no room to cover the last {math.dist(way.course.pose[:2], way.goal[:2]):.1f} m")


def _target(book: Rulebook, place: str) -> tuple[Position, float | None]:
    """Where a way to a place ends, and how the robot must face there. For a dock, that is its staging point."""
    if place not in book.site.docks:
        return book.site.place(place), book.site.facing.get(place)
    approach = approach_to(book.site, place, book.robot)
    return Position(approach.route, approach.staging), 0.0


def _begins_with(way: Way, out: Way) -> bool:
    """Whether a repeat would leave a dock just as the robot always does."""
    first, exit_leg = way.legs[0], out.legs[0]
    return first.route == exit_leg.route and (first.stop - first.start) * (exit_leg.stop - exit_leg.start) > 0


def _end_of(leg: Leg) -> Leg:
    return Leg(leg.route, leg.stop, leg.stop, leg.flipped)


def _no_way(book: Rulebook, start: Position, place: str) -> NoWay:
    """With the first thing that bars the way that there would otherwise be."""
    site, where = book.site, f"{book.site.metres(start):.1f} m along {start.route!r}"
    goal, facing = _target(book, place)
    legs = graph.quickest(book.without_marks(), start, False, goal, Turns(), facing) or []
    reasons = [bar.reason for leg in legs for bar in book.barring(leg.route, leg.start, leg.stop)]
    reasons += [
        bar.reason for name in (start.route, site.place(place).route) for bar in book.bars(name) if bar.access == "gap"
    ]
    if not (legs or reasons) and graph.quickest(book.without_limits(), start, False, goal, Turns(), facing):
        reasons.append("it would have to turn where the corridor is too narrow")
    advice = reasons[0] if reasons else "see `sidestep route junctions` for what joins"
    return NoWay(f"no way leads to {place!r} from {where}: {advice}")
