"""Rigid transforms in three dimensions, as 4 x 4 matrices. A twist is (vx, vy, vz, wx, wy, wz) in the body's frame."""

import math

import numpy as np

from .arrays import Floats
from .robot import Pose

GRAVITY = 9.80665


def _skew(v: Floats) -> Floats:
    return np.array([[0, -v[2], v[1]], [v[2], 0, -v[0]], [-v[1], v[0], 0]])


def _rotation_and_jacobian(turn: Floats) -> tuple[Floats, Floats]:
    angle, cross = max(math.sqrt(turn @ turn), 1e-5), _skew(turn)
    a, b = math.sin(angle) / angle, 2 * (math.sin(angle / 2) / angle) ** 2
    square = cross @ cross
    return np.eye(3) + a * cross + b * square, np.eye(3) + b * cross + (1 - a) / angle**2 * square


def exp(twist: Floats) -> Floats:
    result = np.eye(4)
    result[:3, :3], jacobian = _rotation_and_jacobian(twist[3:])
    result[:3, 3] = jacobian @ twist[:3]
    return result


def log(transform: Floats) -> Floats:
    """The inverse of `exp`, for rotations of less than half a turn."""
    r = transform[:3, :3]
    axis = np.array([r[2, 1] - r[1, 2], r[0, 2] - r[2, 0], r[1, 0] - r[0, 1]]) / 2
    sine = math.sqrt(axis @ axis)
    turn = axis * (math.atan2(sine, (np.trace(r) - 1) / 2) / sine if sine > 1e-9 else 1.0)
    return np.concatenate([np.linalg.solve(_rotation_and_jacobian(turn)[1], transform[:3, 3]), turn])


def inverse(transform: Floats) -> Floats:
    result = np.eye(4)
    result[:3, :3] = transform[:3, :3].T
    result[:3, 3] = -transform[:3, 3] @ transform[:3, :3]
    return result


def between(first: Floats, second: Floats) -> Floats:
    """The twist that leads from one pose to another in unit time."""
    return log(inverse(first) @ second)


def adjoint(transform: Floats) -> Floats:
    """Takes a twist in a pose's own frame to the frame that the pose is given in."""
    result, rotation = np.zeros((6, 6)), transform[:3, :3]
    result[:3, :3] = result[3:, 3:] = rotation
    result[:3, 3:] = _skew(transform[:3, 3]) @ rotation
    return result


def compose(x: float, y: float, z: float, roll: float, pitch: float, yaw: float) -> Floats:
    cr, sr, cp, sp, cy, sy = (f(angle) for angle in (roll, pitch, yaw) for f in (math.cos, math.sin))
    return np.array(
        [
            [cy * cp, cy * sp * sr - sy * cr, cy * sp * cr + sy * sr, x],
            [sy * cp, sy * sp * sr + cy * cr, sy * sp * cr - cy * sr, y],
            [-sp, cp * sr, cp * cr, z],
            [0.0, 0.0, 0.0, 1.0],
        ]
    )


def decompose(transform: Floats) -> tuple[float, float, float, float, float, float]:
    """The arguments of `compose`."""
    (xx, _, _, x), (yx, _, _, y), (zx, zy, zz, z) = transform[:3].tolist()
    return x, y, z, math.atan2(zy, zz), math.atan2(-zx, math.hypot(zy, zz)), math.atan2(yx, xx)


def flattened(transform: Floats) -> Pose:
    x, y, _, _, _, yaw = decompose(transform)
    return Pose(x, y, yaw)
