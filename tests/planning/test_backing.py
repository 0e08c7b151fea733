"""When the planner may back the robot up, and when it may not."""

import numpy as np
import pytest

from sidestep.core.messages import BACKING, MovingDisc, ObstacleMap, Progress, Terrain
from sidestep.core.robot import Pose, Robot
from sidestep.core.route import Route
from sidestep.core.settings import DriveSettings
from sidestep.planning.replanner import Replanner
from sidestep.planning.settings import PlannerSettings


class Trapped:
    """A J8 that has driven along x from `start` to 6, where a rock turns up 0.35 m from its nose."""

    def __init__(self, start=0.0, **drive):
        self.planner = Replanner(
            Route([(x, 0, 0) for x in range(15)]), Robot(), DriveSettings(**drive), PlannerSettings()
        )
        self.time, self.discs = 0.0, np.empty((0, 3))
        self.drive(start, 6.0)
        self.discs = np.array([[8.27, 0.0, 0.4]])

    def at(self, x, astray=False, **seen):
        self.time += 0.1
        return self.planner.update(Progress(Pose(x, 0.0, 0.0), x, astray), ObstacleMap(self.time, self.discs, **seen))

    def drive(self, start, stop):
        for x in np.linspace(start, stop, int(abs(stop - start) / 0.1) + 1).tolist():
            self.at(x)

    def backing_plan(self, **seen):
        plans = (self.at(6.0, **seen) for _ in range(23))
        return next((plan for plan in plans if plan and plan.trigger == BACKING), None)


def test_it_backs_along_its_trail_and_no_further_than_it_needs():
    path = Trapped().backing_plan().path
    assert path["x"][0] == 6 and 4 < path["x"][-1] < 5.5 and not path["y"].any() and path["speed"].max() <= 0.4


def test_the_distance_is_bounded_and_zero_turns_it_off():
    assert Trapped(back_up=0.9).backing_plan().path["x"][-1] >= 5.1
    assert Trapped(back_up=0).backing_plan() is None


def test_it_does_not_back_from_what_has_no_way_round():
    robot = Trapped()
    robot.discs = np.array([[8.27, y, 0.4] for y in np.arange(-5, 5, 0.5)])
    assert robot.backing_plan() is None


@pytest.mark.parametrize(
    "someone", [{"bystanders": np.array([[2.8, 0.5, 0.3]])}, {"tracks": (MovingDisc(1.0, 3.0, 0.3, 0.0, -0.5, 0.1),)}]
)
def test_it_never_backs_toward_someone_and_stops_if_someone_comes(someone):
    robot = Trapped()
    assert robot.backing_plan(**someone) is None
    assert robot.backing_plan() is not None and robot.at(5.97) is None
    assert robot.at(5.95, **someone).trigger != BACKING


@pytest.mark.parametrize(
    ("start", "behind", "backs"),
    [(0.0, Terrain.UNSEEN, True), (6.0, Terrain.UNSEEN, False), (6.0, Terrain.DRIVABLE, True)],
)
def test_ground_that_was_not_just_driven_must_be_seen(start, behind, backs):
    ground = np.array([(x, y, behind) for x in np.arange(0.2, 7, 0.4) for y in (-0.6, -0.2, 0.2, 0.6)])
    assert (Trapped(start).backing_plan(ground=ground) is not None) == backs


def test_it_gives_up_after_three_attempts_at_one_place():
    robot = Trapped()
    for _ in range(3):
        end = float(robot.backing_plan().path["x"][-1])
        robot.drive(6.0, end)
        assert any(robot.at(end) for _ in range(15))
        robot.drive(end, 6.0)
        robot.at(6.0, astray=True)
    assert robot.backing_plan() is None
