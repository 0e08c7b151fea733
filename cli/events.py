"""`sidestep events`."""

import contextlib
import json
import time
from pathlib import Path

import click

from ..client.connection import following
from ..core.errors import InputError
from .common import configuration
from .event_text import told
from .operate import PATIENCE_S, daemon_command
from .times import TIME_HELP, unix_time


@daemon_command
@click.option("--after", type=click.IntRange(min=0), metavar="NUMBER", help="First replay those after this; 0 for all.")
@click.option("--since", metavar="TIME", help=f"First replay those from then on. {TIME_HELP}")
@click.option("--no-follow", is_flag=True, help="Return at the end of the replay.")
def events(
    socket: Path | None, config_file: Path | None, as_json: bool, after: int | None, since: str | None, no_follow: bool
) -> None:
    """Print each event as it happens, until Ctrl-C. With --json, one object on each line."""
    start: dict[str, float] = {} if after is None else {"after": after}
    start |= {} if since is None else {"since": unix_time(since, time.time())}
    if len(start) > 1 or (no_follow and not start):
        raise InputError("give one of --after and --since")
    path = socket or configuration(config_file).daemon.socket_path
    with following(path, PATIENCE_S, **start) as (status, stream), contextlib.suppress(KeyboardInterrupt):
        if no_follow and status["after"] == status["last_event"]:
            return
        for event in stream:
            click.echo(json.dumps(event) if as_json else told(event))
            if no_follow and event["number"] >= status["last_event"]:
                return


COMMANDS = (events,)
