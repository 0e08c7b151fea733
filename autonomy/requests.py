"""What an operator or a program can ask of the robot."""

import math
from typing import Any, Literal, Self

from pydantic import Field, StrictBool, StrictFloat, model_validator

from ..core.settings import Table

Reply = dict[str, Any]
QUERIES = "status", "events", "routes", "places"
"""The commands that change nothing."""
VERBS = {"go": "go to", "place": "add", "locate": "locate the robot at"}
LONGEST_NUDGE_M, WIDEST_NUDGE_RAD = 1.0, math.pi / 2
LEAST_NUDGE = 0.1
ARGUMENTS = {
    "status": {"path"},
    "events": {"after", "since"},
    "repeat": {"laps"},
    "patrol": {"places", "laps", "wait", "hold", "skip_after", "dock"},
    "place": {"route", "at", "facing", "dock"},
    "mark": {"access", "from_m", "to_m"},
    "locate": {"route", "at", "way"},
    "nudge": {"distance", "turn"},
}
"""What each command takes, beyond `name` and `reverse`."""


class Request(Table):
    """docs/commands.md explains each field."""

    command: Literal[
        "status", "events", "routes", "places",
        "teach", "finish", "repeat", "go", "patrol", "nudge",
        "pause", "resume", "release", "stop", "locate",
        "place", "remove-place", "mark",
    ]  # fmt: skip
    name: str = ""
    reverse: StrictBool = False
    places: list[str] = Field(default_factory=list)
    laps: int = Field(default=1, ge=0, le=1_000_000)
    """0 is a patrol with no end."""
    wait: float = Field(default=0.0, ge=0, le=86400)
    path: StrictBool = False
    """Whether a status is to include the plan."""
    after: int | None = Field(default=None, ge=0, strict=True)
    since: StrictFloat | None = None
    """The event number, or the Unix time, from which `events` replays."""
    hold: float = Field(default=0.0, ge=0, le=86400)
    skip_after: float | None = Field(default=None, ge=0, le=86400)
    dock: StrictBool | str = False
    """For `place`, whether it is one; for `patrol`, the name of one."""
    route: str = ""
    at: float | None = None
    facing: StrictFloat | Literal["here"] | None = None
    way: Literal["forward", "backward"] | None = None
    access: Literal["open", "forward", "backward", "closed"] | None = None
    from_m: float = 0.0
    to_m: float | None = None
    distance: float = Field(default=0.0, ge=-LONGEST_NUDGE_M, le=LONGEST_NUDGE_M)
    turn: float = Field(default=0.0, ge=-WIDEST_NUDGE_RAD - 1e-4, le=WIDEST_NUDGE_RAD + 1e-4)

    @model_validator(mode="after")
    def _fits_its_command(self) -> Self:
        command, given = self.command, self.model_dump(exclude_defaults=True).keys() - {"command", "name", "reverse"}
        for key in sorted(given - ARGUMENTS.get(command, set())):
            takers = " and ".join(name for name, keys in ARGUMENTS.items() if key in keys)
            raise ValueError(f'"{key}" goes only with {takers}')
        needs = {
            "events": (self.after is None or self.since is None, '"after" or "since", and not both'),
            "teach": (self.name, 'the "name" of a route'),
            "repeat": (self.name and self.laps, 'the "name" of a route, and at least one lap'),
            "go": (self.name, 'the "name" of a place'),
            "remove-place": (self.name, 'the "name" of a place'),
            "patrol": (
                self.places and not self.name and self.dock is not True,
                'a list of "places", no "name", and a name for any "dock"',
            ),
            "place": (
                self.name and isinstance(self.dock, bool) and bool(self.route) == (self.at is not None),
                'the "name" of a place, true or false for any "dock", and both "route" and "at" or neither',
            ),
            "locate": (
                bool(self.name) != bool(self.route) and bool(self.route) == (self.at is not None),
                'the "name" of a place, or else a "route" and the metres "at" along it',
            ),
            "mark": (self.name and self.access, 'the "name" of a route, and its "access"'),
            "nudge": (
                bool(self.distance) != bool(self.turn) and abs(self.distance + self.turn) >= LEAST_NUDGE,
                f'either a "distance" or a "turn", of at least {LEAST_NUDGE:g} metres or radians',
            ),
        }
        if command in needs and not needs[command][0]:
            raise ValueError(f"{command} needs {needs[command][1]}")
        if isinstance(self.facing, float) and abs(self.facing) > 2 * math.pi + 1e-4:
            raise ValueError(f'"facing" is in radians, so {self.facing:g} is over a whole turn')
        if self.facing == "here" and self.route:
            raise ValueError('"facing": "here" is for the place where the robot stands')
        return self

    @property
    def subject(self) -> str:
        """The route or the place that it names; for a patrol, the first."""
        return self.name or next(iter(self.places), self.route)

    @property
    def title(self) -> str:
        """As in "cannot go to gate"."""
        return f"{VERBS.get(self.command, self.command)} {self.subject}".rstrip()
