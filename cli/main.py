"""The entry point. Commands import what they need when they run, so `status` and `--help` answer at once."""

import os
import sys

import click

from ..client.connection import Unreachable
from ..core.errors import InputError
from ..core.text import printable
from ..daemon.host.systemd import journal_prefix
from . import calibrate, events, offline, operate, report, robot, route_upkeep, routes, site
from .common import BAD_INPUT, FAILED


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(package_name="sidestep")
def sidestep() -> None:
    """Teach a robot a route once; it repeats it and steps around what is new. Try `sidestep demo`."""


for module in robot, calibrate, operate, events, offline, report, routes, route_upkeep, site:
    for command in module.COMMANDS:
        sidestep.add_command(command)


def main() -> None:
    # The matrices are tiny, and BLAS's idle threads would spin on the cores that the stages need.
    for name in "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS":
        os.environ.setdefault(name, "1")
    try:
        sidestep(prog_name="sidestep")
    except (InputError, Unreachable, OSError) as error:
        click.echo(f"{journal_prefix('error')}sidestep: {printable(str(error))}", err=True)
        sys.exit(BAD_INPUT if isinstance(error, InputError) else FAILED)


if __name__ == "__main__":
    main()
