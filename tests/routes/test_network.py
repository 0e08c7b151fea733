"""The graph, the stitching of a way, and what is kept about places and stretches."""

import math

import numpy as np
import pytest
import robots
from click.testing import CliRunner
from helpers import ROOT, legs
from hypothesis import given, settings
from hypothesis import strategies as st

from sidestep.cli.main import sidestep
from sidestep.core import spatial
from sidestep.core.errors import InputError
from sidestep.core.robot import Pose, Robot
from sidestep.core.settings import DriveSettings
from sidestep.routes.network import graph, places
from sidestep.routes.network.layout import drawing
from sidestep.routes.network.rulebook import Rulebook
from sidestep.routes.network.site import load_site
from sidestep.routes.network.track import Junction, Mark, Position, Span, moved
from sidestep.routes.network.way import MOST_TILT_RAD, Course, Way
from sidestep.routes.stored_route import Gap, Stretch
from sidestep.sim.world.scene import Scene

ROBOT, DRIVE, QUARTER = Robot(), DriveSettings(), math.pi / 2
BYPASS = np.array(legs((6, -QUARTER), (6, QUARTER), (10, 0), (6, QUARTER), (6, -QUARTER))) + np.array([5, 0, 0])


def site_of(**routes):
    routes = {name: np.array(poses).tolist() for name, poses in routes.items()}
    return robots.site_of(Scene(routes=routes, places={"start": next(iter(routes.values()))[0][:2]}, visit=["start"]))


@pytest.fixture
def site():
    return site_of(main=legs((40, 0)), bypass=BYPASS)


def way(site, start, goal, shut=()):
    start, goal = (Position(name, site.tracks[name].vertex_at(metres)) for name, metres in (start, goal))
    found = graph.quickest(book := Rulebook(site, ROBOT, DRIVE, shut), start, False, goal, graph.Turns())
    return found and Way(book, Course(found, np.eye(4), Pose(*site.pose(start)[[0, 1, 5]])))


def routes_of(way):
    return way and [leg.route for leg in way.legs if leg.start != leg.stop]


def backed(way):
    knots = way.route.knots
    return float((np.diff(knots["p"]) * knots["pace"][:-1])[knots["direction"][:-1] < 0].sum())


def test_the_quickest_way_is_not_always_the_shortest(site):
    assert routes_of(way(site, ("main", 0), ("main", 40))) == ["main"]
    site.tracks["main"].stored.stretches.append(Stretch(12, 22, speed=0.3))
    detour = way(site, ("main", 0), ("main", 40))
    assert routes_of(detour) == ["main", "bypass", "main"] and not detour.pivots and not backed(detour)
    assert detour.seconds_left(0) == pytest.approx(detour.route.length / DRIVE.speed, rel=0.03)


@pytest.mark.parametrize(
    ("access", "there", "back"), [("closed", 3, 3), ("forward", 1, 3), ("backward", 3, 1), ("gap", 3, 3)]
)
def test_marks_and_gaps_are_obeyed(site, access, there, back):
    main = site.tracks["main"]
    main.stored.gaps, main.marks = ([Gap(17, 17.5, "")], []) if access == "gap" else ([], [Mark(17, 17.5, access)])
    assert len(routes_of(way(site, ("main", 0), ("main", 40)))) == there
    assert len(routes_of(way(site, ("main", 40), ("main", 0)))) == back
    assert (way(site, ("main", 0), ("main", 40), shut=[Span("bypass", 80, 81)]) is None) == (there == 3)


def test_it_turns_round_only_where_there_is_room_and_backs_otherwise(site):
    assert backed(way(site, ("main", 35), ("main", 0))) == 0
    for track in site.tracks.values():
        track.room[:, 1] = np.where(track.stored.poses[track.room[:, 0].astype(int), 0] > 24, 1.5, 9)
    partly = way(site, ("main", 35), ("main", 0))
    assert 11 <= backed(partly) <= 13 and len(partly.pivots) == 1
    for track in site.tracks.values():
        track.stored.stretches.append(Stretch(0, 99, left=0.5))
    assert backed(way(site, ("main", 35), ("main", 0))) == pytest.approx(35)


@settings(max_examples=40)
@given(st.floats(-math.pi, math.pi), st.floats(-1, 1), st.floats(-1, 1), st.floats(0, 12), st.floats(0, 10))
def test_a_way_can_be_driven_and_ends_at_its_goal_however_two_routes_meet(angle, x, y, goal, start):
    site = site_of(a=legs((10, 0)), b=np.array(legs((12, 0))) + np.array([0, 50, 0]))
    transform = spatial.compose(10 + x, y, 0, 0, 0, angle) @ spatial.compose(0, -50, 0, 0, 0, 0)
    site.junctions = [Junction(Position("a", site.tracks["a"].last), Position("b", 0.0), transform)]
    found = way(site, ("a", start), ("b", goal))
    end = moved(np.array([[goal, 50, 0, 0, 0, 0.0]]), transform)[0]
    assert math.dist(found.rows[["x", "y"]][-1].tolist(), end[:2]) < 0.31
    if found.route:
        poses = found.route.poses
        steps = np.diff(poses[:, :2] @ (1, 1j)) * np.exp(-0.5j * (poses[1:, 2] + poses[:-1, 2]))
        assert np.abs(steps.imag).max() < 0.1 and np.abs(steps).max() < 0.5


def test_laps_are_one_smooth_way_whose_frame_stays_level():
    site = site_of(ring=legs((40, 2 * math.pi)))
    site.junctions = [site.junctions[-1]._replace(transform=spatial.compose(0, 0, 0, 0, math.radians(1), 0))]
    found = graph.laps(site, Position("ring", 0.0), False, 20, False)
    laps = Way(Rulebook(site, ROBOT, DRIVE), Course(found, np.eye(4), Pose(0, 0, 0)))
    assert laps.route.length == pytest.approx(800, rel=0.005) and not laps.pivots and not backed(laps)
    assert max(math.acos(frame[2, 2]) for frame in laps.frames) == pytest.approx(MOST_TILT_RAD)
    with pytest.raises(InputError, match="does not lead on into its start"):
        graph.laps(site_of(open=legs((40, 3))), Position("open", 0.0), False, 2, False)


def twins(against):
    twin = robots.shifted(legs((30, 0)), y=0.4)
    return site_of(main=legs((30, 0)), twin=robots.shifted(twin[::-1], yaw=math.pi) if against else twin)


@pytest.mark.parametrize("against", [False, True])
@pytest.mark.parametrize(("access", "east", "west"), [("closed", 0, 0), ("forward", 1, 0), ("backward", 0, 1)])
def test_a_mark_holds_on_the_routes_that_share_its_ground(against, access, east, west):
    site = twins(against)
    site.tracks["main"].marks = [Mark(10.05, 10.1, access)]
    low, high = (("twin", 30 - x if against else x) for x in (9.5, 10.5))
    assert (bool(way(site, low, high)), bool(way(site, high, low))) == (east, west)
    assert way(site, high, ("main", 25)) and way(site, low, ("main", 2))


@pytest.mark.parametrize("against", [False, True])
def test_a_limit_holds_on_the_routes_that_share_its_ground(against):
    site = twins(against)
    site.tracks["main"].stored.stretches.append(Stretch(10, 14, left=0.5, right=1.0, speed=0.3))
    rows = way(site, ("twin", 30 * against), ("twin", 30 * (not against))).rows
    limited, free = rows[np.abs(rows["x"] - 12) < 1.9], rows[np.abs(rows["x"] - 12) > 2.5]
    assert np.unique(limited[["left", "right", "speed"]]).tolist()[0] == pytest.approx((0.1, 1.0, 0.3))
    assert limited["speed"].max() == 0.3 and free["speed"].min() == math.inf and free["left"].min() == 2.5


def test_a_closure_shuts_a_route_that_crosses_it_but_not_one_that_its_route_only_ends_on():
    north = robots.shifted(np.array(legs((12, 0)))[:, [1, 0, 2]], yaw=QUARTER)
    site = site_of(main=legs((30, 0)), spur=robots.shifted(north, 8), across=robots.shifted(north, 20, -6))
    site.tracks["spur"].marks = site.tracks["across"].marks = [Mark(0, 12, "closed")]
    assert way(site, ("main", 0), ("main", 17)) and not way(site, ("main", 0), ("main", 23))


def test_the_picture_lays_joined_routes_together_and_others_apart():
    site = site_of(main=legs((40, 0)), bypass=BYPASS, far=np.array(legs((9, 0))) + np.array([0, 99, 0]))
    lines = {route["name"]: np.array(route["line"]) for route in drawing(site)["routes"]}
    assert lines["bypass"][0, :2] - lines["main"][0, :2] == pytest.approx((5, 0))
    assert lines["far"][:, 1].max() < lines["bypass"][:, 1].min() - 10


@pytest.fixture
def command(library):
    writer = library.create("yard")
    writer.add(np.outer(np.arange(21), np.eye(7)[0]), b"a map")
    writer.append({"gap": {"start": 14, "stop": 16, "cause": ""}})
    library.store("imported", np.array(legs((5, 0))))

    def run(*words):
        return CliRunner().invoke(sidestep, [*words, "--routes", library.folder], catch_exceptions=False).output

    return run


def test_places_are_added_listed_and_removed(command, library):
    command("place", "add", "gate", "--route", "yard", "--at", "-2")
    command("place", "add", "shed", "--route", "yard", "--at", "2.5")
    command("place", "remove", "shed")
    assert command("place", "list").split() == ["gate", "18.0", "m", "along", "yard"]
    assert load_site(library).places == {"gate": ("yard", 18)}
    for name, route, metres, cause in [
        ("gate", "yard", 1, "already exists"),
        ("../x", "yard", 1, "cannot name"),
        ("new", "yard", 21, "20.0 m long"),
        ("new", "yard", math.nan, "not on"),
        ("new", "yard", 15, "gap"),
        ("new", "imported", 1, "no map"),
        ("new", "absent", 1, "no route"),
    ]:
        with pytest.raises(InputError, match=cause):
            places.add_place(library, name, route, metres)


def test_a_mark_replaces_what_was_marked_there(command, library):
    command("route", "mark", "yard", "forward")
    command("route", "mark", "yard", "closed", "--from", "4", "--to", "8")
    command("route", "mark", "yard", "open", "--from", "6", "--to", "10")
    assert load_site(library).tracks["yard"].marks == [(0, 4, "forward"), (4, 6, "closed"), (10, 20, "forward")]
    assert "closed: yard from 4.0 to 6.0 m" in command("route", "junctions")


@pytest.mark.parametrize("spoil", [lambda path: path.write_text("{"), lambda path: path.symlink_to("nowhere")])
def test_places_that_cannot_be_read_are_not_taken_for_none_and_their_route_counts_as_closed(command, library, spoil):
    spoil(library.folder / "yard/places.json")
    for read in lambda: load_site(library).place("gate"), lambda: places.all_places(library):
        with pytest.raises(InputError, match=r"yard/places\.json"):
            read()
    assert load_site(library).tracks["yard"].marks == [(0, 20, "closed")]


def test_any_name_that_is_taken_for_a_place_can_be_read_back(command, library):
    for name in "km½", "Tor_ä.1", "门":
        places.add_place(library, name, "yard", 1)
    assert len(load_site(library).places) == len(places.all_places(library)) == 3


def test_a_place_beyond_the_end_of_its_route_is_not_taken_for_the_end(command, library):
    places.note_place(library, places.NamedPlace("far", "yard", 25))
    with pytest.raises(InputError, match=r"25 m, but 'yard' is 20\.0 m long"):
        load_site(library).place("far")


@pytest.mark.parametrize("mend", ["remove", "create"])
def test_a_folder_that_has_lost_its_index_can_be_removed_or_taught_again_unless_it_is_no_route(command, library, mend):
    places.add_place(library, "gate", "yard", 1)
    (library.folder / "yard/index.jsonl").unlink()
    (library.folder / "yard/thesis.txt").touch()
    with pytest.raises(InputError):
        getattr(library, mend)("yard")
    (library.folder / "yard/thesis.txt").unlink()
    getattr(library, mend)("yard")
    assert [path.name for path in library.folder.glob("yard/*")] == ["index.jsonl"] * (mend == "create")


def test_a_heading_or_a_dock_is_kept_with_its_place_beside_what_a_release_stored(command, library):
    (library.folder / "yard/places.json").write_bytes((ROOT / "tests/data/places-v1.json").read_bytes())
    command("place", "add", "photo", "--route", "yard", "--at", "4", "--facing", "270")
    command("place", "add", "home", "--route", "yard", "--at", "0", "--dock")
    site = load_site(library)
    assert (site.facing, site.docks, site.tracks["yard"].marks) == (
        {"photo": -math.pi / 2},
        {"home"},
        [(1, 2, "forward")],
    )
    assert command("place", "list").splitlines()[::2] == [
        f"{'gate':30} 3.0 m along yard",
        f"{'photo':30} 4.0 m along yard, facing -90 degrees",
    ]
    for name in "photo", "home":
        command("place", "remove", name)
        command("place", "add", name, "--route", "yard", "--at", "5")
    assert not load_site(library).facing and not load_site(library).docks
