"""Is that in the way? One table, for the obstacle map and the safety gate alike. docs/perception.md has it in words."""

import math
from enum import IntEnum
from typing import NamedTuple

from ...core.jit import leaf
from ..ground.ground_map import DENSE, GroundMap, cell_of
from ..ground.submap import HEADROOM_M, is_brushed, is_well_within_the_track

TAUGHT_GRASS_M = 0.15
"""How much taller grass may be if the teach saw it too. Beyond that it is a bush."""
UNDERGROWTH_M = 0.8
"""The tallest that may stop every ray, and yet be something that a robot drives through."""


class Kind(IntEnum):
    AIR = 0
    """Snow, rain or dust."""
    GROUND = 1
    VEGETATION = 2
    """Whatever lets many rays through, a wire mesh included."""
    SOLID = 3


class Thing(NamedTuple):
    """What the rays say is in a small volume. Heights are above the ground."""

    kind: Kind
    bottom: float
    top: float
    hangs: bool
    """There is clear air beneath it."""
    taught: bool
    """The teach saw the same there."""


class TaughtBody(NamedTuple):
    """What the body that drove the teach did at a place."""

    roof: float
    drove: bool = False
    """It covered the ground there."""
    brushed: bool = False
    """It pushed through something at about that height, within reach of there."""
    trampled: bool = False
    """It drove there through something that stopped nearly every ray."""
    straddled: bool = False
    """It covered the ground all round there. A gatepost or a charger can share a cell with the track's edge."""


class PresentBody(NamedTuple):
    roof: float
    headroom: float
    """What must lie between the roof and anything above it."""
    least_height: float
    grass_height: float


class Clearance(IntEnum):
    """What the body must keep from a thing."""

    NONE = 0
    AS_TAUGHT = 1
    """The margin, or what the teach kept if that was less."""
    MARGIN = 2


@leaf
def clearance_from(thing: Thing, taught: TaughtBody, body: PresentBody) -> Clearance:
    """The first row that fits decides."""
    soft, known = thing.kind == Kind.VEGETATION, thing.taught
    overhead = thing.bottom > taught.roof - HEADROOM_M / 3
    for fits, clearance in (
        (thing.kind == Kind.AIR or thing.kind == Kind.GROUND, Clearance.NONE),
        (thing.top < body.least_height, Clearance.NONE),
        (thing.bottom > body.roof + body.headroom, Clearance.NONE),
        (soft and not thing.hangs and thing.top < body.grass_height + TAUGHT_GRASS_M * known, Clearance.NONE),
        (
            known and overhead and (taught.drove or (soft and taught.brushed)) and body.roof <= taught.roof,
            Clearance.NONE,
        ),
        (known and soft and not overhead and (taught.drove or taught.brushed), Clearance.NONE),
        (known and taught.trampled and thing.top < UNDERGROWTH_M, Clearance.NONE),
        (known and not taught.straddled, Clearance.AS_TAUGHT),
    ):
        if fits:
            return clearance
    return Clearance.MARGIN


@leaf
def taught_body_at(ground: GroundMap, roof: float, x: float, y: float, z: float) -> TaughtBody:
    """`roof` is the taught body's height. Where the ground has risen since, it passed that much lower."""
    i, j = cell_of(ground, x, y)
    if i < 0:
        return TaughtBody(math.inf, False, False, False, False)
    cell = ground.cells[i, j]
    drove, brushed = cell["driven"], is_brushed(ground, x, y, z)
    trampled, straddled = drove and cell["cover"] == DENSE, drove and is_well_within_the_track(ground, x, y)
    return TaughtBody(roof - cell["risen"], drove, brushed, trampled, straddled)
