"""The whole calibration, top to bottom. The configuration gives only the body's size and the gearing."""

import math
from collections.abc import Iterable

import numpy as np

from ...core import spatial
from ...core.messages import PointScan, Scan
from ...daemon.config import Config
from . import kinematics, response
from .estimates import Findings
from .ground import find_tilt_and_height, planes_underneath
from .motor_log import MotorLog
from .odometry import follow, steps

KINEMATIC_STEP_S, RESPONSE_STEP_S = 0.5, 0.1
"""Long enough to average the odometry's noise away; short enough to show a lag."""
PLANE_EVERY_M = 0.25
LEAST_FOOTPRINT_M = 0.5


def calibrate(scans: Iterable[Scan | PointScan], motors: MotorLog, config: Config) -> Findings:
    findings, drive = Findings(), follow(scans, config.robot)
    findings.notes += filter(None, [drive.cut_short])

    spaced = np.flatnonzero(drive.follows & (np.diff(drive.travel // PLANE_EVERY_M, prepend=0) > 0))
    footprint = max(math.hypot(config.robot.length, config.robot.width) / 3, LEAST_FOOTPRINT_M)
    planes = planes_underneath(drive.poses[spaced], drive.travel[spaced], drive.ground, footprint)
    mount = find_tilt_and_height(planes, drive.rough, findings)

    driven = kinematics.moving(steps(drive, mount, KINEMATIC_STEP_S))
    if not kinematics.has_travel(driven):
        why = (
            f"the drive is too short, is one steady turn, or has too little around it to follow; {kinematics.DRIVE_ON}"
        )
        findings.lack(why, "mount.x", "mount.yaw", *kinematics.WHEELS, *response.NAMES)
        return findings
    direction = -1.0 if motors.commands[:, 1].sum() < 0 else 1.0
    yaw = kinematics.find_yaw_and_x(driven, config.mount, direction, findings)
    mount = spatial.compose(0.0, 0.0, 0.0, 0.0, 0.0, yaw) @ mount
    findings.notes.append(f"This takes the drive to have been mostly {'forwards' if direction > 0 else 'backwards'}.")

    if len(motors.counts):
        driven = kinematics.moving(steps(drive, mount, KINEMATIC_STEP_S))
        kinematics.find_wheels(driven, motors.counts, config.motor, findings)
    else:
        why = "there are no encoder counts in it; they come from the roboteq driver, with recording.raw"
        findings.lack(why, *kinematics.WHEELS)

    if "motor.wheel_radius" in findings.estimates:  # the encoders are finer than the LiDAR, and feel no bumps
        motion = motors.wheel_steps(config.motor)
    else:
        motion = np.delete(steps(drive, mount, RESPONSE_STEP_S), 3, axis=1)
    response.find_response(motion, motors.commands, findings)
    return findings
