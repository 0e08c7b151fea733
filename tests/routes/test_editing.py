"""Renaming, replacing and removing routes, on made-up maps."""

import math
import os
import pty
import shutil
import subprocess
import sys

import numpy as np
import pytest
from helpers import legs, sidestep, sidestep_json

from benchmarks.woodland import posts_beside, scan_from, store_route
from sidestep.autonomy.lidar_senses import RouteSensing
from sidestep.core import spatial
from sidestep.core.errors import InputError
from sidestep.daemon.config import Config
from sidestep.perception.localization.joining import Joiner
from sidestep.perception.localization.splicing import replace_stretch
from sidestep.perception.mapping import refresh
from sidestep.perception.mapping.submaps import SubmapStore
from sidestep.routes import upkeep_files
from sidestep.routes.network import editing, places, records
from sidestep.routes.network.site import load_site
from sidestep.routes.network.track import Mark
from sidestep.routes.storage import Library
from sidestep.routes.stored_route import Stretch
from sidestep.routes.writer import RouteWriter


def placed(poses, x, y=0.0):
    return np.array(poses) + np.array([x, y, 0])


DETOUR = legs((5, 0), (4, 0.6), (8, -1.2), (4, 0.6), (5, 0))
"""It swings 2.3 m aside, and is 0.9 m longer than the straight."""
TRACKS = {"main": np.array(legs((50, 0))), "spur": placed(legs((0, 1.2), (8, 0)), 44)}
POSTS = posts_beside([*TRACKS.values(), placed(DETOUR, 10)])


def joined(library):
    assert Joiner(load_site(library), Config().robot, Config().perception).join() == {}
    return load_site(library)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    library = Library(tmp_path_factory.mktemp("site"))
    for name, poses in TRACKS.items():
        store_route(library, name, poses, POSTS)
    for name, metres, more in (
        ("gate", 5, {}),
        ("pump", 12, {"facing": 1.0}),
        ("shed", 42, {}),
        ("dock", 50, {"dock": True}),
    ):
        places.add_place(library, name, "main", metres, **more)
    places.mark_stretch(library, "main", Mark(20, 40, "forward"))
    library.limit("main", Stretch(38, 46, speed=0.5))
    joined(library)
    return library


@pytest.fixture
def library(original, library):
    shutil.copytree(original.folder, library.folder)
    return library


def test_a_renamed_route_keeps_its_places_marks_and_junctions_with_no_new_join(library):
    records.write_last_position(library, "main", 7.0)
    with pytest.raises(InputError, match="already exists"):
        editing.rename(library, "main", "spur")
    assert sidestep("route", "rename", "main", "lane", "--routes", library.folder).returncode == 0
    site = load_site(library)
    assert site.places["gate"].route == "lane" and site.tracks["lane"].marks == [(20, 40, "forward")]
    assert editing.neighbours(site, "spur") == {"lane"} and records.read_last_position(library) == ("lane", 7.0)


def test_a_stretch_that_is_taught_again_keeps_everything_where_it_is_on_the_ground(library):
    store_route(library, "patch", placed(DETOUR, 10, 0.2), POSTS, lambda m: spatial.compose(0, 0.004 * m, 0, 0, 0, 0))
    before = library.open("main")
    done = sidestep_json("route", "replace", "main", "patch", "--routes", library.folder)
    assert (done["from_m"], done["to_m"]) == pytest.approx((10, 35.1), abs=0.2) and done["no_longer_meets"] == []
    site, longer = load_site(library), done["length_m"] - 50
    route, notes = site.tracks["main"].stored, records.read_notes(library.path("main"))
    assert library.names() == ["main", "spur"] and longer == pytest.approx(0.9, abs=0.15) and route.complete
    assert notes.places == pytest.approx({"gate": 5, "pump": 12, "shed": 42 + longer, "dock": 50 + longer}, abs=0.1)
    assert notes.facing == pytest.approx({"pump": 1.0}, abs=0.03) and notes.docks == ["dock"]
    assert notes.marks[0][:2] == pytest.approx((19.4, 40 + longer), abs=0.2)  # the nearest on the detour
    assert (route.stretches[0].start, route.stretches[0].speed) == pytest.approx((38 + longer, 0.5), abs=0.1)
    steps = np.diff(route.poses[:, :2], axis=0) @ (1, 1j)
    assert np.abs(steps).max() < 0.45 and np.abs(np.diff(np.angle(steps))).max() < 0.1
    assert Library(library.folder / editing.REPLACED).open("main").identity == before.identity
    for x, y in (4, 0), (22.5, 2.5), (46, 0):  # the head, the new teach and the tail are all on their maps
        sensing = RouteSensing(Config(), route)
        sensing.locate(scan_from(POSTS, x, y, 0.0))
        assert sensing.senses.bearings.offset_m < 0.1


def test_a_route_that_only_its_refresh_layers_match_is_joined_and_keeps_them_when_a_stretch_is_replaced(
    library, tmp_path
):
    later, old, box = posts_beside([TRACKS["main"]], seed=1), library.open("main"), [1.0, 1.0, 1.0, 1.2, 1.2, 1.2]
    store_route(scratch := Library(tmp_path / "later"), "main", TRACKS["main"], later)
    for index in range(len(old.submaps)):
        taught, seen = (SubmapStore(route).surfels(index) for route in (old, scratch.open("main")))
        refresh.write(old, index, refresh.RefreshLayer(taught["nz"] < 0.5, seen[seen["nz"] < 0.5]))
    upkeep_files.note_drive(old, index, upkeep_files.DayFit(time=0, from_m=45, to_m=50, fit=0.9, unmatched=0))
    store_route(library, "patch", placed(legs((12, 0)), 10), later, lambda m: spatial.compose(0, 0, 0, 0, 0, 0.001 * m))
    RouteWriter(library.path("patch")).append({"fixtures": [box]})
    replace_stretch(library, joined(library), "main", "patch")
    route = library.open("main")
    standing = refresh.RefreshedStore(route).surfels(len(route.submaps) - 1)["nz"] < 0.5
    assert standing.sum() == np.sum(seen["nz"] < 0.5) and route.fixtures == [box]
    assert upkeep_files.staleness(route, 0.45)[0][:2] == pytest.approx((45, 50), abs=0.15)
    (sensing := RouteSensing(Config(), route)).locate(scan_from(later, 46, 0, 0.0))
    assert sensing.senses.bearings.offset_m < 0.1


def test_a_whole_route_is_replaced_and_its_dock_stays_at_the_end(library):
    store_route(library, "again", placed(legs((49.6, 0)), 0.2, 0.3), POSTS)
    identity = library.open("again").identity
    replace_stretch(library, joined(library), "main", "again")
    assert library.open("main").identity == identity and editing.neighbours(joined(library), "spur") == {"main"}
    expected = {"gate": 4.8, "pump": 11.8, "shed": 41.8, "dock": 49.6}
    assert records.read_notes(library.path("main")).places == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("poses", "told", "cause"),
    [
        (placed(DETOUR, 10), {}, "passes 2.3 m from place 'bench'"),
        (placed(legs((12, 0)), 10, 1.0), {}, "begins 1.0 m and 0 degrees off the track"),
        (placed(legs((0, math.pi), (12, 0))[-60:], 30), {}, "same way round"),
        (placed(legs((12, 0)), 10, 25), {"start": 10.0}, "do not show where"),
    ],
)
def test_a_replacement_that_would_lose_something_is_refused_and_changes_nothing(library, poses, told, cause):
    places.add_place(library, "bench", "main", 22.5)
    store_route(library, "patch", poses, POSTS)
    site = joined(library)
    with pytest.raises(InputError, match=cause):
        replace_stretch(library, site, "main", "patch", **told)
    assert records.revision(library) == site.revision


def test_where_no_junction_is_known_the_operator_says_where_the_stretch_lies(library):
    store_route(library, "patch", placed(legs((12, 0)), 20.5), POSTS)
    done = replace_stretch(library, load_site(library), "main", "patch", 20.0, 32.0)
    assert done[:3] == pytest.approx((20.5, 32.5, 50), abs=0.1)


@pytest.mark.parametrize("answer", [b"n\n", b"y\n"])
def test_remove_says_what_goes_with_a_route_and_asks_on_a_terminal(library, answer):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, answer)
    command = [sys.executable, "-m", "sidestep.cli.main", "route", "remove", "main", "--routes", library.folder]
    said = subprocess.run(command, stdin=terminal, capture_output=True, text=True).stderr
    for descriptor in keyboard, terminal:
        os.close(descriptor)
    assert "places: dock, gate, pump, shed" in said and "forward from 20.0" in said and "junctions with: spur" in said
    assert ("main" in library.names()) == (answer == b"n\n")
