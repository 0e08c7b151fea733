"""A route as it was stored: its vertices, submaps, limits and gaps."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..core.arrays import Floats
from ..core.errors import InputError

VERSION = 2
GAP_ROUNDING_M = 0.01


class DamagedRoute(InputError):
    def __init__(self, name: str, cause: str) -> None:
        super().__init__(f"route {name!r} is damaged: {cause}")


@dataclass(frozen=True)
class SubmapEntry:
    file: str
    checksum: int
    vertex: int
    """The vertex at which it was taken. It holds what had been seen until then."""


@dataclass(frozen=True)
class Stretch:
    """Limits from `start` to `stop` metres along the route. None leaves a limit as it was."""

    start: float
    stop: float
    left: float | None = None
    right: float | None = None
    speed: float | None = None


@dataclass(frozen=True)
class Gap:
    """From `start` to `stop` metres along the route, the teach does not know where the robot went."""

    start: float
    stop: float
    cause: str


@dataclass(frozen=True)
class TaughtVehicle:
    """The body that drove a route, and where its LiDAR was."""

    length: float
    width: float
    height: float
    mount_position: Sequence[float]
    mount_roll_pitch_yaw_deg: Sequence[float]


@dataclass
class StoredRoute:
    name: str
    folder: Path
    vertices: Floats
    """Rows of `[x, y, z, roll, pitch, yaw, stamp]`."""
    submaps: list[SubmapEntry] = field(default_factory=list)
    stretches: list[Stretch] = field(default_factory=list)
    complete: bool = False
    """False if the teach was cut short."""
    gaps: list[Gap] = field(default_factory=list)
    alike: list[tuple[float, float]] = field(default_factory=list)
    """The stretches, in metres, where the teach found that the surroundings repeat."""
    vehicle: TaughtVehicle | None = None
    """None for a route that was imported, or stored in format 1."""
    version: int = VERSION
    fixtures: list[list[float]] = field(default_factory=list)
    """Boxes that its teach found fixed to the robot: the least x, y and z and the greatest, in the body's frame."""

    @property
    def poses(self) -> Floats:
        return self.vertices[:, [0, 1, 5]]

    @property
    def distances(self) -> Floats:
        """Metres along the route to each vertex."""
        return np.asarray(np.r_[0, np.cumsum(np.hypot(*np.diff(self.vertices[:, :2], axis=0).T))])

    @property
    def identity(self) -> int:
        """Differs between two teaches of one name, and between a teach under way and the same teach finished."""
        maps = [entry.checksum for entry in self.submaps] or zlib.crc32(self.vertices.tobytes())
        return zlib.crc32(repr((len(self.vertices), maps)).encode())

    def limits(self, corridor: float) -> tuple[Floats, Floats, Floats]:
        """Left, right and speed at each vertex. Later stretches override earlier ones."""
        distances = self.distances
        left, right, speed = (np.full(len(distances), value) for value in (corridor, corridor, math.inf))
        for stretch in self.stretches:
            first = max(int(np.searchsorted(distances, stretch.start, "right")) - 1, 0)
            stop = int(np.searchsorted(distances, stretch.stop)) + (stretch.stop >= distances[-1])
            for values, value in (left, stretch.left), (right, stretch.right), (speed, stretch.speed):
                if value is not None:
                    values[first:stop] = value
        return left, right, speed

    def piece(self, metres: float) -> tuple[float, float]:
        """Where the stretch that holds a place starts and stops, between gaps. Empty if the place is in a gap."""
        start = max((gap.stop for gap in self.gaps if gap.start + GAP_ROUNDING_M < metres), default=-math.inf)
        stop = min((gap.start for gap in self.gaps if gap.start + GAP_ROUNDING_M >= metres), default=math.inf)
        return start - GAP_ROUNDING_M, stop + GAP_ROUNDING_M

    def verify(self) -> None:
        for entry in self.submaps:
            self.read_submap(entry)

    def read_submap(self, entry: SubmapEntry) -> bytes:
        try:
            data = (self.folder / Path(entry.file).name).read_bytes()
        except OSError as error:
            raise DamagedRoute(self.name, f"{entry.file}: {error.strerror}") from error
        if zlib.crc32(data) != entry.checksum:
            raise DamagedRoute(self.name, f"{entry.file} fails its checksum")
        return data


def with_gap(gaps: list[Gap], gap: Gap) -> list[Gap]:
    """One more gap, which lengthens the last if it follows straight on."""
    if gaps and gap.start <= gaps[-1].stop + GAP_ROUNDING_M:
        return [*gaps[:-1], Gap(min(gaps[-1].start, gap.start), gap.stop, gaps[-1].cause)]
    return [*gaps, gap]


def with_stretch(stretches: list[tuple[float, float]], new: tuple[float, float]) -> list[tuple[float, float]]:
    """Likewise."""
    if stretches and new[0] <= stretches[-1][1] + GAP_ROUNDING_M:
        return [*stretches[:-1], (stretches[-1][0], new[1])]
    return [*stretches, new]
