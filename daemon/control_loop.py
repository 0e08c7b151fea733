"""The 30 Hz task. It runs from start to exit, whatever else happens, and is the only caller of the vehicle."""

import asyncio
import math
import time
from collections.abc import Callable
from functools import partial

from ..autonomy.pilot import NO_POINTS, Pilot, Updates
from ..core.robot import CONTROL_PERIOD, STILL, Twist
from ..drivers.vehicle import Vehicle
from ..safety.faults import Fault
from ..safety.gate import Demand
from ..safety.supervisor import Proposal, Supervisor
from .channels import Hung, Worker
from .drive_job import DriveJob
from .host.timing import LoopHealth

TIMER_SLACK_S = 0.001
"""The loop's timers round up to a millisecond."""
LEAD_S = 0.010
"""The MPC starts this long before the deadline, so that its time does not make the command late."""
OVERRUN_S = 0.06
HUNG_S = 5.0
FAR_BEHIND_S = 0.15


class ControlLoop:
    def __init__(self, supervisor: Supervisor, vehicle: Vehicle) -> None:
        self.worker = Worker("control")
        self.health = LoopHealth()
        self.job: DriveJob | None = None
        self.command: Twist | None = None
        self.ticked_at = -math.inf
        self._supervisor, self._vehicle = supervisor, vehicle
        self._solving: asyncio.Future[Proposal] | None = None
        self._solving_since = 0.0
        self._unreported: list[tuple[float, Twist]] = []

    def begin(self, job: DriveJob | None) -> None:
        self.job, self._unreported = job, []
        self._supervisor.begin()

    async def run(self, before_tick: Callable[[float], None], after_tick: Callable[[float, Updates], None]) -> None:
        deadline = time.monotonic() + CONTROL_PERIOD
        while True:
            await asyncio.sleep(deadline - LEAD_S - time.monotonic())
            job = self.job
            updates, proposal = await self._propose(deadline)
            await asyncio.sleep(deadline - TIMER_SLACK_S - time.monotonic())
            if self.job is not job:  # it was stopped meanwhile, and another may have been asked for
                updates, proposal = Updates(), None
            now = time.monotonic()
            before_tick(now)
            behind = now - deadline > FAR_BEHIND_S or self._solving is not None
            self._supervisor.report_lateness(now, f"a command was {now - deadline:.2f} s late" if behind else None)
            self.send(now, proposal)
            self.health.tick(deadline, self.ticked_at)
            if updates.fix and proposal:
                self.health.scan_to_command.add(self.ticked_at - updates.fix.received)
            after_tick(now, updates)
            # Missed ticks are skipped. Making them up in a burst would break the acceleration limits.
            deadline += CONTROL_PERIOD * max(1, math.ceil((now - deadline) / CONTROL_PERIOD + 0.4))

    def send(self, now: float, proposal: Proposal | None) -> None:
        self.command = self._supervisor.release(now, proposal)
        mission = self._supervisor.mission
        self._vehicle.command(self.command, mission.may_drive or mission.held_only_by(Fault.OBSTACLE_IN_PATH))
        self.ticked_at = time.monotonic()
        if self.job and proposal and proposal.progress:
            self.job.progress = proposal.progress
        self._unreported = [*self._unreported[-90:], (now, self.command or STILL)]

    async def bring_to_rest(self) -> None:
        """For the way out: brake through the gate until it falls silent."""
        self.job = None
        self.send(time.monotonic(), None)
        while self.command is not None:
            await asyncio.sleep(CONTROL_PERIOD)
            self.send(time.monotonic(), None)

    async def _propose(self, deadline: float) -> tuple[Updates, Proposal | None]:
        job, updates = self.job, Updates()
        if self._solving is not None and self._solving.done():  # too late to use, but its errors count
            late, self._solving = self._solving, None
            late.result()
        if job is None or job.pilot is None:
            return updates, None
        if self._solving is None:
            updates, sent, self._unreported = job.updates(), self._unreported, []
            drive = self._supervisor.pilot_may_drive and self._vehicle.report().ready
            self._solving = self.worker.start(partial(_step, job.pilot, sent, deadline, updates, drive))
            self._solving_since = deadline
            await asyncio.wait([self._solving], timeout=LEAD_S + OVERRUN_S)
            if self._solving.done():
                solved, self._solving = self._solving, None
                return updates, solved.result()
        if deadline - self._solving_since > HUNG_S:
            raise Hung(f"the control stage has not returned for {HUNG_S:.0f} s")
        return updates, Proposal(Demand(self.command or STILL, deadline, NO_POINTS))  # the gate brakes: see `behind`


def _step(pilot: Pilot, sent: list[tuple[float, Twist]], now: float, updates: Updates, drive: bool) -> Proposal:
    for when, command in sent:
        pilot.sent(when, command)
    return pilot.propose(now, updates, drive)
