"""What a run publishes to its recording on each tick, the same in the daemon and in simulation."""

import re
from collections.abc import Callable

from ..core.robot import Twist
from ..core.route import Route
from ..daemon.recording.mcap_format import Json
from ..safety.mission import Mission
from .pilot import Pilot, Updates

DISTANCE = re.compile(r"[\d.]+ m")
"""It changes on every tick of an approach, which is no new event."""
Publish = Callable[[str, float, object], None]
"""Takes a topic, a time and a message."""


def discard(topic: str, when: float, content: object) -> None:
    """The `Publish` of a run that is not recorded."""


class TopicPublisher:
    def __init__(self, publish: Publish = discard) -> None:
        self.publish = publish
        self._event: tuple[Json, str] | None = None
        self._route: Route | None = None

    def publish_tick(
        self, now: float, mission: Mission, pilot: Pilot | None, updates: Updates, command: Twist | None
    ) -> None:
        faults = [f"{fault.label}: {detail}" for fault, detail in mission.faults.items()]
        event: Json = {"state": mission.state.value, "faults": faults, "outcome": mission.outcome or ""}
        reason = DISTANCE.sub("", mission.waiting_for)
        if (event, reason) != self._event:
            self._event = event, reason
            self.publish("/events", now, event | {"waiting_for": mission.waiting_for})
        if pilot and pilot.route is not self._route:
            self._route = pilot.route
            self.publish("/route", now, pilot.route)
        if updates.obstacles:
            self.publish("/obstacles", updates.obstacles.stamp, updates.obstacles)
        if updates.fix:
            self.publish("/pose", updates.fix.stamp, updates.fix)
        if updates.fix and pilot and (solution := pilot.controller.solution):
            self.publish("/prediction", now, solution.states)
        if updates.plan:
            self.publish("/plan", now, updates.plan)
        if command is not None:
            self.publish("/command", now, command)
