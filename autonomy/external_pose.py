"""Repeating a route that has no map, on poses from an external source, such as from GNSS."""

import bisect
import math
from collections import deque

import numpy as np
from pydantic import Field, ValidationError

from ..core import spatial
from ..core.arrays import Floats
from ..core.robot import Pose
from ..core.settings import Table
from ..perception.cloud import Cloud
from ..perception.localization.localizer import Localized
from ..perception.localization.site_search import NotFound, faces_along
from ..routes.network.follower import MOST_OFFSET_M, MOST_TURN_RAD, Follower
from ..routes.network.site import Site
from ..routes.network.track import Anchor, Position
from .senses import Repeat

OLDEST_S = 0.25
"""How far a pose may be carried on to reach a scan's time."""
FASTEST = 12.0
"""m/s between two poses, beyond which the source has jumped."""
JUMP_M, JUMP_RAD = 0.5, 0.3
"""A pose this far from where the last one was heading is no longer noise: it would use up the robot's margin."""
HARDEST_ACCEL = 3.0
"""m/s^2 and rad/s^2, by which the motion may have changed between two scans."""
SEARCH_STEP_M = 0.5


class PoseJumped(NotFound):
    """The source has moved the robot, and stayed there. Only a person can tell which of the two places is true."""


class ExternalPose(Table):
    x: float = Field(gt=-1e8, lt=1e8)
    y: float = Field(gt=-1e8, lt=1e8)
    yaw: float
    z: float = Field(default=0.0, gt=-1e5, lt=1e5)
    roll: float = 0.0
    pitch: float = 0.0
    age: float = Field(default=0.0, ge=0, le=1)
    """Seconds since it was measured."""


class ExternalPoses:
    """The latest poses from the datagram socket. Filled on the loop and read in a worker."""

    def __init__(self) -> None:
        self.refused = 0
        self._poses: deque[tuple[float, Floats]] = deque(maxlen=200)

    def receive(self, data: bytes, now: float) -> None:
        try:
            pose = ExternalPose.model_validate_json(data)
        except ValidationError:
            self.refused += 1
            return
        if not self._poses or now - pose.age > self._poses[-1][0]:
            self._poses.append(
                (now - pose.age, spatial.compose(pose.x, pose.y, pose.z, pose.roll, pose.pitch, pose.yaw))
            )

    def at(self, stamp: float) -> tuple[Floats, Floats]:
        """The transform and the twist at a time."""
        poses = self._poses.copy()
        if len(poses) < 2 or not poses[0][0] - OLDEST_S < stamp < poses[-1][0] + OLDEST_S:
            raise NotFound("the route has no map, and no poses are arriving from an external source")
        times = [time for time, _ in poses]
        after = max(min(bisect.bisect(times, stamp + 0.04), len(times) - 1), 1)
        before = max(min(bisect.bisect(times, times[after] - 0.09) - 1, after - 1), 0)
        twist = spatial.log(spatial.inverse(poses[before][1]) @ poses[after][1]) / (times[after] - times[before])
        if np.linalg.norm(twist[:3]) > FASTEST or times[after] - times[before] > 3 * OLDEST_S:
            raise NotFound("the poses from an external source jumped")
        return poses[after][1] @ spatial.exp(twist * (stamp - times[after])), twist


def start_on(site: Site, repeat: Repeat, pose: Pose) -> Position:
    """Where a repeat starts, from a pose in its route's frame: on the first pass by it, or in reverse the last."""
    track = site.track(repeat.route)
    count = math.ceil(track.distances[-1] / SEARCH_STEP_M)
    vertices = np.interp(np.linspace(0, track.distances[-1], count + 1), track.distances, np.arange(track.last + 1))
    poses = track.poses(vertices := np.union1d(vertices, np.arange(track.last + 1)))
    apart, facing = np.hypot(poses[:, 0] - pose.x, poses[:, 1] - pose.y), np.cos(poses[:, 5] - pose.yaw)
    along = (np.abs(facing) if repeat.reverse else facing) >= math.cos(MOST_TURN_RAD)
    along &= track.taught[vertices.astype(int)]
    if not len(near := np.flatnonzero((apart <= MOST_OFFSET_M) & along)):
        raise NotFound(f"the robot is {apart.min():.1f} m from the route, or does not face along it")
    one_pass = np.split(near, np.flatnonzero(np.diff(near) > 1) + 1)[-1 if repeat.reverse else 0]
    one_pass = one_pass[::-1] if repeat.reverse else one_pass
    start = Position(repeat.route, float(vertices[one_pass[np.argmin(apart[one_pass].round(1))]]))
    if not faces_along(track.nearest(pose, start, MOST_OFFSET_M), repeat.reverse):  # it may face along only a bend
        raise NotFound("the robot does not face along the route")
    return start


class ExternalLocalizer:
    """Stands in for the `Positioner`."""

    def __init__(self, poses: ExternalPoses, repeat: Repeat) -> None:
        self._poses, self._repeat = poses, repeat
        self._recent: deque[tuple[float, Floats, Floats]] = deque(maxlen=2)
        self._follower: Follower | None = None

    def locate(self, cloud: Cloud, site: Site, anchor: Anchor | None) -> Localized:
        transform, twist = self._poses.at(cloud.stamp)
        self._check_continuity(cloud.stamp, transform)
        self._recent.append((cloud.stamp, transform, twist))
        self._follower = self._follower or Follower(start_on(site, self._repeat, spatial.flattened(transform)))
        self._follower.lead(site, anchor)
        return Localized(self._follower.follow(site, transform), twist, 1.0)

    def _check_continuity(self, stamp: float, transform: Floats) -> None:
        """Against two earlier scans, because a jump can fall in the middle of one."""
        for then, before, twist in self._recent:
            x, y, yaw = spatial.flattened(spatial.inverse(before @ spatial.exp(twist * (stamp - then))) @ transform)
            metres, slack = math.hypot(x, y), HARDEST_ACCEL * (stamp - then) ** 2 / 2
            if metres > JUMP_M + slack or abs(yaw) > JUMP_RAD + slack:
                self._recent.clear()
                raise PoseJumped(f"external poses jumped {metres:.1f} m and {math.degrees(abs(yaw)):.0f} degrees")
