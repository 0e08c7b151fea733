"""Which pass of its route a repeat is on. A ring, a spiral or an out-and-back comes by one spot more than once."""

from ...core import spatial
from .follower import MOST_OFFSET_M, Whereabouts
from .graph import lap_junction
from .site import SAME_PLACE_M, Site
from .track import Abreast, Position

STEP_M = 0.5
"""Along the route, in the search from where the repeat was. A longer one could step over a cusp."""


def own_pass(site: Site, whereabouts: Whereabouts, reached: Position) -> tuple[Abreast, int] | None:
    """The pass on which a repeat left off, even if another is nearer; unless the robot has been moved far from it.

    Also the laps by which it has been moved, which is -1 or 1 over the seam of a ring. None if it is off the route.
    """
    passes = [each for each in whereabouts.abreast if each.position.route == reached.route]
    if not passes:
        return None

    def ahead(each: Abreast) -> float:
        return site.metres(each.position) - site.metres(reached)

    found = min(passes, key=lambda each: (each.apart > MOST_OFFSET_M, abs(ahead(each))))
    if abs(ahead(found)) <= SAME_PLACE_M:
        own = _followed(site, whereabouts, found, reached)
        if own.apart <= MOST_OFFSET_M or found.apart > MOST_OFFSET_M:
            return own, 0
    over_seam = abs(ahead(found)) > site.tracks[reached.route].distances[-1] / 2 and lap_junction(site, reached.route)
    return found, (-1 if ahead(found) > 0 else 1) if over_seam else 0


def _followed(site: Site, whereabouts: Whereabouts, near: Abreast, position: Position) -> Abreast:
    """Along the route from a position, for as long as that comes nearer to the robot. `near` gives the frame."""
    track, pose = (
        site.tracks[position.route],
        spatial.flattened(spatial.inverse(near.transform) @ whereabouts.transform),
    )
    for _ in range(round(2 * SAME_PLACE_M / STEP_M)):
        found = track.nearest(pose, position, STEP_M)
        if abs(site.metres(found.position) - site.metres(position)) < STEP_M / 2:
            break
        position = found.position
    return found._replace(transform=near.transform)
