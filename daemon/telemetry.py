"""What is measured and recorded about each job. Nothing here affects how the robot drives."""

import time

from ..autonomy.pilot import Updates
from ..autonomy.topics import TopicPublisher
from .control_loop import ControlLoop
from .devices import Devices
from .host.priority import is_real_time
from .host.timing import Histogram, LoopHealth
from .jobs import Job, Stages
from .operator.protocol import Reply
from .operator.status import flat_figures
from .recording.recorder import Recorder


class Telemetry:
    def __init__(self, stages: Stages, devices: Devices, control: ControlLoop) -> None:
        self.page: str | None = None
        """The live page's address."""
        self._stages, self._devices, self._control = stages, devices, control
        self._workers = (*stages.workers, control.worker)
        self._job: Job | None = None
        self._recorder: Recorder | None = None
        self._topics = TopicPublisher()
        self._sweeps_before, self._last_dropped_pct = (0, 0), 0.0

    def begin(self, job: Job) -> None:
        self._job, self._sweeps_before = job, self._sweeps()
        self._devices.ingest_timing, self._control.health = Histogram(), LoopHealth()
        for worker in self._workers:
            worker.timing = Histogram()
        if self._stages.config.recording.max_mb:
            self._record(job)

    def record_tick(self, now: float, updates: Updates) -> None:
        """`updates` are those that the control loop took. It takes none from a job that has no pilot."""
        if job := self._job:
            updates = updates if job.pilot else job.updates()
            self._topics.publish_tick(now, self._stages.mission, job.pilot, updates, self._control.command)

    def end(self) -> None:
        now = time.monotonic()
        self._last_dropped_pct, self._job = self._dropped_pct(), None
        self._topics.publish_tick(now, self._stages.mission, None, Updates(), None)
        self._topics.publish("/figures", now, flat_figures(self.status()))
        self._topics = TopicPublisher()
        self._devices.lidar.on_packet = self._devices.vehicle.on_traffic = None
        self.close(patience=0.0)

    def close(self, patience: float = 3.0) -> None:
        if self._recorder:
            self._recorder.close(patience)

    def status(self) -> Reply:
        """The part of the reply to `status` that is about the devices and the process."""
        lidar, motor, control = self._devices.lidar, self._devices.vehicle.report(), self._control
        packets = dict(lidar.assembler.counts) if lidar.assembler else {}
        return {
            "command": control.command._asdict() if control.command else None,
            "wheels": motor.velocity._asdict() if motor.velocity else None,
            "battery_v": motor.battery_v,
            "page": self.page,
            "recording": str(self._recorder.path) if self._recorder else None,
            "recording_problem": self._recorder.problem if self._recorder else None,
            "poses_refused": self._stages.external_poses.refused,
            "lidar": packets
            | {"alert": lidar.alert or None, "strangers": lidar.strangers, "receive_buffer": lidar.receive_buffer},
            "real_time": is_real_time(),
            "figures": control.health.figures() | {"scans_dropped_pct": self._dropped_pct()},
            "timing": {"ingest": self._devices.ingest_timing.summary()}
            | {worker.name: worker.timing.summary() for worker in self._workers}
            | {"lateness": control.health.lateness.summary()},
        }

    def _record(self, job: Job) -> None:
        config, lidar = self._stages.config, self._devices.lidar
        run = {
            "kind": job.kind,
            "route": job.name,
            "sensor": lidar.assembler.sensor.metadata if lidar.assembler else None,
            "config": config.model_dump(mode="json"),
        }
        recorder = self._recorder = Recorder(config.recording, config.recordings_path, run)
        self._topics = TopicPublisher(recorder.publish)
        lidar.on_packet = lambda arrival, data: recorder.publish("/lidar/packets", arrival, data)
        self._devices.vehicle.on_traffic = lambda data: recorder.publish("/motor/traffic", time.monotonic(), data)

    def _sweeps(self) -> tuple[int, int]:
        """How many were whole, and how many were not."""
        if (assembler := self._devices.lidar.assembler) is None:
            return 0, 0
        return assembler.counts["scans"], assembler.counts["scans_incomplete"] + assembler.counts["scans_missed"]

    def _dropped_pct(self) -> float:
        """The share of the sensor's sweeps that the latest job could not use."""
        if self._job is None:
            return self._last_dropped_pct
        whole, broken = (now - before for now, before in zip(self._sweeps(), self._sweeps_before, strict=True))
        return round(100 * (broken + self._job.dropped) / max(whole + broken, 1), 3)
