"""A repeat in simulated time: the daemon's planner, controller and gate around the true plant."""

from typing import Protocol

import numpy as np

from ..autonomy.lockstep import JourneyLockstep, Lockstep
from ..core.messages import Fix, ObstacleMap
from ..core.robot import CONTROL_PERIOD, STILL, Pose
from ..safety.faults import Fault
from ..safety.mission import Mission, State
from .results import BLOCKED_AFTER_S, Run, time_allowed
from .world.plant import Plant
from .world.scene import Scene

FAULT_AFTER_S = 5.0


class Sensor(Protocol):
    def sense(self, plant: Plant, mission: Mission) -> tuple[Fix | None, ObstacleMap | None]:
        """Called on every tick."""


def time_for_all(scene: Scene) -> float:
    """Each visit may try every route, and come back along it."""
    return len(scene.visit) * sum(time_allowed(scene.along(name)) for name in scene.routes) or time_allowed(scene)


def drive(scene: Scene, robot: Lockstep | JourneyLockstep, sensor: Sensor, start: Pose) -> Run:
    plant, mission = Plant(scene.plant, start), robot.mission
    rows: list[tuple[float, ...]] = []
    limit, moved_at, well_at = time_for_all(scene), 0.0, 0.0
    while True:
        now = len(rows) * CONTROL_PERIOD
        plant.run_until(now)
        fix, obstacles = sensor.sense(plant, mission)
        if now > limit:
            mission.stop()
        plant.send(robot.tick(now, fix, obstacles) or STILL)
        rows.append((now, *plant.pose, *plant.command))
        moved_at = moved_at if plant.at_rest else now
        waiting = mission.held_only_by(Fault.OBSTACLE_IN_PATH)
        well_at = well_at if mission.state is State.FAULT and not waiting else now
        if plant.at_rest and not mission.repeat_under_way:
            arrived = mission.outcome == "arrived"
            return Run("arrived" if arrived else "fault", np.array(rows), "" if arrived else "out of time")
        if now - max(moved_at, well_at) >= FAULT_AFTER_S:
            return Run("fault", np.array(rows), "; ".join(f"{f.label}: {why}" for f, why in mission.faults.items()))
        if now - moved_at >= BLOCKED_AFTER_S:
            return Run("blocked", np.array(rows), mission.waiting_for or "; ".join(mission.faults.values()))
