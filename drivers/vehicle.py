"""What the daemon needs of a vehicle. docs/vehicles.md says how to add one."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from ..core.errors import InputError
from ..core.robot import Robot, Twist

__all__ = ["InputError", "Robot", "Twist", "Vehicle", "VehicleReport"]

FRESH_VELOCITY_S = 0.2
"""Two scans. At the default limits an older wheel speed can be 0.4 m/s out, which is worse than none."""


class VehicleReport(NamedTuple):
    """Each problem is None, or its detail."""

    link: str | None = None
    refused: str | None = None
    fault: str | None = None
    emergency_stop: str | None = None
    overridden: str | None = None
    """A person has taken over with the remote."""
    velocity: Twist | None = None
    """From the wheels."""
    battery_v: float | None = None
    ready: bool = True
    """False while a command would have no effect, as when control has yet to be granted."""
    setup: str | None = None
    """The vehicle's own settings make it unsafe to drive. The detail gives the remedy."""
    velocity_age: float = 0.0
    """Seconds since `velocity` was measured."""
    warning: str | None = None
    """Something to put right, with the remedy, that does not stop the vehicle."""

    @property
    def problems(self) -> list[str]:
        details = self.link, self.setup, self.refused, self.fault, self.emergency_stop, self.overridden
        return [detail for detail in details if detail]

    @property
    def fresh_velocity(self) -> Twist | None:
        """The wheels' velocity if it is recent enough to steer or localize by."""
        return self.velocity if self.velocity_age <= FRESH_VELOCITY_S else None


class Vehicle(Protocol):
    on_traffic: Callable[[bytes], None] | None
    """Called with whatever is sent or received, for the recording."""

    async def run(self) -> None:
        """Keep the link up, reconnecting as needed, until cancelled. Never moves the vehicle."""

    def command(self, twist: Twist | None, engage: bool) -> None:
        """Called at 30 Hz and never blocks. None leaves the vehicle to its remote.

        Control may be taken only while `engage` is true, which it is not during a pause or a fault.
        """

    def report(self) -> VehicleReport: ...
