"""An event as one line for a terminal."""

import time

from ..autonomy.requests import Reply
from ..core.text import printable

UNTOLD = "number", "event", "mission", "time", "position", "driven_m", "battery_v", "order"
PLACED = "halted", "fault", "skipped", "ended"
"""The events that are told with the robot's position."""


def told(event: Reply) -> str:
    details = [f"{key} {_plain(value)}" for key, value in event.items() if value and key not in UNTOLD]
    if event["event"] in PLACED and event.get("position"):
        details.append("at {at_m:.1f} m on {route}".format(**event["position"]))
    if event["event"] == "missed":
        gone = "events {first} to {last} are no longer in the journal".format(**event)
        details = [gone if event["first"] else "the journal has no such number: it has been replaced since"]
    moment = time.localtime(event["time"])
    clock = time.strftime("%H:%M:%S" if moment[:3] == time.localtime()[:3] else "%Y-%m-%d %H:%M:%S", moment)
    return printable(f"{clock} {event['event']:9} {'; '.join(details)}".rstrip())


def _plain(value: object) -> str:
    match value:
        case {"route": route, "from_m": start, "to_m": stop}:
            return f"{route} from {start} to {stop} m"
        case dict():
            return ", ".join(f"{key} {_plain(each)}" for key, each in value.items())
        case list():
            return ", ".join(map(_plain, value))
        case float():
            return str(round(value, 2))
    return str(value)
