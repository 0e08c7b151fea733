"""The stretches that the robot has found shut. They outlast a mission, but not the route that they were found on."""

from typing import NamedTuple

from ..routes.network.site import Site
from ..routes.network.track import Span


class Closure(NamedTuple):
    span: Span
    identity: int
    """Of the route, since another may be taught under its name."""
    until: float


class Closures:
    def __init__(self) -> None:
        self._found: list[Closure] = []

    def spans(self, site: Site, now: float | None = None) -> list[Span]:
        """With the time, only those that have not lapsed."""
        return [
            span
            for span, identity, until in self._found
            if span.route in site.tracks
            and site.tracks[span.route].identity == identity
            and (now is None or now < until)
        ]

    def add(self, site: Site, spans: list[Span], until: float) -> None:
        self._found += [Closure(span, site.tracks[span.route].identity, until) for span in spans]

    def lapse(self, now: float) -> None:
        self._found = [each for each in self._found if each.until > now]

    def reopen(self, spans: list[Span]) -> None:
        self._found = [each for each in self._found if each.span not in spans]
