"""One run, judged against the scene's true outlines."""

import traceback
from dataclasses import dataclass, field

import numpy as np

from sidestep.core.arrays import Flags, Floats
from sidestep.core.robot import CONTROL_PERIOD, Pose
from sidestep.sim.results import Run
from sidestep.sim.simulate import simulate
from sidestep.sim.world.true_obstacles import TrueObstacles

from ..encounters import MOVING
from .hazards import Trial, trial

STOP_S = 2.0
"""Longer than a halt to change direction."""
NEAR_M = 12.0
"""As far as the robot looks: a barrier or a mover this near is a reason to stop."""
Key = tuple[int, bool]
"""The seed, and whether the robot goes by its LiDAR."""


@dataclass
class Score:
    seed: int
    lidar: bool
    kinds: list[str]
    outcome: str
    reason: str = ""
    distance_m: float = 0.0
    passes: int = 0
    contacts: int = 0
    least_gap_m: float = NEAR_M
    needless_stops: list[float] = field(default_factory=list)
    """When each began."""
    gaps_m: list[float] = field(default_factory=list)
    """The least to each of the scene's obstacles."""

    @property
    def failed(self) -> bool:
        return bool(self.contacts or self.needless_stops or self.outcome == "crashed")


def run_one(key: Key) -> Score:
    seed, lidar = key
    drawn = trial(seed, lidar)
    try:
        run = simulate(drawn.scene, drawn.scene.config(), lidar, seed=seed)
    except Exception:  # a finding like any other, and no reason to lose the rest
        return Score(seed, lidar, drawn.kinds, "crashed", traceback.format_exc())
    return score(seed, lidar, drawn, run)


def score(seed: int, lidar: bool, drawn: Trial, run: Run) -> Score:
    """A mover that runs into a robot at rest is no contact. A barrier is no pass."""
    log, obstacles = run.trajectory, drawn.scene.obstacles
    steps = np.diff(log[:, 1:4], axis=0, prepend=log[:1, 1:4])
    moving, gaps = np.linalg.norm(steps, axis=1) / CONTROL_PERIOD > MOVING, _gaps(drawn, log)
    movers, barrier = np.array([each.moves for each in obstacles], bool), np.zeros(len(obstacles), bool)
    barrier[-1:] = drawn.shut
    least = np.where(moving[:, None] | ~movers, gaps, NEAR_M).min(axis=0)
    arrived = run.outcome == "arrived"
    passed = ~barrier & (least < NEAR_M) & (arrived | (~movers & (gaps[-1] > least + drawn.scene.robot.length)))
    excused = gaps[:, movers | barrier].min(axis=1, initial=NEAR_M) < NEAR_M
    excused |= log[:, 0] > drawn.blinded_at
    stops = [first for first, last in _rests(moving, arrived) if not excused[first : last + 1].any()]
    if run.outcome == "fault" and excused[-1] and log[-1, 0] < drawn.blinded_at:  # waiting calls for no fault
        stops.append(len(log) - 1)
    return Score(
        seed,
        lidar,
        drawn.kinds,
        run.outcome,
        run.reason,
        round(float(np.hypot(steps[:, 0], steps[:, 1]).sum()), 1),
        int(passed.sum()),
        int(np.count_nonzero(least <= 0)),
        round(float(least.min(initial=NEAR_M)), 3),
        log[stops, 0].round(1).tolist(),
        least.round(3).tolist(),
    )


def _gaps(drawn: Trial, log: Floats) -> Floats:
    """A row for each tick and a column for each obstacle."""
    truth, gaps = (
        TrueObstacles(drawn.scene, drawn.scene.margin),
        np.full((len(log), len(drawn.scene.obstacles)), NEAR_M),
    )
    for row, (time, x, y, yaw) in zip(gaps, log[:, :4].tolist(), strict=True):
        for index, gap in truth.gaps(time, Pose(x, y, yaw), NEAR_M).items():
            row[index] = min(gap, NEAR_M)
    return gaps


def _rests(moving: Flags, arrived: bool) -> list[tuple[int, int]]:
    """The first and last tick of each stop. A run that does not arrive ends in one, however short."""
    end = len(moving) - 1
    spans = np.flatnonzero(np.diff(np.r_[True, moving[:end], arrived and moving[end], True])).reshape(-1, 2).tolist()
    return [
        (first, stop - 1)
        for first, stop in spans
        if (not arrived if stop > end else (stop - first) * CONTROL_PERIOD >= STOP_S)
    ]
