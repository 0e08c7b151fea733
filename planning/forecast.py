"""Time in the collision check: someone on the move is an obstacle where they will be when the robot gets there.

Only those who travel along the route are planned round. For someone who crosses it, the robot waits instead.
"""

import numpy as np

from ..core.arrays import Floats, Records
from ..core.messages import MovingDisc, Progress
from ..core.obstacles import NO_DISCS
from ..core.robot import Pose, Robot
from ..core.route import place, project, segment
from ..core.settings import DriveSettings

HORIZON_S, STEP_S = 20.0, 0.2
PACE = 0.85
"""The share of its speed that the robot keeps up while it moves aside."""
ONCOMING_SLANT, AHEAD_SLANT = 0.5, 0.25
SLOW = 0.6
CREEPING = 0.2
"""m/s. Anything slower would hold up a J8 for over 20 s by crossing, so it is planned round whichever way it goes."""
COURTESY_M, EDGE_M = 0.45, 0.2
"""Extra room for someone oncoming, as far as the corridor allows. It lets the robot slow down as they pass."""
SWAY, SLANTING = 0.07, 0.3
"""m/s across the route. The first is taken for noise, which over the horizon would shut one side and then the other.
The second is believed in full."""
AMPLE_M = 0.7
"""Extra room wanted before overtaking, since someone walking away cannot see the robot."""


def sweeps(
    knots: Records,
    robot: Robot,
    drive: DriveSettings,
    progress: Progress,
    tracks: tuple[MovingDisc, ...],
    path: Records,
) -> Floats:
    """Rows of `[x, y, radius]`, widened so that the ordinary margin from them is the moving margin.

    `path` is the present plan's, and may be empty.
    """
    discs = np.vstack([NO_DISCS, *(_sweep(knots, robot, drive, progress.p, track, path) for track in tracks)])
    # Where the robot is now, it will no longer be. Keeping those discs would only leave it no way to start.
    local = (discs[:, 0] - progress.pose.x + 1j * (discs[:, 1] - progress.pose.y)) * np.exp(-1j * progress.pose.yaw)
    beyond = np.abs([local.real, local.imag]).T - np.array(robot.body)
    discs[:, 2] = np.minimum(discs[:, 2], np.linalg.norm(np.maximum(beyond, 0), axis=1) - drive.margin - 0.05)
    return discs[discs[:, 2] > 0]


def _sweep(
    knots: Records, robot: Robot, drive: DriveSettings, robot_p: float, track: MovingDisc, path: Records
) -> Floats:
    p, q = project(knots, Pose(track.x, track.y, 0.0), robot_p + 8.0, 12.0)
    knot, velocity = knots[segment(knots, p)], complex(track.vx, track.vy)
    heading = np.exp(1j * place(knots, p, 0.0).yaw)
    drift = (velocity / heading).imag
    velocity -= 1j * heading * np.interp(drift, (-SLANTING, -SWAY, SWAY, SLANTING), (0, -SWAY, SWAY, 0))
    relative = velocity / heading * knot["direction"]
    along, radius = relative.real, track.radius + max(drive.moving_margin - drive.margin, 0.0)
    times, abreast = np.arange(0, HORIZON_S, STEP_S), robot.length / 2 + track.radius + drive.margin
    lead = p + along * times - (robot_p + PACE * drive.speed * times)
    if along < 0 and abs(relative.imag) < -ONCOMING_SLANT * along:
        times = times[lead > 0]
        offsets = q + relative.imag * knot["direction"] * np.r_[0, times]
        left, right = knot["left"] - offsets.max(), knot["right"] + offsets.min()
        lean = _lean(path, p + along * len(times) * STEP_S, p, q)
        # Courtesy that fitted only the wider side would shut the one that the robot has begun to take.
        room = max(left, right) if abs(lean) < robot.width / 2 else left if lean > 0 else right
        radius += min(max(room - radius - drive.margin - robot.width / 2 - EDGE_M, 0.0), COURTESY_M)
    elif abs(relative) < CREEPING:
        times = times[lead > -abreast]
    elif 0 < along < SLOW * drive.speed and abs(relative.imag) < AHEAD_SLANT * along:
        radius += AMPLE_M
        if max(knot["left"] - q, knot["right"] + q) < radius + drive.margin + robot.width / 2:
            return NO_DISCS
        times = times[np.abs(lead) < abreast]
    else:
        return NO_DISCS
    places = complex(track.x, track.y) + velocity * times
    return np.column_stack([places.real, places.imag, np.full(len(times), radius)])


def _lean(path: Records, first_p: float, last_p: float, q: float) -> float:
    """The furthest that a stretch of the plan gets from offset q, positive to the left."""
    apart = np.r_[0.0, path["q"][(first_p <= path["p"]) & (path["p"] <= last_p)] - q]
    return float(apart[np.argmax(np.abs(apart))])
