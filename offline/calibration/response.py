"""The delay and lag from a command to the motion, by fitting that model to a repeat."""

import numpy as np
from scipy.optimize import least_squares
from scipy.signal import lfilter

from ...core.arrays import Floats
from .estimates import STRETCHES, Findings, jackknife

TICK_S = 0.005
EXPIRES_S = 0.2
"""A command that is not followed by another has ended by then."""
LEAST_CHANGE = 0.5
"""m/s gained and lost in all. Steady driving shows no timing."""
START, LOWEST, HIGHEST = (0.1, 0.2), (0.0, 0.005), (1.0, 2.0)
NOISE_M = 0.005
CLOCK_BIAS_S = 0.015
"""Half a control period: when a command was sent is known, but not when it was read."""
REMEDY = "record a repeat with several starts, stops and swerves"
NAMES = ("robot.delay", "robot.lag")


def find_response(steps: Floats, commands: Floats, findings: Findings) -> None:
    """`commands` has rows of `[time, speed, yaw rate]`, and `steps` of `[start, end, a, b]`.

    `a` and `b` are any two measures of motion, in about metres: each side's wheels, or the body's travel and turn.
    """
    if len(commands) < 2 or not len(steps):
        findings.lack("there are no commands in it; calibrate from the recording of a repeat", *NAMES)
        return
    times = np.arange(steps[0, 0] - HIGHEST[0], steps[-1, 1] + TICK_S, TICK_S)
    latest = (np.searchsorted(commands[:, 0], times, "right") - 1).clip(0)
    in_force = (times >= commands[latest, 0]) & (times - commands[latest, 0] < EXPIRES_S)
    held = commands[latest, 1:] * in_force[:, None]
    rows = steps[np.interp(steps[:, 0], times, in_force) > 0]
    if len(rows) < 3 * STRETCHES or np.abs(np.diff(held[:, 0])).sum() < LEAST_CHANGE:
        findings.lack(f"the commands hardly change; {REMEDY}", *NAMES)
        return

    def misfit(response: Floats, rows: Floats) -> Floats:
        delay, kept = response[0], np.exp(-TICK_S / response[1])
        totals = np.cumsum(lfilter([1 - kept], [1, -kept], held, axis=0), axis=0) * TICK_S
        expected = np.hstack([np.diff(np.interp(rows[:, :2] - delay, times + TICK_S, total)) for total in totals.T])
        gains = np.linalg.lstsq(expected, rows[:, 2:], rcond=None)[0]  # free, so that radius and wiring are no matter
        return np.ravel(rows[:, 2:] - expected @ gains)

    def fit(rows: Floats) -> Floats:
        solved = least_squares(misfit, START, bounds=(LOWEST, HIGHEST), loss="soft_l1", f_scale=NOISE_M, args=(rows,))
        return np.array(solved.x)

    for name, estimate in zip(NAMES, jackknife(fit, rows), strict=True):
        findings.offer(name, estimate.widened(CLOCK_BIAS_S), 0.15, REMEDY)
