"""The site of the night, and what goes on there while the robot patrols."""

import math

import numpy as np

from sidestep.sim.closed_loop import SimulatedRobot
from sidestep.sim.world.scene import Obstacle, Scene
from sidestep.sim.world.timetable import Timetable
from sidestep.sim.world.true_obstacles import TrueObstacles

from ..campaign.sites import QUARTER, TrueRoute, TrueSite, driven

PLACES = ["gate", "meter", "tank", "shed"]
GATES = 3
"""The first of the goings-on. Pallets follow, and then two people."""
CLEAR_M = 4.0
"""Nothing is set down, and no gate is shut, this near to the robot's body."""
WALKER_M = 7.0, 11.0
"""Someone sets out across a lane when the robot is between these distances from the crossing."""


def _box(x0: float, y0: float, x1: float, y1: float, **more: object) -> Obstacle:
    return Obstacle.model_validate({"polygon": [(x0, y0), (x1, y0), (x1, y1), (x0, y1)], **more})


def yard(hours: float) -> tuple[TrueSite, list[float]]:
    """With the mean seconds between the comings of each obstacle. A shorter night is busier, so that it all happens."""
    pace = min(max(hours / 8, 0.15), 1.0)
    routes = {
        "main": driven(np.zeros(3), (44, 0)),
        "bypass": driven(np.array([8.0, 0, 0]), (8, -QUARTER), (8, QUARTER), (7.6, 0), (8, QUARTER), (8, -QUARTER)),
        "sheds": driven(np.array([40.0, 0, QUARTER]), (18, 0)),
        "tanks": driven(np.array([12.0, 0, QUARTER]), (6, 0), (6, 0.8)),
        "charger": driven(np.array([2.0, 0, QUARTER]), (-9, 0)),
    }
    goings_on = [
        (_box(22, -3.5, 22.2, 3.5, until=900 * pace), 2400 * pace),
        (_box(36.5, 10, 43.5, 10.2, until=1200 * pace), 4000 * pace),
        (_box(24, -14, 24.2, -6.5, until=500 * pace), 5000 * pace),
        (_box(29, -0.2, 30.2, 0.8, until=1500 * pace), 1800 * pace),
        (_box(17, -1.1, 18.2, -0.1, until=700 * pace), 2400 * pace),
        (_box(39.9, 5, 40.9, 6.2, until=1000 * pace), 3000 * pace),
        (Obstacle(circle=(26, 7, 0.25), height=1.75, velocity=(0, -1.2), until=10), 300 * pace),
        (Obstacle(circle=(47, 8, 0.25), height=1.75, velocity=(-1.3, 0), until=12), 400 * pace),
    ]
    tank = routes["tanks"][-1]
    scene = Scene.model_validate(
        {
            "routes": {name: poses.tolist() for name, poses in routes.items()},
            "places": {
                "gate": (44, 0),
                "meter": (20.5, -10.19, -QUARTER),
                "tank": (tank[0], tank[1]),
                "shed": (40, 18, 0.0),
                "dock": (2, -9),
            },
            "docks": ["dock"],
            "visit": PLACES,
            "battery": {"hours": 0.4 * hours, "charging_hours": 0.06 * hours, "level": 0.8},
            "obstacles": [*(each for each, _ in goings_on), _box(1.4, -11.2, 2.6, -10.56, height=0.8, taught=True)],
        }
    )
    return TrueSite({name: TrueRoute(poses) for name, poses in routes.items()}, scene), [gap for _, gap in goings_on]


class Workers:
    """They shut gates, set pallets down and cross the lanes, each at random times."""

    def __init__(self, scene: Scene, gaps: list[float], timetable: Timetable, rng: np.random.Generator) -> None:
        self.comings = [0] * len(gaps)
        self._scene, self._gaps, self._timetable, self._rng = scene, gaps, timetable, rng
        self._where_they_go = TrueObstacles(scene, 0.0)
        self._due = [rng.exponential(gap) for gap in gaps]
        timetable.starts[: len(gaps)] = [math.inf] * len(gaps)

    @property
    def gates_open_from(self) -> float:
        """Only a shut gate is a reason to pass over a place."""
        gates = zip(self._timetable.starts, self._scene.obstacles[:GATES], strict=False)
        return max((start + gate.until for start, gate in gates if math.isfinite(start)), default=0.0)

    def work(self, robot: SimulatedRobot) -> None:
        now, pose = robot.now, robot.plant.pose
        for index in (index for index, due in enumerate(self._due) if now >= due):
            obstacle = self._scene.obstacles[index]
            if obstacle.circle:
                crossing = np.add(obstacle.circle[:2], obstacle.shift(obstacle.until * 0.55))
                ready = WALKER_M[0] < math.dist(pose[:2], crossing) < WALKER_M[1]
            else:
                ready = self._where_they_go.gaps(0.0, pose, CLEAR_M).get(index, math.inf) > CLEAR_M
            if ready:
                self._timetable.starts[index], self.comings[index] = now, self.comings[index] + 1
                self._due[index] = now + obstacle.until + self._rng.exponential(self._gaps[index])
