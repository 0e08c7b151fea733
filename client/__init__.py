"""Requests in, and replies and events out, for a program beside the daemon. It needs only the standard library.

Start at `robot.py`. docs/python-api.md describes it.
"""

from ..core.errors import InputError
from .connection import Unreachable
from .replies import EventReply, PlaceReply, RouteReply, StatusReply
from .robot import Client

__all__ = ["Client", "EventReply", "InputError", "PlaceReply", "RouteReply", "StatusReply", "Unreachable"]
