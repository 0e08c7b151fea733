"""Route files that are tables of numbers: CSV with named columns, TUM and KITTI."""

import csv
import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.errors import InputError

COMMENT = re.compile(r"\s*(%|#(?!N/A|NV|#+[,;\t]|[\w/]+[!?]))")
"""The start of a comment line. A spreadsheet's error value, such as #N/A, is none: its row must not vanish."""
FORMATS = (
    "CSV with named columns, TUM, KITTI, GPX, KML, GeoJSON, an ArduPilot or QGroundControl mission,"
    " or Nav2 waypoints in YAML"
)
UNKNOWN = f"it is of no known format: give {FORMATS}"
QUOTED_CELL = re.compile(r'(?:^|(?<=[,;\t|])) *+"(?:[^"]++|"")*+"(?= *(?:[,;\t|]|$))', re.MULTILINE)
DATA_ROW = re.compile(r"\n(?:[-+]?[0-9][0-9.eE+-]* *[,;\t|] *){2}")
DASHES = "-\u2010\u2011\u2012\u2013\u2014\u2212"
HEADER_WITHIN = 200
DELIMITERS = ",;\t| "
LENGTHS = {"cm": 0.01, "mm": 0.001, "km": 1000.0, "ft": 0.3048, "feet": 0.3048}
LENGTHS = dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0) | LENGTHS
ANGLES = dict.fromkeys(("rad", "radian", "radians"), 1.0)
ANGLES |= dict.fromkeys(("deg", "degree", "degrees", "°"), math.pi / 180)
POSITION = r"(?:.*(?:position|translation)_|(?:pos|pose|p|t|utm|map|local|p_rs_r)_?)?"
ROLES = {
    "x": rf"{POSITION}(?:x|east|easting)",
    "y": rf"{POSITION}(?:y|north|northing)",
    "lat": r"lat|latitude",
    "lon": r"lon|lng|long|longitude",
    "yaw": r"yaw|theta|psi|heading",
    "time": r"t|time|timestamp|stamp",
} | {f"q{axis}": rf"(?:.*(?:orientation|rotation)_|(?:q|quat|q_rs)_?){axis}" for axis in "xyzw"}


class Polyline(NamedTuple):
    """Positions as a file gives them."""

    xy: Floats
    lines: Ints
    """Where in the file each one stands."""
    yaw: Floats | None = None
    yaw_in_radians: bool = True
    """False if the file does not say."""
    geographic: bool = False
    """`xy` is then longitude and latitude in degrees."""
    row: str = "line"
    """What `lines` counts."""
    waypoints: bool = False
    """A plan, not a record: a long step is a straight leg, not a gap."""


class Column(NamedTuple):
    at: int
    unit: str


def read_table(text: str) -> Polyline:
    lines = _records(text).split("\n")
    for number, line in islice(_filled(lines), HEADER_WITHIN):
        for delimiter in DELIMITERS:
            header = _cells(line.strip().lstrip("#%").strip() if line.lstrip()[0] in "#%" else line, delimiter)
            columns = _roles(header) if len(header) > 1 else {}
            if {"x", "y"} <= columns.keys() or {"lat", "lon"} <= columns.keys():
                return _named(lines, number, delimiter, header, columns)
    return _unnamed(lines)


def _records(text: str) -> str:
    """With each quoted cell on one line. Its line ends follow its row, so that later rows keep their numbers."""

    def on_one_line(cell: re.Match[str]) -> str:
        if DATA_ROW.search(cell[0]):
            line = text.count("\n", 0, cell.start()) + 1
            raise InputError(f"line {line} opens a quote that takes in rows of numbers: close it or remove it")
        return cell[0].replace("\n", "\0")

    if '"' not in text:
        return text
    rows = QUOTED_CELL.sub(on_one_line, text).split("\n")
    return "\n".join(row.replace("\0", " ") + "\n" * row.count("\0") for row in rows)


def _filled(lines: list[str], after: int = 0) -> Iterator[tuple[int, str]]:
    return ((n, line) for n, line in enumerate(lines[after:], after + 1) if line.strip(',; \t"\xa0'))


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        return re.sub(r"\s+(?=[\[(])", "", line).split()
    if '"' not in line:
        return line.split(delimiter)
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def _roles(header: list[str]) -> dict[str, Column]:
    columns: dict[str, Column] = {}
    for at, cell in enumerate(header):
        name, unit = re.sub(r"[\s.-]+", "_", cell.strip("'\xa0 \t").lower()), ""
        if found := re.fullmatch(r"(.+?)_?(?:[\[(](.*)[\])]|/_?(\w+))", name):
            name, unit = found[1], (found[2] or found[3] or "").strip("_")
        elif name.rpartition("_")[2] in {*LENGTHS, *ANGLES, "s", "ns"}:
            name, _, unit = name.rpartition("_")
        role = next((role for role, pattern in ROLES.items() if re.fullmatch(pattern, name)), None)
        if role in columns and role not in ("time", None):
            raise InputError(f"columns {columns[role].at + 1} and {at + 1} both look like {role}: remove or rename one")
        if role:
            columns.setdefault(role, Column(at, unit))
    return columns


def _with_units(columns: dict[str, Column], line: str, delimiter: str, n: int) -> dict[str, Column] | None:
    """The columns with the units of the line under the header, if that is a row of units."""
    cells = _cells(re.sub(r"[\[\]()]", "", line).lower().strip(" ").lstrip("#%"), delimiter)
    units = {role: cells[at].strip("'\xa0 \t" + DASHES) if at < len(cells) else "" for role, (at, _) in columns.items()}
    known = [unit in LENGTHS or unit.startswith(tuple(ANGLES)) for unit in units.values()]
    positions = [units[role] for role in ("x", "y", "lat", "lon") if role in units]
    dashes = not any(positions) and set(line) & set(DASHES) and not re.search("[0-9]", line)
    if not (any(known) or dashes) or re.search("[0-9]", "".join(positions)):
        return None
    if COMMENT.match(line) and sum(known) < 2:
        return None
    scales = LENGTHS | ANGLES
    for role, (_, unit) in columns.items():
        if unit in scales and units[role] and scales.get(units[role]) != scales[unit]:
            raise InputError(f"line {n} gives {role} in {units[role][:20]}, but its header says {unit}")
    return {role: Column(at, units[role] or unit) for role, (at, unit) in columns.items()}


def _named(
    lines: list[str], header_line: int, delimiter: str, header: list[str], columns: dict[str, Column]
) -> Polyline:
    rows, under_header = list[tuple[int, list[str]]](), True
    for n, line in _filled(lines, header_line):
        if (cells := _cells(line, delimiter)) == header:  # files that were joined repeat it
            under_header = True
        elif under_header and (with_units := _with_units(columns, line, delimiter, n)):
            columns = with_units
        else:
            under_header = False
            rows += [] if COMMENT.match(line) else [(n, cells)]
    for n, cells in rows:
        if any(cell.strip() for cell in cells[len(header) :]):
            raise InputError(
                f"line {n} has {len(cells)} values under {len(header)} names; are commas used as decimal points?"
            )

    def values(role: str, units: dict[str, float] | None = None) -> Floats:
        at, unit = columns[role]
        if units and unit and unit not in units:
            raise InputError(f"column {header[at].strip()!r} has an unknown unit; use one of {', '.join(units)}")
        return _numbers([(n, cells[at] if at < len(cells) else "") for n, cells in rows], role) * (units or {}).get(
            unit, 1.0
        )

    geographic, numbers = not {"x", "y"} <= columns.keys(), np.array([n for n, _ in rows])
    if geographic:
        scales = [math.degrees(ANGLES.get(columns[role].unit, ANGLES["deg"])) for role in ("lon", "lat")]
        xy = np.column_stack([values("lon"), values("lat")]) * scales
    else:
        xy = np.column_stack([values("x", LENGTHS), values("y", LENGTHS)])
    if "time" in columns:
        _check_order(
            [cells[columns["time"].at] if columns["time"].at < len(cells) else "" for _, cells in rows], numbers
        )
    if "yaw" in columns:
        return Polyline(xy, numbers, values("yaw", ANGLES), bool(columns["yaw"].unit), geographic)
    if all(f"q{axis}" in columns for axis in "xyzw"):
        return Polyline(xy, numbers, _yaw_of(*(values(f"q{axis}") for axis in "xyzw")), True, geographic)
    return Polyline(xy, numbers, geographic=geographic)


def _check_order(times: list[str], lines: Ints) -> None:
    try:
        backwards = np.flatnonzero(np.diff([float(time.replace(",", ".")) for time in times]) < 0)
    except ValueError:  # dates, which only label the rows
        return
    if len(backwards):
        raise InputError(
            f"time goes backwards at line {lines[backwards[0] + 1]}: sort the rows, or split the file there"
        )


def _numbers(cells: list[tuple[int, str]], what: str) -> Floats:
    """A column uses decimal points or decimal commas. With both, one would be a thousands mark: a guess."""
    commas = any("," in cell for _, cell in cells)
    values = np.empty(len(cells))
    for i, (line, cell) in enumerate(cells):
        if commas and "." in cell:
            raise InputError(
                f"line {line}: {what} is {cell.strip()[:30]!r}, in a column that has both commas and points"
            )
        try:
            values[i] = math.nan if "_" in cell else float(cell.replace(",", ".").replace("−", "-").strip("'"))
        except ValueError:
            values[i] = math.nan
        if not math.isfinite(values[i]):
            raise InputError(f"line {line}: {what} is {cell.strip()[:30]!r}, which is not a number")
    return values


def _yaw_of(x: Floats, y: Floats, z: Floats, w: Floats) -> Floats:
    return np.asarray(np.arctan2(2 * (w * z + x * y), w * w + x * x - y * y - z * z))


def _unnamed(lines: list[str]) -> Polyline:
    rows = [(n, line.strip()) for n, line in _filled(lines) if not COMMENT.match(line)]
    if not rows:
        raise InputError(f"it has no rows: give {FORMATS}")
    numeric = [re.fullmatch(r"""[-−+0-9.,;|eE\s"']+""", line) for _, line in rows[:HEADER_WITHIN]]
    if 2 * sum(map(bool, numeric)) <= len(numeric):
        raise InputError(UNKNOWN)
    last = rows[-1][1]
    delimiter = ";" if ";" in last else "," if ", " in last or len(last.split()) == 1 else " "
    table = [(n, _cells(line, delimiter)) for n, line in rows]
    width = len(table[-1][1])
    if width not in (2, 8, 12):
        raise InputError(f"{UNKNOWN}. If it is a table of positions, add a first line such as x,y,yaw")
    for n, cells in table:
        if len(cells) != width:
            raise InputError(
                f"line {n} has {len(cells)} values where the last has {width}, and no header names x and y"
            )
    values = np.column_stack([_numbers([(n, cells[i]) for n, cells in table], f"value {i + 1}") for i in range(width)])
    numbers = np.array([n for n, _ in table])
    if width == 8:
        if not np.allclose(np.linalg.norm(values[:, 4:], axis=1), 1, atol=0.02):
            raise InputError(f"{UNKNOWN}. If it is a table, it is not TUM's (t x y z qx qy qz qw): name its columns")
        _check_order([cells[0] for _, cells in table], numbers)
        return Polyline(values[:, 1:3], numbers, _yaw_of(*values[:, 4:].T))
    return Polyline(values, numbers) if width == 2 else _kitti(values.reshape(-1, 3, 4), numbers)


def _kitti(poses: Floats, lines: Ints) -> Polyline:
    """KITTI's camera looks along z with y down. LiDAR odometry tools write the same layout with x ahead and z up."""
    rotations, positions = poses[:, :, :3], poses[:, :, 3]
    if not np.allclose(np.linalg.det(rotations), 1, atol=0.05):
        raise InputError(f"{UNKNOWN}. If it is a table, it is not KITTI's 3 x 4 poses: name its columns")
    sideways, down, ahead = np.abs(np.einsum("nij,ni->nj", rotations[:-1], np.diff(positions, axis=0))).sum(axis=0)
    if ahead >= max(sideways, down) or np.ptp(positions[:, 2]) > 5 * np.ptp(positions[:, 1]):
        return Polyline(positions[:, [2, 0]] * (1, -1), lines, np.arctan2(-rotations[:, 0, 2], rotations[:, 2, 2]))
    return Polyline(positions[:, :2], lines, np.arctan2(rotations[:, 1, 0], rotations[:, 0, 0]))
