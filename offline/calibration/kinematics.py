"""The mount's yaw and offset, and the wheels, from two facts about a skid-steer.

Its turning centre does not move sideways; and each side rolls the centre's travel, plus or minus half the track for
each radian of turn. Steps are rows of `[start, end, forward, left, turn]`.
"""

import math

import numpy as np

from ...core.arrays import Floats
from ...drivers.vehicles.settings import MotorSettings
from ...perception.settings import Mount
from .estimates import STRETCHES, Estimate, Findings, jackknife, robust_fit
from .ground import BEAM_BIAS_DEG

LEAST_TRAVEL_M, LEAST_TURN = 3.0, math.radians(20)
MOVING_M = 0.03
"""A step in which a point a metre from the sensor moves less than this is at rest."""
LONGEST_SILENCE_S = 0.3
MOST_UNEQUAL = 0.15
"""The two sides' counts for a metre differ by no more than this, unless an encoder or a wheel is at fault."""
SCALE_BIAS, TRACK_BIAS, OFFSET_BIAS_M = 0.005, 0.03, 0.01
"""Allowed for slip, which is much the same all through one drive and differs on other ground."""
DRIVE_ON, TURN = "drive 10 m or more", "drive a straight and a tight turn each way"
WHEELS = ("motor.left_sign", "motor.right_sign", "motor.left_channel", "motor.wheel_radius", "motor.track", "mount.y")


def moving(steps: Floats) -> Floats:
    in_motion: Floats = steps[np.linalg.norm(steps[:, 2:], axis=1) > MOVING_M]
    return in_motion


def _beyond(motion: Floats, other: Floats) -> float:
    """How much of one motion is not simply in proportion to the other. On a steady circle, none of the turning is."""
    return float(np.abs(motion - other * (other @ motion) / max(float(other @ other), 1e-9)).sum())


def has_travel(steps: Floats) -> bool:
    return len(steps) >= STRETCHES and math.hypot(*(_beyond(steps[:, i], steps[:, 4]) for i in (2, 3))) > LEAST_TRAVEL_M


def _has_turns(steps: Floats) -> bool:
    return _beyond(steps[:, 4], steps[:, 2]) > LEAST_TURN


def _turned(steps: Floats, yaw: float) -> Floats:
    travel = (steps[:, 2] + 1j * steps[:, 3]) * np.exp(1j * yaw)
    return np.column_stack([steps[:, :2], travel.real, travel.imag, steps[:, 4]])


def find_yaw_and_x(steps: Floats, configured: Mount, direction: float, findings: Findings) -> float:
    """Returns the yaw in radians. `direction` is 1 if the drive was mostly forwards, and -1 if backwards."""
    travel = direction * (steps[:, 2] + 1j * steps[:, 3])
    rough = -float(np.angle(np.sum(travel**2))) / 2  # the axis of travel, whichever way it was driven
    rough += math.pi * float(np.sum(travel * np.exp(1j * rough)).real < 0)
    ahead = _turned(steps, rough)
    turns = _has_turns(ahead)

    def fit(rows: Floats) -> Floats:
        forward, left, turn = rows[:, 2:].T
        if turns:
            slope, lever = robust_fit(np.column_stack([forward, turn]), left)
        else:
            lever = configured.position[0]
            (slope,) = robust_fit(forward[:, None], left - lever * turn)
        return np.array([math.degrees(rough - math.atan(slope)), lever / math.hypot(1, slope)])

    yaw, x = jackknife(fit, ahead)
    if turns:
        findings.offer("mount.x", x.widened(OFFSET_BIAS_M), 0.15, TURN)
    else:  # a metre of error in the configured offset would pass for this much yaw
        yaw = yaw.widened(math.degrees(abs(ahead[:, 2] @ ahead[:, 4]) / (ahead[:, 2] @ ahead[:, 2])))
        findings.lack(f"the drive has too little turning; {TURN}", "mount.x")
    yaw = Estimate(math.remainder(yaw.value, 360), yaw.uncertainty)
    findings.offer("mount.yaw", yaw.widened(BEAM_BIAS_DEG), 1.5, DRIVE_ON)
    return math.radians(yaw.value)


def find_wheels(steps: Floats, counts: Floats, motor: MotorSettings, findings: Findings) -> None:
    """`steps` are along the body's axes. `counts` has rows of `[time, channel 1, channel 2]`."""
    rows = _with_counts(steps, counts)
    if not has_travel(rows):
        findings.lack("the encoders were not recorded over enough of the drive", *WHEELS)
        return
    turns = _has_turns(rows)

    def gains(rows: Floats) -> Floats:
        """Counts for a metre and for a radian, by channel."""
        inputs = rows[:, [2, 4] if turns else [2]]
        return np.array([robust_fit(inputs, rows[:, channel]) for channel in (5, 6)]).T

    per_metre = gains(rows)[0]
    if np.abs(per_metre).min() <= (1 - MOST_UNEQUAL) * np.abs(per_metre).max():
        counted = " and ".join(f"{abs(value):.0f}" for value in per_metre)
        findings.lack(f"channels 1 and 2 counted {counted} for a metre; check the encoders", *WHEELS)
        return
    per_radian = motor.encoder_counts * motor.gear_ratio / (2 * math.pi)
    (radius,) = jackknife(lambda rows: np.array([per_radian / np.abs(gains(rows)[0]).mean()]), rows)
    findings.offer("motor.wheel_radius", radius.widened(SCALE_BIAS * radius.value), 0.05 * radius.value, DRIVE_ON)
    findings.notes.append(
        f"The radius is for gear_ratio = {motor.gear_ratio:g} and encoder_counts = {motor.encoder_counts}. "
        "If it is far from the tyre's, one of those is wrong."
    )
    if not turns:
        findings.lack(f"the drive has too little turning; {TURN}", *set(WHEELS) - {"motor.wheel_radius"})
        return

    def geometry(rows: Floats) -> Floats:
        per_metre, per_turn = gains(rows)
        first, second = per_turn / per_metre  # how far each channel's side is to the right of the sensor
        return np.array([second - first, (first + second) / 2])

    track, y = jackknife(geometry, rows)
    _offer_geometry(track, y, per_metre, findings)


def _offer_geometry(track: Estimate, y: Estimate, per_metre: Floats, findings: Findings) -> None:
    """`track` is negative if channel 1 is on the right."""
    width = abs(track.value)
    findings.offer("mount.y", y.widened(OFFSET_BIAS_M), 0.15, TURN)
    findings.offer("motor.track", Estimate(width, track.uncertainty).widened(TRACK_BIAS * width), 0.2 * width, TURN)
    if track.uncertainty > width / 2:
        findings.lack(f"the two sides cannot be told apart; {TURN}", *WHEELS[:3])
        return
    left = int(track.value < 0)
    wiring = np.sign(per_metre[left]), np.sign(per_metre[1 - left]), left + 1
    findings.estimates |= {name: Estimate(int(value), 0) for name, value in zip(WHEELS, wiring, strict=False)}


def _with_counts(steps: Floats, counts: Floats) -> Floats:
    """The steps that the encoders cover, each with what the two channels counted in it."""
    if len(counts) < 2:
        return np.empty((0, 7))
    times = counts[:, 0]
    after = np.searchsorted(times, steps[:, :2]).clip(1, len(times) - 1)
    heard = (
        (times[after] - times[after - 1] < LONGEST_SILENCE_S) & (steps[:, :2] > times[0]) & (steps[:, :2] < times[-1])
    )
    counted = [np.diff(np.interp(steps[:, :2], times, counts[:, channel]), axis=1) for channel in (1, 2)]
    covered: Floats = np.hstack([steps, *counted])[heard.all(axis=1)]
    return covered
