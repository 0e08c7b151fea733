"""Routes recorded by other tools: tables, maps and missions in, and CSV or TUM out."""

import math
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.route import MAX_COORDINATE_M, MAX_LENGTH_M
from ...core.text import decode, read_bytes
from .cleaning import drivable, headings
from .documents import parse_json, parse_xml, parse_yaml
from .geographic import kml_inside, read_geojson, read_gpx, read_kml
from .missions import NAV2_KEY, WPL_HEADER, read_nav2, read_plan, read_wpl
from .tables import FORMATS, UNKNOWN, Polyline, read_table

LIMIT_MB = 500
SNIFFED = 65536
LEAST_GAP_M, GAP_STEPS = 2.0, 10
"""The default size of a gap: a step longer than this many metres, and than this many usual steps."""
EARTH_RADIUS_M, ECCENTRICITY_SQUARED = 6378137.0, 6.69438e-3


class ImportOptions(NamedTuple):
    track: int | None = None
    piece: int | None = None
    max_gap: float | None = None
    ignore_heading: bool = False


class Imported(NamedTuple):
    poses: Floats
    headings_given: bool
    origin: tuple[float, float] | None
    """Latitude and longitude of (0, 0), if the file was geographic. x is then east and y north."""


def read_route(path: Path, options: ImportOptions = ImportOptions()) -> Imported:  # noqa: B008
    data = read_bytes(path, LIMIT_MB)
    try:
        return _imported(_track(_text(data), options.track), options)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _text(data: bytes) -> str:
    data = (data.startswith(b"PK") and kml_inside(data)) or data
    try:
        text = decode(data, "it")
    except InputError:  # only digits and column names matter, and every Western code page agrees on those
        text = data.decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        raise InputError(f"it is not a text file: give {FORMATS}")
    return text


def _track(text: str, chosen: int | None) -> Polyline:
    """By content, since a file's name says little."""
    start = text[:SNIFFED].lstrip()
    if start.startswith("<"):
        root = parse_xml(text)
        if root.find("{*}trk") is not None or root.find("{*}rte") is not None or root.tag.endswith("gpx"):
            return read_gpx(root, chosen)
        if root.find(".//{*}Placemark") is not None or root.tag.endswith("kml"):
            return read_kml(root, chosen)
    elif start.startswith("{") and not NAV2_KEY.match(start[1:].lstrip()):
        document = parse_json(text)
        if "mission" in document:
            return read_plan(document)
        if {"features", "geometry", "geometries", "coordinates"} & document.keys():
            return read_geojson(document, chosen)
        if "waypoints" in document:
            return read_nav2(document)
    elif WPL_HEADER.search(start):
        return read_wpl(text)
    elif start.startswith("{") or NAV2_KEY.search(start):
        return read_nav2(parse_yaml(text))
    else:
        return read_table(text)
    raise InputError(UNKNOWN)


def route_text(poses: Floats, form: Literal["csv", "tum"]) -> str:
    if form == "csv":
        return "x [m],y [m],yaw [rad]\n" + "".join(f"{x:.5f},{y:.5f},{yaw:.5f}\n" for x, y, yaw in poses)
    return "".join(
        f"{i} {x:.5f} {y:.5f} 0 0 0 {math.sin(yaw / 2):.7f} {math.cos(yaw / 2):.7f}\n"
        for i, (x, y, yaw) in enumerate(poses)
    )


def _imported(track: Polyline, options: ImportOptions) -> Imported:
    if len(track.xy) < 2:
        raise InputError("it needs at least two positions")
    wrong = (np.abs(track.xy) > ((180, 90) if track.geographic else MAX_COORDINATE_M)).any(axis=1)
    if wrong.any():
        raise InputError(f"{track.row} {track.lines[np.argmax(wrong)]} is not a possible position")
    origin = (float(track.xy[0, 1]), float(track.xy[0, 0])) if track.geographic else None
    xy = _east_north(track.xy) if origin else track.xy
    part = _unbroken(xy, track, options)
    if np.hypot(*np.diff(xy[part], axis=0).T).sum() > MAX_LENGTH_M:
        raise InputError(f"it is longer than the limit of {MAX_LENGTH_M / 1000:.0f} km")
    yaw = (
        None
        if track.yaw is None or options.ignore_heading
        else headings(xy[part], track.yaw[part], track.yaw_in_radians)
    )
    return Imported(drivable(xy[part], yaw), yaw is not None, origin)


def _unbroken(xy: Floats, track: Polyline, options: ImportOptions) -> slice:
    steps = np.hypot(*np.diff(xy, axis=0).T)
    moves = steps[steps > 0.02]
    usual = float(np.percentile(moves, 90, method="lower")) if len(moves) > 5 and not track.waypoints else math.inf
    gaps = np.flatnonzero(steps > (options.max_gap or max(LEAST_GAP_M, GAP_STEPS * usual)))
    cuts = [0, *(gaps + 1).tolist(), len(xy)]
    if options.piece is not None:
        if not 1 <= options.piece < len(cuts):
            raise InputError(f"there is no piece {options.piece}: its gaps cut it into {len(cuts) - 1}")
        return slice(cuts[options.piece - 1], cuts[options.piece])
    if len(gaps):
        worst = int(np.argmax(steps))
        raise InputError(
            f"it has a gap or jump of {steps[worst]:.0f} m"
            f" between {track.row}s {track.lines[worst]} and {track.lines[worst + 1]},"
            f" {steps[:worst].sum():.0f} m along, at ({xy[worst, 0]:.1f}, {xy[worst, 1]:.1f})"
            + (f", and {len(gaps) - 1} shorter" if len(gaps) > 1 else "")
            + f": give --piece 1 to {len(gaps) + 1} for one part,"
            + f" or --max-gap {math.ceil(steps[worst])} to drive straight across"
        )
    return slice(None)


def _east_north(lon_lat: Floats) -> Floats:
    """On the plane that touches the WGS 84 ellipsoid at the first point."""
    lon, lat = np.radians(lon_lat - (lon_lat[0, 0], 0)).T
    normal = EARTH_RADIUS_M / np.sqrt(1 - ECCENTRICITY_SQUARED * np.sin(lat) ** 2)
    out, up = normal * np.cos(lat) * np.cos(lon), normal * (1 - ECCENTRICITY_SQUARED) * np.sin(lat)
    return np.column_stack(
        [normal * np.cos(lat) * np.sin(lon), (up - up[0]) * np.cos(lat[0]) - (out - out[0]) * np.sin(lat[0])]
    )
