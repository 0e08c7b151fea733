"""A navigator with the pilot and the planner of its present way. The daemon and the simulator run the same one."""

from collections.abc import Callable
from typing import Any

from ..core.messages import Fix, ObstacleMap, Plan
from ..daemon.config import Config
from ..planning.replanner import Replanner
from ..routes.network.way import Way
from ..safety.faults import Fault
from ..safety.mission import Mission
from .navigator import Navigator, Situation
from .pilot import Pilot

SHOWN_AHEAD_M = 10_000.0


class Journey:
    def __init__(
        self, config: Config, navigator: Navigator, follow: Callable[[Way], None] | None = None, seed: int = 0
    ) -> None:
        """`follow` is given each new way before it is driven, so that its maps can be made ready."""
        self.navigator = navigator
        self.pilot: Pilot | None = None
        """None until the first way has been chosen."""
        self.route_pose: dict[str, Any] | None = None
        self._config, self._follow, self._seed = config, follow, seed
        self._planner: Replanner | None = None

    def update(self, fix: Fix, obstacles: ObstacleMap, may_drive: bool) -> Plan | None:
        """The slow part, for each obstacle map. It may replace the pilot, and a plan is for the pilot as it then is."""
        config, pilot = self._config, self.pilot
        situation = Situation(fix.pose, obstacles, may_drive)
        if pilot:
            plan = pilot.controller.plan
            situation = situation._replace(
                p=pilot.p,
                at_end=pilot.at_end,
                blocked_at=plan.blocked_at if plan else None,
                at_rest=pilot.at_rest,
                backing_up=pilot.controller.backing,
            )
        way = self.navigator.update(obstacles.stamp, situation)
        on_route = self.navigator.on_route(fix.pose)._asdict()
        self.route_pose = on_route | {"stamp": fix.stamp, "route": self.navigator.position.route}
        if way and way.route:
            if self._follow:
                self._follow(way)
            self._planner = Replanner(way.route, config.robot, config.drive, config.planner, self._seed)
            self.pilot = Pilot(config, way.route, 0.0, ends_mission=False, after=pilot)
            return None
        if pilot is None or self._planner is None or pilot.progress is None:
            return None
        pilot.held = self.navigator.holding or pilot.at_end
        return None if pilot.at_end else self._planner.update(pilot.progress, obstacles)

    def report(self, mission: Mission) -> None:
        """After each `update`, wherever the mission is kept."""
        navigator = self.navigator
        if not mission.repeat_under_way:
            return
        mission.route, mission.note = navigator.position.route, navigator.note
        while navigator.events:
            mission.announce(navigator.events.popleft())
        if navigator.done:
            mission.arrive()

    def way_ahead(self) -> list[dict[str, Any]]:
        way = self.navigator.way
        return [way.site.describe(span) for span in way.spans(self.navigator.p, self.navigator.p + SHOWN_AHEAD_M)]

    def status(self) -> dict[str, Any]:
        navigator = self.navigator
        way, p = navigator.way, navigator.p
        driven, length = (way.route.distance_to(p), way.route.length) if way.route else (0.0, 0.0)
        return {
            "progress_m": round(driven, 2),
            "length_m": round(length, 2),
            "route_pose": self.route_pose,
            "next_place": navigator.next_place,
            "remaining_m": round(max(length - driven, 0.0), 2) if navigator.under_way else None,
            "remaining_s": round(way.seconds_left(p), 1) if navigator.under_way else None,
            "closed": [navigator.site.describe(closure.span) for closure in tuple(navigator.closures)],
        }


def free_to_drive(mission: Mission) -> bool:
    """Whether time at rest counts as being blocked."""
    warning = mission.activity.starting_in_s is not None
    return (mission.may_drive and not warning) or mission.held_only_by(Fault.OBSTACLE_IN_PATH)
