"""What the journal says of a span of time: missions, places, stops, faults, distance and battery."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from ...autonomy.requests import Reply
from ...daemon.journal.sentences import SAID_BY_STOPS

CUT_OFF, UNFINISHED = "cut off", "under way"
TURNING_POINTS = "daemon-started", "fault", "warning", "battery-low", "charged", "resumed", "gap", "route-not-saved"


@dataclass
class MissionRecord:
    order: Reply
    start: float
    end: float
    """For one that was cut off, the time of its last event."""
    outcome: str = UNFINISHED
    resumed: bool = False
    driven_m: float = 0.0
    """Like the counts, only what falls within the span."""
    visits: int = 0
    skips: int = 0
    stops: int = 0


@dataclass
class PlaceRecord:
    visits: list[float] = field(default_factory=list)
    skips: list[tuple[float, str]] = field(default_factory=list)


@dataclass
class StopRecord:
    start: float
    seconds: float
    position: Reply | None
    causes: dict[str, str]
    whole: bool = False
    """False if the daemon went, or the journal ends, before it did: it lasted at least this long."""


@dataclass
class Night:
    since: float
    until: float
    missions: list[MissionRecord] = field(default_factory=list)
    places: dict[str, PlaceRecord] = field(default_factory=dict)
    stops: list[StopRecord] = field(default_factory=list)
    reroutes: list[Reply] = field(default_factory=list)
    incidents: list[Reply] = field(default_factory=list)
    battery: list[tuple[float, float]] = field(default_factory=list)
    missing: int = 0
    """Events in the span that are damaged."""
    kept_from: float | None = None
    """If the span begins before the oldest event that the journal still has, the time of that."""
    events: int = 0
    newest: float | None = None
    """The time of the journal's last event, in the span or not."""

    @property
    def driven_m(self) -> float:
        return sum(each.driven_m for each in self.missions if each.order["command"] != "teach")

    @property
    def counts(self) -> Counter[str]:
        return Counter(each["event"] for each in self.incidents)


def night_of(entries: Iterable[Reply], since: float, until: float) -> Night:
    """`entries` may begin long before the span, and must include the start of whatever was under way at `since`."""
    reader = _Reader(Night(since, until))
    for entry in entries:
        reader.add(entry)
    night = reader.night
    night.missions = [each for each in night.missions if each.start <= until and each.end >= since]
    night.stops = [each for each in night.stops if each.start <= until and each.start + each.seconds >= since]
    return night


class _Reader:
    def __init__(self, night: Night) -> None:
        self.night = night
        self._mission: MissionRecord | None = None
        self._stop: StopRecord | None = None
        self._number, self._time, self._driven_m = 0, -math.inf, 0.0
        self._resumed = False

    def add(self, entry: Reply) -> None:
        night, time, name = self.night, entry["time"], entry["event"]
        within, lost = night.since <= time <= night.until, entry["number"] - self._number - 1
        if lost and not self._number:
            night.kept_from = time if time > night.since else None
        elif lost and time >= night.since and self._time <= night.until:
            night.missing += lost
        self._number, self._time = entry["number"], time
        night.events, night.newest = night.events + within, time
        if name in ("daemon-started", "started"):
            self._cut_off()
        self._follow_mission(entry, within)
        self._follow_stop(entry)
        if within:
            self._note(entry)

    def _cut_off(self) -> None:
        if self._mission:
            self._mission.outcome = CUT_OFF
        self._mission = self._stop = None

    def _follow_mission(self, entry: Reply, within: bool) -> None:
        name, missions = entry["event"], self.night.missions
        headless = self._mission is None and name in ("arrived", "skipped", "halted")  # its start has been deleted
        if name == "started" or headless:
            self._mission = MissionRecord(entry.get("order", {"command": "drive"}), entry["time"], entry["time"])
            self._driven_m = entry["driven_m"] if headless else 0.0
            self._mission.resumed, self._resumed = self._resumed, False
            missions.append(self._mission)
        elif name == "resumed" and entry["after"] == "a restart":
            self._resumed = self._mission is None
            if self._mission:
                self._mission.resumed = True
        elif name == "interrupted" and missions and missions[-1].outcome in ("stopped", "fault"):
            cut = missions[-1].order["command"] == entry["order"]["command"]  # a shutdown ends it, and stores it
            missions[-1].outcome = CUT_OFF if cut else missions[-1].outcome
        if mission := self._mission:
            mission.driven_m += within * max(entry["driven_m"] - self._driven_m, 0.0)
            mission.end, self._driven_m = entry["time"], max(entry["driven_m"], self._driven_m)
            mission.visits += within and name == "arrived" and entry["place"] is not None
            mission.skips += within and name == "skipped"
            mission.stops += within and name == "halted"
            if name == "ended":
                mission.outcome, self._mission = entry["outcome"] or "stopped", None

    def _follow_stop(self, entry: Reply) -> None:
        if entry["event"] == "halted":
            causes = {entry["cause"]: entry["detail"]}
            self._stop = StopRecord(entry["time"] - entry["stood_s"], entry["stood_s"], entry["position"], causes)
            self.night.stops.append(self._stop)
        elif self._stop and entry["event"] == "halt-ended":
            self._stop.seconds, self._stop.causes, self._stop.whole = entry["stood_s"], entry["causes"], True
            self._stop = None
        elif self._stop:
            self._stop.seconds = max(entry["time"] - self._stop.start, self._stop.seconds)

    def _note(self, entry: Reply) -> None:
        night, time = self.night, entry["time"]
        if entry["battery_v"] is not None:
            night.battery.append((time, entry["battery_v"]))
        match entry:
            case {"event": "arrived", "place": str(place)}:
                night.places.setdefault(place, PlaceRecord()).visits.append(time)
            case {"event": "skipped", "place": place, "why": why}:
                night.places.setdefault(place, PlaceRecord()).skips.append((time, why))
            case {"event": "rerouted"}:
                night.reroutes.append(entry)
            case {"event": name} if name in TURNING_POINTS and entry.get("name") not in SAID_BY_STOPS:
                night.incidents.append(entry)
