"""Each row of the table: a thing that it lets pass, and the least changes that put the thing back in the way."""

import pytest

from sidestep.perception.obstacles.table import Clearance, Kind, PresentBody, TaughtBody, Thing, clearance_from

NEW_ROCK = Thing(Kind.SOLID, bottom=0.4, top=0.5, hangs=False, taught=False)
ELSEWHERE, BODY = TaughtBody(roof=1.8), PresentBody(roof=1.8, headroom=0.15, least_height=0.18, grass_height=0.45)
SOFT, HIGH = {"kind": Kind.VEGETATION}, {"bottom": 1.85, "top": 1.9}
NONE, AS_TAUGHT, MARGIN = Clearance

ROWS = {
    "air": ({"kind": Kind.AIR}, NONE, [{"kind": Kind.SOLID}]),
    "ground": ({"kind": Kind.GROUND}, NONE, [{"kind": Kind.SOLID}]),
    "too low to matter": ({"top": 0.15}, NONE, [{"top": 0.2}, {"least_height": 0.1}]),
    "well overhead": ({"bottom": 2.0, "top": 2.1}, NONE, [{"bottom": 1.9}, {"height": 2.0}]),
    "grass": (SOFT | {"top": 0.4}, NONE, [{"top": 0.5}, {"hangs": True}, {"kind": Kind.SOLID}]),
    "taught grass": (SOFT | {"top": 0.55, "taught": True}, NONE, [{"top": 0.65}, {"taught": False}]),
    "passed under": (HIGH | {"taught": True, "drove": True}, NONE, [{"height": 1.9}, {"taught": False}, {"roof": 1.7}]),
    "leaves at the roof": (
        SOFT | HIGH | {"taught": True, "brushed": True},
        NONE,
        [{"height": 1.9}, {"kind": Kind.SOLID}, {"brushed": False}],
    ),
    "pushed through": (
        SOFT | {"top": 1.3, "taught": True, "drove": True},
        NONE,
        [{"kind": Kind.SOLID}, {"taught": False}, {"drove": False}],
    ),
    "brushed aside": (SOFT | {"top": 1.3, "taught": True, "brushed": True}, NONE, [{"kind": Kind.SOLID}]),
    "undergrowth": (
        {"taught": True, "drove": True, "trampled": True},
        NONE,
        [{"top": 0.9}, {"taught": False}, {"trampled": False}],
    ),
    "stood beside the track": ({"taught": True, "drove": True}, AS_TAUGHT, [{"taught": False}, {"straddled": True}]),
    "anything else": ({}, MARGIN, []),
}


def clearance(changes):
    """`height` is the present body's, and `roof` the taught body's."""
    thing, taught = (
        each._replace(**{k: v for k, v in changes.items() if k in each._fields}) for each in (NEW_ROCK, ELSEWHERE)
    )
    body = BODY._replace(roof=changes.get("height", 1.8), least_height=changes.get("least_height", 0.18))
    return Clearance(clearance_from(thing, taught, body))


@pytest.mark.parametrize("row", ROWS)
def test_a_row_fits_just_what_it_names(row):
    case, expected, near_misses = ROWS[row]
    assert clearance(case) is expected
    assert all(clearance(case | change) > expected for change in near_misses)
