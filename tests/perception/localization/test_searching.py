"""Where a search meets a drive, damage and change, on made-up maps."""

import contextlib
import shutil

import numpy as np
import pytest
from helpers import legs

from benchmarks.woodland import posts_beside, scan_from, store_route
from sidestep.autonomy.lidar_senses import LidarSenses
from sidestep.autonomy.senses import ScanRejected
from sidestep.core import spatial
from sidestep.core.robot import Twist
from sidestep.daemon.config import Config
from sidestep.perception.localization.queries import Query
from sidestep.perception.localization.site_search import NotFound
from sidestep.routes.network.site import load_site
from sidestep.routes.network.track import SAME_FRAME, Anchor, Position
from sidestep.routes.storage import Library

TRACKS = {"main": np.array(legs((30, 0))), "spur": np.array(legs((6, 0))) + np.array([0, 60, 0])}
POSTS = posts_beside(list(TRACKS.values()))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    library = Library(tmp_path_factory.mktemp("site"))
    for name, poses in TRACKS.items():
        store_route(library, name, poses, POSTS)
    return library


class Robot:
    def __init__(self, library):
        self.library, self.site, self.senses, self.now = (
            library,
            load_site(library),
            LidarSenses(Config(), None, None),
            0.0,
        )

    def see(self, x, after=0.1, posts=POSTS):
        self.now += after
        self.senses.follow(scan_from(posts, x, 0.0, 0.0, self.now), self.site)
        return self.senses.bearings

    def found_at(self, x, **query):
        self.see(x)
        self.senses.search(self.site, Query(**query))
        return self.see(x)

    def drive(self, x, anchor, after=0.1):
        self.now += after
        self.senses.step(scan_from(POSTS, x, 0.0, 0.0, self.now), None)
        return self.senses.positioner.locate(self.site, anchor, driving=True).whereabouts


@pytest.fixture
def robot(original, library):
    shutil.copytree(original.folder, library.folder)
    return Robot(library)


def test_a_damaged_route_does_not_keep_the_robot_from_being_found_on_another(robot):
    next(robot.library.path("spur").glob("*.submap")).write_bytes(b"")
    assert robot.found_at(10).metres == pytest.approx(10, abs=0.05)


def test_a_map_that_has_been_restored_is_read_again(robot, original):
    robot.see(10)
    robot.senses.search(robot.site, Query())
    for path in robot.library.path("main").glob("*.submap"):
        path.write_bytes(b"")
    assert "damaged" in robot.see(10).doubt
    shutil.copytree(original.folder, robot.library.folder, dirs_exist_ok=True)
    assert not robot.found_at(10).doubt


def test_a_robot_that_has_just_been_found_is_not_searched_for_again(robot):
    robot.see(10)
    robot.senses.search(robot.site, Query(route="main"))
    robot.senses.positioner.references.load = None  # any search would need a map
    robot.senses.search(robot.site, Query())


def test_a_route_with_no_map_cannot_bear_an_operator_out(robot):
    robot.library.store("imported", TRACKS["main"])
    with pytest.raises(ScanRejected, match="has no map"):
        Robot(robot.library).found_at(10, told=Position("imported", 50.0))


def test_a_pose_that_was_searched_for_before_a_junction_is_not_taken_up_after_it(robot):
    robot.found_at(3)
    robot.senses.search(robot.site, Query(route="main"))
    beyond = Anchor(Position("spur", 0.0), spatial.compose(3, 0, 0, 0, 0, 0))
    pending, robot.senses.positioner._found = robot.senses.positioner._found, None  # it is still under way
    robot.drive(3, beyond)
    robot.senses.positioner._found = pending
    assert robot.drive(3, beyond).transform[0, 3] == pytest.approx(0, abs=0.1)


def test_a_drive_that_is_found_far_from_its_way_is_placed_there_at_once(robot):
    robot.found_at(3)
    robot.see(25, after=9)
    robot.senses.search(robot.site, Query(on_mission=True))
    whereabouts, stale = [], Anchor(Position("main", 15.0), SAME_FRAME)
    for _ in range(4):
        with contextlib.suppress(NotFound):  # a recovered position is checked for a few scans
            whereabouts.append(robot.drive(25, stale))
    assert robot.site.metres(whereabouts[0].nearest.position) == pytest.approx(25, abs=0.1)


def test_a_robot_that_stands_where_nothing_matches_any_more_sets_out_on_odometry(robot):
    robot.found_at(10)
    others = posts_beside(list(TRACKS.values()), seed=1)
    for share in np.linspace(0, 1, 5):  # one scan is always like the last
        old, new = (
            each[(np.arange(len(each)) % 4 < 4 * share) == wanted] for each, wanted in ((POSTS, 0), (others, 1))
        )
        robot.see(10, posts=np.vstack([old, new]))
    assert robot.senses.bearings.unmatched
    for query in Query(), Query(route="main"):
        robot.senses.search(robot.site, query)
        assert robot.see(10, posts=others)[:3] == ("", "main", pytest.approx(10, abs=0.1))


def test_at_rest_it_uses_every_third_scan_until_its_wheels_turn(robot):
    robot.found_at(10)
    robot.see(10)
    stamps = []
    for scan in range(9):
        x, robot.now = 10 + 0.05 * max(scan - 5, 0), robot.now + 0.1
        robot.senses.roll(0.1, Twist(speed := 0.5 * (scan > 5), 0.0))
        robot.senses.follow(scan_from(POSTS, x, 0.0, 0.0, robot.now), robot.site, speed, may_rest=True)
        stamps.append(robot.senses.bearings.stamp == robot.now)
    assert stamps == [False, False, True] * 2 + [True] * 3 and robot.senses.bearings.metres == pytest.approx(
        x, abs=0.02
    )
