"""Any recording as a stream of scans: the daemon's own, or another tool's."""

import math
import time
from collections.abc import Iterable, Iterator
from pathlib import Path

from ..core.errors import InputError
from ..core.messages import PointScan, Scan
from ..daemon.recording.mcap_format import PACKETS, SCANS, Entry, Recording, is_ours
from ..drivers.lidar.ouster import Sensor
from ..drivers.recordings.formats import read_scans, refuse_unused
from ..drivers.recordings.pcap import assembled
from ..drivers.recordings.reading import Choices, Reading

LONGEST_GAP_S = 5.0


def open_scans(
    path: Path, choices: Choices | None = None, reading: Reading | None = None
) -> Iterator[Scan | PointScan]:
    """At least one scan, in order of time, or an `InputError`. Damage ends or thins the stream, with a warning."""
    choices, reading, found = choices or Choices(), reading or Reading(), False
    if not (path.is_file() or path.is_dir()):
        raise InputError(f"there is no recording {path}")
    try:
        for scan in _own_scans(path, choices, reading) if is_ours(path) else read_scans(path, choices, reading):
            found = True
            reading.log_warnings()
            yield scan
    except OSError as error:
        raise InputError(f"cannot read {error.filename or path}: {error.strerror}") from error
    if not found:
        raise InputError(reading.damage or f"{path} holds no scan")
    reading.log_warnings()


def paced(scans: Iterable[Scan | PointScan]) -> Iterator[Scan | PointScan]:
    """Each scan at the pace at which it was recorded."""
    offset = math.nan
    for scan in scans:
        offset = time.monotonic() - scan.received if math.isnan(offset) else offset
        time.sleep(min(max(scan.received + offset - time.monotonic(), 0), LONGEST_GAP_S))
        yield scan


def _own_scans(path: Path, choices: Choices, reading: Reading) -> Iterator[Scan | PointScan]:
    """An Ouster is recorded as its packets, and any other LiDAR as its scans."""
    recording = Recording(path)
    config = recording.run["config"]
    as_packets = config.get("lidar", {}).get("driver", "ouster") == "ouster"
    refuse_unused(path, choices, "topic", "imu_topic", "rate", *["metadata"] * (not as_packets))
    if not config["recording"]["raw"]:
        raise InputError(f"{path} has no sensor data to replay: set recording.raw before a run")

    def entries(topic: str) -> Iterator[Entry]:
        for entry in recording.entries(topic):
            reading.done = recording.done
            yield entry
        if recording.cut_short:
            reading.skip(f"{path}: it is damaged or cut short")

    if not as_packets:
        return (entry.content for entry in entries(SCANS))
    sensor = Sensor.from_file(choices.metadata) if choices.metadata else Sensor(recording.run["sensor"], path)
    return assembled(path, sensor, ((entry.time, entry.content) for entry in entries(PACKETS)))
