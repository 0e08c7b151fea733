"""What the planner makes of each scan of a dry run, from where the recorded robot is."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.messages import Fix, ObstacleMap, Plan, Progress, Terrain
from ..core.route import Route, project
from ..daemon.config import Config
from ..daemon.recording.mcap_format import Json
from ..planning.replanner import Replanner

LOOK_AHEAD_M = 10.0
SEARCH_SLACK_M = 1.0


@dataclass(frozen=True)
class PlanAhead:
    """The plan that follows from one scan, judged over the next `LOOK_AHEAD_M` of the route."""

    plan: Plan
    offset_m: float
    blocked_in_m: float | None = None
    cause: Terrain | None = None


class DryRunPlanner:
    """A recording does not obey commands, so the controller's progress says nothing and each plan starts anew."""

    def __init__(self, config: Config, route: Route, start_p: float) -> None:
        self._route, self.p = route, start_p
        self._planner = Replanner(route, config.robot, config.drive, config.planner)
        self._last: Fix | None = None

    def follow(self, fix: Fix) -> float:
        """Move `p` on to a scan's pose, however far that is. Returns the metres moved."""
        moved = math.dist(fix.pose[:2], (self._last or fix).pose[:2])
        self.p, _ = project(self._route.knots, fix.pose, self.p, SEARCH_SLACK_M + 2 * moved)
        self._last = fix
        return moved

    def look(self, fix: Fix, obstacles: ObstacleMap) -> PlanAhead:
        route, plan = self._route, self._planner.update(Progress(fix.pose, self.p, astray=True), obstacles)
        assert plan is not None
        here = route.distance_to(self.p)
        ahead = np.array([route.distance_to(p) - here for p in plan.path["p"]])
        offset = float(np.abs(plan.path["q"][ahead <= LOOK_AHEAD_M]).max(initial=0.0))
        if plan.blocked_at is None or (gap := route.distance_to(plan.blocked_at) - here) > LOOK_AHEAD_M:
            return PlanAhead(plan, offset)
        return PlanAhead(plan, offset, max(gap, 0.0), obstacles.cause_near(*route.pose(plan.blocked_at)[:2]))


def trace_row(fix: Fix, obstacles: ObstacleMap, outlook: PlanAhead) -> Json:
    """The keys of `--trace` for a scan that was localized."""
    row: Json = {
        "pose": [round(float(value), 4) for value in fix.pose],
        "obstacles": obstacles.discs[:, :2].round(3).tolist(),
        "tracks": np.round([[each.x, each.y, each.radius, each.vx, each.vy] for each in obstacles.tracks], 3).tolist(),
        "offset_m": round(outlook.offset_m, 3),
        "blocked": outlook.cause is not None,
    }
    if outlook.cause is not None:
        row |= {"cause": outlook.cause.label, "blocked_in_m": round(outlook.blocked_in_m or 0.0, 2)}
    return row
