"""Commands that run on the robot's computer: the daemon and its configuration."""

import sys
from pathlib import Path
from typing import Any

import click

from ..core.errors import InputError
from ..core.folders import SYSTEM_CONFIG, is_service_config
from ..core.text import printable
from ..daemon.config import Config, config_text
from ..daemon.host.account import become_the_service
from .common import FAILED, NOT_THERE, PATH, config_option, configuration, json_option, print_facts, recording_options


@click.command()
@config_option
@click.option(
    "--dry-run",
    "recording",
    type=PATH,
    help="Read this ROS bag, pcap, folder of scans or recording instead; the motors are never touched.",
)
@recording_options
@click.option("--teach", metavar="NAME", help="In a dry run, teach this route.")
@click.option("--repeat", metavar="NAME", help="In a dry run, repeat this route.")
@click.option("--reverse", is_flag=True, help="Repeat from the route's end.")
@click.option("--real-time", is_flag=True, help="Replay at the pace recorded, instead of flat out.")
@click.option("--trace", type=PATH, help="In a dry repeat, write a JSON line for every scan to this file.")
@click.option("--report", type=PATH, help="After a dry run, write an HTML page with the map to this file.")
@click.option("--routes", type=PATH, help="The routes folder, instead of the configured one.")
@json_option
def run(config_file: Path | None, recording: Path | None, routes: Path | None, as_json: bool, **options: Any) -> None:
    """Run the daemon, or its stages on a recording."""
    config = configuration(config_file)
    if routes:
        config = config.model_copy(update={"daemon": config.daemon.model_copy(update={"routes": str(routes)})})
    if recording is None:
        if given := [name for name, value in options.items() if value not in (None, False)]:
            raise InputError(f"--{given[0].replace('_', '-')} goes with --dry-run")
        from ..daemon.launch import run_daemon

        sys.exit(run_daemon(config))

    from .dry_run import DryRunOptions, dry_run

    facts = dry_run(config, recording, DryRunOptions(**options))
    print_facts(facts, as_json)
    sys.exit(NOT_THERE if facts["refusal"] else 0)


@click.command("config")
def print_config() -> None:
    """Print the default configuration, with comments."""
    click.echo(config_text(Config()), nl=False)


@click.command()
@config_option
@json_option
def check(config_file: Path | None, as_json: bool) -> None:
    """Check the configuration, the sensor, the motor link and this machine. The vehicle is never moved."""
    config, for_service = configuration(config_file), is_service_config(config_file or SYSTEM_CONFIG)
    if for_service:  # root could open anything, which would prove nothing
        become_the_service(config.daemon.socket_path)
    from ..daemon.check import WARNING
    from ..daemon.check import check as run_checks

    findings = run_checks(config, for_service)
    passed = not any(finding.remedy for finding in findings)
    if as_json:
        print_facts({"ok": passed, "checks": [{"ok": not each.remedy, **each._asdict()} for each in findings]}, as_json)
    for name, detail, remedy in [] if as_json else findings:
        verdict = "FAIL" if remedy else "" if name == WARNING else "ok"
        click.echo(printable(f"{verdict:4}  {name:15} {detail}") + (f"\n{'':22}{remedy}" if remedy else ""))
    sys.exit(0 if passed else FAILED)


COMMANDS = (run, check, print_config)
