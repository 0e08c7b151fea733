"""What a way is chosen from, and the answer when there is none."""

from typing import NamedTuple

from ..core.errors import InputError
from ..core.messages import ObstacleMap
from ..routes.network.rulebook import Rulebook
from .senses import Sighting


class NoWay(InputError):
    """The message says why the robot cannot set out."""


class Standpoint(NamedTuple):
    book: Rulebook
    sighting: Sighting
    obstacles: ObstacleMap | None
    """None before the robot has looked round."""
