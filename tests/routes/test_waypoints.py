"""Routes from maps and missions."""

import io
import json
import math
import zipfile

import numpy as np
import pytest

from sidestep.core.errors import InputError
from sidestep.routes.exchange.files import ImportOptions, read_route

WAY = [(10.0, 60.0), (10.001, 60.0), (10.001, 60.001)]
"""Longitude and latitude: 55.8 m east, then 111.4 m north."""
ELSEWHERE = [(11.0, 61.0), (11.001, 61.0)]


def read(tmp_path, content, **options):
    content = json.dumps(content) if isinstance(content, dict) else content
    (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_route(tmp_path / "file", ImportOptions(**options))


def features(*geometries, **more):
    listed = [{"type": "Feature", "geometry": {"type": kind, "coordinates": points}} for kind, points in geometries]
    return {"type": "FeatureCollection", "features": listed, **more}


def kml(*geometries):
    marks = "".join(f"<Placemark><name>a</name>{each}</Placemark>" for each in geometries)
    return f'<kml xmlns="urn:k" xmlns:gx="urn:g"><Document><Folder>{marks}</Folder></Document></kml>'


def shape(tag, points, form="{},{},0 "):
    return f"<{tag}><coordinates>\n{''.join(form.format(*point) for point in points)}</coordinates></{tag}>"


def zipped(text):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as files:
        files.writestr("doc.kml", text)
    return archive.getvalue()


def wpl(*items):
    rows = (
        f"{i}\t0\t{frame}\t{command}\t1\t0\t0\t0\t{lat}\t{lon}\t0\t1\n"
        for i, (frame, command, lon, lat) in enumerate(items)
    )
    return "QGC WPL 110\n" + "".join(rows)


def item(command, lon, lat):
    return {"type": "SimpleItem", "command": command, "frame": 3, "params": [0, 0, 0, None, lat, lon, 0]}


def plan(*items, home=ELSEWHERE[0]):
    return {"fileType": "Plan", "mission": {"items": list(items), "plannedHomePosition": [*home[::-1], 0]}}


WAYPOINTS = [(3, 16, *point) for point in WAY]
SURVEY = {"type": "ComplexItem", "TransectStyleComplexItem": {"Items": [item(16, *WAY[1]), item(206, 1, 0)]}}
FORMS = {
    "geojson": features(("Point", ELSEWHERE[0]), ("LineString", [(*point, 300) for point in WAY])),
    "geojson in parts": {"type": "MultiLineString", "coordinates": [WAY[:2], WAY[1:]]},
    "geojson points": features(*(("Point", point) for point in WAY)),
    "kml": kml(shape("Point", ELSEWHERE[:1]), shape("LineString", WAY)),
    "kml with spaces": kml(shape("LineString", WAY, "{}, {}\n")),
    "kml track": kml("<gx:Track>" + "".join(f"<gx:coord>{x} {y} 0</gx:coord>" for x, y in WAY) + "</gx:Track>"),
    "gpx waypoints": "<gpx>" + "".join(f'<wpt lon="{x}" lat="{y}"/>' for x, y in WAY) + "<trk/></gpx>",
    "kmz": zipped(kml(shape("LineString", WAY))),
    "ardupilot": wpl((0, 16, *ELSEWHERE[0]), (3, 22, 0, 0), *WAYPOINTS[:2], (3, 201, *ELSEWHERE[1]), WAYPOINTS[2]),
    "ardupilot with no home": wpl(*WAYPOINTS).replace(".", ",").replace("\n", "\r\n"),
    "ardupilot returning": wpl((0, 16, *WAY[2]), *WAYPOINTS[:2], (0, 20, 0, 0), (3, 16, *ELSEWHERE[0])),
    "plan": plan(item(178, 0, 0), *(item(16, *point) for point in WAY)),
    "plan with a survey": plan(item(16, *WAY[0]), SURVEY, item(20, 0, 0), home=WAY[2]),
    "nav2": "waypoints:\n" + "".join(f"- latitude: {y}\n  longitude: {x}\n  yaw: 0.0\n" for x, y in WAY),
    "radians": "lon,lat\nrad,rad\n" + "".join(f"{math.radians(x)},{math.radians(y)}\n" for x, y in WAY),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_format_gives_the_same_way(tmp_path, form):
    found = read(tmp_path, FORMS[form])
    assert found.origin == pytest.approx((60, 10)) and not found.headings_given
    assert found.poses[-1] == pytest.approx((55.8, 111.41, math.pi / 2), abs=0.02)
    assert np.hypot(*np.diff(found.poses[:, :2], axis=0).T).sum() == pytest.approx(167, abs=0.5)


def test_rviz_waypoints_are_taken_by_number_and_a_long_leg_is_no_gap(tmp_path):
    entries = (
        f"  waypoint{i}:\n    pose: [{i + 100 * (i > 11)}, 2, 0]\n    orientation: [0, 0, 0, 1]\n" for i in range(13)
    )
    found = read(tmp_path, "waypoints:\n" + "".join(sorted(entries)))
    assert found.origin is None and (np.diff(found.poses[:, 0]) > 0).all()
    assert found.poses[-1] == pytest.approx((112, 2, 0))


def test_track_chooses_among_lines(tmp_path):
    assert read(tmp_path, features(("LineString", WAY), ("LineString", ELSEWHERE)), track=2).origin == (61, 11)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"type": "MultiLineString", "coordinates": [WAY, ELSEWHERE]}, "--track"),
        (features(("LineString", WAY), crs={"properties": {"name": "EPSG:32632"}}), "WGS 84"),
        (features(("LineString", [WAY[0], [10, None]])), "latitude of point 2"),
        (features(("LineString", 3)), "not valid GeoJSON"),
        (json.dumps(features(("LineString", WAY)))[:-9], "not valid JSON"),
        (kml(shape("LineString", WAY).replace(".", ",")), "point 1"),
        (wpl(*WAYPOINTS, (0, 177, 0, 0)), "line 5 jumps"),
        (wpl(*WAYPOINTS, (0, 194, 0, 0)), "line 5 asks to drive in reverse"),
        (wpl(*WAYPOINTS, (1, 16, 3, 4)), "line 5 is in frame 1"),
        (wpl(*WAYPOINTS)[:-8], "line 4 is not a mission item"),
        (wpl(*WAYPOINTS).replace("\n1\t", "\n2\t"), "missing or out of order"),
        (plan({"type": "ComplexItem", "complexItemType": "StructureScan"}), "StructureScan"),
        ({"mission": {}}, "not a whole QGroundControl plan"),
        (FORMS["nav2"].replace("60.001", "60,001"), "waypoint 3: latitude is '60,001'"),
        (FORMS["nav2"] + "- x: 1\n  y: 2", "some of its waypoints"),
        (FORMS["nav2"] + "  latitude: 3", "not valid YAML at line 11"),
        ("waypoints:\n- [60, 10]\n- [60, 10.1]", "waypoint 1 has neither"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    ["Dear Sir,\nthank you", "a: 1\nb: 2", "1 2 3 4\n5 6 7 8", "<svg/>", {"a": 1}, "[1, 2]", b"\x89PNG\0\0\0\1", ""],
)
def test_a_file_of_no_known_format_is_refused_with_the_formats(tmp_path, content):
    with pytest.raises(InputError, match=r"CSV.*GPX, KML, GeoJSON, an ArduPilot.*Nav2"):
        read(tmp_path, content)


@pytest.mark.parametrize("name", ["ardupilot.waypoints", "nav2_gps.yaml"])
def test_the_sample_missions_are_one_way_of_50_m(shared, name):
    poses = read_route(shared / "data/routes/missions" / name).poses
    assert np.hypot(*np.diff(poses[:, :2], axis=0).T).sum() == pytest.approx(50, abs=1)
    assert poses[-1] == pytest.approx((0, 10, math.pi), abs=0.01)
