"""A table of points with named fields, as bags, scan files and the socket hold it, into a scan."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.arrays import Floats, Ints
from ...core.errors import InputError
from ...core.messages import PointScan

Fields = Mapping[str, NDArray[Any]]
"""One value for each point, by lower-case name."""
USUAL_RATE_HZ = 10.0
TIME_FIELDS = (
    *("t", "time", "times", "timestamp", "timestamps", "time_stamp", "stamp", "stamps", "gps_time"),
    *("offset_time", "time_offset", "point_time_offset", "scalar_time", "scalar_timestamp"),
)
WANTED = ("x", "y", "z", *TIME_FIELDS)
TIME_UNITS_S = (1.0, 1e-3, 1e-6, 1e-9)
SWEEP_S = (0.005, 0.5)
"""From a narrow sector at 20 Hz to a whole turn at 2 Hz. Units differ by 1000, so at most one fits."""
LEAST_TIME_STEPS = 16
"""Unix time in single precision has steps of minutes, which say nothing about a sweep."""
NEAREST_M, FURTHEST_M = 1e-3, 1e4
"""A point outside these is no measurement. One that is all but zero has no direction."""
MOST_POINTS = 3_000_000


class Sweep(NamedTuple):
    points: Floats
    times: Floats
    """Seconds from the middle of the sweep; zeros if they are not known."""
    middle: float = 0.0
    """On the clock of the points' own times."""

    def stamp(self, header: float) -> float:
        """The middle of the sweep. Drivers count point times from the header's stamp, or on a clock of their own."""
        if abs(self.middle) < 1:
            return header + self.middle
        return self.middle if abs(self.middle - header) < 1 else header + self.half

    @property
    def half(self) -> float:
        return float(self.times.max(initial=0.0))

    def moved(self, transform: Floats) -> "Sweep":
        rotation, shift = transform[:3, :3].T.astype(np.float32), transform[:3, 3].astype(np.float32)
        return self._replace(points=self.points @ rotation + shift)

    def scan(self, stamp: float, gyro: Floats | None = None, accel: Floats | None = None) -> PointScan:
        return PointScan(stamp, stamp + self.half, self.points, self.times, gyro, accel)


def counted(points: int) -> int:
    if not 0 <= points <= MOST_POINTS:
        raise InputError(f"it claims {points} points, where the limit for a scan is {MOST_POINTS}")
    return points


def strided(
    data: Any, layout: Iterable[tuple[str, str, int]], shape: tuple[int, ...], steps: tuple[int, ...]
) -> Fields:
    """Views of the wanted fields, each given as name, type and offset, with `steps` bytes along each axis."""
    counted(int(np.prod(shape, dtype=object)))
    fields: dict[str, NDArray[Any]] = {}
    for name, kind, offset in layout:
        if name.lower() in WANTED:
            if offset + np.dtype(kind).itemsize > steps[-1]:
                raise InputError(f"its field {name} lies outside a point of {steps[-1]} bytes")
            try:
                view = np.ndarray(shape, kind, data, offset, steps) if all(shape) else np.empty(0, kind)
            except (TypeError, ValueError) as error:
                raise InputError(f"it is cut short: {len(data)} bytes do not hold the points that it claims") from error
            fields[name.lower()] = view.ravel()
    return fields


def returned(x: Floats, y: Floats, z: Floats, furthest: float = FURTHEST_M) -> Ints:
    """The indices of the beams that returned. Drivers write the others as NaN, infinity or zero."""
    reach = np.abs(x) + np.abs(y) + np.abs(z)
    return np.flatnonzero((reach > NEAREST_M) & (reach < furthest))


def sweep_of(fields: Fields) -> Sweep:
    if missing := [axis for axis in "xyz" if axis not in fields]:
        raise InputError(f"its points have no field {missing[0]}")
    if any(fields[axis].dtype.kind != "f" for axis in "xyz"):
        raise InputError("its x, y and z are whole numbers, of no known unit: store them as metres in floating point")
    with np.errstate(all="ignore"):
        x, y, z = (fields[axis].astype(np.float32, copy=False) for axis in "xyz")
        kept = returned(x, y, z)
        if not len(kept) and len(returned(x, y, z, np.inf)):
            raise InputError("its points are all kilometres away: they must be metres in the sensor's own frame")
        points = np.column_stack([x[kept], y[kept], z[kept]])
        for name in TIME_FIELDS:
            if name in fields and len(kept) and (timing := _timing(fields[name][kept])):
                return Sweep(points, *timing)
    return Sweep(points, np.zeros(len(points)))


def _timing(values: NDArray[Any]) -> tuple[Floats, float] | None:
    """Seconds from the middle, and the middle, in whichever unit makes the times span one sweep."""
    first, last = float(values.min()), float(values.max())
    span, middle = last - first, (first + last) / 2
    step = float(np.spacing(np.abs(values).max())) if values.dtype.kind == "f" else 1.0
    if not span >= LEAST_TIME_STEPS * step:
        return None
    units = [unit for unit in TIME_UNITS_S if SWEEP_S[0] <= span * unit <= SWEEP_S[1]]
    if not units and first >= 0 and last <= 1:  # shares of the turn
        units = [1 / USUAL_RATE_HZ]
    return ((values.astype(float) - middle) * units[0], middle * units[0]) if units else None
