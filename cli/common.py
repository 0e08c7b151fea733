"""Options and output that several commands share."""

import json
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TextIO

import click

from ..core.errors import InputError
from ..core.folders import SYSTEM_CONFIG
from ..core.text import printable
from ..daemon.config import Config, load_config

FAILED, BAD_INPUT, NOT_THERE = 1, 2, 3
PATH = click.Path(path_type=Path)

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
config_option = click.option("--config", "config_file", type=PATH, help=f"Default: {SYSTEM_CONFIG}, if there is one.")
seed_option = click.option("--seed", type=click.IntRange(min=0), default=0, help="For everything that is random.")


def recording_options(function: Callable[..., None]) -> Callable[..., None]:
    """The fields of `drivers.recordings.reading.Choices`."""
    for option in (
        click.option(
            "--rate", type=float, callback=_checked_rate, help="Scans a second in a folder with no times.txt."
        ),
        click.option("--imu-topic", metavar="TOPIC", help="Which of a bag's IMUs, or none."),
        click.option("--topic", metavar="TOPIC", help="Which of a bag's LiDARs."),
        click.option("--metadata", type=PATH, help="An Ouster's JSON, for its packets. Default: the one beside them."),
    ):
        function = option(function)
    return function


def _checked_rate(_: click.Context, __: click.Parameter, rate: float | None) -> float | None:
    if rate is not None and not 0.2 <= rate <= 200:
        raise InputError(f"--rate is scans a second, from 0.2 to 200, not {rate:g}")
    return rate


def configuration(config_file: Path | None) -> Config:
    return load_config(config_file or SYSTEM_CONFIG) if config_file or SYSTEM_CONFIG.exists() else Config()


def log_to_stderr() -> None:
    """With progress if kernels must be compiled, which would otherwise look like a hang."""
    from ..daemon.host.compiling import report_compiling
    from ..daemon.host.logs import start_logging

    start_logging()
    report_compiling()


def output_folder(path: Path) -> Path:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the folder {path}: {error.strerror}") from error
    return path


def output_file(path: Path) -> TextIO:
    try:
        return path.open("w", encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def print_facts(facts: Mapping[str, object], as_json: bool) -> None:
    if as_json:
        click.echo(json.dumps(facts))
        return
    width = max(map(len, facts), default=0)
    for name, value in facts.items():
        if value is not None:
            click.echo(f"{name:{width}}  {printable(_plain(value))}")


def _plain(value: object) -> str:
    match value:
        case float():
            return str(round(value, 3))
        case dict():
            return ", ".join(f"{name} {_plain(each)}" for name, each in value.items() if each is not None)
        case []:
            return "none"
        case [dict(), *_]:
            return "; ".join(map(_plain, value))
    return str(value)
