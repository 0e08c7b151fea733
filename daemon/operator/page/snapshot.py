"""What passes between the control loop's thread and the page's."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple, Protocol

from ....autonomy.requests import Reply, Request
from ....autonomy.status import Picture
from ....core.robot import Robot
from ....routes.network.site import Site
from ....routes.network.track import Span
from ..settings import WebSettings


class PageSetup(NamedTuple):
    """What the page needs of the configuration."""

    web: WebSettings
    robot: Robot
    journal_path: Path
    least_matched: float
    """As in `[perception]`. A stretch goes stale as its fit sinks toward this."""


class RobotSnapshot(NamedTuple):
    """The robot at one moment. Nothing in it changes afterwards."""

    status: Reply
    picture: Picture
    site: Site
    closed: list[Span]
    latest: Mapping[str, Reply]
    """The newest event of each name."""
    recent: tuple[Reply, ...]
    """The newest events, in order."""
    ticket: str


class ShownRobot(Protocol):
    """Both are run on the control loop's thread."""

    async def snapshot(self) -> RobotSnapshot: ...

    async def handle_fresh(self, request: Request, ticket: str | None) -> Reply:
        """The reply has a new ticket. With none given, the request does not expire."""
