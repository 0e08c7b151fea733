"""What drives leave beside a route: how well each stretch fitted, and the refresh layers. All of it may be thrown away.

Each file is named after its submap's checksum, so none can be taken for that of another teach.
"""

import contextlib
import json
import shutil
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from ..core.arrays import Floats
from ..core.errors import InputError
from ..core.settings import Table
from ..core.text import read_text, validated
from .sharing import make_folder
from .stored_route import StoredRoute
from .writer import replace_file

FOLDER = "upkeep"
DAY_S, DAYS_KEPT = 86400.0, 40
"""A stretch keeps one record for each of the last so many days on which it was driven."""
TREND_OVER, LOOK_AHEAD = 6, 3
"""The trend is that of the last so many records, and is carried on for so many more."""
WARNING_MARGIN = 0.15
"""A stretch is going stale when its fit is within this of the least that is believed."""
MOST_RECKONED = 0.5

Share = Annotated[float, Field(ge=0, le=1)]


class DayFit(Table):
    """The last drive of a day, over one stretch."""

    time: float = Field(ge=0, lt=2e11)
    from_m: float
    to_m: float
    fit: Share
    unmatched: Share
    """The share of it that was driven on odometry, since the map did not match."""


class FitHistory(Table):
    days: list[DayFit] = Field(default_factory=list)


class Staleness(NamedTuple):
    from_m: float
    to_m: float
    last_driven: str
    """In ISO 8601."""
    fit: float
    """The share of what could have matched that did."""
    trend: float | None
    """Its change from one day's driving to the next. None after a single day."""
    warning: str | None


def staleness(route: StoredRoute, least_matched: float) -> list[Staleness]:
    """For each stretch of a route that has been driven since its teach."""
    histories = (_history(route, index).days for index in range(len(route.submaps)))
    return [_judged(days, least_matched) for days in histories if days]


def going_stale(routes: Iterable[StoredRoute], least_matched: float) -> list[dict[str, Any]]:
    """The stretches that have a warning, each with its `route`."""
    judged = ((route.name, each) for route in routes for each in staleness(route, least_matched))
    return [{"route": name, **each._asdict()} for name, each in judged if each.warning]


def note_drive(route: StoredRoute, index: int, drive: DayFit) -> None:
    days = [each for each in _history(route, index).days if each.time // DAY_S != drive.time // DAY_S]
    store(_path(route, index, "json"), FitHistory(days=[*days, drive][-DAYS_KEPT:]).model_dump_json().encode())


def layer_path(route: StoredRoute, index: int) -> Path:
    return _path(route, index, "layer")


def store(path: Path, data: bytes) -> None:
    """Raises `InputError`. It never brings back the folder of a route that has been removed."""
    try:
        make_folder(path.parent, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create {path.parent}: {error.strerror}") from error
    replace_file(path, data)


def copy_history(route: StoredRoute, index: int, to: StoredRoute, to_index: int, along: Floats) -> None:
    """To another route that has the same submap. `along` is how far along that one each vertex of the first lies."""
    days = []
    for day in _history(route, index).days:
        start, stop = np.interp((day.from_m, day.to_m), route.distances, along).round(1).tolist()
        days.append(day.model_copy(update={"from_m": start, "to_m": stop}))
    if days:
        store(_path(to, to_index, "json"), FitHistory(days=days).model_dump_json().encode())


def size(route: StoredRoute) -> int:
    """In bytes."""
    return sum(path.stat().st_size for path in route.folder.glob(f"{FOLDER}/[!.]*"))


def discard(route: StoredRoute) -> None:
    try:
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(route.folder / FOLDER)
    except OSError as error:
        raise InputError(f"cannot remove {route.folder / FOLDER}: {error.strerror}") from error


def _path(route: StoredRoute, index: int, suffix: str) -> Path:
    return route.folder / FOLDER / f"{route.submaps[index].checksum:08x}.{suffix}"


def _history(route: StoredRoute, index: int) -> FitHistory:
    with contextlib.suppress(InputError, ValueError, RecursionError):
        return validated(FitHistory, json.loads(read_text(path := _path(route, index, "json"), 1)), path)
    return FitHistory()


def _judged(days: list[DayFit], least_matched: float) -> Staleness:
    last, fits = days[-1], [each.fit for each in days[-TREND_OVER:]]
    trend, warning = round(float(np.polyfit(range(len(fits)), fits, 1)[0]), 3) if len(fits) > 1 else None, None
    if last.unmatched > MOST_RECKONED:
        warning = "it no longer matches its map, and was driven on odometry"
    elif last.fit < least_matched + WARNING_MARGIN:
        warning = f"only {last.fit:.0%} of it still matches, and it fails at {least_matched:.0%}"
    elif trend and last.fit + LOOK_AHEAD * trend < least_matched + WARNING_MARGIN:
        warning = f"its fit has fallen to {last.fit:.0%}, and at this rate will soon be too low"
    when = datetime.fromtimestamp(last.time, UTC).isoformat(timespec="seconds")
    return Staleness(last.from_m, last.to_m, when, last.fit, trend, warning)
