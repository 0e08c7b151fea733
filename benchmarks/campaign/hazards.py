"""A scene for each seed. Every hazard leaves room to pass, except a barrier, which shuts the corridor."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from sidestep.sim.world.scene import Cover, Landscape, LidarTruth, Obstacle, Patch, Scene

from ..courses import Course, random_plant, rectangle
from ..encounters import encounter

FIRST_M, SPACING_M, STATIONS = 12.0, 13.0, 4
MOST_REACH_M = 0.8
"""Past the route. Half a J8, its margin and the extra at a drop then leave over 0.3 m of the corridor."""
ACROSS_M = 6.0
MIRROR = (1.1, 0.8, 1.2), (1.2, 0.95, 1.4)


class Spot(NamedTuple):
    """A hazard stands on one side and reaches over the route."""

    course: Course
    metres: float
    side: int
    reach: float

    def box(self, along: float, across: float, turn: float = 0.0) -> list[tuple[float, float]]:
        corners = rectangle(along, 0.0, across) * np.exp(1j * turn)
        corners += 1j * (self.reach - corners.imag.max()) - corners.real.mean()
        return self.course.beside(self.metres, corners.real + 1j * self.side * corners.imag)

    def disc(self, radius: float) -> tuple[float, float, float]:
        return *self.course.beside(self.metres, 1j * self.side * (self.reach - radius))[0], radius

    def band(self, along: float, half_width: float) -> list[tuple[float, float]]:
        return self.course.beside(self.metres, rectangle(along, -half_width, half_width))


Parts = list[Obstacle | Cover]
Hazard = Callable[[Spot, Generator], Parts]


def rock(spot: Spot, rng: Generator) -> Parts:
    return [Obstacle(circle=spot.disc(rng.uniform(0.2, 1.0)), height=rng.uniform(0.4, 1.5))]


def crate(spot: Spot, rng: Generator) -> Parts:
    return [Obstacle(polygon=spot.box(*rng.uniform((0.4, 0.4, 0), (2.5, 2, np.pi))), height=rng.uniform(0.5, 2))]


def pole(spot: Spot, rng: Generator) -> Parts:
    return [Obstacle(circle=spot.disc(rng.uniform(0.02, 0.08)), height=rng.uniform(0.8, 2))]


def low_block(spot: Spot, rng: Generator) -> Parts:
    return [Obstacle(polygon=spot.box(*rng.uniform((0.25, 0.25, 0), (1, 1, np.pi))), height=rng.uniform(0.25, 0.4))]


def lying(spot: Spot, rng: Generator) -> Parts:
    """A log, or a person."""
    return [
        Obstacle(polygon=spot.box(rng.uniform(0.3, 0.5), 1.8, rng.uniform(0, np.pi)), height=rng.uniform(0.25, 0.35))
    ]


def branch(spot: Spot, rng: Generator) -> Parts:
    return [Obstacle(polygon=spot.box(0.1, 4.0, rng.uniform(-0.4, 0.4)), base=rng.uniform(0.4, 1.1), height=0.1)]


def pit(spot: Spot, rng: Generator) -> Parts:
    return [Obstacle(polygon=spot.box(*rng.uniform((1, 1, 0), (2.5, 2.5, np.pi))), depth=rng.uniform(0.5, 1.2))]


def bank(spot: Spot, rng: Generator) -> Parts:
    outline = spot.box(*rng.uniform(2, 3, 2))
    return [Obstacle(polygon=outline, height=rng.uniform(0.7, 1.5), side=rng.uniform(0.3, 0.7))]


def grass(spot: Spot, rng: Generator) -> Parts:
    """Tall if the teach drove through it, and shorter if it has grown since."""
    taught = bool(rng.random() < 0.5)
    return [Cover(polygon=spot.band(6, 3.5), height=rng.uniform(0.2, 0.55 if taught else 0.4), taught=taught)]


def rock_in_grass(spot: Spot, rng: Generator) -> Parts:
    hidden = Obstacle(circle=spot.disc(rng.uniform(0.2, 0.5)), height=rng.uniform(0.4, 0.7))
    return [hidden, *grass(spot, rng)]


def leaves(spot: Spot, rng: Generator) -> Parts:
    base, density = rng.uniform(1.2, 1.8), rng.uniform(1, 2)
    return [Cover(polygon=spot.band(2, 1.5), base=base, height=0.6, density=density, taught=True)]


def puddle(spot: Spot, rng: Generator) -> Parts:
    return [Cover(polygon=spot.band(*rng.uniform((2, 0.8), (5, 2))), mirror=rng.uniform(0.05, 0.4))]


def wire(spot: Spot, rng: Generator) -> Parts:
    return [Obstacle(polygon=spot.band(0.01, ACROSS_M), base=rng.uniform(0.5, 1.1), height=0.01)]


def trench(spot: Spot, rng: Generator) -> Parts:
    return [Obstacle(polygon=spot.band(rng.uniform(1, 2), ACROSS_M), depth=rng.uniform(0.5, 1.2))]


def guy_wire(spot: Spot, rng: Generator) -> Parts:
    foot, (x, y) = (
        spot.disc(0.008),
        spot.course.beside(spot.metres, 1j * spot.side * (spot.reach - rng.uniform(2, 5)))[0],
    )
    return [Obstacle(circle=foot, height=4.0, lean=(x - foot[0], y - foot[1]))]


def pothole(spot: Spot, rng: Generator) -> Parts:
    return [Obstacle(polygon=spot.box(*rng.uniform(0.7, 1, 2)), depth=rng.uniform(0.5, 0.8))]


def gravel(spot: Spot, rng: Generator) -> Parts:
    return [Cover(polygon=spot.band(12, ACROSS_M), height=rng.uniform(0.15, 0.35), side=4.0)]


def lintel(spot: Spot, rng: Generator) -> Parts:
    """Just too low for a J8."""
    return [Obstacle(polygon=spot.band(0.3, ACROSS_M), base=rng.uniform(1.6, 1.75), height=1.0)]


def bar_in_leaves(spot: Spot, rng: Generator) -> Parts:
    curtain = Cover(polygon=spot.band(2, 1.5), base=1.2, height=0.6, density=rng.uniform(1, 2), taught=True)
    return [curtain, Obstacle(polygon=spot.band(0.06, ACROSS_M), base=rng.uniform(1.3, 1.6), height=0.06)]


def mud(spot: Spot, rng: Generator) -> Parts:
    """Someone who stands on the route, and whom mud on the window will hide."""
    return [Obstacle(circle=(*spot.course.beside(spot.metres, 0j)[0], 0.25), height=1.75)]


SOLIDS: list[Hazard] = [rock, crate, pole, low_block, lying, branch, pit, bank]
COVERS: list[Hazard] = [grass, rock_in_grass, leaves, puddle]
"""Only a LiDAR notices these."""
HARD_TO_SEE: list[Hazard] = [guy_wire, pothole, gravel]
BARRIERS: list[Hazard] = [wire, trench]
LIDAR_BARRIERS: list[Hazard] = [*BARRIERS, lintel, bar_in_leaves, mud]


class Trial(NamedTuple):
    scene: Scene
    kinds: list[str]
    shut: bool = False
    """The last obstacle is a barrier."""
    blinded_at: float = math.inf
    """When mud covers the view ahead."""


def trial(seed: int, lidar: bool) -> Trial:
    """Seeds go in fours. Three share out a shuffled deck of the hazards, and the fourth has things that move.

    Of the three, the first has fewer beams, the second has snow, and the third a covered rear and a barrier.
    """
    rng, (deck, hand) = np.random.default_rng([seed, lidar]), divmod(seed, 4)
    snow = rng.uniform(0.005, 0.03) if lidar and hand == 1 else 0.0
    terrain = Landscape(relief=rng.uniform(0, 1), seed=seed, scenery=rng.uniform(0.4, 1.5), snow=snow)
    if hand == 3:
        return Trial(encounter(seed).model_copy(update={"plant": random_plant(rng), "terrain": terrain}), ["movers"])
    hazards = SOLIDS + (COVERS if lidar else SOLIDS[:STATIONS])
    order = np.random.default_rng(deck).permutation(len(hazards)).reshape(-1, STATIONS)[hand]
    barriers = LIDAR_BARRIERS if lidar else BARRIERS
    dealt = [hazards[i] for i in order] + [HARD_TO_SEE[(hand + deck) % 3]] * lidar
    dealt += [barriers[deck % len(barriers)]] * (hand == 2)
    course, parts = Course.winding(FIRST_M + SPACING_M * len(dealt) - 3, rng), []
    for station, hazard in enumerate(dealt):
        side, reach = int(rng.choice([-1, 1])), rng.uniform(-0.3, MOST_REACH_M)
        parts += hazard(Spot(course, FIRST_M + SPACING_M * station, side, reach), rng)
    speed = rng.uniform(1.0, 2.0)
    blinded_at = SPACING_M * (len(dealt) - 1.5) / speed if mud in dealt else math.inf
    scene = Scene(
        lidar=_sensor(deck, hand, blinded_at) if lidar else LidarTruth(),
        route=course.poses().tolist(),
        speed=speed,
        plant=random_plant(rng),
        terrain=terrain,
        obstacles=[part for part in parts if isinstance(part, Obstacle)],
        cover=[part for part in parts if isinstance(part, Cover)],
    )
    return Trial(scene, [hazard.__name__ for hazard in dealt] + ["snow"] * bool(snow), hand == 2, blinded_at)


def _sensor(deck: int, hand: int, blinded_at: float) -> LidarTruth:
    if hand == 0:
        return LidarTruth(beams=32, fixtures=[MIRROR]) if deck % 2 else LidarTruth(beams=16, elevations_deg=(-15, 15))
    patches = [Patch(bearings_deg=(150, 210))] * (hand == 2)
    if blinded_at < math.inf:
        patches.append(Patch(bearings_deg=(-12, 12), since=blinded_at))
    return LidarTruth(covered=patches)
