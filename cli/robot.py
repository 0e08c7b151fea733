"""Commands that run on the robot's computer: the daemon and its configuration."""

import contextlib
import dataclasses
import sys
from pathlib import Path

import click

from ..core.errors import InputError
from ..core.text import printable
from ..daemon.config import Config, config_text
from .common import FAILED, NOT_THERE, PATH, config_option, configuration, json_option, output_file, print_facts


@click.command()
@config_option
@click.option("--dry-run", "recording", type=PATH, help="Read this recording instead; the motors are never touched.")
@click.option("--metadata", type=PATH, help="The sensor's JSON for a capture. Default: the one beside it.")
@click.option("--teach", metavar="NAME", help="In a dry run, teach this route.")
@click.option("--repeat", metavar="NAME", help="In a dry run, repeat this route.")
@click.option("--reverse", is_flag=True, help="Repeat from the route's end.")
@click.option("--real-time", is_flag=True, help="Replay at the pace recorded, instead of flat out.")
@click.option("--trace", type=PATH, help="In a dry repeat, write a JSON line for every scan to this file.")
@click.option("--routes", type=PATH, help="The routes folder, instead of the configured one.")
@json_option
def run(
    config_file: Path | None,
    recording: Path | None,
    metadata: Path | None,
    teach: str | None,
    repeat: str | None,
    reverse: bool,
    real_time: bool,
    trace: Path | None,
    routes: Path | None,
    as_json: bool,
) -> None:
    """Run the daemon."""
    config = configuration(config_file)
    if routes:
        config = config.model_copy(update={"daemon": config.daemon.model_copy(update={"routes": str(routes)})})
    if teach is not None and repeat is not None:
        raise InputError("give --teach or --repeat, not both")
    if recording is None:
        if metadata or teach or repeat or reverse or real_time or trace:
            raise InputError("--metadata, --teach, --repeat, --reverse, --real-time and --trace go with --dry-run")
        from ..daemon.launch import run_daemon

        sys.exit(run_daemon(config))

    from ..daemon.host.logs import start_logging
    from ..daemon.stages import dry_run
    from ..routes.storage import Library

    start_logging()
    library = Library(config.daemon.routes_path)
    scans = dry_run.scans_of(recording, *dry_run.open_recording(recording, metadata), real_time)
    repeat = dry_run.recorded_repeat(recording, library) if repeat is None and teach is None else repeat
    if repeat is not None:
        with output_file(trace) if trace else contextlib.nullcontext() as lines:
            summary = dry_run.DryRepeat(config, library, repeat, reverse, lines).run(scans)
    elif trace:
        raise InputError("--trace goes with --repeat")
    else:
        summary = dry_run.dry_teach(config, scans, None if teach is None else library, teach or "")
    print_facts(dataclasses.asdict(summary), as_json)
    sys.exit(NOT_THERE if summary.refusal else 0)


@click.command("config")
def print_config() -> None:
    """Print the default configuration, with comments."""
    click.echo(config_text(Config()), nl=False)


@click.command()
@config_option
@json_option
def check(config_file: Path | None, as_json: bool) -> None:
    """Check the configuration, the sensor, the motor link and this machine. The vehicle is never moved."""
    from ..daemon.operator.check import check as run_checks

    findings = run_checks(configuration(config_file))
    passed = not any(finding.remedy for finding in findings)
    if as_json:
        print_facts({"ok": passed, "checks": [{"ok": not each.remedy, **each._asdict()} for each in findings]}, as_json)
    for name, detail, remedy in [] if as_json else findings:
        click.echo(
            printable(f"{'FAIL' if remedy else 'ok':4}  {name:15} {detail}") + (f"\n{'':22}{remedy}" if remedy else "")
        )
    sys.exit(0 if passed else FAILED)


COMMANDS = (run, check, print_config)
