"""What a scene can say of the LiDAR, and the things that only it notices."""

import numpy as np
import pydantic
import pytest
from helpers import box, legs, scene

from sidestep.core.robot import Pose
from sidestep.sim.devices.lidar import COLUMNS, Lidar
from sidestep.sim.world.world import World

BARE = {"relief": 0, "scenery": 0, "grass": 0, "dust": 0}


def returns(*obstacles, time=0.0, **more):
    """In the world's frame, from the origin."""
    world, pose = World(scene(legs((5, 0)), *obstacles, terrain=BARE, **more)), Pose(0.0, 0.0, 0.0)
    lidar, solids = Lidar(world, world.scene.config().mount, np.random.default_rng(0)), world.solids(pose, time)
    sensor, beams = lidar.transform(pose, solids), lidar.sensor.beams
    metres = lidar.measure(solids, 0, sensor, sensor, 0, COLUMNS) / 1000
    return (beams.origins + beams.directions * metres[..., None])[metres > 0] @ sensor[:3, :3].T + sensor[:3, 3]


@pytest.mark.parametrize("angles", [(0, 0, 0), (180, 0, 0)])
def test_the_mount_and_the_beams_set_where_the_ground_is_first_seen(angles):
    mount, lidar = {"position": (1.5, 0, 2), "roll_pitch_yaw_deg": angles}, {"beams": 16, "elevations_deg": (-15, 15)}
    x, y, z = returns(mount=mount, lidar=lidar).T
    assert np.hypot(x - 1.5, y).min() == pytest.approx(2 / np.tan(np.radians(15)), abs=0.25) and np.abs(z).max() < 0.05


@pytest.mark.parametrize(("time", "covered"), [(None, False), (0.5, False), (1.5, True), (2.5, False)])
def test_a_patch_covers_its_sector_for_its_time(time, covered):
    x, y, _ = returns(time=time, lidar={"covered": [{"bearings_deg": (170, 190), "since": 1, "until": 2}]}).T
    assert np.any((x < -3) & (np.abs(y) < 0.5)) != covered and np.any((x > 3) & (np.abs(y) < 0.5))


def test_a_fixture_and_a_leaning_wire_return_from_where_they_are():
    wire = {"circle": (6, -1, 0.02), "height": 2, "lean": (0, 2)}
    x, y, z = returns(wire, lidar={"fixtures": [((1, 0.9, 1.2), (1.2, 1.1, 1.4))]}).T
    on_the_wire, on_the_fixture = (z > 0.1) & (x > 3), (z > 0.1) & (np.abs(y) > 0.85) & (x < 3)
    assert on_the_wire.sum() > 20 and np.abs(y + 1 - z)[on_the_wire].max() < 0.05
    assert on_the_fixture.sum() > 20 and np.abs(z[on_the_fixture] - 1.3).max() < 0.13


def test_the_wheels_ride_on_a_layer_for_as_long_as_it_lies():
    world = World(scene(legs((5, 0)), terrain=BARE, cover=[box(-9, -9, 9, 9, height=0.3, side=3, until=5)]))
    pose = Pose(0.0, 0.0, 0.0)
    heights = [world.body_transform(pose, world.solids(pose, time))[2, 3] for time in (None, 0.0, 6.0)]
    assert heights == pytest.approx([0, 0.3, 0])


@pytest.mark.parametrize(
    "lidar", [{"beams": 20}, {"elevations_deg": (5, -5)}, {"covered": [{"bearings_deg": (9, -9)}]}]
)
def test_a_sensor_that_cannot_be_is_refused(lidar):
    with pytest.raises(pydantic.ValidationError):
        scene(legs((5, 0)), lidar=lidar)
