"""Requests that read or change the site, and leave the mission as it is."""

import math
from collections.abc import Callable
from dataclasses import asdict
from functools import partial

from ..routes.network import places
from ..routes.network.places import NamedPlace
from ..routes.network.site import Site
from ..routes.network.track import Mark
from ..routes.storage import Library
from .parts import Parts
from .requests import Reply, Request
from .scheduler import SLOW_WORK_S, Lane


async def carry_out(parts: Parts, request: Request, here: NamedPlace | None = None) -> Reply:
    """It returns once the robot knows of the change. `here` is for a place where the robot stands."""
    library = parts.keeper.library
    if request.command == "routes":
        return {"routes": _routes((await parts.keeper.current()).site)}
    work: Callable[[], Reply] = partial(_on_disk, library, request, here)
    reply = await parts.scheduler.run(Lane.SITE, work, SLOW_WORK_S)
    await parts.keeper.current()
    return reply


def _on_disk(library: Library, request: Request, here: NamedPlace | None) -> Reply:
    match request.command:
        case "place" if here:
            return {"place": places.note_place(library, here)._asdict()}
        case "place":
            assert request.at is not None and request.facing != "here"
            added = places.add_place(
                library, request.name, request.route, request.at, request.facing, bool(request.dock)
            )
            return {"place": added._asdict()}
        case "remove-place":
            places.remove_place(library, request.name)
        case "mark":
            mark = Mark(request.from_m, math.inf if request.to_m is None else request.to_m, request.access or "open")
            return {"marks": _marks(places.mark_stretch(library, request.name, mark))}
    return {"places": [place._asdict() for _, place in sorted(places.all_places(library).items())]}


def _routes(site: Site) -> list[Reply]:
    sound = [
        {
            "name": name,
            "length_m": round(float(track.distances[-1]), 2),
            "complete": track.stored.complete,
            "gaps": list(map(asdict, track.stored.gaps)),
            "marks": _marks(track.marks),
            "joins": sorted({each.b.route for each in site.junctions_on[name]}),
            "problem": site.unreadable.get(name),
        }
        for name, track in site.tracks.items()
    ]
    return sound + [{"name": name, "problem": str(error)} for name, error in site.left_out.items()]


def _marks(marks: list[Mark]) -> list[Reply]:
    return [{"from_m": start, "to_m": stop, "access": access} for start, stop, access in marks]
