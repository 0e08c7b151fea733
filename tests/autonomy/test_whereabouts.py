"""Knowing where it is, through the whole robot and from LiDAR: in rows that look alike, idle, and after a break."""

import shutil

import numpy as np
import pytest
from helpers import box, legs
from sites import Site

from sidestep.autonomy.lidar_senses import LidarSenses
from sidestep.autonomy.requests import Request
from sidestep.autonomy.robot import Autonomy, DeviceReport
from sidestep.autonomy.scheduler import InlineWorkers
from sidestep.core.errors import InputError
from sidestep.core.robot import Twist
from sidestep.drivers.vehicle import VehicleReport
from sidestep.routes.network import editing, places, records
from sidestep.routes.storage import Library

AISLE_M, SPACING_M = 7.0, 5.0
TREES = [
    {"circle": (x, AISLE_M * (row + 0.5) + 0.5, 0.3), "height": 4}
    for x in np.arange(-5, 80, SPACING_M)
    for row in range(-6, 6)
]
"""No start of a row is in view from 32 m on."""
CABINS = [box(-12, y, -9, y + size, height=3) for y, size in ((-9, 5), (3, 3), (11, 2))]


@pytest.fixture(scope="module")
def orchard(tmp_path_factory):
    options = {"scenery": 0, "relief": 0, "follower": False, "beams": 32, "speed": 6.0, "robot": {"max_speed": 6.0}}
    return Site(tmp_path_factory.mktemp("orchard"), *TREES, *CABINS, route=legs((46, 0)), **options)


class Session:
    """A daemon that has just been started, on a robot that only ever moves by remote."""

    def __init__(self, orchard, library, last_at=None):
        shutil.copytree(orchard.stored.folder, library.path("site"), dirs_exist_ok=True)
        for name, metres in ("row", 40), ("end", -0.1):
            places.add_place(library, name, "site", metres)
        if last_at is not None:
            records.write_last_position(library, "site", last_at)
        self.robot = Autonomy(orchard.config, library, LidarSenses(orchard.config), InlineWorkers())
        self._orchard, self.now = orchard, 0.0

    def see(self, *poses, wheel_speed=None):
        for scan in self._orchard.scans(poses, *TREES, *CABINS, start=self.now + 0.1):
            self.now = scan.received
            self.robot.scan(self.now, scan, wheel_speed)
        assert self.robot.failure is None
        return self.robot.status.position

    def go_blind(self, seconds, wheel_speed):
        for _ in range(round(30 * seconds)):
            self.now += 1 / 30
            self.robot.tick(self.now, DeviceReport(VehicleReport(velocity=Twist(wheel_speed, 0.0))))
            self.robot.advance(self.now)
        return self.robot.status.position

    def ask(self, pose, command, **more):
        call = self.robot.request(self.now, Request(command=command, **more))
        self.see(pose, pose)
        return call.result(0).status


def test_the_teach_names_the_stretch_that_repeats(orchard):
    assert orchard.stored.alike[0][0] > 1 and orchard.stored.alike[-1][1] == pytest.approx(46, abs=0.2)


@pytest.mark.parametrize(
    ("pose", "last_at"),
    [((40, 0, 0), 40), ((40, 0, 0), 35), ((40, AISLE_M, 0), 40)],
    ids=["right", "stale", "next aisle"],
)
def test_a_stored_position_never_settles_which_row_this_is(orchard, library, pose, last_at):
    session = Session(orchard, library, last_at)
    with pytest.raises(InputError, match=r"ambiguous.*sidestep locate"):
        session.ask(pose, "go", name="end")
    position = session.robot.status.position
    assert (position["state"], position["at_m"]) == ("lost", last_at) and "ambiguous" in position["doubt"]


def test_an_operator_settles_it_and_is_checked_against_the_scan(orchard, library):
    session, pose = Session(orchard, library), (40.4, 0.2, 0.0)
    assert session.see(pose)["state"] == "unknown"
    with pytest.raises(InputError, match="far better"):
        session.ask(pose, "locate", route="site", at=0.0, way="forward")
    position = session.ask(pose, "locate", name="row", way="forward").position
    assert position["state"] == "localized" and (position["x"], position["y"]) == pytest.approx(pose[:2], abs=0.1)
    assert session.ask(pose, "go", name="end").started
    with pytest.raises(InputError, match="pause"):
        session.ask(pose, "locate", name="row")


def test_a_robot_that_is_followed_while_idle_knows_its_row_and_when_it_has_left_it(orchard, library):
    session = Session(orchard, library, last_at=30)
    assert session.see((0, 0, 0), (0, 0, 0))["at_m"] == pytest.approx(0, abs=0.1)  # by the cabins, with no help
    distances = np.cumsum(np.minimum(np.arange(0.06, 5, 0.06), 0.5))
    position = session.see((0, 0, 0), *((x, 0, 0) for x in distances[distances < 33]))
    assert position["state"] == "localized" and position["at_m"] == pytest.approx(32.5, abs=0.5)
    assert records.read_last_position(library)[1] != 30

    assert session.go_blind(1.5, 1.0) == position | {"state": "lost", "doubt": "no scans are arriving"}
    position = session.see(*[(34.2, 0, 0)] * 4, wheel_speed=0.0)  # the wheels rule out the other trees
    assert position["at_m"] == pytest.approx(34.2, abs=0.1)
    editing.rename(library, "site", "lane")
    assert session.see(*[(34.2, 0, 0)] * 6)["route"] == "lane"

    session.go_blind(4.0, 1.5)  # the view is the same, but the wheels say that it is not the same tree
    position = session.see(*[(34.2 + SPACING_M, 0, 0)] * 3, wheel_speed=0.0)
    assert (position["state"], position["at_m"]) == ("lost", pytest.approx(34.2, abs=0.1))
    assert "ambiguous" in position["doubt"]


def test_a_robot_knows_that_it_is_at_the_end_of_what_it_has_just_been_taught(orchard, tmp_path):
    session = Session(orchard, Library(tmp_path))
    session.ask((40, AISLE_M, 0), "teach", name="next")
    session.see(*((x, AISLE_M, 0) for x in np.arange(40, 42.05, 0.1)), (42, AISLE_M, 0))
    assert session.robot.request(session.now, Request(command="finish")).result(0).extra["alike"]
    position = session.see(*[(42, AISLE_M, 0)] * 5)
    assert (position["state"], position["route"]) == ("localized", "next") and position["at_m"] > 1.9
