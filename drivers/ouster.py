"""Ouster packets into scans. The vendor's SDK decodes; assembly is ours, to cope with what real networks do."""

import json
import math
from collections import Counter, deque
from pathlib import Path

import numpy as np
from ouster.sdk import core as sdk

from ..core.arrays import Floats, Ints
from ..core.errors import InputError
from ..core.messages import Beams, Scan
from ..core.text import printable, read_text

LEAST_COMPLETE = 0.6
"""A sweep with less than this share of its columns is dropped."""
LATE_FRAMES = 50
RESTART_AFTER_S = 0.25
"""After this long with nothing new, a frame number that went backwards means a reboot, not a late packet."""
CLOCK_TOLERANCE_S = 0.02
CLOCK_DRIFT_S = 5e-5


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
        self.rows, self.columns = self.info.h, self.info.w
        shape = (self.rows, self.columns, 3)
        self.beams = Beams(1000 * np.reshape(table.direction, shape), np.reshape(table.offset, shape).copy())
        self.period = 1 / (self.info.format.fps or 10)
        first, last = self.info.format.column_window
        self.window = (np.arange(self.columns) - first) % self.columns <= (last - first) % self.columns
        self.imu_rotation = np.asarray(self.info.imu_to_sensor_transform)[:3, :3]

    @classmethod
    def from_file(cls, path: Path) -> "Sensor":
        return cls(read_text(path, limit_mb=20), path)


class _Sweep:
    def __init__(self, sensor: Sensor, frame: int) -> None:
        self.frame = frame
        self.ranges = np.zeros((sensor.rows, sensor.columns), np.uint32)
        self.times = np.full(sensor.columns, math.nan)
        self.missing = sensor.window.copy()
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
        self._sweep: _Sweep | None = None
        self._done: int | None = None
        self.accepted_at = self.refused_at = self._stamp = -math.inf
        self._offset, self._offset_doubts = math.nan, 0
        self._imu: deque[tuple[float, Floats, Floats]] = deque(maxlen=64)
        self._imu_packet = sdk.ImuPacket(sensor.format)

    def feed(self, data: bytes, arrival: float) -> list[Scan]:
        form = self.sensor.format
        if len(data) == form.imu_packet_size:
            self._take_imu(data, arrival)
            return []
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
        valid = (form.packet_header(sdk.ColHeader.STATUS, packet) & 1).astype(bool)
        columns = form.packet_header(sdk.ColHeader.MEASUREMENT_ID, packet)[valid].astype(int)
        times = form.packet_header(sdk.ColHeader.TIMESTAMP, packet)[valid] * 1e-9
        if not len(columns):
            return []
        init_id = self.init_id if self._legacy else form.init_id(packet)
        if not self._fits_mode(columns, times, rebooted=init_id != self.sensor.info.init_id):
            return self._refuse(arrival, "wrong_mode", "the packets' columns do not fit the metadata's lidar mode")
        if init_id != self.init_id or arrival - self.accepted_at > RESTART_AFTER_S:
            self.init_id, self._sweep, self._done = init_id, None, None
        return self._take(form.frame_id(packet), columns, times, form.packet_field("RANGE", packet)[:, valid], arrival)

    def flush(self) -> list[Scan]:
        """The sweep in hand, if enough of it came."""
        sweep, self._sweep = self._sweep, None
        if sweep is None:
            return []
        self._done = sweep.frame
        if sweep.missing.sum() > (1 - LEAST_COMPLETE) * self.sensor.window.sum():
            self.counts["scans_incomplete"] += 1
            return []
        self.counts["scans"] += 1
        return [self._scan(sweep)]

    def _refuse(self, arrival: float, kind: str, objection: str) -> list[Scan]:
        self.counts[kind] += 1
        self.objection, self.refused_at = objection, arrival
        return []

    def _fits_mode(self, columns: Ints, times: Floats, rebooted: bool) -> bool:
        """Every boot changes the init id, so saved metadata is judged by whether the packets still fit it."""
        span, sensor = int(columns[-1] - columns[0]), self.sensor
        if columns.max() >= sensor.columns or not 0 <= span < sensor.format.columns_per_packet:
            return False
        return (
            not (rebooted and span >= 8) or 0.7 < (times[-1] - times[0]) / span * sensor.columns / sensor.period < 1.4
        )

    def _take(self, frame: int, columns: Ints, times: Floats, ranges: Ints, arrival: float) -> list[Scan]:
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
        sweep.ranges[:, columns], sweep.times[columns], sweep.missing[columns] = ranges, times, False
        sweep.offset, sweep.received = min(sweep.offset, arrival - float(times[-1])), arrival
        self.accepted_at = arrival
        return scans if sweep.missing.any() else scans + self.flush()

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
        recent = [readings for time, *readings in self._imu if abs(time - self._stamp) <= sensor.period / 2]
        gyro, accel = np.array(recent).mean(axis=0) if len(recent) > 2 else (None, None)
        return Scan(
            self._stamp, sweep.received, sweep.ranges, times, sensor.beams, float(sensor.window.mean()), gyro, accel
        )

    def _host_offset(self, measured: float) -> float:
        """Host time minus sensor time. Delay only adds to it, so a rise is believed only if large or lasting."""
        rise = measured - self._offset
        self._offset_doubts = self._offset_doubts + 1 if rise > CLOCK_TOLERANCE_S else 0
        if not rise < RESTART_AFTER_S or self._offset_doubts > 3:
            self._offset, self._offset_doubts = measured, 0
        self._offset = min(measured, self._offset + CLOCK_DRIFT_S)
        return self._offset

    def _take_imu(self, data: bytes, arrival: float) -> None:
        packet, rotation = self._imu_packet, self.sensor.imu_rotation
        packet.buf[:] = np.frombuffer(data, np.uint8)
        gyro, accel = np.asarray(packet.gyro(), float), np.asarray(packet.accel(), float)
        if len(gyro) and (np.abs(gyro) < 10).all() and (np.abs(accel) < 160).all():
            self._imu.append((arrival, rotation @ gyro.mean(axis=0), rotation @ accel.mean(axis=0)))
