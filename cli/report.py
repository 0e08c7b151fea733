"""`sidestep report`: of one run, or of a span of time."""

import time
from pathlib import Path

import click

from ..core.errors import InputError
from .common import PATH, config_option, configuration, output_file
from .times import TIME_HELP, unix_time


@click.command()
@click.argument("run", type=PATH, required=False)
@click.option("--since", metavar="TIME", help=f"In place of RUN: from the journal, from then on. {TIME_HELP}")
@click.option("--until", metavar="TIME", help="Default: now. A time of day is the first after --since.")
@click.option("--journal", type=PATH, help="The journal's folder, instead of the configured one.")
@click.option("--routes", type=PATH, help="The routes folder. With --journal, the default is `routes` beside that.")
@config_option
@click.option("--out", type=PATH, help="Default: beside the recording, or report.html in the run's folder or here.")
def report(
    run: Path | None,
    since: str | None,
    until: str | None,
    journal: Path | None,
    routes: Path | None,
    config_file: Path | None,
    out: Path | None,
) -> None:
    """Write one HTML page about a recording, a folder that `sim` or `demo` wrote, or a span of time."""
    if run and not (since or until or journal or routes):
        from ..offline.report.page import report_html
        from ..sim.history import load_history

        page = report_html(load_history(run))
        out = out or (run / "report.html" if run.is_dir() else run.with_suffix(".html"))
    elif since and not run:
        page, out = _of_a_span(since, until, journal, routes, config_file), out or Path("report.html")
    else:
        raise InputError("give either a RUN, or --since with a time")
    with output_file(out) as file:
        file.write(page)
    click.echo(out)


def _of_a_span(
    since: str, until: str | None, journal: Path | None, routes: Path | None, config_file: Path | None
) -> str:
    now = time.time()
    start = unix_time(since, now)
    end = unix_time(until, now, after=start) if until else now
    if end <= start:
        raise InputError(f"--since must be before {'--until' if until else 'now'}")

    from ..daemon.journal.reader import read_entries
    from ..offline.report.night import night_of
    from ..offline.report.night_page import night_html
    from ..routes.network.layout import drawing
    from ..routes.network.site import load_site
    from ..routes.storage import Library
    from ..routes.upkeep_files import going_stale

    config = configuration(config_file)
    routes = routes or (journal.parent / "routes" if journal else config.daemon.routes_path)
    if next(read_entries(folder := journal or config.journal_path), None) is None:
        raise InputError(f"there is no journal that can be read in {folder}: give --config or --journal")
    site = load_site(Library(routes))
    stale = going_stale((track.stored for track in site.tracks.values()), config.perception.least_matched)
    return night_html(night_of(read_entries(folder), start, end), drawing(site), stale)


COMMANDS = (report,)
