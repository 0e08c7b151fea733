"""Recordings as some drivers publish them give the right route, and say what was corrected."""

import numpy as np
import pytest
from helpers import legs, scene
from recording_files import cloud, imu, table, write_bag

from sidestep.cli.dry_run import DryRunOptions, dry_run
from sidestep.core.robot import Pose
from sidestep.daemon.config import Config, DaemonSettings, load_config
from sidestep.routes.storage import Library
from sidestep.sim import scanning
from sidestep.sim.devices.cloud_lidar import scene_lidar
from sidestep.sim.world.world import World


def run(config, recording, folder, teach=None, repeat=None):
    config = config.model_copy(update={"daemon": DaemonSettings(routes=str(folder / "routes"))})
    return dry_run(config, recording, DryRunOptions(None, None, None, None, teach, repeat, False, False, None, None))


def taught(config, recording, folder):
    facts = run(config, recording, folder, teach="odd")
    return facts, Library(folder / "routes").open("odd").vertices


def test_an_imu_in_degrees_and_g_is_corrected_and_a_slope_is_not_taken_as_level(tmp_path):
    poses, entries = [Pose(*each) for each in legs((3, 0.6))], []
    world = World(scene(poses, lidar={"model": "vlp-16"}, terrain={"relief": 0}))
    lidar, up = scene_lidar(world, Config().mount, np.random.default_rng(0)), (np.sin(0.17), 0, np.cos(0.17))
    for i in range(1, len(poses)):
        scan = scanning.sweep(lidar, world.solids(poses[i], 0.0), 1, poses[i - 1 : i + 1], 9 + i / 10)
        entries.append(("/imu", scan.stamp, imu(scan.stamp, (0, 0, np.degrees(0.4)), accel=up)))
        entries.append(("/points", scan.received, cloud(scan.stamp, table(scan.points, time=scan.times))))
    bag = write_bag(tmp_path / "bag", "sqlite", entries)
    facts, vertices = taught(Config(), bag, tmp_path)
    assert "gives deg/s" in facts["warnings"] and "gives g" in facts["warnings"]
    assert facts["distance_m"] == pytest.approx(2.8, abs=0.1) and vertices[0, 4] == pytest.approx(-0.17, abs=0.01)
    assert "gives deg/s" in run(Config(), bag, tmp_path, repeat="odd")["warnings"]


@pytest.mark.parametrize(
    ("name", "end", "warning"),
    [
        ("imu_airy_axes", (7.6, 1.4, 0), "are its -y, -x, -z"),
        ("imu_deg_per_s", (7.6, 1.4, 0), "gives deg/s"),
        ("imu_in_g_tilted", (2.9, 0.3, 0.5), "gives g"),
        ("os_lidar_no_tf", (4.5, 0.55, 0), "turned round"),
        ("pcd_viewpoint", (4.5, 0.55, 0), "no times.txt"),
    ],
)
def test_the_odd_bags(shared, tmp_path, name, end, warning):
    odd = shared / "data/bags/odd"
    facts, vertices = taught(load_config(odd / "config.toml"), odd / name, tmp_path)
    assert vertices[-1, :3] == pytest.approx(end, abs=0.12) and warning in facts["warnings"] and not facts["gaps"]
