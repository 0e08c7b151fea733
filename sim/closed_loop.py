"""The robot of `autonomy` round the true plant, in simulated time."""

import math
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Protocol, TypeVar

import numpy as np

from ..autonomy.answers import Call
from ..autonomy.parts import Publish, discard
from ..autonomy.requests import Request
from ..autonomy.robot import Autonomy, DeviceReport
from ..autonomy.scheduler import InlineWorkers, Lane
from ..autonomy.senses import Senses
from ..autonomy.settings import Settings
from ..autonomy.status import Event, Status
from ..core.robot import CONTROL_PERIOD, STILL, Pose
from ..daemon.recording.statuses import status_entry
from ..routes.storage import Library
from ..safety.faults import WAITS
from .results import BLOCKED_AFTER_S, Run, time_allowed
from .world.battery import Battery
from .world.plant import Plant
from .world.scene import PlantTruth, Scene
from .world.timetable import Timetable

FAULT_AFTER_S = 5.0
TICKS_PER_SCAN = 3

Result = TypeVar("Result")


class SimulatedSensor(Protocol):
    timetable: Timetable
    ticks_to_locate: int
    """How long after a scan's last column its fix is ready."""

    def new_senses(self) -> Senses:
        """Those of a daemon that has just started."""

    def measure(self, poses: list[Pose], time: float) -> tuple[Any, float | None]:
        """A scan that ends now, made while the robot passed through evenly spaced poses; and the wheels' speed."""


class VirtualWorkers:
    """Work is done at once, but its result is held back for as many ticks as its lane takes."""

    def __init__(self, ticks: dict[Lane, float]) -> None:
        self.ticks = ticks
        self._now = 0
        self._held: dict[Lane, deque[tuple[float, Future[Any], Future[Any]]]] = {lane: deque() for lane in Lane}

    def submit(self, lane: Lane, work: Callable[[], Result]) -> Future[Result]:
        done, ticks = InlineWorkers().submit(lane, work), self.ticks.get(lane, 0)
        if not (ticks or self._held[lane]):
            return done
        self._held[lane].append((self._now + ticks, done, future := Future[Result]()))
        future.set_running_or_notify_cancel()
        return future

    def tick(self) -> None:
        self._now += 1
        for held in self._held.values():
            while held and held[0][0] <= self._now:
                _, done, future = held.popleft()
                future.set_exception(error) if (error := done.exception()) else future.set_result(done.result())


class SimulatedRobot:
    def __init__(
        self,
        settings: Settings,
        library: Library,
        sensor: SimulatedSensor,
        plant: PlantTruth,
        start: Pose,
        seed: int = 0,
        publish: Publish = discard,
    ) -> None:
        self.settings, self.library, self.sensor = settings, library, sensor
        self.plant, self.devices = Plant(plant, start), DeviceReport()
        self.battery: Battery | None = None
        """If set, the vehicle reports its voltage."""
        self.ticks = 0
        self.events: list[Event] = []
        self.rows: list[tuple[float, ...]] = []
        """Of `results.COLUMNS`."""
        self._seed, self._publish, self._poses = seed, publish, [start]
        self._recorded = Status()
        self.restart()

    @property
    def now(self) -> float:
        return self.ticks * CONTROL_PERIOD

    @property
    def status(self) -> Status:
        return self.autonomy.status

    def restart(self, boot: str = "") -> None:
        """As if the daemon had been killed, and started again. A plan is ready a tick after its map, much as there."""
        self.workers = VirtualWorkers({Lane.LOCALIZE: self.sensor.ticks_to_locate, Lane.PLAN: 1})
        self.autonomy = Autonomy(
            self.settings,
            self.library,
            self.sensor.new_senses(),
            self.workers,
            self._publish,
            seed=self._seed,
            boot=boot,
        )

    def ask(self, command: str, **arguments: object) -> Call:
        return self.autonomy.request(self.now, Request.model_validate({"command": command, **arguments}))

    def step(self) -> None:
        """One tick."""
        now, plant, autonomy = self.now, self.plant, self.autonomy
        plant.run_until(now)
        self.workers.tick()
        autonomy.advance(now)
        self._poses.append(plant.pose)
        if self.ticks % TICKS_PER_SCAN == 0:
            poses, self._poses = self._poses, [plant.pose]
            if not self.devices.lidar_silent:
                autonomy.scan(now, *self.sensor.measure(poses, now))
        if self.battery:
            self.battery.run(CONTROL_PERIOD, plant.pose, not plant.at_rest)
            self.devices = self.devices._replace(vehicle=self.devices.vehicle._replace(battery_v=self.battery.volts))
        autonomy.prepare(now, now)
        wheels = self.devices.vehicle._replace(velocity=plant.velocity)
        plant.send(autonomy.tick(now, self.devices._replace(vehicle=wheels)).command or STILL)
        autonomy.advance(now)
        self.rows.append((now, *plant.pose, *plant.command))
        self.ticks += 1
        self.events += autonomy.take_events()
        if entry := status_entry(self._recorded, autonomy.status):
            self._publish("/events", now, entry)
        self._recorded = autonomy.status


def time_for_all(scene: Scene) -> float:
    """Each visit may try every route, and come back along it."""
    return len(scene.visit) * sum(time_allowed(scene.along(name)) for name in scene.routes) + len(scene.visit) * (
        scene.skip_after or 0.0
    ) or time_allowed(scene)


def drive(robot: SimulatedRobot, order: Call, limit: float = math.inf, patience: float = BLOCKED_AFTER_S) -> Run:
    """Until the mission that was asked for has ended, or gets nowhere, with the vehicle at rest."""
    moved_at = well_at = robot.now
    while True:
        if (now := robot.now) > limit:
            robot.ask("stop")
        robot.step()
        if robot.autonomy.failure:
            raise robot.autonomy.failure
        status, at_rest = robot.status, robot.plant.at_rest
        moved_at = moved_at if at_rest else now
        well_at = well_at if {each.fault for each in status.faults} - WAITS else now
        faults = "; ".join(f"{each.fault.label}: {each.detail}" for each in status.faults)
        if at_rest and order.done() and not status.order and len(robot.rows) > 2:
            if status.outcome == "skipped":
                return Run("blocked", np.array(robot.rows), "its last place was passed over")
            refusal = "" if status.outcome == "arrived" else faults or str(order.exception() or "out of time")
            return Run("fault" if refusal else "arrived", np.array(robot.rows), refusal)
        if now - max(moved_at, well_at) >= FAULT_AFTER_S:
            return Run("fault", np.array(robot.rows), faults)
        if now - moved_at >= patience:
            return Run("blocked", np.array(robot.rows), status.waiting_for or faults)
