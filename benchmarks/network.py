"""A site of 50 routes and 20 km: joining it, finding the robot on it, choosing a way, and the memory for all that."""

import math
import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np

from sidestep.autonomy.lidar_senses import LidarSenses
from sidestep.autonomy.requests import Request
from sidestep.autonomy.robot import Autonomy
from sidestep.autonomy.scheduler import InlineWorkers
from sidestep.core.arrays import Floats
from sidestep.core.robot import Pose
from sidestep.daemon.config import Config
from sidestep.daemon.host.timing import peak_rss_mb
from sidestep.perception.localization.joining import Joiner
from sidestep.perception.localization.queries import Query
from sidestep.routes.network import graph, places
from sidestep.routes.network.rulebook import Rulebook
from sidestep.routes.network.site import load_site
from sidestep.routes.network.track import SAME_FRAME, Position
from sidestep.routes.network.way import Course, Way
from sidestep.routes.storage import Library
from sidestep.routes.stored_route import StoredRoute
from sidestep.sim.network import join_by_poses, store_routes
from sidestep.sim.simulate import scratch_library
from sidestep.sim.world.scene import Scene

from .timing import Figure, milliseconds
from .woodland import posts_beside, scan_from, store_route

LINES, PER_LINE, ROUTE_M, SPACING_M = 5, 5, 400.0, 390.0
"""Five lines east and five north, each of five routes that overlap end to start: 25 crossings and 40 joints."""
CONFIG = Config()


def _tracks() -> dict[str, Floats]:
    tracks, along = {}, np.arange(0, ROUTE_M + 0.1, 0.2)
    for line in range(LINES):
        for part in range(PER_LINE):
            a, b = SPACING_M * part + along, np.full(len(along), SPACING_M * (line + 0.5))
            tracks[f"east{line}{part}"] = np.column_stack([a, b, 0 * a])
            tracks[f"north{line}{part}"] = np.column_stack([b, a, 0 * a + math.pi / 2])
    return tracks


def _build(folder: Path, tracks: dict[str, Floats], posts: Floats) -> float:
    """Returns the seconds that joining took."""
    library = Library(folder)
    for name, poses in tracks.items():
        store_route(library, name, poses, posts)
    places.add_place(library, "far", list(tracks)[-1], ROUTE_M)
    return milliseconds(Joiner(load_site(library), CONFIG.robot, CONFIG.perception).join) / 1000


def _peak_memory(folder: Path, posts: Floats, x: float, y: float) -> float:
    """Of a process that loads the site, finds the robot with no hint, and sets out for the far end."""
    robot = Autonomy(CONFIG, Library(folder), LidarSenses(CONFIG), InlineWorkers())
    robot.request(0.0, Request(command="go", name="far"))
    for scan in range(20):
        robot.scan(scan / 10, scan_from(posts, x, y, 0.0, scan / 10))
    assert robot.picture.way is not None, robot.status
    return peak_rss_mb()


def _finding(library: Library, tracks: dict[str, Floats], posts: Floats, hint: bool) -> Figure:
    site, rng, times, reads, right = load_site(library), np.random.default_rng(0), [], [], 0
    for name in rng.choice(list(tracks), 10).tolist():
        row = int(rng.integers(len(tracks[name])))
        senses, scan = LidarSenses(CONFIG), scan_from(posts, *tracks[name][row].tolist())
        senses.follow(scan, site)
        with mock.patch.object(StoredRoute, "read_submap", autospec=True, side_effect=StoredRoute.read_submap) as read:
            elapsed = milliseconds(partial(senses.search, site, Query(Position(name, row) if hint else None)))
        times.append(elapsed)
        reads.append(len({(call.args[0].name, call.args[1].file) for call in read.call_args_list}))
        route, vertex = senses.positioner.locate(site).whereabouts.anchor.position
        right += math.dist(tracks[route][round(vertex), :2], tracks[name][row, :2]) < 0.5
    total = sum(len(track.stored.submaps) for track in site.tracks.values())
    detail = f"{right} of {len(times)} right; at most {max(times):.0f} ms, and {max(reads)} of {total} submaps read"
    return Figure("site_find_known_ms" if hint else "site_find_ms", statistics.median(times), detail)


def way_choice() -> Iterator[Figure]:
    """It reads no map, so the junctions are taken from the poses, which is quick."""
    tracks, robot, drive = _tracks(), CONFIG.robot, CONFIG.drive
    routes, far = {name: poses.tolist() for name, poses in tracks.items()}, tracks["north44"][-1, :2].tolist()
    with scratch_library() as library:
        store_routes(Scene.model_validate({"routes": routes, "places": {"far": far}, "visit": ["far"]}), library)
        join_by_poses(load_site(library))
        site = load_site(library)
    book = Rulebook(site, robot, drive)
    times, lengths = [], []
    for name in list(tracks)[::5]:
        start, began = Position(name, 100.0), time.process_time()
        legs = graph.quickest(book, start, False, site.places["far"], graph.Turns())
        assert legs is not None
        route = Way(book, Course(legs, SAME_FRAME, Pose(*tracks[name][100].tolist()))).route
        times.append(1000 * (time.process_time() - began))
        lengths.append(route.length if route else 0.0)
    yield Figure("site_way_ms", max(times), f"CPU, the slowest of {len(times)} ways of up to {max(lengths):.0f} m")


def large_site() -> Iterator[Figure]:
    yield from way_choice()
    tracks = _tracks()
    posts, (first, poses) = posts_beside(list(tracks.values())), next(iter(tracks.items()))
    with tempfile.TemporaryDirectory() as name:
        whole, alone = Path(name, "site"), Path(name, "one")
        _build(alone, {first: poses}, posts)
        seconds = _build(whole, tracks, posts)
        pairs = {frozenset((each.a.route, each.b.route)) for each in load_site(Library(whole)).junctions}
        yield Figure("site_join_s_per_route", seconds / len(tracks), f"{len(pairs)} pairs of routes joined, of 65")
        with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
            runs = [(folder, posts, *poses[100, :2].tolist()) for folder in (alone, alone, whole)]
            _, one, many = pool.starmap(_peak_memory, runs, chunksize=1)  # the first fills the kernel cache
        yield Figure("site_memory_over_route", many / one, f"50 routes {many:.0f} MB, one {one:.0f} MB")
        yield from (_finding(Library(whole), tracks, posts, hint) for hint in (False, True))
