"""The site as the page draws it. It is drawn and encoded once for each change, off the loop."""

import asyncio
import json
from functools import partial

from ...autonomy.requests import Reply
from ...autonomy.robot import Autonomy
from ...autonomy.scheduler import Lane, Workers
from ...routes.network.layout import drawing
from ...routes.network.site import Site

LOOK_EVERY_S = 0.5
SHOWN_AHEAD_M = 10_000.0


class SiteView:
    def __init__(self, autonomy: Autonomy, workers: Workers) -> None:
        self._autonomy, self._workers, self._drawn = autonomy, workers, Site()
        self.picture = encoded(self._drawn)

    async def run(self) -> None:
        while True:
            if (site := self._autonomy.site) is not self._drawn:
                self.picture = await asyncio.wrap_future(self._workers.submit(Lane.WAY, partial(encoded, site)))
                self._drawn = site
            await asyncio.sleep(LOOK_EVERY_S)

    def overlay(self) -> Reply:
        """What changes on the picture: the robot, its way, and what it has found shut."""
        _, where, way, p, *_ = self._autonomy.picture
        return {
            "revision": self._drawn.revision or 0,
            "robot": {"route": where[0], "at_m": where[1]} if where else None,
            "way": list(map(way.site.describe, way.spans(p, p + SHOWN_AHEAD_M))) if way else [],
            "closed": list(map(self._autonomy.site.describe, self._autonomy.closed)),
        }


def encoded(site: Site) -> bytes:
    """Piece by piece, since the one-shot encoder holds the GIL until it is done."""
    return "".join(json.JSONEncoder().iterencode(drawing(site) | {"revision": site.revision or 0})).encode()
