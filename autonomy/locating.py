"""Requests about where the robot stands: naming the place, and telling it which of several like places that is."""

import math
from collections.abc import Callable
from functools import partial

from ..perception.localization.queries import Query
from ..routes.network import places
from ..routes.network.places import NamedPlace
from ..safety.mission import Refused
from . import site_requests
from .docking import ON_TRACK_RAD
from .drive import found_robot
from .parts import Parts
from .pipeline import Pipeline
from .requests import Reply, Request
from .scheduler import SLOW_WORK_S, Lane
from .senses import ScanRejected

ON_THE_TRACK_M = 0.15
"""How near to the taught track the robot must stand for the place to be named as a dock."""


async def take_word(parts: Parts, order: Request) -> Reply:
    site = (await parts.keeper.current()).site
    told = site.place(order.name) if order.at is None else places.position_at(site, order.route, order.at)
    try:
        await parts.locator.tell(Query(told=told, flipped=order.way and order.way == "backward"))
    except ScanRejected as rejection:
        raise Refused(f"cannot {order.title}: {rejection}") from rejection
    return {}


async def find_for_naming(parts: Parts, order: Request, go_on: Callable[[], bool]) -> Pipeline:
    check = partial(places.check_new_place, parts.keeper.library, order.name)
    await parts.scheduler.run(Lane.SITE, check, SLOW_WORK_S)
    await parts.keeper.joined(go_on)
    return await found_robot(parts, None)


async def name_the_place(parts: Parts, order: Request, position: tuple[str, float], pipeline: Pipeline | None) -> Reply:
    """On the nearest route. With no pipeline, the robot is at `position`, at the end of a teach."""
    apart, turn = 0.0, 0.0
    if pipeline:
        abreast, site = pipeline.sighting.whereabouts.nearest, pipeline.sighting.guide.book.site
        position = abreast.position.route, site.metres(abreast.position)
        apart, turn = abreast.apart, abreast.offset.yaw
    if order.dock and (apart > ON_THE_TRACK_M or abs(turn) > ON_TRACK_RAD):
        raise Refused(
            f"cannot {order.title}: the robot is {apart:.1f} m and {abs(math.degrees(turn)):.0f} degrees from the "
            "taught track. A dock is reached exactly as taught, so teach a route into it."
        )
    place = NamedPlace(order.name, *position, turn if order.facing == "here" else order.facing, bool(order.dock))
    reply = await site_requests.carry_out(parts, order, place)
    return {"place": reply["place"] | {"offset_m": round(apart, 2)}}
