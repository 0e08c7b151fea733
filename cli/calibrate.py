"""`sidestep calibrate`: settings from a recorded drive. It opens no device and writes no file."""

import sys
from pathlib import Path

import click

from ..core.text import validated
from ..daemon.config import Config
from .common import NOT_THERE, PATH, configuration, json_option, print_facts, recording_options


@click.command()
@click.argument("recording", type=PATH)
@click.option("--config", "config_file", type=PATH, help="Default: the one in the recording, or else the system's.")
@recording_options
@json_option
def calibrate(
    recording: Path,
    config_file: Path | None,
    metadata: Path | None,
    topic: str | None,
    imu_topic: str | None,
    rate: float | None,
    as_json: bool,
) -> None:
    """Find the LiDAR's mount, the wheels and the response from a recorded drive, as lines for config.toml.

    Drive forwards by remote for half a minute, with a straight and a turn each way.
    """
    from ..daemon.host.compiling import report_compiling
    from ..daemon.host.logs import start_logging
    from ..daemon.recording.mcap_format import Recording, is_ours
    from ..drivers.recordings.reading import Choices
    from ..offline.calibration.calibrate import calibrate as find_settings
    from ..offline.calibration.motor_log import MotorLog, read_motor_log
    from ..offline.calibration.text import config_lines
    from ..offline.replay import open_scans

    start_logging()
    report_compiling()
    ours = Recording(recording) if is_ours(recording) else None
    config = (
        validated(Config, ours.run["config"], recording) if ours and not config_file else configuration(config_file)
    )
    scans = open_scans(recording, Choices(metadata, topic, imu_topic, rate))
    findings = find_settings(scans, read_motor_log(ours, config.motor) if ours else MotorLog(), config)
    lines = config_lines(findings, config)
    if as_json:
        estimates = {name: estimate._asdict() for name, estimate in findings.estimates.items()}
        print_facts(
            {"estimates": estimates, "not_shown": findings.not_shown, "notes": findings.notes, "toml": lines}, True
        )
    else:
        click.echo(lines, nl=False)
    sys.exit(0 if findings.estimates else NOT_THERE)


COMMANDS = (calibrate,)
