"""An IMU as drivers publish it, against the rotation that a LiDAR measured."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from sidestep.perception.odometry.imu_check import ImuCheck

MOUNT = Rotation.from_euler("xyz", (0, 25, 180), degrees=True).as_matrix()
SAME, AIRY = np.eye(3), np.array([[0, -1, 0], [-1, 0, 0], [0, 0, -1]])
QUARTER_TURN = np.array([[0, -1, 0], [1, 0, 0], [0, 0, 1]])
UP = 9.81 * np.array([0.17, 0, 0.985])


def winding(t, sway=0.06):
    return np.array([sway * np.sin(2.1 * t), sway * np.cos(1.3 * t), 0.4 * np.sin(0.5 * t)])


def checked(axes=SAME, gyro_unit=1.0, accel_unit=1.0, rates=winding, seconds=12, bias=0.01, check=None):
    """The check, the errors of what it last let through, and every warning on the way."""
    check, rng, warnings = check or ImuCheck(MOUNT), np.random.default_rng(0), set()
    published = MOUNT @ axes.T @ MOUNT.T
    for t in np.arange(0, seconds, 0.1):
        gyro = gyro_unit * published @ (rates(t) + rng.normal(bias, 0.003, 3))
        gyro, accel = check.corrected(t, gyro, accel_unit * published @ (UP + rng.normal(0, 0.1, 3)))
        glitch = 2.0 * (round(10 * t) == 70)
        check.compare(rates(t - 0.05) + rng.normal(glitch, 0.008, 3), 0.1)
        warnings.add(check.warning)
    errors = [
        None if found is None else np.linalg.norm(found - true) for found, true in ((gyro, rates(t)), (accel, UP))
    ]
    return check, errors, warnings


@pytest.mark.parametrize("rates", [winding, lambda t: winding(t, 0), lambda t: np.zeros(3), lambda t: winding(t) / 8])
@pytest.mark.parametrize("bias", [0, 0.025])
def test_a_sound_imu_is_never_doubted(rates, bias):
    _, (gyro, accel), warnings = checked(rates=rates, bias=bias)
    assert gyro < 0.06 and accel < 0.5 and warnings == {None}


@pytest.mark.parametrize(
    ("published", "warning"),
    [
        ({"gyro_unit": 180 / np.pi}, "gives deg/s, which is corrected"),
        ({"accel_unit": 1 / 9.81}, "gives g, which is corrected"),
        ({"axes": AIRY, "accel_unit": 1 / 9.81}, "the LiDAR's x, y, z are its -y, -x, -z"),
        ({"axes": QUARTER_TURN, "gyro_unit": 180 / np.pi}, "gives deg/s and has other axes"),
    ],
)
def test_other_units_and_axes_are_corrected_and_stay_so_through_a_rest(published, warning):
    check, (gyro, accel), _ = checked(**published)
    assert gyro < 0.03 and accel < 0.5 and warning in check.warning
    assert checked(**published, rates=lambda t: np.zeros(3), seconds=60, check=check)[2] == {check.warning}


@pytest.mark.parametrize(
    "published",
    [
        {"gyro_unit": 0.0},
        {"gyro_unit": 2.0},
        {"gyro_unit": -1.0},
        {"axes": Rotation.from_rotvec([0.7, 0, 0]).as_matrix()},
    ],
)
def test_an_imu_that_no_reading_explains_is_dropped(published):
    check, errors, _ = checked(**published)
    assert errors == [None, None] and "does not turn as the LiDAR does" in check.warning


def test_an_imu_upside_down_is_dropped_while_level_turns_leave_its_axes_open():
    check, errors, _ = checked(AIRY, rates=lambda t: winding(t, 0), seconds=0.1)
    assert errors[1] is None and "up is not up" in check.warning
    level = ImuCheck(np.eye(3))
    for t in np.arange(0, 6, 0.1):
        used = level.corrected(t, AIRY @ winding(t, 0), AIRY @ UP)
        level.compare(winding(t - 0.05, 0), 0.1)
    assert used == (None, None)


def test_an_accelerometer_with_gravity_taken_out_is_dropped_and_the_gyro_kept():
    check, (gyro, accel), _ = checked(accel_unit=0.02)
    assert gyro < 0.03 and accel is None and "does not feel gravity" in check.warning
