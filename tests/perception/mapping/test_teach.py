"""The teach: its odometry, what it leaves out of the map, and its gaps."""

import dataclasses
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import ROOT, box, least_gap, legs, scene
from sites import HILLS, ROUTE, Site, along, started

from sidestep.autonomy.lidar_senses import LidarSenses
from sidestep.autonomy.parts import JobFailed
from sidestep.core import spatial
from sidestep.core.robot import Pose
from sidestep.daemon.config import Config
from sidestep.perception.mapping import submap_file
from sidestep.perception.settings import Mount
from sidestep.routes.storage import Library
from sidestep.safety.faults import Fault
from sidestep.sim import scanning
from sidestep.sim.devices.lidar import TEACH_SEASON, Lidar
from sidestep.sim.simulate import drive_scene, lidar_robot
from sidestep.sim.world.scene import load_scene
from sidestep.sim.world.world import World


def test_odometry_follows_the_truth_over_hills(site):
    assert np.abs(site.stored.poses - site.truth).max() < 0.05
    assert np.ptp(site.stored.vertices[:, 2]) > 0.3


def test_a_featureless_corridor_is_detected_and_not_guessed(tmp_path):
    walls = box(-99, 4, 99, 5, height=3), box(-99, -5, 99, -4, height=3)
    corridor = scene(ROUTE, *walls, terrain={"scenery": 0, "relief": 0, "follower": False})
    world, config = World(corridor), corridor.config()
    lidar, teach = (
        Lidar(world, config.mount, np.random.default_rng(0)),
        LidarSenses(config).teaching(Library(tmp_path).create("a")),
    )
    for i in range(20):
        poses = [Pose(0.1 * (i + j), 0.0, 0.0) for j in (0, 1)]
        fix = teach.add(scanning.sweep(lidar, world.solids(poses[1], 0.0), 1, poses, 0.1 * i), wheel_speed=1.0)
    assert fix.pose.x == pytest.approx(1.9, abs=0.05) and teach.teacher.unconstrained > 1.8


def test_a_tilted_and_turned_mount_works(tmp_path):
    tilted = Site(tmp_path, route=legs((6, 0.5)), mount=Mount(position=(-0.6, 0.3, 2.0), roll_pitch_yaw_deg=(3, 8, 90)))
    assert np.abs(tilted.stored.poses - tilted.truth).max() < 0.03


def taught(library, poses, *obstacles, skip=(), wheels=None, imu=True, **terrain):
    """Scans come ten times a second, but for those whose numbers are in `skip`."""
    world = World(scene(ROUTE, *obstacles, terrain=HILLS | terrain))
    lidar = Lidar(world, Mount(), np.random.default_rng(0), 32)
    sensing, poses = LidarSenses(Config()).teaching(library.create("a")), [Pose(*pose) for pose in poses]
    for i, pair in enumerate(zip([poses[0], *poses], poses, strict=False)):
        if i not in skip:
            scan = scanning.sweep(lidar, world.solids(pair[1], 0.1 * i), TEACH_SEASON, pair, 0.1 * i)
            sensing.add(scan if imu else dataclasses.replace(scan, gyro=None, accel=None), wheels)
    return sensing.teacher


def first_scan(pose):
    world = World(scene(ROUTE, terrain=HILLS))
    return scanning.sweep(Lidar(world, Mount(), np.random.default_rng(1), 32), world.solids(pose, 0), 2, [pose] * 2, 0)


def test_with_32_beams_it_follows_roll_and_pitch_over_hills(library):
    teacher, world = taught(library, legs((8, 0), (6, 1.2))), World(scene(ROUTE, terrain=HILLS))
    truth = spatial.decompose(world.body_transform(Pose(*legs((8, 0), (6, 1.2))[-1])))
    assert spatial.decompose(teacher.last.transform)[3:5] == pytest.approx(truth[3:5], abs=0.015)


@pytest.mark.parametrize("start", [7.0, -5.0], ids=["ahead", "behind"])
def test_someone_who_came_along_is_not_in_the_map(library, start):
    teacher = taught(library, legs((12, 0)), {"circle": (start, 1.5, 0.3), "height": 1.75, "velocity": (2.0, 0)})
    teacher.finish()
    route, world = library.open("a"), World(scene(ROUTE, terrain=HILLS))
    for entry in route.submaps[1:]:
        surfels = submap_file.decode(route.read_submap(entry))[0]
        path = surfels[(np.abs(surfels["y"] - 1.5) < 0.5) & (np.abs(surfels["x"] - 7) < 13)]
        above = [z - world.height(x, y) + world.height(0, 0) for x, y, z in path[["x", "y", "z"]].tolist()]
        assert len(path) > 100 and sum(0.4 < height < 1.9 for height in above) <= 2


def test_a_gap_in_a_bend_is_recorded_and_never_driven(library):
    poses = legs((5, 0), (4, 1.0), (5, 0))
    teacher = taught(library, poses, skip=range(26, 44))
    assert len(teacher.gaps) == 1
    teacher.finish()
    route = library.open("a")
    (gap,) = route.gaps
    assert (gap.start, gap.stop) == pytest.approx((5, 8.6), abs=0.4) and "1.9 s" in gap.cause
    for pose, reverse in (poses[5], False), (poses[-3], True):
        with pytest.raises(JobFailed, match="gap from") as refusal:
            started(Config(), library, "a", first_scan(Pose(*pose)), reverse)
        assert refusal.value.fault is Fault.ROUTE_UNSAFE
    assert started(Config(), library, "a", first_scan(Pose(*poses[52]))).headway.progress_m > gap.stop


def test_silence_while_standing_still_is_no_gap(library):
    poses = legs((2, 0))
    teacher = taught(library, poses + [poses[-1]] * 20 + along(2.1, 3), skip=range(13, 28))
    assert teacher.gaps == [] and teacher.distance > 2.5


def test_a_teach_whose_scans_stopped_early_is_not_complete(library):
    taught(library, legs((3, 0))).finish(now=6.0)
    assert not library.open("a").complete and "last 4." in library.open("a").gaps[0].cause


@pytest.mark.parametrize(("wheels", "gaps", "slipped"), [(2.2, 0, 0), (4.5, 0, 6), (-2.0, 1, 9.6)])
def test_wheels_that_spin_are_noted_and_wheels_that_turn_the_other_way_make_a_gap(library, wheels, gaps, slipped):
    teacher = taught(library, legs((5, 0)), wheels=wheels)
    teacher.finish()
    assert [gap.cause[:19] for gap in library.open("a").gaps] == ["the wheels measured"] * gaps
    assert teacher.wheels.slipped == pytest.approx(slipped, abs=0.5)


def test_a_teach_that_nothing_fixes_has_a_gap_even_if_it_is_never_finished(library):
    """The only thing across the corridor goes after a second, and there are no wheels."""
    walls = box(-99, 3, 99, 4, height=3), box(-99, -4, 99, -3, height=3), box(-7, -3, -6, 3, height=3, until=1)
    teacher = taught(library, legs((9, 0)), *walls, scenery=0, relief=0)
    teacher._disk.shutdown()
    route = library.open("a")
    (gap,) = route.gaps
    assert "nor the wheels" in gap.cause and 1 < gap.start < 2.2 and gap.stop > route.distances[-1] - 0.01


def test_with_no_imu_a_teach_begun_on_a_slope_finds_which_way_is_up(library):
    world = World(scene(ROUTE, terrain={"relief": 12.0, "seed": 3}))
    taught(library, legs((3, 0)), imu=False, relief=12.0).finish()
    route, (x, y, z) = library.open("a"), world.body_transform(Pose(0.0, 0.0, 0.0))[2, :3]
    assert np.hypot(x, y) > 0.08
    assert submap_file.decode(route.read_submap(route.submaps[-1]))[1].tilt == pytest.approx((x / z, y / z), abs=0.02)


def test_the_folder_is_synced_after_each_new_file(library, monkeypatch):
    synced, real = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (synced.append(os.readlink(f"/proc/self/fd/{fd}")), real(fd)))
    library.create("a").add(np.zeros((2, 7)), b"submap")
    assert [Path(path).name for path in synced] == ["index.jsonl", "a", "routes", "000000.submap", "a", "index.jsonl"]


def test_a_route_stores_its_vehicle_and_refuses_a_mount_that_is_far_off(site):
    assert (site.stored.vehicle.width, site.stored.vehicle.mount_position) == (1.56, [0.5, 0.0, 1.6])
    moved = site.config.model_copy(update={"mount": Mount(position=(0.5, 0.9, 1.6))})
    with pytest.raises(JobFailed, match=r"0\.90 m to one side"):
        started(moved, Library(site.stored.folder.parent), "site", next(site.scans([(3, 0, 0)])))


def test_a_route_of_format_1_is_still_driven_round_an_obstacle(library):
    world = load_scene(ROOT / "tests/data/route-v1-field.json")
    world = world.model_copy(update={"obstacles": scene(ROUTE, {"circle": (8, 0.6, 0.3), "height": 0.5}).obstacles})
    shutil.copytree(ROOT / "tests/data/route-v1-field", library.path("scene"))
    assert library.open("scene").version == 1 and library.open("scene").vehicle is None
    run = drive_scene(world, lidar_robot(world, world.config(), library))
    assert run.outcome == "arrived" and least_gap(world, run) > 0.25
