"""The mount's height, roll and pitch: the plane of the ground as the sensor sees it."""

import math

import numpy as np
from scipy.spatial import cKDTree

from ...core import spatial
from ...core.arrays import Floats
from ...core.errors import InputError
from .estimates import STRETCHES, Estimate, Findings, jackknife, robust_fit

NEAR_M = 15.0
TRIALS = 400
ON_PLANE_M = 0.08
LEAST_ON_PLANE = 100
OFF_GRAVITY, OFF_AXIS = math.radians(25), math.radians(50)
"""How far the ground's normal may be from the accelerometer's reading, or with no IMU from the sensor's axis."""
SEEN_WITHIN_M = 15.0
"""Of travel. Ground that was seen earlier or later has had time to drift."""
LEAST_UNDER = 30
RANGE_BIAS_M, BEAM_BIAS_DEG = 0.015, 0.1
"""Allowed for the sensor's own calibration."""
REMEDY = "drive 10 m or more over firm, even ground"


def levelling(normal: Floats, height: float) -> Floats:
    """The mount, with no yaw or offset, of a sensor that sees the ground's normal so."""
    x, y, z = normal.tolist()
    return spatial.compose(0.0, 0.0, height, math.atan2(y, z), math.atan2(-x, math.hypot(y, z)), 0.0)


def rough_mount(points: Floats, accel: Floats | None) -> Floats:
    """From one scan in the sensor's frame, by RANSAC. It need only tell the odometry which way is up."""
    points = points[np.linalg.norm(points, axis=1) < NEAR_M].astype(float)
    points = points[:: len(points) // 4000 + 1]
    if len(points) >= LEAST_ON_PLANE:
        a, b, c = points[np.random.default_rng(0).integers(len(points), size=(3, TRIALS))]
        normals = np.cross(b - a, c - a)
        normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-12
        normals *= -np.sign(np.sum(normals * a, axis=1, keepdims=True))  # toward the sensor
        heights = -np.sum(normals * a, axis=1)
        if accel is None or np.linalg.norm(accel) < spatial.GRAVITY / 2:
            upward = np.abs(normals[:, 2]) > math.cos(OFF_AXIS)
        else:
            upward = normals @ accel > math.cos(OFF_GRAVITY) * np.linalg.norm(accel)
        support = upward * np.count_nonzero(np.abs(points @ normals.T + heights) < ON_PLANE_M, axis=0)
        if support.max() >= LEAST_ON_PLANE:
            return levelling(normals[support.argmax()], heights[support.argmax()])
        if accel is not None:  # its axes may not be the LiDAR's
            return rough_mount(points, None)
    raise InputError(f"the recording shows no ground within {NEAR_M:.0f} m of the sensor")


def planes_underneath(poses: Floats, travel: Floats, ground: Floats, radius: float) -> Floats:
    """For each pose of the sensor's foot, the ground that the vehicle stood on, as `z = a x + b y + c` in its frame.

    Rows are `[a, b, c, depth]`. In grass, the soil may be as far below the plane as the lowest returns: `depth`.
    That ground is hidden at the time. `ground` has rows of `[x, y, z, travel]`, seen before and after.
    """
    planes = []
    neighbours = cKDTree(ground[:, :2]).query_ball_point(poses[:, :2, 3], radius)
    for pose, metres, near in zip(poses, travel, neighbours, strict=True):
        under = ground[near]
        under = (under[np.abs(under[:, 3] - metres) < SEEN_WITHIN_M, :3] - pose[:3, 3]) @ pose[:3, :3]
        if len(under) >= LEAST_UNDER and np.linalg.eigvalsh(np.cov(under[:, :2].T))[0] > (radius / 4) ** 2:
            places = np.column_stack([under[:, :2], np.ones(len(under))])
            plane = robust_fit(places, under[:, 2])
            planes.append([*plane, np.percentile(places @ plane - under[:, 2], 95)])
    return np.reshape(planes, (-1, 4))


def find_tilt_and_height(planes: Floats, rough: Floats, findings: Findings) -> Floats:
    """Returns the best mount that has no yaw or offset."""
    if len(planes) < STRETCHES:
        findings.lack(
            f"it saw too little of the ground that it drove on; {REMEDY}", "mount.z", "mount.roll", "mount.pitch"
        )
        return rough

    def mount(rows: Floats) -> Floats:
        a, b, c, _ = (robust_fit(np.ones((len(rows), 1)), column)[0] for column in rows.T)
        normal = np.array([-a, -b, 1.0]) / math.hypot(a, b, 1.0)
        return levelling(normal @ rough[:3, :3], (rough[2, 3] - c) * normal[2])

    best = mount(planes)
    _, _, height, roll, pitch, _ = spatial.decompose(best)
    # As departures from the best, so that an upside-down sensor's roll does not wrap.
    departures = jackknife(lambda rows: np.array(spatial.decompose(mount(rows) @ spatial.inverse(best))[2:5]), planes)
    bias = math.hypot(RANGE_BIAS_M, np.median(planes[:, 3]))
    findings.offer("mount.z", Estimate(height, departures[0].uncertainty).widened(bias), 0.1, REMEDY)
    for name, angle, departure in ("mount.roll", roll, departures[1]), ("mount.pitch", pitch, departures[2]):
        estimate = Estimate(math.degrees(angle), math.degrees(departure.uncertainty))
        findings.offer(name, estimate.widened(BEAM_BIAS_DEG), 1.5, REMEDY)
    return best
