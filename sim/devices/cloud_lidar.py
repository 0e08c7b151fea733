"""Simulated LiDARs that give point clouds alone, as their ROS drivers do: a Velodyne VLP-16 and a Livox Mid-360."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...core.arrays import Floats, Ints
from ...core.messages import Beams, PointScan
from ...core.spatial import GRAVITY
from ...perception.settings import Mount
from ..world.world import World
from .lidar import PERIOD_S, Lidar

MID_360_FIRINGS, MID_360_LASERS = 5000, 4
MID_360_TURNS_HZ, MID_360_NODS_HZ = 181.3, 9.87
"""How fast the beams turn and nod: near the rates in Livox's published table of directions.
They share no short period, so the pattern never repeats."""


def _vlp_16(_: int) -> tuple[Floats, Floats]:
    """16 beams from -15 to 15 degrees, fired every 0.2 degrees of a clockwise turn."""
    bearings, elevations = np.meshgrid(np.arange(0, -360, -0.2), np.arange(15, -16, -2))
    return bearings, elevations


def _mid_360(sweep: int) -> tuple[Floats, Floats]:
    """A row of four lasers spins fast, and rolls over once in each turn, while it nods between -7 and 52 degrees."""
    time = (sweep + np.arange(MID_360_FIRINGS)[:, None] / MID_360_FIRINGS) * PERIOD_S
    turn, nod = -2 * math.pi * MID_360_TURNS_HZ * time, np.cos(2 * math.pi * MID_360_NODS_HZ * time)
    along_row = np.linspace(-1, 1, MID_360_LASERS) * (3.5 + 0.5 * nod)
    bearings, elevations = np.degrees(turn) + along_row * np.cos(turn), 22 + 26 * nod + along_row * np.sin(turn)
    return bearings.reshape(1, -1), elevations.reshape(1, -1)


class CloudModel(NamedTuple):
    pattern: Callable[[int], tuple[Floats, Floats]]
    """Bearings and elevations in degrees for a sweep, with columns in the order fired."""
    packet_columns: int
    nearest_m: float
    accel_unit: float | None
    """m/s^2, if it has an IMU."""


MODELS = {"vlp-16": CloudModel(_vlp_16, 24, 0.5, None), "mid-360": CloudModel(_mid_360, 100, 0.1, GRAVITY)}


class CloudLidar(Lidar):
    def __init__(self, world: World, mount: Mount, rng: np.random.Generator) -> None:
        super().__init__(world, mount, rng)
        self._model, self._sweeps = MODELS[world.scene.lidar.model], 0
        self._aim_next()

    def scan(self, ranges: Ints, start: Floats, stop: Floats, end: float) -> PointScan:
        """From all the columns of a sweep between two transforms. The next sweep may point elsewhere."""
        model, metres = self._model, ranges / 1000
        lost = np.repeat(self.lost(self.columns // model.packet_columns), model.packet_columns)
        columns, rows = np.nonzero(((metres > model.nearest_m) & ~lost).T)
        points = (self._directions[rows, columns] * metres[rows, columns, None]).astype(np.float32)
        times = ((columns + 0.5) / self.columns - 0.5) * PERIOD_S
        gyro, accel = self.imu(start, stop, PERIOD_S)
        self._aim_next()
        imu = () if model.accel_unit is None else (gyro, accel / model.accel_unit)
        return PointScan(end - PERIOD_S / 2, end, points, times, *imu)

    def _aim_next(self) -> None:
        bearings, elevations = np.radians(self._model.pattern(self._sweeps))
        flat, self._sweeps = np.cos(elevations), self._sweeps + 1
        self._directions = np.dstack([flat * np.cos(bearings), flat * np.sin(bearings), np.sin(elevations)])
        self._aim(Beams(self._directions, np.zeros_like(self._directions)))


def scene_lidar(world: World, mount: Mount, rng: np.random.Generator, beams: int | None = None) -> Lidar:
    """Of the model that the scene names. `beams` overrides an Ouster's."""
    return Lidar(world, mount, rng, beams) if world.scene.lidar.model == "ouster" else CloudLidar(world, mount, rng)
