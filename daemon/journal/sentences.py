"""Events and orders in plain words, for the page and the report."""

import math
from typing import Literal, NamedTuple

from ...autonomy.requests import Reply

Tone = Literal["plain", "good", "warning", "bad"]
SAID_BY_STOPS = "obstacle-in-path", "stale-data"
"""Faults that come and go by the second. A stop tells of any that lasts."""
CAUSES = {"blocked": "blocked", "fault": "a fault", "pause": "paused"}
OUTCOMES: dict[str, tuple[str, Tone]] = {
    "arrived": ("The drive is complete", "good"),
    "skipped": ("The patrol has ended without its last place", "warning"),
    "stopped": ("Stopped", "plain"),
    "fault": ("Ended by a fault", "bad"),
}


class Sentence(NamedTuple):
    text: str
    tone: Tone = "plain"


def duration(seconds: float) -> str:
    if (seconds := round(seconds)) < 120:
        return f"{seconds} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def where(position: Reply | None) -> str:
    return "{route} at {at_m:.1f} m".format(**position) if position else "an unknown place"


def stretch(span: Reply) -> str:
    return "{route} from {from_m:.1f} to {to_m:.1f} m".format(**span)


def order_title(order: Reply) -> str:
    """As in "the drive to gate"."""
    name, laps = order.get("name", ""), order.get("laps", 1)
    times = "" if laps == 1 else f", {laps} laps" if laps else ", until stopped"
    match order["command"]:
        case "go":
            return f"drive to {name}"
        case "patrol":
            return f"patrol of {', '.join(order.get('places', [name]))}{times}"
        case "repeat":
            return f"repeat of {name}{' in reverse' * order.get('reverse', False)}{times}"
        case "teach":
            return f"teach of {name}"
    return str(order["command"])


def sentence(entry: Reply) -> Sentence | None:
    """None for an event that only programs care about."""
    at = f" on {where(entry['position'])}" if entry.get("position") else ""
    match entry:
        case {"event": "daemon-started"}:
            return Sentence("The daemon started")
        case {"event": "daemon-stopped"}:
            return Sentence("The daemon was shut down")
        case {"event": "started", "order": order}:
            return Sentence(f"Began the {order_title(order)}")
        case {"event": "ended", "outcome": outcome} if outcome in OUTCOMES:
            return Sentence(f"{OUTCOMES[outcome][0]}, after {entry['driven_m']:.0f} m", OUTCOMES[outcome][1])
        case {"event": "arrived", "place": str(place)}:
            return Sentence(f"Arrived at {place}" + (f", lap {lap}" if (lap := entry["lap"] or 1) > 1 else ""), "good")
        case {"event": "skipped", "place": place, "why": why}:
            return Sentence(f"Skipped {place}: {why}", "warning")
        case {"event": "halted", "cause": "pause"}:
            return Sentence(f"Paused{at}")
        case {"event": "halted", "detail": detail}:
            return Sentence(f"Held up{at}: {detail}", "warning")
        case {"event": "halt-ended", "stood_s": seconds}:
            return Sentence(f"It had stood for {duration(seconds)}")
        case {"event": "rerouted", "place": place, "routes": routes, "closed": closed}:
            why = f"Found {stretch(closed)} shut. " if closed else ""
            return Sentence(f"{why}Took another way to {place}, by {', '.join(routes)}", "warning")
        case {"event": "no-way", "place": place}:
            return Sentence(f"Found no other way to {place}", "warning")
        case {"event": "fault", "name": name, "detail": detail} if name not in SAID_BY_STOPS:
            return Sentence(f"Fault {name}: {detail}", "bad")
        case {"event": "cleared", "name": name} if name not in SAID_BY_STOPS:
            return Sentence(f"Cleared {name}")
        case {"event": "warning", "detail": detail}:
            return Sentence(f"Warning: {detail}", "warning")
        case {"event": "gap", "start": start, "stop": stop, "cause": cause}:
            return Sentence(f"A gap in the teach from {start:.1f} to {stop:.1f} m: {cause}", "bad")
        case {"event": "route-saved", "name": name, "length_m": length, "gaps": gaps}:
            return Sentence(f"Saved {name}: {length:.1f} m{', with a gap' * bool(gaps)}", "warning" if gaps else "good")
        case {"event": "route-not-saved", "name": name, "why": why}:
            return Sentence(f"The teach of {name} failed: {why}", "bad")
        case {"event": "battery-low", "dock": dock}:
            return Sentence(f"The battery is low: going to {dock}", "warning")
        case {"event": "charged"}:
            return Sentence("Charged", "good")
        case {"event": "interrupted", "order": order}:
            return Sentence(f"The {order_title(order)} was cut off", "bad")
        case {"event": "resumed", "by": by, "after": after}:
            return Sentence(f"Resumed by {by} after {after}")
        case {"event": "nudged", "distance": metres, "turn": turn, "cut_short": why}:
            moved = f"A nudge moved it {metres:z.2f} m and {math.degrees(turn):z.0f}°"
            return Sentence(f"{moved}, and was cut short: {why}", "warning") if why else Sentence(moved)
        case {"event": "localization", "state": "lost", "doubt": doubt}:
            return Sentence(f"It does not know where it is: {doubt}", "warning")
    return None
