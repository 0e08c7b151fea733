"""Perception beside KISS-ICP, small_gicp and Patchwork++, on simulated scans or on a user's."""

import contextlib
import dataclasses
import math
import statistics
import tempfile
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pypatchworkpp
import small_gicp
from kiss_icp.config import load_config as kiss_defaults
from kiss_icp.kiss_icp import KissICP

from sidestep.autonomy.lidar_senses import LidarSenses, RouteSensing
from sidestep.autonomy.senses import ScanRejected
from sidestep.core import spatial
from sidestep.core.arrays import Flags, Floats
from sidestep.core.errors import InputError
from sidestep.core.messages import PointScan, Scan
from sidestep.daemon.config import Config, load_config
from sidestep.drivers.lidar.ouster import ScanAssembler
from sidestep.offline.replay import open_scans
from sidestep.perception.cloud import FURTHEST_M, deskew_and_transform, mount_transform
from sidestep.perception.ground.live_ground import LiveGround
from sidestep.perception.obstacles.located import Located
from sidestep.perception.scan_matching.registration import Belief, register, sample_of
from sidestep.perception.scan_matching.search import LEAST_SPREAD
from sidestep.routes.storage import Library
from sidestep.routes.stored_route import StoredRoute
from sidestep.sim import scanning
from sidestep.sim.demo import demo_scene
from sidestep.sim.devices.lidar import PERIOD_S, REPEAT_SEASON, TEACH_SEASON, Lidar, lidar_packets
from sidestep.sim.world.remote import Remote
from sidestep.sim.world.world import World

from .timing import Figure, milliseconds, ratio, timed

REPEAT_SCANS = 85
"""Up to the demo's first obstacle, which this drive does not avoid."""
GROUND_M, RAISED_M, SCORED_WITHIN_M = 0.1, 0.25, 15.0
"""A point is truly ground below the first height, and truly raised above the second. Those between are not scored."""
SETTLED_M = 5.0
"""KISS-ICP slips as the robot pulls away on a map of one scan, which says little of its drift."""
Times = dict[str, list[float]]


class Simulated:
    """The demo's route, with a 64 x 1024 LiDAR."""

    def __init__(self) -> None:
        scene = demo_scene()
        self.config, self.world, self._remote = scene.config(), World(scene), Remote(scene)
        self._lidar = Lidar(self.world, self.config.mount, np.random.default_rng(0))
        self._assembler = ScanAssembler(self._lidar.sensor)

    def teach(self) -> Iterator[Scan]:
        return self._drive(None, TEACH_SEASON)

    def repeat(self) -> Iterator[tuple[Scan, float]]:
        """Each with the milliseconds that it takes to assemble from packets."""
        for frame, scan in enumerate(islice(self._drive(0.0, REPEAT_SEASON), REPEAT_SCANS)):
            yield scan, milliseconds(partial(self._assemble, lidar_packets(scan.ranges, frame, 0, frame * PERIOD_S)))

    def true_pose(self, stamp: float) -> Floats:
        return self.world.body_transform(self._remote.pose(stamp))

    def _assemble(self, packets: list[bytes]) -> None:
        (_,) = [scan for packet in packets for scan in self._assembler.feed(packet, 0.0)]

    def _drive(self, scene_time: float | None, season: int) -> Iterator[Scan]:
        for end in np.arange(PERIOD_S, self._remote.duration, PERIOD_S).tolist():
            poses = [self._remote.pose(time) for time in np.linspace(end - PERIOD_S, end, 4)]
            scan = scanning.sweep(self._lidar, self.world.solids(poses[-1], scene_time), season, poses, end)
            assert isinstance(scan, Scan)
            yield scan


class Recorded:
    """One drive, which serves as both the teach and the repeat."""

    def __init__(self, path: Path, config: Config) -> None:
        self.config, self._path = config, path

    def teach(self) -> Iterator[Scan | PointScan]:
        return open_scans(self._path)

    def repeat(self) -> Iterator[tuple[Scan | PointScan, float]]:
        return ((scan, 0.0) for scan in open_scans(self._path))


class Kiss:
    """With its defaults, on one thread, and told to ignore the robot's own body."""

    def __init__(self, config: Config) -> None:
        settings = kiss_defaults(None)
        settings.registration.max_num_threads = 1
        settings.data.min_range = math.hypot(*config.robot.body) + math.hypot(*config.mount.position[:2])
        self._odometry, self._mount = KissICP(settings), mount_transform(config.mount)

    def add(self, scan: Scan | PointScan) -> float:
        """Returns the milliseconds that it took."""
        if isinstance(scan, Scan):
            hit = scan.ranges > 0
            points = (scan.beams.origins + scan.beams.directions * scan.ranges[..., None] / 1000)[hit]
            times = np.broadcast_to(scan.times, hit.shape)[hit]
        else:
            points, times = scan.points, scan.times
        shares = (times - times.min()) / np.ptp(times) if times.any() else np.empty(0)
        return milliseconds(partial(self._odometry.register_frame, points.astype(float), shares.astype(float)))

    @property
    def moved(self) -> Floats:
        """The body's pose, from where it started."""
        return np.asarray(self._mount @ self._odometry.last_pose @ spatial.inverse(self._mount))


class Registrations:
    """Ours and small_gicp's, of the same thinned points from the same guess. Its target is the scan before."""

    def __init__(self, first: Located, times: Times) -> None:
        self._last, self._times, self._target = first, times, self._prepared(first)

    def add(self, located: Located) -> None:
        last, times, twist = self._last, self._times, np.zeros(6) if self._last.twist is None else self._last.twist
        assert located.submap
        surface, guess = located.submap.surface, spatial.exp(twist * (located.cloud.stamp - last.cloud.stamp))
        prior = Belief(last.transform @ guess, np.diag((2 * LEAST_SPREAD) ** 2))
        source, preparing = timed(partial(self._prepared, located))
        aligning = milliseconds(partial(small_gicp.align, self._target[0], source[0], self._target[1], guess))
        times["gicp aligning"].append(aligning)
        times["gicp preparing"].append(preparing)
        times["aligning"].append(milliseconds(lambda: register(surface, sample_of(located.cloud, twist), prior)))
        self._last, self._target = located, source

    @staticmethod
    def _prepared(located: Located) -> tuple[Any, Any]:
        points = small_gicp.PointCloud(located.cloud.sample[:, :3].astype(float))
        tree = small_gicp.KdTree(points)
        small_gicp.estimate_covariances(points, tree, num_neighbors=10)  # as in its own `preprocess_points`
        return points, tree


class Grounds:
    """The ground found with no map, by us and by Patchwork++, in the same points."""

    def __init__(self, drive: Simulated | Recorded, times: Times) -> None:
        self.labels: list[Flags] = []
        """Rows of: truly ground, ours, theirs."""
        self._drive, self._times, self._mount = drive, times, mount_transform(drive.config.mount)
        settings = pypatchworkpp.Parameters()
        settings.sensor_height, settings.max_range, settings.verbose = self._mount[2, 3], FURTHEST_M, False
        settings.enable_RNR = False  # it needs intensities
        self._theirs = pypatchworkpp.patchworkpp(settings)
        self._ours = LiveGround(drive.config.robot.body, drive.config.perception)

    def add(self, located: Located) -> None:
        twist = np.zeros(6) if located.twist is None else located.twist
        local, points = (
            deskew_and_transform(located.cloud.points, twist, frame) for frame in (np.eye(4), located.transform)
        )
        origin = (located.transform @ self._mount)[:3, 3].copy()
        (_, heights), spent = timed(partial(self._ours.add, points, located.transform, origin))
        self._times["ground"].append(spent)
        centred = (local - (*self._mount[:3, 3], 0.0)).astype(np.float32, order="F")
        self._times["patchwork"].append(milliseconds(partial(self._theirs.estimateGround, centred)))
        if isinstance(self._drive, Simulated):
            chosen = np.flatnonzero(np.hypot(local[:, 0], local[:, 1]) < SCORED_WITHIN_M)[::97]
            pose, world = self._drive.true_pose(located.cloud.stamp), self._drive.world
            true = np.array([z - world.height(x, y) for x, y, z in local[chosen, :3] @ pose[:3, :3].T + pose[:3, 3]])
            ours = heights[chosen] < self._drive.config.perception.least_height
            labels = np.column_stack([true < GROUND_M, ours, np.isin(chosen, self._theirs.getGroundIndices())])
            self.labels.append(labels[(true < GROUND_M) | (true > RAISED_M)])


def _teach(drive: Simulated | Recorded, library: Library) -> Iterator[Figure]:
    """From the scans alone, since KISS-ICP uses neither wheels nor an IMU."""
    sensing, kiss = LidarSenses(drive.config).teaching(library.create("bench")), Kiss(drive.config)
    ours, theirs, metres = [], [], []
    try:
        for scan in drive.teach():
            sensing.add(dataclasses.replace(scan, gyro=None, accel=None))
            kiss.add(scan)
            assert sensing.teacher.last
            ours.append((scan.stamp, sensing.teacher.last.transform))
            theirs.append((scan.received, kiss.moved))  # its pose is for the end of the sweep
            metres.append(sensing.teacher.distance)
    except BaseException:
        with contextlib.suppress(InputError):
            sensing.teacher.finish()  # its thread must stop writing before the folder goes
        raise
    sensing.teacher.finish()
    if isinstance(drive, Recorded):
        apart = math.dist(*(_shift(poses[0][1], poses[-1][1]) for poses in (ours, theirs)))
        yield Figure("ends_apart_m", apart, f"ours and KISS-ICP's, after {metres[-1]:.1f} m")
        return
    start = int(np.searchsorted(metres, SETTLED_M))
    for name, poses in ("drift_pct", ours), ("kiss_icp_drift_pct", theirs):
        under_way, from_rest = (
            math.dist(_shift(first, last), _shift(drive.true_pose(began), drive.true_pose(ended)))
            for (began, first), (ended, last) in ((poses[start], poses[-1]), (poses[0], poses[-1]))
        )
        detail = f"after the first {SETTLED_M:.0f} m; {100 * from_rest / metres[-1]:.2f}% from rest"
        yield Figure(name, 100 * under_way / (metres[-1] - metres[start]), detail)


def _shift(first: Floats, last: Floats) -> Floats:
    return (spatial.inverse(first) @ last)[:3, 3]


def _repeat(drive: Simulated | Recorded, route: StoredRoute) -> Iterator[Figure]:
    times: Times = defaultdict(list)
    sensing, kiss, grounds = RouteSensing(drive.config, route), Kiss(drive.config), Grounds(drive, times)
    registrations = None
    for scan, assembling in drive.repeat():
        (_, located), locating = timed(partial(sensing.locate, scan))
        ours, theirs = assembling + locating + milliseconds(partial(sensing.detect, located)), kiss.add(scan)
        if registrations is None:  # the first scan is searched for along the whole route, and loads the kernels
            registrations = Registrations(located, times)
            Grounds(drive, defaultdict(list)).add(located)
            continue
        times["scan"].append(ours)
        times["kiss"].append(theirs)
        registrations.add(located)
        grounds.add(located)
    yield from _ratios(times)
    if grounds.labels:
        true, *found = np.vstack(grounds.labels).T
        for name, ground in zip(("ground_found_pct", "patchwork_ground_found_pct"), found, strict=True):
            yield Figure(name, 100 * ground[true].mean(), f"and {ground[~true].mean():.1%} of raised points with it")


def _ratios(times: Times) -> Iterator[Figure]:
    aligning, preparing = times["gicp aligning"], times["gicp preparing"]
    note = f"without its {statistics.median(preparing):.2f} ms of preprocessing"
    means = f"by the means, {statistics.mean(times['kiss']) / statistics.mean(times['scan']):.1f}"
    yield ratio("scan_vs_kiss_icp", "KISS-ICP", times["kiss"], "ours", times["scan"], means)
    yield ratio("scan_vs_small_gicp", "small_gicp", np.add(aligning, preparing), "ours", times["scan"])
    yield ratio("alignment_vs_small_gicp", "small_gicp", aligning, "ours", times["aligning"], note)
    theirs, ours = statistics.mean(times["patchwork"]), statistics.mean(times["ground"])
    yield ratio("ground_vs_patchwork", "Patchwork++", [theirs], "ours", [ours], "means: ours surveys once a metre")


def against_peers(scans: Path | None = None, config: Path | None = None) -> Iterator[Figure]:
    drive = Recorded(scans, load_config(config) if config else Config()) if scans else Simulated()
    with tempfile.TemporaryDirectory() as folder:
        library = Library(Path(folder))
        try:
            yield from _teach(drive, library)
            yield from _repeat(drive, library.open("bench"))
        except ScanRejected as rejection:
            raise InputError(f"a scan could not be used: {rejection.fault.label}: {rejection}") from rejection
