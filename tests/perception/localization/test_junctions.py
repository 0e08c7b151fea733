"""Junctions and the search of a site: on made-up maps, whose drift and likeness can be chosen, and on old routes."""

import json
import math
import shutil

import numpy as np
import pytest
from helpers import ROOT, legs

from benchmarks.woodland import posts_beside, scan_from, store_route
from sidestep.autonomy.lidar_senses import LidarSenses
from sidestep.autonomy.senses import Guide, ScanRejected
from sidestep.autonomy.wayfinding import Standpoint, way_to
from sidestep.core import spatial
from sidestep.core.messages import ObstacleMap
from sidestep.core.robot import Pose
from sidestep.daemon.config import Config
from sidestep.perception.localization.joining import Interrupted, Joiner
from sidestep.perception.localization.queries import Query
from sidestep.perception.mapping.site_maps import SiteMaps
from sidestep.routes.network import graph, places, records
from sidestep.routes.network.rulebook import Rulebook
from sidestep.routes.network.site import load_site
from sidestep.routes.network.track import Anchor, Position
from sidestep.routes.storage import Library
from sidestep.routes.stored_route import StoredRoute
from sidestep.sim.closed_loop import drive
from sidestep.sim.simulate import lidar_robot
from sidestep.sim.world.scene import Obstacle, load_scene

CONFIG = Config()
SPUR_END = np.add(legs((2, 0), (6, 0.7))[-1][:2], (9, 0))
"""route-v1-spur was taught along these legs, in the world of route-v1-field, by the released code."""


def line(x0, y0, x1, y1):
    count = round(math.hypot(x1 - x0, y1 - y0) / 0.2) + 1
    return np.column_stack([np.linspace((x0, y0), (x1, y1), count), np.full(count, math.atan2(y1 - y0, x1 - x0))])


def joined(library, again=False):
    assert Joiner(load_site(library), CONFIG.robot, CONFIG.perception).join(again) == {}
    return load_site(library)


def found(site, scan, last=None):
    return senses_at(site, scan, last).positioner.locate(site).whereabouts.anchor.position


def senses_at(site, scan, last=None):
    (senses := LidarSenses(CONFIG, calendar=None)).follow(scan, site)
    senses.search(site, Query(last))
    return senses


def refusals(site):
    return [reason for track in site.tracks.values() for reason in records.read_survey(track.stored).refused]


def sliding(x, y):
    return lambda metres: spatial.compose(x * metres, y * metres, 0, 0, 0, 0)


TRACKS = {
    "main": line(0, 0, 100, 0),
    "arc": np.array(legs((0, -math.pi / 2), (8, 0), (8, math.pi / 2), (70, 0), (8, math.pi / 2), (14, 0)))
    + np.array([10, 0, 0]),
}
POSTS = posts_beside(list(TRACKS.values()))


@pytest.fixture(scope="module")
def drifted(tmp_path_factory):
    """The arc leaves the main route and crosses it again, and by then the two teaches are 4 m apart."""
    library = Library(tmp_path_factory.mktemp("drifted"))
    store_route(library, "main", TRACKS["main"], POSTS, sliding(0, 0.02))
    store_route(library, "arc", TRACKS["arc"], POSTS, sliding(0, -0.024))
    joined(library)
    return library


def test_a_junction_holds_though_the_teaches_have_drifted_metres_apart(drifted):
    site = load_site(drifted)
    first, second = sorted(site.junctions_on["main"], key=lambda j: j.a)
    for junction in first, second:
        here, there = (TRACKS[route][int(vertex), :2] for route, vertex in junction[:2])
        assert math.dist(here, there) < 0.5  # each side drifts by 0.25 m within the reach of one submap
        step = junction.transform @ np.r_[site.pose(junction.b)[:3], 1] - np.r_[site.pose(junction.a)[:3], 1]
        assert np.linalg.norm(step) == pytest.approx(0, abs=0.2)
    far = np.r_[site.pose(second.b)[:3], 1]
    assert np.linalg.norm(first.transform @ far - second.transform @ far) > 3


@pytest.mark.parametrize("guided", [True, False])
def test_the_robot_stays_localized_without_a_jump_across_the_drifted_junction(drifted, guided):
    site = load_site(drifted)
    x, top, _ = TRACKS["arc"][-1]
    poses = [
        *line(x - 4, 0, x, 0),
        *((x, 0, yaw) for yaw in math.pi / 2 * np.sin(np.linspace(0, math.pi / 2, 30)) ** 2),
        *line(x, 0, x, top),
    ]
    book, sensing = (
        Rulebook(site, CONFIG.robot, CONFIG.drive),
        senses_at(site, scan_from(POSTS, *poses[0])).driving(site),
    )
    site.places["end"] = Position("arc", site.tracks["arc"].last)
    first = sensing.locate(scan_from(POSTS, *poses[0]), Guide(book))
    way = way_to(Standpoint(book, first, ObstacleMap(0.0)), "end")
    fixes = [first.fix.pose]
    for i, pose in enumerate(poses, 1):
        p = way.route.knots["p"][np.linalg.norm(way.route.poses - fixes[-1], axis=1).argmin()]
        guide = Guide(book, anchor=way.anchor(p) if guided else None)
        fixes.append((sighting := sensing.locate(scan_from(POSTS, *pose, i / 10), guide)).fix.pose)
    assert [leg.route for leg in way.legs] == ["main", "arc"] and sighting.whereabouts.anchor.position.route == "arc"
    assert np.hypot(*np.diff(np.array(fixes)[:, :2], axis=0).T).max() < 0.2 + 0.2  # a step, and a submap's drift
    assert math.dist(fixes[-1][:2], way.goal[:2]) < 0.1


def test_the_robot_is_found_at_any_heading_and_with_few_submaps_read(drifted, monkeypatch):
    site, read, reading = load_site(drifted), set(), StoredRoute.read_submap
    monkeypatch.setattr(StoredRoute, "read_submap", lambda *args: read.add((args[0].name, args[1])) or reading(*args))
    for last in Position("main", 250.0), Position("arc", 25.0), None:
        position = found(site, scan_from(POSTS, 50, 0.8, 1.5), last)
        assert position.route == "main" and position.vertex == pytest.approx(250, abs=1.5)
    assert len(read) < 0.8 * sum(len(track.stored.submaps) for track in site.tracks.values())


def test_a_route_that_is_removed_or_taught_again_takes_its_junctions_and_places(drifted, library):
    for name in "main", "arc":
        shutil.copytree(drifted.folder, library.folder, dirs_exist_ok=True)
        places.add_place(library, f"on-{name}", name, 3.0)
        library.remove(name)
        assert not load_site(library).junctions and not load_site(library).places
        store_route(library, name, line(0, 25, 8, 25), POSTS)
        assert not joined(library).junctions
        library.remove(name)


def test_a_robot_that_is_on_no_route_is_not_found(library):
    store_route(library, "main", line(0, 0, 6, 0), POSTS)
    with pytest.raises(ScanRejected, match="match no place"):
        found(joined(library), scan_from(POSTS, 3, 3.5, 0))


def test_joining_can_be_interrupted_and_a_damaged_route_is_named(drifted, library):
    shutil.copytree(drifted.folder, library.folder)
    with pytest.raises(Interrupted):
        Joiner(load_site(library), CONFIG.robot, CONFIG.perception, lambda: False).join(again=True)
    assert len(load_site(library).junctions) == 2
    library.remove("arc")
    (library.folder / "main/000000.submap").write_bytes(b"")
    assert "fails its checksum" in Joiner(load_site(library), CONFIG.robot, CONFIG.perception).join(again=True)["main"]


def repeating(period):
    """The same 20 m of posts, over and over along y."""
    tile = posts_beside([line(-10, 0, 30, 0), line(-10, period, 30, period)], seed=4)
    tile = tile[(tile[:, 1] >= 0) & (tile[:, 1] < period)]
    return np.vstack([tile + np.array([0, period * n, 0, 0]) for n in range(-3, 4)])


def test_two_places_that_look_alike_20_m_apart_are_not_joined(library):
    for name, y in ("south", 0), ("north", 20):
        store_route(library, name, line(0, y, 13, y), repeating(20))
    site = joined(library)
    assert not site.junctions and "ambiguous" in refusals(site)[0]
    with pytest.raises(ScanRejected, match="ambiguous"):
        found(site, scan_from(repeating(20), 5, 0, 0))


def test_twin_yards_20_m_apart_in_open_country_are_not_joined(library):
    yard = repeating(20)
    yard = yard[(np.abs(yard[:, 0] - 5) < 18) & (np.abs(yard[:, 1]) < 10)]
    for name, y in ("south", 0), ("north", 20):
        store_route(library, name, line(0, y, 10, y), np.vstack([yard, yard + np.array([0, 20, 0, 0])]))
    assert not joined(library).junctions


def test_a_loop_closes_through_its_drift_and_can_be_lapped(library):
    ring = np.array(legs((70, 2 * math.pi)))
    store_route(library, "ring", ring, posts_beside([ring]), sliding(0.03, 0))
    site = joined(library)
    assert math.dist(*site.tracks["ring"].stored.poses[[0, -1], :2]) > 2
    assert len(graph.laps(site, graph.Position("ring", 0.0), False, 3, False)) == 3


def test_two_routes_of_format_1_join_and_drive_with_a_rock_remembered_across_the_junction(library):
    for name in "field", "spur":
        shutil.copytree(ROOT / f"tests/data/route-v1-{name}", library.folder / name)
    site = joined(library)
    assert {track.stored.version for track in site.tracks.values()} == {1} and site.junctions
    places.add_place(library, "shed", "spur", -0.01)
    rock, start = (9.5, -1.6), Pose(3.0, 0.0, 0.0)
    scene = load_scene(ROOT / "tests/data/route-v1-field.json")
    scene = scene.model_copy(update={"obstacles": [Obstacle(circle=(*rock, 0.25), height=0.35)]})
    seen, scene = [], scene.model_copy(update={"start": start})
    robot = lidar_robot(
        scene, scene.config(), library, publish=lambda topic, _, each: topic == "/obstacles" and seen.append(each)
    )
    run = drive(robot, robot.ask("go", name="shed"), 60)
    assert run.outcome == "arrived" and math.dist(run.trajectory[-1, 1:3], SPUR_END) < 0.15
    assert np.diff([each.stamp for each in seen]).max() < 0.11
    known = [np.hypot(*(each.discs[:, :2] - rock).T).min(initial=9) < 0.5 for each in seen]
    assert all(known[10:]) and run.trajectory[np.abs(run.trajectory[:, 1] - 10) < 2, 4].min() > 0.5


def test_a_neighbours_damaged_submap_does_not_keep_a_route_from_being_driven(library):
    store_route(library, "a", line(0, 0, 6, 0), POSTS)
    store_route(library, "b", line(5, 0, 11, 0), POSTS)
    site = joined(library)
    for path in library.path("b").glob("*.submap"):
        path.write_bytes(path.read_bytes()[:-9])
    maps = SiteMaps(CONFIG.robot, CONFIG.mount, CONFIG.perception)
    assert site.junctions and maps.submap(site, Anchor(Position("a", 0), np.eye(4))).result().track[:, 0].max() < 6.1


@pytest.mark.parametrize("damage", ["transform", "vertex", "signatures", "released"])
def test_what_joining_stored_is_checked_and_worked_out_again(library, damage):
    store_route(library, "a", line(0, 0, 6, 0), POSTS)
    store_route(library, "b", line(5, 0, 11, 0), POSTS)
    (junction,), folder = joined(library).junctions, library.path("b")
    stored, signatures = json.loads((folder / "junctions.json").read_text()), (folder / "signatures.npy").read_bytes()
    match damage:
        case "transform":
            stored["junctions"][0]["transform"][1] += 1
        case "vertex":
            stored["junctions"][0]["vertex"] = 10**6
        case "signatures":
            (folder / "signatures.npy").write_bytes(signatures[:200] + bytes(len(signatures) - 200))
        case "released":
            del stored["checksum"], stored["signatures_checksum"]
    (folder / "junctions.json").write_text(json.dumps(stored))
    assert damage == "signatures" or not load_site(library).junctions
    (again,) = joined(library).junctions
    assert again[:2] == junction[:2] and again.transform == pytest.approx(junction.transform)
    assert (folder / "signatures.npy").read_bytes() == signatures
