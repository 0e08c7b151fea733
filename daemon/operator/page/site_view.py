"""The site as the page draws it: made once for each change, in a worker, and only while someone looks."""

import asyncio
import math
import zlib
from concurrent.futures import Executor
from typing import NamedTuple

from ....autonomy.requests import Reply
from ....core.robot import Pose
from ....routes.network.layout import drawing
from ....routes.network.site import Site
from ....routes.upkeep_files import going_stale
from .exchange import JSON, HttpAnswer, for_many, in_pieces
from .notices import joining
from .snapshot import RobotSnapshot
from .wording import for_the_page

SHOWN_AHEAD_M = 10_000.0


class DrawnSite(NamedTuple):
    site: Site
    frames: dict[str, Pose]
    """Where each route's own frame lies in the picture."""
    edition: int
    """Differs whenever the answer does."""
    answer: HttpAnswer


class SiteView:
    def __init__(self, least_matched: float, worker: Executor) -> None:
        self._least_matched, self._worker = least_matched, worker
        self._drawn = DrawnSite(Site(), {}, 0, for_many(JSON, b"{}"))
        self._drawing: asyncio.Future[DrawnSite] | None = None
        self._of: tuple[Site, int] = Site(), 0

    async def drawn(self, snapshot: RobotSnapshot) -> DrawnSite:
        await asyncio.shield(self._draw(snapshot))  # which may be of an earlier site
        return await asyncio.shield(self._draw(snapshot))

    def overlay(self, snapshot: RobotSnapshot) -> Reply:
        """What changes on the picture: the robot, its way, and what it has found shut."""
        self._draw(snapshot)
        picture, drawn = snapshot.picture, self._drawn
        where, way = picture.position, picture.way
        return {
            "revision": drawn.site.revision or 0,
            "edition": drawn.edition,
            "robot": {"route": where[0], "at_m": where[1]} if where else None,
            "pose": _robot_in(drawn, snapshot.status),
            "way": list(map(way.site.describe, way.spans(picture.p, picture.p + SHOWN_AHEAD_M))) if way else [],
            "closed": list(map(snapshot.site.describe, snapshot.closed)),
        }

    def _draw(self, snapshot: RobotSnapshot) -> asyncio.Future[DrawnSite]:
        """Again after each drive, which may have found a stretch stale."""
        drawing, (site, drives) = self._drawing, self._of
        of = snapshot.site, snapshot.latest.get("ended", {}).get("number", 0)
        if drawing and drawing.done() and not drawing.exception():
            self._drawn = drawing.result()
        if drawing is None or (drawing.done() and (of[0] is not site or of[1] != drives)):
            drawing = asyncio.wrap_future(self._worker.submit(drawn_site, snapshot.site, self._least_matched))
            self._drawing, self._of = drawing, of
        return drawing


def drawn_site(site: Site, least_matched: float) -> DrawnSite:
    stale = going_stale((track.stored for track in site.tracks.values()), least_matched)
    picture: Reply = drawing(site) | {"revision": site.revision or 0, "stale": stale}
    for route in picture["routes"]:
        name, stored = route["name"], site.tracks[route["name"]].stored
        joins, alone = joining(site, name)
        problems = [site.unreadable.get(name), None if stored.complete else "Its teach was cut short.", alone and joins]
        route |= {"identity": site.tracks[name].identity, "joins": None if alone else joins}
        route["problems"] = [for_the_page(each) for each in problems if each]
    picture["left_out"] = [
        for_the_page(str(each)) for each in (*site.left_out.values(), *site.doubtful_places.values())
    ]
    edition = zlib.crc32(in_pieces(picture).encode())
    frames = {route["name"]: Pose(*route["frame"]) for route in picture["routes"]}
    return DrawnSite(site, frames, edition, for_many(JSON, in_pieces(picture | {"edition": edition}).encode()))


def _robot_in(drawn: DrawnSite, status: Reply) -> Reply | None:
    """Its pose in the picture, if it has one."""
    own = status["route_pose"] or status["position"] or {}
    if "yaw" not in own or own["route"] not in drawn.frames:
        return None
    frame = drawn.frames[own["route"]]
    cos, sin = math.cos(frame.yaw), math.sin(frame.yaw)
    x, y = frame.x + cos * own["x"] - sin * own["y"], frame.y + sin * own["x"] + cos * own["y"]
    return {"x": round(x, 3), "y": round(y, 3), "yaw": round(frame.yaw + own["yaw"], 4)}
