"""Seeded encounters with people who stop, start and turn, with prediction on and off."""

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


def encounter(seed: int) -> Scene:
    """One or two people, who pay the robot no heed, each timed to meet a robot that pays them none."""
    rng = np.random.default_rng(seed)
    people = [_person(rng, MEETING_M + 2 * i) for i in range(1 + (rng.random() < 0.25))]
    return Scene(route=[(x, 0.0, 0.0) for x in np.arange(0, LENGTH_M + 0.1, 0.5).tolist()], obstacles=people)


def _person(rng: np.random.Generator, x: float) -> Obstacle:
    meeting = (x - 1.5) / 1.25 + 1 + rng.uniform(0, 1.5)
    bearing = rng.choice([math.pi / 2, -math.pi / 2, math.pi]) + rng.uniform(-0.35, 0.35)
    final = rng.uniform(0.6, 1.1 if abs(bearing) > 2.5 else 1.6) * np.exp(1j * bearing)
    change = meeting - rng.uniform(1.0, 4.0)
    legs = {
        "keeps on": [(0.0, final)],
        "starts": [(0.0, 0j), (change, final)],
        "turns": [(0.0, final * np.exp(1j * rng.choice([-1, 1]) * rng.uniform(0.5, 1.6))), (change, final)],
        "pauses": [(0.0, final), (change - 2, 0j), (change, final)],
        "stops": [(0.0, final), (meeting - rng.uniform(0, 2), 0j), (meeting + 6, final)],
    }[rng.choice(["keeps on", "starts", "turns", "pauses", "stops"])]
    changes = [(time, float(velocity.real), float(velocity.imag)) for time, velocity in legs]
    dx, dy = Obstacle(circle=(0, 0, 0.3), changes=changes).shift(meeting)
    return Obstacle(circle=(x - dx, rng.uniform(-0.5, 0.5) - dy, 0.3), height=1.75, changes=changes)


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
