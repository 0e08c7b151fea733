"""`sidestep route`: list, inspect, import, export and limit routes."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import click

from ..core.errors import InputError
from ..core.text import printable
from .common import PATH, config_option, configuration, json_option, print_facts

if TYPE_CHECKING:
    from ..core.arrays import Floats
    from ..routes.storage import Library
    from ..routes.stored_route import StoredRoute

Command = Callable[..., None]
POSITIVE, WIDTH = click.FloatRange(0, 1e6, min_open=True), click.FloatRange(0, 10)


@click.group()
def route() -> None:
    """List, inspect, import, export, limit, rename, replace and remove routes."""


def with_library(function: Command) -> Command:
    return config_option(
        click.option("--routes", type=PATH, help="The routes folder, instead of the configured one.")(function)
    )


def with_import_options(function: Command) -> Command:
    for option in (
        click.option("--track", type=int, help="Which of the lines in a GPX, KML or GeoJSON file."),
        click.option("--piece", type=int, help="Which of the parts between gaps."),
        click.option("--max-gap", type=POSITIVE, help="The longest step, in metres, that is not a gap."),
        click.option("--ignore-heading", is_flag=True, help="Take headings from the positions."),
    ):
        function = option(function)
    return function


def open_library(config_file: Path | None, routes: Path | None) -> "Library":
    from ..routes.storage import Library

    return Library(routes or configuration(config_file).daemon.routes_path)


def _shape(poses: "Floats") -> dict[str, object]:
    import numpy as np

    steps = np.diff(poses[:, :2] @ (1, 1j))
    forward = (steps * np.exp(-1j * poses[:-1, 2])).real
    return {
        "poses": len(poses),
        "length_m": round(float(np.abs(steps).sum()), 3),
        "reversing_m": round(float(-forward[forward < 0].sum()) + 0.0, 3),
        "start": poses[0].round(3).tolist(),
        "end": poses[-1].round(3).tolist(),
    }


def _stored_facts(stored: "StoredRoute") -> dict[str, object]:
    megabytes = round(sum(path.stat().st_size for path in stored.folder.rglob("[!.]*") if path.is_file()) / 1e6, 2)
    facts: dict[str, object] = {"submaps": len(stored.submaps), "size_mb": megabytes, "complete": stored.complete}
    facts |= {
        "gaps": list(map(dataclasses.asdict, stored.gaps)),
        "alike": [{"from_m": start, "to_m": stop} for start, stop in stored.alike],
        "vehicle": stored.vehicle and dataclasses.asdict(stored.vehicle),
        "version": stored.version,
    }
    return (
        {"name": stored.name}
        | _shape(stored.poses)
        | facts
        | {"stretches": list(map(dataclasses.asdict, stored.stretches))}
    )


@route.command("list")
@with_library
@json_option
def list_routes(config_file: Path | None, routes: Path | None, as_json: bool) -> None:
    """List the stored routes."""
    library = open_library(config_file, routes)
    rows: list[dict[str, object]] = []
    for name in library.names():
        try:
            rows.append(_stored_facts(library.open(name)))
        except InputError as error:
            rows.append({"name": name, "error": str(error)})
    if as_json:
        print_facts({"routes": rows}, as_json)
        return
    for row in rows:
        kind = ("taught" if row.get("submaps") else "no map") + ("" if row.get("complete") else ", cut short")
        kind += ", with gaps: see `route info`" if row.get("gaps") else ""
        click.echo(printable(f"{row['name']:24} " + str(row.get("error") or f"{row['length_m']:9.1f} m  {kind}")))
    if not rows:
        click.echo(printable(f"no routes in {library.folder}"))


@route.command()
@click.argument("which", metavar="FILE_OR_NAME")
@with_import_options
@with_library
@json_option
def info(which: str, config_file: Path | None, routes: Path | None, as_json: bool, **options: Any) -> None:
    """Describe a route file, or a stored route, which is also checked for damage."""
    if Path(which).is_file() or "/" in which:
        from ..routes.exchange.files import ImportOptions, read_route

        found = read_route(Path(which), ImportOptions(**options))
        print_facts(_shape(found.poses) | {"headings_given": found.headings_given, "origin": found.origin}, as_json)
        return
    stored = open_library(config_file, routes).open(which)
    stored.verify()
    _describe(stored, configuration(config_file).perception.least_matched, as_json)


def _describe(stored: "StoredRoute", least_matched: float, as_json: bool) -> None:
    from ..routes import upkeep_files

    driven = upkeep_files.staleness(stored, least_matched)
    facts = _stored_facts(stored) | {"upkeep_mb": round(upkeep_files.size(stored) / 1e6, 2)}
    if as_json:
        print_facts(facts | {"driven": [each._asdict() for each in driven]}, as_json)
        return
    print_facts(facts, as_json)
    if driven:
        click.echo(f"{'stretch (m)':>19}  {'last driven (UTC)':18} fit  trend")
    for start, stop, when, fit, trend, _ in driven:
        change = "" if trend is None else f"{100 * trend:+5.1f}"
        click.echo(f"{start:8.1f} to {stop:7.1f}  {when[:16].replace('T', ' '):17} {fit:4.0%}  {change}".rstrip())
    for each in (each for each in driven if each.warning):
        click.echo(f"warning: from {each.from_m:.1f} to {each.to_m:.1f} m, {each.warning}: see `route replace`")
    for start, stop in stored.alike:
        click.echo(f"note: from {start:.1f} to {stop:.1f} m the surroundings repeat, so a restart there needs `locate`")


@route.command("import")
@click.argument("file", type=PATH)
@click.argument("name", required=False)
@click.option("--name", "named", help="The same as NAME. Default: the file's.")
@with_import_options
@with_library
@json_option
def import_route(
    file: Path,
    name: str | None,
    named: str | None,
    config_file: Path | None,
    routes: Path | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Store a file as a route. It has no map, so repeating it needs external poses.

    FILE may be CSV, TUM, KITTI, GPX, KML, GeoJSON, an ArduPilot or QGroundControl mission, or Nav2 waypoints.
    """
    from ..routes.exchange.files import ImportOptions, read_route

    library, found = open_library(config_file, routes), read_route(file, ImportOptions(**options))
    name = name or named or file.stem
    library.store(name, found.poses, found.origin)
    print_facts(_stored_facts(library.open(name)), as_json)


@route.command()
@click.argument("name")
@click.argument("file", type=PATH, required=False)
@click.option("--format", "form", type=click.Choice(["csv", "tum"]), help="Default: tum for a .tum file, else csv.")
@with_library
def export(
    name: str, file: Path | None, form: Literal["csv", "tum"] | None, config_file: Path | None, routes: Path | None
) -> None:
    """Write a route's poses to a new file, or to standard output."""
    from ..routes.exchange.files import route_text

    text = route_text(
        open_library(config_file, routes).open(name).poses, form or ("tum" if file and file.suffix == ".tum" else "csv")
    )
    if file is None:
        click.echo(text, nl=False)
        return
    try:
        with file.open("x") as output:
            output.write(text)
    except OSError as error:
        raise InputError(f"cannot write {file}: {error.strerror}") from error


@route.command("set")
@click.argument("name")
@click.option(
    "--from", "start", type=click.FloatRange(min=0), default=0.0, help="Metres along the route. Default: its start."
)
@click.option("--to", "stop", type=POSITIVE, help="Default: its end.")
@click.option("--corridor", type=WIDTH, help="Metres that the robot may leave the route, on both sides.")
@click.option("--left", type=WIDTH, help="Or on the left, as the robot faced in the teach.")
@click.option("--right", type=WIDTH)
@click.option("--speed", type=click.FloatRange(0.1, 10), help="Speed limit in m/s.")
@with_library
def set_limits(
    name: str,
    start: float,
    stop: float | None,
    corridor: float | None,
    left: float | None,
    right: float | None,
    speed: float | None,
    config_file: Path | None,
    routes: Path | None,
) -> None:
    """Set the corridor or the speed limit for a stretch. It holds from the next repeat."""
    from ..routes.stored_route import Stretch

    library = open_library(config_file, routes)
    length = float(library.open(name).distances[-1])
    stretch = Stretch(
        start, stop or length, corridor if left is None else left, corridor if right is None else right, speed
    )
    library.limit(name, stretch)


COMMANDS = (route,)
