"""Finding and following the robot on a taught route."""

import contextlib
import dataclasses
import math

import numpy as np
import pytest
from helpers import box, legs, until
from sites import ROUTE, Site, along, new_cells, started

from sidestep.autonomy.external_pose import ExternalPoses
from sidestep.autonomy.lidar_senses import RouteSensing
from sidestep.autonomy.senses import ScanRejected
from sidestep.core import spatial
from sidestep.core.route import Route
from sidestep.perception.mapping import submap_file
from sidestep.routes.storage import Library
from sidestep.safety.faults import Fault
from sidestep.sim.results import offsets


@pytest.mark.parametrize("pose", [(0, 0, 0), (-1.5, 0.5, 0.2), (9.3, 1.9, -0.5), (17, -2, 0.52), (25, 0, 0)])
def test_a_repeat_starts_anywhere_near_the_route(site, pose):
    headway = started(site.config, Library(site.stored.folder.parent), "site", next(site.scans([pose]))).headway
    assert list(headway.pose.values())[:3] == pytest.approx(pose, abs=0.05)
    assert headway.progress_m == pytest.approx(max(pose[0], 0), abs=0.1)


@pytest.mark.parametrize("yaw", [0.0, math.pi])
def test_a_reverse_repeat_starts_facing_either_way(site, yaw):
    library, scan = Library(site.stored.folder.parent), next(site.scans([(25, 0.2, yaw)]))
    assert started(site.config, library, "site", scan, reverse=True).headway.progress_m == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize(("pose", "seed"), [((10, 4, 0), 3), ((10, 0, 1.2), 3), ((10, 0, math.pi), 3), ((10, 0, 0), 4)])
def test_the_wrong_place_is_refused(site, pose, seed):
    with pytest.raises(ScanRejected, match="match no place") as refusal:
        site.sensing().locate(next(site.scans([pose], seed=seed)))
    assert refusal.value.fault is Fault.NOT_ON_ROUTE


def test_a_repeat_starts_in_the_open_by_one_near_tree_and_one_far(tmp_path):
    trees = {"circle": (-3, 17, 1.2), "height": 6}, {"circle": (20, -25, 1.2), "height": 6}
    prairie = Site(tmp_path, *trees, route=legs((9, 0)), scenery=0, relief=0.3)
    for pose in (0.2, -0.2, 0.04), (1, 0.4, -0.1), (0, 0, 0.2):
        assert prairie.sensing().locate(next(prairie.scans([pose], *trees)))[0].pose == pytest.approx(pose, abs=0.1)


def test_an_avenue_that_repeats_is_refused_as_ambiguous(tmp_path):
    trees = [{"circle": (x, y, 0.3), "height": 4} for x in range(-60, 90, 6) for y in (-9, -5, 6, 11)]
    avenue = Site(tmp_path, *trees, scenery=0, relief=0)
    with pytest.raises(ScanRejected, match="ambiguous"):
        avenue.sensing().locate(next(avenue.scans([(12, 0, 0)], *trees)))


def test_lost_localization_is_a_fault_and_recovers(site):
    sensing = site.sensing()
    for scan in site.scans(along(5, 6)):
        sensing.locate(scan)
    for scan in site.scans([(6, 0, 0)] * 10, start=0.8, seed=4):
        with pytest.raises(ScanRejected) as rejection:
            sensing.locate(scan)
        assert rejection.value.fault is Fault.LOCALIZATION_LOST
    fixes = []
    for scan in site.scans([(7.5, 0.6, 0.2)] * 18, start=1.8):
        try:
            fixes.append(sensing.locate(scan)[0].pose)
        except ScanRejected:
            assert not fixes
    assert fixes[0] == pytest.approx((7.5, 0.6, 0.2), abs=0.05)


def test_a_robot_lost_straight_after_it_was_found_recovers(site):
    sensing, fixes = site.sensing(), []
    sensing.locate(next(site.scans([(6, 0, 0)])))
    for scan in site.scans([(8.5, -1.5, 0.5)] * 18, start=1.5):
        with contextlib.suppress(ScanRejected):
            fixes.append(sensing.locate(scan)[0].pose)
    assert fixes and fixes[0] == pytest.approx((8.5, -1.5, 0.5), abs=0.05)


def test_the_next_submap_is_read_before_it_is_needed(site):
    stored, read = dataclasses.replace(site.stored), []
    sensing = RouteSensing(site.config, stored)
    first, second = site.scans(along(0, 0.25))
    sensing.locate(first)
    stored.read_submap = lambda entry: read.append(entry) or site.stored.read_submap(entry)
    for scan in second, *site.scans(along(0.25, 16), start=0.2):
        located = sensing.locate(scan)[1]
    assert (
        located.submap.ground.i * 0.2 < stored.vertices[stored.submaps[-1].vertex, 0] - 27
    )  # centred on an earlier one
    until(lambda: stored.submaps[-1] in read)


def test_a_scan_is_rejected_only_if_the_sensor_is_blind_all_round(site):
    (scan,) = site.scans([(0, 0, 0)])
    scan.ranges[:, 400:624] = 0
    assert len(site.sensing().locate(scan)[0].blind)
    scan.ranges[:] = 0
    with pytest.raises(ScanRejected) as rejection:
        site.sensing().locate(scan)
    assert rejection.value.fault is Fault.LIDAR_BLIND


def test_a_route_removed_during_a_repeat_ends_it(tmp_path):
    short = Site(tmp_path, route=legs((3, 0)))
    sensing = short.sensing()
    Library(tmp_path).remove("site")
    with pytest.raises(ScanRejected) as rejection:
        sensing.locate(next(short.scans([(0, 0, 0)])))
    assert rejection.value.fault is Fault.ROUTE_DAMAGED


def test_a_route_whose_teach_drifted_by_metres_still_localizes(site):
    """Each submap and its vertices are bent a little further than the last, as drift would."""
    stored, submaps = dataclasses.replace(site.stored, vertices=site.stored.vertices.copy()), {}
    drifts = [spatial.compose(0, 0.02 * i, 0.01 * i, 0, 0, 0.001 * i) for i in range(len(stored.submaps))]
    far = spatial.compose(3, -2, 1, 0, 0, 0.3)
    first = 0
    for entry, drift in zip(stored.submaps, drifts, strict=True):
        (surfels, ground), moved = submap_file.decode(site.stored.read_submap(entry)), far @ drift
        for names, shift in (("x", "y", "z"), moved[:3, 3:]), (("nx", "ny", "nz"), 0):
            for name, values in zip(names, moved[:3, :3] @ [surfels[name] for name in names] + shift, strict=True):
                surfels[name] = values
        for row in stored.vertices[first : entry.vertex + 1]:
            row[:6] = spatial.decompose(moved @ spatial.compose(*row[:6]))
        submaps[entry], first = submap_file.encode(surfels, stored.vertices[entry.vertex, :3], ground), entry.vertex + 1
    stored.read_submap = submaps.get
    sensing = RouteSensing(site.config, stored)
    fixes = np.array([(0, *sensing.locate(scan)[0].pose) for scan in site.scans(along(0, 25, y=0.5))])
    assert offsets(Route(stored.poses), fixes)[:, 1] == pytest.approx(0.5, abs=0.08)


def test_a_route_with_no_map_runs_on_poses_from_outside(site, library):
    utm, external_poses = np.array([500_000.0, 6_400_000.0, 0.0]), ExternalPoses()
    library.store("imported", np.array(ROUTE) + utm)
    sensing, poses = RouteSensing(site.config, library.open("imported"), external_poses=external_poses), along(3, 6)
    scans = list(site.scans(poses, {"circle": (12, 0.5, 0.4)}, relief=0.3))
    with pytest.raises(ScanRejected, match="no poses"):
        sensing.locate(scans[0])
    external_poses.receive(b"{", 0.0)
    external_poses.receive(b'{"x": 500002.875, "y": 6400000, "yaw": 0}', -0.1)
    for scan, (x, _, _) in zip(scans, poses, strict=True):
        external_poses.receive(b'{"x": %f, "y": 6400000, "yaw": 0}' % (x + utm[0]), scan.received)
        found = sensing.detect(sensing.locate(scan)[1])
    assert external_poses.refused == 1 and sensing.senses.bearings[:2] == ("", "imported")
    assert new_cells(found, 12 + utm[0], 0.5 + utm[1]) == new_cells(found, 10 + utm[0], utm[1], within=4) > 8


def test_it_keeps_up_with_a_robot_that_goes_over_a_metre_between_scans(site):
    sensing, poses = site.sensing(), along(0, 25, step=1.4)
    for i, pose in enumerate(poses):
        scan = list(site.scans([(pose[0] - 0.23, 0, 0), (pose[0] + 0.23, 0, 0)], start=0.3 * i))[1]
        fix, located = sensing.locate(scan)
    assert fix.pose == pytest.approx(poses[-1], abs=0.1) and located.submap.ground.i * 0.2 > 25 - 25.6 - 2


def test_snow_does_not_lower_the_match(site):
    sensing = site.sensing()
    assert min(sensing.locate(scan)[1].matched for scan in site.scans(along(5, 5.5), snow=0.05)) > 0.9


TUNNEL = box(2, 3, 200, 4, height=3), box(2, -4, 200, -3, height=3), box(-9, -9, -8, 9, height=3)
PILLARS = [box(x, y, x + 0.8, y + 1, height=3) for x in (98, 101.7) for y in (2, -3)]


@pytest.fixture(scope="module")
def tunnel(tmp_path_factory):
    """Its mouth is out of the LiDAR's range from 28 m on, and pillars come into range at 62 m."""
    options = {"scenery": 0, "relief": 0, "follower": False, "beams": 32, "speed": 6.0, "robot": {"max_speed": 6.0}}
    return Site(tmp_path_factory.mktemp("routes"), *TUNNEL, *PILLARS, route=legs((92, 0)), **options)


def through(tunnel, wheel_speed, stop):
    sensing, errors = tunnel.sensing(), []
    poses = along(0.5, stop, step=0.5)
    for scan, pose in zip(tunnel.scans(poses, *TUNNEL, *PILLARS), poses, strict=True):
        with contextlib.suppress(ScanRejected):
            taught = np.interp(pose[0] - 0.25, tunnel.truth[:, 0], tunnel.stored.poses[:, 0])
            errors.append(sensing.locate(scan, wheel_speed)[0].pose.x - taught)
    return np.array(errors), len(poses) - len(errors)


def test_a_tunnel_is_driven_by_the_wheels_and_corrected_at_its_far_end(tunnel):
    errors, rejected = through(tunnel, 5.0 * 1.025, 91)
    assert rejected <= 3 and errors.max() > 0.4 and abs(errors[-1]) < 0.1


def test_with_no_wheel_speed_a_tunnel_stops_the_robot(tunnel):
    sensing, poses = tunnel.sensing(), along(0.5, 52, step=0.5)
    with pytest.raises(ScanRejected, match="do not fix the position"):
        for scan in tunnel.scans(poses, *TUNNEL, *PILLARS):
            sensing.locate(scan)
    assert sensing.senses.bearings.reckoned_m < 10  # two seconds
