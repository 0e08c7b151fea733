"""The two pictures of a night: the site with where the robot stood, and the hours with the battery."""

import math
from collections.abc import Sequence
from datetime import datetime
from itertools import product

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from ...autonomy.requests import Reply
from ...core.arrays import Floats
from .night import CUT_OFF, Night
from .pictures import MOVING, OBSTACLE, PATH, ROUTE

STALE, VISITED = "#ffc233", "#0c6b3a"
SIDES = (0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)
MOST_ROWS = 16
"""Places that get a row of their own among the hours."""


def site_figure(site: Reply, stops: Sequence[Reply | None], stale: Sequence[Reply]) -> Figure:
    """`site` is the layout's drawing. The stops are numbered in the order given."""
    lines = {route["name"]: np.array(route["line"]) for route in site["routes"]}

    def along(route: str, metres: Floats | float) -> Floats:
        return np.array([np.interp(metres, lines[route][:, 2], lines[route][:, axis]) for axis in (0, 1)])

    width, height = np.ptp(np.vstack(list(lines.values()))[:, :2], axis=0) + 10
    axes = Figure((5, float(np.clip(5 * height / width, 2, 4))), layout="constrained").subplots()
    for line in lines.values():
        axes.plot(*line[:, :2].T, color=ROUTE, lw=1.5)
    for span in (each for each in stale if each["route"] in lines):
        axes.plot(*along(span["route"], np.linspace(span["from_m"], span["to_m"])), color=STALE, lw=8, zorder=1)
    places = [(place["name"], along(place["route"], place["at_m"])) for place in site["places"]]
    marks = [(n, along(at["route"], at["at_m"])) for n, at in enumerate(stops, 1) if at and at["route"] in lines]
    axes.plot(*np.reshape([spot for _, spot in places], (-1, 2)).T, "s", color="black", ms=6)
    axes.plot(*np.reshape([spot for _, spot in marks], (-1, 2)).T, "o", color=OBSTACLE, ms=6)
    axes.set_aspect("equal", "datalim")
    axes.margins(0.12)
    axes.set_axis_off()
    labels = [(str(number), spot, OBSTACLE) for number, spot in marks] + [(*each, "black") for each in places]
    _label(axes, labels, np.hstack([along(name, np.linspace(0, line[-1, 2], 300)) for name, line in lines.items()]).T)
    return axes.figure.figure


def _label(axes: Axes, labels: Sequence[tuple[str, Floats, str]], routes: Floats) -> None:
    """Each where it covers no other, no point, and if possible no point of `routes`. Or else it is left out."""
    axes.figure.figure.draw_without_rendering()
    taken = [Bbox([axes.transData.transform(spot)] * 2).padded(4) for _, spot, _ in labels]
    routes = axes.transData.transform(routes)
    for text, (x, y), colour in labels:
        for avoided, reach, (across, up) in product((routes, routes[:0]), (6, 16), SIDES):
            note = axes.annotate(text, (x, y), (reach * across, reach * up), textcoords="offset points", color=colour)
            note.set(ha=("center", "left", "right")[across], va=("center", "bottom", "top")[up], weight="bold")
            note.set(parse_math=False, fontsize=9, in_layout=False)
            if not ((box := note.get_window_extent()).count_overlaps(taken) or box.count_contains(avoided)):
                taken.append(box)
                break
            note.remove()


def hours_figure(night: Night) -> Figure:
    """Each visit and skip, the missions and the stops, and under them the battery."""
    names = sorted(night.places) if len(night.places) <= MOST_ROWS else ["places"]
    rows, heights = [*names, "stops", "missions"], [0.17 * (len(names) + 2), *([0.7] if night.battery else [])]
    figure = Figure((10, sum(heights) + 0.45), layout="constrained")
    charts = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    axes, start = charts[0], max(night.since, min((each.start for each in night.missions), default=math.inf))
    for name, place in night.places.items():
        row, skips = names.index(name) if name in names else 0, [time for time, _ in place.skips]
        axes.plot(_days(place.visits), [row] * len(place.visits), "|", color=VISITED, ms=7)
        axes.plot(_days(skips), [row] * len(skips), "x", color=OBSTACLE, ms=6)
    spans = [(len(names), each.start, each.start + each.seconds, MOVING) for each in night.stops]
    spans += [(len(names) + 1, each.start, each.end, PATH) for each in night.missions]
    for row, begin, end, colour in spans:
        axes.plot(_days([begin, end]), [row] * 2, color=colour, lw=6, solid_capstyle="butt", marker="|", ms=6, mew=0.6)
    cuts = [each.end for each in night.missions if each.outcome == CUT_OFF]
    axes.plot(_days(cuts), [len(names) + 1] * len(cuts), "x", color=OBSTACLE, ms=8, mew=2)
    axes.set_yticks(range(len(rows)), [f"{each:.20}" for each in rows], parse_math=False, fontsize=8)
    axes.set_ylim(len(rows) - 0.4, -0.6)
    if night.battery:
        times, volts = zip(*night.battery, strict=True)
        charts[1].plot(_days(times), volts, color=ROUTE, lw=1, marker=".", ms=2)
        charts[1].set_ylabel("battery, V", fontsize=8)
    end = min(night.until, max((each.end for each in night.missions), default=-math.inf))
    if start < end:
        axes.set_xlim(*_days([start - (end - start) / 100, end + (end - start) / 100]))
    for each in charts:
        each.xaxis.set_major_locator(locator := dates.AutoDateLocator())  # type: ignore[no-untyped-call]
        each.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, show_offset=False))  # type: ignore[no-untyped-call]
        each.tick_params(labelsize=8)
        each.grid(axis="x", alpha=0.3)
    return figure


def _days(times: Sequence[float]) -> list[float]:
    """On the local clock, as matplotlib counts."""
    return [(datetime.fromtimestamp(time) - datetime(1970, 1, 1)).total_seconds() / 86400 for time in times]
