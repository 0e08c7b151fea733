"""A submap on disk: its surfels, in about six bytes each, and its ground. docs/formats.md describes the layout."""

import struct
import zlib

import numpy as np

from ...core.arrays import Flags, Floats, Ints, Records
from ..ground import ground_map
from ..ground.ground_map import GroundLayer
from ..surfels import SURFEL, VOXEL_M

HEADER = struct.Struct("<4sI3d")
MAGIC, NO_GROUND = b"SSM2", b"SSM1"
"""The second ends after the surfels. Routes of format 1 have it, and so does the refresh layer."""
GROUND_HEADER = struct.Struct("<qqI2f")
HEIGHT_STEP_M = 0.01
MEASURED, OPEN, COVER_SHIFT = 1, 2, 2
POSITION_STEP_M = 0.004
NORMAL_STEPS = 60
ROUGHNESS_STEP_M = 0.004
ROUGH_M, COARSER = 0.06, 16
"""Leaves and grass are stored in steps this many times larger: they say nothing finer, and are most of a forest."""
POSITION, NORMAL = ("x", "y", "z"), ("nx", "ny", "nz")


def encode(surfels: Records, centre: Floats, ground: GroundLayer | None) -> bytes:
    """Sorted, differenced and split into byte planes, which is what lets zlib shrink it."""
    surfels = surfels[stored_order(surfels)]
    coarse = np.where(_is_rough(surfels), COARSER, 1)
    offsets = np.array([surfels[axis] - at for axis, at in zip(POSITION, centre, strict=True)])
    steps = np.round(offsets / (POSITION_STEP_M * coarse)) * coarse
    differences = np.diff(steps.clip(-32000, 32000).astype("<i2"), axis=1, prepend=np.int16(0)).astype("<i2")
    normals = (np.round(np.array([surfels[axis] for axis in NORMAL]) * NORMAL_STEPS / coarse) * coarse).astype(np.int8)
    roughness = np.ceil(surfels["roughness"] / ROUGHNESS_STEP_M - 1e-3).clip(0, 250).astype(np.uint8)
    roughness[coarse > 1] += -roughness[coarse > 1] % 4
    planes = differences.view(np.uint8).reshape(3, -1, 2).transpose(0, 2, 1)
    packed = planes.tobytes() + normals.tobytes() + roughness.tobytes()
    packed += b"" if ground is None else _encoded_ground(ground, centre[2])
    return HEADER.pack(NO_GROUND if ground is None else MAGIC, len(surfels), *centre) + zlib.compress(packed, 6)


def stored_order(surfels: Records) -> Ints:
    x, z = (np.floor(surfels[axis] / VOXEL_M) for axis in "xz")
    return np.asarray(np.lexsort((surfels["y"], x, z, _is_rough(surfels))))


def _is_rough(surfels: Records) -> Flags:
    return np.asarray((surfels["roughness"] > ROUGH_M) | (surfels["roughness"] == 0))


def _encoded_ground(ground: GroundLayer, level: float) -> bytes:
    cells = ground.cells.ravel()
    measured = np.isfinite(cells["low"])
    flags = (MEASURED * measured + OPEN * cells["open"] + (cells["cover"] << COVER_SHIFT)).astype(np.uint8)
    steps = np.round((cells["low"][measured] - level) / HEIGHT_STEP_M).clip(-16000, 16000)
    planes = np.diff(steps, prepend=0).astype("<i2").view(np.uint8).reshape(-1, 2).T
    header = GROUND_HEADER.pack(ground.i, ground.j, len(ground.cells), *ground.tilt)
    return header + bytes(flags) + bytes(planes.ravel())


def _decoded_ground(packed: bytes, level: float) -> GroundLayer:
    i, j, size, *tilt = GROUND_HEADER.unpack_from(packed)
    flags, planes = np.split(np.frombuffer(packed, np.uint8, offset=GROUND_HEADER.size), [size * size])
    cells = np.zeros(size * size, ground_map.MEASURED)
    cells["low"], cells["open"], cells["cover"] = np.nan, flags & OPEN, flags >> COVER_SHIFT
    differences = np.ascontiguousarray(planes.reshape(2, -1).T).view("<i2")
    cells["low"][flags & MEASURED > 0] = level + HEIGHT_STEP_M * np.cumsum(differences)
    return GroundLayer(i, j, cells.reshape(size, size), (tilt[0], tilt[1]))


def decode(data: bytes) -> tuple[Records, GroundLayer | None]:
    """A submap of format 1 has no ground."""
    magic, count, *centre = HEADER.unpack_from(data)
    packed = zlib.decompress(data[HEADER.size :])
    planes = np.frombuffer(packed, np.uint8, 10 * count).reshape(10, count)
    steps = np.cumsum((planes[0:6:2] | planes[1:6:2].astype(np.uint16) << 8).view(np.int16), axis=1, dtype=np.int16)
    normals = planes[6:9].view(np.int8).astype(np.float32)
    normals /= np.maximum(np.linalg.norm(normals, axis=0), 1)
    surfels = np.empty(count, SURFEL)
    for i in range(3):
        surfels[POSITION[i]], surfels[NORMAL[i]] = centre[i] + steps[i] * POSITION_STEP_M, normals[i]
    surfels["roughness"] = planes[9] * ROUGHNESS_STEP_M
    return surfels, _decoded_ground(packed[10 * count :], centre[2]) if magic == MAGIC else None
