"""Routes recorded by other tools: CSV, TUM, KITTI and GPX in, and CSV or TUM out."""

import math
import re
from pathlib import Path
from typing import Literal, NamedTuple
from xml.etree import ElementTree

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.route import MAX_COORDINATE_M, MAX_LENGTH_M
from ...core.text import decode, read_bytes
from .cleaning import drivable, headings
from .tables import Track, read_table

LIMIT_MB = 500
LEAST_GAP_M, GAP_STEPS = 2.0, 10
"""By default a gap is a step longer than 2 m and than ten usual ones."""
EARTH_RADIUS_M, ECCENTRICITY_SQUARED = 6378137.0, 6.69438e-3


class Options(NamedTuple):
    track: int | None = None
    piece: int | None = None
    max_gap: float | None = None
    ignore_heading: bool = False


class Imported(NamedTuple):
    poses: Floats
    headings_given: bool
    origin: tuple[float, float] | None
    """Latitude and longitude of (0, 0), if the file was geographic. x is then east and y north."""


def read_route(path: Path, options: Options = Options()) -> Imported:  # noqa: B008
    data = read_bytes(path, LIMIT_MB)
    try:
        text = decode(data, path)
    except InputError:  # only digits and column names matter, and every Western code page agrees on those
        text = data.decode("latin-1").replace("\r\n", "\n").replace("\r", "\n")
    try:
        if "\0" in text:
            raise InputError("it is not a text file: export it as CSV, TUM, KITTI or GPX")
        is_xml = text.lstrip().startswith("<")
        return _imported(
            _read_gpx(text, options.track) if is_xml else read_table(text), options, "point" if is_xml else "line"
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def route_text(poses: Floats, form: Literal["csv", "tum"]) -> str:
    if form == "csv":
        return "x [m],y [m],yaw [rad]\n" + "".join(f"{x:.5f},{y:.5f},{yaw:.5f}\n" for x, y, yaw in poses)
    return "".join(
        f"{i} {x:.5f} {y:.5f} 0 0 0 {math.sin(yaw / 2):.7f} {math.cos(yaw / 2):.7f}\n"
        for i, (x, y, yaw) in enumerate(poses)
    )


def _imported(track: Track, options: Options, row: str) -> Imported:
    if len(track.xy) < 2:
        raise InputError("it needs at least two positions")
    wrong = (np.abs(track.xy) > ((180, 90) if track.geographic else MAX_COORDINATE_M)).any(axis=1)
    if wrong.any():
        raise InputError(f"{row} {track.lines[np.argmax(wrong)]} is not a possible position")
    origin = (float(track.xy[0, 1]), float(track.xy[0, 0])) if track.geographic else None
    xy = _east_north(track.xy) if origin else track.xy
    part = _unbroken(xy, track, options, row)
    if np.hypot(*np.diff(xy[part], axis=0).T).sum() > MAX_LENGTH_M:
        raise InputError(f"it is longer than the limit of {MAX_LENGTH_M / 1000:.0f} km")
    yaw = (
        None
        if track.yaw is None or options.ignore_heading
        else headings(xy[part], track.yaw[part], track.yaw_in_radians)
    )
    return Imported(drivable(xy[part], yaw), yaw is not None, origin)


def _unbroken(xy: Floats, track: Track, options: Options, row: str) -> slice:
    steps = np.hypot(*np.diff(xy, axis=0).T)
    moves = steps[steps > 0.02]
    usual = float(np.percentile(moves, 90, method="lower")) if len(moves) > 5 else math.inf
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
            f" between {row}s {track.lines[worst]} and {track.lines[worst + 1]},"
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


def _read_gpx(text: str, chosen: int | None) -> Track:
    if "<!ENTITY" in text:
        raise InputError("it declares XML entities, which GPX does not use")
    try:
        root = ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML: {error}") from error
    found = [*root.findall("{*}trk"), *root.findall("{*}rte")]
    tracks = {n: [*each.findall(".//{*}trkpt"), *each.findall("{*}rtept")] for n, each in enumerate(found, 1)}
    tracks = {n: points for n, points in tracks.items() if len(points) > 1}
    if not tracks:
        raise InputError("it has no GPX track or route with two points")
    if chosen is None and len(tracks) == 1:
        (chosen,) = tracks
    if chosen is None or chosen not in tracks:
        choices = "; ".join(
            f"{n}: {found[n - 1].findtext('{*}name', '')[:40]!r}, {len(tracks[n])} points" for n in tracks
        )
        raise InputError(f"choose one of its tracks with --track ({choices})")
    rows = []
    for n, point in enumerate(tracks[chosen], 1):
        try:
            rows.append((float(point.attrib["lon"]), float(point.attrib["lat"])))
        except (KeyError, ValueError) as error:
            raise InputError(f"point {n} has no usable lat and lon") from error
    return Track(np.nan_to_num(rows, nan=math.inf), np.arange(1, len(rows) + 1), geographic=True)
