"""The whole robot. Its owner calls it from one thread, and tells it the time.

scan, request  ->  whenever one arrives
advance        ->  whenever a worker has finished
prepare, tick  ->  at 30 Hz: the first starts the MPC, and the second returns the command
"""

from concurrent.futures import Future
from typing import Any, NamedTuple

import structlog

from ..core.messages import Fix
from ..core.robot import STILL, Twist
from ..drivers.vehicle import VehicleReport
from ..routes.network.site import Site
from ..routes.network.track import Span
from ..routes.storage import Library
from ..safety.faults import Fault
from ..safety.supervisor import Supervisor
from .answers import Call
from .battery import BatteryGauge
from .drive import Drive, reckoned_position
from .executive import Executive
from .locator import Locator, Measurement
from .parts import Parts, Publish, discard
from .pipeline import Pipeline
from .requests import Reply, Request
from .scheduler import Lane, Scheduler, Workers
from .senses import Senses
from .settings import Settings
from .site_keeper import SiteKeeper
from .standstills import Standstills
from .status import Event, Picture, Status, changes

FAR_BEHIND_S = 0.15
"""A tick that comes this long after its deadline is a fault."""

log = structlog.get_logger()


class DeviceReport(NamedTuple):
    vehicle: VehicleReport = VehicleReport()
    lidar_silent: str | None = None
    lidar_mismatch: str | None = None
    lidar_warnings: tuple[str, ...] = ()


class Output(NamedTuple):
    """The arguments of `Vehicle.command`, and the fix behind them."""

    command: Twist | None
    engage: bool
    fix: Fix | None = None


class Autonomy:
    def __init__(
        self,
        settings: Settings,
        library: Library,
        senses: Senses,
        workers: Workers,
        publish: Publish = discard,
        obeys: bool = True,
        seed: int = 0,
        boot: str = "",
    ) -> None:
        """`obeys` is false when the scans come from a recording, which takes no notice of the commands. `boot` names
        the clock: it must differ whenever that has been set back."""
        self.status = Status()
        self.failure: BaseException | None = None
        """A task or a worker has crashed or hung. The robot brakes, and this object is of no more use."""
        self._scheduler = scheduler = Scheduler(workers, self.fail)
        self._supervisor = Supervisor(settings.robot, settings.safety, settings.drive.margin, obeys)
        keeper = SiteKeeper(settings, library, scheduler, senses)
        self._parts = Parts(
            settings,
            scheduler,
            self._supervisor,
            senses,
            keeper,
            Locator(scheduler, senses, keeper, obeys),
            publish,
            self._emit,
            obeys,
            seed,
            BatteryGauge(settings.patrol),
        )
        self._executive = Executive(self._parts, boot)
        self._events: list[Event] = []
        self._standstills = Standstills(settings.robot.lag)
        self._devices, self._deadline = DeviceReport(), 0.0
        if obeys:
            scheduler.spawn(keeper.watch())

    @property
    def site(self) -> Site:
        return self._parts.keeper.book.site

    @property
    def picture(self) -> Picture:
        job = self._executive.job
        return job.picture() if job else Picture(position=self._parts.keeper.left_at)

    @property
    def closed(self) -> list[Span]:
        """What the robot has found shut."""
        return self._parts.closures.spans(self.site, None if self._executive.job else self._scheduler.now)

    @property
    def saved(self) -> bool:
        """Nothing is under way, or waits to be written."""
        executive = self._executive
        return executive.resumption.stored and not (
            executive.busy or executive.saving or self._scheduler.is_busy(Lane.SITE)
        )

    def join_when_idle(self) -> None:
        """From now on, look for the junctions of new routes before a drive needs them."""
        self._scheduler.spawn(self._parts.keeper.join_while(lambda: not self._executive.busy))

    def take_events(self) -> list[Event]:
        events, self._events = self._events, []
        return events

    def scan(self, now: float, scan: Any, wheel_speed: float | None = None, alert: str = "") -> None:
        self._parts.locator.scan(now, Measurement(scan, wheel_speed, alert))
        self.advance(now)

    def request(self, now: float, request: Request) -> Call:
        """A refusal is an `InputError`. Cancel the call to withdraw a drive that has not yet been answered."""
        self._scheduler.now = now
        self._executive.follow_job()
        if not self._executive.busy:
            self._parts.scans.take()  # it is from an earlier job
        self._executive.carry_out(request, call := Call())
        self.advance(now)
        return call

    def advance(self, now: float) -> None:
        self._executive.follow_job()
        self._scheduler.advance(now)
        if self._executive.follow_job():
            self._scheduler.advance(now)
        self._publish_status()

    def prepare(self, now: float, deadline: float) -> Future[Any] | None:
        """Start on the command for a deadline. Call `tick` when that is done, or at the latest a little after."""
        self._scheduler.now, self._deadline, pipeline = now, deadline, self._pipeline()
        drive = self._supervisor.pilot_may_drive and self._devices.vehicle.ready
        return pipeline.prepare(deadline, drive) if pipeline else None

    def tick(self, now: float, devices: DeviceReport) -> Output:
        """The only way to the motors."""
        supervisor, pipeline, self._scheduler.now = self._supervisor, self._pipeline(), now
        self._report(devices)
        self._parts.battery.update(now, devices.vehicle.battery_v)
        self._parts.locator.tick(now, devices.vehicle.fresh_velocity)
        proposal, in_time = pipeline.proposal(self._deadline) if pipeline else (None, True)
        late = now - self._deadline > FAR_BEHIND_S or not in_time
        supervisor.report_lateness(now, f"a command was {now - self._deadline:.2f} s late" if late else None)
        command = supervisor.release(now, proposal)
        if pipeline:
            pipeline.sent(now, command or STILL)
        if command is not None:
            self._parts.publish("/command", now, command)
        return Output(command, supervisor.mission.has_the_way, pipeline.fix_in_use if pipeline else None)

    def retire(self) -> None:
        """End the mission, and start no other. The robot brakes over the next ticks."""
        self._executive.retire()

    def fail(self, name: str, error: BaseException) -> None:
        self.failure = self.failure or error
        self._executive.resumption.freeze()
        self._supervisor.mission.report(Fault.TASK_FAILED, f"{name}: {error!r}")
        log.error("fault", fault=Fault.TASK_FAILED.label, task=name, exc_info=error)
        if not self._supervisor.mission.idle:
            self._supervisor.mission.end("fault")

    def _pipeline(self) -> Pipeline | None:
        job = self._executive.job
        return job.pipeline if isinstance(job, Drive) and self._supervisor.mission.driving else None

    def _report(self, devices: DeviceReport) -> None:
        self._devices, motor, mission = devices, devices.vehicle, self._supervisor.mission
        mission.report(Fault.LIDAR_MISMATCH, devices.lidar_mismatch)
        mission.report(Fault.LIDAR_SILENT, devices.lidar_silent)
        mission.report(Fault.MOTOR_LINK, motor.link)
        mission.report(Fault.MOTOR_SETUP, motor.setup)
        mission.report(Fault.MOTOR_REFUSED, motor.refused)
        mission.report(Fault.MOTOR_FAULT, motor.fault)
        mission.report(Fault.EMERGENCY_STOP, motor.emergency_stop)
        if motor.overridden:
            self._executive.resumption.leave_to_operator("someone has used the remote")
        mission.report(Fault.REMOTE_OVERRIDE, motor.overridden if mission.driving else None)

    def _emit(self, name: str, details: Reply) -> None:
        now, status, volts = self._scheduler.now, self.status, self._devices.vehicle.battery_v
        pipeline = self._pipeline() if name.startswith("halt") else None
        position = reckoned_position(pipeline) if pipeline else self.picture.position
        self._events.append(Event(name, now, status.mission, details, position, status.driven_m, volts))
        self._parts.publish("/journal", now, self._events[-1].as_reply())

    def _publish_status(self) -> None:
        before, self.status = self.status, self._executive.status()
        if warnings := tuple(filter(None, (*self._devices.lidar_warnings, self._devices.vehicle.warning))):
            headway = self.status.headway
            self.status = self.status._replace(headway=headway._replace(warnings=(*warnings, *headway.warnings)))
        stops = self._standstills.follow(self._scheduler.now, self.status) if self._parts.obeys else []
        for name, details in (*stops, *changes(before, self.status)):
            self._emit(name, details)
        self._executive.answers.give(self.status)
