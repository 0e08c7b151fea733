import pytest

from sidestep.core.robot import Pose, Twist
from sidestep.sim.world.plant import Plant
from sidestep.sim.world.scene import PlantTruth


def test_slipping_wheels_turn_further_than_the_body_goes():
    plant = Plant(PlantTruth(delay=0, lag=0), Pose(0, 0, 0))
    plant.grip = 0.25
    plant.send(Twist(1.0, 0.0))
    plant.run_until(4.0)
    assert (plant.pose.x, plant.slipped[0]) == pytest.approx((1.0, 3.0))
    assert (plant.velocity.speed, plant.wheels.speed) == pytest.approx((0.25, 1.0))
