"""What a search is asked, and how each kind of question is answered from the scan and from what is known already."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...routes.network.follower import MOST_OFFSET_M, Whereabouts
from ...routes.network.site import Site
from ...routes.network.track import Position
from ..scan_matching.hypotheses import apart
from .site_search import DRIFT_SHARE, Ambiguous, Found, NotFound, SiteSearch, faces_along

LEAST_REACH_M, MOST_REACH_M = 1.5, 12.0
"""Round where the robot should be. If it could be further off, it is looked for everywhere."""
TURN_PER_M, LEAST_TURN = 1.0, 0.3
"""Radians by which it may have turned."""
TOLD_WITHIN_M = 3.0
"""An operator's word is taken to be this good. Rivals are looked for twice as far."""
TOLD_APART_M = 1.0
"""No word picks between firm fits that both lie this near to it, such as the two sides of a gap between racks."""
TOLD = np.diag(np.array([0.3, 0.3, 0.3, 0.05, 0.05, 0.05]) ** 2)
"""The covariance of that word, along a direction that the surroundings leave free."""
USUAL_DRIFT = 0.01
"""Of the distance between two passes of a route over one place."""


class Query(NamedTuple):
    hint: Position | None = None
    """Where the robot was last known to be, perhaps before a restart."""
    route: str = ""
    """For a repeat: the route that it must be on, and face along."""
    reverse: bool = False
    told: Position | None = None
    """Where an operator says that it is."""
    flipped: bool | None = None
    """And, if they say, whether it faces against the teach."""
    on_mission: bool = False
    """It must be found on the route whose frame the mission is using."""


class Expectation(NamedTuple):
    """What tracking has to say."""

    position: Position
    transform: Floats
    covariance: Floats
    reach: float
    """How far from there the robot could be."""
    followed: bool
    """Odometry has had no break since the robot was found."""
    whereabouts: Whereabouts | None
    """None unless it is sure."""


def answer(site: Site, search: SiteSearch, query: Query, expected: Expectation | None) -> Found:
    """Raises `NotFound`."""
    if query.told and query.on_mission and expected and query.told.route != expected.position.route:
        raise NotFound(f"the drive has it on {expected.position.route!r}: name a place on that route, or stop first")
    if query.told:
        return _as_told(site, search, query.told, query.flipped, expected.position if expected else query.hint)
    found = _recovered(search, expected) if expected and not expected.whereabouts else None
    if query.route and expected and (found or expected.whereabouts):
        known = found or Found(*expected[:3])
        if start := _start_of_repeat(site, search, query, known):
            return start
        if known.position.route == query.route:
            raise NotFound(_not_along(site, known))
    if found and not query.route:
        return found
    options = search.anywhere(expected.position if expected else query.hint, query.route)
    if query.route:
        options = [each for each in options if each.abreast.position.route == query.route]
        options = [each for each in options if faces_along(each.abreast, query.reverse)]
        if not options:
            raise NotFound("the surroundings match no place within 2 m and 30 degrees of the route")
        return _start_of_repeat(site, search, query, options[0].found) or options[0].found
    if expected and query.on_mission:
        elsewhere, own = options[0].abreast.position.route, expected.position.route
        if not (options := [each for each in options if each.abreast.position.route == own]):
            raise Ambiguous(f"the surroundings match {elsewhere!r}, but the drive has it on {own!r}: stop the drive")
        options.sort(key=lambda each: abs(each.abreast.position.vertex - expected.position.vertex))
    if expected and expected.followed:
        options = [each for each in options if not _contradicts(site, each.found, expected)]
    if not options:
        raise Ambiguous("the surroundings match only a place that the robot cannot have got to")
    return options[0].found


def _recovered(search: SiteSearch, expected: Expectation) -> Found | None:
    if expected.reach > MOST_REACH_M:
        return None
    reach = max(expected.reach, LEAST_REACH_M)
    try:
        options = search.within(expected.position, expected.transform, reach, LEAST_TURN + TURN_PER_M * expected.reach)
    except NotFound:
        return None
    if any(each.is_firm for each in options):
        return search.only(options).found
    # As in a tunnel: the search can give the heading and the offset, and leaves the rest as uncertain as it was.
    nearest = min(options, key=lambda each: apart(each.transform, expected.transform))
    unsure = np.diag(np.array([1, 1, 1, 0.1, 0.1, 0.1]) * (expected.reach / 3) ** 2) + expected.covariance
    return nearest.found._replace(covariance=np.linalg.inv(np.linalg.inv(unsure) + nearest.hypothesis.fit.information))


def _as_told(site: Site, search: SiteSearch, told: Position, flipped: bool | None, hint: Position | None) -> Found:
    """The scan must fit there. Of several fits, the operator's word picks one only if it is clearly the nearest."""
    if not site.tracks[told.route].stored.submaps:
        raise NotFound(f"route {told.route!r} has no map to check that against")
    centre = spatial.compose(*site.pose(told).tolist()) @ spatial.compose(0, 0, 0, 0, 0, math.pi * bool(flipped))
    options = search.within(told, centre, 2 * TOLD_WITHIN_M, math.pi if flipped is None else math.pi / 2)
    options = [each for each in options if each.is_firm or not options[0].is_firm]  # or it only stopped short of a fit
    options.sort(key=lambda each: math.dist(each.transform[:2, 3], centre[:2, 3]))
    nearest, metres = options[0], math.dist(options[0].transform[:2, 3], centre[:2, 3])
    if metres > TOLD_WITHIN_M:
        raise NotFound(f"the surroundings match only {metres:.1f} m from there")
    undecided_m = max(2 * metres, TOLD_APART_M if nearest.is_firm else TOLD_APART_M / 2)
    close = [each for each in options if math.dist(each.transform[:2, 3], centre[:2, 3]) <= undecided_m]
    if any(each.abreast.flipped != nearest.abreast.flipped for each in close):
        raise Ambiguous(
            "the place looks the same both ways: say which way the robot faces, forward (as taught) or backward"
        )
    fit = search.only(close).hypothesis.fit
    search.check_unbeaten(nearest, hint)
    return nearest.found._replace(covariance=np.linalg.inv(np.linalg.inv(TOLD) + fit.information))


def _start_of_repeat(site: Site, search: SiteSearch, query: Query, known: Found) -> Found | None:
    """Where the route passes more than once, as at the ends of a loop: the first pass, or in reverse the last."""
    starts = [
        Found(each.position, spatial.inverse(each.transform) @ known.transform, known.covariance)
        for each in site.abreast(known.position, known.transform, MOST_OFFSET_M)
        if each.position.route == query.route and each.apart <= MOST_OFFSET_M and faces_along(each, query.reverse)
    ]
    own = starts[0] if starts else known
    for position, reach in _other_passes(site, query, own) if own.position.route == query.route else ():
        try:
            option = search.only(search.within(position, own.transform, reach, LEAST_TURN))
        except NotFound:
            continue
        if option.abreast.apart <= MOST_OFFSET_M and faces_along(option.abreast, query.reverse):
            starts.append(option.found)
    return (max if query.reverse else min)(starts, key=lambda each: each.position.vertex, default=None)


def _other_passes(site: Site, query: Query, known: Found) -> Iterator[tuple[Position, float]]:
    """Where else its route comes by a pose, by the teach's own odometry; and how far out that may be."""
    track, pose = site.tracks[query.route], spatial.flattened(known.transform)
    between, rows = np.abs(track.distances - site.metres(known.position)), track.stored.vertices
    aside, facing = np.hypot(rows[:, 0] - pose.x, rows[:, 1] - pose.y), np.cos(rows[:, 5] - pose.yaw)
    reach = np.minimum(LEAST_REACH_M + np.minimum(DRIFT_SHARE * between, 2 + USUAL_DRIFT * between), MOST_REACH_M)
    near = (aside <= MOST_OFFSET_M + reach) & ((np.abs(facing) if query.reverse else facing) > 0.5) & track.taught
    vertices = np.flatnonzero(near)
    for one_pass in np.split(vertices, np.flatnonzero(np.diff(vertices) > 1) + 1) if len(vertices) else ():
        if not one_pass[0] - 1 <= known.position.vertex <= one_pass[-1] + 1:
            vertex = one_pass[aside[one_pass].argmin()]
            yield Position(query.route, float(vertex)), float(reach[vertex])


def _not_along(site: Site, known: Found) -> str:
    abreast = site.abreast(known.position, known.transform, MOST_OFFSET_M)[0]
    if abreast.apart > MOST_OFFSET_M:
        return f"the robot is {abreast.apart:.1f} m from the route"
    return f"the robot faces {math.degrees(abs(abreast.offset.yaw)):.0f} degrees away from the route"


def _contradicts(site: Site, found: Found, expected: Expectation) -> bool:
    """A robot that has been followed all along is not moved to a look-alike."""
    if found.position.route != expected.position.route:
        return False
    between = abs(site.metres(found.position) - site.metres(expected.position))
    return apart(found.transform, expected.transform) > expected.reach + LEAST_REACH_M + DRIFT_SHARE * between
