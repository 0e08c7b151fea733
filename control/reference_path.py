"""A plan made ready to drive: progress along it, a speed for every place, and reference poses in time.

Progress σ counts turning as well as distance, so cusps and turns on the spot need no special case.
"""

import math

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ..core.arrays import Floats, Records, fields
from ..core.geometry import clamp, interval, norm, wrap
from ..core.jit import kernel, leaf
from ..core.messages import PATH_ROW
from ..core.robot import Pose, Robot
from .model import Response, VehicleState

# `forward` is ds/dσ, signed; `turn` is dyaw/dσ; `rate` is the scheduled dσ/dt.
REF_POINT = fields(**dict.fromkeys([*(PATH_ROW.names or ()), "sigma", "forward", "turn", "rate"], "f8"))
# `limit` is the most speed allowed anywhere on the way to this row from the one before.
REFERENCE = fields(x="f8", y="f8", yaw="f8", speed="f8", yaw_rate="f8", limit="f8")

EFFORT = 0.6
"""The share of each limit that the schedule uses. The rest is kept for corrections."""
CRAWL = 0.12
"""The least dσ/dt short of the end, so that the reference passes through cusps."""
BESIDE_OBSTACLE, IN_NARROWS = 0.85, 0.5
BESIDE_M = 0.2
"""The robot counts as beside an obstacle within this much more than the margin."""
ON_ROUTE_M = 0.05
LOOK_AHEAD = 0.5
SPARE_SWING_M = 0.004


def turn_radius(robot: Robot) -> float:
    """Metres of σ for one radian."""
    return max(robot.length / 3, 0.2)


def from_plan(path: Records, robot: Robot) -> Records:
    """Rows of `REF_POINT`, not yet scheduled."""
    dx, dy, dyaw = np.diff(path["x"]), np.diff(path["y"]), np.diff(path["yaw"])
    steps = np.sqrt(dx**2 + dy**2 + (turn_radius(robot) * dyaw) ** 2)
    distinct = np.r_[True, steps > 1e-6]
    ref_path = np.zeros(np.count_nonzero(distinct), REF_POINT)
    for name in PATH_ROW.names or ():
        ref_path[name] = path[name][distinct]
    ref_path["sigma"] = np.r_[0, np.cumsum(steps)][distinct]
    if len(ref_path) > 1:
        heading = path["yaw"][:-1] + dyaw / 2
        forward = (dx * np.cos(heading) + dy * np.sin(heading))[distinct[1:]]
        ref_path["forward"][:-1] = forward / steps[distinct[1:]]
        ref_path["turn"][:-1] = dyaw[distinct[1:]] / steps[distinct[1:]]
        ref_path["forward"][-1], ref_path["turn"][-1] = ref_path["forward"][-2], ref_path["turn"][-2]
    return ref_path


def direction(ref_path: Records, sigma: float) -> float:
    """The sign of the next travel from σ on, past any turn on the spot; 0 if there is none."""
    forward = ref_path["forward"][:-1][ref_path["sigma"][1:] > sigma]
    travel = forward[np.abs(forward) > 0.5]
    return math.copysign(1.0, travel[0]) if len(travel) else 0.0


def narrowed(ref_path: Records, robot: Robot) -> Records:
    """With the corridor closed in to the widest that the plan swings nearby: the robot has no reason to go further."""
    rows, result = int(4 * max(robot.length, 1) / 0.08) | 1, ref_path.copy()
    widest, least = maximum_filter1d(ref_path["q"], rows), minimum_filter1d(ref_path["q"], rows)
    free = np.maximum(widest, -least) < 0.05  # on the route, nothing should stiffen the tracking
    result["left"] = np.minimum(ref_path["left"], np.where(free | (widest < 0.05), 0.25, widest + SPARE_SWING_M))
    result["right"] = np.maximum(ref_path["right"], np.where(free | (least > -0.05), -0.25, least - SPARE_SWING_M))
    return result


@kernel
def open_speeds(
    ref_path: Records, gaps: Floats, new_gaps: Floats, sigma: float, floor: float, margin: float, top: float
) -> Floats:
    """A speed for each point, ending two margins short of the first beyond σ whose gap is under `floor`.

    On the route only `new_gaps`, to what has changed, slow the robot: the teach drove past the rest.
    """
    speeds = np.empty(len(ref_path))
    for i in range(len(ref_path)):
        point = ref_path[i]
        if gaps[i] < floor and point["sigma"] > sigma:
            count = i
            while count and ref_path[count - 1]["sigma"] >= point["sigma"] - 2 * margin:
                count -= 1
            return speeds[:count]
        share = IN_NARROWS if point["left"] - point["right"] < 2 * margin else BESIDE_OBSTACLE
        gap = new_gaps[i] if abs(point["q"]) < ON_ROUTE_M else gaps[i]
        speeds[i] = top * share if gap < margin + BESIDE_M else top
    return speeds


def schedule(ref_path: Records, robot: Robot, response: Response, speeds: Floats) -> None:
    """Fill in `rate`, within `speeds` and the robot's limits, slowing ahead of bends, cusps and the end."""
    top = np.minimum(speeds, 0.95 * robot.max_speed * response.speed_gain)
    top = np.minimum(top, ref_path["speed"] * min(response.speed_gain, 1.0))  # a limit binds the command too
    yaw_rate = EFFORT * robot.max_yaw_rate * response.yaw_gain
    accel, yaw_accel = EFFORT * robot.max_accel, EFFORT * robot.max_yaw_accel * response.yaw_gain
    _schedule(ref_path, top, yaw_rate, accel, yaw_accel, max(turn_radius(robot) / 3, 0.15))


@leaf
def _means(ref_path: Records, i: int, way: int, reach: float) -> tuple[float, float]:
    """Mean `forward` and `turn` over the stretch just after point i, or just before it."""
    forward, turn, total = 0.0, 0.0, 1e-9
    j = i if way > 0 else i - 1
    while 0 <= j < len(ref_path) - 1 and total < reach:
        length = ref_path[j + 1]["sigma"] - ref_path[j]["sigma"]
        forward, turn, total = (
            forward + length * ref_path[j]["forward"],
            turn + length * ref_path[j]["turn"],
            total + length,
        )
        j += way
    if total < 1e-8:
        return ref_path[i]["forward"], ref_path[i]["turn"]
    return forward / total, turn / total


@leaf
def _schedule(ref_path: Records, top: Floats, yaw_rate: float, accel: float, yaw_accel: float, reach: float) -> None:
    ref_path[-1]["rate"] = 0.0
    for i in range(len(ref_path) - 2, -1, -1):
        (came, turned), (goes, turns) = _means(ref_path, i, -1, reach), _means(ref_path, i, 1, reach)
        rate = min(top[i] / max(abs(ref_path[i]["forward"]), 0.3), yaw_rate / max(abs(turned + turns) / 2, 1e-6))
        sideways = abs(goes * turns)
        rate = min(rate, math.sqrt(accel / max(abs(goes - came) / reach, sideways, 1e-6)))
        rate = min(rate, math.sqrt(yaw_accel / max(abs(turns - turned) / reach, 1e-6)))
        if i and abs(ref_path[i]["forward"] - ref_path[i - 1]["forward"]) > 0.7:
            rate = 0.0
        slowing = min(accel, yaw_accel / max(abs(turns), 1e-6))
        reachable = math.sqrt(
            ref_path[i + 1]["rate"] ** 2 + 2 * slowing * (ref_path[i + 1]["sigma"] - ref_path[i]["sigma"])
        )
        ref_path[i]["rate"] = min(max(rate, min(CRAWL, top[i])), reachable)


@leaf
def index_at(ref_path: Records, sigma: float) -> tuple[int, float]:
    """The segment that holds σ, and how far along it σ is."""
    i = interval(ref_path["sigma"], sigma)
    return i, clamp((sigma - ref_path[i]["sigma"]) / (ref_path[i + 1]["sigma"] - ref_path[i]["sigma"]), 0.0, 1.0)


@leaf
def match(ref_path: Records, pose: Pose, sigma: float, radius: float) -> float:
    """The σ nearest to a pose, found by walking on from `sigma`, so that crossings and laps cannot capture it."""
    first = index_at(ref_path, sigma)[0]
    best, least, forward = sigma, math.inf, ref_path[first]["forward"]
    for i in range(first, len(ref_path) - 1):
        a, b = ref_path[i], ref_path[i + 1]
        if a["sigma"] > best + LOOK_AHEAD * radius + 0.1:
            break
        length = b["sigma"] - a["sigma"]
        tx, ty, tz = (b["x"] - a["x"]) / length, (b["y"] - a["y"]) / length, radius * (b["yaw"] - a["yaw"]) / length
        dx, dy, dz = pose.x - a["x"], pose.y - a["y"], radius * wrap(pose.yaw - a["yaw"])
        along = clamp(dx * tx + dy * ty + dz * tz, max(sigma - a["sigma"], 0.0), length)
        miss = (dx - along * tx) ** 2 + (dy - along * ty) ** 2 + (dz - along * tz) ** 2
        # Beyond a cusp the plan retraces itself, so a later place must be clearly nearer.
        doubt = 0.02 * (a["sigma"] + along - best) ** 2 * (a["forward"] * forward < 0)
        if miss + doubt < least:
            best, least, forward = a["sigma"] + along, miss, (a if along < length else b)["forward"]
    return best


@kernel
def references(
    ref_path: Records,
    sigma: float,
    state: VehicleState,
    radius: float,
    accel: float,
    limit: float,
    dt: float,
    steps: int,
) -> Records:
    """Where the robot should be after each step, speeding up from its present velocity to the schedule or `limit`."""
    rows, pieces = np.empty(steps, REFERENCE), 4
    here = ref_path[index_at(ref_path, sigma)[0]]
    rate = max(state.speed * here["forward"] + state.yaw_rate * here["turn"] * radius**2, 0.0)
    for k in range(steps):
        rows[k]["limit"] = math.inf
        for _ in range(pieces):
            i, share = index_at(ref_path, sigma)
            rows[k]["limit"] = min(rows[k]["limit"], ref_path[i]["speed"], ref_path[i + 1]["speed"])
            scheduled = math.sqrt(
                ref_path[i]["rate"] ** 2 + share * (ref_path[i + 1]["rate"] ** 2 - ref_path[i]["rate"] ** 2)
            )
            scheduled = min(scheduled, max(limit, rate - 1.5 * accel * dt / pieces))
            before, rate = rate, min(rate + accel * dt / pieces, scheduled)
            sigma = min(sigma + (min(before, scheduled) + rate) / 2 * dt / pieces, ref_path[-1]["sigma"])
        i, share = index_at(ref_path, sigma)
        a, b, row = ref_path[i], ref_path[i + 1], rows[k]
        row["x"], row["y"] = a["x"] + share * (b["x"] - a["x"]), a["y"] + share * (b["y"] - a["y"])
        row["yaw"] = a["yaw"] + share * (b["yaw"] - a["yaw"])
        turn = (_means(ref_path, i, -1, rate * dt / 2)[1] + _means(ref_path, i, 1, rate * dt / 2)[1]) / 2
        row["speed"], row["yaw_rate"] = rate * a["forward"], rate * turn
    return rows


@leaf
def route_offset(ref_path: Records, sigma: float, pose: Pose) -> tuple[float, float, float, float]:
    """q of a pose that is matched to σ, the route's yaw there, and the least and greatest q allowed."""
    i, share = index_at(ref_path, sigma)
    a, b = ref_path[i], ref_path[i + 1]
    near = a if share < 0.5 else b
    q = near["q"] + (pose.y - near["y"]) * math.cos(near["heading"]) - (pose.x - near["x"]) * math.sin(near["heading"])
    return q, near["heading"], near["right"], near["left"]


@leaf
def distance_off(ref_path: Records, sigma: float, pose: Pose) -> float:
    i, share = index_at(ref_path, sigma)
    a, b = ref_path[i], ref_path[i + 1]
    return norm(a["x"] + share * (b["x"] - a["x"]) - pose.x, a["y"] + share * (b["y"] - a["y"]) - pose.y)
