"""BIT*'s samples and tree in one array sorted by p. The root is the far end; driving goes from child to parent."""

import heapq
import math

import numpy as np

from ...core.arrays import Flags, Floats, Records, fields
from ...core.jit import kernel, leaf
from ...core.route import place
from ..links import WAYPOINT, link_cost, link_headings, link_is_free
from ..metric import heuristic
from ..space import Point, Space, centre_room, corner_is_free

NODE = fields(
    p="f8",
    q="f8",
    cost="f8",  # to the root; infinite for a sample that is not connected
    estimate="f8",  # lower bound on the cost from the robot
    leaving="f8",  # yaw on leaving for the parent
    arriving="f8",  # yaw on reaching the parent
    parent="i4",
    child="i4",
    sibling="i4",
    entry="i4",  # the node whose wormhole comes out here
    role="i1",
    fresh="?",  # not yet offered to the vertices around it
    expanded="?",
)
PLAIN, ROOT, ROBOT = 0, 1, 2
NONE = -1


@kernel
def new_nodes(points: Floats) -> Records:
    nodes = np.zeros(len(points), NODE)
    for i in range(len(points)):
        node = nodes[i]
        node["p"], node["q"], node["cost"], node["fresh"] = points[i, 0], points[i, 1], math.inf, True
        node["parent"] = node["entry"] = NONE
    return nodes


def wormhole_nodes(wormholes: Floats) -> Records:
    nodes = new_nodes(np.vstack([wormholes[:, [0, 2]], wormholes[:, [1, 2]]]))
    nodes["entry"][len(wormholes) :] = np.arange(len(wormholes))
    return nodes


@kernel
def end_nodes(space: Space) -> Records:
    nodes = new_nodes(np.zeros((2, 2)))
    robot, root = nodes[0], nodes[1]
    robot["p"], robot["q"], robot["role"] = space.start.p, space.start.q, ROBOT
    root["p"], root["q"], root["role"] = space.goal_p, space.goal_q, ROOT
    root["leaving"] = place(space.knots, space.goal_p, 0.0).yaw
    return nodes


@kernel
def merged(space: Space, nodes: Records, kept: Flags, added: Records) -> Records:
    """The kept nodes and the added ones, sorted. A vertex cut off from the root becomes a sample again."""
    queue = [(nodes[i]["p"], i) for i in range(len(nodes)) if kept[i]]
    for i in range(len(added)):
        queue.append((added[i]["p"], len(nodes) + i))
    heapq.heapify(queue)
    order = np.empty(len(queue), np.int64)
    for i in range(len(order)):
        order[i] = heapq.heappop(queue)[1]
    result = np.empty(len(order), NODE)
    _rearrange(nodes, added, order, result)
    _relink(space, result)
    return result


@kernel
def with_samples(space: Space, nodes: Records, best: float, points: Floats) -> Records:
    """And without the nodes that can no longer improve on `best`."""
    return merged(space, nodes, promising(space, nodes, best), new_nodes(points))


@leaf
def point(nodes: Records, i: int) -> Point:
    return Point(nodes[i]["p"], nodes[i]["q"])


@leaf
def find(nodes: Records, role: int) -> int:
    for i in range(len(nodes)):
        if nodes[i]["role"] == role:
            return i
    return NONE


@kernel
def _rearrange(nodes: Records, added: Records, order: Records, result: Records) -> None:
    moved = np.full(len(nodes) + len(added), NONE)
    for i in range(len(order)):
        moved[order[i]] = i
    for i in range(len(order)):
        offset = 0 if order[i] < len(nodes) else len(nodes)
        result[i] = nodes[order[i]] if order[i] < len(nodes) else added[order[i] - offset]
        node = result[i]
        if node["parent"] != NONE:
            node["parent"] = moved[node["parent"] + offset]
        if node["entry"] != NONE:
            node["entry"] = moved[node["entry"] + offset]


@leaf
def _relink(space: Space, nodes: Records) -> None:
    """Rebuild child lists, costs and estimates from the parents alone."""
    for i in range(len(nodes)):
        node = nodes[i]
        node["child"], node["sibling"], node["cost"] = NONE, NONE, math.inf
        node["estimate"] = heuristic(space.alpha, node["p"] - space.start.p, space.start.q, node["q"])
    for i in range(len(nodes)):
        if nodes[i]["parent"] != NONE:
            _adopt(nodes, nodes[i]["parent"], i)
    root = find(nodes, ROOT)
    if root != NONE:
        nodes[root]["cost"] = 0.0
        _update_descendants(space, nodes, root)
    for i in range(len(nodes)):
        node = nodes[i]
        if node["cost"] == math.inf:
            node["fresh"] = node["fresh"] or node["expanded"] or node["parent"] != NONE
            node["parent"], node["child"], node["sibling"], node["expanded"] = NONE, NONE, NONE, False


@leaf
def _adopt(nodes: Records, parent: int, child: int) -> None:
    nodes[child]["parent"], nodes[child]["sibling"] = parent, nodes[parent]["child"]
    nodes[parent]["child"] = child


@leaf
def _disown(nodes: Records, child: int) -> None:
    parent = nodes[nodes[child]["parent"]]
    if parent["child"] == child:
        parent["child"] = nodes[child]["sibling"]
        return
    elder = parent["child"]
    while nodes[elder]["sibling"] != child:
        elder = nodes[elder]["sibling"]
    nodes[elder]["sibling"] = nodes[child]["sibling"]


@leaf
def cost_through(space: Space, nodes: Records, parent: int, child: int) -> float:
    jump = nodes[parent]["entry"] == child
    cost: float = nodes[parent]["cost"]
    return cost + link_cost(space, point(nodes, child), point(nodes, parent), jump)


@leaf
def _update_descendants(space: Space, nodes: Records, top: int) -> None:
    at = nodes[top]["child"]
    while at != NONE:
        nodes[at]["cost"] = cost_through(space, nodes, nodes[at]["parent"], at)
        if nodes[at]["child"] != NONE:
            at = nodes[at]["child"]
            continue
        while at != top and nodes[at]["sibling"] == NONE:
            at = nodes[at]["parent"]
        at = NONE if at == top else nodes[at]["sibling"]


@leaf
def _can_leave(space: Space, nodes: Records, i: int, leaving: float) -> bool:
    """Whether everything that arrives at a node can turn to a new heading there."""
    if nodes[i]["role"] == ROBOT:
        return corner_is_free(space, point(nodes, i), space.start_yaw, leaving)
    child = nodes[i]["child"]
    while child != NONE:
        if not corner_is_free(space, point(nodes, i), nodes[child]["arriving"], leaving):
            return False
        child = nodes[child]["sibling"]
    return True


@leaf
def connect(space: Space, nodes: Records, parent: int, child: int) -> bool:
    """Attach or rewire `child` if the link, and the turns at its ends, are free."""
    a, b, jump = point(nodes, child), point(nodes, parent), nodes[parent]["entry"] == child
    if not link_is_free(space, a, b, jump):
        return False
    leaving, arriving = link_headings(space, a, b, jump)
    if not (corner_is_free(space, b, arriving, nodes[parent]["leaving"]) and _can_leave(space, nodes, child, leaving)):
        return False
    node = nodes[child]
    if node["parent"] != NONE:
        _disown(nodes, child)
    _adopt(nodes, parent, child)
    node["leaving"], node["arriving"], node["cost"] = leaving, arriving, cost_through(space, nodes, parent, child)
    _update_descendants(space, nodes, child)
    return True


@kernel
def cut_obstructed(space: Space, nodes: Records) -> Flags:
    """Cut the links that the obstacles now block, and return which nodes are still free."""
    free = np.empty(len(nodes), np.bool_)
    for i in range(len(nodes)):
        free[i] = centre_room(space, point(nodes, i), 0.0) >= 0
        parent = nodes[i]["parent"]
        if parent != NONE:
            a, b = point(nodes, i), point(nodes, parent)
            passable = free[i] and link_is_free(space, a, b, nodes[parent]["entry"] == i)
            if not (passable and corner_is_free(space, b, nodes[i]["arriving"], nodes[parent]["leaving"])):
                nodes[i]["parent"], nodes[i]["fresh"] = NONE, True
    return free


@kernel
def promising(space: Space, nodes: Records, best: float) -> Flags:
    """Which nodes could still lie on a path that costs no more than `best`."""
    keep = np.empty(len(nodes), np.bool_)
    for i in range(len(nodes)):
        node = nodes[i]
        bound = node["estimate"] + heuristic(space.alpha, space.goal_p - node["p"], node["q"], space.goal_q)
        keep[i] = bound <= best + 1e-6 or node["role"] != PLAIN
    return keep


@kernel
def solution(nodes: Records) -> Records:
    """The waypoints from the robot to the root."""
    path = np.empty(len(nodes), WAYPOINT)
    at, count = find(nodes, ROBOT), 0
    while at != NONE:
        node, waypoint = nodes[at], path[count]
        waypoint["p"], waypoint["q"] = node["p"], node["q"]
        waypoint["jump"] = node["parent"] != NONE and nodes[node["parent"]]["entry"] == at
        at, count = node["parent"], count + 1
    return path[:count]
