"""What an operator or a program can ask of the robot."""

from typing import Any, Literal, Self

from pydantic import Field, StrictBool, model_validator

from ..core.settings import Table

Reply = dict[str, Any]
VERBS = {"go": "go to", "place": "add"}


class Request(Table):
    command: Literal[
        "status", "teach", "finish", "repeat", "pause", "resume", "stop", "go", "patrol", "place", "events"
    ]
    name: str = ""
    reverse: StrictBool = False
    places: list[str] = Field(default_factory=list)
    laps: int = Field(default=1, ge=0, le=1_000_000)
    """0 is a patrol with no end."""
    wait: float = Field(default=0.0, ge=0, le=86400)
    path: StrictBool = False
    """Whether a status is to include the plan."""

    @model_validator(mode="after")
    def _named(self) -> Self:
        if self.command in ("teach", "repeat") and not self.name:
            raise ValueError(f'{self.command} needs the "name" of a route')
        if self.command in ("go", "place") and not self.name:
            raise ValueError(f'{self.command} needs the "name" of a place')
        if self.command == "patrol" and (self.name or not self.places):
            raise ValueError('patrol needs a list of "places", and no "name"')
        if self.command != "patrol" and (self.places or self.wait or not self.laps):
            raise ValueError('only patrol takes "places", "wait", or 0 "laps"')
        if self.command not in ("patrol", "repeat") and self.laps != 1:
            raise ValueError('only patrol and repeat take "laps"')
        if self.command != "status" and self.path:
            raise ValueError('only status takes "path"')
        return self

    @property
    def subject(self) -> str:
        """The route or the place that it names; for a patrol, the first."""
        return self.name or self.places[0]

    @property
    def title(self) -> str:
        """As in "cannot go to gate"."""
        return f"{VERBS.get(self.command, self.command)} {self.subject}"
