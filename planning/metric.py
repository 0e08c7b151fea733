"""The laterally weighted edge cost, and a lower bound on the cost of any path."""

import math

from ..core.geometry import norm
from ..core.jit import leaf


@leaf
def edge_cost(alpha: float, dp: float, q1: float, q2: float) -> float:
    """The integral of (1 + α q²) along a straight edge in (p, q)."""
    return (1 + alpha * (q1 * q1 + q1 * q2 + q2 * q2) / 3) * norm(dp, q2 - q1)


@leaf
def potential(alpha: float, q: float) -> float:
    """Φ(q): the least that reaching offset q adds to the cost of the progress made meanwhile."""
    if alpha <= 0:
        return 0.0
    inner = 2 + alpha * q * q
    return math.copysign((inner * math.sqrt(inner) - 2 * math.sqrt(2.0)) / (3 * math.sqrt(alpha)), q)


@leaf
def heuristic(alpha: float, dp: float, q1: float, q2: float) -> float:
    """No path between the two points costs less. The paper's straight-edge estimate is not such a bound."""
    return max(abs(dp) + abs(potential(alpha, q2) - potential(alpha, q1)), norm(dp, q2 - q1))


@leaf
def informed_offset(alpha: float, cost: float, dp: float, start_q: float) -> float:
    """The largest |q| on any path from (0, start_q) to (dp, 0) that is cheaper than `cost`."""
    ellipse = math.sqrt(max(cost * cost - dp * dp, 0.0)) / 2 + abs(start_q) / 2
    if alpha <= 0:
        return ellipse
    reach = max(cost - abs(dp) + abs(potential(alpha, start_q)), 0.0) / 2
    inner = (3 * math.sqrt(alpha) * reach + 2 * math.sqrt(2.0)) ** (2 / 3)
    return min(ellipse, math.sqrt(max(inner - 2, 0.0) / alpha))
