"""Holes, ditches, banks, reflections and side slopes."""

import numpy as np
import pytest
from helpers import box, least_gap, legs, scene
from sites import ROUTE, Site, along, in_the_lane, new_cells

from sidestep.autonomy.external_pose import ExternalPoses
from sidestep.autonomy.lidar_senses import RouteSensing
from sidestep.core import spatial
from sidestep.core.messages import Terrain
from sidestep.core.robot import Robot
from sidestep.perception.cloud import deskew_and_transform, mount_transform
from sidestep.perception.ground.changes import ChangedGround
from sidestep.perception.ground.ground_map import GROUND_CELL_M, POROUS, blank_layer, cell_of
from sidestep.perception.ground.survey import Footprint, survey
from sidestep.perception.rays import view_of
from sidestep.perception.settings import PerceptionSettings
from sidestep.sim.simulate import simulate

DITCH = box(4, 1.3, 20, 3.1, depth=0.9, side=0.3, taught=True)
BANK = box(-6, -12, 26, -1.1, height=2.0, side=3.7, taught=True)
PUDDLE = box(8, -1.2, 13, 1.2, mirror=0.15)


@pytest.fixture(scope="module")
def cutting(tmp_path_factory):
    """Between a ditch and a bank of 28 degrees, through a puddle."""
    return Site(tmp_path_factory.mktemp("routes"), DITCH, BANK, route=legs((17, 0)), cover=[PUDDLE], relief=0.3)


def caused_by(obstacles, terrain):
    return obstacles.discs[: len(obstacles.causes)][obstacles.causes == terrain]


def test_a_ditch_and_a_bank_are_hazards_but_leave_the_route_open_and_reflections_change_nothing(cutting):
    maps = cutting.maps(along(2, 9), DITCH, BANK)
    assert not any(in_the_lane(each, 0, 17) for each in maps)
    drop, steep = caused_by(maps[-1], Terrain.DROP), caused_by(maps[-1], Terrain.TOO_STEEP)
    for x in range(7, 16):
        ditch, bank = (discs[np.abs(discs[:, 0] - x) < 0.5] for discs in (drop, steep))
        assert (ditch[:, 1] - ditch[:, 2])[ditch[:, 1] > 0].min() < 1.4
        assert (bank[:, 1] + bank[:, 2])[bank[:, 1] < 0].max() > -1.5
    shown = {Terrain(kind) for kind in maps[-1].ground[:, 2]}
    assert shown >= {Terrain.DRIVABLE, Terrain.DROP, Terrain.TOO_STEEP}


def test_reflections_hide_no_post(cutting):
    posts = {"circle": (12, 0.3, 0.25), "height": 0.35}, {"circle": (15, -0.4, 0.25), "height": 1.7}
    last = cutting.maps(along(3, 6), DITCH, BANK, *posts)[-1]
    assert new_cells(last, 12, 0.3, 0.4) and new_cells(last, 15, -0.4, 0.4)


def test_the_limit_on_slope_can_be_raised(cutting):
    def steep_squares(limit):
        settings = cutting.config.perception.model_copy(update={"max_slope_deg": limit})
        sensing = RouteSensing(cutting.config.model_copy(update={"perception": settings}), cutting.stored)
        _, y, terrain = sensing.detect(sensing.locate(next(cutting.scans([(8, 0, 0)], DITCH, BANK)))[1]).ground.T
        return np.sum((y < 0) & (terrain == Terrain.TOO_STEEP))

    assert steep_squares(36.0) < steep_squares(18.0) / 10


@pytest.mark.parametrize(("across", "found_at"), [(2.0, 7.0), (0.7, 3.0)])
def test_a_new_hole_is_found_in_time_and_remembered(site, across, found_at):
    maps = site.maps(along(4, 12), box(14, -across / 2, 14 + across, across / 2, depth=0.6))
    for each in maps[round((14 - 1.52 - found_at - 4) / 0.125) :]:
        assert in_the_lane(each) and each.cause_near(14, 0) is Terrain.DROP


def test_a_hole_is_found_with_no_map_too(site, library):
    library.store("imported", np.array(ROUTE))
    poses, external = along(3, 9), ExternalPoses()
    sensing = RouteSensing(site.config, library.open("imported"), external_poses=external)
    external.receive(b'{"x": 2.875, "y": 0, "yaw": 0}', -0.1)
    for scan, (x, _, _) in zip(site.scans(poses, box(14, -1, 16, 1, depth=0.8), relief=0.0), poses, strict=True):
        external.receive(b'{"x": %f, "y": 0, "yaw": 0}' % x, scan.received)
        last = sensing.detect(sensing.locate(scan)[1])
    assert in_the_lane(last) and np.abs(caused_by(last, Terrain.DROP)[:, 0] - 15).max() < 1.4


GRAVEL = box(7, -5, 24, 5, height=0.3, side=3)


def test_ground_that_has_risen_gently_is_driven_and_what_stands_on_it_is_found(site):
    rock = {"circle": (19, 0.3, 0.3), "height": 0.3 + 0.35}
    maps = site.maps(along(1, 12, step=0.2), rock, cover=[GRAVEL])
    assert not any(in_the_lane(each, 0, 1 + 0.2 * n + 8 if n < 45 else 18) for n, each in enumerate(maps))
    assert new_cells(maps[-1], 19, 0.3, 0.5) > 3


def test_ground_that_has_sunk_gently_is_no_drop(tmp_path):
    thawed = Site(tmp_path, route=legs((14, 0)), cover=[GRAVEL | {"until": 0}], relief=0.3)
    assert not any(in_the_lane(each, 0, 1 + 0.2 * n + 8) for n, each in enumerate(thawed.maps(along(1, 8, step=0.2))))


def test_a_broad_slab_with_a_step_is_not_taken_for_ground_that_has_risen(site):
    maps = site.maps(along(4, 10, step=0.2), box(13, -3, 18, 3, height=0.34))  # 0.25 m at its near edge
    assert all(in_the_lane(each, 12.5, 13.5) > 3 for each in maps[10:])


def test_ground_behind_a_wall_is_unseen_and_that_in_plain_view_is_not(site):
    x, y = site.maps(along(2, 10.5, step=0.2), box(7, 1.2, 15, 1.4, height=2))[-1].unseen.T
    assert np.sum((x > 11) & (y > 1.8)) > 20 and not np.any(y < 1)


def test_a_side_slope_widens_the_margin_and_lowers_the_speed(tmp_path):
    hillside, rock = box(-60, -10, 80, 90, height=5.0, side=25.0, taught=True), {"circle": (9, 0, 0.3)}
    last = Site(tmp_path, hillside, route=legs((5, 0)), relief=0.0).maps(along(1, 3), hillside, rock)[-1]
    _, y, radius = last.discs[: last.changed_cells].T
    assert (y + radius).max() == pytest.approx(0.3 + 0.28, abs=0.08), "uphill, from where the robot would slip into it"
    assert (y - radius).min() == pytest.approx(-0.31, abs=0.04) and 1.2 < last.speed_limit < 1.5


def test_the_robot_waits_at_a_hole_across_the_way_and_names_it(monkeypatch):
    world = scene(legs((14, 0)), box(9, -4.5, 11, 4.5, depth=0.8), terrain={"scenery": 0.5}, speed=2.0)
    monkeypatch.setattr("sidestep.sim.closed_loop.BLOCKED_AFTER_S", 2.0)
    run = simulate(world, world.config(), lidar=True)
    assert run.outcome == "blocked" and "drop" in run.reason and least_gap(world, run) > 0.3


def test_the_top_of_grass_is_taken_neither_for_an_error_in_the_mount_nor_for_the_rim_of_a_hole():
    layer = blank_layer(np.zeros(3))
    x = (layer.i + np.arange(len(layer.cells))) * GROUND_CELL_M
    grass = (x > 2) & (x < 9)
    layer.cells["low"], layer.cells["cover"] = (0.18 * grass * (np.abs(x - 5) > 0.1))[:, None], POROUS * grass[:, None]
    track = Footprint(np.array([(at, 0, 0, 0, 0, 0) for at in np.arange(0, 8, 0.2)]), Robot().body)
    ground = survey(layer, track, track, PerceptionSettings())
    cell = ground.cells[cell_of(ground, 5.9, 0.0)]
    assert cell["height"] < 0.13 and cell["floor"] < 0.01


def test_ground_that_seemed_to_have_sunk_from_afar_is_as_taught_from_nearby(site):
    changes, here = ChangedGround(PerceptionSettings()), Footprint(np.zeros((1, 6)), Robot().body)
    taught, mount = None, mount_transform(site.config.mount)
    for start, error in (2.0, -0.3), (6.0, 0.0):
        sensing = site.sensing()
        for scan in site.scans(along(start, start + 1.5, step=0.15)):
            cloud, transform, _, submap, *_ = located = sensing.locate(scan)[1]
            taught, placed = taught or submap.ground, spatial.compose(0.0, 0.0, error, 0.0, 0.0, 0.0) @ transform
            points = deskew_and_transform(cloud.points, located.motion, placed)
            points = points[(np.abs(points[:, :2] - (12, 0)) < 1.2).all(axis=1)]
            view = view_of(cloud.image, placed, located.motion, mount)
            changes.add(taught, points, np.full(len(points), error), np.zeros(len(points), bool), view)
        assert (changes.applied(taught, here, 5.0) is taught) == (error == 0)
