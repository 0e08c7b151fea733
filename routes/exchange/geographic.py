"""Routes from maps and GPS tools: GPX, KML and GeoJSON."""

import io
import re
import zipfile
from collections.abc import Iterator
from typing import Any
from xml.etree.ElementTree import Element

from ...core.errors import InputError
from .documents import DocumentLine, Position, chosen_line, number, track_of
from .tables import Polyline

KMZ_LIMIT_MB = 50
WGS84 = re.compile(r"(CRS:?84|\b4326|\b4979)\b")


def read_gpx(root: Element, chosen: int | None) -> Polyline:
    lines = [
        DocumentLine(each.findtext("{*}name", ""), [*each.findall(".//{*}trkpt"), *each.findall("{*}rtept")])
        for each in (*root.findall("{*}trk"), *root.findall("{*}rte"))
    ]
    waypoints = not any(len(line.points) > 1 for line in lines)
    lines = [DocumentLine("waypoints", root.findall("{*}wpt"))] if waypoints else lines
    points = chosen_line(lines, chosen, "GPX track, route or list of waypoints")
    positions = [_position([point.get("lon"), point.get("lat")], n) for n, point in enumerate(points, 1)]
    return track_of(positions, waypoints=waypoints)


def kml_inside(archive: bytes) -> bytes | None:
    """The document in a KMZ file, which is how Google Earth saves."""
    try:
        with zipfile.ZipFile(io.BytesIO(archive)) as files:
            entry = next(each for each in files.infolist() if each.filename.lower().endswith(".kml"))
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                return None
            with files.open(entry) as file:
                data = file.read(KMZ_LIMIT_MB * 1_000_000 + 1)
    except Exception:  # zipfile and zlib raise half a dozen kinds
        return None
    if len(data) > KMZ_LIMIT_MB * 1_000_000:
        raise InputError(f"it unpacks to more than the limit of {KMZ_LIMIT_MB} MB")
    return data


def read_kml(root: Element, chosen: int | None) -> Polyline:
    shapes: dict[str, list[DocumentLine]] = {"line": [], "outline": [], "point": []}
    for mark in root.findall(".//{*}Placemark"):
        name = mark.findtext("{*}name", "")
        for kind, path in ("line", "LineString"), ("outline", "outerBoundaryIs/{*}LinearRing"), ("point", "Point"):
            shapes[kind] += [
                DocumentLine(name, _tuples(each)) for each in mark.findall(f".//{{*}}{path}/{{*}}coordinates")
            ]
        for track in mark.findall(".//{*}Track"):
            shapes["line"].append(DocumentLine(name, [(each.text or "").split() for each in track.findall("{*}coord")]))
    return _best_shape(shapes, chosen, "KML path")


def _tuples(coordinates: Element) -> list[list[str]]:
    return [each.split(",") for each in re.sub(r"[ \t]*,[ \t]*", ",", "".join(coordinates.itertext())).split()]


def read_geojson(document: dict[str, Any], chosen: int | None) -> Polyline:
    shapes: dict[str, list[DocumentLine]] = {"line": [], "outline": [], "point": []}
    try:
        for kind, line in _geometries(document, ""):
            shapes[kind].append(line._replace(points=list(line.points)))
    except (KeyError, IndexError, TypeError, AttributeError, RecursionError) as error:
        raise InputError("it is not valid GeoJSON: a feature or a geometry is malformed") from error
    return _best_shape(shapes, chosen, "GeoJSON line")


def _geometries(node: dict[str, Any], name: str) -> Iterator[tuple[str, DocumentLine]]:
    if node.get("crs") and not WGS84.search(system := str(node["crs"].get("properties"))):
        raise InputError(f"its coordinates are in {system:.60}: export it in WGS 84 (EPSG:4326)")
    match node["type"].lower():
        case "featurecollection" | "geometrycollection":
            for each in node["features" if "features" in node else "geometries"]:
                yield from _geometries(each, name)
        case "feature":
            if node["geometry"]:
                yield from _geometries(node["geometry"], str((node.get("properties") or {}).get("name") or ""))
        case "linestring":
            yield "line", DocumentLine(name, node["coordinates"])
        case "multilinestring":
            yield from (("line", DocumentLine(name, part)) for part in _joined(node["coordinates"]))
        case "polygon":
            yield "outline", DocumentLine(name, node["coordinates"][0])
        case "multipolygon":
            yield from (("outline", DocumentLine(name, rings[0])) for rings in node["coordinates"])
        case "multipoint":
            yield "point", DocumentLine(name, node["coordinates"])
        case "point":
            yield "point", DocumentLine(name, [node["coordinates"]])
        case other:
            raise InputError(f"it is not valid GeoJSON: there is no type {other[:30]!r}")


def _joined(parts: list[list[Any]]) -> list[list[Any]]:
    """Parts that do not meet stay apart, since nobody drew the way between them."""
    lines: list[list[Any]] = []
    for part in filter(None, parts):
        if lines and lines[-1][-1][:2] == part[0][:2]:
            lines[-1] += part[1:]
        else:
            lines.append(list(part))
    return lines


def _best_shape(shapes: dict[str, list[DocumentLine]], chosen: int | None, what: str) -> Polyline:
    """A line; failing that an outline; failing that the points in their order."""
    waypoints = DocumentLine("points", [point for each in shapes["point"] for point in each.points])
    lines = shapes["line"] or shapes["outline"]
    points = chosen_line(lines or [waypoints], chosen, what)
    return track_of([_position(point, n) for n, point in enumerate(points, 1)], waypoints=not lines)


def _position(point: object, n: int) -> Position:
    # GeoJSON from GPS tools may add a time; four values in KML's text are decimal commas.
    if not isinstance(point, list) or not 2 <= len(point) <= (3 if point and isinstance(point[0], str) else 4):
        raise InputError(f"point {n} is not a longitude, a latitude and perhaps a height")
    return number(point[0], f"the longitude of point {n}"), number(point[1], f"the latitude of point {n}")
