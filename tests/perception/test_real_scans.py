"""Public recordings, from ../shared."""

import dataclasses
import math

import numpy as np
import pytest
from helpers import ROOT, legs, sidestep_json
from scipy.spatial import cKDTree

from sidestep.core import spatial
from sidestep.core.messages import PointScan
from sidestep.core.robot import Robot
from sidestep.daemon.config import Config
from sidestep.offline.replay import open_scans
from sidestep.perception.cloud import CloudMaker, cloud_of, deskew_and_transform
from sidestep.perception.ground.submap import Submap
from sidestep.perception.ground.survey import Footprint, survey
from sidestep.perception.mapping import submap_file
from sidestep.perception.mapping.mapper import Mapper
from sidestep.perception.obstacles.detector import Detector
from sidestep.perception.obstacles.located import Located
from sidestep.perception.odometry.local_map import LocalMap
from sidestep.perception.scan_matching.registration import STILL, Belief, sample_of
from sidestep.perception.scan_matching.search import register_within
from sidestep.perception.settings import Mount
from sidestep.perception.surfels import indexed

CAPTURE = "data/ouster/OS-1-128_v2.3.0_1024x10_lb_n3.pcap"


def aligned(surface, cloud):
    return register_within(surface, sample_of(cloud), Belief(np.eye(4), np.diag([0.3] * 3 + [0.003] * 3)))[0].transform


def test_the_real_scan_pair_registers(shared):
    def cloud(name):
        header, _, body = (shared / "data/scans/gicp_pair" / name).read_bytes().partition(b"end_header\n")
        points = np.frombuffer(body, "<f4").reshape(-1, header.count(b"property float"))[:, :3]
        return cloud_of(np.column_stack([points, 0 * points[:, 0]])[points.any(axis=1)])

    target = LocalMap()
    target.add(deskew_and_transform(cloud("target.ply").points, STILL, np.eye(4)))
    found = aligned(target.surface, cloud("source.ply"))
    error = spatial.log(spatial.inverse(np.loadtxt(shared / "data/scans/gicp_pair/T_target_source.txt")) @ found)
    print(f"error {np.linalg.norm(error[:3]):.3f} m, {math.degrees(np.linalg.norm(error[3:])):.2f} deg")
    assert np.linalg.norm(error[:3]) < 0.05 and np.linalg.norm(error[3:]) < math.radians(0.5)


def test_a_dry_run_teaches_and_repeats_the_real_capture(shared, tmp_path):
    command = "run", "--config", ROOT / "config.toml", "--dry-run", shared / CAPTURE, "--routes", tmp_path
    taught = sidestep_json(*command, "--teach", "street")
    assert taught["scans"] == 3 and taught["distance_m"] == pytest.approx(0.498, abs=0.05)
    repeated = sidestep_json(*command, "--repeat", "street")
    assert (repeated["localized_scans"], repeated["obstacle_cells"]) == (3, 0) and repeated["commands"] > 0


def against_a_map_of(first, second, config, track):
    """The new solids in a second scan and its pose, against a submap of the first that has been through its file."""
    clouds = CloudMaker(config.mount, config.robot)
    mapper = Mapper(config.robot, config.perception, clouds.mount)
    mapper.add(clouds.make(first), np.eye(4), STILL)
    surfels, layer = submap_file.decode(mapper.snapshot(np.zeros(3)).encoded())
    lane = Footprint(np.insert(np.array(track), [2, 2, 2], 0.0, axis=1), config.robot.body)
    ground = survey(layer, lane._replace(track=lane.track[:1]), lane, config.perception)
    submap, cloud = Submap(indexed(surfels), ground, lane.track, config.robot.height), clouds.make(second)
    transform = aligned(submap.surface, cloud)
    detector = Detector(config.robot, config.drive, config.perception, clouds.mount)
    found = detector.update(Located(cloud, transform, STILL, submap, 1))
    return found.discs[: found.changed_cells], transform


def test_a_map_of_the_first_real_frame_finds_only_a_box_in_the_third(shared):
    first, _, third = open_scans(shared / CAPTURE)
    to_face = 8 / np.maximum(third.beams.directions[..., 0], 1e-9)
    _, y, z = np.moveaxis(third.beams.directions * to_face[..., None], -1, 0)
    on_box = (np.abs(y) < 0.3) & (z < -1.3) & (1000 * to_face < third.ranges)
    with_box = dataclasses.replace(third, ranges=np.where(on_box, 1000 * to_face, third.ranges).astype(np.uint32))
    new, transform = against_a_map_of(first, third, Config(), legs((15, 0)))
    assert transform[0, 3] == pytest.approx(0.498, abs=0.05) and len(new) == 0
    new, _ = against_a_map_of(first, with_box, Config(), legs((15, 0)))
    assert len(new) >= 4 and np.hypot(new[:, 0] - 9, new[:, 1]).max() < 0.5


def test_in_rellis_3d_only_the_person_who_moved_is_new(shared):
    def read(name):
        points = np.fromfile(shared / f"data/scans/rellis/{name}.bin", "<f4").reshape(-1, 4)[:, :3]
        labels, returned = np.fromfile(shared / f"data/scans/rellis/{name}.label", "<u4"), points.any(axis=1)
        return PointScan(0.0, 0.0, points[returned], np.zeros(returned.sum())), labels[returned]

    (first, _), (second, labels) = read("000001"), read("000104")
    mount, everywhere = Mount(position=(0, 0, 1.1), roll_pitch_yaw_deg=(0, 0, 180)), {"corridor": 10.0}
    config = Config(robot=Robot(length=1.52, width=1.38), mount=mount, drive=everywhere)
    new, _ = against_a_map_of(first, second, config, legs((4, 0)))
    to_people = cKDTree(-second.points[labels == 17, :2]).query(new[:, :2])[0]
    assert new[to_people > 0.5].tolist() == [] and np.sum(np.abs(new[:, 0] - 10) < 2) >= 4
