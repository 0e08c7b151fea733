"""Seeded encounters with people and vehicles that stop, start and turn, at 0.1 to 5 m/s, with prediction on and off."""

import math
import multiprocessing
from collections.abc import Iterator

import numpy as np

from sidestep.sim.results import least_gaps
from sidestep.sim.simulate import simulate
from sidestep.sim.world.scene import Obstacle, Scene

from .timing import Figure

SEEDS = range(400, 600)
"""The rules for giving way were designed on the seeds below these."""
LENGTH_M, MEETING_M = 24.0, 16.0
MOVING = 0.05
"""m/s or rad/s above which the robot counts as moving."""
VEHICLES = {"bicycle": (1.8, 0.6), "car": (4.3, 1.8), "lorry": (10.0, 2.5)}
"""Length and width."""
VEHICLE_SHARE, CREEPING_SHARE = 0.4, 0.25
VEHICLE_ACCEL = 2.0
Leg = tuple[float, complex]
"""A time, and the velocity from then on."""


def encounter(seed: int) -> Scene:
    """One or two movers, who pay the robot no heed, each timed to meet a robot that pays them none."""
    rng = np.random.default_rng(seed)
    first = _vehicle if rng.random() < VEHICLE_SHARE else _person
    movers = [first(rng, MEETING_M), *([_person(rng, MEETING_M + 2)] if rng.random() < 0.25 else [])]
    return Scene(route=[(x, 0.0, 0.0) for x in np.arange(0, LENGTH_M + 0.1, 0.5).tolist()], obstacles=movers)


def _person(rng: np.random.Generator, x: float) -> Obstacle:
    meeting, heading = _meeting(rng, x)
    final = _speed(rng, 1.1 if heading.real < -0.8 else 1.6) * heading
    change = meeting - rng.uniform(1.0, 4.0)
    legs: dict[str, list[Leg]] = {
        "keeps on": [(0.0, final)],
        "starts": [(0.0, 0j), (change, final)],
        "turns": [(0.0, final * np.exp(1j * rng.choice([-1, 1]) * rng.uniform(0.5, 1.6))), (change, final)],
        "pauses": [(0.0, final), (change - 2, 0j), (change, final)],
        "stops": [(0.0, final), (meeting - rng.uniform(0, 2), 0j), (meeting + 6, final)],
    }
    changes, start = _timed(legs[rng.choice(list(legs))], meeting, complex(x, rng.uniform(-0.5, 0.5)))
    return Obstacle(circle=(start.real, start.imag, 0.3), height=1.75, changes=changes)


def _vehicle(rng: np.random.Generator, x: float) -> Obstacle:
    meeting, heading = _meeting(rng, x)
    final, (length, width) = _speed(rng, 5.0) * heading, VEHICLES[rng.choice(list(VEHICLES))]
    legs: dict[str, list[Leg]] = {
        "keeps on": [(0.0, final)],
        "starts": [(0.0, 0j), *_ramp(meeting - rng.uniform(2.0, 5.0), 0j, final)],
        "stops": [(0.0, final), *_ramp(meeting - rng.uniform(0, 3), final, 0j), *_ramp(meeting + 6, 0j, final)],
    }
    changes, nose = _timed(legs[rng.choice(list(legs))], meeting, complex(x, rng.uniform(-0.5, 0.5)))
    corners = nose + heading * (np.array([0, -length, -length, 0]) + 0.5j * width * np.array([1, 1, -1, -1]))
    return Obstacle(polygon=[(each.real, each.imag) for each in corners.tolist()], height=2.0, changes=changes)


def _meeting(rng: np.random.Generator, x: float) -> tuple[float, complex]:
    """When, and which way the mover is heading: across the route or against it."""
    bearing = rng.choice([math.pi / 2, -math.pi / 2, math.pi]) + rng.uniform(-0.35, 0.35)
    return (x - 1.5) / 1.25 + 1 + rng.uniform(0, 1.5), complex(np.exp(1j * bearing))


def _speed(rng: np.random.Generator, top: float) -> float:
    return rng.uniform(0.1, 0.6) if rng.random() < CREEPING_SHARE else rng.uniform(0.6, top)


def _ramp(start: float, before: complex, after: complex) -> list[Leg]:
    steps = math.ceil(abs(after - before) / VEHICLE_ACCEL / 0.1)
    return [(start + 0.1 * step, before + (after - before) * (step + 1) / steps) for step in range(steps)]


def _timed(legs: list[Leg], meeting: float, place: complex) -> tuple[list[tuple[float, float, float]], complex]:
    """The legs as a scene's `changes`, and where to start so as to be at a place at the time of the meeting."""
    changes = [(time, float(velocity.real), float(velocity.imag)) for time, velocity in legs]
    return changes, place - complex(*Obstacle(circle=(0, 0, 1), changes=changes).shift(meeting))


def least_gap_while_moving(seed: int, predict: bool = True) -> tuple[float, bool]:
    """Also whether the robot arrived. Someone who walks into a robot at rest is not counted, however long they stay."""
    scene = encounter(seed)
    config = scene.config()
    run = simulate(
        scene, config.model_copy(update={"drive": config.drive.model_copy(update={"predict": predict})}), seed=seed
    )
    log = run.trajectory
    moving = np.linalg.norm(np.diff(log[:, 1:4], axis=0), axis=1) / np.diff(log[:, 0]) > MOVING
    return float(least_gaps(scene, log[1:][moving]).min()), run.outcome == "arrived"


def with_and_without_prediction() -> Iterator[Figure]:
    least_gap_while_moving(0)  # compiles once, before the fork
    with multiprocessing.Pool() as pool:
        for name, predict in ("touches_predicting", True), ("touches_not_predicting", False):
            gaps, arrived = np.array(pool.starmap(least_gap_while_moving, [(seed, predict) for seed in SEEDS])).T
            near = f"least gap {gaps.min():.2f} m, {np.sum(gaps < 0.3)} under 0.3 m"
            detail = f"of {len(SEEDS)}; {near}, {arrived.sum():.0f} arrived"
            yield Figure(name, int(np.count_nonzero(gaps <= 0)), detail)
