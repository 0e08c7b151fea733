"""What the readers of XML, JSON and YAML routes share: parsing, numbers, and the choice among several lines."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
from ruamel.yaml import YAML
from ruamel.yaml.error import YAMLError

from ...core.errors import InputError
from .tables import Polyline

JSON_LIMIT_MB, YAML_LIMIT_MB = 50, 2
"""The largest files that are read. Parsing takes tens of times their size, and YAML a few seconds a megabyte."""
Position = tuple[float, float]
"""x and y, or longitude and latitude."""


class DocumentLine(NamedTuple):
    name: str
    points: Sequence[Any]
    """As the file has them. Only those of the chosen line need be valid."""


def parse_xml(text: str) -> ElementTree.Element:
    if "<!ENTITY" in text:
        raise InputError("it declares XML entities, which GPX and KML do not use")
    try:
        return ElementTree.fromstring(re.sub(r"^\s*<\?xml.*?\?>", "", text, count=1))
    except ElementTree.ParseError as error:
        raise InputError(f"it is not valid XML: {error}") from error


def parse_json(text: str) -> Any:
    _check_size(text, JSON_LIMIT_MB, "JSON")
    try:
        return json.loads(text, object_pairs_hook=_without_repeats)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"it is not valid JSON: {error}") from error


def parse_yaml(text: str) -> Any:
    _check_size(text, YAML_LIMIT_MB, "YAML")
    try:
        return YAML(typ="safe", pure=True).load(text)
    except (YAMLError, ValueError, TypeError, RecursionError) as error:
        mark = getattr(error, "problem_mark", None)
        where = f" at line {mark.line + 1}" if mark else ""
        raise InputError(f"it is not valid YAML{where}: {getattr(error, 'problem', error)!s:.100}") from error


def _check_size(text: str, limit_mb: int, form: str) -> None:
    if len(text) > limit_mb * 1_000_000:
        raise InputError(f"it is larger than the limit of {limit_mb} MB for {form}")


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if table.setdefault(key, value) != value:
            raise InputError(f"it gives {key[:30]!r} twice in one object")
    return table


def number(value: object, where: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float | str):
        raise InputError(f"{where} is not a number")
    try:
        if "_" not in str(value) and math.isfinite(result := float(str(value).replace("−", "-"))):
            return result
    except ValueError:
        pass
    raise InputError(f"{where} is {str(value)[:30]!r}, which is not a number")


def chosen_line(lines: Sequence[DocumentLine], chosen: int | None, what: str) -> Sequence[Any]:
    usable = {n: line for n, line in enumerate(lines, 1) if len(line.points) > 1}
    if not usable:
        raise InputError(f"it has no {what} with two points")
    if chosen is None and len(usable) == 1:
        (chosen,) = usable
    if chosen is None or chosen not in usable:
        choices = "; ".join(
            f"{n}: {line.name[:40]!r}, {len(line.points)} points" for n, line in list(usable.items())[:30]
        )
        raise InputError(f"choose one of its tracks with --track ({choices})")
    return usable[chosen].points


def track_of(positions: Sequence[Position], geographic: bool = True, waypoints: bool = False) -> Polyline:
    numbers = np.arange(1, len(positions) + 1)
    return Polyline(np.reshape(positions, (-1, 2)), numbers, geographic=geographic, row="point", waypoints=waypoints)
