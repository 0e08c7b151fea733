"""Where, when and why a run stopped, from its recording."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from ...autonomy.standstills import Holdup, Standstills
from ...core.arrays import Floats
from ...core.geometry import advance
from ...core.obstacles import NO_DISCS
from ...core.robot import CONTROL_PERIOD, STILL, Pose, Robot, Twist
from ...daemon.recording.mcap_format import Entry, Json, pose_row
from ...safety.faults import Fault

HELD = "blocked", "fault", "paused"
SAME_SPELL_S = 1.0
"""A spell that follows one of the same kind this soon is the same spell."""
COMMAND_LASTS_S = 0.3
"""With no other after it. The vehicle's own watchdog then stops it."""
REMEMBERED_COMMANDS = 900
NO_POINTS: Floats = np.empty((0, 2))


@dataclass
class StopView:
    ground: Floats = field(default_factory=lambda: NO_DISCS)
    """Rows of `[x, y, Terrain]`."""
    cells: Floats = field(default_factory=lambda: NO_POINTS)
    tracks: Floats = field(default_factory=lambda: NO_POINTS)


@dataclass
class Stop:
    start: float
    end: float
    blocked: bool
    """By something in its way."""
    cause: str
    pose: Floats | None
    """None if the robot had not yet been localized."""
    position: Json | None = None
    """The route and the metres along it, if the recording says."""
    view: StopView | None = None
    """What lay around it then."""


def cause_of(event: Json) -> str:
    return str("; ".join(event["faults"]) or event.get("waiting_for") or event["outcome"])


class DriveStops:
    """The standstills of a drive. A recording from before there was a journal is judged by the journal's own rule."""

    def __init__(self, robot: Robot) -> None:
        self.stops: list[Stop] = []
        self._response_s, self._open = robot.delay + robot.lag, False
        self._standstills: Standstills | None = Standstills(robot.lag)
        self._holdup: Holdup | None = None
        self._now: float | None = None
        self._fix: tuple[float, Pose] | None = None
        self._commands: deque[tuple[float, Twist]] = deque([(-np.inf, STILL)], REMEMBERED_COMMANDS)

    def add(self, entry: Entry) -> None:
        topic, time, message = entry
        self._judge_until(time)
        if self._open:
            self.stops[-1].end = max(self.stops[-1].end, time)
        match topic:
            case "/pose":
                self._fix = time, Pose(*pose_row(message["pose"]))
            case "/command":
                self._commands.append((time, Twist(message["speed"], message["yaw_rate"])))
            case "/events":
                self._holdup = _holdup_in(message)
            case "/journal":
                self._standstills = None
                self._note(time, message["event"], message)

    def _judge_until(self, time: float) -> None:
        self._now = time if self._now is None else self._now
        while self._standstills and self._now + CONTROL_PERIOD <= time:
            now, (sent_at, command) = self._now + CONTROL_PERIOD, self._commands[-1]
            self._now, command = now, command if now - sent_at < COMMAND_LASTS_S else STILL
            for name, details in self._standstills.add(now, command, self._holdup):
                self._note(now, name, details)

    def _note(self, time: float, name: str, details: Json) -> None:
        if name == "halted":
            start, blocked = time - details["stood_s"], details["cause"] == "blocked"
            self.stops.append(Stop(start, time, blocked, details["detail"], self._reckoned(), details.get("position")))
            self._open = True
        elif name == "halt-ended" and self._open:
            stop, self._open = self.stops[-1], False
            stop.end, stop.cause = stop.start + details["stood_s"], "; then ".join(details["causes"].values())

    def _reckoned(self) -> Floats | None:
        """The last pose, and then whatever was commanded: a robot that goes blind brakes for a metre or two."""
        if self._fix is None:
            return None
        stamp, pose = self._fix
        for time, (speed, yaw_rate) in self._commands:
            if time > stamp - self._response_s:
                pose = advance(pose, speed * CONTROL_PERIOD, yaw_rate * CONTROL_PERIOD)
        return np.array(pose)


def _holdup_in(event: Json) -> Holdup | None:
    if fault := next((each for each in event["faults"] if not each.startswith(Fault.OBSTACLE_IN_PATH.label)), None):
        return Holdup("fault", fault)
    if event["state"] == "paused":
        return Holdup("pause", "paused by an operator")
    return Holdup("blocked", event.get("waiting_for") or cause_of(event)) if event["state"] in HELD else None


class Spells:
    """For a teach or a dry run, which obeys no command: each spell in which a drive would have been held."""

    def __init__(self) -> None:
        self.stops: list[Stop] = []
        self._pose: Floats | None = None
        self._open = False

    def add(self, entry: Entry) -> None:
        topic, time, message = entry
        if self._open:
            self.stops[-1].end = max(self.stops[-1].end, time)
        if topic == "/pose":
            self._pose = np.array(pose_row(message["pose"]))
        elif topic == "/events":
            self._open, cause = message["state"] in HELD, cause_of(message) or message["state"]
            last = self.stops[-1] if self.stops else None
            if self._open and not (last and time - last.end < SAME_SPELL_S and _kind(last.cause) == _kind(cause)):
                self.stops.append(Stop(time, time, message["state"] == "blocked", cause, self._pose))


def _kind(cause: str) -> str:
    """Without the distances and counts, which change from scan to scan."""
    return "".join(character for character in cause if not character.isdigit())
