"""The daemon: its devices, its tasks, and the requests that start and end teaches and repeats."""

import asyncio
import contextlib
import time
from collections.abc import AsyncIterator, Coroutine
from typing import Any

import structlog

from ..core.errors import InputError
from ..core.messages import Scan
from ..core.robot import STILL
from ..drivers.lidar.ouster_link import OusterLink
from ..drivers.vehicle import Vehicle
from ..routes.storage import DamagedRoute, Library
from .config import Config
from .control_loop import ControlLoop
from .host import systemd
from .host.memory import release_memory
from .host.timing import Histogram
from .jobs import Job, RepeatJob, Stages, TeachJob
from .operator.protocol import Reply, Request
from .operator.server import control_socket, datagram_socket
from .operator.status import ScanCount, StateLog, flat_figures, snapshot
from .operator.web import live_page, view
from .recording.recorder import Recorder
from .safety.faults import Fault
from .safety.mission import Refused
from .safety.supervisor import Supervisor
from .stages.pilot import Updates
from .stages.sensing import report_scan
from .stages.topics import TopicPublisher

LIDAR_SILENCE_S = 0.25
DEVICE_GRACE_S = 1.5
"""How long the devices get to show up before the socket opens, so that a first request is not refused for nothing."""
WATCHDOG_EVERY_S = 0.5
DISK_PATIENCE_S = 600.0

log = structlog.get_logger()


class Daemon:
    def __init__(self, config: Config, vehicle: Vehicle) -> None:
        self.config, self.vehicle = config, vehicle
        self.supervisor = Supervisor(config.robot)
        self.mission = self.supervisor.mission
        self.lidar = OusterLink(config.lidar, self._on_scan)
        self.control = ControlLoop(self.supervisor, vehicle)
        self.stages = Stages(config, self.mission, self._wheel_speed)
        self.workers = self.stages.localize, self.stages.occupancy, self.stages.plan, self.control.worker
        self.job: Job | None = None
        self.scan_count, self.ingest_timing = ScanCount(), Histogram()
        self.ready = asyncio.Event()
        self.page: str | None = None
        self.recorder: Recorder | None = None
        self._topics = TopicPublisher()
        self._library = Library(config.daemon.routes_path)
        self._state_log = StateLog()
        self._tasks: set[asyncio.Task[None]] = set()
        self._job_task: asyncio.Task[None] | None = None
        self._changing_job = asyncio.Lock()
        self._exit: asyncio.Future[int] = asyncio.get_running_loop().create_future()
        self._fed_at = 0.0

    def shut_down(self, status: int = 0) -> None:
        """The vehicle starts to brake on the next tick."""
        self.mission.stop()
        if not self._exit.done():
            self._exit.set_result(status)

    async def run(self) -> int:
        """Until `shut_down`, or until a task fails. Returns the exit status."""
        if self.lidar.receive_buffer < self.config.lidar.receive_buffer:
            asked, advice = self.config.lidar.receive_buffer, "raise net.core.rmem_max, or packets may be lost"
            log.warning("small receive buffer", granted=self.lidar.receive_buffer, asked=asked, advice=advice)
        self._spawn(self.lidar.run())
        self._spawn(self.vehicle.run())
        control = self._spawn(self.control.run(self._check_devices, self._after_tick))
        try:
            await self._await_devices()
            path, web = self.config.daemon.socket_path, self.config.web
            async with (
                live_page(
                    web.bind, web.port, lambda: snapshot(self) | {"view": view(self.config, self.job)}
                ) as self.page,
                datagram_socket(path.with_suffix(".poses"), self.stages.external_poses.receive),
                control_socket(path, self.handle),
            ):
                systemd.notify("READY=1")
                log.info("ready", socket=str(path), routes=str(self._library.folder), page=self.page)
                self.ready.set()
                return await self._exit
        finally:
            systemd.notify("STOPPING=1")
            self.mission.stop()
            control.cancel()
            await self.control.bring_to_rest()
            await self._close()

    async def handle(self, request: Request) -> Reply:
        if request.command != "status":
            log.info("request", **request.model_dump(exclude_defaults=True))
        extra: Reply = {}
        match request.command:
            case "teach":
                await self._teach(request.name)
            case "repeat":
                await self._repeat(request.name, request.reverse)
            case "finish":
                self.mission.finish()
                extra = await self._end_job()
            case "stop":
                self.mission.stop()
                extra = await self._end_job()
            case "pause":
                self.mission.pause()
            case "resume":
                self.mission.resume()
        return snapshot(self) | extra

    async def _teach(self, name: str) -> None:
        async with self._starting("teach"):
            writer = await self.stages.localize.run(lambda: self._library.create(name), DISK_PATIENCE_S)
            try:
                job = await self.stages.localize.run(lambda: TeachJob(self.stages, writer))
                self.mission.teach(name)
            except Refused:
                writer.discard()
                raise
            self._begin(job)

    async def _repeat(self, name: str, reverse: bool) -> None:
        """Answers once the robot has been found on the route, so that the operator hears of a refusal."""
        async with self._starting("repeat"):
            self.mission.repeat(name)  # from here on, `stop` and `pause` are heard while the route loads
            try:
                job = await self.stages.localize.run(
                    lambda: RepeatJob(self.stages, self._library.open(name), reverse), DISK_PATIENCE_S
                )
            except InputError as error:
                self.mission.stop()
                self.mission.report(Fault.ROUTE_DAMAGED, str(error) if isinstance(error, DamagedRoute) else None)
                raise
            self._begin(job)
        await job.settled.wait()
        if job.pilot is None:
            detail = self.mission.faults.get(Fault.NOT_ON_ROUTE)
            raise Refused(
                f"cannot repeat {name}: {detail}. {Fault.NOT_ON_ROUTE.advice}" if detail else "it was stopped"
            )

    @contextlib.asynccontextmanager
    async def _starting(self, verb: str) -> AsyncIterator[None]:
        self.mission.check_free(verb)
        if self.control.command not in (None, STILL):
            raise Refused(f"cannot {verb} while the robot is still braking")
        await self._end_job()
        async with self._changing_job:
            self._job_task = None
            await self.stages.localize.run(release_memory)
            self.mission.check_free(verb)
            yield

    def _begin(self, job: Job) -> None:
        self.job, self._job_task = job, self._spawn(job.run())
        self.ingest_timing = Histogram()
        for worker in self.workers:
            worker.timing = Histogram()
        self.control.begin(job if isinstance(job, RepeatJob) else None)
        self.scan_count.begin(self.lidar, job)
        if self.config.recording.max_mb:
            self._record(job)

    def _record(self, job: Job) -> None:
        sensor = self.lidar.assembler.sensor.metadata if self.lidar.assembler else None
        run = {
            "kind": "teach" if isinstance(job, TeachJob) else "repeat",
            "route": self.mission.route,
            "sensor": sensor,
        }
        run_with_config = run | {"config": self.config.model_dump(mode="json")}
        recorder = self.recorder = Recorder(self.config.recording, self.config.recordings_path, run_with_config)
        self._topics = TopicPublisher(recorder.publish)
        self.lidar.on_packet = lambda arrival, data: recorder.publish("/lidar/packets", arrival, data)
        self.vehicle.on_traffic = lambda data: recorder.publish("/motor/traffic", time.monotonic(), data)

    def _end_recording(self) -> None:
        now = time.monotonic()
        self._topics.publish_tick(now, self.mission, None, Updates(), None)
        self._topics.publish("/figures", now, flat_figures(snapshot(self)))
        self._topics, self.lidar.on_packet, self.vehicle.on_traffic = TopicPublisher(), None, None
        if self.recorder:
            self.recorder.close()

    async def _end_job(self) -> Reply:
        """Clear away a job that the mission has ended. A teach is kept however it ended."""
        async with self._changing_job:
            if self.job is None or self.mission.teaching or self.mission.repeat_under_way:
                return {}
            assert self._job_task is not None
            job, self.job, self.control.job = self.job, None, None
            self._job_task.cancel()
            self.scan_count.end(self.lidar)
            self._end_recording()
            report_scan(self.mission, None)
            if isinstance(job, RepeatJob):
                job.settled.set()
            return await self._save(job) if isinstance(job, TeachJob) else {}

    async def _save(self, job: TeachJob) -> Reply:
        teacher = job.sensing.teacher
        try:
            await self.stages.localize.run(teacher.finish, DISK_PATIENCE_S)
        except OSError as error:
            self.mission.report(Fault.DISK_FULL, f"cannot write the route: {error.strerror}")
            raise Refused(f"cannot write the route: {error.strerror}. {Fault.DISK_FULL.advice}") from error
        taught = {"length_m": round(teacher.distance, 2), "unconstrained_m": round(teacher.unconstrained, 2)}
        log.info("route saved", route=self.mission.route, **taught)
        return taught

    async def _tidy(self) -> None:
        try:
            await self._end_job()
        except InputError as error:
            log.warning("teach not saved whole", cause=str(error))

    def _on_scan(self, scan: Scan) -> None:
        self.ingest_timing.add(self.lidar.busy_s)
        self.lidar.busy_s = 0.0
        if self.job:
            self.job.scans.put(scan)

    def _wheel_speed(self) -> float | None:
        velocity = self.vehicle.report().velocity
        return velocity.speed if velocity else None

    def _check_devices(self, now: float) -> None:
        lidar, motor, report = self.lidar, self.vehicle.report(), self.mission.report
        silent = now - lidar.scan_at > LIDAR_SILENCE_S
        misfit = (
            lidar.assembler.objection if silent and lidar.assembler and now - lidar.assembler.refused_at < 1 else None
        )
        report(Fault.LIDAR_MISMATCH, misfit)
        no_metadata = lidar.fetch_error if lidar.assembler is None else ""
        report(Fault.LIDAR_SILENT, (no_metadata or "no complete scan is arriving") if silent and not misfit else None)
        report(Fault.MOTOR_LINK, motor.link)
        report(Fault.MOTOR_REFUSED, motor.refused)
        report(Fault.MOTOR_FAULT, motor.fault)
        report(Fault.EMERGENCY_STOP, motor.emergency_stop)
        report(Fault.REMOTE_OVERRIDE, motor.overridden if self.mission.repeat_under_way else None)

    def _after_tick(self, now: float, updates: Updates) -> None:
        job = self.job
        if job:
            pilot = job.pilot if isinstance(job, RepeatJob) else None
            self._topics.publish_tick(
                now, self.mission, pilot, updates if isinstance(job, RepeatJob) else job.updates(), self.control.command
            )
        if self.ready.is_set():
            self._state_log.note(self.mission)
        ended = not (self.mission.teaching or self.mission.repeat_under_way)
        if self.job and ended and not self._changing_job.locked():
            self._spawn(self._tidy())
        if now - self._fed_at > WATCHDOG_EVERY_S:  # only a loop that ticks can feed it
            self._fed_at = now
            systemd.notify(f"WATCHDOG=1\nSTATUS={self.mission.state}")

    async def _await_devices(self) -> None:
        began = time.monotonic()
        while time.monotonic() - began < DEVICE_GRACE_S and (self.control.ticked_at < began or self.mission.faults):
            await asyncio.wait([self._exit], timeout=0.02)
            if self._exit.done():
                return

    def _spawn(self, work: Coroutine[Any, Any, None]) -> "asyncio.Task[None]":
        task = asyncio.create_task(work, name=getattr(work, "__qualname__", None))
        self._tasks.add(task)
        task.add_done_callback(self._task_ended)
        return task

    def _task_ended(self, task: "asyncio.Task[None]") -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            self.mission.report(Fault.TASK_FAILED, f"{task.get_name()}: {error!r}")
            self.shut_down(1)
            log.error("fault", fault=Fault.TASK_FAILED.label, task=task.get_name(), exc_info=error)

    async def _close(self) -> None:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(self._tidy(), 5.0)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        self.lidar.close()
        if self.recorder:
            self.recorder.close(patience=3.0)
        for worker in self.workers:
            worker.close()
        log.info("stopped")
