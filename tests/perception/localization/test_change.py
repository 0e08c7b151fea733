"""Localizing on a site that has changed, and the maps that keep up with it."""

import shutil

import numpy as np
import pytest
from helpers import box, legs, sidestep, sidestep_json
from sites import Site, along

from benchmarks import seasons
from sidestep.autonomy.lidar_senses import LidarSenses
from sidestep.autonomy.senses import ScanRejected
from sidestep.perception.localization import localizer
from sidestep.perception.localization.queries import Query
from sidestep.perception.mapping import refresh
from sidestep.perception.mapping.submaps import SubmapStore
from sidestep.routes import upkeep_files
from sidestep.routes.network.site import load_site
from sidestep.routes.network.track import Position
from sidestep.routes.storage import Library
from sidestep.sim.simulate import NAME, teach_with_lidar


def trailer(y):
    return box(-5, y, 8.6, y + 2.5, height=3.9)


def test_a_trailer_that_was_parked_anew_does_not_pull_the_pose(tmp_path):
    yard = Site(tmp_path, trailer(2.4), route=legs((3, 0)), relief=0.3, scenery=0.6, beams=32)
    sensing = yard.sensing()
    fixes = [sensing.locate(scan)[0].pose for scan in yard.scans(along(0, 1), trailer(2.8))]
    assert np.abs(np.array(fixes)[:, 1]).max() < 0.05


def test_lorries_that_hide_the_map_do_not_lose_the_robot(site):
    lorries = box(6, 1.8, 30, 4.3, height=3.8), box(7, -4.5, 31, -2, height=3.8)
    sensing, poses = site.sensing(), along(0, 18, step=0.4)
    located = [sensing.locate(scan, 4.0)[1] for scan in site.scans(poses, *lorries)]
    assert located[-1].transform[:2, 3] == pytest.approx((poses[-1][0] - 0.2, 0), abs=0.1)


def test_where_nothing_matches_it_goes_on_by_odometry_and_says_so_until_its_error_could_matter(site, monkeypatch):
    sensing, reckoned = site.sensing(), []
    sensing.locate(next(site.scans([(0, 0, 0)])))
    elsewhere = SubmapStore.surfels
    monkeypatch.setattr(SubmapStore, "surfels", lambda store, index: elsewhere(store, index)[:0])
    sensing.senses.positioner.references._loaded._kept.clear()
    monkeypatch.setattr(localizer, "MOST_ACROSS_M", 0.04)  # to get there sooner
    with pytest.raises(ScanRejected, match=r"of the map matches, and after \d+ m on odometry it may be 0.04 m to one"):
        for scan in site.scans([(x, 0, 0) for x in 12 - 12 * np.cos(np.arange(0, 3, 0.04))], start=0.1):
            sensing.locate(scan)
            reckoned.append(sensing.senses.bearings.reckoned_m)
    assert reckoned[-1] > 4 and sensing.senses.bearings.doubt and sensing.senses.bearings.route == "site"


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    """Three seasons, each of which replaces half of all that stands; the first two have been driven."""
    (taught, *later), left = seasons.year(9.0, 3, 0.5, seed=1)
    library = Library(tmp_path_factory.mktemp("year"))
    taught, *later = (
        each.model_copy(update={"lidar": each.lidar.model_copy(update={"beams": 32})}) for each in (taught, *later)
    )
    teach_with_lidar(taught, taught.config(), library)
    teach = {path.name: path.read_bytes() for path in library.path(NAME).iterdir()}
    assert left < 0.2 and all(seasons.drive_month(later[i], library, i, True).arrived for i in (0, 1))
    assert teach == {name: (library.path(NAME) / name).read_bytes() for name in teach}
    return library, later[-1]


@pytest.mark.parametrize("case", ["refreshed", "off", "forgotten"])
def test_the_refresh_layer_keeps_a_route_drivable_and_can_be_turned_off_or_thrown_away(year, library, case):
    shutil.copytree(year[0].folder, library.folder)
    if case == "forgotten":
        assert sidestep("route", "forget", NAME, "--routes", library.folder).returncode == 0
    month = seasons.drive_month(year[1], library, 2, refresh=case != "off")
    assert month.arrived == (case == "refreshed") and month.off_line < 0.05


def test_a_damaged_layer_counts_as_none(year, library):
    shutil.copytree(year[0].folder, library.folder)
    route = library.open(NAME)
    index = next(i for i in range(len(route.submaps)) if upkeep_files.layer_path(route, i).exists())
    taught, path = SubmapStore(route).surfels(index), upkeep_files.layer_path(route, index)
    assert 0 < len(refresh.read(route, index, taught).added) <= refresh.MOST_ADDED
    for damaged in path.read_bytes()[:-1], b"SRL1", b"":
        path.write_bytes(damaged)
        assert refresh.read(route, index, taught).over(taught).tobytes() == taught.tobytes()


def test_route_info_gives_each_stretch_its_last_drive_and_trend_and_warns_before_it_fails(year, library):
    shutil.copytree(year[0].folder, library.folder)
    upkeep_files.discard(route := library.open(NAME))
    for index, fits in enumerate([(0.95, 0.94, 0.95), (0.95, 0.85, 0.75)]):
        for day, fit in enumerate(fits):
            for hour, each in (1, 0.1), (2, fit):  # only a day's last drive is kept
                time = 86400 * day + 3600 * hour
                upkeep_files.note_drive(
                    route, index, upkeep_files.DayFit(time=time, from_m=index, to_m=index + 1, fit=each, unmatched=0)
                )
    steady, falling = sidestep_json("route", "info", NAME, "--routes", library.folder)["driven"]
    assert (steady["last_driven"], steady["trend"], steady["warning"]) == ("1970-01-03T02:00:00+00:00", 0, None)
    assert falling["trend"] == -0.1 and "fallen to 75%" in falling["warning"]


def test_beside_racks_an_operator_s_word_leads_to_their_ends_and_not_to_a_loose_fit_between(tmp_path):
    racks = [box(x, y, x + 4.6, y + 1.6, height=1.7, base=0.9) for x in np.arange(-36, 40, 5.2) for y in (-3.9, 2.3)]
    aisle = Site(tmp_path, *racks, route=legs((6, 0)), relief=0, scenery=0, follower=False, beams=32)
    site = load_site(Library(tmp_path))
    for x in 1.7, 3.0, 4.3:
        (senses := LidarSenses(aisle.config, calendar=None)).follow(next(aisle.scans([(x, 0, -0.28)], *racks)), site)
        senses.search(site, Query(told=Position("site", site.tracks["site"].vertex_at(x - 0.45)), flipped=False))
        assert senses.positioner.locate(site).whereabouts.transform[0, 3] == pytest.approx(x, abs=0.15)
