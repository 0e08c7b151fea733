"""What an operator should know now, and can do about it, from the status and the journal."""

from collections.abc import Iterator
from typing import NamedTuple

from ....autonomy.requests import Reply
from ....routes.network.site import Site
from ....safety.faults import Fault, Remedy
from ...journal.sentences import Tone, duration, order_title, sentence, stretch, where
from .snapshot import RobotSnapshot

ADVICE = {fault.label: fault.advice for fault in Fault}
SEEN_ONLY_IN_MOTION = [each.label for each in (Fault.NO_PROGRESS, Fault.SLIDING, Fault.UNEXPECTED_MOTION)]
"""They clear as soon as the robot stands, whether or not anything has been put right."""
THINLY_SEEN_M = 1.0
"""Of a teach with too little in view or with slipping wheels, below which it is not worth a word."""


class Notice(NamedTuple):
    tone: Tone
    title: str
    text: str


class Ending(NamedTuple):
    """How the last teach or drive ended."""

    title: str
    detail: str
    trouble: bool = False
    more: tuple[str, ...] = ()


def real_faults(status: Reply) -> list[Reply]:
    """Waiting for an obstacle is ordinary driving, and stale data only follows from any other fault."""
    faults = [each for each in status["faults"] if each["name"] != Fault.OBSTACLE_IN_PATH.label]
    causes = [each for each in faults if each["active"] and each["name"] != Fault.STALE_DATA.label]
    return [each for each in faults if not causes or each["name"] != Fault.STALE_DATA.label]


def awaits_resume(status: Reply) -> bool:
    return any(not each["active"] for each in status["faults"])


def about_to(status: Reply) -> str:
    """What a robot that is held up will do, and when."""
    reroute, skip, place = status["reroute_in_s"], status["skip_in_s"], status["next_place"]
    if reroute is not None and (skip is None or reroute <= skip):
        return f"It tries another way in {duration(reroute)}."
    if skip is not None:
        return f"It skips {place} in {duration(skip)}."
    return "It goes on by itself once the way is clear."


def notices(snapshot: RobotSnapshot) -> Iterator[Notice]:
    """The most pressing first."""
    status, position = snapshot.status, snapshot.status["position"] or {}
    yield from (_of_fault(status, fault) for fault in real_faults(status))
    if cut_off := status["interrupted"]:
        yield _of_interruption(cut_off)
    if status["order"]:
        yield from _of_the_mission(snapshot)
    elif (last := last_mission(snapshot)) and last.more and not cut_off:
        yield Notice("warning" if last.trouble else "good", last.title, "\n".join(last.more))
    blind = any(each["active"] and each["name"].startswith("lidar-") for each in status["faults"])
    if position.get("doubt") and snapshot.site.tracks and not blind:
        advice = "If you know where it is, tap that spot on the map and then Robot is here."
        yield Notice("warning", "It does not know where it is", f"{_capital(position['doubt'])}.\n{advice}")
    yield from (Notice("warning", "Warning", _capital(each)) for each in status["warnings"])
    problems = {
        "The LiDAR warns": status["lidar"]["alert"],
        "The recording is incomplete": status["order"] and status["recording_problem"],
        "The journal is not being kept": status["journal_problem"],
    }
    yield from (Notice("warning", title, _capital(text)) for title, text in problems.items() if text)


def _of_fault(status: Reply, fault: Reply) -> Notice:
    name, detail, faults = fault["name"], _capital(fault["detail"]), real_faults(status)
    if not fault["active"]:
        then = ADVICE[name] if name in SEEN_ONLY_IN_MOTION else "Its cause has gone."
        title = "Cleared" if any(each["active"] for each in faults) else "Cleared: tap Resume"
        return Notice("warning", title, f"It stopped for the fault {name}. {then}")
    if fault["class"] == Remedy.REFUSES:
        return Notice("bad", f"It could not drive: {name}", f"{detail}.\n{fault['advice']}")
    if not status["order"] or status["order"]["command"] == "teach":
        return Notice("bad", f"Fault: {name}", f"{detail}.\n{ADVICE[name].replace(', then resume', '')}")
    by_itself = not status["paused"] and all(each["class"] == Remedy.CLEARS for each in faults)
    when = "once they are seen to leave" if name == Fault.PERSON_HIDDEN.label else "if this clears soon"
    then = f"\nIt goes on by itself {when}." * by_itself
    return Notice("bad", f"Fault: {name}", f"{detail}.\n{fault['advice']}{then}")


def _of_interruption(cut_off: Reply) -> Notice:
    title, place = f"The {order_title(cut_off['order'])} was cut off", cut_off["next_place"]
    if cut_off["why"] is None:
        then = f"It goes on by itself in {duration(cut_off['resuming_in_s'])}. Tap Pause or Stop to prevent that."
    else:
        then = f"Tap Resume to go on{f' to {place}' if place else ''}, or Stop to forget it."
    return Notice("warning", title, f"The daemon was restarted.\n{then}")


def _of_the_mission(snapshot: RobotSnapshot) -> Iterator[Notice]:
    status = snapshot.status
    for gap in status["gaps"] or ():
        yield Notice("bad", "A gap in the teach", f"{_gap(gap)}\nTo be rid of it, tap Finish and teach it again.")
    obstacle = next((each for each in status["faults"] if each["name"] == Fault.OBSTACLE_IN_PATH.label), None)
    if (reason := status["waiting_for"] or (obstacle and obstacle["detail"])) and not status["paused"]:
        can = "You can clear the way, move the robot under Nudge, or tap Stop and send it elsewhere."
        yield Notice("warning", "Held up", f"{_capital(reason)}.\n{about_to(status)}\n{can}")
    if (rerouted := _since(snapshot, "rerouted", "started", "arrived", "skipped", "no-way")) and not reason:
        told = sentence(rerouted)
        yield Notice("plain", "Rerouted", f"{told and told.text}.")
    elif status["closed"]:
        yield Notice("plain", "Found shut", "\n".join(map(stretch, status["closed"])))
    if status["skipped"]:
        yield Notice("warning", "Skipped", f"{', '.join(status['skipped'])}. It is tried again on any further lap.")
    if nudged := status["paused"] and _since(snapshot, "nudged", "started", "arrived", "rerouted"):
        told = sentence(nudged)
        yield Notice("plain", "Nudged", f"{told and told.text}.")


def _since(snapshot: RobotSnapshot, name: str, *others: str) -> Reply | None:
    """The latest event of a name, unless one of the others has come after it."""
    entry, latest = snapshot.latest.get(name), snapshot.latest
    newer = entry and any(latest[each]["number"] > entry["number"] for each in others if each in latest)
    return None if newer else entry


def last_mission(snapshot: RobotSnapshot) -> Ending | None:
    """For an idle robot. One that ended before the daemon last started is old news."""
    if (nudged := _since(snapshot, "nudged", "started", "ended", "daemon-started")) and (told := sentence(nudged)):
        return Ending("Nudged", f"{told.text}.", told.tone != "plain")
    if (started := snapshot.latest.get("started")) is None:
        return None
    order, ended = started["order"], _since(snapshot, "ended", "started")
    if ended is None and order["command"] == "teach" and not _since(snapshot, "started", "daemon-started"):
        kept = snapshot.site.tracks.get(order["name"])
        detail = f"{kept.distances[-1]:.1f} m of it was kept." if kept else "Nothing was kept."
        return Ending(f"The {order_title(order)} was cut off", detail, True, (detail,))
    if ended is None or not _since(snapshot, "ended", "daemon-started"):
        return None
    if order["command"] == "teach":
        return _of_teach(snapshot, order["name"])
    arrived, skipped = (_since(snapshot, name, "started") for name in ("arrived", "skipped"))
    skips = f"It skipped {skipped['place']} on lap {skipped['lap']}." if skipped else ""
    match ended["outcome"]:
        case "arrived" if arrived and _is_still_at(snapshot, arrived):
            title = f"Arrived at {arrived['place']}" if arrived["place"] else f"At the end of {order['name']}"
            return Ending(title, skips or f"The {order_title(order)} is complete.")
        case "arrived":
            return Ending("Idle", f"The {order_title(order)} is complete. The robot has been moved since.")
        case "skipped":
            return Ending("The patrol has ended", skips, True)
        case "fault":
            return Ending("Ended by a fault", f"The {order_title(order)} ended on {where(ended['position'])}.", True)
    return Ending("Stopped", f"The {order_title(order)} was ended.")


def _is_still_at(snapshot: RobotSnapshot, event: Reply) -> bool:
    now, then = snapshot.status["position"] or {}, event["position"]
    return not (then and now.get("route")) or (now["route"] == then["route"] and abs(now["at_m"] - then["at_m"]) < 1)


def _of_teach(snapshot: RobotSnapshot, name: str) -> Ending | None:
    if failed := _since(snapshot, "route-not-saved", "started"):
        kept = snapshot.site.tracks.get(name)
        title = f"Only {kept.distances[-1]:.1f} m of {name} was kept" if kept else f"{name} was not saved"
        return Ending(title, why := f"{_capital(failed['why'])}.", True, (why,))
    if (saved := _since(snapshot, "route-saved", "started")) is None:
        return Ending(f"Saving {name}", "")
    wrong = [_gap(gap) for gap in saved["gaps"]]
    if saved["unconstrained_m"] > THINLY_SEEN_M:
        wrong.append(f"{saved['unconstrained_m']:.0f} m had too little in view, so a drive there relies on the wheels.")
    if saved["slipped_m"] > THINLY_SEEN_M:
        wrong.append(f"Its wheels slipped for {saved['slipped_m']:.0f} m.")
    if alike := ", ".join("{from_m:.0f} to {to_m:.0f} m".format(**each) for each in saved["alike"]):
        wrong.append(f"From {alike} the surroundings repeat: after a restart there, it must be told where it is.")
    joins, alone = joining(snapshot.site, name)
    title, more = f"Saved {name}: {saved['length_m']:.1f} m", (*wrong, joins)
    return Ending(title, wrong[0] if wrong else joins, bool(wrong) or alone, more)


def joining(site: Site, name: str) -> tuple[str, bool]:
    """What a route joins, in words; and whether that is wrong."""
    if name in site.tracks and len(site.tracks) == 1:
        return "It is the site's only route.", False
    if name in site.tracks and not site.tracks[name].stored.submaps and name not in site.surveys:
        return "It has no map, so it can only be repeated.", False
    if others := sorted({each.b.route for each in site.junctions_on.get(name, ())} - {name}):
        return f"It joins {', '.join(others)}.", False
    if name not in site.tracks or name not in site.surveys:
        return "Its junctions have not been looked for yet.", False
    refused = "".join(f" A junction was refused: {reason}." for reason in site.surveys[name].refused[:2])
    return f"It joins no other route, so the robot cannot drive between them.{refused}", True


def _gap(gap: Reply) -> str:
    return "It has a gap from {start:.1f} to {stop:.1f} m, which is never driven: {cause}.".format(**gap)


def _capital(text: str) -> str:
    return (text[:1].upper() + text[1:]).removesuffix(".")
