"""The daemon's whole flow. Each name in brackets is a task, and each arrow a bounded queue.

[lidar] -Scan-> [localize] -Located-> [occupancy] -ObstacleMap-> [plan]       one job: drive_job.py
                    | Fix                 | ObstacleMap            | Plan
                    +---------------------+------------------------+--> [control] -gate-> [vehicle]
                                                                            | tick
[socket] -Request-> [executive] <-------------------------------------------+
                         | starts and ends jobs, and publishes the status for [socket] and [page]
"""

import asyncio

import structlog

from ..autonomy.pilot import Updates
from ..drivers.vehicle import Vehicle
from ..safety.faults import Fault
from ..safety.supervisor import Supervisor
from .channels import Tasks
from .config import Config
from .control_loop import ControlLoop
from .devices import Devices
from .executive import Executive
from .host import systemd
from .jobs import Stages
from .operator.protocol import Reply, Request
from .operator.server import control_socket, datagram_socket
from .operator.view import view
from .operator.web import SitePage, live_page
from .telemetry import Telemetry

log = structlog.get_logger()


class Daemon:
    def __init__(self, config: Config, vehicle: Vehicle) -> None:
        supervisor = Supervisor(config.robot, config.safety, config.drive.margin)
        self.config, self.mission = config, supervisor.mission
        self.tasks = Tasks(self._task_failed)
        self.devices = Devices(config.lidar, vehicle, self.mission)
        self.stages = Stages(config, self.mission, self.devices.wheel_speed, lambda: self.devices.lidar.alert)
        self.control = ControlLoop(supervisor, vehicle)
        self.telemetry = Telemetry(self.stages, self.devices, self.control)
        self.executive = Executive(self.stages, self.devices, self.control, self.telemetry, self.tasks)
        self.ready = asyncio.Event()
        self._watchdog = systemd.Watchdog()
        self._exit: asyncio.Future[int] = asyncio.get_running_loop().create_future()

    async def run(self) -> int:
        """Until `shut_down`, or until a task fails. Returns the exit status."""
        self.tasks.spawn(self.devices.lidar.run())
        self.tasks.spawn(self.devices.vehicle.run())
        control = self.tasks.spawn(self.control.run(self.devices.report_faults, self._after_tick))
        path, web = self.config.daemon.socket_path, self.config.web
        try:
            await self.devices.appear(unless=self._exit)
            self.tasks.spawn(self.executive.run())
            self.tasks.spawn(self.executive.keeper.run())
            site = SitePage(lambda: self.executive.keeper.picture, self.handle, web.token)
            async with (
                live_page(web.bind, web.port, self._page_state, site) as self.telemetry.page,
                datagram_socket(path.with_suffix(".poses"), self.stages.external_poses.receive),
                control_socket(path, self.handle, self.executive.events.followed),
            ):
                systemd.notify("READY=1")
                log.info("ready", socket=str(path), routes=str(self.stages.library.folder), page=self.telemetry.page)
                self.ready.set()
                return await self._exit
        finally:
            systemd.notify("STOPPING=1")
            self.executive.retire()
            control.cancel()
            await self.control.bring_to_rest()
            await self.executive.close()
            await self.tasks.close()
            self.devices.lidar.close()
            self.telemetry.close()
            for worker in self.control.worker, self.stages.site, *self.stages.workers:
                worker.close()
            log.info("stopped")

    def shut_down(self, status: int = 0) -> None:
        """The vehicle starts to brake on the next tick."""
        self.executive.retire()
        if not self._exit.done():
            self._exit.set_result(status)

    async def handle(self, request: Request) -> Reply:
        return await self.executive.submit(request) | self.telemetry.status()

    def _page_state(self) -> Reply:
        job = self.executive.job
        shown = {"view": view(self.config, job), "site": self.executive.keeper.overlay(job)}
        return self.executive.status | self.telemetry.status() | shown

    def _after_tick(self, now: float, updates: Updates) -> None:
        self.telemetry.record_tick(now, updates)
        self.executive.wake()
        self._watchdog.feed(now, self.mission.state)  # only a loop that ticks can feed it

    def _task_failed(self, name: str, error: BaseException) -> None:
        self.mission.report(Fault.TASK_FAILED, f"{name}: {error!r}")
        self.shut_down(1)
        log.error("fault", fault=Fault.TASK_FAILED.label, task=name, exc_info=error)
