import contextlib
import dataclasses
import math

import numpy as np
import pytest
from helpers import ROOT, box, least_gap, legs, scene, sidestep_json, until

from sidestep.core import spatial
from sidestep.core.robot import Pose
from sidestep.core.settings import Mount
from sidestep.daemon.config import Config
from sidestep.daemon.safety.faults import Fault
from sidestep.daemon.stages.dry_run import open_recording, scans_of
from sidestep.daemon.stages.external_pose import ExternalPoses
from sidestep.daemon.stages.sensing import RepeatSensing, ScanRejected, TeachSensing
from sidestep.perception.cloud import CloudMaker, cloud_of, placed
from sidestep.perception.ground.terrain import ground_height, survey
from sidestep.perception.localization.localizer import Located
from sidestep.perception.mapping import submap_file
from sidestep.perception.mapping.local_map import LocalMap
from sidestep.perception.mapping.submaps import Submap, SubmapStore
from sidestep.perception.obstacles.changes import standing_points
from sidestep.perception.obstacles.detector import Detector
from sidestep.perception.registration import FAR, STILL, align
from sidestep.perception.surfels import indexed
from sidestep.routes.storage import Library
from sidestep.sim import scanning
from sidestep.sim.devices.lidar import Lidar
from sidestep.sim.results import offsets
from sidestep.sim.simulate import simulate
from sidestep.sim.world.world import World

ROUTE, HILLS = legs((26, 0)), {"relief": 4.0, "seed": 3}
CAPTURE = "data/ouster/OS-1-128_v2.3.0_1024x10_lb_n3.pcap"


class Site:
    """A taught route, and scans of it from any pose with any obstacles."""

    def __init__(self, folder, *taught, route=ROUTE, mount=None, robot=(), **terrain):
        taught = ({**each, "taught": True} for each in taught)
        self.taught = scene(route, *taught, terrain=HILLS | terrain, speed=2.0, robot=dict(robot))
        self.config, self.rng = (
            self.taught.config().model_copy(update={"mount": mount or Mount()}),
            np.random.default_rng(0),
        )
        world = World(self.taught)
        self.stored, self.truth = scanning.teach(
            world, Lidar(world, self.config.mount, self.rng), self.config, Library(folder), "site"
        )

    def scans(self, poses, *obstacles, start=0.0, **terrain):
        changes = {
            "obstacles": scene(ROUTE, *obstacles).obstacles,
            "terrain": self.taught.terrain.model_copy(update=terrain),
        }
        world = World(self.taught.model_copy(update=changes))
        lidar, poses = Lidar(world, self.config.mount, self.rng), [Pose(*map(float, pose)) for pose in poses]
        for i, (before, pose) in enumerate(zip([poses[0], *poses], poses, strict=False)):
            yield scanning.sweep(
                lidar, world.solids(pose, 0.1 * i), scanning.REPEAT_SEASON, [before, pose], start + 0.1 * i
            )

    def sensing(self, reverse=False):
        return RepeatSensing(self.config, self.stored, reverse)

    def maps(self, poses, *obstacles, **terrain):
        sensing = self.sensing()
        return [sensing.detect(sensing.locate(scan)[1]) for scan in self.scans(poses, *obstacles, **terrain)]


def along(start, stop, y=0.0):
    return [(x, y, 0.0) for x in np.arange(start, stop, 0.125)]


def new_cells(obstacles, x, y, within=0.8):
    discs = obstacles.discs[: obstacles.changed_cells]
    return int(np.sum(np.hypot(discs[:, 0] - x, discs[:, 1] - y) < within))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("routes"), {"circle": (18, 2, 0.25), "height": 5})


def test_odometry_follows_the_truth_over_hills(site):
    assert np.abs(site.stored.poses - site.truth).max() < 0.05
    assert np.ptp(site.stored.vertices[:, 2]) > 0.3


@pytest.mark.parametrize("pose", [(0, 0, 0), (-1.5, 0.5, 0.2), (9.3, 1.9, -0.5), (17, -2, 0.52), (25, 0, 0)])
def test_a_repeat_starts_anywhere_near_the_route(site, pose):
    sensing = site.sensing()
    assert sensing.locate(next(site.scans([pose])))[0].pose == pytest.approx(pose, abs=0.05)
    assert sensing.start_p == pytest.approx(max(pose[0], 0), abs=0.1)


@pytest.mark.parametrize("yaw", [0.0, math.pi])
def test_a_reverse_repeat_starts_facing_either_way(site, yaw):
    sensing = site.sensing(reverse=True)
    sensing.locate(next(site.scans([(25, 0.2, yaw)])))
    assert sensing.start_p == pytest.approx(1, abs=0.1) and math.cos(sensing.route.pose(0).yaw - yaw) > 0.99


@pytest.mark.parametrize(("pose", "seed"), [((10, 4, 0), 3), ((10, 0, 1.2), 3), ((10, 0, math.pi), 3), ((10, 0, 0), 4)])
def test_the_wrong_place_is_refused(site, pose, seed):
    with pytest.raises(ScanRejected, match="match no place") as refusal:
        site.sensing().locate(next(site.scans([pose], seed=seed)))
    assert refusal.value.fault is Fault.NOT_ON_ROUTE


def test_an_avenue_that_repeats_is_refused_as_ambiguous(tmp_path):
    trees = [{"circle": (x, y, 0.3), "height": 4} for x in range(-60, 90, 6) for y in (-9, -5, 6, 11)]
    avenue = Site(tmp_path, *trees, scenery=0, relief=0)
    with pytest.raises(ScanRejected, match="ambiguous"):
        avenue.sensing().locate(next(avenue.scans([(12, 0, 0)], *trees)))


def test_a_featureless_corridor_is_detected_and_not_guessed(tmp_path):
    walls = box(-99, 4, 99, 5, height=3), box(-99, -5, 99, -4, height=3)
    corridor = scene(ROUTE, *walls, terrain={"scenery": 0, "relief": 0, "follower": False})
    world, config = World(corridor), corridor.config()
    lidar, teach = (
        Lidar(world, config.mount, np.random.default_rng(0)),
        TeachSensing(config, Library(tmp_path).create("a")),
    )
    for i in range(20):
        poses = [Pose(0.1 * (i + j), 0.0, 0.0) for j in (0, 1)]
        fix = teach.add(scanning.sweep(lidar, world.solids(poses[1], 0.0), 1, poses, 0.1 * i), wheel_speed=1.0)
    assert fix.pose.x == pytest.approx(1.9, abs=0.05) and teach.teacher.unconstrained > 1.8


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
    for scan in site.scans([(8.5, -1.5, 0.5)] * 18, start=1.0):
        with contextlib.suppress(ScanRejected):
            fixes.append(sensing.locate(scan)[0].pose)
    assert fixes and fixes[0] == pytest.approx((8.5, -1.5, 0.5), abs=0.05)


def test_the_next_submap_is_read_before_it_is_needed(site):
    stored, read = dataclasses.replace(site.stored), []
    sensing = RepeatSensing(site.config, stored)
    first, second = site.scans(along(0, 0.25))
    sensing.locate(first)
    stored.read_submap = lambda entry: read.append(entry) or site.stored.read_submap(entry)
    for scan in second, *site.scans(along(0.25, 16), start=0.2):
        located = sensing.locate(scan)[1]
    assert located.submap.terrain.x < stored.vertices[stored.submaps[-1].vertex, 0] - 27  # centred on an earlier one
    until(lambda: stored.submaps[-1] in read)


@pytest.mark.parametrize(("blinded", "direction"), [(slice(None), 0.0), (slice(400, 624), 1.0)])
def test_a_blinded_sensor_is_a_fault(site, blinded, direction):
    (scan,) = site.scans([(0, 0, 0)])
    scan.ranges[:, blinded] = 0
    with pytest.raises(ScanRejected) as rejection:
        site.sensing().locate(scan, None, direction)
    assert rejection.value.fault is Fault.LIDAR_BLIND


def test_grass_dust_branches_ghosts_and_what_has_gone_are_not_obstacles(site):
    branch = box(12, -3, 12.3, 3, base=2.3, height=0.3)
    maps = site.maps(along(0, 14), branch, dust=0.002, packet_loss=0.02)
    assert (
        max(len(each.discs) and np.sum((np.abs(each.discs[:, 1]) < 4) & (each.discs[:, 0] > -3)) for each in maps) == 0
    )


@pytest.mark.parametrize("thing", [{"circle": (14, 0.2, 0.05), "height": 1.5}, box(13.8, 0, 14.3, 0.5, height=0.3)])
def test_a_pole_and_a_low_box_are_found_in_time_and_remembered(site, thing):
    found = [new_cells(each, 14, 0.2) > 0 for each in site.maps(along(0, 12.2), thing)]
    assert all(found[round((14 - 1.52 - 6) / 0.125) :])


@pytest.mark.parametrize("robot", [{}, {"length": 0.99, "width": 0.67}], ids=["j8", "small"])
def test_dust_and_a_follower_in_the_teach_hide_no_low_box_on_the_route(tmp_path, robot):
    dusty = Site(tmp_path, route=legs((15, 0)), robot=robot, dust=0.002)
    store = SubmapStore(dusty.stored, dusty.config.robot)
    surface, terrain, _ = store.submap(len(store) - 1)
    spots = [(x, y) for x in np.arange(1, 15, 0.1) for y in np.arange(-0.8, 0.8, 0.1)]
    tops = np.array([(x, y, ground_height(terrain, x, y) + 0.28, 0) for x, y in spots])
    hits = standing_points(tops, surface, terrain, np.zeros(3), 16.0, 0.18, 1.8)
    assert len(hits) == len(tops) and not hits["undergrowth"].any()


def test_undergrowth_that_the_teach_drove_through_is_no_obstacle_despite_a_follower(tmp_path):
    tussocks = [box(x, y, x + 0.5, y + 0.5, height=0.4) for x, y in ((9, -0.25), (11.2, 0.1), (13.1, -0.6))]
    grassy = Site(tmp_path, *tussocks, route=legs((18, 0)))
    for each in grassy.maps(along(3, 7), *tussocks):
        assert not np.any((np.abs(each.discs[:, 1]) < 0.8) & (each.discs[:, 0] < 20))


def test_the_outline_is_finer_than_the_grid(site):
    last = site.maps(along(4, 9), {"circle": (14, 0.33, 0.5), "height": 1.9})[-1]
    discs = last.discs[: last.changed_cells]
    assert np.abs(np.hypot(discs[:, 0] - 14, discs[:, 1] - 0.33) - 0.5).mean() < 0.025


def test_what_is_seen_to_be_gone_is_cleared(site):
    maps = site.maps([(4, 0, 0)] * 16, {"circle": (11, 0, 0.5), "until": 1.0})
    assert new_cells(maps[8], 11, 0) > 10 and maps[-1].changed_cells == 0


def test_a_walker_is_tracked_and_leaves_no_trail_and_a_rock_is_not(site):
    walker, rock = {"circle": (17, 0.3, 0.3), "height": 1.75, "velocity": (-0.9, 0)}, box(8, -4, 10.5, -2, height=0.9)
    maps = site.maps(along(2, 8.5), walker, rock)
    assert {len(each.tracks) for each in maps[15:]} == {1}
    assert np.mean([(each.tracks[0].vx, each.tracks[0].vy) for each in maps[15:]], axis=0) == pytest.approx(
        (-0.9, 0), abs=0.1
    )
    assert new_cells(maps[-1], 15, 0.3, within=2.5) == 0


@pytest.mark.parametrize(
    "mover",
    [
        box(12.85, -5.4, 13.15, -4.6, height=0.5, velocity=(0, 1.2)),
        box(12.7, -10, 13.3, -8.2, height=1.7, velocity=(0, 6.0)),
        box(12.1, -10, 13.9, -5.7, height=1.5, velocity=(0, 2.0)),
    ],
    ids=["dog", "cyclist", "car"],
)
def test_what_is_lower_faster_or_larger_than_a_walker_is_tracked_too(site, mover):
    maps = site.maps(along(4, 6.5), mover)[12:]
    assert all(each.tracks for each in maps)
    largest = [max(each.tracks, key=lambda track: track.radius) for each in maps]
    assert np.median([(track.vx, track.vy) for track in largest], axis=0) == pytest.approx(mover["velocity"], abs=0.3)


def test_something_low_is_followed_through_the_blind_zone(site):
    maps = site.maps([(4, 0, 0)] * 45, box(6.1, -5.4, 6.4, -4.6, height=0.5, velocity=(0, 1.2)))
    assert all(each.tracks for each in maps[12:])
    assert maps[42].tracks[0].x == pytest.approx(6.25, abs=0.5) and maps[42].tracks[0].y == pytest.approx(0, abs=0.6)


def test_a_route_removed_during_a_repeat_ends_it(tmp_path):
    short = Site(tmp_path, route=legs((3, 0)))
    sensing = short.sensing()
    Library(tmp_path).remove("site")
    with pytest.raises(ScanRejected) as rejection:
        sensing.locate(next(short.scans([(0, 0, 0)])))
    assert rejection.value.fault is Fault.ROUTE_DAMAGED


def test_a_tilted_and_turned_mount_works(tmp_path):
    tilted = Site(tmp_path, route=legs((6, 0.5)), mount=Mount(position=(-0.6, 0.3, 2.0), roll_pitch_yaw_deg=(3, 8, 90)))
    assert np.abs(tilted.stored.poses - tilted.truth).max() < 0.03


def test_a_route_whose_teach_drifted_by_metres_still_localizes(site):
    """Each submap and its vertices are bent a little further than the last, as drift would."""
    stored, submaps = dataclasses.replace(site.stored, vertices=site.stored.vertices.copy()), {}
    drifts = [spatial.compose(0, 0.02 * i, 0.01 * i, 0, 0, 0.001 * i) for i in range(len(stored.submaps))]
    far = spatial.compose(3, -2, 1, 0, 0, 0.3)
    first = 0
    for entry, drift in zip(stored.submaps, drifts, strict=True):
        surfels, moved = submap_file.decode(site.stored.read_submap(entry)), far @ drift
        for names, shift in (("x", "y", "z"), moved[:3, 3:]), (("nx", "ny", "nz"), 0):
            for name, values in zip(names, moved[:3, :3] @ [surfels[name] for name in names] + shift, strict=True):
                surfels[name] = values
        for row in stored.vertices[first : entry.vertex + 1]:
            row[:6] = spatial.decompose(moved @ spatial.compose(*row[:6]))
        submaps[entry], first = submap_file.encode(surfels, stored.vertices[entry.vertex, :3]), entry.vertex + 1
    stored.read_submap = submaps.get
    sensing = RepeatSensing(site.config, stored)
    fixes = np.array([(0, *sensing.locate(scan)[0].pose) for scan in site.scans(along(0, 25, y=0.5))])
    assert offsets(sensing.route, fixes)[:, 1] == pytest.approx(0.5, abs=0.08)


@pytest.mark.parametrize("scenery", [0.2, 1.0], ids=["prairie", "trees"])
def test_a_taught_tree_is_not_hit_while_avoiding_something_new(scenery):
    tree = {"circle": (13, 2, 0.25), "height": 5, "taught": True}
    world = scene(
        ROUTE, tree, {"circle": (13, -0.3, 0.4), "height": 0.5}, terrain=HILLS | {"scenery": scenery}, speed=1.6
    )
    run = simulate(world, world.config(), lidar=True)
    assert run.outcome == "arrived" and least_gap(world, run) > 0.2 and run.figures["localization_rmse_m"] < 0.03


def test_a_route_with_no_map_runs_on_poses_from_outside(site, library):
    utm, external_poses = np.array([500_000.0, 6_400_000.0, 0.0]), ExternalPoses()
    library.store("imported", np.array(ROUTE) + utm)
    sensing, poses = RepeatSensing(site.config, library.open("imported"), external_poses=external_poses), along(3, 6)
    scans = list(site.scans(poses, {"circle": (12, 0.5, 0.4)}, relief=0.3))
    with pytest.raises(ScanRejected, match="no poses"):
        sensing.locate(scans[0])
    external_poses.receive(b"{", 0.0)
    external_poses.receive(b'{"x": 500002.875, "y": 6400000, "yaw": 0}', -0.1)
    for scan, (x, _, _) in zip(scans, poses, strict=True):
        external_poses.receive(b'{"x": %f, "y": 6400000, "yaw": 0}' % (x + utm[0]), scan.received)
        found = sensing.detect(sensing.locate(scan)[1])
    assert external_poses.refused == 1 and sensing.start_p == pytest.approx(3, abs=0.1)
    assert new_cells(found, 12 + utm[0], 0.5 + utm[1]) == new_cells(found, 10 + utm[0], utm[1], within=4) > 8


def test_the_real_scan_pair_registers(shared):
    def cloud(name):
        header, _, body = (shared / "data/scans/gicp_pair" / name).read_bytes().partition(b"end_header\n")
        points = np.frombuffer(body, "<f4").reshape(-1, header.count(b"property float"))[:, :3]
        return cloud_of(np.column_stack([points, 0 * points[:, 0]])[points.any(axis=1)])

    target = LocalMap()
    target.add(placed(cloud("target.ply").points, STILL, np.eye(4)))
    found = align(target.surface, cloud("source.ply"), np.eye(4), STILL, FAR).transform
    error = spatial.log(spatial.inverse(np.loadtxt(shared / "data/scans/gicp_pair/T_target_source.txt")) @ found)
    print(f"error {np.linalg.norm(error[:3]):.3f} m, {math.degrees(np.linalg.norm(error[3:])):.2f} deg")
    assert np.linalg.norm(error[:3]) < 0.05 and np.linalg.norm(error[3:]) < math.radians(0.5)


def test_a_map_of_the_first_real_frame_finds_only_a_box_in_the_third(shared):
    first, _, third = scans_of("", *open_recording(shared / CAPTURE, None))
    config, local = Config(), LocalMap()
    clouds = CloudMaker(config.mount, config.robot)
    local.add(placed(clouds.make(first).points, STILL, np.eye(4)))
    surfels = submap_file.decode(submap_file.encode(local.crop(np.zeros(3), 42)[0], np.zeros(3)))
    submap = Submap(indexed(surfels), survey(surfels, np.zeros(3), 1.8), np.array(legs((15, 0))))

    def detect(scan):
        cloud = clouds.make(scan)
        transform = align(submap.surface, cloud, np.eye(4), STILL, FAR).transform
        assert transform[0, 3] == pytest.approx(0.498, abs=0.05)
        return Detector(config.robot, config.drive, config.perception, clouds.mount).update(
            Located(cloud, transform, STILL, submap, 1)
        )

    to_face = 8 / np.maximum(third.beams.directions[..., 0], 1e-9)
    _, y, z = np.moveaxis(third.beams.directions * to_face[..., None], -1, 0)
    on_box = (np.abs(y) < 0.3) & (z < -1.3) & (1000 * to_face < third.ranges)
    assert detect(third).changed_cells == 0
    with_box = detect(
        dataclasses.replace(third, ranges=np.where(on_box, 1000 * to_face, third.ranges).astype(np.uint32))
    )
    assert new_cells(with_box, 9, 0, within=0.5) == with_box.changed_cells >= 4


def test_a_dry_run_teaches_and_repeats_the_real_capture(shared, tmp_path):
    command = "run", "--config", ROOT / "config.toml", "--dry-run", shared / CAPTURE, "--routes", tmp_path
    taught = sidestep_json(*command, "--teach", "street")
    assert taught["scans"] == 3 and taught["distance_m"] == pytest.approx(0.498, abs=0.05)
    repeated = sidestep_json(*command, "--repeat", "street")
    assert (repeated["localized_scans"], repeated["obstacle_cells"]) == (3, 0) and repeated["commands"] > 0
