"""Which reader a recording needs, judged by its content."""

from collections.abc import Iterator
from pathlib import Path

from ...core.errors import InputError
from ...core.messages import PointScan, Scan
from ..lidar.ouster import Sensor
from .folder import READERS, folder_scans
from .pcap import CAPTURE_MAGICS, assembled, metadata_beside, read_capture
from .reading import Choices, Reading
from .ros.bag import Bag, bag_files
from .ros.scans import bag_scans

FORMATS = (
    "a ROS 1 bag, a ROS 2 bag (SQLite or MCAP), an Ouster pcap, a folder of KITTI .bin, PCD or PLY scans,"
    " or a Sidestep recording"
)


def read_scans(path: Path, choices: Choices, reading: Reading) -> Iterator[Scan | PointScan]:
    if files := bag_files(path):
        refuse_unused(path, choices, "rate")
        return bag_scans(Bag(path, files, reading), choices, reading)
    if path.is_dir() or path.suffix.lower() in READERS:
        refuse_unused(path, choices, "metadata", "topic", "imu_topic")
        return folder_scans(path, choices.rate, reading)
    with path.open("rb") as file:
        start = file.read(4)
    if start not in CAPTURE_MAGICS:
        raise InputError(f"{path} is {'of no known format' if start else 'empty'}: give {FORMATS}")
    refuse_unused(path, choices, "topic", "imu_topic", "rate")
    sensor = Sensor.from_file(choices.metadata or metadata_beside(path))
    return assembled(path, sensor, read_capture(path, sensor, reading))


def refuse_unused(path: Path, choices: Choices, *names: str) -> None:
    for name in names:
        if getattr(choices, name) is not None:
            raise InputError(f"--{name.replace('_', '-')} does not apply to a recording such as {path}")
