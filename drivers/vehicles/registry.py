"""The vehicle drivers, by the name in `motor.driver`: those built in, and those that other packages declare."""

from ...core.robot import Robot
from ..plugins import DriverKind
from ..vehicle import Vehicle
from .bridge import Bridge
from .j8_lcm import J8
from .roboteq import Roboteq
from .settings import J8Settings, MotorSettings

VEHICLES = DriverKind(
    "motor.driver", "sidestep.vehicles", ("roboteq", "j8-lcm", "socket"), ("run", "command", "report")
)


def open_vehicle(motor: MotorSettings, j8: J8Settings, robot: Robot | None = None) -> Vehicle:
    """Nothing is connected until the driver runs."""
    match motor.driver:
        case "roboteq":
            return Roboteq(motor, robot)
        case "j8-lcm":
            return J8(j8)
        case "socket":
            return Bridge(motor)
    vehicle: Vehicle = VEHICLES.from_package(motor.driver, dict(motor.options), robot or Robot())
    return vehicle
