"""Commands about the site: its places, its junctions, and which way its stretches may be driven."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ..client.connection import ask
from ..core.errors import InputError
from ..core.text import printable
from .common import PATH, configuration, json_option, log_to_stderr, print_facts
from .operate import PATIENCE_S
from .routes import open_library, route, with_library

if TYPE_CHECKING:
    from ..routes.storage import Library


@click.group()
def place() -> None:
    """Add, list and remove the places that `go` and `patrol` drive to."""


@place.command()
@click.argument("name")
@click.option("--route", "on", metavar="ROUTE", help="With --at: on this route, instead of where the robot is.")
@click.option("--at", type=float, metavar="METRES", help="Along the route; negative counts back from its end.")
@click.option(
    "--facing",
    metavar="DEGREES|here",
    help="The robot must face this way, anticlockwise from the heading taught there; or as it stands now.",
)
@click.option("--dock", is_flag=True, help="The robot must come in exactly as it was taught.")
@click.option("--socket", type=PATH, help="The daemon's socket, instead of the configured one.")
@with_library
@json_option
def add(
    name: str,
    on: str | None,
    at: float | None,
    facing: str | None,
    dock: bool,
    socket: Path | None,
    config_file: Path | None,
    routes: Path | None,
    as_json: bool,
) -> None:
    """Name the place where the robot stands, or one at a distance along a route."""
    heading = _heading(facing)
    if on is None and at is None:
        more = ({} if heading is None else {"facing": heading}) | ({"dock": True} if dock else {})
        added = ask(socket or configuration(config_file).daemon.socket_path, "place", PATIENCE_S, name=name, **more)[
            "place"
        ]
    elif isinstance(heading, str):
        raise InputError("--facing here is for the place where the robot stands: leave out --route and --at")
    elif on is None or at is None:
        raise InputError("give both --route and --at, or neither for where the robot stands")
    else:
        from ..routes.network.places import add_place

        added = add_place(open_library(config_file, routes), name, on, at, heading, dock)._asdict()
    print_facts(added if as_json else _in_words(added), as_json)


def _heading(facing: str | None) -> float | str | None:
    if facing in (None, "here"):
        return facing
    try:
        return math.radians(math.remainder(float(str(facing)), 360))
    except ValueError as error:
        raise InputError(f"--facing takes degrees or `here`, not {facing!r}") from error


def _in_words(place: dict[str, Any]) -> dict[str, Any]:
    facing = None if place.get("facing") is None else f"{math.degrees(place['facing']):.0f} degrees"
    return place | {"facing": facing, "dock": "yes" if place.get("dock") else None}


@place.command("list")
@with_library
@json_option
def list_places(config_file: Path | None, routes: Path | None, as_json: bool) -> None:
    """List the places."""
    from ..routes.network.places import all_places

    library = open_library(config_file, routes)
    places = [place._asdict() for _, place in sorted(all_places(library).items())]
    if as_json:
        print_facts({"places": places}, as_json)
        return
    lines = [
        "{name:24} {at_m:9.1f} m along {route}".format(**place)
        + (f", facing {place['facing']}" if place["facing"] else ", a dock" if place["dock"] else "")
        for place in map(_in_words, places)
    ]
    click.echo("\n".join(map(printable, lines or [f"no places in {library.folder}"])))


@place.command()
@click.argument("name")
@with_library
def remove(name: str, config_file: Path | None, routes: Path | None) -> None:
    """Forget a place."""
    from ..routes.network.places import remove_place

    remove_place(open_library(config_file, routes), name)


@route.command()
@click.argument("name")
@click.argument("access", type=click.Choice(["closed", "forward", "backward", "open"]))
@click.option("--from", "start", type=float, default=0.0, help="Metres along the route. Default: its start.")
@click.option("--to", "stop", type=float, default=math.inf, help="Default: its end.")
@with_library
def mark(name: str, access: str, start: float, stop: float, config_file: Path | None, routes: Path | None) -> None:
    """Close a stretch to `go` and `patrol`, make it one-way (forward is as taught), or open it again."""
    from ..routes.network.places import mark_stretch
    from ..routes.network.track import Mark

    mark_stretch(open_library(config_file, routes), name, Mark._make((start, stop, access)))


@route.command()
@click.option("--again", is_flag=True, help="Also the routes that are joined already, as for a different robot.")
@with_library
@json_option
def join(again: bool, config_file: Path | None, routes: Path | None, as_json: bool) -> None:
    """Find the junctions of the stored routes. A running daemon does this by itself."""
    from ..perception.localization.joining import Joiner
    from ..routes.network.site import load_site

    config, library = configuration(config_file), open_library(config_file, routes)
    log_to_stderr()
    problems = Joiner(load_site(library), config.robot, config.perception).join(again)
    _show_site(library, as_json)
    if problems:
        raise InputError("; ".join(problems.values()))


@route.command()
@with_library
@json_option
def junctions(config_file: Path | None, routes: Path | None, as_json: bool) -> None:
    """List the junctions, those that were refused, and the marked stretches."""
    _show_site(open_library(config_file, routes), as_json)


def _show_site(library: "Library", as_json: bool) -> None:
    from ..routes.network.site import load_site

    site = load_site(library)
    surveys = {name: site.surveys.get(name) for name, track in site.tracks.items() if track.stored.submaps}
    joins = sorted([(side.route, round(site.metres(side), 1)) for side in each[:2]] for each in site.junctions)
    refused = [reason for survey in surveys.values() if survey for reason in survey.refused]
    marks = [(name, *each) for name, track in site.tracks.items() for each in track.marks]
    left_out = {name: str(error) for name, error in site.left_out.items()} | site.unreadable
    left_out |= {
        name: f"route {name!r} has no map, so it joins no other" for name in site.tracks if name not in surveys
    }
    left_out |= {
        name: f"route {name!r} has not been joined yet: `sidestep route join`" for name in surveys if not surveys[name]
    }
    if as_json:
        facts = {
            "junctions": [[{"route": name, "at_m": at} for name, at in sides] for sides in joins],
            "marks": [dict(zip(("route", "from_m", "to_m", "access"), each, strict=True)) for each in marks],
        }
        print_facts(facts | {"refused": refused, "left_out": left_out}, as_json)
        return
    lines = [" meets ".join(f"{name} at {at} m" for name, at in sides) for sides in joins] or ["no junctions"]
    lines += [f"refused: {reason}" for reason in refused]
    lines += [f"{access}: {name} from {start:.1f} to {stop:.1f} m" for name, start, stop, access in marks]
    click.echo("\n".join(map(printable, [*lines, *left_out.values()])))


COMMANDS = (place,)
