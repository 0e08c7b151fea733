"""What passes between stages. `stamp` is the time of the measurement behind a message, on the daemon's clock."""

import math
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from .arrays import Floats, Ints, Records, fields
from .obstacles import NO_DISCS, index_discs
from .robot import Pose

# `heading` is the route's yaw at p; `right` and `left` are the least and greatest q of the homotopy class there.
PATH_ROW = fields(p="f8", q="f8", x="f8", y="f8", yaw="f8", heading="f8", right="f8", left="f8", speed="f8")
# A taught pose with its limits. `no_ahead` and `no_back` bar driving in the direction of `yaw`, and against it.
TAUGHT_GROUND = fields(x="f8", y="f8", yaw="f8", left="f8", right="f8", speed="f8", no_ahead="?", no_back="?")
NO_PLACES: Floats = np.empty((0, 2))


@dataclass(frozen=True)
class Beams:
    """Pixel (row, column) at range r is at `origins + r * directions` in the sensor's frame."""

    directions: Floats
    origins: Floats


@dataclass(frozen=True)
class Scan:
    """One turn of the LiDAR."""

    stamp: float
    """The middle of the sweep."""
    received: float
    """When its last packet arrived."""
    ranges: Ints
    """Millimetres, beams by columns; zero for no return."""
    times: Floats
    """Seconds from `stamp` for each column."""
    beams: Beams
    window: float = 1.0
    """The share of the turn that the sensor is set to measure."""
    gyro: Floats | None = None
    """The mean rate of turn during the sweep, rad/s in the sensor's frame, if it sends IMU packets."""
    accel: Floats | None = None


@dataclass(frozen=True)
class PointScan:
    """One turn of any spinning LiDAR, as a recording holds it: the returns alone, in any order."""

    stamp: float
    received: float
    points: Floats
    """Rows of `[x, y, z]` in the sensor's frame, finite and not zero."""
    times: Floats
    """Seconds from `stamp` for each point; zeros if they are not known."""
    gyro: Floats | None = None
    accel: Floats | None = None


@dataclass(frozen=True)
class Fix:
    """Where the robot is in the route's frame."""

    stamp: float
    pose: Pose
    received: float = math.nan
    nearby: Floats | None = None
    """Rows of `[x, y]` in the body's frame: raw returns that stand near the robot, for the safety gate."""
    roll: float = 0.0
    pitch: float = 0.0
    """Positive with the left side up, and with the nose down."""
    blind: Floats = field(default_factory=lambda: NO_PLACES)
    """Rows of `[x, y]` in the body's frame: places where a person would be hidden by beams that do not work."""


class Terrain(IntEnum):
    """What the robot makes of a place."""

    DRIVABLE = 0
    SOLID = 1
    DROP = 2
    TOO_STEEP = 3
    UNSEEN = 4

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", " ")


GROUND_VIEW_CELL_M = 0.4


@dataclass(frozen=True)
class MovingDisc:
    """Something that moves, as a disc."""

    x: float
    y: float
    radius: float
    vx: float
    vy: float
    spread: float
    """Standard deviation of the velocity, m/s."""


@dataclass(frozen=True)
class ObstacleMap:
    """What to keep clear of, in the route's frame."""

    stamp: float
    discs: Floats = field(default_factory=lambda: NO_DISCS)
    """Rows of `[x, y, radius]`."""
    changed_cells: int = 0
    """How many of the first discs are new since the teach; the rest were there already."""
    tracks: tuple[MovingDisc, ...] = ()
    sight: float = math.inf
    """How far ahead of the body the route is seen."""
    bystanders: Floats = field(default_factory=lambda: NO_DISCS)
    """Discs round those obstacles that could be people standing still."""
    causes: Ints = field(default_factory=lambda: np.empty(0, np.uint8))
    """The `Terrain` of each of the first discs. Any further discs are solid."""
    ground: Floats = field(default_factory=lambda: NO_DISCS)
    """For people to look at: rows of `[x, y, Terrain]`, one for each square of `GROUND_VIEW_CELL_M` near the route."""
    speed_limit: float = math.inf
    """The most that the ground here and just ahead allows: for a side slope, and to find the smallest hole."""
    unseen: Floats = field(default_factory=lambda: NO_PLACES)
    """Rows of `[x, y]`: ground nearby that has not come into view, as beyond a crest or round a corner."""
    hidden: Floats = field(default_factory=lambda: NO_PLACES)
    """Rows of `[x, y]`: where someone went into the blind zone, and has not been seen to leave."""
    nodes: Records = field(init=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "nodes", index_discs(self.discs))

    def cause_near(self, x: float, y: float) -> Terrain:
        """What the disc nearest to a place stands for."""
        gaps = np.hypot(self.discs[:, 0] - x, self.discs[:, 1] - y) - self.discs[:, 2]
        nearest = int(np.argmin(gaps)) if len(gaps) else 0
        return Terrain(self.causes[nearest]) if nearest < len(self.causes) else Terrain.SOLID


@dataclass(frozen=True)
class Progress:
    """How the controller is getting on, for the planner."""

    pose: Pose
    p: float
    astray: bool = False
    """The robot has left its plan's corridor, or cannot follow the plan."""
    may_back: bool = True


BACKING = "backing up"
"""The trigger of a plan that backs out of a tight spot."""


@dataclass(frozen=True)
class Plan:
    """A path through the planning window, as rows of `PATH_ROW`."""

    stamp: float
    path: Records
    reaches_end: bool
    blocked_at: float | None = None
    """p where the way is shut. The path then ends at a place to wait."""
    trigger: str = ""
