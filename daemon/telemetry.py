"""What is measured and recorded about each job. Nothing here affects how the robot drives."""

from ..autonomy.requests import Reply, Request
from ..autonomy.scheduler import Lane
from ..autonomy.status import Status
from .channels import ThreadWorkers
from .config import Config
from .control_loop import ControlLoop
from .devices import Devices
from .host.priority import is_real_time
from .host.timing import Histogram, LoopHealth
from .operator.protocol import flat_figures
from .recording.recorder import Recorder
from .recording.statuses import status_entry

STAGES = Lane.LOCALIZE, Lane.OCCUPANCY, Lane.PLAN, Lane.CONTROL


class Telemetry:
    def __init__(self, config: Config, devices: Devices, control: ControlLoop, workers: ThreadWorkers) -> None:
        self.page: str | None = None
        """The live page's address."""
        self._config, self._devices, self._control, self._workers = config, devices, control, workers
        self._recorder: Recorder | None = None
        self._status = Status()
        self._sweeps_before, self._dropped_pct = (0, 0), 0.0

    def publish(self, topic: str, when: float, content: object) -> None:
        if self._recorder:
            self._recorder.publish(topic, when, content)

    def follow(self, now: float, status: Status) -> None:
        """A job's recording begins with its first status, and ends with its last."""
        before, self._status = self._status, status
        if status.order and not before.order:
            self._begin(status.order)
        if (before.order or status.order) and (entry := status_entry(before, status)):
            self.publish("/events", now, entry)
        if status.started:
            self._count_dropped(status.scans_dropped)
        if before.order and not status.order:
            self.publish("/figures", now, flat_figures(self.status()))
            self.close(patience=0.0)

    def _begin(self, order: Request) -> None:
        self._sweeps_before, self._dropped_pct = self._sweeps(), 0.0
        self._devices.ingest_timing, self._devices.delivery_timing = Histogram(), Histogram()
        self._control.health = LoopHealth()
        self._workers.timing = {lane: Histogram() for lane in Lane}
        if self._config.recording.max_mb:
            self._record(order)

    def close(self, patience: float = 3.0) -> None:
        if self._recorder:
            self._recorder.close(patience)

    def status(self) -> Reply:
        """The part of the reply to `status` that is about the devices and the process."""
        devices, control = self._devices, self._control
        lidar, motor = devices.lidar_report, devices.vehicle.report()
        return {
            "wheels": motor.velocity._asdict() if motor.velocity else None,
            "battery_v": motor.battery_v,
            "page": self.page,
            "recording": str(self._recorder.path) if self._recorder else None,
            "recording_problem": self._recorder.problem if self._recorder else None,
            "lidar": {**lidar.counts, "scans": devices.scans, "rate_hz": devices.rate.hertz, "alert": lidar.alert},
            "real_time": is_real_time(),
            "figures": control.health.figures() | {"scans_dropped_pct": self._dropped_pct},
            "timing": {"delivery": devices.delivery_timing.summary(), "ingest": devices.ingest_timing.summary()}
            | {lane.value: self._workers.timing[lane].summary() for lane in STAGES}
            | {"lateness": control.health.lateness.summary()},
        }

    def _record(self, order: Request) -> None:
        config = self._config
        run = {
            "kind": order.command,
            "route": order.subject,
            "sensor": self._devices.ouster_metadata,
            "config": config.model_dump(mode="json"),
        }
        self._recorder = Recorder(config.recording, config.recordings_path, run)
        self._devices.record_to(self._recorder)

    def _sweeps(self) -> tuple[int, int]:
        """How many were whole, and how many were not."""
        counts = self._devices.lidar_report.counts
        return self._devices.scans, counts.get("scans_incomplete", 0) + counts.get("scans_missed", 0)

    def _count_dropped(self, too_busy: int) -> None:
        """The share of the sensor's sweeps that the job could not use."""
        whole, broken = (now - before for now, before in zip(self._sweeps(), self._sweeps_before, strict=True))
        self._dropped_pct = round(100 * (broken + too_busy) / max(whole + broken, 1), 3)
