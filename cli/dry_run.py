"""`sidestep run --dry-run`: its options, its progress and the files that it leaves."""

import contextlib
import dataclasses
import os
import tempfile
import time
from collections.abc import Generator, Iterable
from pathlib import Path
from typing import NamedTuple

import structlog
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from ..core.errors import InputError
from ..core.messages import PointScan, Scan
from ..daemon.config import Config
from ..daemon.recording.mcap_format import Recording, RecordingWriter
from ..drivers.recordings.reading import Choices, Reading
from ..offline.dry_log import DryLog
from ..offline.dry_run import DryRepeat, DryRunSummary, dry_teach, recorded_repeat
from ..offline.replay import open_scans, paced
from ..routes.storage import Library
from .common import log_to_stderr, output_file

LINE_EVERY_S = 10.0

log = structlog.get_logger()


class DryRunOptions(NamedTuple):
    metadata: Path | None
    topic: str | None
    imu_topic: str | None
    rate: float | None
    teach: str | None
    repeat: str | None
    reverse: bool
    real_time: bool
    trace: Path | None
    report: Path | None


def dry_run(config: Config, recording: Path, options: DryRunOptions) -> dict[str, object]:
    """The facts to print."""
    library = Library(config.daemon.routes_path)
    if options.repeat is None and options.teach is None:
        options = options._replace(repeat=recorded_repeat(recording, library))
    _check(recording, options)
    log_to_stderr()
    reading = Reading()
    scans = open_scans(recording, Choices(options.metadata, options.topic, options.imu_topic, options.rate), reading)
    with contextlib.ExitStack() as stack:
        scans = stack.enter_context(contextlib.closing(_with_progress(scans, reading)))
        scans = paced(scans) if options.real_time else scans
        if options.report is None:
            summary = _run(config, library, scans, options, None)
        else:
            file = stack.enter_context(tempfile.NamedTemporaryFile(prefix="sidestep-", suffix=".mcap"))
            kind = "dry teach" if options.repeat is None else "dry repeat"
            name = options.repeat or options.teach or recording.resolve().name
            writer = RecordingWriter(file.file, {"kind": kind, "route": name, "config": config.model_dump(mode="json")})
            summary = _run(config, library, scans, options, DryLog(config, writer))
            file.flush()
            _write_report(Recording(Path(file.name)), options.report, [*reading.warnings, *summary.warnings])
    report = {"report": str(options.report)} if options.report else {}
    return (
        dataclasses.asdict(summary) | {"warnings": "; ".join([*reading.warnings, *summary.warnings]) or None} | report
    )


def _check(recording: Path, options: DryRunOptions) -> None:
    """Before the run, which may be long."""
    if options.teach is not None and options.repeat is not None:
        raise InputError("give --teach or --repeat, not both")
    if options.repeat is None and (options.trace or options.reverse):
        raise InputError(f"--{'trace' if options.trace else 'reverse'} goes with --repeat")
    taken = [path.resolve() for path in (recording, options.metadata) if path]
    for output in filter(None, (options.trace, options.report)):
        if output.resolve() in taken:
            raise InputError(f"{output} is given twice, and would be overwritten: choose another name")
        if output.is_dir() or not os.access(output if output.exists() else output.parent, os.W_OK):
            raise InputError(f"cannot write {output}: give a file in a folder that exists and can be written")
        taken.append(output.resolve())


def _run(
    config: Config, library: Library, scans: Iterable[Scan | PointScan], options: DryRunOptions, dry_log: DryLog | None
) -> DryRunSummary:
    if options.repeat is None:
        return dry_teach(config, scans, None if options.teach is None else library, options.teach or "", dry_log)
    repeat = DryRepeat(config, library, options.repeat, options.reverse, dry_log)
    with output_file(options.trace) if options.trace else contextlib.nullcontext() as trace:
        return repeat.run(scans, trace)


def _with_progress(scans: Iterable[Scan | PointScan], reading: Reading) -> Generator[Scan | PointScan, None, None]:
    """A bar on a terminal; elsewhere a log line now and then."""
    console, logged_at = Console(stderr=True), time.monotonic()
    columns = TextColumn("{task.description}"), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(
        *columns, console=console, transient=True, refresh_per_second=4, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task("Starting", total=1.0)
        for count, scan in enumerate(scans, 1):
            yield scan
            bar.update(task, completed=reading.done, description=f"{count} scans")
            if not console.is_terminal and time.monotonic() - logged_at > LINE_EVERY_S:
                logged_at = time.monotonic()
                log.info("progress", scans=count, percent=min(round(100 * reading.done), 100))


def _write_report(recording: Recording, out: Path, warnings: list[str]) -> None:
    from ..offline.report.history import recorded_history
    from ..offline.report.page import report_html

    page = report_html(recorded_history(recording), warnings)
    with output_file(out) as file:
        file.write(page)
