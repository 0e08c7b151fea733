"""An anytime search of one stretch of route: BIT* batch by batch, with a tree that can be repaired."""

import math
import time
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Records
from ...core.geometry import norm
from ..metric import informed_offset
from ..space import Point, Space, centre_room, start_room, within_limits
from . import sampling, tree
from .batch import connection_radius, run_batch
from .lattice import flood

BATCH_SIZE = 150
BATCHES_BEFORE_FLOOD = 2
BATCHES_AFTER_FLOOD = 12
FIRST_GREED, FIRST_REACH = 4.0, 0.6
"""Until there is a path, the heuristic is inflated and the connection radius cut by these factors."""
MOST_NODES_KEPT = 1500
NO_POINTS = np.empty((0, 2))


class Budget(NamedTuple):
    """When to stop improving a path. Without a deadline, on `time.perf_counter`, the work is repeatable."""

    batches: float
    deadline: float = math.inf


class Search:
    """Searches from the goal back to `space.start`."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.nodes: Records = np.empty(0, tree.NODE)
        self.cost = math.inf
        self.first_found = math.nan
        self.furthest_p = math.nan
        self.repaired = False
        self._rng = rng
        self._space: Space
        self._wormholes: Floats

    def pose_problem(self, space: Space, wormholes: Floats, hints: Floats = NO_POINTS) -> None:
        """Set the ends and the obstacles, keeping whatever part of the last tree they leave valid."""
        self._space, self.cost = space, math.inf
        self._wormholes, points = wormholes, sampling.seeds(space)
        if len(wormholes):
            self._wormholes = wormholes[(wormholes[:, 0] >= self._first_p) & (wormholes[:, 1] <= space.goal_p)]
        if len(hints):
            points = np.vstack([points, hints])
        self.repaired = self._worth_repairing()
        if self.repaired:
            self._repair(points)
        else:
            self.nodes = tree.with_samples(space, tree.end_nodes(space), math.inf, points)
        if len(self._wormholes):
            mouths = self._wormholes[:, 1] + 1j * self._wormholes[:, 2]
            paired = self.nodes[self.nodes["entry"] != tree.NONE]
            added = tree.wormhole_nodes(self._wormholes[~np.isin(mouths, paired["p"] + 1j * paired["q"])])
            self.nodes = tree.merged(space, self.nodes, np.ones(len(self.nodes), bool), added)

    def run(self, budget: Budget) -> bool:
        """Improve the path within the budget. With no path yet, the search goes on until it has settled the matter."""
        batches, spent = 0, 0.0
        space = self._space
        if start_room(space) < 0:
            self.furthest_p = space.start.p  # the body touches something, so no edge can leave
            return False
        least = norm(space.goal_p - space.start.p, space.goal_q - space.start.q)
        while True:
            began = time.perf_counter()
            self._batch(BATCH_SIZE if batches else 0)
            now = time.perf_counter()
            batches, spent = batches + 1, now - began
            if self.cost < math.inf:
                if batches > budget.batches or now + spent > budget.deadline or self.cost < least + 1e-6:
                    return True
            elif batches == BATCHES_BEFORE_FLOOD and not self._seed_a_way():
                return False
            elif batches >= BATCHES_BEFORE_FLOOD + BATCHES_AFTER_FLOOD:
                self.furthest_p = float(self.nodes["p"][self.nodes["cost"] < math.inf].min())
                return False

    def waypoints(self) -> Records:
        return tree.solution(self.nodes)

    def edges(self) -> Floats:
        """The tree, as rows of `[[p, q], [p, q]]`."""
        children = self.nodes[self.nodes["parent"] != tree.NONE]
        parents = self.nodes[children["parent"]]
        return np.column_stack([children["p"], children["q"], parents["p"], parents["q"]]).reshape(-1, 2, 2)

    @property
    def _first_p(self) -> float:
        """A way round may begin by doubling back a little."""
        return max(self._space.start.p - 0.5, float(self._space.knots[0]["p"]))

    def _add(self, points: Floats) -> None:
        self.nodes = tree.with_samples(self._space, self.nodes, self.cost, points)

    def _worth_repairing(self) -> bool:
        """Only a root on the route can be hung from another."""
        space, nodes = self._space, self.nodes
        if len(nodes) <= BATCH_SIZE or space.goal_q or nodes["q"][nodes["role"] == tree.ROOT].any():
            return False
        return BATCH_SIZE < int(np.count_nonzero(nodes["p"] > space.start.p)) <= MOST_NODES_KEPT

    def _repair(self, points: Floats) -> None:
        space, nodes = self._space, self.nodes
        old_root = tree.find(nodes, tree.ROOT)
        kept = tree.cut_obstructed(space, nodes) & (nodes["role"] != tree.ROBOT)
        kept &= (nodes["p"] >= self._first_p) & (nodes["p"] <= space.goal_p)
        # Seeds are offered afresh, since what blocked their edges may have gone.
        known, wanted = nodes["p"] + 1j * nodes["q"], points[:, 0] + 1j * points[:, 1]
        nodes["fresh"] |= np.isin(known, wanted)
        added = np.concatenate([tree.new_nodes(points[~np.isin(wanted, known[kept])]), tree.end_nodes(space)])
        if kept[old_root] and nodes["p"][old_root] == space.goal_p:
            self.nodes = tree.merged(space, nodes, kept, added[:-1])
            return
        # The window has moved: hang the old tree from the new root before anything is found to be cut off.
        nodes["role"][old_root] = tree.PLAIN
        nodes = np.concatenate([nodes, added[-1:]])
        stretch = np.array([nodes["p"][old_root], space.goal_p])
        if kept[old_root] and sampling.route_is_free(space, stretch)[0]:
            nodes["parent"][old_root], nodes["arriving"][old_root] = len(nodes) - 1, added["leaving"][-1]
        self.nodes = tree.merged(space, nodes, np.r_[kept, True], added[:-1])

    def _batch(self, size: int) -> None:
        """The first batch has only the seeds, which is enough for most obstacles."""
        space = self._space
        length = space.goal_p - space.start.p
        reach = informed_offset(space.alpha, self.cost, length, space.start.q) if self.cost < math.inf else math.inf
        right, left = sampling.corridor(space)
        low, high = max(right, -reach), min(left, reach)
        area = (space.goal_p - self._first_p) * (high - low)
        if size:
            draws = self._rng.uniform((self._first_p, low), (space.goal_p, high), (4 * size, 2))
            points, share = sampling.informed(space, draws, self.cost, size)
            if self.cost < math.inf:  # a first path comes sooner without them
                gaps = sampling.gap_middles(space, draws[-size // 3 :, 0].copy(), low - 0.1, high + 0.1)
                points = np.vstack([points, sampling.informed(space, gaps, self.cost, size)[0]])
            self._add(points)
            area *= share
        # A body needs long edges, to have a fine choice of headings.
        least = max(1.5 * space.body.half_length, 0.6) if space.body.half_length else 0.3
        radius = connection_radius(area, max(len(self.nodes), BATCH_SIZE))
        if self.cost == math.inf and not self.repaired:
            if run_batch(space, self.nodes, max(FIRST_REACH * radius, least), FIRST_GREED) == math.inf:
                return
            self.first_found = time.perf_counter()
            self.nodes["expanded"] = False  # the hurried search left edges untried
        self.cost = run_batch(space, self.nodes, max(radius, least), 1.0)

    def _seed_a_way(self) -> bool:
        space = self._space
        way, self.furthest_p = flood(space, self._wormholes, self._first_p)
        if not len(way):
            return False
        stride = max(1, int(space.body.half_length / 0.3))
        points = way[::stride]
        if space.body.half_length:  # a long body needs a choice of headings as well
            nearby = np.repeat(points, 3, axis=0)
            nearby += self._rng.normal(0, space.body.half_length / 5, nearby.shape)
            usable = [
                within_limits(space, at, at) and centre_room(space, at, 0.0) >= 0 for at in map(Point._make, nearby)
            ]
            points = np.vstack([points, nearby[usable]])
        self._add(points[points[:, 0] < space.goal_p])
        return True
