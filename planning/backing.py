"""Backing out of a tight spot: slowly, along the ground just driven, and only as far as opens a way on."""

import bisect
import math
from collections.abc import Callable

import numpy as np

from ..core.arrays import Flags, Floats, Records
from ..core.geometry import body_travel
from ..core.messages import GROUND_VIEW_CELL_M, PATH_ROW, ObstacleMap, Progress, Terrain
from ..core.obstacles import clearances, index_discs
from ..core.robot import Pose, Robot
from ..core.route import project, segment
from ..core.settings import DriveSettings
from .tracing import ROW_SPACING_M

SPEED = 0.4
"""m/s: as for passing someone who might step out."""
ATTEMPTS = 3
"""At one place. They are counted afresh once the robot is well past it."""
LOOK_AGAIN_S = 2.0
KEEP_AWAY_M = 2.0
"""Backing brings the body no nearer than this to anything that could be a person."""
WAIT_FOR_MOVERS_M = 5.0
"""With anything on the move this near, the spot may open by itself, or someone may step behind."""
MARGIN_SHARE = 0.75
"""The trail passed things at the margin less noise, so a little less than the margin is asked of it."""
STANDING_M = 0.05
SHUFFLE_RAD = 0.3
"""Smaller turns just before the robot stopped are not retraced: they may have been what opened the gap."""
JUMP_M = 2.0
"""Between two maps. After a longer step, the ground in between is not known to have been driven."""
LANE_M = 0.25
"""How far the controller may stray from the trail."""


def with_lead_in(knots: Records, metres: float) -> Records:
    """The route's knots, carried straight back from its start to negative p."""
    first = knots[:1].copy()
    back = -max(metres, 0.01) * first["direction"]
    first["x"] += back * np.cos(first["yaw"])
    first["y"] += back * np.sin(first["yaw"])
    first["p"], first["pace"], first["turn"] = -abs(back), 1.0, 0.0
    return np.concatenate([first, knots], dtype=knots.dtype)


class Backing:
    """Keeps the trail of the robot, and offers paths back along it. Poses are rows of `[x, y, yaw, p]`."""

    def __init__(self, knots: Records, robot: Robot, drive: DriveSettings) -> None:
        self._knots, self._robot, self._drive = knots, robot, drive
        self._trail: list[tuple[float, float, float, float]] = []
        self._stood_at, self._stood_since, self._looked_at = Pose(math.inf, 0.0, 0.0), 0.0, -math.inf
        self._attempts, self._stuck_p = 0, math.inf

    def note(self, now: float, progress: Progress, backing: bool) -> None:
        """Take in where the robot is. The trail is left as it is while the robot retraces it."""
        body, pose = self._robot.body, progress.pose
        if body_travel(body, self._stood_at, pose) > STANDING_M:
            self._stood_at, self._stood_since = pose, now
        if progress.p > self._stuck_p + self._robot.length + 1:
            self._attempts, self._stuck_p = 0, math.inf
        step = body_travel(body, Pose(*self._trail[-1][:3]), pose) if self._trail else math.inf
        if step >= ROW_SPACING_M and not backing:
            most = math.ceil(2 * self._drive.back_up / ROW_SPACING_M) + 1  # turning takes rows too
            self._trail = [*(self._trail[-most:] if step < JUMP_M else []), (*pose, progress.p)]

    def stood_for(self, now: float) -> float:
        return now - self._stood_since

    def path(
        self, now: float, progress: Progress, obstacles: ObstacleMap, leads_on: Callable[[Progress], bool]
    ) -> Records | None:
        """Rows of `PATH_ROW` back to a place from which the planner `leads_on`, if the robot may go there now."""
        if not self._drive.back_up or self._attempts >= ATTEMPTS or now - self._looked_at < LOOK_AGAIN_S:
            return None
        self._looked_at = now
        poses = self._way_back(progress, obstacles)
        poses = poses[: _leading(self._allowed(poses, obstacles))]
        stride = math.ceil(max(self._robot.length / 4, 0.25) / ROW_SPACING_M)
        ends = [*range(stride, len(poses) - 1, stride), len(poses) - 1]

        def opens(end: int) -> bool:
            return leads_on(Progress(Pose(*poses[end, :3].tolist()), float(poses[end, 3])))

        if len(poses) < 3 or not opens(ends[-1]):
            return None
        # A stride more than the least that will do, or the way on would begin with a turn that only just fits.
        least = bisect.bisect_left(ends[:-1], True, key=opens)
        return _as_path(poses[: ends[min(least + 1, len(ends) - 1)] + 1])

    def may_go_on(self, path: Records, progress: Progress, obstacles: ObstacleMap) -> bool:
        """Whether what is left of a path is still allowed."""
        poses = np.column_stack([path["x"], path["y"], path["yaw"]])
        return bool(self._allowed(poses[self._nearest(poses, progress.pose) :], obstacles).all())

    def end(self, path: Records, progress: Progress) -> None:
        """The robot has left off following a path. It counts as an attempt if the robot moved."""
        if body_travel(self._robot.body, Pose(*path[["x", "y", "yaw"]][0].tolist()), progress.pose) > 2 * STANDING_M:
            self._stuck_p = self._stuck_p if self._attempts else float(path["p"][0])
            self._attempts += 1
            self._trail = self._trail[: self._nearest(np.array(self._trail), progress.pose) + 1]

    def _nearest(self, poses: Floats, pose: Pose) -> int:
        return int(np.argmin([body_travel(self._robot.body, Pose(*row), pose) for row in poses[:, :3].tolist()]))

    def _way_back(self, progress: Progress, obstacles: ObstacleMap) -> Floats:
        """From the robot along its trail and then straight on, closely spaced, for as far as it may ever back."""
        pose, trail = progress.pose, np.array(self._trail[::-1])
        near = np.hypot(trail[:, 0] - pose.x, trail[:, 1] - pose.y) < self._robot.length / 4
        near &= np.cos(trail[:, 2] - pose.yaw) > math.cos(SHUFFLE_RAD)
        poses = np.vstack([(*pose, progress.p), trail[_leading(near) :]])
        poses = np.vstack([poses, self._straight_back(poses[-1], obstacles)])
        poses[:, 2] = np.unwrap(poses[:, 2])
        steps = np.hypot(*np.diff(poses[:, :2], axis=0).T)
        travel = np.r_[0, np.cumsum(np.hypot(steps, np.diff(poses[:, 2])))]
        furthest = np.interp(self._drive.back_up, np.r_[0, np.cumsum(steps)], travel)
        return np.column_stack([np.interp(np.arange(0, furthest + 1e-9, ROW_SPACING_M), travel, c) for c in poses.T])

    def _straight_back(self, last: Floats, obstacles: ObstacleMap) -> Floats:
        """Beyond the trail, for as far as the corridor goes and the ground is seen to be drivable."""
        (x, y, yaw, p), knots, rows = last.tolist(), self._knots, []
        step = -ROW_SPACING_M * float(knots[segment(knots, p)]["direction"])
        for _ in range(int(self._drive.corridor / ROW_SPACING_M)):
            x, y = x + step * math.cos(yaw), y + step * math.sin(yaw)
            p, q = project(knots, Pose(x, y, yaw), p, 3 * ROW_SPACING_M)
            if not -knots[segment(knots, p)]["right"] <= q <= knots[segment(knots, p)]["left"]:
                break
            rows.append((x, y, yaw, p))
        poses, body = np.reshape(rows, (-1, 4)), self._robot.body
        doubtful = obstacles.ground[obstacles.ground[:, 2] != Terrain.DRIVABLE]
        doubtful[:, 2] = GROUND_VIEW_CELL_M / 2
        # The ground under the robot cannot be seen, and needs no seeing.
        stood_on = np.array([_gaps(square[None], self._robot, last[None], 1.0)[0] < 0 for square in doubtful], bool)
        return poses[: _leading(clearances(index_discs(doubtful[~stood_on]), body, poses, 1.0) > 0)]

    def _allowed(self, poses: Floats, obstacles: ObstacleMap) -> Flags:
        """Which poses, of a path that begins at the robot, keep clear of obstacles and approach nobody."""
        robot, margin = self._robot, self._drive.margin
        gaps = clearances(obstacles.nodes, robot.body, poses, margin)
        allowed = gaps >= min(MARGIN_SHARE * margin, gaps[0]) - 0.01
        movers = np.reshape([(track.x, track.y, track.radius) for track in obstacles.tracks], (-1, 3))
        allowed &= _gaps(movers, robot, poses, WAIT_FOR_MOVERS_M) >= WAIT_FOR_MOVERS_M
        for person in obstacles.bystanders:
            gaps = _gaps(person[None], robot, poses, KEEP_AWAY_M)
            allowed &= gaps >= np.maximum.accumulate(gaps) - STANDING_M
        return np.asarray(allowed)


def _gaps(discs: Floats, robot: Robot, poses: Floats, enough: float) -> Floats:
    return clearances(index_discs(discs), robot.body, poses, enough)


def _leading(flags: Flags) -> int:
    """How many are true before the first that is not."""
    return int(np.argmin(np.r_[flags, False]))


def _as_path(poses: Floats) -> Records:
    """The trail stands in for the route, so that nothing pulls the robot off it."""
    path = np.zeros(len(poses), PATH_ROW)
    path["x"], path["y"], path["yaw"], path["p"] = poses.T
    path["heading"], path["right"], path["left"], path["speed"] = path["yaw"], -LANE_M, LANE_M, SPEED
    return path
