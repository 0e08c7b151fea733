"""Does the robot move as it was told? Judged from poses and commands alone, with no model that could be fooled.

Any sound vehicle's speed lies between zero and somewhat more than what was lately commanded, however late it responds
and however much its wheels slip. Motion outside those bounds is summed, less a small allowance, as in a CUSUM test.
"""

import math
from collections import deque

import numpy as np

from ..core.arrays import Floats
from ..core.geometry import wrap
from ..core.messages import Fix
from ..core.robot import STILL, Robot, Twist

SETTLING_S = 0.8
"""Added to the configured delay and three lags, for a vehicle that is twice as slow as configured."""
MOST_GAIN = np.array([1.5, 2.0])
"""Of speed and yaw rate. A skid-steer's yaw gain depends on the ground, so its track is often set generously."""
CREEP = 0.02
"""m/s or rad/s that is always allowed: several times the drift of a fix at rest."""
WANDER_M_PER_RAD, WANDER_RAD_PER_M = 0.4, 0.15
"""A skid-steer's centre wanders as it turns, and bumps turn it as it drives."""
CRAB = 0.1
"""Metres sideways for each metre driven: a side slope, or a LiDAR mounted up to 5 degrees askew."""
LEAST_TOLERANCE = np.array([0.15, 0.2, 0.15])
"""Metres along, radians, and metres sideways. Each moves the body by half the usual margin or a little more."""
NOISE_TOLERANCES = 9.0
"""Standard deviations of pose noise. The sums span the extremes of many fixes."""
NOISE_MEMORY = 50
MOST_SHARE = 0.4
"""Of a tolerance, from any one fix, so that a correction of the pose is not taken for motion."""
SLID_TOLERANCES = 3.0
RECOVERY = 0.25
"""Of the sideways sum, forgotten each second: grip that has returned should end the slowing."""
AT_REST = 0.1
"""m/s or rad/s, below which the difference of two fixes is mostly noise."""
CONTRADICTIONS = (("moved forward", "turned left"), ("moved backward", "turned right"))


class MotionMonitor:
    def __init__(self, robot: Robot) -> None:
        self._memory = robot.delay + 3 * robot.lag + SETTLING_S
        self._commands: deque[tuple[float, Twist]] = deque()
        self.restart()

    def restart(self) -> None:
        """For a new repeat, whose poses are in another frame."""
        self.velocity = STILL
        """As measured."""
        self._fix: Fix | None = None
        self._rates: deque[Floats] = deque(maxlen=3)
        self._allowed, self._excess = np.zeros((2, 2)), np.zeros((2, 2))
        """Rows for the positive and negative senses; columns for metres along and radians."""
        self._sideways = np.zeros(2)
        self._noise, self._samples = np.zeros(3), 0

    @property
    def slipping(self) -> bool:
        """The robot is moving sideways, and should slow down."""
        return bool(self._sideways.max() > self._tolerance[2])

    @property
    def _tolerance(self) -> Floats:
        return np.asarray(np.maximum(LEAST_TOLERANCE, NOISE_TOLERANCES * self._noise))

    def sent(self, now: float, command: Twist) -> None:
        commands = self._commands
        elapsed = now - commands[-1][0] if commands else 0.0
        commands.append((now, command))
        speeds, yaw_rates = zip(STILL, *(twist for _, twist in commands), strict=True)
        bounds = np.array([[max(speeds), max(yaw_rates)], [-min(speeds), -min(yaw_rates)]])
        self._allowed += MOST_GAIN * bounds * elapsed
        while now - commands[0][0] > self._memory:
            commands.popleft()

    def observe(self, fix: Fix) -> None:
        last, self._fix = self._fix, fix
        if last is None or fix.stamp <= last.stamp:
            return
        step, dt = _step(last, fix), fix.stamp - last.stamp
        self._learn_noise(step, dt)
        self._rates.append(step / dt)
        rates = np.median(self._rates, axis=0)
        moving = np.abs(rates) > np.maximum(AT_REST, 4 * self._noise / dt)
        self.velocity = Twist(*(rates * moving)[:2].tolist())

        (along, turn, sideways), most, senses = step, MOST_SHARE * self._tolerance, np.array([1.0, -1.0])
        wander = np.array([WANDER_M_PER_RAD * abs(turn), WANDER_RAD_PER_M * abs(along)]) + CREEP * dt
        beyond = np.outer(senses, step[:2]) - self._allowed - wander
        self._excess, self._allowed = np.maximum(self._excess + np.minimum(beyond, most[:2]), 0), np.zeros((2, 2))
        slid = senses * sideways - CRAB * abs(along) - wander[0]
        self._sideways = np.maximum(self._sideways * math.exp(-RECOVERY * dt) + np.minimum(slid, most[2]), 0)

    def take_contradiction(self) -> str | None:
        """What the robot did against its commands, once for each time that it adds up."""
        share = self._excess / self._tolerance[:2]
        if share.max() <= 1:
            return None
        sense, axis = np.unravel_index(share.argmax(), share.shape)
        self._excess = np.zeros((2, 2))
        return f"the robot {CONTRADICTIONS[sense][axis]}, against or beyond what was commanded"

    def take_slide(self) -> str | None:
        """Likewise, for a slip that slowing down has not cured."""
        if (metres := self._sideways.max()) <= SLID_TOLERANCES * self._tolerance[2]:
            return None
        side, self._sideways = ("left", "right")[self._sideways.argmax()], np.zeros(2)
        return f"the robot slid {metres:.1f} m to its {side}"

    def _learn_noise(self, step: Floats, dt: float) -> None:
        """Smooth motion has almost no second difference; white noise has one of about twice its deviation."""
        if self._rates:
            sample = np.abs(step - self._rates[-1] * dt) / 2
            self._samples = min(self._samples + 1, NOISE_MEMORY)
            self._noise += (np.minimum(sample, self._tolerance / 2) - self._noise) / self._samples


def _step(before: Fix, after: Fix) -> Floats:
    """Metres along, radians, and metres to the left, as on an arc."""
    turn = wrap(after.pose.yaw - before.pose.yaw)
    dx, dy, heading = after.pose.x - before.pose.x, after.pose.y - before.pose.y, before.pose.yaw + turn / 2
    cos, sin = math.cos(heading), math.sin(heading)
    return np.array([dx * cos + dy * sin, turn, dy * cos - dx * sin])
