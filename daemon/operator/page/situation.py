"""What the page says of the robot now: its banner, which buttons would do something, and its figures."""

from typing import Literal, NamedTuple

from ....autonomy.requests import Reply
from ....safety.faults import Fault, Remedy
from ...journal.sentences import duration, order_title, where
from .notices import about_to, awaits_resume, last_mission, notices, real_faults
from .snapshot import RobotSnapshot
from .wording import for_the_page

VOUCHED_FOR = Fault.PERSON_HIDDEN.label, Fault.LIDAR_BLIND.label
"""Faults that may hold until an operator has looked, and says so with Resume."""


class Banner(NamedTuple):
    tone: Literal["idle", "moving", "waiting", "fault"]
    title: str
    detail: str = ""


def situation(snapshot: RobotSnapshot) -> Reply:
    status = snapshot.status
    tone, title, detail = _banner(snapshot)
    return {
        "tone": tone,
        "title": title,
        "detail": for_the_page(detail[:1].upper() + detail[1:]),
        "notices": [each._replace(text=for_the_page(each.text))._asdict() for each in notices(snapshot)],
        "can": _can(status),
        "facts": [[name, value] for name, value in _facts(status).items() if value],
    }


def _can(status: Reply) -> dict[str, bool]:
    command, cut_off = status["order"] and status["order"]["command"], status["interrupted"]
    driving = command not in (None, "teach")
    held = any(each["active"] and each["class"] == Remedy.OPERATOR for each in status["faults"])
    vouches = driving and any(each["name"] in VOUCHED_FOR for each in status["faults"])
    stands = (status["paused"] or awaits_resume(status)) if command else cut_off
    return {
        "pause": bool(driving and not status["paused"]) or bool(cut_off and not cut_off["why"]),
        "resume": vouches or bool(stands and not held),
        "finish": command == "teach",
        "release": bool(status["holding"]),
    }


def _banner(snapshot: RobotSnapshot) -> Banner:
    status, order = snapshot.status, snapshot.status["order"]
    doing = _doing(status) if order else ""
    if active := [each for each in real_faults(status) if each["active"] and status["state"] == "fault"]:
        return Banner("fault", f"Fault: {active[0]['name']}", active[0]["detail"])
    if order is None:
        return _idle(snapshot)
    if order["command"] == "teach":
        return Banner("moving", doing, f"{status['progress_m'] or 0:.1f} m. Drive with the remote, then tap Finish.")
    if order["command"] == "nudge" or status["activity"] == "nudging":
        return Banner("moving", "Nudging", _progress(status | {"remaining_m": None}))
    held = f"It was {doing[0].lower()}{doing[1:]}."
    if awaits_resume(status):
        return Banner("waiting", "Cleared: tap Resume", held)
    if status["paused"]:
        return Banner("waiting", "Paused", f"{held} Tap Resume to go on.")
    if status["waiting_for"] or status["faults"]:
        goal = status["next_place"]
        return Banner("waiting", f"Held up, going to {goal}" if goal else "Held up", about_to(status))
    if holding := status["holding"]:
        return Banner("idle", f"Holding at {holding['place']}", f"It goes on in {duration(holding['remaining_s'])}.")
    if status["activity"] == "charging":
        return Banner("idle", f"Charging at {status['next_place']}", "The patrol goes on by itself once it is charged.")
    return Banner("moving", doing, _progress(status))


def _doing(status: Reply) -> str:
    order, place = status["order"], status["next_place"]
    match order["command"]:
        case "teach":
            return f"Teaching {order['name']}"
        case "repeat":
            return f"Repeating {order['name']}"
        case "go":
            return f"Going to {order['name']}"
        case "patrol" if status["charging"]:
            return f"Going to {place} to charge"
        case "patrol":
            return f"Patrolling to {place}" if place else "Patrolling"
    return "Nudging"


def _progress(status: Reply) -> str:
    left = (
        status["remaining_m"] is not None and f"{status['remaining_m']:.0f} m, {duration(status['remaining_s'])} left"
    )
    parts = [
        status["starting_in_s"] is not None and f"starting in {status['starting_in_s']:.0f} s",
        status["activity"] not in ("driving", "nudging") and status["activity"],
        status["backing_up"] and "backing up",
        status["slipping"] and "slipping sideways, so going slowly",
        left,
        status["ahead"],
    ]
    return "; ".join(part for part in parts if part)


def _idle(snapshot: RobotSnapshot) -> Banner:
    status, last = snapshot.status, last_mission(snapshot)
    if cut_off := status["interrupted"]:
        then = "Tap Resume to go on, or Stop to forget it." if cut_off["why"] else "It is about to go on by itself."
        return Banner("waiting", "The drive was cut off", then)
    if last and last.trouble:
        return Banner("waiting", last.title, last.detail)
    if snapshot.site.tracks and (doubt := (status["position"] or {}).get("doubt")):
        return Banner("waiting", "Position unknown", doubt)
    if status["docked"]:
        return Banner("idle", f"Docked at {status['docked']}")
    if last:
        return Banner("idle", last.title, last.detail)
    return Banner("idle", "Idle", "" if snapshot.site.tracks else "There are no routes yet. Teach one under Site.")


def _facts(status: Reply) -> dict[str, str | None]:
    def amount(value: float | None, form: str) -> str | None:
        return None if value is None else form.format(value)

    order, figures, position = status["order"], status["figures"], status["position"] or {}
    lap, laps = (status["lap"], order.get("laps", 1)) if order and order["command"] == "patrol" else (None, 0)
    qualifier = {"lost": ", last known", "odometry": ", by odometry"}.get(position.get("state", ""), "")
    return {
        "Mission": order and order_title(order),
        "Lap": amount(lap, f"{{}} of {laps}" if laps else "{}"),
        "Position": where(position) + qualifier if position.get("route") else None,
        "Speed": amount(status["wheels"] and status["wheels"]["speed"], "{:z.2f} m/s"),
        "Battery": amount(status["battery_v"], "{:.1f} V"),
        "Driven": amount(status["driven_m"] if order else None, "{:.0f} m"),
        "Scan fits map": amount(status["matched"], "{:.0%}"),
        "Recording": "on" if order and status["recording"] and not status["recording_problem"] else "off",
        "Loop": f"{figures['control_hz']:.0f} Hz, {figures['late_ticks_pct']:.1f}% late",
        "Scans dropped": f"{figures['scans_dropped_pct']:.1f}%",
        "Memory": f"{figures['rss_mb']:.0f} MB",
    }
