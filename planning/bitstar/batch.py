"""One batch of BIT* (Gammell, Srinivasa and Barfoot, 2015): the best vertex or edge first, collisions checked last."""

import heapq
import math

import numpy as np

from ...core.arrays import Ints, Records
from ...core.jit import kernel, leaf
from ..space import Space
from .tree import NONE, ROBOT, connect, cost_through, find

RGG_CONSTANT = 1.1
IMPROVEMENT = 1e-7

EdgeQueue = list[tuple[float, int, int]]


def connection_radius(area: float, count: int) -> float:
    """The radius of a random geometric graph that stays asymptotically optimal, in two dimensions."""
    count = max(count, 3)
    return RGG_CONSTANT * 2 * math.sqrt(1.5 * area / math.pi * math.log(count) / count)


@leaf
def _first_from(nodes: Records, among: Ints, p: float) -> int:
    low, high = 0, len(among)
    while low < high:
        middle = (low + high) // 2
        if nodes[among[middle]]["p"] < p:
            low = middle + 1
        else:
            high = middle
    return low


@leaf
def _worth_trying(space: Space, nodes: Records, child: int, cost: float, greed: float) -> bool:
    """A hurried search rewires only a body, for which a new parent means a new heading and so may open a way."""
    rewiring = greed == 1 or space.body.half_length + space.body.half_width > 0
    return bool(cost < nodes[child]["cost"] - IMPROVEMENT and (rewiring or nodes[child]["cost"] == math.inf))


@kernel
def _expand(
    space: Space, nodes: Records, vertex: int, among: Ints, radius: float, best: float, greed: float, edges: EdgeQueue
) -> None:
    """Queue the edges from a vertex that could improve both their other end and the solution."""
    source = nodes[vertex]
    for k in range(_first_from(nodes, among, source["p"] - radius), len(among) + 1):
        last = k == len(among) or nodes[among[k]]["p"] > source["p"] + radius
        target = source["entry"] if last else among[k]
        if target != NONE and nodes[target]["cost"] > source["cost"]:
            node = nodes[target]
            if last or 1e-8 < (node["p"] - source["p"]) ** 2 + (node["q"] - source["q"]) ** 2 <= radius**2:
                cost = cost_through(space, nodes, vertex, target)
                if _worth_trying(space, nodes, target, cost, greed) and cost + node["estimate"] < best - IMPROVEMENT:
                    heapq.heappush(edges, (cost + greed * node["estimate"], vertex, int(target)))
        if last:
            break


@kernel
def run_batch(space: Space, nodes: Records, radius: float, greed: float) -> float:
    """Grow and rewire the tree until no edge can beat the solution, and return the solution's cost.

    With a `greed` above 1 the heuristic is inflated, as in ABIT*, and the search ends at its first solution.
    """
    robot = find(nodes, ROBOT)
    everyone, fresh, fresh_count = np.arange(len(nodes)), np.empty(len(nodes), np.int64), 0
    vertices, edges = [(math.inf, 0)], [(math.inf, 0, 0)]
    for i in range(len(nodes)):
        if nodes[i]["fresh"]:
            fresh[fresh_count], nodes[i]["fresh"] = i, False
            fresh_count += 1
        if nodes[i]["cost"] < math.inf and i != robot:
            heapq.heappush(vertices, (nodes[i]["cost"] + greed * nodes[i]["estimate"], i))
    fresh = fresh[:fresh_count]
    while True:
        best = nodes[robot]["cost"]
        if min(vertices[0][0], edges[0][0]) >= best - IMPROVEMENT or (greed > 1 and best < math.inf):
            return float(nodes[robot]["cost"])
        if vertices[0][0] <= edges[0][0]:
            vertex = heapq.heappop(vertices)[1]
            _expand(space, nodes, vertex, fresh if nodes[vertex]["expanded"] else everyone, radius, best, greed, edges)
            nodes[vertex]["expanded"] = True
            continue
        _, parent, child = heapq.heappop(edges)
        better = _worth_trying(space, nodes, child, cost_through(space, nodes, parent, child), greed)
        if better and connect(space, nodes, parent, child) and child != robot:
            nodes[child]["expanded"] = False
            heapq.heappush(vertices, (nodes[child]["cost"] + greed * nodes[child]["estimate"], child))
