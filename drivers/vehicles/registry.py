"""The vehicle drivers, by the name in `motor.driver`: those built in, and those that other packages declare."""

from importlib.metadata import entry_points

from ...core.errors import InputError
from ...core.robot import Robot
from ..vehicle import Vehicle
from .bridge import Bridge
from .j8_lcm import J8
from .roboteq import Roboteq
from .settings import J8Settings, MotorSettings

ENTRY_POINT_GROUP = "sidestep.vehicles"


def open_vehicle(motor: MotorSettings, j8: J8Settings, robot: Robot | None = None) -> Vehicle:
    """Nothing is connected until the driver runs."""
    match motor.driver:
        case "roboteq":
            return Roboteq(motor, robot)
        case "j8-lcm":
            return J8(j8)
        case "socket":
            return Bridge(motor)
    return _from_package(motor, robot or Robot())


def _from_package(motor: MotorSettings, robot: Robot) -> Vehicle:
    name, declared = motor.driver, entry_points(group=ENTRY_POINT_GROUP)
    found = {entry.value: entry for entry in declared.select(name=name)}
    if not found:
        names = ", ".join(["roboteq", "j8-lcm", "socket", *sorted(declared.names)])
        raise InputError(f"motor.driver is {name!r}, but the drivers installed are {names}")
    if len(found) > 1:
        raise InputError(f"several packages have a driver {name!r}: {', '.join(sorted(found))}. Uninstall all but one")
    ((where, entry),) = found.items()
    try:
        vehicle: Vehicle = entry.load()(dict(motor.options), robot)
    except InputError:
        raise
    except Exception as error:  # another package's code can fail in any way
        raise InputError(f"the driver {name!r} ({where}) cannot start: {error!r}") from error
    if missing := [method for method in ("run", "command", "report") if not callable(getattr(vehicle, method, None))]:
        raise InputError(f"the driver {name!r} ({where}) lacks {', '.join(missing)}")
    return vehicle
