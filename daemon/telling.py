"""What a run tells its recording on each tick, the same in the daemon and in simulation."""

from collections.abc import Callable

from ..core.robot import Twist
from .mission import Mission
from .pilot import News, Pilot
from .recording import Json

Note = Callable[[str, float, object], None]
"""Takes a topic, a time and a message."""


def nowhere(topic: str, when: float, content: object) -> None:
    """The `Note` of a run that is not recorded."""


class Teller:
    def __init__(self, note: Note = nowhere) -> None:
        self.note = note
        self._event: Json | None = None
        self._told_route = False

    def tell(self, now: float, mission: Mission, pilot: Pilot | None, news: News, command: Twist | None) -> None:
        faults = [f"{fault.label}: {detail}" for fault, detail in mission.faults.items()]
        event: Json = {"state": mission.state.value, "faults": faults, "outcome": mission.outcome or ""}
        if event != self._event:
            self._event = event
            self.note("/events", now, event | {"waiting_for": mission.waiting_for})
        if pilot and not self._told_route:
            self._told_route = True
            self.note("/route", now, pilot.route)
        if news.obstacles:
            self.note("/obstacles", news.obstacles.stamp, news.obstacles)
        if news.fix:
            self.note("/pose", news.fix.stamp, news.fix)
        if news.fix and pilot and (solution := pilot.controller.solution):
            self.note("/prediction", now, solution.states)
        if news.plan:
            self.note("/plan", now, news.plan)
        if command is not None:
            self.note("/command", now, command)
