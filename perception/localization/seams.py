"""Where a new teach of a stretch leaves an old route, and where it comes back onto it."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.robot import Pose
from ...routes.network.follower import MOST_OFFSET_M
from ...routes.network.places import metres_on
from ...routes.network.site import SAME_PLACE_M, Site
from ...routes.network.track import Abreast, Junction, Position, Span, Track, moved
from ..mapping.refresh import RefreshedStore
from ..mapping.submaps import SubmapStore
from . import map_matching

BLEND_M = 4.0
"""Over which the track goes from the old route to the new teach."""
MOST_STEP_M, MOST_KINK_RAD = 0.6, math.radians(20)
"""Between the two, at a seam."""
TOLD_WITHIN_M = 1.2
"""How well an operator must say where a seam is. Rows can repeat at twice that."""


class Overlap(NamedTuple):
    old: Track
    new: Track
    ties: list[Junction]
    """With side `a` on the new teach, in order along it."""
    start: float
    stop: float
    """The old route's vertices between which it is replaced."""
    entry: Floats | None
    exit: Floats | None
    """From the old route's frame to the new teach's, at each seam. None where it is replaced to its very end."""

    def nearest(self, vertices: Floats) -> tuple[Floats, Floats]:
        """For vertices of the old route: the nearest vertex of the new teach, and their poses as seen from there."""
        old, new, rows = self.old, self.new, []
        reach = SAME_PLACE_M + abs(old.metres(self.stop) - old.metres(self.start) - new.distances[-1])
        for vertex in vertices.clip(self.start, self.stop).tolist():
            tie = min(self.ties, key=lambda each: abs(old.metres(each.b.vertex) - old.metres(vertex)))
            metres = new.metres(tie.a.vertex) + old.metres(vertex) - old.metres(tie.b.vertex)
            span = Span(tie.a.route, new.vertex_at(metres - reach), new.vertex_at(metres + reach))
            at, offset = new.abreast(moved(old.poses([vertex]), tie.transform)[:, [0, 1, 5]], span)
            rows.append((at[0], *offset[0]))
        return np.array(rows)[:, 0], np.array(rows)[:, 1:]


def overlap_of(site: Site, old: Track, new: Track, start: float | None, stop: float | None) -> Overlap:
    name, by = old.stored.name, new.stored.name
    ties = [each for each in site.junctions_on[by] if each.b.route == name]
    told = [
        _registered(old, new, metres_on(old.stored, metres), vertex)
        for metres, vertex in ((start, 0), (stop, new.last))
        if metres is not None
    ]
    ties = sorted([*ties, *filter(None, told)], key=lambda each: (each.a.vertex, each.b.vertex))
    if not ties:
        raise InputError(
            f"the maps do not show where {by!r} lies on {name!r}. Begin or end it where little has changed; "
            "where places look alike, say where with --from and --to"
        )
    # At the ends of a loop, one place is tied to both.
    metres = np.array([new.metres(each.a.vertex) for each in ties])
    first = min(itertools.compress(ties, metres < metres[0] + BLEND_M), key=lambda each: each.b.vertex)
    last = max(itertools.compress(ties, metres > metres[-1] - BLEND_M), key=lambda each: each.b.vertex)
    (begins, entry), (ends, leaving) = _seam(old, new, first, 0), _seam(old, new, last, new.last)
    if begins >= ends:
        raise InputError(f"{by!r} does not run along {name!r}: teach it the same way round")
    if new.distances[-1] < BLEND_M * sum(frame is not None for frame in (entry, leaving)):
        raise InputError(f"{by!r} is too short to be blended in: teach at least {2 * BLEND_M:.0f} m")
    return Overlap(old, new, ties, begins, ends, entry, leaving)


def _registered(old: Track, new: Track, metres: float, vertex: int) -> Junction | None:
    theirs, own, near = RefreshedStore(old.stored), SubmapStore(new.stored), round(old.vertex_at(metres))
    cloud = map_matching.cloud_around(own.surfels(own.serving(vertex)), own.transform(vertex))
    fit = map_matching.registered(cloud, theirs.surfels(theirs.serving(near)), theirs.transform(near), 0, TOLD_WITHIN_M)
    if fit is None:
        return None
    sides = Position(new.stored.name, vertex), Position(old.stored.name, near)
    return Junction(*sides, own.transform(vertex) @ spatial.inverse(fit.transform))


def _seam(old: Track, new: Track, tie: Junction, vertex: int) -> tuple[float, Floats | None]:
    """For an end of the new teach: the old route's vertex there, and the tie's transform unless that is its end too."""
    name, by, word = old.stored.name, new.stored.name, "ends" if vertex else "begins"
    between, own_end = new.metres(vertex) - new.metres(tie.a.vertex), float(old.last if vertex else 0)
    abreast = _abreast(old, new, tie, vertex, between)
    if abs(old.metres(abreast.position.vertex) - old.metres(own_end)) <= MOST_OFFSET_M:
        return own_end, None
    where = f"{old.metres(abreast.position.vertex):.1f} m along {name!r}"
    if math.cos(abreast.offset.yaw) < 0:
        raise InputError(f"{by!r} faces against {name!r}: teach it the same way round")
    if abreast.apart > MOST_STEP_M or abs(abreast.offset.yaw) > MOST_KINK_RAD:
        off = f"{abreast.apart:.1f} m and {math.degrees(abs(abreast.offset.yaw)):.0f} degrees"
        raise InputError(f"{by!r} {word} {off} off the track, at {where}: keep to the track for its first and last 4 m")
    if abs(between) > SAME_PLACE_M:
        raise InputError(f"{by!r} {word} at about {where}, where the maps no longer match: teach a longer stretch")
    return abreast.position.vertex, tie.transform


def _abreast(old: Track, new: Track, tie: Junction, vertex: int, between: float) -> Abreast:
    pose = moved(new.poses([vertex]), spatial.inverse(tie.transform))[:, [0, 1, 5]]
    metres, reach = old.metres(tie.b.vertex) + between, SAME_PLACE_M + abs(between)
    at, offset = old.abreast(pose, Span(tie.b.route, old.vertex_at(metres - reach), old.vertex_at(metres + reach)))
    return Abreast(Position(tie.b.route, float(at[0])), Pose(*offset[0].tolist()))
