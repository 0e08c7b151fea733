"""`sidestep route`, as a site ages: rename, replace and remove routes, and forget what drives have added."""

import sys
from pathlib import Path

import click

from ..core.errors import InputError
from ..core.text import printable
from .common import configuration, json_option, log_to_stderr, print_facts
from .routes import open_library, route, with_library


@route.command()
@click.argument("name")
@click.argument("new_name")
@with_library
def rename(name: str, new_name: str, config_file: Path | None, routes: Path | None) -> None:
    """Give a route another name. It keeps its places, marks and junctions."""
    from ..routes.network import editing

    editing.rename(open_library(config_file, routes), name, new_name)


@route.command()
@click.argument("name")
@click.argument("new", metavar="NEW_TEACH")
@click.option("--from", "start", type=float, metavar="METRES", help="Where along NAME it begins, if places look alike.")
@click.option(
    "--to", "stop", type=float, metavar="METRES", help="Likewise where it ends; negative counts from the end."
)
@with_library
@json_option
def replace(
    name: str,
    new: str,
    start: float | None,
    stop: float | None,
    config_file: Path | None,
    routes: Path | None,
    as_json: bool,
) -> None:
    """Put a new teach in the place of the stretch of a route that it covers, or of all of it.

    The route keeps its name, places, marks and limits, and its junctions are found again. NEW_TEACH is used up.
    """
    from ..perception.localization.joining import Joiner
    from ..perception.localization.splicing import replace_stretch
    from ..routes.network.editing import neighbours
    from ..routes.network.site import load_site

    config, library = configuration(config_file), open_library(config_file, routes)
    log_to_stderr()
    for each in name, new:
        library.open(each)
    Joiner(load_site(library), config.robot, config.perception).join()
    done = replace_stretch(library, before := load_site(library), name, new, start, stop)
    Joiner(load_site(library), config.robot, config.perception).join()
    lost = sorted(neighbours(before, name) - neighbours(load_site(library), name) - {new})
    print_facts(done._asdict() | {"backup": str(done.backup), "no_longer_meets": lost}, as_json)


@route.command()
@click.argument("name")
@with_library
def forget(name: str, config_file: Path | None, routes: Path | None) -> None:
    """Throw away what drives have added to a route: its refresh layers and its record of fits. The teach stays."""
    from ..routes import upkeep_files

    upkeep_files.discard(open_library(config_file, routes).open(name))


@route.command()
@click.argument("name")
@click.option("--yes", "-y", is_flag=True, help="Do not ask first. It asks only on a terminal.")
@with_library
def remove(name: str, yes: bool, config_file: Path | None, routes: Path | None) -> None:
    """Delete a route with its map, places, marks, limits and junctions."""
    from ..routes.network.editing import belongings
    from ..routes.network.site import load_site

    library = open_library(config_file, routes)
    for kind, each in belongings(load_site(library), name).items():
        click.echo(printable(f"with route {name} go its {kind}: {', '.join(each)}"), err=True)
    if (
        not yes
        and sys.stdin.isatty()
        and library.path(name).exists()
        and not click.confirm(f"Remove {name}?", err=True)
    ):
        raise InputError("nothing was removed")
    library.remove(name)


COMMANDS = ()
