"""The `socket` LiDAR's protocol: its messages in, scans out. docs/lidars.md describes it."""

import math
import statistics
from collections import Counter, deque
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field, TypeAdapter

from ...core.errors import InputError
from ...core.messages import PointScan
from ...core.text import printable
from .clock import SensorClock
from .imu import ImuReading, SweepImu
from .ouster_frames import LIDAR_TO_SENSOR, faces_backwards, turned_round
from .points import MOST_POINTS, strided, sweep_of

LATE_S, LATEST_S = 0.15, 0.25
"""A cloud this late goes stale before the next one comes. One later still would be stale at once, and is dropped."""
Vector = tuple[float, float, float]
NumberType = Annotated[str, Field(pattern=r"^[<>]?([iu][1248]|f[48])$")]


class _Line(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, strict=True)


class CloudLine(_Line):
    """`points * point_bytes` bytes follow it."""

    type: Literal["cloud"]
    points: int = Field(ge=0, le=MOST_POINTS)
    point_bytes: int = Field(ge=1, le=1024)
    fields: list[tuple[str, NumberType, Annotated[int, Field(ge=0)]]]
    stamp: float = 0.0
    received: float | None = None
    frame: str = ""


class ImuLine(_Line):
    type: Literal["imu"]
    gyro: Vector
    accel: Vector
    stamp: float = 0.0
    received: float | None = None


class HealthLine(_Line):
    type: Literal["health"]
    silence: str | None = None
    alert: str | None = None
    warning: str | None = None


LINES: TypeAdapter[CloudLine | ImuLine | HealthLine] = TypeAdapter(
    Annotated[CloudLine | ImuLine | HealthLine, Field(discriminator="type")]
)


class CloudStream:
    """`now` is when a message began to arrive, on the host's clock."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.trouble = ""
        """What was wrong with the latest cloud."""
        self.warning = ""
        self._clock, self._imu = SensorClock(), SweepImu()
        self._last_stamp = self._last_scan = -math.inf
        self._steps: deque[float] = deque(maxlen=9)

    def add_imu(self, line: ImuLine, now: float) -> None:
        received = _received(line, now)
        self._imu.add(ImuReading(line.stamp or received, received, (*line.gyro, *line.accel)))

    def scan(self, line: CloudLine, data: bytes, now: float, unix_offset: float) -> PointScan | None:
        """Raises `InputError` if its points cannot be read."""
        sweep = sweep_of(strided(data, line.fields, (line.points,), (line.point_bytes,)))
        if faces_backwards(line.frame):
            sweep, self.warning = sweep.moved(LIDAR_TO_SENSOR), turned_round(printable(line.frame[:60]))
        received, half = _received(line, now), sweep.half
        middle = sweep.stamp(line.stamp) if line.stamp else received - half
        if line.stamp == self._last_stamp and line.stamp:
            self.trouble = "the clouds' stamps stand still, so they are taken to be one cloud sent again"
            self.counts["repeated"] += 1
            return None
        self._last_stamp = line.stamp
        ended = received - (self._clock.delay(middle + half, received, unix_offset) if line.stamp else 0.0)
        clocks = ", or synchronize the sensor's clock with this machine's" * self._clock.on_unix_time
        self.trouble = f"clouds arrive {now - ended:.2f} s after their stamps: free the CPU{clocks}" * (
            now - ended > LATE_S
        )
        if now - ended > LATEST_S:
            self.counts["late"] += 1
            return None
        stamp = max(ended - half, self._last_scan + 1e-3)
        self._count(stamp - self._last_scan)
        self._last_scan = stamp
        return sweep.scan(stamp, *self._imu.during(middle, half, ended))

    def _count(self, step: float) -> None:
        self.counts["scans"] += 1
        if math.isfinite(step):
            self._steps.append(step)
            self.counts["scans_missed"] += min(max(round(step / statistics.median_low(self._steps)) - 1, 0), 3)


def _received(line: CloudLine | ImuLine, now: float) -> float:
    if line.received is not None and line.received > now + LATEST_S:
        raise InputError("its `received` lies in the future: it must be seconds on CLOCK_MONOTONIC")
    return now if line.received is None else min(line.received, now)
