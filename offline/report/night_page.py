"""The morning's page: a span of the journal on one sheet, with the full lists folded away beneath."""

import re
from collections import Counter
from collections.abc import Sequence
from datetime import datetime
from html import escape

from ...autonomy.requests import Reply
from ...daemon.journal.sentences import duration, order_title, sentence, stretch, where
from .markup import document, folded, image, table
from .night import CUT_OFF, Night, StopRecord
from .night_pictures import hours_figure, site_figure

STYLE = """
body { font-size: 13px; line-height: 1.35; } h1 { margin: 0; font-size: 1.5rem; }
h2 { margin: .8rem 0 .1rem; font-size: 1rem; } p { margin: .2rem 0; } summary { margin: .5rem 0 .1rem; }
table { width: 100%; } th, td { padding: .12rem .7rem .12rem 0; }
td:not(:last-child) { white-space: nowrap; } #missions td:nth-child(2) { white-space: normal; }
#totals { display: flex; flex-wrap: wrap; gap: .4rem; margin: .5rem 0; padding: 0; list-style: none; }
#totals li { flex: 1 0 auto; padding: .3rem .6rem; background: #eef1f4; border-radius: .3rem; }
#totals b { display: block; font-size: 1.2rem; } #totals .look, .warning { background: #fff3cd; }
.pair { display: grid; grid-template-columns: repeat(auto-fit, minmax(min(20rem, 100%), 1fr)); gap: 0 1.2rem; }
@page { margin: 10mm; }
@media print {
  html { font-size: 12px; } body { padding: 0; font-size: 10px; line-height: 1.2; } details { display: none; }
  th, td { padding-block: .04rem; } img { max-height: 18rem; object-fit: contain; } .pair img { max-height: 15rem; }
}
"""
SAME_SPOT_M = 4.0
"""Stops of one cause that lie this near the first are told as one row."""
FEW, FEWER = 7, 4
"""Rows of a table on the sheet."""
CHARGING = "battery-low", "charged"
"""Events that the totals and the chart already show."""
EVERYTHING = 5000


def night_html(night: Night, site: Reply, stale: Sequence[Reply]) -> str:
    """`site` is the layout's drawing, as the site is now."""
    clock, spots = _Clock(night), _by_spot(night.stops)
    since, until = map(datetime.fromtimestamp, (night.since, night.until))
    title = f"{since:%a %d %b %Y, %H:%M} to {until:%a %d %b, %H:%M}"
    warnings = [f"The journal now begins at {clock(night.kept_from)}."] if night.kept_from else []
    warnings += [f"{night.missing} events are damaged, and left out."] if night.missing else []
    if night.newest and not (night.events or night.missions):
        newest = datetime.fromtimestamp(night.newest)
        warnings.append(f"The journal has nothing in this span. Its last event was on {newest:%d %b %Y at %H:%M}.")
    missions, places, incidents = _missions(night, clock), _places(night, clock), _incidents(night, clock)
    numbered = [each[0].position for each in spots[:FEW]]
    picture = image(site_figure(site, numbered, stale), "The site, and where it stopped") if site["routes"] else ""
    stale_rows = [(stretch(each), each["warning"]) for each in stale]
    every_stop = [(clock(each.start, ":%S"), _lasted(each), where(each.position), _why(each)) for each in night.stops]
    everything: dict[str, tuple[Sequence[str], Sequence[Sequence[str]], int]] = {
        "mission": (MISSION_HEADS, missions, FEWER),
        "place": (PLACE_HEADS, places, FEW),
        "incident": (INCIDENT_HEADS, incidents, FEW),
        "stale stretch": (STALE_HEADS, stale_rows, FEWER),
        "stop": (("Time", "For", "Where", "Why"), every_stop, 0),
        "visit and skip": (("Time", "Place", "What"), _visits(night, clock), 0),
    }
    sections = [
        *(f'<p class="warning">{escape(text)}</p>' for text in warnings),
        _totals(night),
        image(hours_figure(night), "Visits, skips, stops, missions and battery by the hour") if night.missions else "",
        "<h2>Missions</h2>" + table("missions", MISSION_HEADS, missions, FEWER),
        f'<div class="pair"><div><h2>Places</h2>{table("places", PLACE_HEADS, places, FEW)}</div>{picture}</div>',
        "<h2>Where it stopped</h2>" + table("stops", SPOT_HEADS, [_spot(*each) for each in enumerate(spots, 1)], FEW),
        "<h2>Faults, restarts and reroutes</h2>" + table("incidents", INCIDENT_HEADS, incidents, FEW),
        "<h2>Going stale</h2>" + table("stale", STALE_HEADS, stale_rows, FEWER),
        *(
            folded(f"Every {name}", table(f"every-{name.split()[0]}", heads, rows, EVERYTHING))
            for name, (heads, rows, shown) in everything.items()
            if len(rows) > shown
        ),
    ]
    return document(title, sections, STYLE)


MISSION_HEADS = "From", "Mission", "For", "Driven", "Visits", "Skips", "Stops", "Outcome"
PLACE_HEADS = "Place", "Visits", "Last", "Skips", "Why"
SPOT_HEADS = "", "Where", "Stops", "In all", "Longest", "Why"
INCIDENT_HEADS = "First", "Last", "Times", "What"
STALE_HEADS = "Stretch", "Why"


class _Clock:
    """With the day, if the span is long enough to need it."""

    def __init__(self, night: Night) -> None:
        self._form = "%H:%M" if night.until - night.since <= 86400 else "%d %b %H:%M"

    def __call__(self, time: float, seconds: str = "") -> str:
        return datetime.fromtimestamp(time).strftime(self._form + seconds)


def _distance(metres: float) -> str:
    return f"{metres / 1000:.1f} km" if metres >= 1000 else f"{metres:.0f} m"


def _totals(night: Night) -> str:
    visits, skips = (sum(len(getattr(each, name)) for each in night.places.values()) for name in ("visits", "skips"))
    volts, cut_off = [each for _, each in night.battery], sum(each.outcome == CUT_OFF for each in night.missions)
    tiles = [
        (_distance(night.driven_m), "driven", False),
        (visits, "visits", False),
        (skips, "skipped", skips),
        (len(night.stops), f"stops, {duration(sum(each.seconds for each in night.stops))}", False),
        (len(night.reroutes), "reroutes", False),
        (night.counts["fault"], "faults", night.counts["fault"]),
        (cut_off, "cut off", cut_off),
    ]
    if volts:
        tiles.append((f"{volts[-1]:.1f} V", f"last; lowest {min(volts):.1f}; {night.counts['charged']} charges", False))
    items = (f'<li class="{"look" * bool(look)}"><b>{figure}</b> {words}</li>' for figure, words, look in tiles)
    return f'<ul id="totals">{"".join(items)}</ul>'


def _missions(night: Night, clock: _Clock) -> list[tuple[str, ...]]:
    """The latest comes first."""
    return [
        (
            clock(each.start),
            order_title(each.order) + ", resumed" * each.resumed,
            duration(each.end - each.start),
            _distance(each.driven_m),
            *map(str, (each.visits, each.skips, each.stops)),
            each.outcome,
        )
        for each in reversed(night.missions)
    ]


def _places(night: Night, clock: _Clock) -> list[tuple[str, ...]]:
    """Those that were skipped come first."""
    return [
        (
            name,
            str(len(place.visits)),
            clock(place.visits[-1]) if place.visits else "never",
            str(len(place.skips)),
            _commonest([why for _, why in place.skips]),
        )
        for name, place in sorted(night.places.items(), key=lambda each: (-len(each[1].skips), each[0]))
    ]


def _visits(night: Night, clock: _Clock) -> list[tuple[str, ...]]:
    rows = [(time, name, "arrived") for name, place in night.places.items() for time in place.visits]
    rows += [(time, name, f"skipped: {why}") for name, place in night.places.items() for time, why in place.skips]
    return [(clock(time, ":%S"), *rest) for time, *rest in sorted(rows)]


def _by_spot(stops: Sequence[StopRecord]) -> list[list[StopRecord]]:
    """Where it lost the most time comes first."""
    spots: list[list[StopRecord]] = []
    for stop in sorted(stops, key=lambda each: -each.seconds):
        spot = next((each for each in spots if _alike(each[0], stop)), None)
        spot.append(stop) if spot else spots.append([stop])
    return sorted(spots, key=lambda spot: -sum(each.seconds for each in spot))


def _alike(a: StopRecord, b: StopRecord) -> bool:
    if next(iter(a.causes)) != next(iter(b.causes)) or not (a.position and b.position):
        return False
    apart: float = abs(a.position["at_m"] - b.position["at_m"])
    return a.position["route"] == b.position["route"] and apart < SAME_SPOT_M


def _spot(number: int, stops: list[StopRecord]) -> tuple[str, ...]:
    total, why = duration(sum(each.seconds for each in stops)), _commonest(list(map(_why, stops)))
    return str(number), where(stops[0].position), str(len(stops)), total, _lasted(stops[0]), why


def _lasted(stop: StopRecord) -> str:
    minutes, seconds = divmod(round(stop.seconds), 60)
    return f"{minutes} min " * bool(minutes) + f"{seconds} s" + " or more" * (not stop.whole)


def _why(stop: StopRecord) -> str:
    return "; then ".join(stop.causes.values())


def _incidents(night: Night, clock: _Clock) -> list[tuple[str, ...]]:
    """Those that differ only in their figures share a row. Faults come first."""
    groups: dict[str, list[tuple[float, str]]] = {}
    for entry in sorted([*night.incidents, *night.reroutes], key=lambda each: (each["event"] != "fault", each["time"])):
        if entry["event"] not in CHARGING and (told := sentence(entry)):
            shut = entry["event"] == "rerouted" and entry["closed"]
            text = f"Found {stretch(shut)} shut, and took another way" if shut else told.text
            text += f", on {where(entry['position'])}" if entry["event"] == "fault" and entry["position"] else ""
            groups.setdefault(_kind(text), []).append((entry["time"], text))
    return [(clock(each[0][0]), clock(each[-1][0]), str(len(each)), each[0][1]) for each in groups.values()]


def _kind(text: str) -> str:
    return re.sub(r"(?<![\w.-])-?\d[\d.]*", "", text)


def _commonest(texts: Sequence[str]) -> str:
    kinds = Counter(map(_kind, texts))
    return max(texts, key=lambda each: kinds[_kind(each)], default="") + ", and others" * (len(kinds) > 1)
