"""What is in the way and what is not."""

import numpy as np
import pytest
from helpers import box, least_gap, legs, scene
from numba.core.runtime import _nrt_python
from sites import HILLS, ROUTE, Site, along, in_the_lane, new_cells

from sidestep.core.messages import Terrain
from sidestep.perception.settings import Mount
from sidestep.safety.gate import LEAST_POINTS
from sidestep.sim.simulate import simulate
from sidestep.sim.world.world import World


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


@pytest.mark.parametrize("scenery", [0.2, 1.0], ids=["prairie", "trees"])
def test_a_taught_tree_is_not_hit_while_avoiding_something_new(scenery):
    tree = {"circle": (13, 2, 0.25), "height": 5, "taught": True}
    world = scene(
        ROUTE, tree, {"circle": (13, -0.3, 0.4), "height": 0.5}, terrain=HILLS | {"scenery": scenery}, speed=1.6
    )
    run = simulate(world, world.config(), lidar=True)
    assert run.outcome == "arrived" and least_gap(world, run) > 0.2 and run.figures["localization_rmse_m"] < 0.03


MEADOW = box(6, -4, 20, 4, height=0.5)
LEAVES = box(11, -2, 13, 2, base=1.3, height=0.8, density=1.5)


@pytest.fixture(scope="module")
def meadow(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("routes"), route=legs((18, 0)), cover=[MEADOW, LEAVES])


@pytest.mark.parametrize(
    ("among_them", "stops"),
    [
        ([], False),
        ([box(10.9, -0.3, 11.2, 0.3, base=1.3, height=0.3)], True),
        ([box(11.5, -3, 11.56, 3, base=1.55, height=0.06)], True),
        ([{"circle": (11.25, -0.6, 0.045), "base": 1.0, "height": 1.2, "lean": (0.1, 1.2)}], True),
        ([{"circle": (11.25, y, 0.005), "base": 1.3, "height": 0.8} for y in (-0.5, -0.2, 0.1, 0.4)], False),
    ],
    ids=["nothing", "box", "bar", "slanting bar", "reeds"],
)
def test_the_gate_is_shown_something_solid_among_taught_leaves_but_not_the_leaves(meadow, among_them, stops):
    sensing = meadow.sensing()
    x, y = [sensing.locate(scan)[0] for scan in meadow.scans(along(7.5, 9.3), *among_them)][-1].nearby.T
    assert (np.sum((x > 0) & (x < 2.5) & (np.abs(y) < 0.81)) >= 2) == stops


def test_the_gate_is_shown_leaves_that_the_teach_did_not_meet(site):
    sensing = site.sensing()
    x, y = [sensing.locate(scan)[0] for scan in site.scans(along(8.5, 9.3), cover=[LEAVES])][-1].nearby.T
    assert np.sum((x > 0) & (x < 2.5) & (np.abs(y) < 0.81)) > 20


def test_tall_grass_and_leaves_that_the_teach_drove_through_are_no_obstacle(meadow):
    maps = meadow.maps(along(2, 11))
    assert not any(map(in_the_lane, maps))
    beside_the_body = np.abs(maps[-1].discs[maps[-1].causes == Terrain.SOLID, 1]) < 1.2
    assert np.sum(beside_the_body) < 8  # of the 160 columns of leaves there
    assert sum(path.stat().st_size for path in meadow.stored.folder.iterdir()) / 18 < 80e3


def test_a_rock_in_tall_grass_is_found_with_its_full_margin(meadow):
    last = meadow.maps(along(5, 9), {"circle": (15, 0.7, 0.4), "height": 0.45})[-1]
    rock = last.discs[np.hypot(last.discs[:, 0] - 15, last.discs[:, 1] - 0.7) < 0.6]
    assert rock[:, 1].min() < 0.4 and rock[:, 1].max() > 1.0 and rock[:, 2].min() > 0


def test_grass_that_has_grown_is_no_obstacle(site):
    assert not any(map(in_the_lane, site.maps(along(2, 9), cover=[MEADOW | {"height": 0.35}])))


def test_a_new_bush_is_an_obstacle(site):
    bush = {"circle": (12, 0, 0.6), "height": 1.4, "density": 4}
    assert new_cells(site.maps(along(4, 6), cover=[bush])[-1], 12, 0) > 20


@pytest.mark.parametrize(("base", "thickness"), [(0.4, 0.01), (0.6, 0.024), (1.1, 0.01)])
def test_a_wire_is_found_all_the_way_across_and_kept_while_the_robot_waits(site, base, thickness):
    wire = box(13, -3, 13 + thickness, 3, base=base, height=thickness)
    for each in site.maps(along(3, 8) + [(8, 0, 0)] * 30, wire)[39:]:
        across = np.sort(np.r_[-2.5, each.discs[np.abs(each.discs[:, 0] - 13) < 0.2, 1].clip(-2.5, 2.5), 2.5])
        assert np.diff(across).max() < 1.2


@pytest.mark.parametrize(("run", "grass"), [(3, 0.4), (5, 0.15), (1.5, 0.15)])
def test_a_guy_wire_is_found_in_time_and_followed_through_grass_to_its_anchor(site, run, grass):
    wire = {"circle": (14, -0.4, 0.008), "height": 3, "lean": (0.3, run)}
    maps = site.maps(along(6, 9, step=0.15), wire, cover=[box(12, -2, 16, 2, height=grass)])
    _, y, radius = maps[-1].discs[: maps[-1].changed_cells].T
    assert in_the_lane(maps[13]) and (y - radius).min() == pytest.approx(-0.4, abs=0.13)


def test_someone_lying_down_is_found_with_their_legs(site):
    chest, limbs = box(13.8, 0, 14.25, 0.9, height=0.26), box(13.85, -0.85, 14.2, 0, height=0.15)
    last = site.maps(along(5, 9), chest, limbs)[-1]
    assert last.discs[: last.changed_cells, 1].min() < -0.75 and new_cells(last, 14, 0, 1.2) == last.changed_cells


def test_a_log_that_lies_along_the_route_is_found_to_its_far_end(site):
    last = site.maps(along(13, 17.5, step=0.17), box(20, 0, 21.8, 0.3, height=0.25))[-1]
    x, _, radius = last.discs[: last.changed_cells].T
    assert (x + radius).max() == pytest.approx(21.8, abs=0.15)


def test_leaves_that_graze_the_roof_do_not_narrow_the_way(tmp_path):
    canopy = Site(tmp_path, route=legs((7, 0)), cover=[box(5, -1.5, 7, 1.5, base=1.8, height=0.6, density=1.0)])
    last = canopy.maps(along(1, 4))[-1]
    assert len(last.discs) and np.abs(last.discs[last.causes == Terrain.SOLID, 1]).min(initial=9) > 1.15


def test_something_too_low_to_matter_is_driven_over(site):
    assert not any(map(in_the_lane, site.maps(along(5, 9), box(13.85, -0.85, 14.2, 0.5, height=0.12))))


def test_weak_evidence_adds_up_and_outlasts_being_hidden(site):
    rock, screen = {"circle": (16, 0, 0.2), "height": 0.35}, box(10, -2, 10.2, 2, height=1.5)
    sensing = site.sensing()
    for scan in *site.scans(along(2, 5), rock), *site.scans(along(5, 7), rock, screen, start=2.4):
        last = sensing.detect(sensing.locate(scan)[1])
    assert new_cells(last, 16, 0, 0.4)


def test_heavy_snow_is_ignored_by_the_map_and_the_gate(site):
    sensing, barrel = site.sensing(), {"circle": (14, 0.3, 0.3)}
    for scan in site.scans(along(3, 7), barrel, snow=0.03):
        fix, located = sensing.locate(scan)
        found = sensing.detect(located)
        assert (
            new_cells(found, 14, 0.3, 0.4) == found.changed_cells
            and len(fix.nearby) < LEAST_POINTS
            and not found.tracks
        )
    assert found.changed_cells > 5


def test_a_boom_that_has_lifted_is_cleared_by_rays_to_the_sky(tmp_path):
    prairie = Site(tmp_path, route=legs((4, 0)), relief=0.0, scenery=0.3)
    maps = prairie.maps(along(0, 1) + [(1, 0, 0)] * 30, box(7, -4, 7.15, 4, base=1.6, height=0.18, until=2.0))
    assert in_the_lane(maps[18]) > 10 and not in_the_lane(maps[-1])


def test_a_wider_robot_does_not_take_a_taught_boulder_for_undergrowth(tmp_path):
    boulder = {"circle": (10, 1.2, 0.3), "height": 0.4}
    narrow = Site(tmp_path, boulder, route=legs((13, 0)))
    assert not new_cells(narrow.maps(along(2, 5), boulder)[-1], 10, 1.0)
    narrow.config = narrow.config.model_copy(update={"robot": narrow.config.robot.model_copy(update={"width": 2.4})})
    assert new_cells(narrow.maps(along(2, 5), boulder)[-1], 10, 1.0, 0.3) > 2


def test_a_taller_robot_does_not_pass_under_what_the_teach_did(tmp_path):
    lintel = box(8, -3, 8.3, 3, base=1.9, height=1)
    barn = Site(tmp_path, lintel, route=legs((11, 0)), relief=0.3)
    assert not in_the_lane(barn.maps(along(2, 3), lintel)[-1])
    barn.config = barn.config.model_copy(update={"robot": barn.config.robot.model_copy(update={"height": 2.05})})
    assert new_cells(barn.maps(along(2, 3), lintel)[-1], 8, 0) > 5
    assert new_cells(barn.maps([(7, 0, 0)] * 2, lintel)[-1], 8, 0) > 2, "it starts with the lintel over its view"


def test_what_the_teach_never_pushed_through_is_not_taken_for_leaves(tmp_path, monkeypatch):
    def bars(x):
        return [box(x, -1.5, x + 0.03, 1.5, base=base, height=0.03) for base in (0.6, 1.0, 1.4)]

    def solids(world, pose, time, *more):
        """In the teach, the first gate is opened for the robot, and both are shut behind it."""
        found = every(world, pose, time, *more)
        x = found.solids["x"]
        is_open = ((np.abs(x - 8) < 0.1) & (2 < pose.x < 9.7)) | ((np.abs(x - 10) < 0.1) & (pose.x < 11.7))
        return found if time is not None else found._replace(solids=found.solids[~is_open])

    every = World.solids
    monkeypatch.setattr(World, "solids", solids)
    farm = Site(tmp_path, *bars(8), *bars(10), route=legs((14, 0)), relief=0.3, beams=32)
    for x in 8, 10:
        assert new_cells(farm.maps(along(x - 5, x - 3.5), *bars(x))[-1], x, 0, 0.4) > 4


ROCK, CAR, PALLETS = (
    {"circle": (8, 1.9, 0.35), "height": 0.5},
    box(6, -3.4, 10, -1.6, height=1.5),
    box(12, 1.4, 13.4, 2.8, height=0.3),
)


@pytest.fixture(scope="module")
def yard(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("routes"), ROCK, CAR, PALLETS, route=legs((17, 0)), relief=0.3)


def within(obstacles, x0, y0, x1, y1):
    x, y, _ = obstacles.discs.T
    return int(np.sum((x0 < x) & (x < x1) & (y0 < y) & (y < y1)))


def test_what_the_teach_saw_standing_in_the_blind_zone_is_on_the_map_from_the_start(yard):
    for each in yard.maps([(7.5, 0, 0)] * 5, ROCK, CAR, PALLETS):
        rock = each.discs[np.hypot(each.discs[:, 0] - 8, each.discs[:, 1] - 1.9) < 0.5]
        assert rock[:, 1].min() == pytest.approx(1.55, abs=0.1) and not each.changed_cells


def test_a_car_beside_the_start_that_has_gone_does_not_leave_its_wheels_behind(yard):
    assert not within(yard.maps([(7.5, 0, 0)] * 5, ROCK)[-1], 5.5, -2.0, 10.5, -1.0)


def test_what_stood_there_in_the_teach_and_is_seen_to_be_gone_leaves_free_ground(yard):
    last = yard.maps(along(-0.5, 9, step=0.2), ROCK)[-1]
    assert within(last, 7, 1, 9, 3) and not within(last, 5.5, -4, 10.5, -1) and not within(last, 11.5, 1, 14, 3.3)


def test_what_only_the_gate_has_stopped_for_goes_onto_the_map(site):
    sensing, post = site.sensing(), {"circle": (7.2, 0.2, 0.1), "height": 1.5}
    sensing.detect(sensing.locate(next(site.scans([(4, 0, 0)])))[1])
    for scan in site.scans(along(4, 5.2, step=0.1), post, start=0.1):
        located = sensing.locate(scan)[1]
    unnoticed = located._replace(cloud=located.cloud._replace(points=located.cloud.points[:0]))
    assert new_cells(sensing.detect(unnoticed), 7.2, 0.2, 0.2)
    beside_the_track = sensing.detect(unnoticed._replace(stopped_for=np.array([(9, 0.95, False)])))
    assert len(beside_the_track.discs) and not in_the_lane(beside_the_track, 8) and not beside_the_track.changed_cells


def test_the_map_reaches_as_far_as_the_corridor_has_been_widened(site):
    def mapped(corridor):
        sensing, scans = site.sensing(), site.scans(along(4, 4.5), box(12, 7, 13, 8))
        return [sensing.detect(sensing.locate(scan)[1]._replace(corridor=corridor)) for scan in scans][-1].changed_cells

    assert mapped(6.0) and not mapped(2.5)


def test_the_map_covers_the_body_s_surroundings_far_from_the_route(site):
    sensing, poses = site.sensing(), [(4 + 0.12 * i, 0.14 * i, 0.4) for i in range(64)]
    for scan in site.scans(poses, box(15.5, 9.5, 16.3, 10.3, height=0.7)):
        last = sensing.detect(sensing.locate(scan)[1])
    assert new_cells(last, 15.7, 9.7) > 3


def test_a_small_robot_with_a_low_lidar_passes_a_box():
    small = {"length": 0.99, "width": 0.67, "height": 0.6}
    world = scene(legs((11, 0)), box(6, -0.2, 6.5, 0.3, height=0.3), robot=small, terrain={"dust": 0.002}, speed=1.5)
    run = simulate(world, world.config().model_copy(update={"mount": Mount(position=(0.2, 0, 0.65))}), lidar=True)
    assert run.outcome == "arrived" and least_gap(world, run) > 0.25


def test_grass_does_not_make_a_stalk_of_the_snowflake_above_it(site):
    grass = {"polygon": [(6, -4), (16, -4), (16, 4), (6, 4)], "height": 0.3}
    assert not any(each.changed_cells for each in site.maps(along(3, 9), cover=[grass], snow=0.03))


def test_snowflakes_do_not_wall_in_a_robot_that_lingers(site):
    turning = [(5, 0, 0.015 * scan) for scan in range(120)]
    assert max(each.changed_cells for each in site.maps(turning, snow=0.03)) <= 1


def test_a_5_mm_wire_is_not_taken_for_snow(site):
    assert in_the_lane(site.maps(along(4, 8), box(16, -3, 16.005, 3, base=0.8, height=0.005))[-1], 15, 17)


def test_no_kernel_keeps_memory_from_one_scan_to_the_next(site):
    sensing, held = site.sensing(), []
    _nrt_python.memsys_enable_stats()
    for scan in site.scans(along(3, 11), {"circle": (14, 0.3, 0.3)}, box(9, -5, 10, -4, height=1.7, velocity=(0.5, 0))):
        sensing.detect(sensing.locate(scan)[1])
        held.append(_nrt_python.memsys_get_stats_alloc() - _nrt_python.memsys_get_stats_free())
    _nrt_python.memsys_disable_stats()
    assert held[-1] - held[-30] < 15  # the tracker's history has filled by then, and a leak adds one for each scan
