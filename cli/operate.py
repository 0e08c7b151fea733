"""Commands that talk to a running daemon."""

import math
import sys
import time
from collections.abc import Callable
from pathlib import Path

import click

from ..autonomy.requests import Reply
from ..client.connection import Unreachable, ask, following
from ..core.text import printable
from .common import NOT_THERE, PATH, config_option, configuration, json_option, print_facts
from .event_text import told

WATCH_EVERY_S = 0.5
SECONDS = click.FloatRange(min=0)
PATIENCE_S = 600.0
"""The longest wait for a reply. Starting a repeat reads the whole route."""
ACTIVITIES = {"backing_up": "backing up", "slipping": "slipping sideways, so going slowly"}


class _Respelled(click.Option):
    """Its help shows only the first of its names. The older ones still work."""

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        return record and (record[0].replace(", ".join(self.opts), self.opts[0]), record[1])


FOLLOW_HELP = "Return only at the end: status 0 if it arrived, else 3. Ctrl-C leaves the robot driving."
follow_option = click.option("--follow", "--wait", "follow", cls=_Respelled, is_flag=True, help=FOLLOW_HELP)


def daemon_command(function: Callable[..., None]) -> click.Command:
    socket_option = click.option("--socket", type=PATH, help="The daemon's socket, instead of the configured one.")
    return click.command()(socket_option(config_option(json_option(function))))


def _socket(socket: Path | None, config_file: Path | None) -> Path:
    return socket or configuration(config_file).daemon.socket_path


def _request(command: str, socket: Path | None, config_file: Path | None, as_json: bool, **arguments: object) -> Reply:
    reply = ask(_socket(socket, config_file), command, PATIENCE_S, **arguments)
    if as_json:
        print_facts(reply, as_json)
    else:
        click.echo("\n".join(_headline(reply)))
    return reply


def _drive(
    command: str, socket: Path | None, config_file: Path | None, as_json: bool, follow: bool, **arguments: object
) -> None:
    """With `follow`, until it ends: events as they come, or with `as_json` one object at the end."""
    if not follow:
        _request(command, socket, config_file, as_json, **arguments)
        return
    path, seen = _socket(socket, config_file), []
    with following(path) as (_, stream):
        mission = ask(path, command, PATIENCE_S, **arguments)["mission"]
        for event in (each for each in stream if each["mission"] == mission and each["event"] != "state"):
            seen.append(event)
            if not as_json:
                click.echo(told(event))
            if event["event"] == "ended":
                break
    if as_json:
        print_facts({"outcome": seen[-1]["outcome"], "events": seen}, as_json)
    sys.exit(0 if seen[-1]["outcome"] == "arrived" else NOT_THERE)


def _headline(status: Reply) -> list[str]:
    words = status["state"]
    if status["route"]:
        words += f" ({status['route']}: {status['outcome']})" if status["outcome"] else f" {status['route']}"
    if status["progress_m"] is not None:
        words += f", {status['progress_m']:.1f}" + (f" of {status['length_m']:.1f} m" if status["length_m"] else " m")
    elif status["length_m"]:
        words += f", {status['length_m']:.1f} m"
    lines = [words + (f": {status['waiting_for']}" if status["waiting_for"] else "")]
    if position := status.get("position"):
        lines.append(f"  {_where(position)}")
    if status.get("next_place") or status.get("remaining_m"):
        left = [f"next place {status['next_place']}"] if status["next_place"] else []
        left += (
            [f"{status['remaining_m']:.0f} m and {status['remaining_s']:.0f} s left"] if status["remaining_m"] else []
        )
        lines.append(f"  {', '.join(left)}")
    lines += _mission_lines(status)
    lines += ["  found shut: {route} from {from_m} to {to_m} m".format(**each) for each in status.get("closed") or ()]
    if not status["waiting_for"] and (ahead := status.get("ahead")):
        lines.append(f"  {ahead}")
    lines += [f"  warning: {warning}" for warning in status.get("warnings") or ()]
    if seconds := status.get("starting_in_s"):
        lines.append(f"  starting in {seconds:.1f} s")
    if status.get("activity") not in (None, "driving"):
        lines.append(f"  {status['activity']}")
    lines += [f"  {words}" for key, words in ACTIVITIES.items() if status.get(key)]
    for fault in status["faults"]:
        name = fault["name"] if fault.get("active", True) else f"{fault['name']}, now gone"
        lines += [f"  {name}: {fault['detail']} ({fault['class']})", f"    {fault['advice']}"]
    for each in status.get("alike") or ():
        lines.append(
            "  warning: from {from_m:.1f} to {to_m:.1f} m the surroundings repeat, so a restart there needs "
            "`sidestep locate`".format(**each)
        )
    if status.get("slipped_m", 0) > 1:
        lines.append(f"  warning: the wheels were out by {status['slipped_m']} m, where the LiDAR was believed")
    if status.get("unconstrained_m", 0) > 1:
        lines.append(f"  warning: {status['unconstrained_m']} m had too little in view; a repeat relies on its wheels")
    for gap in status.get("gaps") or ():
        lines.append(f"  warning: gap from {gap['start']:.1f} to {gap['stop']:.1f} m is never driven: {gap['cause']}")
    return [printable(line) for line in lines]


def _mission_lines(status: Reply) -> list[str]:
    lines = [f"  in the dock {status['docked']}"] if status.get("docked") else []
    if holding := status.get("holding"):
        lines.append(f"  holding at {holding['place']} for {holding['remaining_s']:.0f} s, or until `sidestep release`")
    if status.get("skipped"):
        lines.append(f"  passed over: {', '.join(status['skipped'])}")
    for key, words in ("reroute_in_s", "looks for another way"), ("skip_in_s", "passes over this place"):
        lines += [f"  {words} in {status[key]:.0f} s"] if status.get(key) else []
    if cut_off := status.get("interrupted"):
        order = cut_off["order"]
        what = " ".join([order["command"], *order.get("places", [order.get("name", "")])])
        where = f", in lap {cut_off['lap']} on the way to {cut_off['next_place']}" if cut_off["next_place"] else ""
        then = (
            f"`sidestep resume` takes it up ({cut_off['why']})" if cut_off["why"] else "it is about to go on by itself"
        )
        lines += [f"  a restart cut off `{what}`{where}", f"    {then}"]
    return lines


def _where(position: Reply) -> str:
    if position["state"] == "unknown":
        return f"position unknown: {position['doubt']}"
    place = f"{position['at_m']:.1f} m along {position['route']}"
    if position["state"] == "lost":
        return f"last known at {place}: {position['doubt']}"
    place += f", {position['offset_m']:.1f} m aside" if position["offset_m"] >= 0.5 else ""
    reckoning = f", on odometry for {position['odometry_m']:.0f} m and within {position['error_m']:.2f} m"
    return f"at {place}" + (reckoning if position["state"] == "odometry" else "")


def _details(status: Reply) -> list[str]:
    figures, lines = status["figures"], []
    if pose := status["pose"]:
        fit = f", {status['matched']:.0%} of the scan fits" if status["matched"] is not None else ""
        lines.append(f"pose       x {pose['x']:.2f} m, y {pose['y']:.2f} m, yaw {pose['yaw']:.2f} rad{fit}")
    if command := status["command"]:
        lines.append(f"command    {command['speed']:.2f} m/s, {command['yaw_rate']:.2f} rad/s")
    if status["obstacle_cells"] is not None:
        lines.append(f"obstacles  {status['obstacle_cells']} cells")
    if status["battery_v"] is not None:
        lines.append(f"battery    {status['battery_v']:.1f} V")
    lines.append(f"lidar      {status['lidar'].get('scans', 0)} scans, {figures['scans_dropped_pct']:.1f}% dropped")
    if alert := status["lidar"].get("alert"):
        lines.append(printable(f"           {alert}"))
    lines.append(
        f"loop       {figures['control_hz']:.1f} Hz, {figures['late_ticks_pct']:.1f}% late, {figures['rss_mb']:.0f} MB"
    )
    lines.append(
        "p99 ms     " + ", ".join(f"{stage} {times['p99_ms']:.1f}" for stage, times in status["timing"].items())
    )
    for label, key in (
        ("recording", "recording_problem" if status["recording_problem"] else "recording"),
        ("journal", "journal_problem"),
        ("live page", "page"),
    ):
        lines += [printable(f"{label:10} {status[key]}")] if status.get(key) else []
    return lines


@daemon_command
@click.option("--watch", is_flag=True, help="Keep it up to date until Ctrl-C. With --json, one object on each line.")
def status(socket: Path | None, config_file: Path | None, as_json: bool, watch: bool) -> None:
    """Show the state, the faults and the health of the loop."""
    while True:
        try:
            reply = ask(_socket(socket, config_file), "status")  # the default changes when the service starts
            lines = _headline(reply) + _details(reply)
        except Unreachable as error:
            if as_json or not watch:
                raise
            lines = [printable(str(error))]
        if as_json:
            print_facts(reply, as_json)
        else:
            if watch:
                click.clear()
            click.echo("\n".join(lines))
        if not watch:
            return
        try:
            time.sleep(WATCH_EVERY_S)
        except KeyboardInterrupt:
            return


@daemon_command
@click.argument("name")
def teach(socket: Path | None, config_file: Path | None, as_json: bool, name: str) -> None:
    """Start recording a route. Drive it with the remote, then `finish`."""
    _request("teach", socket, config_file, as_json, name=name)


@daemon_command
@click.argument("name")
@click.option("--reverse", is_flag=True, help="From its end to its start, facing either way.")
@click.option("--laps", type=click.IntRange(min=1), default=1, help="Of a route that ends where it starts.")
@follow_option
def repeat(
    socket: Path | None, config_file: Path | None, as_json: bool, name: str, reverse: bool, laps: int, follow: bool
) -> None:
    """Drive a route, from wherever along it the robot is."""
    more = {"laps": laps} if laps > 1 else {}  # which an older daemon would refuse
    _drive("repeat", socket, config_file, as_json, follow, name=name, reverse=reverse, **more)


@daemon_command
@click.argument("place")
@follow_option
def go(socket: Path | None, config_file: Path | None, as_json: bool, place: str, follow: bool) -> None:
    """Drive to a place by the quickest way, from anywhere on any route."""
    _drive("go", socket, config_file, as_json, follow, name=place)


@daemon_command
@click.argument("places", metavar="PLACE...", nargs=-1, required=True)
@click.option("--laps", type=click.IntRange(min=0), default=1, show_default=True, help="0 goes on until `stop`.")
@click.option(
    "--dwell",
    "--wait",
    "wait",
    cls=_Respelled,
    type=SECONDS,
    default=0.0,
    metavar="SECONDS",
    help="Stand this long at each place.",
)
@click.option(
    "--hold", type=SECONDS, metavar="SECONDS", help="Stand at each place until `release`, or at most this long."
)
@click.option(
    "--skip-after",
    type=SECONDS,
    metavar="SECONDS",
    help="With no way to a place; 0 for never. Default: patrol.skip_after.",
)
@click.option("--dock", metavar="PLACE", help="End there, and charge there when the battery is low.")
@click.option("--follow", is_flag=True, help=FOLLOW_HELP)
def patrol(socket: Path | None, config_file: Path | None, as_json: bool, follow: bool, **arguments: object) -> None:
    """Visit places in order, halting at each."""
    given = {key: value for key, value in arguments.items() if value is not None}
    _drive("patrol", socket, config_file, as_json, follow, **given)


@daemon_command
@click.argument("place", default="")
def release(socket: Path | None, config_file: Path | None, as_json: bool, place: str) -> None:
    """Let a patrol go on from the place where it holds; if one is named, only from that."""
    _request("release", socket, config_file, as_json, name=place)


@daemon_command
@click.option("--distance", type=click.FloatRange(-1, 1), default=0.0, metavar="METRES", help="Negative is backward.")
@click.option("--turn", type=click.FloatRange(-90, 90), default=0.0, metavar="DEGREES", help="Positive is to the left.")
def nudge(socket: Path | None, config_file: Path | None, as_json: bool, distance: float, turn: float) -> None:
    """Move or turn a little, slowly. A drive that is under way is left paused. Ctrl-C ends the move."""
    reply = ask(_socket(socket, config_file), "nudge", PATIENCE_S, distance=distance, turn=math.radians(turn))
    done = reply["nudged"]
    words = f"moved {done['distance']:.2f} m and turned {math.degrees(done['turn']):.0f} degrees"
    if as_json:
        print_facts(reply, as_json)
    else:
        click.echo(printable(f"{words}, and was cut short: {done['cut_short']}" if done["cut_short"] else words))
    sys.exit(NOT_THERE if done["cut_short"] else 0)


@daemon_command
@click.argument("place", required=False)
@click.option("--route", metavar="ROUTE", help="With --at: on this route, instead of at a place.")
@click.option("--at", type=float, metavar="METRES", help="Along the route; negative counts back from its end.")
@click.option("--way", type=click.Choice(["forward", "backward"]), help="Which way it faces; forward is as taught.")
def locate(
    socket: Path | None,
    config_file: Path | None,
    as_json: bool,
    place: str | None,
    route: str | None,
    at: float | None,
    way: str | None,
) -> None:
    """Say which of several like places the robot is at. It checks the scan against the map there."""
    if (place is None) == (route is None) or (route is None) != (at is None):
        raise click.UsageError("give a PLACE, or else both --route and --at")
    _request("locate", socket, config_file, as_json, name=place or "", route=route or "", at=at, way=way)


def _plain(name: str, summary: str) -> click.Command:
    def command(socket: Path | None, config_file: Path | None, as_json: bool) -> None:
        _request(name, socket, config_file, as_json)

    command.__name__, command.__doc__ = name, summary
    return daemon_command(command)


COMMANDS = (
    status,
    teach,
    repeat,
    go,
    patrol,
    release,
    nudge,
    locate,
    _plain("finish", "End the teach and save the route."),
    _plain("pause", "Brake and hold the repeat."),
    _plain("resume", "Go on after a pause, a fault that needs an operator, or a restart."),
    _plain("stop", "Brake and end the repeat. A teach is ended and kept."),
)
