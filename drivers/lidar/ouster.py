"""Ouster packets into scans. The vendor's SDK decodes pixels; assembly is ours, to cope with what real networks do."""

import json
import math
import struct
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...core.arrays import Flags, Ints
from ...core.errors import InputError
from ...core.messages import Beams, Scan
from ...core.spatial import GRAVITY
from ...core.text import printable, read_text
from . import health
from .imu import ImuReading, SweepImu
from .ouster_sdk import sdk

LEAST_COMPLETE = 0.6
"""A sweep with less than this share of its columns is dropped."""
LATE_FRAMES = 50
RESTART_AFTER_S = 0.25
"""After this long with nothing new, a frame number that went backwards means a reboot, not a late packet."""
CLOCK_TOLERANCE_S = 0.02
CLOCK_DRIFT_S = 5e-5
WINDOW_ECHO_MM = 600
"""A weaker return nearer than this is the window's own echo, or dirt on it. The vendor's captures show them."""
PLAIN_IMU = struct.Struct("<24x6f")


class Sensor:
    """What the metadata says about a sensor."""

    def __init__(self, metadata: str, source: object) -> None:
        sdk.init_logger("off")
        try:
            if not isinstance(json.loads(metadata), dict):
                raise ValueError("it is not a JSON object")
            self.info = sdk.SensorInfo(metadata)
            self.format = sdk.PacketFormat(self.info)
            table = sdk.XYZLut(self.info, False)
        except (RuntimeError, ValueError, IndexError, TypeError) as error:
            cause = printable(" ".join(str(error).split()))[:300]
            raise InputError(f"{source} is not usable Ouster metadata: {cause}") from error
        self.metadata = metadata
        self.sends_no_scans = health.sends_no_scans(self.info)
        self.rows, self.columns = self.info.h, self.info.w
        shape = (self.rows, self.columns, 3)
        self.beams = Beams(1000 * np.reshape(table.direction, shape), np.reshape(table.offset, shape).copy())
        self.period = 1 / (self.info.format.fps or 10)
        first, last = self.info.format.column_window
        width = (last - first) % self.columns
        self.measured = [(column - first) % self.columns <= width for column in range(self.columns)]
        self.window = (width + 1) / self.columns
        self.imu_rotation = np.asarray(self.info.imu_to_sensor_transform)[:3, :3]

    @classmethod
    def from_file(cls, path: Path) -> "Sensor":
        return cls(read_text(path, limit_mb=20), path)


def _column_headers(form: sdk.PacketFormat, legacy: bool) -> struct.Struct:
    """Each column's time, number and status in one call. This runs on the loop 640 times a second."""
    column = f"QH{form.col_size - 14}xI" if legacy else f"QHH{form.col_size - 12}x"
    return struct.Struct(f"<{form.packet_header_size}x" + column * form.columns_per_packet)


def _nearer_return(first: Ints, second: Ints) -> Ints:
    """The first return is the stronger or the farther, so a wire or the edge of a post can be in the second alone."""
    return np.where((second > WINDOW_ECHO_MM) & ((second < first) | (first == 0)), second, first)


class _Sweep:
    def __init__(self, sensor: Sensor, frame: int) -> None:
        self.frame = frame
        self.ranges = np.zeros((sensor.rows, sensor.columns), np.uint32)
        self.times = np.full(sensor.columns, math.nan)
        self.missing = sensor.measured.count(True)
        self.offset = math.inf
        """The least of arrival time minus sensor time, which is the one with the least delay in it."""
        self.received = 0.0


class ScanAssembler:
    """Feed it every datagram; it returns each scan once, in order, stamped on the host's clock."""

    def __init__(self, sensor: Sensor) -> None:
        self.sensor = sensor
        self.counts: Counter[str] = Counter()
        self.init_id = sensor.info.init_id
        self.objection = ""
        """Why the last refused packet did not fit the metadata."""
        self._legacy = sensor.format.udp_profile_lidar == sdk.UDPProfileLidar.LEGACY
        self._column_headers = _column_headers(sensor.format, self._legacy)
        self._sweep: _Sweep | None = None
        self._done: int | None = None
        self.accepted_at = self.refused_at = self._stamp = -math.inf
        self._offset, self._offset_doubts = math.nan, 0
        self._imu = SweepImu()
        self._imu_packet = sdk.ImuPacket(sensor.format)
        self._dual = "RANGE2" in sensor.format.fields
        self._last_packet = b""
        self._last_scan: tuple[Scan, Flags] | None = None

    @property
    def thermal_alert(self) -> str:
        """From the latest packet, so it outlasts the silence that it may explain."""
        return health.thermal_alert(self.sensor.format, self._last_packet) if self._last_packet else ""

    @property
    def alert(self) -> str:
        blocked = health.blocked_window(*self._last_scan) if self._last_scan else ""
        return "; ".join(filter(None, (self.thermal_alert, blocked)))

    def feed(self, data: bytes, arrival: float) -> list[Scan]:
        form = self.sensor.format
        if len(data) == form.imu_packet_size:
            self._take_imu(data, arrival)
            return []
        if self.sensor.sends_no_scans:
            return self._refuse(arrival, "wrong_size", health.NO_DESTINATION)
        if len(data) != form.lidar_packet_size:
            return self._refuse(
                arrival, "wrong_size", f"packets of {len(data)} bytes, where the metadata says {form.lidar_packet_size}"
            )
        packet = np.frombuffer(data, np.uint8)
        if (
            not self._legacy
            and self.sensor.info.sn
            and (serial := form.prod_sn(packet)) not in (0, self.sensor.info.sn)
        ):
            return self._refuse(
                arrival, "foreign", f"packets from sensor {serial}, where the metadata is of {self.sensor.info.sn}"
            )
        headers = self._column_headers.unpack_from(data)
        times, columns = headers[0::3], headers[1::3]
        valid: slice | list[int] = slice(None)
        in_step = tuple(range(columns[0], columns[0] + len(columns)))
        if not all(status & 1 for status in headers[2::3]):
            valid = [i for i, status in enumerate(headers[2::3]) if status & 1]
            times, columns = tuple(times[i] for i in valid), tuple(columns[i] for i in valid)
            in_step = tuple(columns[0] + i - valid[0] for i in valid)
        if not columns:
            return []
        init_id = self.init_id if self._legacy else form.init_id(packet)
        if columns != in_step or not self._fits_mode(columns, times, rebooted=init_id != self.sensor.info.init_id):
            return self._refuse(arrival, "wrong_mode", "the packets' columns do not fit the metadata's lidar mode")
        if init_id != self.init_id or arrival - self.accepted_at > RESTART_AFTER_S:
            self.init_id, self._sweep, self._done = init_id, None, None
        self._last_packet, ranges = data, form.packet_field("RANGE", packet)
        if self._dual:
            ranges = _nearer_return(ranges, form.packet_field("RANGE2", packet))
        return self._take(form.frame_id(packet), columns, times, ranges[:, valid], arrival)

    def flush(self) -> list[Scan]:
        """The sweep in hand, if enough of it came."""
        sweep, self._sweep = self._sweep, None
        if sweep is None:
            return []
        self._done = sweep.frame
        if sweep.missing > (1 - LEAST_COMPLETE) * self.sensor.measured.count(True):
            self.counts["scans_incomplete"] += 1
            return []
        self.counts["scans"] += 1
        self._last_scan = self._scan(sweep), ~np.isnan(sweep.times)
        return [self._last_scan[0]]

    def _refuse(self, arrival: float, kind: str, objection: str) -> list[Scan]:
        self.counts[kind] += 1
        self.objection, self.refused_at = objection, arrival
        return []

    def _fits_mode(self, columns: Sequence[int], times: Sequence[int], rebooted: bool) -> bool:
        """Every boot changes the init id, so saved metadata is judged by whether the packets still fit it."""
        span, sensor = columns[-1] - columns[0], self.sensor
        if columns[-1] >= sensor.columns:
            return False
        turn_s = (times[-1] - times[0]) / 1e9 / max(span, 1) * sensor.columns
        return not (rebooted and span >= 8) or 0.7 < turn_s / sensor.period < 1.4

    def _take(
        self, frame: int, columns: Sequence[int], times: Sequence[int], ranges: Ints, arrival: float
    ) -> list[Scan]:
        scans, newest = [], self._sweep.frame if self._sweep else self._done
        if newest is not None and (frame != newest or self._sweep is None):
            frames = self.sensor.format.max_frame_id + 1
            if (newest - frame) % frames <= LATE_FRAMES:
                self.counts["late"] += 1
                return []
            scans = self.flush()
            self.counts["scans_missed"] += min((frame - newest) % frames - 1, 3)
        sweep = self._sweep = self._sweep or _Sweep(self.sensor, frame)
        if not math.isnan(sweep.times[columns[0]]):
            self.counts["duplicate"] += 1
            return scans
        # Where both ends of an azimuth window fall in one packet, its columns are in two runs.
        one_run = columns[-1] - columns[0] < len(columns)
        span = slice(columns[0], columns[-1] + 1) if one_run else list(columns)
        sweep.ranges[:, span], sweep.times[span] = ranges, [time / 1e9 for time in times]
        sweep.missing -= sum(map(self.sensor.measured.__getitem__, columns))
        sweep.offset, sweep.received = min(sweep.offset, arrival - times[-1] / 1e9), arrival
        self.accepted_at = arrival
        return scans if sweep.missing > 0 else scans + self.flush()

    def _scan(self, sweep: _Sweep) -> Scan:
        sensor, columns = self.sensor, np.flatnonzero(~np.isnan(sweep.times))
        start, span = sweep.times[columns[0]], max(columns[-1] - columns[0], 1)
        step = (sweep.times[columns[-1]] - start) / span
        steady = 0.4 < step * sensor.columns / sensor.period < 1.25 and (np.diff(sweep.times[columns]) >= 0).all()
        from_middle = np.arange(sensor.columns) - (sensor.columns - 1) / 2
        if steady:
            middle = start - from_middle[columns[0]] * step
            times = np.where(np.isnan(sweep.times), from_middle * step, sweep.times - middle)
            stamp = middle + self._host_offset(sweep.offset)
        else:  # the sensor's clock jumped during the sweep
            times = from_middle * sensor.period / sensor.columns
            stamp, self._offset = sweep.received - times[columns[-1]], math.nan
        self._stamp = max(float(stamp), self._stamp + 1e-3)
        readings = self._imu.during(self._stamp, sensor.period / 2, self._stamp)
        gyro, accel = (None if each is None else sensor.imu_rotation @ each for each in readings)
        return Scan(self._stamp, sweep.received, sweep.ranges, times, sensor.beams, sensor.window, gyro, accel)

    def _host_offset(self, measured: float) -> float:
        """Host time minus sensor time. Delay only adds to it, so a rise is believed only if large or lasting."""
        rise = measured - self._offset
        self._offset_doubts = self._offset_doubts + 1 if rise > CLOCK_TOLERANCE_S else 0
        if not rise < RESTART_AFTER_S or self._offset_doubts > 3:
            self._offset, self._offset_doubts = measured, 0
        self._offset = min(measured, self._offset + CLOCK_DRIFT_S)
        return self._offset

    def _take_imu(self, data: bytes, arrival: float) -> None:
        if len(data) == PLAIN_IMU.size:  # the SDK is too slow over these for the loop
            values = PLAIN_IMU.unpack(data)
            self._imu.add(
                ImuReading(arrival, arrival, [*map(math.radians, values[3:]), *(GRAVITY * g for g in values[:3])])
            )
            return
        packet = self._imu_packet  # it holds several readings, and as few as one comes for each sweep
        packet.buf[:] = np.frombuffer(data, np.uint8)
        valid = (np.asarray(packet.status()) & 1).astype(bool)
        rows, nanos = np.hstack([packet.gyro(), packet.accel()])[valid], np.asarray(packet.timestamp())[valid].tolist()
        for row, time in zip(rows.tolist(), nanos, strict=True):
            taken = arrival - min(max((nanos[-1] - time) / 1e9, 0.0), self.sensor.period)
            self._imu.add(ImuReading(taken, taken, row))
