"""The vehicle drivers, by the name in `motor.driver`."""

from ..vehicle import Vehicle
from .j8_lcm import J8
from .roboteq import Roboteq
from .settings import J8Settings, MotorSettings


def open_vehicle(motor: MotorSettings, j8: J8Settings) -> Vehicle:
    """Nothing is connected until the driver runs."""
    return J8(j8) if motor.driver == "j8-lcm" else Roboteq(motor)
