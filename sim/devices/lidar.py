"""A simulated OS1: its metadata, the ranges that it measures, and the packets that it sends."""

import json
import math
import struct

import numpy as np

from ...core import spatial
from ...core.arrays import Flags, Floats, Ints
from ...core.messages import Beams
from ...core.robot import Pose
from ...core.spatial import GRAVITY
from ...drivers.lidar.ouster import Sensor
from ...perception.cloud import mount_transform
from ...perception.settings import Mount
from ..world.raycast import Surroundings, cast
from ..world.scene import Patch
from ..world.world import Solids, World

COLUMNS, PACKET_COLUMNS, PERIOD_S = 1024, 16, 0.1
SERIAL, INIT_ID = 990_000_000_001, 4_200_001
RANGE_NOISE_M = 0.015
RANGE_STEP_MM = 8
GYRO_NOISE, GYRO_BIAS, ACCEL_NOISE = 0.003, 0.004, 0.03
DUST_M, SNOW_M = (0.5, 12.0), (1.0, 6.0)
TEACH_SEASON, REPEAT_SEASON = 1, 7919
HULL_SHARE = 0.55
"""The height of the deck that the lowest beams strike, as a share of the robot's."""


def metadata(beams: int, init_id: int = INIT_ID, elevations_deg: tuple[float, float] = (-22.0, 22.0)) -> str:
    stagger = [4.2, 1.4, -1.4, -4.2] * (beams // 4)
    layout = {"columns_per_packet": PACKET_COLUMNS, "udp_profile_imu": "LEGACY", "udp_profile_lidar": "RNG15_RFL8_NIR8"}
    shifts = [round(angle * COLUMNS / 360) for angle in stagger]
    return json.dumps(
        {
            "sensor_info": {
                "prod_line": f"OS-1-{beams}",
                "prod_sn": str(SERIAL),
                "initialization_id": init_id,
                "build_rev": "v2.4.0",
                "image_rev": "emulated-v2.4.0",
                "status": "RUNNING",
            },
            "beam_intrinsics": {
                "beam_altitude_angles": np.linspace(*elevations_deg, beams)[::-1].round(3).tolist(),
                "beam_azimuth_angles": stagger,
                "lidar_origin_to_beam_origin_mm": 15.8,
            },
            "lidar_intrinsics": {"lidar_to_sensor_transform": [-1, 0, 0, 0, 0, -1, 0, 0, 0, 0, 1, 36.2, 0, 0, 0, 1]},
            "calibration_status": {"reflectivity": {"valid": False, "timestamp": ""}},
            "imu_intrinsics": {"imu_to_sensor_transform": np.eye(4).ravel().tolist()},
            "lidar_data_format": layout
            | {"column_window": [0, COLUMNS - 1], "columns_per_frame": COLUMNS, "pixels_per_column": beams}
            | {"pixel_shift_by_row": shifts},
            "config_params": layout | {"lidar_mode": f"{COLUMNS}x10", "udp_port_lidar": 7502, "udp_port_imu": 7503},
        }
    )


class Lidar:
    def __init__(self, world: World, mount: Mount, rng: np.random.Generator, beams: int | None = None) -> None:
        """`beams` overrides the scene's."""
        truth = world.scene.lidar
        self.sensor = Sensor(metadata(beams or truth.beams, INIT_ID, truth.elevations_deg), "the emulated sensor")
        self._world, self._rng, self._mount = world, rng, mount_transform(mount)
        self._gyro_bias = rng.normal(0, GYRO_BIAS, 3)
        self._aim(self.sensor.beams)

    @property
    def columns(self) -> int:
        return len(self._beams)

    def transform(self, pose: Pose, around: Solids | None = None) -> Floats:
        return self._world.body_transform(pose, around) @ self._mount

    def measure(self, solids: Solids, season: int, start: Floats, stop: Floats, first: int, count: int) -> Ints:
        """Millimetres for some columns, with noise, weather, dirt and the robot itself; zero for no return."""
        terrain, rng = self._world.scene.terrain, self._rng
        around = Surroundings(self._world.ground, solids.solids, solids.corners, terrain.grass, season)
        ranges = cast(around, start, stop, self._beams[first : first + count]).T
        ranges = np.minimum(ranges, self._hull[:, first : first + count], order="C")
        ranges += RANGE_NOISE_M * rng.standard_normal(ranges.shape, np.float32)
        for share, reach in (terrain.dust, DUST_M), (terrain.snow * (season != TEACH_SEASON), SNOW_M):
            struck = rng.integers(ranges.size, size=rng.binomial(ranges.size, share))
            ranges.flat[struck] = np.minimum(ranges.flat[struck], rng.uniform(*reach, len(struck)))
        for patch in solids.patches:
            ranges[self._under(patch, slice(first, first + count))] = patch.echo
        steps = np.where(np.isfinite(ranges), ranges * (1000 / RANGE_STEP_MM) + 0.5, 0).clip(0)
        return steps.astype(np.uint32) * RANGE_STEP_MM

    def imu(self, start: Floats, stop: Floats, dt: float) -> tuple[Floats, Floats]:
        """Rate of turn and gravity in the sensor's frame."""
        turn = spatial.log(spatial.inverse(start) @ stop)[3:] / dt
        return turn + self._rng.normal(self._gyro_bias, GYRO_NOISE), self._rng.normal(
            GRAVITY * stop[2, :3], ACCEL_NOISE
        )

    def lost(self, packets: int) -> list[bool]:
        lost: list[bool] = (self._rng.random(packets) < self._world.scene.terrain.packet_loss).tolist()
        return lost

    def _aim(self, beams: Beams) -> None:
        self._hull = self._ranges_to_hull(beams)
        self._beams: Floats = np.dstack([beams.origins, beams.directions]).swapaxes(0, 1).copy()
        x, y, z = np.moveaxis(beams.directions, -1, 0)
        self._bearings, self._elevations = np.degrees(np.arctan2(y, x)), np.degrees(np.arcsin(z))

    def _under(self, patch: Patch, columns: slice) -> Flags:
        (right, left), (low, high), up = patch.bearings_deg, patch.elevations_deg, self._elevations[:, columns]
        return np.asarray(((self._bearings[:, columns] - right) % 360 <= left - right) & (low <= up) & (up <= high))

    def _ranges_to_hull(self, beams: Beams) -> Floats:
        """To the deck, and to whatever is fixed to the robot."""
        robot, rotation = self._world.scene.robot, self._mount[:3, :3]
        directions, origins = beams.directions @ rotation.T, beams.origins @ rotation.T + self._mount[:3, 3]
        ranges = (HULL_SHARE * robot.height - origins[..., 2]) / np.minimum(directions[..., 2], -1e-9)
        x, y = (origins[..., axis] + ranges * directions[..., axis] for axis in (0, 1))
        on_deck = (ranges > 0) & (np.abs(x) < robot.length / 2) & (np.abs(y) < robot.width / 2)
        ranges = np.where(on_deck, ranges, math.inf)
        for corners in self._world.scene.lidar.fixtures:
            faces = (np.array(corners)[:, None, None] - origins) / np.where(directions == 0, 1e-12, directions)
            enter, leave = faces.min(axis=0).max(axis=-1), faces.max(axis=0).min(axis=-1)
            ranges = np.where((enter > 0) & (enter < leave), np.minimum(ranges, enter), ranges)
        return ranges


def lidar_packets(ranges: Ints, frame: int, first: int, sweep_start: float, init_id: int = INIT_ID) -> list[bytes]:
    """The low-data-rate profile. `sweep_start` is the time of column 0 on the sensor's own clock."""
    rows, count = ranges.shape
    columns = np.zeros(count, [("time", "<u8"), ("id", "<u2"), ("status", "<u2"), ("pixels", "<u4", rows)])
    columns["id"], columns["status"] = np.arange(first, first + count), 1
    columns["time"] = (sweep_start + (columns["id"] + 0.5) * (PERIOD_S / COLUMNS)) * 1e9
    columns["pixels"] = ranges.T // RANGE_STEP_MM
    header = (
        struct.pack("<HH", 1, frame % 65536) + init_id.to_bytes(3, "little") + SERIAL.to_bytes(5, "little") + bytes(20)
    )
    return [header + columns[at : at + PACKET_COLUMNS].tobytes() + bytes(32) for at in range(0, count, PACKET_COLUMNS)]


def imu_packet(gyro: Floats, accel: Floats, time: float) -> bytes:
    return struct.pack("<3Q6f", *[int(time * 1e9)] * 3, *(accel / GRAVITY), *np.degrees(gyro))
