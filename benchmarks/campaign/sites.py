"""Random sites for the missions: routes that overlap, cross and fork, with gaps, places, a dock, gates and cones."""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from sidestep.core.arrays import Floats
from sidestep.core.robot import Robot
from sidestep.routes.storage import Library
from sidestep.routes.writer import RouteWriter
from sidestep.sim.world.scene import Obstacle, PlantTruth, Scene

QUARTER = math.pi / 2
SMALL = Robot(length=1.0, width=0.7, height=0.8, max_accel=1.5, max_yaw_rate=1.5, max_yaw_accel=3.0)
OBSTACLES_GONE_S = 30.0


@dataclass
class TrueRoute:
    poses: Floats
    gaps: list[tuple[float, float]] = field(default_factory=list)

    @cached_property
    def points(self) -> Floats:
        return np.asarray(self.poses[:, :2] @ (1, 1j))

    @cached_property
    def metres(self) -> Floats:
        return np.asarray(np.r_[0, np.cumsum(np.abs(np.diff(self.points)))])

    @cached_property
    def taught_points(self) -> Floats:
        return np.asarray(self.points[[not self.in_gap(metres) for metres in self.metres]])

    def at(self, metres: float) -> Floats:
        return np.array([np.interp(metres, self.metres, column) for column in self.poses.T])

    def in_gap(self, metres: float, slack: float = 0.0) -> bool:
        return any(start - slack < metres < stop + slack for start, stop in self.gaps)


@dataclass
class TrueSite:
    routes: dict[str, TrueRoute]
    scene: Scene

    def store_gaps(self, library: Library) -> None:
        for name, route in self.routes.items():
            for start, stop in route.gaps:
                RouteWriter(library.path(name)).append({"gap": {"start": start, "stop": stop, "cause": "no scans"}})


def driven(start: Floats, *pieces: tuple[float, float]) -> Floats:
    """Poses from a start, along pieces of so many metres and radians."""
    poses = [np.array(start, float)]
    for metres, turn in pieces:
        count = math.ceil(max(abs(metres) / 0.2, abs(turn) / 0.05))
        for _ in range(count):
            heading = poses[-1][2] + turn / count / 2
            poses.append(poses[-1] + np.array([metres * math.cos(heading), metres * math.sin(heading), turn]) / count)
    return np.array(poses)


def _another(rng: np.random.Generator, main: TrueRoute, kind: str) -> Floats:
    side, length = rng.choice([-1.0, 1.0]), main.metres[-1]
    at = main.at(rng.uniform(3, length - 3))
    if kind == "twin":
        first, count = rng.integers(len(main.poses) // 3), rng.integers(len(main.poses) // 2, len(main.poses))
        poses = main.poses[first : first + count].copy()
        poses[:, :2] += rng.uniform(-0.3, 0.3) * np.column_stack([-np.sin(poses[:, 2]), np.cos(poses[:, 2])])
        return np.vstack([poses, driven(poses[-1], (rng.uniform(1, 5), side * rng.uniform(0, 1)))[1:]])
    if kind == "spur":
        return driven(at + np.array([0, 0, side * rng.uniform(0.3, 1.8)]), (rng.uniform(5, 9), 0))
    if kind == "crossing":
        heading = at[2] + side * rng.uniform(1.0, 2.1)
        return driven(np.array([at[0] - 4 * math.cos(heading), at[1] - 4 * math.sin(heading), heading]), (9, 0))
    turn = side * QUARTER
    return driven(main.at(1), (4, turn), (4, -turn), (max(length - 12.5, 0.2), 0), (4, -turn), (4, turn))


def random_site(rng: np.random.Generator) -> TrueSite:
    ring, length = rng.random() < 0.25, rng.uniform(13, 18)
    shape = (length + 9, 2 * math.pi) if ring else (length, rng.uniform(-0.4, 0.4) * (rng.random() < 0.5))
    routes = {"main": TrueRoute(driven(np.zeros(3), shape))}
    kinds = ["twin", "spur", "crossing", *["bypass"] * (not shape[1])]
    for kind in rng.choice(kinds, rng.integers(0 if ring else 1, 4), replace=False).tolist():
        poses = _another(rng, routes["main"], kind)
        routes[kind] = TrueRoute(poses[::-1] + np.array([0, 0, math.pi]) if rng.random() < 0.4 else poses)
    for route in routes.values():
        if route.metres[-1] > 9 and rng.random() < (0.3 if ring else 0.12):
            route.gaps.append((start := rng.uniform(4, route.metres[-1] - 4), start + rng.uniform(1, 3)))
    robot = SMALL if rng.random() < 0.5 else Robot()
    tries = (_dock(rng, routes, robot) for _ in range(rng.integers(5)))
    dock, charger = next((each for each in tries if each[0]), (None, None))
    places: dict[str, tuple[float, ...]] = {}
    while len(places) < 3:
        route = routes[rng.choice(list(routes))]
        x, y, _ = route.at(metres := float(np.clip(rng.uniform(-2, route.metres[-1] + 2), 0, route.metres[-1])))
        if not route.in_gap(metres, 0.5) and not (dock and math.dist(dock, (x, y)) < robot.length / 2 + 0.5):
            places["abc"[len(places)]] = (x, y, rng.uniform(-math.pi, math.pi)) if rng.random() < 0.3 else (x, y)
    obstacles = [each for _ in range(rng.integers(3)) if (each := _obstacle(rng, routes, robot))]
    scene = Scene.model_validate(
        {
            "routes": {name: route.poses.tolist() for name, route in routes.items()},
            "places": places | ({"dock": dock} if dock else {}),
            "docks": ["dock"] if dock else [],
            "battery": {"hours": 0.5, "charging_hours": 0.002, "level": rng.choice([0.355, 0.37, 1.0])},
            "visit": list(places),
            "robot": robot,
            "speed": rng.uniform(1.5, 2.0),
            "corridor": rng.choice([1.2, 2.5]),
            "plant": PlantTruth(
                delay=rng.uniform(0.05, 0.15), lag=rng.uniform(0.1, 0.3), yaw_gain=rng.uniform(0.8, 1.1)
            ),
            "obstacles": [*obstacles, *([charger] if charger else [])],
        }
    )
    return TrueSite(routes, scene)


def _dock(
    rng: np.random.Generator, routes: dict[str, TrueRoute], robot: Robot
) -> tuple[tuple[float, float] | None, Obstacle | None]:
    """At an end of a route that no other comes near, with a charger 5 cm beyond the body."""
    name, end = str(rng.choice(list(routes))), int(rng.choice([0, -1]))
    route, (x, y, yaw) = routes[name], routes[name].poses[end]
    beyond = np.exp(1j * yaw) * (1 if end else -1)
    face = complex(x, y) + beyond * (robot.length / 2 + 0.05)
    others = [each.points for each in routes.values() if each is not route]
    others.append(route.points[np.abs(route.metres - route.metres[end]) > 6])
    if route.gaps or np.abs(np.concatenate(others) - face).min(initial=math.inf) < robot.length + 1:
        return None, None
    corners = face + beyond * np.array([-0.3j, 0.4 - 0.3j, 0.4 + 0.3j, 0.3j])
    return (x, y), Obstacle(polygon=[(corner.real, corner.imag) for corner in corners], taught=True)


def _obstacle(rng: np.random.Generator, routes: dict[str, TrueRoute], robot: Robot) -> Obstacle | None:
    """A gate across a route or a cone beside it, clear of the start. Each is taken away in the end."""
    route, until = routes[rng.choice(list(routes))], rng.uniform(8, OBSTACLES_GONE_S)
    x, y, yaw = route.at(rng.uniform(0, route.metres[-1]))
    across, centre = 1j * np.exp(1j * yaw), complex(x, y)
    if abs(centre) < robot.length + 4:
        return None
    if rng.random() < 0.5:
        spot = centre + across * rng.uniform(-1.5, 1.5)
        return Obstacle(circle=(spot.real, spot.imag, 0.2), until=until)
    corners = centre + across * np.array([-3.5, 3.5, 3.5 + 0.2j, -3.5 + 0.2j])
    return Obstacle(polygon=[(corner.real, corner.imag) for corner in corners], until=until)
