"""The teach: LiDAR odometry that writes a route and its submaps as it goes."""

import math
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import asdict
from functools import partial

import numpy as np

from ...core import spatial
from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.geometry import wrap
from ...core.robot import Robot
from ...routes.stored_route import Gap, TaughtVehicle, with_gap
from ...routes.writer import RouteWriter
from ..cloud import Cloud, mount_transform
from ..odometry.motion import Motion
from ..registration import FAR, STILL, align
from ..settings import Mount, PerceptionSettings
from .checks import Level, WheelCheck, levelled
from .mapper import Mapper

VERTEX_M, VERTEX_RAD = 0.2, 0.05
SUBMAP_M, WRITE_M = 7.0, 1.7
"""Vertices are written more often than submaps, each of which serves well beyond where it was taken."""
LEAST_TRAVEL_M = 0.1
LEAST_MATCHED, MATCHED_AFTER_A_GAP = 0.3, 0.6
GAP_S, GAP_M = 1.0, 0.5
"""In this long a turning robot can leave the chord by half its margin; one that moved less than this stood still."""
LONGEST_COAST_S = 3.0


class OdometryLost(Exception):
    """A scan did not fit the map so far. The teach goes on if a later one does."""


class Teacher:
    def __init__(self, writer: RouteWriter, robot: Robot, mount: Mount, settings: PerceptionSettings) -> None:
        self.motion: Motion | None = None
        self.distance = 0.0
        self.unconstrained = 0.0
        """Metres over which the surroundings did not fix the pose. A repeat goes by its wheels there."""
        self.gaps: list[Gap] = []
        self._writer, self._new_mapper = writer, partial(Mapper, robot, settings, mount_transform(mount))
        self._mapper, self._wheels, self._level = self._new_mapper(), WheelCheck(), Level()
        self._first: Cloud | None = None
        self._last_vertex: Floats = np.zeros(7)
        self._unwritten: list[Floats] = []
        self._written_at, self._mapped_at = 0.0, -math.inf
        self._disk = ThreadPoolExecutor(1, "teach-writer")
        self._writing: Future[None] | None = None
        vehicle = TaughtVehicle(robot.length, robot.width, robot.height, mount.position, mount.roll_pitch_yaw_deg)
        self._store(partial(writer.append, {"vehicle": asdict(vehicle)}))

    def add(self, cloud: Cloud, wheel_speed: float | None = None) -> Floats:
        """Returns the scan's pose. Raises OSError if an earlier part could not be written."""
        if self._writing and self._writing.done():
            self._writing.result()
        if self.motion is None:
            return self._begin_piece(cloud, levelled(cloud))
        if cloud.stamp - self.motion.stamp > GAP_S:
            return self._after_silence(self.motion, cloud)
        before, dt = self.motion.transform, cloud.stamp - self.motion.stamp
        fit = self.motion.aligned(self._mapper.surface, cloud, wheel_speed)
        if fit.constrained and fit.matched < LEAST_MATCHED:
            raise OdometryLost(f"only {fit.matched:.0%} of the scan fits what was seen before")
        twist = self.motion.accept(fit.transform, cloud)
        if self._first is not None:  # only now is it known how the first sweep was smeared
            self._mapper = self._new_mapper()
            self._mapper.add(self._first, before, twist)
            self._first = None
        self._mapper.add(cloud, fit.transform, twist)
        self._level.add(cloud.accel, fit.transform, twist, dt)
        self.unconstrained += 0.0 if fit.constrained else math.dist(before[:2, 3], fit.transform[:2, 3])
        self._extend(self.motion)
        if wheel_speed is not None:
            self._wheels.add(wheel_speed * dt, twist[0] * dt)
        if self._wheels.due:
            self._compare_with_wheels()
        return fit.transform

    def finish(self, now: float | None = None) -> None:
        """Write the rest, unless the teach went nowhere. `now`, on the scans' clock, shows if they stopped early."""
        try:
            if self.motion is not None and self.motion.stamp != self._last_vertex[6]:
                self._add_vertex(self.motion)
            if self.motion is None or self.distance < LEAST_TRAVEL_M:
                self._disk.shutdown()
                self._writer.discard()
                raise InputError("the robot did not move during the teach, so nothing was kept")
            self._end_piece(self.motion)
            self._compare_with_wheels()
            if now is not None and (silent := now - self.motion.stamp) > 2 * GAP_S:
                self._add_gap(self.distance, f"no usable scan for the last {silent:.1f} s")
            else:
                self._store(self._writer.close)
            self._store(lambda: None)
        finally:
            self._disk.shutdown()

    def _begin_piece(self, cloud: Cloud, transform: Floats) -> Floats:
        self.motion, self._first, self._mapper = Motion(transform, cloud), cloud, self._new_mapper()
        self._mapper.add(cloud, transform, STILL)
        self._add_vertex(self.motion)
        self._wheels, self._mapped_at = WheelCheck(self.distance), -math.inf
        return transform

    def _end_piece(self, motion: Motion) -> None:
        if self.distance > self._mapped_at or self._unwritten:
            self._write(motion, with_submap=True)

    def _after_silence(self, motion: Motion, cloud: Cloud) -> Floats:
        """A robot that stood still goes on as before. Otherwise its way is unknown, and a new map begins."""
        silent, last = cloud.stamp - motion.stamp, motion.transform
        coasted = last @ spatial.exp(motion.twist * (1, 0, 0, 0, 0, 1) * min(silent, LONGEST_COAST_S))
        fits = [align(self._mapper.surface, cloud, guess, STILL, FAR) for guess in (last, coasted)]
        fit = max(fits, key=lambda each: each.matched * each.constrained)
        found = fit.constrained and fit.matched >= MATCHED_AFTER_A_GAP
        if found and math.dist(fit.transform[:2, 3], last[:2, 3]) < GAP_M:
            self.motion = Motion(fit.transform, cloud)
            return fit.transform
        if self.distance < LEAST_TRAVEL_M and not self.gaps:  # nothing is lost if the route starts here instead
            self._unwritten, self._last_vertex, self.distance = [], np.zeros(7), 0.0
            return self._begin_piece(cloud, levelled(cloud))
        self._end_piece(motion)
        start = self.distance
        transform = fit.transform if found else coasted
        if math.dist(transform[:2, 3], last[:2, 3]) < GAP_M:  # a gap needs some length, to tell its two sides apart
            transform = last @ spatial.compose(GAP_M, 0.0, 0.0, 0.0, 0.0, 0.0)
        self._begin_piece(cloud, transform)
        self._add_gap(start, f"no usable scan for {silent:.1f} s")
        return transform

    def _compare_with_wheels(self) -> None:
        if objection := self._wheels.objection():
            self._add_gap(self._wheels.since, objection)
        self._wheels = WheelCheck(self.distance)

    def _add_gap(self, start: float, cause: str) -> None:
        gap = Gap(round(start, 3), round(self.distance, 3), cause)
        self.gaps = with_gap(self.gaps, gap)
        self._store(partial(self._writer.append, {"gap": asdict(gap)}))

    def _extend(self, motion: Motion) -> None:
        pose, last = spatial.flattened(motion.transform), self._last_vertex
        if math.dist(pose[:2], last[:2]) >= VERTEX_M or abs(wrap(pose.yaw - last[5])) >= VERTEX_RAD:
            self._add_vertex(motion)
            if self.distance - self._written_at >= WRITE_M:
                self._write(motion, with_submap=self.distance - self._mapped_at >= SUBMAP_M)

    def _add_vertex(self, motion: Motion) -> None:
        vertex = np.array([*spatial.decompose(motion.transform), motion.stamp])
        self.distance += math.dist(vertex[:2], self._last_vertex[:2])
        self._last_vertex = vertex
        self._unwritten.append(vertex)

    def _write(self, motion: Motion, with_submap: bool) -> None:
        vertices = np.array(self._unwritten)
        self._unwritten, self._written_at = [], self.distance
        if not with_submap:
            self._store(partial(self._writer.add, vertices))
            return
        snapshot, self._mapped_at = self._mapper.snapshot(motion.transform[:3, 3], self._level.tilt), self.distance
        self._store(lambda: self._writer.add(vertices, snapshot.encoded()))

    def _store(self, write: Callable[[], None]) -> None:
        """One write at a time, in the background. A failure shows at the next."""
        if self._writing:
            self._writing.result()
        self._writing = self._disk.submit(write)
