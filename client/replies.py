"""The types of the daemon's replies. They are plain dictionaries, which also hold every key that is not named here."""

from typing import Any, Literal, NotRequired, TypedDict

Access = Literal["open", "forward", "backward", "closed"]


class PoseReply(TypedDict):
    x: float
    y: float
    yaw: float


class PositionReply(TypedDict):
    route: str
    at_m: float


class FaultReply(TypedDict):
    name: str
    detail: str
    advice: str
    active: bool


class HoldingReply(TypedDict):
    place: str
    remaining_s: float


class StatusReply(TypedDict):
    """docs/commands.md explains each key."""

    state: Literal["idle", "teaching", "repeating", "paused", "blocked", "fault"]
    mission: int
    route: str | None
    outcome: str | None
    activity: str | None
    waiting_for: str | None
    next_place: str | None
    remaining_m: float | None
    remaining_s: float | None
    pose: PoseReply | None
    position: dict[str, Any] | None
    faults: list[FaultReply]
    warnings: list[str]
    battery_v: float | None
    driven_m: float
    lap: int | None
    holding: HoldingReply | None
    skipped: list[str] | None
    docked: str | None
    charging: bool
    interrupted: dict[str, Any] | None
    last_event: int


class EventReply(TypedDict):
    """docs/journal.md says which event has which of the optional keys."""

    number: int
    event: str
    mission: int
    time: float
    position: NotRequired[PositionReply | None]
    driven_m: NotRequired[float]
    battery_v: NotRequired[float | None]
    place: NotRequired[str | None]
    lap: NotRequired[int | None]
    pose: NotRequired[PoseReply]
    name: NotRequired[str]
    command: NotRequired[str]
    state: NotRequired[str]
    outcome: NotRequired[str]
    why: NotRequired[str]
    cause: NotRequired[str]
    detail: NotRequired[str]
    stood_s: NotRequired[float]
    first: NotRequired[int | None]
    last: NotRequired[int | None]


class PlaceReply(TypedDict):
    name: str
    route: str
    at_m: float
    facing: float | None
    dock: bool


class MarkReply(TypedDict):
    from_m: float
    to_m: float
    access: Access


class RouteReply(TypedDict):
    """A route that cannot be read has only its name and its problem."""

    name: str
    problem: str | None
    length_m: NotRequired[float]
    complete: NotRequired[bool]
    marks: NotRequired[list[MarkReply]]
    joins: NotRequired[list[str]]
