"""The gate with its own view of the scans, and no map at all."""

import math

import numpy as np
import pytest

from sidestep.core import spatial
from sidestep.core.messages import PointScan
from sidestep.core.robot import CONTROL_PERIOD, Robot, Twist
from sidestep.perception.cloud import CloudMaker
from sidestep.perception.obstacles.located import Located
from sidestep.perception.settings import Mount
from sidestep.safety.gate import Demand, Gate
from sidestep.safety.gate_view import GateView

ROBOT, SENSOR = Robot(), np.array([0.5, 0.0, 1.6])
BEARINGS = np.arange(-110, 110) * 2 * math.pi / 1024
SLOPES = np.tan(np.radians(np.linspace(-22, 22, 64)))
NOSE, CLOUDS = ROBOT.length / 2, CloudMaker(Mount(), ROBOT)


def scan(x, cylinders, rng, hill=math.inf):
    """Forward, from `x` along a plane that rises by 14 degrees from `hill`. Cylinders are x, y, radius, bottom, top."""
    cos, sin, rise = np.cos(BEARINGS)[:, None], np.sin(BEARINGS)[:, None], math.tan(math.radians(14))
    to_ground = np.where(SLOPES < 0, -SENSOR[2] / SLOPES, math.inf)
    closing = rise * cos - SLOPES
    to_hill = np.where(closing > 0, (SENSOR[2] + rise * (hill - x - SENSOR[0])) / closing, math.inf)
    reach = np.minimum(to_ground, to_hill)
    cx, cy, radius, bottom, top = np.reshape(cylinders, (-1, 5)).T
    cx = cx - x - SENSOR[0]
    miss = radius**2 - (cx * sin - cy * cos) ** 2
    column, hit = np.nonzero((miss > 0) & (cx > 0))
    ranges = (cx * cos + cy * sin)[column, hit] - np.sqrt(miss[column, hit])
    heights = SENSOR[2] + ranges[:, None] * SLOPES
    struck = (bottom[hit, None] < heights) & (heights < top[hit, None])
    np.minimum.at(reach, column, np.where(struck, ranges[:, None], math.inf))
    reach = np.minimum(reach, 99) + rng.normal(0, 0.015, reach.shape)
    points = np.stack([reach * cos, reach * sin, reach * SLOPES], axis=-1)[reach < 30]
    return CLOUDS.make(PointScan(0.0, 0.0, points, np.zeros(len(points))))


def drive(world, seconds, top_speed=1.25, robot=ROBOT, **ground):
    """Straight on, for as long as the gate allows. `world(t)` gives the cylinders. Returns x, and the objections."""
    gate, nearby, rng = Gate(robot), GateView(robot, CLOUDS.mount, 0.3), np.random.default_rng(0)
    x, speed, sent, objections = 0.0, 0.0, [0.0] * 3, []
    for tick in range(round(seconds / CONTROL_PERIOD)):
        now = tick * CONTROL_PERIOD
        if tick % 3 == 0:
            pose, seen_at = spatial.compose(x, 0.0, 0.0, 0.0, 0.0, 0.0), x
            points = nearby.update(Located(scan(x, world(now), rng, **ground), pose, None, None, 1.0)).points
        request = Demand(Twist(min(sent[-1] + CONTROL_PERIOD, top_speed), 0.0), now, points - (x - seen_at, 0))
        command, fault = gate.decide(now, request, True)
        sent.append(command.speed)
        objections += [now] if fault else []
        speed += (sent[-4] - speed) * CONTROL_PERIOD / ROBOT.lag
        x += speed * CONTROL_PERIOD
    return x, objections


@pytest.mark.parametrize("top_speed", [1.25, 2.0])
@pytest.mark.parametrize(("radius", "height"), [(0.25, 1.75), (0.05, 0.8), (0.3, 0.75)])
def test_it_stops_short_of_a_person_or_a_post_and_stays_there(radius, height, top_speed):
    x, _ = drive(lambda t: [(8, 0.3, radius, 0, height)], 10, top_speed)
    assert 0.15 < 8 - radius - NOSE - x < 0.4


def test_it_stops_steadily_short_of_a_lintel_that_has_left_the_top_of_its_view():
    tall = ROBOT.model_copy(update={"height": 2.35})
    x, objections = drive(lambda t: [(7, y, 0.15, 2.2, 3.0) for y in np.arange(-1.5, 1.5, 0.2)], 9, robot=tall)
    assert 0.15 < 7 - 0.15 - NOSE - x < 0.4 and objections[-1] > 8.9


def test_it_goes_on_when_the_person_has_left():
    def person(t):
        y = max(t - 5, 0) * 0.8
        return [(5, y, 0.2, 0, 1.75), (4.8, y, 0.08, 0, 0.7)]  # with a knee forward

    x, objections = drive(person, 9)
    assert x > 4 and 5 < objections[-1] < 7


@pytest.mark.parametrize("height", [0.85, 1.75])
def test_someone_who_walked_through_the_blind_zone_leaves_nothing(height):
    x, objections = drive(lambda t: [(4.5 - 0.8 * t, 0.9 * t - 1, 0.2, 0, height)], 6, top_speed=0.3)
    assert x > 1.2 and max(objections, default=0) < 3


def test_tall_grass_and_leaves_that_a_bump_would_bring_down_to_the_roof_do_not_stop_it():
    rng = np.random.default_rng(1)
    grass = [(x, y, 0.012, 0, top) for x, y, top in rng.uniform((2, -1.5, 0.4), (10, 1.5, 0.56), (1500, 3))]
    leaves = [(x, y, 0.06, low, 2.5) for x, y, low in rng.uniform((4, -1, 1.76), (6, 1, 2.0), (60, 3))]
    assert drive(lambda t: grass + leaves, 6)[1] == []


def test_the_foot_of_a_hill_does_not():
    assert drive(lambda t: [], 4.5, hill=6.0)[1] == []
