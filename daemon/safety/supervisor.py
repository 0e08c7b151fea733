"""One control tick's bookkeeping: the pilot's proposal through the gate, and what the mission learns from it."""

from ...core.robot import Robot, Twist
from ..stages.pilot import Proposal
from .faults import Fault
from .gate import Gate
from .mission import Mission, State

GATE_DETAILS = {
    Fault.BAD_COMMAND: "a command was not finite or broke the robot's limits",
    Fault.STALE_DATA: "the pose or the obstacle map is too old to drive on",
    Fault.OBSTACLE_IN_PATH: "scan points lie in the stopping path",
}
HOLD_S = 0.3
"""How long an objection outlasts its cause, so that the robot does not stutter forward."""


class Supervisor:
    def __init__(self, robot: Robot) -> None:
        self.mission = Mission()
        self._gate = Gate(robot)
        self._objected: dict[Fault, float] = {}
        self._late_until = 0.0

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
        command, objection = self._gate.decide(now, proposal.request if proposal else None, mission.may_drive)
        if objection:
            self._objected[objection] = now + HOLD_S
        for fault, detail in GATE_DETAILS.items():
            held = proposal is not None and now < self._objected.get(fault, now)
            mission.report(fault, detail if held else None)
        mission.report(Fault.NO_PROGRESS, "commanded to move, but not moving" if proposal and proposal.stuck else None)
        if proposal:
            mission.waiting_for = proposal.waiting_for
            if proposal.arrived and mission.state is State.REPEATING:
                mission.arrive()
        return command
