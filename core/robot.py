"""The vehicle's shape and limits. The defaults are an ARGO J8's."""

import math
from typing import NamedTuple

from pydantic import Field

from .settings import Table


class Pose(NamedTuple):
    x: float
    y: float
    yaw: float


class Twist(NamedTuple):
    speed: float
    yaw_rate: float


STILL = Twist(0.0, 0.0)
CONTROL_PERIOD = 1 / 30
BRAKING = 2.0
"""Braking may be this many times harder than the acceleration limits."""
GRIP = 0.6
"""Friction of tyres on dry earth or gravel, where the configured braking is taken to hold."""
LEAST_BRAKING_SHARE = 0.15
NOTICE_S = 0.2
"""From something coming into view until the robot acts on it."""
CRAWL_M = 0.4
"""Unseen ground slows the robot until it can stop in this. Stopping altogether would never bring it into view."""


class Body(NamedTuple):
    half_length: float
    half_width: float


class Robot(Table):
    """The vehicle: a rectangle centred on the point that it turns about."""

    length: float = Field(default=3.04, ge=0, le=20, description="m")
    width: float = Field(default=1.56, ge=0, le=10, description="m, over the tyres")
    height: float = Field(
        default=1.8, gt=0, le=10, description="m, with its load; the robot drives under anything higher"
    )
    max_speed: float = Field(default=2.0, gt=0, le=10, description="m/s")
    max_yaw_rate: float = Field(default=1.0, gt=0, le=10, description="rad/s")
    max_accel: float = Field(default=1.0, gt=0, le=20, description="m/s^2; braking may be twice as hard")
    max_yaw_accel: float = Field(default=1.5, gt=0, le=50, description="rad/s^2")
    delay: float = Field(default=0.1, ge=0, le=1, description="s from sending a command until the motors act on it")
    lag: float = Field(default=0.2, ge=0, le=2, description="s, time constant of the response; refined while driving")

    @property
    def body(self) -> Body:
        return Body(self.length / 2, self.width / 2)

    def braking(self, descent: float = 0.0) -> float:
        """m/s^2 on ground that falls by `descent` radians, which uses up its share of the grip. Uphill earns none."""
        slope = max(descent, 0.0)
        return BRAKING * self.max_accel * max(math.cos(slope) - math.sin(slope) / GRIP, LEAST_BRAKING_SHARE)

    @property
    def lookout_m(self) -> float:
        """How far beyond the body it could have to stop for something."""
        return self.stopping_distance(self.max_speed) + 1

    def speed_within(self, room: float, notice: float = 0.0, descent: float = 0.0) -> float:
        """The fastest from which it stops in `room` metres, if it takes `notice` seconds to decide."""
        reaction, braking = self.delay + self.lag + notice, self.braking(descent)
        return braking * (math.sqrt(reaction**2 + 2 * max(room, 0.0) / braking) - reaction)

    def stopping_distance(self, speed: float, descent: float = 0.0) -> float:
        """Metres from deciding to brake until rest."""
        return abs(speed) * (self.delay + self.lag) + speed**2 / (2 * self.braking(descent))
