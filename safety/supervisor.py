"""One control tick: the pilot's proposal past the monitors and through the gate, and what the mission learns of it."""

import math
from typing import NamedTuple

from ..core.messages import Fix, Progress
from ..core.robot import STILL, Robot, Twist
from .faults import Fault
from .gate import STANDOFF_M, Demand, Gate
from .mission import Activity, Mission, State
from .motion_monitor import MotionMonitor
from .settings import SafetySettings
from .start_warning import StartWarning

GATE_DETAILS = {
    Fault.BAD_COMMAND: "a command was not finite or broke the robot's limits",
    Fault.STALE_DATA: "the pose or the obstacle map is too old to drive on",
    Fault.OBSTACLE_IN_PATH: "scan points lie in the stopping path",
}
HOLD_S = 0.3
"""How long an objection outlasts its cause, so that the robot does not stutter forward."""
SLIPPING_SPEED = 0.4
STANDOFF_SHARE, LEAST_STANDOFF_M = 2 / 3, 0.1
"""The gate stops inside the controller's margin, so that it acts only when that has failed; but outside the 6 cm round
the body in which returns are taken for the robot's own."""


class Proposal(NamedTuple):
    """What the pilot makes of one tick."""

    request: Demand
    waiting_for: str = ""
    arrived: bool = False
    stuck: bool = False
    progress: Progress | None = None
    direction: float = 0.0
    backing_up: bool = False
    fix: Fix | None = None
    """The latest, which need not be new."""
    off_corridor: str | None = None


class Supervisor:
    def __init__(
        self, robot: Robot, settings: SafetySettings, margin: float = STANDOFF_M / STANDOFF_SHARE, obeys: bool = True
    ) -> None:
        """`obeys` is false when the poses come from a recording, which takes no notice of the commands."""
        self.mission = Mission()
        self._settings, self._obeys = settings, obeys
        self._gate = Gate(robot, max(STANDOFF_SHARE * margin, LEAST_STANDOFF_M))
        self._motion, self._warning = MotionMonitor(robot), StartWarning(settings.start_warning)
        self._objected: dict[Fault, float] = {}
        self._late_until = 0.0
        self._fix: Fix | None = None
        self._command = STILL

    def begin(self) -> None:
        """Before the first proposal of a repeat."""
        self._motion.restart()
        self._fix = None

    @property
    def pilot_may_drive(self) -> bool:
        """Whether the pilot is to propose motion. A robot that the gate has stopped may look for another way."""
        if self._command == STILL and self.mission.held_only_by(Fault.OBSTACLE_IN_PATH):
            return True
        return self.mission.may_drive and self._warning.remaining is None

    def report_lateness(self, now: float, detail: str | None) -> None:
        """Call before `release`, with a detail if this tick's command is late or missing."""
        if detail and self.mission.repeat_under_way:
            self._late_until = now + HOLD_S
            self.mission.report(Fault.CONTROL_LATE, detail)
        elif now >= self._late_until:
            self.mission.report(Fault.CONTROL_LATE, None)

    def release(self, now: float, proposal: Proposal | None) -> Twist | None:
        """The command to send now, if any."""
        mission = self.mission
        proposal = proposal if mission.repeat_under_way else None
        request = self._monitored(proposal)
        command, objection = self._gate.decide(now, request, mission.may_drive and self._warning.allows(now))
        self._command = command or STILL
        self._motion.sent(now, self._command)
        if objection:
            self._objected[objection] = now + HOLD_S
        for fault, detail in GATE_DETAILS.items():
            held = proposal is not None and now < self._objected.get(fault, now)
            mission.report(fault, detail if held else None)
        mission.latch_lasting_fault(now, self._settings.resume_after)
        self._warning.update(now, mission.may_drive, request is not None and request.command != STILL)
        mission.waiting_for = "; ".join(filter(None, (proposal.waiting_for if proposal else "", mission.note)))
        if proposal:
            mission.direction = proposal.direction or mission.direction
            mission.activity = Activity(
                self._warning.remaining, proposal.backing_up and mission.may_drive, self._motion.slipping
            )
            if proposal.arrived and mission.state is State.REPEATING:
                mission.arrive()
        return command

    def _monitored(self, proposal: Proposal | None) -> Demand | None:
        """Report what is wrong with the robot's motion and place, and amend the request to suit."""
        motion, report = self._motion, self.mission.report
        if proposal is None:
            self.begin()
        elif proposal.fix and proposal.fix is not self._fix:
            self._fix = proposal.fix
            if self._obeys:
                motion.observe(proposal.fix)
        contradiction, stuck = motion.take_contradiction(), self._obeys and proposal and proposal.stuck
        report(Fault.UNEXPECTED_MOTION, contradiction)
        report(Fault.SLIDING, motion.take_slide())
        report(Fault.NO_PROGRESS, "commanded to move, but not moving" if stuck else None)
        report(Fault.OFF_CORRIDOR, proposal.off_corridor if proposal else None)
        report(Fault.TILT, self._tilted(self._fix) if self._fix else None)
        if proposal is None:
            return None
        request = proposal.request
        return request._replace(
            command=STILL if contradiction else request.command,  # a ramp down would drive it further the wrong way
            speed_limit=min(request.speed_limit, SLIPPING_SPEED if motion.slipping else math.inf),
            measured=motion.velocity,
            pitch=self._fix.pitch if self._fix else 0.0,
        )

    def _tilted(self, fix: Fix) -> str | None:
        degrees, most = math.degrees(math.acos(math.cos(fix.roll) * math.cos(fix.pitch))), self._settings.max_tilt_deg
        return f"the robot is tilted {degrees:.0f} degrees, and the limit is {most:g}" if degrees > most else None
