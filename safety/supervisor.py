"""One control tick: the pilot's proposal past the monitors and through the gate, and what the mission learns of it."""

import math
from typing import NamedTuple

from ..core.messages import Fix
from ..core.robot import STILL, Robot, Twist
from ..core.settings import DriveSettings
from .corridor_monitor import CorridorMonitor, Footing
from .faults import Fault
from .gate import Demand, Gate
from .mission import Mission
from .motion_monitor import MotionMonitor
from .settings import SafetySettings
from .start_warning import StartWarning

GATE_DETAILS = {
    Fault.BAD_COMMAND: "a command was not finite or broke the robot's limits",
    Fault.STALE_DATA: "the pose or the obstacle map is too old to drive on",
    Fault.PERSON_HIDDEN: "someone went into the blind zone round the robot, and has not been seen to leave",
    Fault.LIDAR_BLIND: "the LiDAR cannot see the stopping path: its window is covered there, or its beams are dead",
    Fault.OBSTACLE_IN_PATH: "scan points lie in the stopping path",
}
HOLD_S = 0.3
"""How long an objection outlasts its cause, so that the robot does not stutter forward."""
STILL_MOVING_S = 0.8
"""How long unexpected motion counts as going on. It is noticed anew about every 0.15 m."""
SLIPPING_SPEED = 0.4
COASTING_LAGS, COASTING_S = 3, 0.8
"""After its last command to move, the robot is at rest once its delay and so many lags have passed; and surely so
this much later."""


class Proposal(NamedTuple):
    """What the pilot asks for on one tick."""

    demand: Demand
    stuck: bool = False
    blind_toward: str | None = None
    """The side on which its way leads, if the LiDAR cannot see there; otherwise empty. None if the pilot was late."""


class Supervisor:
    def __init__(
        self, robot: Robot, settings: SafetySettings, margin: float = DriveSettings().margin, obeys: bool = True
    ) -> None:
        """`obeys` is false when the poses come from a recording, which takes no notice of the commands."""
        self.mission = Mission()
        self.command: Twist | None = None
        """What was last sent."""
        self.at_rest = True
        self._robot, self._settings, self._obeys = robot, settings, obeys
        self._gate = Gate(robot, margin)
        self._motion, self._warning = MotionMonitor(robot), StartWarning(settings.start_warning)
        self._corridor = CorridorMonitor(robot)
        self._objected: dict[Fault, float] = {}
        self._late_until, self._resting_from = 0.0, -math.inf
        self._fix: Fix | None = None
        self._contradiction = "", -math.inf
        """The latest, and until when it is shown as holding."""

    @property
    def pilot_may_drive(self) -> bool:
        """Whether the pilot is to propose motion. A robot that the gate has stopped may look for another way."""
        if self.mission.may_drive:
            return self._warning.remaining is None
        return self.mission.has_the_way and self.command in (None, STILL)

    @property
    def starting_in_s(self) -> float | None:
        return self._warning.remaining

    @property
    def slipping(self) -> bool:
        return self._motion.slipping

    @property
    def displaced(self) -> bool:
        """The robot did not drive to where it is, so it has no way until it is told to `set_out`."""
        return self._obeys and self._corridor.displaced

    def set_out(self) -> None:
        self._corridor.set_out()

    def observe(self, fix: Fix, footing: Footing) -> None:
        """Every fix of a drive, from its first."""
        self._fix = fix
        if self._obeys:
            self._motion.observe(fix)
            self._corridor.update(fix.pose, footing, fix.stamp < self._resting_from + COASTING_S)
        self._report_monitors()

    def forget_drive(self) -> None:
        """The next drive's poses are in another frame."""
        self._motion.restart()
        self._contradiction = "", -math.inf
        self._corridor, self._fix, self._objected, self._late_until = CorridorMonitor(self._robot), None, {}, 0.0
        self._report_monitors()
        self.mission.report(Fault.LIDAR_BLIND, None, "pilot")
        for fault in GATE_DETAILS:
            self.mission.report(fault, None, "the gate")

    def report_lateness(self, now: float, detail: str | None) -> None:
        """Call before `release`, with a detail if this tick's command is late or missing."""
        if detail and self.mission.driving:
            self._late_until = now + HOLD_S
            self.mission.report(Fault.CONTROL_LATE, detail)
        elif now >= self._late_until:
            self.mission.report(Fault.CONTROL_LATE, None)

    def release(self, now: float, proposal: Proposal | None) -> Twist | None:
        """The command to send now, if any."""
        mission = self.mission
        demand = self._monitored(now, proposal if mission.driving else None)
        allowed = mission.may_drive and self._warning.allows(now) and not self.displaced
        self.command, objection = self._gate.decide(now, demand, allowed)
        self._motion.sent(now, self.command or STILL)
        if self.command not in (None, STILL):
            self._resting_from = now + self._robot.delay + COASTING_LAGS * self._robot.lag
        self.at_rest = now > self._resting_from
        if objection:
            self._objected[objection] = now + HOLD_S
        for fault, detail in GATE_DETAILS.items():
            mission.report(fault, detail if now < self._objected.get(fault, now) else None, "the gate")
        mission.latch_lasting_fault(now, self._settings.resume_after)
        self._warning.update(now, mission.may_drive, demand is not None and demand.command != STILL)
        return self.command

    def _report_monitors(self) -> None:
        self.mission.report(Fault.OFF_CORRIDOR, self._corridor.problem)
        self.mission.report(Fault.TILT, self._tilted(self._fix) if self._fix else None)

    def _monitored(self, now: float, proposal: Proposal | None) -> Demand | None:
        """Report what is wrong with the robot's motion, and amend the demand to suit."""
        motion, report = self._motion, self.mission.report
        contradiction, stuck = motion.take_contradiction(), self._obeys and proposal and proposal.stuck
        self._contradiction = (contradiction, now + STILL_MOVING_S) if contradiction else self._contradiction
        report(Fault.UNEXPECTED_MOTION, self._contradiction[0] if now < self._contradiction[1] else None)
        report(Fault.SLIDING, motion.take_slide())
        report(Fault.NO_PROGRESS, "commanded to move, but not moving" if stuck else None)
        if proposal is None or proposal.blind_toward is not None:
            side = proposal and proposal.blind_toward
            detail = f"the LiDAR cannot see {side}: its window is covered there, or its beams are dead"
            report(Fault.LIDAR_BLIND, detail if side else None, "pilot")
        if proposal is None:
            return None
        demand = proposal.demand
        return demand._replace(
            command=STILL if contradiction else demand.command,  # a ramp down would drive it further the wrong way
            speed_limit=min(demand.speed_limit, SLIPPING_SPEED if motion.slipping else math.inf),
            measured=motion.velocity,
            pitch=self._fix.pitch if self._fix else 0.0,
            someone_hidden=demand.someone_hidden or self.mission.someone_hidden,
        )

    def _tilted(self, fix: Fix) -> str | None:
        degrees, most = math.degrees(math.acos(math.cos(fix.roll) * math.cos(fix.pitch))), self._settings.max_tilt_deg
        return f"the robot is tilted {degrees:.0f} degrees, and the limit is {most:g}" if degrees > most else None
