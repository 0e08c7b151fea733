"""The daemon's planning and control in step with a clock that the caller owns, for simulations and dry runs."""

import contextlib

from ..core.messages import Fix, ObstacleMap, Plan
from ..core.robot import Twist
from ..core.route import Route
from ..daemon.config import Config
from ..planning.replanner import Replanner
from ..safety.mission import Refused
from ..safety.supervisor import Supervisor
from .journey import Journey, free_to_drive
from .pilot import Pilot, Updates
from .topics import Publish, TopicPublisher, discard


class Lockstep:
    """One repeat. A plan is ready a tick after the map that called for it, much as in the daemon."""

    def __init__(
        self,
        config: Config,
        name: str,
        route: Route,
        start_p: float,
        seed: int = 0,
        publish: Publish = discard,
        obeys: bool = True,
    ) -> None:
        """`obeys` is false when the poses come from a recording, which takes no notice of the commands."""
        self._obeys = obeys
        self._topics = TopicPublisher(publish)
        self.supervisor = Supervisor(config.robot, config.safety, config.drive.margin, obeys)
        self.mission = self.supervisor.mission
        self.mission.repeat(name)
        self.pilot = Pilot(config, route, start_p, obeys)
        self._planner = Replanner(route, config.robot, config.drive, config.planner, seed)
        self._plan: Plan | None = None

    def tick(self, now: float, fix: Fix | None = None, obstacles: ObstacleMap | None = None) -> Twist | None:
        updates = Updates(fix, obstacles, self._plan)
        proposal = self.pilot.propose(now, updates, self.supervisor.pilot_may_drive)
        command = self.supervisor.release(now, proposal)
        if command is not None:
            self.pilot.sent(now, command)
        self._topics.publish_tick(now, self.mission, self.pilot, updates, command)
        self._plan = self._planner.update(proposal.progress, obstacles) if obstacles and proposal.progress else None
        if not self._obeys and self.mission.faults:  # a recording has no operator to wait for
            with contextlib.suppress(Refused):
                self.mission.resume()
        return command

    @property
    def direction(self) -> float:
        """The way that the robot means to go: 1 forward, -1 backward."""
        return self.pilot.direction


class JourneyLockstep:
    """Likewise, for a mission over the network."""

    def __init__(self, config: Config, journey: Journey, publish: Publish = discard) -> None:
        self.journey, self._topics = journey, TopicPublisher(publish)
        self.supervisor = Supervisor(config.robot, config.safety, config.drive.margin)
        self.mission = self.supervisor.mission
        self.mission.repeat(journey.navigator.position.route)
        self._plan: Plan | None = None

    def tick(self, now: float, fix: Fix | None = None, obstacles: ObstacleMap | None = None) -> Twist | None:
        updates, pilot, self._plan = Updates(fix, obstacles, self._plan), self.journey.pilot, None
        proposal = pilot.propose(now, updates, self.supervisor.pilot_may_drive) if pilot else None
        command = self.supervisor.release(now, proposal)
        if pilot and command is not None:
            pilot.sent(now, command)
        self._topics.publish_tick(now, self.mission, pilot, updates, command)
        if fix and obstacles:
            self._plan = self.journey.update(fix, obstacles, free_to_drive(self.mission))
            self.journey.report(self.mission)
        return command
