"""Waypoints from other autopilots: ArduPilot and QGroundControl missions, and Nav2's YAML."""

import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from ...core.errors import InputError
from .documents import Position, number, track_of
from .tables import Polyline

# From MAVLink's MAV_CMD and MAV_FRAME.
GOES_TO = {16, 17, 18, 19, 21, 22, 31, 82, 84, 85}
"""The MAVLink commands whose position is driven to: waypoints, loiters, landings and take-offs."""
RETURN_HOME, JUMPS, SET_REVERSE = 20, (177, 601), 194
GLOBAL_FRAMES, ABOVE_SEA = {0, 3, 5, 6, 10, 11}, 0
WPL_HEADER = re.compile(r'^[ \t"]*QGC\W+WPL\b.*', re.MULTILINE | re.IGNORECASE)
WPL_COLUMNS = 12
NAV2_KEY = re.compile(r"""^[ \t]*["']?(waypoints|poses)["']?[ \t]*:""", re.MULTILINE)
NOWHERE = (0.0, 0.0)
"""The position by which a mission means wherever the vehicle is."""


class Item(NamedTuple):
    where: str
    frame: float
    command: float
    params: Sequence[object]

    @property
    def position(self) -> Position:
        longitude, latitude = (0 if value is None else value for value in (self.params[5], self.params[4]))
        return number(longitude, f"{self.where}: the longitude"), number(latitude, f"{self.where}: the latitude")


def read_wpl(text: str) -> Polyline:
    """The plain text that Mission Planner and MAVProxy save."""
    items: list[Item] = []
    indices: list[float] = []
    started = False
    for n, line in enumerate(text.split("\n"), 1):
        line = line.partition("#")[0].replace('"', "").strip(" \t,;\xa0")
        if started and line:
            cells = _wpl_cells(line, n)
            index, frame, command = (number(cells[at], f"line {n}: value {at + 1}") for at in (0, 2, 3))
            if indices and index != indices[-1] + 1:
                raise InputError(
                    f"line {n}: item {index:g} follows item {indices[-1]:g}; one is missing or out of order"
                )
            indices.append(index)
            items.append(Item(f"line {n}", frame, command, cells[4:11]))
        started = started or bool(WPL_HEADER.match(line))
    # ArduPilot keeps its home as item 0, with a height above the sea where the waypoints' are above home.
    later = {item.frame for item in items[1:] if item.command in GOES_TO}
    if indices[:1] == [0] and items[0].frame == ABOVE_SEA and later - {ABOVE_SEA}:
        return _driven(items[1:], items[0].position)
    return _driven(items, items[0].position if items else NOWHERE)


def _wpl_cells(line: str, n: int) -> list[str]:
    for cells in re.split(r"[\s;]+", line), line.split(","):
        if len(cells) == WPL_COLUMNS:
            return [cell.strip(" ,").replace(",", ".") for cell in cells]
    raise InputError(f"line {n} is not a mission item, which has {WPL_COLUMNS} values")


def read_plan(document: dict[str, Any]) -> Polyline:
    """QGroundControl's `.plan`."""
    try:
        mission = document["mission"]
        items = [item for n, each in enumerate(mission["items"], 1) for item in _plan_items(each, f"item {n}")]
        latitude, longitude = (
            number(value, "its home") for value in (mission.get("plannedHomePosition") or NOWHERE)[:2]
        )
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, RecursionError) as error:
        raise InputError("it is not a whole QGroundControl plan: its mission or an item of it is malformed") from error
    return _driven(items, (longitude, latitude))


def _plan_items(entry: dict[str, Any], where: str) -> Iterator[Item]:
    if "TransectStyleComplexItem" in entry:  # a survey or a corridor scan, saved with its waypoints
        for each in entry["TransectStyleComplexItem"]["Items"]:
            yield from _plan_items(each, where)
    elif "command" in entry:
        params = [*entry["params"], *entry.get("coordinate", [])]  # older plans keep the position apart
        if len(params) < 7:
            raise InputError(f"{where} has {len(params)} params, not 7")
        yield Item(
            where,
            number(entry["frame"], f"{where}: its frame"),
            number(entry["command"], f"{where}: its command"),
            params,
        )
    else:
        raise InputError(f"{where} is a {entry.get('complexItemType')!s:.30} pattern, saved without its waypoints")


def _driven(items: Sequence[Item], home: Position) -> Polyline:
    positions = []
    for item in items:
        if item.command in JUMPS:
            raise InputError(f"{item.where} jumps to another item, and a route is driven once through: remove the jump")
        if item.command == SET_REVERSE and number(item.params[0], f"{item.where}: param 1"):
            raise InputError(f"{item.where} asks to drive in reverse, which an imported mission cannot: remove it")
        if item.command == RETURN_HOME:
            positions += [home] if home != NOWHERE else []
            break
        if item.command in GOES_TO and item.position != NOWHERE:
            if item.frame not in GLOBAL_FRAMES:
                raise InputError(f"{item.where} is in frame {item.frame:g}, which is not latitude and longitude")
            positions.append(item.position)
    return track_of(positions, waypoints=True)


def read_nav2(document: object) -> Polyline:
    """Headings are left out: Nav2's say how to stand at a waypoint, not how to drive between two."""
    entries = document.get("waypoints", document.get("poses")) if isinstance(document, dict) else None
    if isinstance(
        entries, dict
    ):  # RViz's panel names them waypoint0, waypoint1, ..., which other tools then sort as text
        names = list(entries)
        if all(re.fullmatch(r"\D*[0-9]+", str(name)) for name in names):
            names.sort(key=lambda name: int(re.sub(r"\D", "", str(name))))
        entries = [entries[name] for name in names]
    if not isinstance(entries, list):
        raise InputError("it has no list of `waypoints` at its top level")
    found = [_waypoint(entry, f"waypoint {n}") for n, entry in enumerate(entries, 1)]
    if len({geographic for _, geographic in found}) > 1:
        raise InputError("some of its waypoints have a latitude and longitude, and others x and y")
    return track_of([position for position, _ in found], any(geographic for _, geographic in found), waypoints=True)


def _waypoint(entry: object, where: str) -> tuple[Position, bool]:
    """And whether it is geographic."""
    for key in "pose", "position":
        if isinstance(entry, dict) and key in entry:  # a bare list is not read: it could as well be degrees
            entry = dict(zip("xy", entry[key], strict=False)) if isinstance(entry[key], list) else entry[key]
    values = {str(key).lower(): value for key, value in entry.items()} if isinstance(entry, dict) else {}
    for x, y in ("x", "y"), ("longitude", "latitude"), ("lon", "lat"):
        if x in values and y in values:
            return (number(values[x], f"{where}: {x}"), number(values[y], f"{where}: {y}")), x != "x"
    raise InputError(f"{where} has neither latitude and longitude nor x and y")
