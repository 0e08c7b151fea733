"""Surfels on disk, in about six bytes each. docs/formats.md describes the layout."""

import struct
import zlib

import numpy as np

from ...core.arrays import Floats, Records
from ..surfels import SURFEL

HEADER = struct.Struct("<4sI3d")
MAGIC = b"SSM1"
POSITION_STEP_M = 0.004
NORMAL_STEPS = 60
ROUGHNESS_STEP_M = 0.004
POSITION, NORMAL = ("x", "y", "z"), ("nx", "ny", "nz")


def encode(surfels: Records, centre: Floats) -> bytes:
    """Sorted, differenced and split into byte planes, which is what lets zlib shrink it."""
    surfels = surfels[np.lexsort((surfels["y"], np.floor(surfels["x"] / 0.3)))]
    steps = np.round(
        np.array([(surfels[axis] - at) / POSITION_STEP_M for axis, at in zip(POSITION, centre, strict=True)])
    )
    differences = np.diff(steps.clip(-32000, 32000).astype("<i2"), axis=1, prepend=np.int16(0)).astype("<i2")
    normals = np.round(np.array([surfels[axis] for axis in NORMAL]) * NORMAL_STEPS).astype(np.int8)
    roughness = np.ceil(surfels["roughness"] / ROUGHNESS_STEP_M).clip(0, 255).astype(np.uint8)
    planes = differences.view(np.uint8).reshape(3, -1, 2).transpose(0, 2, 1)
    return HEADER.pack(MAGIC, len(surfels), *centre) + zlib.compress(
        planes.tobytes() + normals.tobytes() + roughness.tobytes(), 4
    )


def decode(data: bytes) -> Records:
    _, count, *centre = HEADER.unpack_from(data)
    planes = np.frombuffer(zlib.decompress(data[HEADER.size :]), np.uint8).reshape(10, count)
    steps = np.cumsum((planes[0:6:2] | planes[1:6:2].astype(np.uint16) << 8).view(np.int16), axis=1, dtype=np.int16)
    normals = planes[6:9].view(np.int8).astype(np.float32)
    normals /= np.maximum(np.linalg.norm(normals, axis=0), 1)
    surfels = np.empty(count, SURFEL)
    for i in range(3):
        surfels[POSITION[i]], surfels[NORMAL[i]] = centre[i] + steps[i] * POSITION_STEP_M, normals[i]
    surfels["roughness"] = planes[9] * ROUGHNESS_STEP_M
    return surfels
