"""Could it see there? Whole scans and bare point clouds are judged alike."""

import dataclasses
import math

import numpy as np
import pytest
from helpers import box, legs, scene
from sites import Site, along

from sidestep.autonomy.settings import Settings
from sidestep.autonomy.watch import Watch
from sidestep.core.messages import PointScan
from sidestep.core.robot import Pose, Robot
from sidestep.perception.cloud import CloudMaker, mount_transform
from sidestep.perception.obstacles.located import Located
from sidestep.perception.rays import count_rays, view_of
from sidestep.perception.settings import Mount, PerceptionSettings
from sidestep.perception.sight.coverage import Coverage
from sidestep.perception.sight.lookout import Lookout
from sidestep.sim import scanning
from sidestep.sim.devices.lidar import Lidar
from sidestep.sim.world.world import World

NOSE, SIDE = Robot().body
MUD = {"bearings_deg": (-12, 12)}


def points_of(scan):
    hit = scan.ranges > 0
    points = (scan.beams.origins + scan.beams.directions * scan.ranges[..., None] / 1000)[hit]
    return PointScan(scan.stamp, scan.received, points, np.broadcast_to(scan.times, hit.shape)[hit])


def clouds(scans, patches=(), form=lambda scan: scan, lidar=(), step=0.125, **more):
    """Along level and open ground, each with its pose."""
    terrain = {"relief": 0, "scenery": 0, "packet_loss": 0}
    world = World(scene(legs((9, 0)), lidar={"beams": 32, "covered": patches, **dict(lidar)}, terrain=terrain, **more))
    sensor, maker = (
        Lidar(world, world.scene.mount, np.random.default_rng(0)),
        CloudMaker(world.scene.mount, world.scene.robot),
    )
    for n in range(scans):
        pose = Pose(step * n, 0.0, 0.0)
        scan = scanning.sweep(sensor, world.solids(pose, 0.1 * n), 1, [pose] * 2, 0.1 * n)
        yield maker.make(form(scan)), world.body_transform(pose)


def blind_places(scans=5, *arguments, **more):
    """After each scan, with no map."""
    lookout = Lookout(Robot(**more.get("robot", {})), mount_transform(Mount(**more.get("mount", {}))))
    return [lookout.blind_places(*each, np.zeros(6), None) for each in clouds(scans, *arguments, **more)]


def free_ahead(places, way=1):
    x, y = way * places[:, 0], places[:, 1]
    return (x[(x > 0) & (np.abs(y) < SIDE)] - NOSE).min(initial=math.inf)


@pytest.mark.parametrize("form", [lambda scan: scan, points_of], ids=["scan", "points"])
@pytest.mark.parametrize(
    ("patch", "stops"),
    [
        (MUD, True),
        (MUD | {"echo": 0.15}, True),
        ({"bearings_deg": (2, 9)}, True),
        ({"bearings_deg": (-20, 20), "elevations_deg": (-30, -8)}, True),
        ({"elevations_deg": (-25, -10)}, True),
        ({"elevations_deg": (-18, -15)}, False),
        ({"bearings_deg": (-1, 1)}, False),
        ({"bearings_deg": (70, 110)}, False),
    ],
    ids=["mud", "mud that returns", "lost packets", "low patch", "dead beams", "two dead beams", "a speck", "beside"],
)
def test_a_patch_bars_the_way_if_it_could_hide_a_person_there(patch, stops, form):
    before, _, first, *_, last = blind_places(5, [patch | {"since": 0.15}], form)
    assert not len(before) and not len(first), "one scan may go missing"
    assert free_ahead(last) < 0.2 if stops else free_ahead(last) == math.inf


@pytest.mark.parametrize("form", [lambda scan: scan, points_of], ids=["scan", "points"])
@pytest.mark.parametrize("roll", [0, 180])
def test_what_is_covered_from_the_start_bars_only_its_own_direction_and_clears_when_wiped(form, roll):
    rear, mount = {"bearings_deg": (135, 225), "until": 0.15}, {"roll_pitch_yaw_deg": (roll, 0, 0)}
    first, _, wiped = blind_places(3, [rear], form, mount=mount)
    assert free_ahead(first, -1) < 0.2 and free_ahead(first) == math.inf and not len(wiped)


def test_a_load_that_hides_the_ground_behind_bars_that_way():
    (places,) = blind_places(1, lidar={"fixtures": [((-1.4, -0.7, 1.0), (-0.5, 0.7, 1.55))]})
    assert free_ahead(places, -1) < 0.2 and free_ahead(places) == math.inf


def test_an_aerial_thinner_than_a_block_hides_nobody():
    (places,) = blind_places(1, lidar={"beams": 16, "fixtures": [((0.0, -0.005, 1.0), (0.01, 0.005, 1.8))]})
    assert free_ahead(places, -1) > 1


def test_a_load_outside_the_body_bars_the_way_that_it_hides():
    load = (1.7, -0.6, 0.6), (1.9, 0.6, 1.6)
    watch = Watch(Settings(), [np.ravel(load)])
    ((cloud, transform),) = clouds(1, lidar={"fixtures": [load]})
    assert free_ahead(watch.look(Located(cloud, transform, None, None, 1.0), 0)[2]) < 0.2


def test_a_resume_does_not_forget_the_dead_beams_of_a_point_cloud():
    lookout = Lookout(Robot(), mount_transform(Mount()))
    for each in clouds(3, [{"elevations_deg": (-25, -12), "since": 0.05}], points_of):
        lookout.look_afresh()
        places = lookout.blind_places(*each, np.zeros(6), None)
    assert free_ahead(places) < 0.2


def test_water_that_returns_nothing_is_not_blamed_on_the_window():
    def over_a_pond(scan):
        reach = scan.beams.directions * scan.ranges[..., None] / 1000
        x = 0.5 + 0.2 * round(10 * scan.received) + reach[..., 0]
        return dataclasses.replace(scan, ranges=scan.ranges * ~((x > 11.5) & (x < 20) & (np.abs(reach[..., 1]) < 3)))

    assert all(free_ahead(each) == math.inf for each in blind_places(45, form=over_a_pond, step=0.2))


def test_mud_above_the_horizon_shows_against_a_taught_wall(tmp_path):
    wall = box(14, -8, 14.3, 8, height=6)
    yard = Site(tmp_path, wall, route=legs((4, 0)), relief=0.3, beams=32)
    sensing, mud = yard.sensing(), {"bearings_deg": (-25, 25), "elevations_deg": (-5, 30), "since": 0.25}
    fixes = [sensing.locate(scan)[0] for scan in yard.scans(along(1, 1.8), wall, covered=[mud])]
    assert not len(fixes[2].blind) and free_ahead(fixes[-1].blind) < 2.5


@pytest.mark.parametrize("form", [lambda scan: scan, points_of], ids=["scan", "points"])
def test_silence_is_free_space_only_above_a_beam_that_works(form):
    def rays_through_the_air_ahead(*patches):
        ((cloud, transform),) = clouds(1, patches, form, obstacles=[box(-9, -1, -8, 1, height=9)])
        return count_rays(
            view_of(cloud.image, transform, np.zeros(6), mount_transform(Mount())), 6.0, 0.0, 2.2, 0.2, 0.2, 0.1
        )

    assert rays_through_the_air_ahead().passed > 10
    assert rays_through_the_air_ahead(MUD | {"elevations_deg": (-15, 30)}).passed == 0


def coverage(beams, degrees, **settings):
    slopes = np.tan(np.radians(np.linspace(-degrees, degrees, beams)))
    return Coverage(slopes, mount_transform(Mount()), Robot(), PerceptionSettings(**settings))


def test_the_blind_zone_follows_from_the_mount_and_the_lowest_beam():
    reach = 1.6 / math.tan(math.radians(22))
    zones = [coverage(64, 22).blind_zone(bearing) for bearing in (0, math.pi / 2, math.pi)]
    assert zones == pytest.approx([reach - 1.02, reach - SIDE, reach - 2.02])
    assert coverage(64, 22).blind_zone(0, 1.7) == 0


def test_fewer_beams_or_a_smaller_hole_cost_speed_down_to_a_crawl():
    fine, coarse, fussy = coverage(64, 22), coverage(16, 15, smallest_hole=0.65), coverage(16, 15, smallest_hole=0.3)
    assert fine.speed_limit(0) > 2 > coarse.speed_limit(0) > 1.25 > fussy.speed_limit(0) > 0.5
    assert fussy.safe_speed(0, 0.3) == 0
