"""The daemon: the robot of `autonomy`, given a clock, threads, devices and operators. Each name in brackets is a task.

[lidar] --scan-----> +----------+ <--prepare, tick-- [control, 30 Hz] --command--> [vehicle]
[socket] -request--> | Autonomy | --work--> a thread for each stage
[page] ---request--> +----------+ --status, events--> journal, socket, page, log, recording
"""

import asyncio
import time

import structlog

from ..autonomy.external_pose import ExternalPoses
from ..autonomy.lidar_senses import LidarSenses
from ..autonomy.requests import Reply, Request
from ..autonomy.robot import Autonomy
from ..autonomy.scheduler import Lane
from ..autonomy.senses import Senses
from ..autonomy.status import Event
from ..core.messages import PointScan, Scan
from ..drivers.vehicle import Vehicle
from ..routes.storage import Library
from .channels import Tasks, ThreadWorkers
from .config import Config
from .control_loop import ControlLoop
from .devices import Devices
from .host import systemd
from .host.memory import release_memory
from .journal.writer import Journal, daemon_started
from .operator.events import Events, log_event
from .operator.page.console import OperatorConsole
from .operator.page.server import live_page
from .operator.page.snapshot import PageSetup, RobotSnapshot
from .operator.page.tickets import Tickets
from .operator.page.view import planned_path
from .operator.server import control_socket, datagram_socket
from .telemetry import Telemetry

SAVE_AT_EXIT_S = 5.0

log = structlog.get_logger()


class Daemon:
    def __init__(self, config: Config, vehicle: Vehicle, senses: Senses | None = None) -> None:
        self.config, self.ready = config, asyncio.Event()
        self.events = Events(Journal(config.journal_path, config.journal.max_mb))
        self.events.emit(daemon_started(time.monotonic()))
        self._poses, self._workers, self._tasks = (
            ExternalPoses(),
            ThreadWorkers(self._advance),
            Tasks(self._task_failed),
        )
        self.autonomy = Autonomy(
            config,
            Library(config.daemon.routes_path),
            senses or LidarSenses(config, self._poses),
            self._workers,
            lambda topic, when, content: self._telemetry.publish(topic, when, content),
            boot=systemd.boot_id(),
        )
        self.devices = Devices(config.lidar, vehicle, self._on_scan)
        self.control = ControlLoop(self.autonomy, self.devices)
        self._telemetry: Telemetry = Telemetry(config, self.devices, self.control, self._workers)
        self._tickets, self._watchdog = Tickets(), systemd.Watchdog()
        self._early: list[Event] | None = []
        """Events from before the devices have had time to appear. None from then on."""
        self._exit: asyncio.Future[int] = asyncio.get_running_loop().create_future()

    async def run(self) -> int:
        """Until `shut_down`, or until a task fails. Returns the exit status."""
        for task in self.devices.lidar.run(), self.devices.vehicle.run(), self.events.run():
            self._tasks.spawn(task)
        control = self._tasks.spawn(self.control.run(self._after_tick))
        self.autonomy.join_when_idle()
        config, path = self.config, self.config.daemon.socket_path
        setup = PageSetup(config.web, config.robot, config.journal_path, config.perception.least_matched)
        try:
            await self.devices.appear(unless=self._exit)
            self._tell_early_events()
            async with (
                live_page(config.web, OperatorConsole(setup, self)) as page,
                datagram_socket(path.with_suffix(".poses"), self._poses.receive),
                control_socket(path, self.handle, self.events.follow),
            ):
                self._telemetry.page = page
                systemd.notify("READY=1")
                log.info("ready", socket=str(path), routes=str(self.config.daemon.routes_path), page=page)
                self.ready.set()
                return await self._exit
        finally:
            systemd.notify("STOPPING=1")
            self.shut_down()
            control.cancel()
            await self.control.bring_to_rest()
            await self._save()
            self.events.emit(Event("daemon-stopped", time.monotonic(), self.autonomy.status.mission, {}))
            await self.events.drain()
            await self._tasks.close()
            self.events.close()
            self.devices.lidar.close()
            self._telemetry.close()
            self._workers.close()
            log.info("stopped")

    def shut_down(self, status: int = 0) -> None:
        """The vehicle starts to brake on the next tick."""
        if not self._exit.done():
            self._exit.set_result(status)
            self.autonomy.retire()
            self._advance()

    async def handle(self, request: Request) -> Reply:
        if request.command == "events":
            after = await self.events.start(request.after, request.since)
            return self.autonomy.status.as_reply() | self._health() | {"after": after}
        if request.command == "status":
            path = {"path": planned_path(self.autonomy.picture)} if request.path else {}
            return self.autonomy.status.as_reply() | self._health() | path
        if request.command in ("teach", "repeat", "go", "patrol") and self.autonomy.status.command is None:
            self._workers.submit(Lane.LOCALIZE, release_memory)
        self._tickets.note(time.monotonic(), request)
        call = self.autonomy.request(time.monotonic(), request)
        self._publish()
        status, extra = await asyncio.wrap_future(call)
        return status.as_reply() | extra | self._health()

    async def handle_fresh(self, request: Request, ticket: str | None) -> Reply:
        if ticket is not None:
            self._tickets.check(time.monotonic(), request, ticket)
        return await self.handle(request) | {"ticket": self._tickets.issue(time.monotonic())}

    async def snapshot(self) -> RobotSnapshot:
        robot, events, ticket = self.autonomy, self.events, self._tickets.issue(time.monotonic())
        status, latest = robot.status.as_reply() | self._health(), dict(events.latest)
        return RobotSnapshot(status, robot.picture, robot.site, robot.closed, latest, (*events.recent,), ticket)

    def _health(self) -> Reply:
        journal = {"last_event": self.events.journal.newest, "journal_problem": self.events.journal.problem}
        return self._telemetry.status() | journal | {"poses_refused": self._poses.refused}

    def _on_scan(self, scan: Scan | PointScan, wheel_speed: float | None, alert: str) -> None:
        self.autonomy.scan(time.monotonic(), scan, wheel_speed, alert)
        self._publish()

    def _after_tick(self) -> None:
        self._advance()
        self._watchdog.feed(time.monotonic(), self.autonomy.status.state)  # only a loop that ticks can feed it

    def _advance(self) -> None:
        self.autonomy.advance(time.monotonic())
        self._publish()

    def _publish(self) -> None:
        self._telemetry.follow(time.monotonic(), self.autonomy.status)
        for event in self.autonomy.take_events():
            log_event(event)
            self.events.emit(event) if self._early is None else self._early.append(event)
        if self.autonomy.failure:
            self.shut_down(1)

    def _tell_early_events(self) -> None:
        """Without the faults that only lasted until a device had connected."""
        early, self._early = self._early or [], None
        holding = [each.fault.label for each in self.autonomy.status.faults]
        for event in early:
            if event.name not in ("state", "fault", "cleared") or event.details.get("name") in holding:
                self.events.emit(event)

    async def _save(self) -> None:
        deadline = time.monotonic() + SAVE_AT_EXIT_S
        while not self.autonomy.saved and time.monotonic() < deadline:
            await asyncio.sleep(0.01)
            self._advance()

    def _task_failed(self, name: str, error: BaseException) -> None:
        self.autonomy.fail(name, error)
        self.shut_down(1)
