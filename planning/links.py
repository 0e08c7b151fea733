"""What the tree and the smoother know about a link between two points, be it an edge or a wormhole."""

from ..core.arrays import fields
from ..core.jit import leaf
from ..core.route import place
from .metric import edge_cost
from .space import Point, Space, edge_is_free, pose_along, wormhole_is_free, wormhole_turn

# A path in driving order. `jump` marks a wormhole to the next waypoint.
WAYPOINT = fields(p="f8", q="f8", jump="?")


@leaf
def link_cost(space: Space, a: Point, b: Point, jump: bool) -> float:
    """A wormhole also pays for the p that it skips, which keeps the heuristic a lower bound."""
    cost = edge_cost(space.alpha, b.p - a.p, a.q, b.q)
    return cost + space.turn_cost * abs(wormhole_turn(space, a, b)) if jump else cost


@leaf
def link_is_free(space: Space, a: Point, b: Point, jump: bool) -> bool:
    return wormhole_is_free(space, a, b) if jump else edge_is_free(space, a, b)


@leaf
def link_headings(space: Space, a: Point, b: Point, jump: bool) -> tuple[float, float]:
    """The body's yaw on leaving a and on arriving at b."""
    if jump:
        return place(space.knots, a.p, a.q).yaw, place(space.knots, b.p, b.q).yaw
    return pose_along(space.knots, a, b, 0.0).yaw, pose_along(space.knots, a, b, 1.0).yaw
