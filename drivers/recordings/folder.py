"""A folder with a file for each scan, and their times."""

import contextlib
import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import numpy as np

from ...core.arrays import Floats
from ...core.errors import InputError
from ...core.messages import PointScan
from ...core.text import read_text
from ..lidar.points import TIME_UNITS_S, USUAL_RATE_HZ, Sweep, sweep_of
from .reading import Reading, by_number, within_limit
from .scan_files import pcd_viewpoint, read_kitti, read_pcd, read_ply

READERS = {".bin": read_kitti, ".pcd": read_pcd, ".ply": read_ply}
TIMES_FILES = ("times.txt", "timestamps.txt")
STEP_S = (0.005, 5.0)
"""Between scans. Units differ by 1000, so at most one fits."""
NEARER = 0.8
"""Returns crowd round their sensor: from there, their median range is under this share of that from elsewhere."""


def folder_scans(path: Path, rate: float | None, reading: Reading) -> Iterator[PointScan]:
    """A file that cannot be read is passed over, like a scan that was lost."""
    files = _scan_files(path) if path.is_dir() else [path]
    in_map_frame = not _are_in_sensor_frame(files, reading)
    for number, (file, stamp) in enumerate(zip(files, _stamps(path, files, rate, reading).tolist(), strict=True)):
        reading.done = (number + 1) / len(files)
        try:
            scan = _sweep(file, in_map_frame).scan(stamp)
        except (InputError, OSError) as error:
            reading.skip(f"{file}: {error.strerror if isinstance(error, OSError) else error}")
        else:
            yield scan


def _sweep(file: Path, from_viewpoint: bool) -> Sweep:
    if not within_limit(file.stat().st_size, "a scan"):
        raise InputError("it is empty")
    data, suffix = file.read_bytes(), file.suffix.lower()
    fields = READERS[suffix](data)
    pose = pcd_viewpoint(data) if from_viewpoint and suffix == ".pcd" else None
    if pose is not None and all(axis in fields and fields[axis].dtype.kind == "f" for axis in "xyz"):
        with np.errstate(all="ignore"):
            points = np.column_stack([fields[axis] for axis in "xyz"]).astype(float)
            seen = ((points - pose[:3, 3]) @ pose[:3, :3]) * points.any(axis=1, keepdims=True)
        fields = {**fields, **dict(zip("xyz", seen.T, strict=True))}
    return sweep_of(fields)


def _are_in_sensor_frame(files: list[Path], reading: Reading) -> bool:
    """Some tools write the pose into a PCD's VIEWPOINT and leave the points as they were measured."""
    for file in (files[0], files[len(files) // 2], files[-1]) if files[0].suffix.lower() == ".pcd" else ():
        with contextlib.suppress(InputError, OSError):
            as_stored, moved = (np.linalg.norm(_sweep(file, each).points, axis=1) for each in (False, True))
            if len(as_stored) and len(moved) and np.median(as_stored) < NEARER * np.median(moved):
                reading.warn(
                    f"the points of {file} lie round the origin, not its VIEWPOINT, so no VIEWPOINT is applied"
                )
                return True
    return False


def _scan_files(path: Path) -> list[Path]:
    """In the folder itself, or as far down as KITTI's `velodyne_points/data`."""
    for pattern in "*", "*/*", "*/*/*":
        sets: dict[str, list[Path]] = {}
        for file in path.glob(pattern):
            if file.suffix.lower() in READERS and not file.name.startswith(".") and not file.is_dir():
                sets.setdefault(str(file.parent / f"*{file.suffix.lower()}"), []).append(file)
        # A map or a calibration may lie among the scans.
        numbered = {name: [file for file in files if re.search("[0-9]", file.stem)] for name, files in sets.items()}
        sets = {name: files for name, files in numbered.items() if files}
        if len(sets) > 1:
            raise InputError(
                f"{path} has several sets of scans ({', '.join(sorted(sets)[:8])}): give a folder with one"
            )
        if sets:
            return sorted(*sets.values(), key=by_number)
    raise InputError(f"{path} holds no bag (.bag, .db3, .mcap) and no numbered scan files ({', '.join(READERS)})")


def _stamps(path: Path, files: list[Path], rate: float | None, reading: Reading) -> Floats:
    places = [folder / name for folder in (files[0].parent, files[0].absolute().parent.parent) for name in TIMES_FILES]
    listing = next((place for place in places if place.is_file()), None)
    if rate or listing is None or len(files) == 1:
        if not rate and len(files) > 1:
            reading.warn(f"{path} has no times.txt, so scans are taken to come at {USUAL_RATE_HZ:.0f} Hz: see --rate")
        return np.arange(len(files)) / (rate or USUAL_RATE_HZ)
    times = _listed_times(listing)
    if len(times) == len(files):
        return times
    numbers = [int(Decimal(by_number(file)[-2])) for file in files]
    if len(set(numbers)) == len(files) and numbers == sorted(numbers) and numbers[-1] < len(times):
        reading.warn(f"{listing} has {len(times)} times for {len(files)} scans: each file's number picks its time")
        return times[numbers]
    raise InputError(f"{listing} has {len(times)} times for {len(files)} scans: correct it, or give --rate")


def _listed_times(listing: Path) -> Floats:
    lines = enumerate(read_text(listing, 20).split("\n"), 1)
    rows = [(n, text) for n, line in lines if (text := line.partition("#")[0].strip().strip('",;'))]
    rows = rows[1:] if rows and not re.search("[0-9]", rows[0][1]) else rows
    times = np.array([_seconds(text) for _, text in rows])
    steps = np.diff(times, prepend=-math.inf)
    if (bad := np.flatnonzero(~(np.isfinite(times) & (steps > 0)))).size:
        line, text = rows[bad[0]]
        problem = "is not later than the one before" if np.isfinite(times[bad[0]]) else "is not one time"
        raise InputError(f"{listing}, line {line}: {text[:40]!r} {problem}; correct it, or give --rate")
    usual = float(np.median(steps[1:])) if len(times) > 1 else 1.0
    for unit in TIME_UNITS_S:
        if STEP_S[0] <= usual * unit < STEP_S[1]:
            return np.asarray(times * unit)
    raise InputError(f"{listing} has steps of {usual:g}, which is no LiDAR's in any unit: correct it, or give --rate")


def _seconds(text: str) -> float:
    """A number, or a date and time as KITTI's raw drives have them. NaN if it is neither."""
    try:
        if ":" not in text:
            return float(text.replace(",", "."))
        time = datetime.fromisoformat(text)
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    except ValueError:
        return math.nan
