"""The routes folder, and routes from other tools."""

import json
import math

import numpy as np
import pytest
from helpers import ROOT, legs, sidestep, sidestep_json

from sidestep.core.errors import InputError
from sidestep.perception.mapping import submap_file
from sidestep.routes.exchange import files
from sidestep.routes.exchange.files import ImportOptions, read_route
from sidestep.routes.storage import Library
from sidestep.routes.stored_route import DamagedRoute, Stretch

POSES = np.array(legs((6, 0.8), (5, -1.4)))
ROWS = [f"{x:.4f},{y:.4f},{yaw:.4f}" for x, y, yaw in POSES]
CLEAN = "\n".join(["x,y,yaw", *ROWS]) + "\n"


def table(header, row, delimiter=","):
    return "\n".join(
        [header, *(delimiter.join(f"{v:.6f}" for v in row(i, *pose)) for i, pose in enumerate(POSES))]
    ).lstrip()


def read(tmp_path, content, **options):
    (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_route(tmp_path / "file", ImportOptions(**options))


def length(poses):
    return np.hypot(*np.diff(poses[:, :2], axis=0).T).sum()


FORMS = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": CLEAN.encode("utf-16"),
    "utf16 unmarked": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "x,y,yaw\n"
    + "\n".join(",".join(f'"{v.replace(".", ",")}"' for v in row.split(",")) for row in ROWS),
    "tabs and capitals": CLEAN.replace(",", "\t").upper(),
    "title and empty rows": "Yard, second try\n\n" + CLEAN.replace("\n", "\n,,\n", 3),
    "hash header": "# " + CLEAN.replace(",", ", "),
    "units": table("Heading (°);Y [cm];x_mm", lambda i, x, y, yaw: (math.degrees(yaw), 100 * y, 1000 * x), ";").encode(
        "cp1252"
    ),
    "row of units": table("t,x,y,yaw\ns,[cm],(mm),Deg", lambda i, x, y, a: (i, 100 * x, 1000 * y, math.degrees(a))),
    "row of dashes": CLEAN.replace("\n", "\n-,[-],\u2013\n", 1),
    "ruled and with units": table("x y yaw\n--- --- ---\ncm cm -", lambda i, x, y, yaw: (100 * x, 100 * y, yaw), " "),
    "line ends in cells": 'note,"x\n[m]",y,yaw\n' + "".join(f'"a ""gate"",\r\n\r\n# 2 m",{row}\n' for row in ROWS),
    "inch marks": "x,y,yaw,note\n" + "".join(f'{row},5"\n' for row in ROWS),
    "comment of units": table("# x y yaw\n# [cm] [cm] [rad]", lambda i, x, y, yaw: (100 * x, 100 * y, yaw), " "),
    "unmarked degrees": table("x,y,yaw", lambda i, x, y, yaw: (x, y, math.degrees(yaw))),
    "ros": table(
        "%time,"
        + ",".join(f"field.pose.{n}" for n in ["position.x", "position.y", *(f"orientation.{a}" for a in "wxyz")]),
        lambda i, x, y, yaw: (i, x, y, math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)),
    ),
    "tum": table("", lambda i, x, y, yaw: (i, x, y, 0, 0, 0, math.sin(yaw / 2), math.cos(yaw / 2)), " "),
    "kitti": table(
        "", lambda i, x, y, a: (math.cos(a), 0, -math.sin(a), -y, 0, 1, 0, 0, math.sin(a), 0, math.cos(a), x), " "
    ),
    "kitti, z up": table(
        "", lambda i, x, y, a: (math.cos(a), -math.sin(a), 0, x, math.sin(a), math.cos(a), 0, y, 0, 0, 1, 0), " "
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_gives_the_same_route(tmp_path, form):
    assert read(tmp_path, FORMS[form]).poses == pytest.approx(POSES, abs=2e-4)


@pytest.mark.parametrize(
    "content",
    [table("x,y", lambda i, x, y, yaw: (x, y)), table("x,y,qx,qy,qz,qw", lambda i, x, y, yaw: (x, y, 0, 0, 0, 1))],
)
def test_missing_or_identity_headings_come_from_the_path(tmp_path, content):
    found = read(tmp_path, content)
    assert not found.headings_given and found.poses[-1] == pytest.approx(POSES[-1], abs=0.12)


def test_standstills_jitter_and_utm_numbers(tmp_path):
    rows = np.repeat(POSES, [60 if i % 20 == 0 else 1 for i in range(len(POSES))], axis=0) + np.array([5e5, 6.4e6, 0])
    rows += np.random.default_rng(0).normal(0, 0.01, rows.shape)
    poses = read(tmp_path, "easting,northing,yaw\n" + "\n".join(",".join(map(str, row)) for row in rows)).poses
    assert length(poses) == pytest.approx(11, rel=0.01) and np.abs(np.diff(poses[:, 2])).max() < 0.08


def test_sparse_points_are_joined_and_reversing_is_kept(tmp_path):
    assert length(read(tmp_path, "x,y\n0,0\n40,0\n40,30\n").poses) == pytest.approx(70, rel=0.01)
    shunt = legs((5, 0), (-4, 1.0))[::5]
    assert read(tmp_path, "x,y,yaw\n" + "\n".join(f"{x},{y},{yaw}" for x, y, yaw in shunt)).poses[-1] == pytest.approx(
        shunt[-1], abs=0.15
    )


def gpx(*tracks):
    points = ("".join(f'<trkpt lat="{lat}" lon="{lon}"/>' for lat, lon in track) for track in tracks)
    return (
        '<?xml version="1.0"?><gpx xmlns="urn:x">'
        + "".join(f"<trk><trkseg>{p}</trkseg></trk>" for p in points)
        + "</gpx>"
    )


def test_gpx_is_east_and_north_in_metres(tmp_path):
    found = read(tmp_path, gpx([], [(60, 10), (60, 10.001), (60.001, 10.001)]))
    assert found.origin == (60, 10) and found.poses[-1] == pytest.approx((55.8, 111.41, math.pi / 2), abs=0.02)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no rows"),
        (b"PK\3\4\0\0\0\7", "not a text file"),
        ("\n".join(ROWS), "add a first line"),
        (CLEAN.replace(ROWS[3], "1,n/a,0"), "line 5: y is 'n/a'"),
        (CLEAN.replace(ROWS[3], "1,nan,0"), "line 5"),
        (CLEAN.replace(ROWS[3], "1"), "line 5"),
        (CLEAN.replace(ROWS[3], "-,-,-"), "line 5"),
        ('x,y,note\n0,0,"two\nlines"\n1,?,', "line 4: y is"),
        ('x,y,note\n0,0,"open\n1,0,\n2,0,shut"\n3,0,', "line 2 opens a quote"),
        (CLEAN.replace(ROWS[3], "#N/A,0,0"), "line 5"),
        (CLEAN.replace(ROWS[3], "#DIV/0!,0,0"), "line 5"),
        (CLEAN.replace(".", ","), "decimal"),
        ("x;y\n1.234,5;0\n1.235,5;0", "both commas and points"),
        ("x,y,x\n0,0,1\n1,0,2", "both look like x"),
        ("x [furlong],y\n0,0\n1,0", "unknown unit"),
        ("x,y\nm,furlong\n0,0\n1,0", "unknown unit"),
        ("x [m],y\ncm,cm\n0,0\n1,0", "line 2 gives x in cm"),
        ("t,x,y\n2,0,0\n1,1,0", "time goes backwards at line 3"),
        ("x,y\n0,0\n0,0.01", "does not move"),
        (table("x,y,heading", lambda i, x, y, yaw: (x, y, 90 - math.degrees(yaw))), "--ignore-heading"),
        (table("x,y", lambda i, x, y, yaw: (x + 30 * (i > 9), y)), "30 m between lines 11 and 12.*--piece.*--max-gap"),
        (gpx([(1, 1), (1, 1.001)], [(2, 2), (2, 2.001)]), "--track"),
        (gpx([(1, 1), (95, 1)]), "point 2"),
        ("<gpx>", "not valid XML"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


def test_the_options_settle_a_gap(tmp_path):
    content = table("x,y", lambda i, x, y, yaw: (0.2 * i + 30 * (i > 9), 0))
    assert length(read(tmp_path, content, piece=1).poses) == pytest.approx(1.8)
    assert length(read(tmp_path, content, max_gap=31).poses) == pytest.approx(0.2 * (len(POSES) - 1) + 30)


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(files.LIMIT_MB * 10**6 + 1)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_route(tmp_path / "huge.csv")


@pytest.mark.parametrize(
    ("name", "options", "metres"),
    [
        ("norlab_warthog.csv", {}, 41),
        ("norlab_f1tenth.csv", {}, 38),
        ("vtr3_odometry_path.csv", {}, 246),
        ("autoware_erm.csv", {}, 424),
        ("gpx_mojstrovka.gpx", {"max_gap": 255}, 2700),
    ],
)
def test_public_routes_have_their_lengths(shared, name, options, metres):
    assert length(read_route(shared / "data/routes" / name, ImportOptions(**options)).poses) == pytest.approx(
        metres, rel=0.03
    )


@pytest.mark.parametrize(
    ("name", "cause"), [("autoware_erm_10cm.csv", "61 m between lines 2818"), ("gpx_korita_zbevnica.gpx", "--track")]
)
def test_public_routes_that_need_a_choice_are_refused(shared, name, cause):
    with pytest.raises(InputError, match=cause):
        read_route(shared / "data/routes" / name)


@pytest.mark.parametrize(
    "name", ["../up", "/etc", "a/b", "..", ".hidden", "", "<script>", "=1+1", "-x", "a\n", "a" * 65]
)
def test_a_name_cannot_leave_the_folder_or_become_markup(library, name):
    with pytest.raises(InputError, match="cannot name a route"):
        library.create(name)


def test_a_route_is_never_overwritten(library):
    library.store("yard", POSES)
    with pytest.raises(InputError, match="already exists"):
        library.store("yard", POSES[:5])
    assert len(library.open("yard").poses) == len(POSES)


def test_a_torn_index_keeps_what_was_whole_and_can_still_be_limited(library):
    writer = library.create("yard")
    for first in 0, 10, 20:
        writer.add(np.column_stack([np.arange(first, first + 10), np.zeros((10, 6))]), b"map")
    index = writer.folder / "index.jsonl"
    index.write_bytes(index.read_bytes()[:-9])
    library.limit("yard", Stretch(5, 8, left=1.0))
    route = library.open("yard")
    assert (len(route.poses), len(route.submaps), route.complete) == (20, 2, False)
    assert route.limits(2.5)[0][4:9].tolist() == [2.5, 1, 1, 1, 2.5]


@pytest.mark.parametrize("file", ["index.jsonl", "000000.submap"])
def test_a_damaged_route_is_refused_by_name(library, file):
    writer = library.create("yard")
    writer.add(np.arange(70.0).reshape(10, 7), b"map 10")
    (writer.folder / file).write_bytes((writer.folder / file).read_bytes().replace(b"10", b"11"))
    with pytest.raises(DamagedRoute, match="'yard' is damaged"):
        library.open("yard").verify()


def test_a_later_format_asks_for_an_upgrade(library, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("sidestep.routes.storage.VERSION", 3)
        library.store("yard", POSES)
    with pytest.raises(InputError, match="upgrade"):
        library.open("yard")


def test_a_route_of_format_1_opens_whole():
    route = Library(ROOT / "tests/data").open("route-v1")
    surfels, _ = submap_file.decode(route.read_submap(route.submaps[0]))
    assert route.complete and route.poses[-1] == pytest.approx((0.3, 0, 0), abs=0.01) and route.limits(2.5)[2][0] == 0.5
    assert (surfels["x"].max(), surfels["y"].min()) == pytest.approx((11.5, -9), abs=0.05)


def test_the_route_commands(tmp_path):
    (tmp_path / "yard.csv").write_text(CLEAN)
    routes = "--routes", tmp_path / "routes"
    assert sidestep_json("route", "import", tmp_path / "yard.csv", *routes)["length_m"] == pytest.approx(11, abs=0.01)
    assert (
        sidestep("route", "set", "yard", "--from", 2, "--to", 5, "--corridor", 1, "--speed", 0.5, *routes).returncode
        == 0
    )
    (stretch,) = sidestep_json("route", "info", "yard", *routes)["stretches"]
    assert stretch == {"start": 2, "stop": 5, "left": 1, "right": 1, "speed": 0.5}
    assert sidestep("route", "export", "yard", tmp_path / "out.tum", *routes).returncode == 0
    assert read_route(tmp_path / "out.tum").poses == pytest.approx(POSES, abs=2e-4)
    assert "yard" in sidestep("route", "list", *routes).stdout
    assert sidestep("route", "remove", "yard", *routes).returncode == 0
    assert json.loads(sidestep("route", "list", "--json", *routes).stdout) == {"routes": []}


def test_route_info_shows_gaps_and_the_taught_vehicle(library):
    writer, routes = library.create("yard"), ("--routes", library.folder)
    gap = {"start": 2.0, "stop": 3.5, "cause": "no scans"}
    body = {"length": 1, "width": 0.6, "height": 1, "mount_position": [0, 0, 1], "mount_roll_pitch_yaw_deg": [0, 0, 0]}
    writer.add(np.column_stack([np.arange(6.0), np.zeros((6, 6))]))
    writer.append({"gap": gap})
    writer.append({"vehicle": body})
    facts = sidestep_json("route", "info", "yard", *routes)
    assert (facts["gaps"], facts["vehicle"], facts["complete"]) == ([gap], body, False)
    assert "start 2.0, stop 3.5, cause no scans" in sidestep("route", "info", "yard", *routes).stdout
    assert "with gaps" in sidestep("route", "list", *routes).stdout
