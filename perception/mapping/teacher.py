"""The teach: odometry's steps in; a route and its submaps out, written as it goes."""

import math
from collections import deque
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
from ...routes.stored_route import Gap, TaughtVehicle, with_gap, with_stretch
from ...routes.writer import RouteWriter
from ..cloud import mount_transform
from ..odometry.odometer import LONGEST_BREAK_S, Step
from ..scan_matching.hypotheses import is_alike, observed
from ..scan_matching.registration import STILL
from ..settings import Mount, PerceptionSettings
from .checks import DriftCheck, Level, WheelCheck, levelled
from .mapper import Mapper, Snapshot

VERTEX_M, VERTEX_RAD = 0.2, 0.05
SUBMAP_M, WRITE_M = 7.0, 1.7
"""Vertices are written more often than submaps, each of which serves well beyond where it was taken."""
LEAST_TRAVEL_M = 0.1
LEAST_GAP_M = 0.5
"""A gap needs some length, to tell its two sides apart."""
CUT_SHORT_S = 2.0
RECENT_VERTICES = 150


class Teacher:
    def __init__(self, writer: RouteWriter, robot: Robot, mount: Mount, settings: PerceptionSettings) -> None:
        self.last: Step | None = None
        """The latest step, in the route's frame."""
        self.distance = 0.0
        self.unconstrained = 0.0
        """Metres over which the surroundings did not fix the pose. A repeat goes by its wheels there."""
        self.gaps: list[Gap] = []
        self.alike: list[tuple[float, float]] = []
        """The stretches, in metres, that look like other places. It lags behind until the teach is finished."""
        self.vertices = 0
        self.wheels = WheelCheck()
        self._writer, self._new_mapper = writer, partial(Mapper, robot, settings, mount_transform(mount))
        self._mapper, self._drift, self._level = self._new_mapper(), DriftCheck(), Level()
        self._mount, self._alike_checked_to = mount_transform(mount), 0.0
        self._frame: Floats = np.eye(4)
        """Of odometry, in the route's."""
        self._smeared: Step | None = None
        self._open_gap: Gap | None = None
        self._last_vertex: Floats = np.zeros(7)
        self._unwritten: list[Floats] = []
        self._recent: deque[Floats] = deque(maxlen=RECENT_VERTICES)
        self._written_at, self._mapped_at = 0.0, -math.inf
        self._disk = ThreadPoolExecutor(1, "teach-writer")
        self._writing: Future[None] | None = None
        vehicle = TaughtVehicle(robot.length, robot.width, robot.height, mount.position, mount.roll_pitch_yaw_deg)
        self._store(partial(writer.append, {"vehicle": asdict(vehicle)}))

    @property
    def metres(self) -> float:
        """To where the robot stands, which is up to a vertex's spacing beyond `distance`."""
        return self.distance + (math.dist(self.last.transform[:2, 3], self._last_vertex[:2]) if self.last else 0.0)

    def add(self, step: Step) -> Floats:
        """Returns the scan's pose. Raises OSError if an earlier part could not be written."""
        if self._writing and self._writing.done():
            self._writing.result()
        last = self.last
        if last is None or (step.broken and self.distance < LEAST_TRAVEL_M and not self.gaps):
            self._unwritten, self._last_vertex, self.distance = [], np.zeros(7), 0.0  # nothing is lost by starting here
            self.vertices = 0
            return self._begin_piece(step, levelled(step.cloud))
        transform = self._frame @ step.transform
        doubt = self._doubt(step, spatial.inverse(last.transform) @ transform)
        if doubt and not self._open_gap:
            self._end_piece(last)
            self._open_gap = doubt
            self._add_gap(doubt.start, doubt.cause)
        if self._open_gap and (step.broken or not doubt):
            return self._close_gap(self._open_gap, step, transform)
        self.last = step._replace(transform=transform)
        self._map(self.last)
        self.unconstrained += (
            0.0 if step.measured[[0, 1, 5]].all() else math.dist(last.transform[:2, 3], transform[:2, 3])
        )
        self._extend(self.last)
        return transform

    def finish(self, now: float | None = None) -> None:
        """Write the rest, unless the teach went nowhere. `now`, on the scans' clock, shows if they stopped early."""
        try:
            if self.last is not None and self.last.cloud.stamp != self._last_vertex[6]:
                self._add_vertex(self.last)
            if self.last is None or self.distance < LEAST_TRAVEL_M:
                self._disk.shutdown()
                self._writer.discard()
                why = self._open_gap.cause if self._open_gap else "the robot did not move"
                raise InputError(f"{why} during the teach, so nothing was kept")
            if self._open_gap:
                self._close_gap(self._open_gap, self.last, self.last.transform)
            self._end_piece(self.last)
            if now is not None and (silent := now - self.last.cloud.stamp) > CUT_SHORT_S:
                self._add_gap(self.distance, f"no usable scan for the last {silent:.1f} s")
            else:
                self._store(self._writer.close)
            self._store(lambda: None)
        finally:
            self._disk.shutdown()

    def _doubt(self, step: Step, moved: Floats) -> Gap | None:
        """From where the teach no longer knows its way, and why."""
        if step.broken:
            self._drift = DriftCheck(self.distance)
            cause = f"no usable scan for {step.seconds:.1f} s"
            return Gap(self.distance, self.distance, cause if step.seconds > LONGEST_BREAK_S else "the position jumped")
        if objection := self.wheels.objection(step, step.wheel_speed, self.distance):
            return Gap(self.wheels.since, self.distance, objection)
        if objection := self._drift.objection(step, moved, self.distance):
            return Gap(self._drift.since, self.distance, objection)
        return None

    def _begin_piece(self, step: Step, transform: Floats) -> Floats:
        """A new map, since the frame may have jumped."""
        self._frame, self._mapper = transform @ spatial.inverse(step.transform), self._new_mapper()
        self.last, self._mapped_at, self._smeared = step._replace(transform=transform), -math.inf, None
        self._map(self.last)
        self._smeared = self.last if step.twist is None else None
        self._add_vertex(self.last)
        return transform

    def _end_piece(self, last: Step) -> None:
        if self.distance > self._mapped_at or self._unwritten:
            self._write(last, with_submap=True)

    def _close_gap(self, gap: Gap, step: Step, transform: Floats) -> Floats:
        if self.distance + math.dist(transform[:2, 3], self._last_vertex[:2]) - gap.start < LEAST_GAP_M:
            transform = transform @ spatial.compose(2 * LEAST_GAP_M, 0.0, 0.0, 0.0, 0.0, 0.0)
        self._begin_piece(step, transform)
        self._add_gap(gap.start, gap.cause)
        self._open_gap = None
        return transform

    def _map(self, step: Step) -> None:
        """A first sweep is mapped as it came, and again once the next has shown how it was smeared."""
        if self._smeared and step.twist is not None:
            self._mapper = self._new_mapper()
            self._mapper.add(self._smeared.cloud, self._smeared.transform, step.twist)
        self._smeared = None
        self._mapper.add(step.cloud, step.transform, STILL if step.twist is None else step.twist)
        if step.twist is not None:
            self._level.add(step.cloud.accel, step.transform, step.twist, step.seconds)

    def _add_gap(self, start: float, cause: str) -> None:
        gap = Gap(round(start, 3), round(self.distance, 3), cause)
        self.gaps = with_gap(self.gaps, gap)
        self._store(partial(self._writer.append, {"gap": asdict(gap)}))

    def _extend(self, step: Step) -> None:
        pose, last = spatial.flattened(step.transform), self._last_vertex
        if math.dist(pose[:2], last[:2]) >= VERTEX_M or abs(wrap(pose.yaw - last[5])) >= VERTEX_RAD:
            self._add_vertex(step)
            if self.distance - self._written_at >= WRITE_M:
                self._write(step, with_submap=self.distance - self._mapped_at >= SUBMAP_M)

    def _add_vertex(self, step: Step) -> None:
        vertex = np.array([*spatial.decompose(step.transform), step.cloud.stamp])
        self.distance += math.dist(vertex[:2], self._last_vertex[:2])
        self._last_vertex, self.vertices = vertex, self.vertices + 1
        self._unwritten.append(vertex)
        self._recent.append(vertex[:3])

    def _write(self, step: Step, with_submap: bool) -> None:
        vertices = np.array(self._unwritten)
        self._unwritten, self._written_at = [], self.distance
        if self._open_gap:  # first, so that a crash leaves no lost stretch that looks sound
            self._add_gap(self._open_gap.start, self._open_gap.cause)
        if not with_submap:
            self._store(partial(self._writer.add, vertices))
            return
        snapshot, self._mapped_at = self._mapper.snapshot(step.transform[:3, 3]), self.distance
        ground = snapshot.ground._replace(tilt=self._level.tilt(snapshot.surfels))
        stretch, self._alike_checked_to = (round(self._alike_checked_to, 3), round(self.distance, 3)), self.distance
        seen = observed(step.cloud, step.twist, self._mount)
        alike = partial(is_alike, seen, snapshot.surfels, step.transform, np.array(self._recent))
        self._store(partial(self._write_submap, vertices, snapshot._replace(ground=ground), stretch, alike))

    def _write_submap(
        self, vertices: Floats, snapshot: Snapshot, stretch: tuple[float, float], alike: Callable[[], bool]
    ) -> None:
        self._writer.add(vertices, snapshot.encoded())
        if alike():
            self.alike = with_stretch(self.alike, stretch)
            self._writer.append({"alike": stretch})

    def _store(self, write: Callable[[], None]) -> None:
        """One write at a time, in the background. A failure shows at the next."""
        if self._writing:
            self._writing.result()
        self._writing = self._disk.submit(write)
