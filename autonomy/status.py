"""What the robot says about itself, as frozen values; and the events that follow from a change in them."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ..core.arrays import Floats
from ..core.messages import Fix, ObstacleMap, Plan
from ..core.robot import Twist
from ..routes.network.way import Way
from ..safety.faults import Remedy
from ..safety.mission import ShownFault, State
from .requests import Reply, Request


class Headway(NamedTuple):
    """What a teach or a drive has to say of itself. docs/commands.md explains each."""

    pose: Reply | None = None
    route_pose: Reply | None = None
    progress_m: float | None = None
    length_m: float | None = None
    matched: float | None = None
    obstacle_cells: int | None = None
    gaps: list[Reply] | None = None
    next_place: str | None = None
    remaining_m: float | None = None
    remaining_s: float | None = None
    closed: list[Reply] | None = None
    activity: str | None = None
    ahead: str | None = None
    backing_up: bool = False
    warnings: tuple[str, ...] = ()
    lap: int | None = None
    skipped: list[str] | None = None
    holding: Reply | None = None
    charging: bool = False
    reroute_in_s: float | None = None
    skip_in_s: float | None = None


class Status(NamedTuple):
    state: State = State.IDLE
    mission: int = 0
    order: Request | None = None
    """The teach or the drive that is under way."""
    started: bool = False
    """Whether its request has been answered."""
    route: str | None = None
    outcome: str | None = None
    waiting_for: str | None = None
    starting_in_s: float | None = None
    slipping: bool = False
    faults: tuple[ShownFault, ...] = ()
    command: Twist | None = None
    headway: Headway = Headway()
    driven_m: float = 0.0
    """In the latest teach or drive."""
    position: Reply | None = None
    """Also while idle. In a teach there is none."""
    scans_dropped: int = 0
    """Those that a stage was too busy to take, since the teach or the drive started."""
    docked: str | None = None
    interrupted: Reply | None = None
    paused: bool = False
    """Also while a fault hides that in `state`."""

    def as_reply(self) -> Reply:
        plain = "mission", "route", "outcome", "waiting_for", "starting_in_s", "slipping", "driven_m", "position"
        return {
            "state": self.state.value,
            **{name: getattr(self, name) for name in plain},
            "docked": self.docked,
            "paused": self.paused,
            "interrupted": self.interrupted,
            "order": self.order.model_dump(exclude_defaults=True) if self.order else None,
            "faults": list(map(describe, self.faults)),
            "command": self.command._asdict() if self.command else None,
            **self.headway._asdict(),
        }


class Picture(NamedTuple):
    """What there is to draw, in the mission's frame."""

    fix: Fix | None = None
    position: tuple[str, float] | None = None
    """The route that the robot is on, and the metres along it."""
    way: Way | None = None
    p: float = 0.0
    obstacles: ObstacleMap | None = None
    plan: Plan | None = None
    prediction: Floats | None = None
    trail: Floats | None = None
    """Of a teach."""


class Event(NamedTuple):
    name: str
    time: float
    mission: int
    details: Mapping[str, object]
    position: tuple[str, float] | None = None
    """The route that the robot was on, and the metres along it."""
    driven_m: float = 0.0
    """Since the mission began."""
    battery_v: float | None = None

    def as_reply(self) -> Reply:
        """Without the time, which is on the robot's own clock."""
        position = self.position and {"route": self.position[0], "at_m": round(self.position[1], 2)}
        volts = None if self.battery_v is None else round(self.battery_v, 2)
        told = {"position": position, "driven_m": self.driven_m, "battery_v": volts, **self.details}
        return {"event": self.name, "mission": self.mission} | told


class Answer(NamedTuple):
    status: Status
    extra: Reply


def describe(shown: ShownFault) -> Reply:
    fault, detail, remedy, active = shown
    advice = fault.advice if remedy is fault.remedy else f"{fault.advice} It has lasted, so then `sidestep resume`."
    if remedy is Remedy.OPERATOR and not active:
        advice = "Its cause has gone. When it is safe, `sidestep resume`."
    return {"name": fault.label, "class": remedy.value, "detail": detail, "advice": advice, "active": active}


def changes(before: Status, after: Status) -> Iterator[tuple[str, Reply]]:
    """The name and the details of each event. `ended` comes last."""
    old, new = ({each.fault: each for each in status.faults} for status in (before, after))
    for fault, shown in new.items():
        if fault not in old or (shown.active and not old[fault].active):
            yield "fault", describe(shown)
        elif old[fault].active and not shown.active:
            yield "cause-gone", {"name": fault.label, "active": False}
    yield from (("cleared", {"name": fault.label}) for fault in old if fault not in new)
    if after.state is not before.state:
        yield "state", {"state": after.state.value}
        if after.state is State.BLOCKED:
            yield "blocked", {"route": after.route, "waiting_for": after.waiting_for}
    yield from (("gap", gap) for gap in after.headway.gaps or () if gap not in (before.headway.gaps or ()))
    if after.order and after.started and not before.started:
        order = after.order.model_dump(exclude_defaults=True)
        yield "started", {"command": after.order.command, "name": after.order.subject, "order": order}
    yield from (("warning", {"detail": each}) for each in after.headway.warnings if each not in before.headway.warnings)
    was, now = ((status.position or {}).get("state") for status in (before, after))
    if after.position and now != was and was in ("localized", "odometry", "lost") and after.mission == before.mission:
        yield "localization", {"state": now, "doubt": after.position["doubt"]}
    if before.started and not after.started:
        yield "ended", {"outcome": after.outcome}
